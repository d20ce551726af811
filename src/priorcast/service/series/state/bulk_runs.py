"""Running many stored series at once, from their bytes, and forecasting them all in one call.

This serves the series whose next steps need nothing but their own values and regressors. The
others are left to `replay`, which builds a series' model, and so takes several times as long.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.filter import remember_x
from priorcast.core.dlm.fleet import Fleet, FleetRun, Packed
from priorcast.core.dlm.monitor import Monitor
from priorcast.core.predictive import Point, Predictive
from priorcast.cores import usable_cores
from priorcast.errors import InvalidInput
from priorcast.forecasting.schemas.requests import ForecastOptions
from priorcast.forecasting.schemas.results import Forecast
from priorcast.limits import limits
from priorcast.models.bands import band_probabilities, label, listed
from priorcast.models.base import Model
from priorcast.service.series.state.config import SeriesConfig, read_config
from priorcast.service.series.state.series import Series
from priorcast.service.storage.codec import Unreadable
from priorcast.service.storage.packed import Outline, inputs_of, outline_of, unpack_state
from priorcast.service.storage.series import SeriesRow

_AT_ONCE = 256  # series in one call, whose bytes then stay in the processor's cache
_usable_cores = cache(usable_cores)
_NO_COLUMNS = np.empty((0, 0))


class Runnable(NamedTuple):
    """A series that can be run from its bytes."""

    at: int  # its place in the caller's list
    row: SeriesRow
    config: SeriesConfig
    outline: Outline
    packed: Packed
    stamps: tuple[str, ...] | None  # of the steps after its last
    x_ahead: Floats
    x: Mapping[str, Floats]  # the regressors of those steps

    @property
    def model(self) -> Model:
        return self.outline.model


# Given a series with the outline of its model, returns its next steps' regressors if it can.
Regressors = Callable[[Series], Mapping[str, Floats] | None]


def runnable(
    at: int,
    row: SeriesRow,
    h: int,
    value: bytes = b"",
    *,
    keep: bool = False,
    regressors: Regressors | None = None,
) -> Runnable | None:
    """Prepare a series to take a value, if one is given as a float, and to forecast h steps."""
    config, state = read_config(row.config), row.state
    if not (config.is_plain and state and row.packed_model) or row.intervened_until > row.n:
        return None
    if h and config.overridden_until > row.n + bool(value):
        return None
    outline, system = outline_of(row.packed_model)
    if outline is None or not state.startswith(outline.state_prefix):
        return None
    prior = outline.model.prior
    if prior.cumulative or (config.has_plan and not regressors):
        return None
    if keep and prior.state.past_x.size:  # which the kernel does not move on
        return None
    state, taken, x = state[len(outline.state_prefix) :], bool(value), _NO_COLUMNS
    steps = row.recent or b""
    if (len(state) | len(steps)) % 8:
        return None
    try:
        stamps = config.stamps(row.n + 1, taken + h)
        own = regressors(Series(row, config, outline.model)) if regressors else {}
        if own is None:
            return None
        if outline.model.inputs.columns:
            inputs = inputs_of(outline, row.packed_model)
            coming = range(row.n + 1, row.n + 1 + taken + h)
            after = _with_past_x(row, outline) if prior.state.past_x.size else None
            x = inputs.matrix(
                own, config.calendar, coming, "x" if taken else "x_future", after=after
            )
            value, x = value + x[:taken].tobytes(), x[taken:]
    except (InvalidInput, Unreadable):
        return None
    packed = Packed(system, state, steps + value, row.n + taken, keep)
    return Runnable(at, row, config, outline, packed, stamps, x, own)


def _with_past_x(row: SeriesRow, outline: Outline) -> Bank:
    """Return the stored state, with the regressors of the steps that have come since."""
    bank = unpack_state(row.state or b"", outline.model.prior)
    width = 1 + len(outline.model.inputs.columns)
    if len(row.recent or b"") != 8 * width * (row.n - bank.t):
        raise Unreadable("the steps since its state do not add up")
    remember_x(bank.state, np.frombuffer(row.recent or b"").reshape(-1, width)[:, 1:])
    return bank


def thread_count() -> int:
    """Return how many threads one request may have working on its series."""
    return min(_usable_cores(), limits().max_batch_cores)


def alike(series: Sequence[Runnable]) -> Iterator[list[Runnable]]:
    """Give the series in groups that one call can run."""
    groups: dict[tuple[Fleet, str, Monitor, int], list[Runnable]] = {}
    for each in series:
        config = each.config
        kind = each.outline.fleet, config.model_type, config.monitoring, each.x_ahead.shape[1]
        groups.setdefault(kind, []).append(each)
    for group in groups.values():
        for start in range(0, len(group), _AT_ONCE):
            yield group[start : start + _AT_ONCE]


def run_group(
    group: Sequence[Runnable], h: int, *, states: bool = False
) -> tuple[list[Runnable], FleetRun]:
    """Run series that are alike. Return those whose runs were sound, and what they gave."""
    first, x = group[0], np.empty((len(group), h, 0))
    if first.model.inputs.columns:
        x = np.array([each.x_ahead for each in group])
    banks = [each.packed for each in group]
    sound, run = first.outline.fleet.run(banks, first.config.monitoring, x, states=states)
    return [group[i] for i in sound], run


def points_of(
    predictive: Predictive, means: Sequence[bool], medians: Floats | None = None
) -> Floats:
    """Return the point forecasts of banks that lie end to end: for each, its mean or its median."""
    if all(means):
        return predictive.mean()
    medians = predictive.median() if medians is None else medians
    if not any(means):
        return medians
    return np.where(np.repeat(means, len(medians) // len(means)), predictive.mean(), medians)


def forecasts_of(
    group: Sequence[Runnable], run: FleetRun, options: ForecastOptions
) -> list[Forecast | None]:
    """Return what `forecast_from` gives for each series, or None where that would overflow."""
    bank: Bank = run.example
    predictive, (_, N, h, _) = run.predictive(run.ahead), run.ahead.shape
    means = [options.point == "mean"] * N if options.point else run.prefer_means()
    quantiles = predictive.quantiles(band_probabilities(options.level) + options.quantiles)
    quantiles[0] = points_of(predictive, means, quantiles[0])
    values = quantiles.reshape(-1, N, h).swapaxes(0, 1)
    finite = np.asarray(np.isfinite(values).all(axis=(1, 2)))
    rest = listed(np.where(finite[:, None, None], values[:, 1:], 0), bank.counts)
    levels = [(label(level), 2 * i) for i, level in enumerate(options.level)]
    asked = [(label(p), i) for i, p in enumerate(options.quantiles, 2 * len(levels))]
    forecasts: list[Forecast | None] = []
    for each, mean, yhat, rows in zip(group, means, values[:, 0].tolist(), rest, strict=True):
        point: Point = "mean" if mean else "median"
        steps, calendar = range(each.packed.t + 1, each.packed.t + 1 + h), each.config.calendar
        forecast: Forecast = {
            "t": list(steps),
            "ds": list(each.stamps[-h:]) if each.stamps else None,
            "point": point,
            "counts": bank.counts,
            "yhat": yhat,
            "intervals": {name: {"lo": rows[i], "hi": rows[i + 1]} for name, i in levels},
            "quantiles": {name: rows[i] for name, i in asked},
        }
        if calendar and (labels := calendar.labels(steps)):
            forecast["period"] = labels
        forecasts.append(forecast)
    return [each if whole else None for each, whole in zip(forecasts, finite, strict=True)]
