"""Running many stored series at once, from their bytes, and forecasting them all in one call.

This serves the series whose next steps need nothing but their own values and regressors. The
others are left to `replay`, which builds a series' model, and so takes several times as long.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.fleet import FleetRun, Packed, run_fleet
from priorcast.core.predictive import Point, Predictive
from priorcast.cores import usable_cores
from priorcast.errors import InvalidInput
from priorcast.forecasting.schemas.requests import ForecastOptions
from priorcast.forecasting.schemas.results import Forecast
from priorcast.limits import limits
from priorcast.models.bands import band_probabilities, label, listed
from priorcast.models.base import Model
from priorcast.service.series.state.bulk_columns import Numbers, coming_of
from priorcast.service.series.state.config import SeriesConfig, read_config
from priorcast.service.series.state.series import Series
from priorcast.service.storage.codec import Unreadable
from priorcast.service.storage.packed import Outline, outline_of
from priorcast.service.storage.series import SeriesRow

_AT_ONCE, _BYTES_AT_ONCE = 256, 4_000_000  # in one call, so that they stay in the processor's cache
_usable_cores = cache(usable_cores)


class Runnable(NamedTuple):
    """A series that can be run from its bytes."""

    at: int  # its place in the caller's list
    row: SeriesRow
    config: SeriesConfig
    outline: Outline
    packed: Packed
    stamps: tuple[str, ...] | None  # of the steps after its last
    x: Numbers  # the regressors of those steps

    @property
    def model(self) -> Model:
        return self.outline.model


# Given a series with the outline of its model, returns its next steps' regressors if it can.
Regressors = Callable[[Series], Numbers | None]


def runnable(
    at: int,
    row: SeriesRow,
    h: int,
    *,
    taking: bool = False,
    keep: bool = False,
    regressors: Regressors | None = None,
) -> Runnable | None:
    """Prepare a series to forecast h steps, after a new value if it is `taking` one."""
    config, state = read_config(row.config), row.state
    if not (config.is_plain and state and row.packed_model) or row.intervened_until > row.n:
        return None
    if h and config.overridden_until > row.n + taking:
        return None
    outline, system = outline_of(row.packed_model)
    if outline is None or not state.startswith(outline.state_prefix):
        return None
    model, waiting = outline.model, row.recent or b""
    words = memoryview(state)[len(outline.state_prefix) :]
    if model.prior.cumulative or (config.has_plan and not regressors):
        return None
    if len(words) % 8 or len(waiting) % (8 + 8 * len(model.inputs.columns)):
        return None
    try:
        stamps = config.stamps(row.n + 1, taking + h)
        if (x := regressors(Series(row, config, model)) if regressors else {}) is None:
            return None
        coming = coming_of(row, config, outline, x, taking + h)
    except (InvalidInput, Unreadable):
        return None
    if coming is None:
        return None
    packed = Packed(outline.blueprint, system, words, waiting, coming, row.n + taking, keep)
    return Runnable(at, row, config, outline, packed, stamps, x)


def thread_count() -> int:
    """Return how many threads one request may have working on its series."""
    return min(_usable_cores(), limits().max_batch_cores)


def alike(series: Sequence[Runnable], *, states: bool = False) -> Iterator[list[Runnable]]:
    """Give the series in groups that one call can run, and show the `states` of if asked."""
    groups: dict[Hashable, list[Runnable]] = {}
    for each in series:
        config, view = each.config, each.outline.blueprint.views[states]
        groups.setdefault((view.kind, config.model_type, config.monitoring), []).append(each)
    for group in groups.values():
        largest = max(len(each.packed.state) for each in group)
        size = min(_AT_ONCE, 1 + _BYTES_AT_ONCE // (1 + largest))
        for start in range(0, len(group), size):
            yield group[start : start + size]


def run_group(
    group: Sequence[Runnable], h: int, y: Floats | None = None, *, states: bool = False
) -> tuple[list[Runnable], FleetRun]:
    """Run series that are alike. Return those whose runs were sound, and what they gave."""
    banks = [each.packed for each in group]
    sound, run = run_fleet(banks, group[0].config.monitoring, h, y, states=states)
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
