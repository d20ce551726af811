"""From the joint draws of a series or a group, to its forecast."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.overrides import Move, Overrides
from priorcast.core.totals.draws import Margin
from priorcast.data.calendar import Calendar
from priorcast.forecasting.over_steps import add_from_draws, total_of
from priorcast.forecasting.schemas.requests import ForecastOptions
from priorcast.forecasting.schemas.results import Forecast
from priorcast.models.bands import as_band, as_printed, band_probabilities, label, listed, stamps


class Node(NamedTuple):
    """A series or a group, whose forecast is of the steps after the n-th."""

    calendar: Calendar | None
    n: int
    past: Floats
    overrides: Overrides | None = None
    counts: bool = False  # its model is of counts


def series_forecast(
    options: ForecastOptions, node: Node, margin: Margin, mean: Floats, draws: Floats
) -> Forecast:
    """Return a series' forecast, having moved its mean and draws (h, N) by any overrides."""
    if node.overrides is None:
        return summary(options, node, mean, draws, margin.whole)
    medians = options.point == "median"
    baseline = _quantiles(draws, [0.5], margin.whole)[0] if medians else mean.copy()
    rng, bounds = np.random.default_rng([margin.seed, 3]), (margin.low, margin.high)
    centre = mean.copy() if node.counts else baseline
    move = Move.of(
        node.overrides, centre, draws.T, counts=node.counts, median=medians, bounds=bounds
    )
    draws[:] = move.draws(draws.T, rng).T
    if margin.whole:
        np.floor(draws + rng.random(draws.shape), out=draws)
    mean[:] = node.overrides.applied(mean, margin.high)
    yhat = node.overrides.applied(baseline, margin.high)
    forecast = summary(options, node, mean, draws, margin.whole, yhat)
    forecast["baseline"] = baseline.tolist()
    return forecast


def summary(
    options: ForecastOptions,
    node: Node,
    mean: Floats,
    draws: Floats,
    whole: bool,
    yhat: Floats | None = None,
) -> Forecast:
    """Return the forecast that these draws (h, N) make."""
    steps, bands = range(node.n + 1, node.n + 1 + len(mean)), band_probabilities(options.level)
    quantiles, point = _quantiles(draws, bands + options.quantiles, whole), options.point or "mean"
    if yhat is not None or point == "mean":
        quantiles[0] = mean if yhat is None else yhat
    band, asked = as_band(quantiles[: len(bands)], options.level, whole), quantiles[len(bands) :]
    forecast: Forecast = {
        "t": list(steps),
        "ds": stamps(node.calendar, steps),
        "point": point,
        "counts": whole,
        "yhat": band["yhat"],
        "intervals": band["intervals"],
        "quantiles": dict(zip(map(label, options.quantiles), listed(asked, whole), strict=True)),
    }
    if node.calendar and (labels := node.calendar.labels(steps)):
        forecast["period"] = labels
    if options.paths:
        forecast["paths"] = as_printed(draws[:, : options.paths].T.copy(), whole)
    if options.total:
        sums = draws.sum(axis=0)[None]
        forecast["total"] = total_of(forecast, options, lambda p: _quantiles(sums, p, whole)[:, 0])
    add_from_draws(forecast, options, lambda: draws.T, node.calendar, node.past)
    return forecast


def _quantiles(draws: Floats, probabilities: Sequence[float], whole: bool) -> Floats:
    """Return (probabilities, h) from draws (h, N). Those of whole numbers are among the draws."""
    ordered, count = np.sort(draws, axis=1), draws.shape[1]
    place = np.clip(np.array(probabilities) * count - 0.5, 0, count - 1)
    if whole:
        return np.asarray(ordered[:, np.rint(place).astype(int)].T)
    below, above = (ordered[:, rounded(place).astype(int)] for rounded in (np.floor, np.ceil))
    return np.asarray((below + (above - below) * (place % 1)).T)
