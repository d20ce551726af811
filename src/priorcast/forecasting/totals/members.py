"""A filtered series, reduced to what a joint forecast needs of it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import orjson

from priorcast.core.arrays import NO_VALUES, Floats
from priorcast.core.dlm.filter import Run, Schedule
from priorcast.core.dlm.forecast import Forecast
from priorcast.core.overrides import Overrides
from priorcast.core.predictive import Point
from priorcast.core.totals.draws import Margin
from priorcast.core.totals.margins import (
    Outlook,
    normal_scores,
    outlook_of,
    quantile_knots,
    time_factor,
)
from priorcast.data.calendar import Calendar
from priorcast.data.series import Columns
from priorcast.forecasting.checks import overflow
from priorcast.forecasting.components import Components, components_of
from priorcast.forecasting.forecast import ahead_of
from priorcast.limits import check_limit
from priorcast.models.auto.spec import Auto
from priorcast.models.base import Model, ModelSpec
from priorcast.models.calendar.holidays import Holiday

HISTORY_STEPS = 1500  # the latest, from which a group's own model is learned
ERROR_STEPS = 200  # the latest, whose errors say how series move together
_RECENT_STEPS = 12  # an intervention older than these is in its group's history by now


class Filtered(NamedTuple):
    """A series whose model has been run to its end."""

    spec: ModelSpec
    model: Model
    calendar: Calendar | None
    y: Floats  # at least the last HISTORY_STEPS, with NaN for those that are ignored
    run: Run  # through at least the last ERROR_STEPS, with its forecasts kept
    interventions: Schedule
    x_future: Columns | None
    x: Mapping[str, Floats]  # at the steps of y
    recorded: Floats = NO_VALUES  # the last `steps_back` values, ignored or not
    overrides: Overrides | None = None  # over the joint forecast's horizon


class Track(NamedTuple):
    """How a series or a group was forecast at the timeline's last steps. NaN is not known."""

    forecasts: Floats
    errors: Floats
    scores: Floats


class Member(NamedTuple):
    margin: Margin
    outlook: Outlook
    track: Track
    given: bool
    # The automatic model, as JSON, that could forecast a sum of such series from its history alone.
    # There is none if the series' forecast rests on more, such as a recent intervention.
    group_model: bytes | None
    components: Components  # of its own forecast, if they were asked for


def member_of(
    series: Filtered, *, h: int, lag: int, steps: int, seed: int, split: Point | None = None
) -> Member:
    """Reduce a series that ends `lag` steps before the timeline does. Its track has `steps`.

    `split` is the point forecast whose components are wanted.
    """
    bank, model = series.run.bank, series.model
    check_limit("max_horizon", lag + h, "h, with the steps that it is behind,", ("h",))
    ahead = ahead_of(
        bank, model.inputs, series.calendar, lag + h, series.x_future, series.interventions, seed
    )
    values = series.y[~np.isnan(series.y)]
    never_negative = len(values) and values.min() >= 0 and _may_floor(series.spec)
    low, high = max(bank.floor, 0.0 if never_negative else -np.inf), bank.ceiling
    whole = bank.counts or (
        isinstance(series.spec, Auto) and low >= 0 and _are_whole(values, low, high)
    )
    if whole:
        low, high = np.ceil(low), np.floor(high)
    knots, outlook = margins_of(ahead, values, low, h)
    margin = Margin(knots, time_factor(ahead, h), low, high, bool(whole), seed)
    track = track_of(series.run, series.y, lag=lag, steps=steps, seed=seed)
    components: Components = {}
    if split:
        yhat = outlook.mean if split == "mean" else knots[:, knots.shape[1] // 2]
        components = components_of(ahead, model.inputs, series.x_future or (), split, yhat)
    return Member(margin, outlook, track, model.given, _group_model(series), components)


def margins_of(ahead: Forecast, y: Floats, low: float, h: int) -> tuple[Floats, Outlook]:
    """Return the quantiles and the outlook of the last h steps of a forecast of y."""
    knots = quantile_knots(ahead, low, np.nanmax(y) if len(y) else np.inf)
    with np.errstate(over="ignore", invalid="ignore"):
        outlook = outlook_of(ahead, knots)
    if not (np.isfinite(knots).all() and np.isfinite(outlook).all()):
        raise overflow()
    return knots[-h:], Outlook._make(each[-h:] for each in outlook)


def track_of(run: Run, y: Floats, *, lag: int, steps: int, seed: int) -> Track:
    """Return the track of a run through the end of y. A model's first, vague steps are left out."""
    track, observed = np.full((3, steps), np.nan), np.flatnonzero(~np.isnan(y))
    settling = min(run.bank.size, len(observed) // 4)
    settled = len(y) - observed[settling] if len(observed) else 0
    if (count := min(steps - lag, len(run.record.verdicts), settled)) > 0:
        recent, values = run.one_step.steps(slice(-count, None)), y[-count:]
        usual, rng = recent.point(), np.random.default_rng([seed, 2])
        scores = np.where(np.isnan(values - usual), np.nan, normal_scores(recent, values, rng))
        track[:, steps - lag - count : steps - lag] = usual, values - usual, scores
    return Track(*track)


def stacked(outlooks: Sequence[Outlook]) -> Outlook:
    return Outlook._make(map(np.array, zip(*outlooks, strict=True)))


def _may_floor(spec: ModelSpec) -> bool:
    """Return whether the caller has left it open that the series cannot be negative."""
    bounds = getattr(spec, "bounds", None)
    stated = bounds is not None and bounds[0] is not None
    return getattr(spec, "nonnegative", None) is not False and not stated


def _are_whole(values: Floats, low: float, high: float) -> bool:
    return bool(len(values) and (values == np.rint(values)).all() and np.ceil(low) <= high)


def _group_model(series: Filtered) -> bytes | None:
    spec, model, bank = series.spec, series.model, series.run.bank
    if (
        model.given
        or (model.inputs.regressors and (bank.cumulative or bank.varies or len(bank.state.lags)))
        or max(series.interventions, default=0) > max(bank.t - _RECENT_STEPS, 0)
    ):
        return None
    if isinstance(spec, Auto):
        shared = spec.model_dump(mode="json", include={"type", "periods", "holidays"})
        return orjson.dumps(shared, option=orjson.OPT_SORT_KEYS)
    if any(isinstance(each, Holiday) for each in model.inputs.columns):
        return None
    return b'{"holidays":null,"periods":null,"type":"auto"}'
