"""What a forecast says of several steps together: their total, longer periods, and a threshold.

One series' forecast and a joint one both make these from draws (N, h).
"""

from collections.abc import Callable, Sequence

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.data.calendar import Calendar
from priorcast.data.frequency import parse_frequency
from priorcast.data.periods import Periods, steps_in_period, whole_periods
from priorcast.errors import Caveat, InvalidInput
from priorcast.forecasting.checks import overflow
from priorcast.forecasting.schemas.requests import ForecastOptions
from priorcast.forecasting.schemas.results import Crossing, Forecast, Rollup, Total
from priorcast.limits import check_limit
from priorcast.models.bands import as_band, band_probabilities, label, listed

_CROSSING_DATES = (0.1, 0.5, 0.9)
_LAST_VALUE_WITHIN = 500  # steps
_FIRST_SHARE = 0.1  # of those, which show the side of a threshold that the series came from


def total_of(
    forecast: Forecast, options: ForecastOptions, quantiles: Callable[[list[float]], Floats]
) -> Total:
    """Return the sum over the horizon, given a function for that sum's quantiles."""
    bands = band_probabilities(options.level)
    if not np.isfinite(values := quantiles(bands + options.quantiles)).all():
        raise overflow()
    median, *rest = listed(values, forecast["counts"])
    bounds, asked = rest[: len(bands) - 1], rest[len(bands) - 1 :]
    pairs = zip(options.level, bounds[::2], bounds[1::2], strict=True)
    return {
        "yhat": sum(forecast["yhat"]) if forecast["point"] == "mean" else median,  # type: ignore[arg-type]
        "intervals": {label(level): {"lo": lo, "hi": hi} for level, lo, hi in pairs},
        "quantiles": dict(zip(map(label, options.quantiles), asked, strict=True)),
    }


def steps_back(options: ForecastOptions, calendar: Calendar | None) -> int:
    """Return how many of a series' last values its forecast has to be given."""
    rolled = steps_in_period(calendar, options.rollup) if options.rollup and calendar else 0
    check_limit("max_points", rolled, "The number of steps in a period", ("rollup",))
    return max(rolled, _LAST_VALUE_WITHIN * (options.threshold is not None))


def add_from_draws(
    forecast: Forecast,
    options: ForecastOptions,
    draws: Callable[[], Floats],
    calendar: Calendar | None,
    past: Floats,
) -> None:
    """Add the rollup and the crossing, if asked for. `past` ends where the forecast begins."""
    if options.rollup:
        steps = range(forecast["t"][0], forecast["t"][-1] + 1)
        periods = _periods(calendar, steps, options.rollup)
        forecast["rollup"] = _rollup(forecast, options, periods, draws(), past)
    if options.threshold is not None:
        forecast["crossing"] = _crossing(forecast, options, draws(), past)


def warnings_over_steps(forecast: Forecast, options: ForecastOptions, past: Floats) -> list[Caveat]:
    return _rollup_warnings(forecast) + _crossing_warnings(forecast, options, past)


def _rollup_warnings(forecast: Forecast) -> list[Caveat]:
    if "rollup" not in forecast or not (missing := forecast["rollup"]["missing"]):
        return []
    message = (
        f"The total for {forecast['rollup']['ds'][0]} is too low, as {missing:,} of its past steps "
        "have no value. Post them, or use the later periods only."
    )
    return [{"code": "rollup_incomplete", "message": message}]


def _periods(calendar: Calendar | None, steps: range, freq: str) -> Periods:
    if calendar is None:
        detail = "rollup needs dates, and the series has none. Give ds, or ask for total."
        raise InvalidInput("series_has_no_dates", detail, ("rollup",))
    if parse_frequency(freq).length < parse_frequency(calendar.freq).length:
        detail = f"rollup is {freq!r}, but the series' steps of {calendar.freq!r} are longer."
        raise InvalidInput("invalid_request", detail + " Give a longer frequency.", ("rollup",))
    check_limit("max_points", steps_in_period(calendar, freq), "Steps in a period", ("rollup",))
    if (periods := whole_periods(calendar, steps, freq)).ds:
        return periods
    longer = range(steps.start, steps.start + steps_in_period(calendar, freq))
    periods = whole_periods(calendar, longer, freq)
    needed = int(periods.t[periods.period == 0].max()) - steps.start + 1
    detail = f"No period of {freq!r} ends within {len(steps):,} steps. Give h={needed} or more."
    raise InvalidInput("invalid_request", detail, ("h",))


def _rollup(
    forecast: Forecast, options: ForecastOptions, periods: Periods, draws: Floats, past: Floats
) -> Rollup:
    """Only the first period can have steps that are past. Those before the series count as 0."""
    ahead, count = periods.t - forecast["t"][0], len(periods.ds)
    seen, coming = (ahead < 0) & (ahead >= -len(past)), ahead >= 0
    values = past[ahead[seen]]
    observed = np.bincount(periods.period[seen], np.nan_to_num(values) * periods.share[seen], count)
    period, share, ahead = periods.period[coming], periods.share[coming], ahead[coming]
    sums = np.repeat(observed[:, None], len(draws), axis=1).astype(float)
    np.add.at(sums, period, draws.T[ahead] * share[:, None])
    whole = forecast["counts"] and bool((sums == np.rint(sums)).all())
    bands = band_probabilities(options.level)
    quantiles = _quantiles(sums, bands + options.quantiles, whole)
    if forecast["point"] == "mean":
        quantiles[0] = observed + np.bincount(period, np.array(forecast["yhat"])[ahead] * share)
    if not np.isfinite(quantiles).all():
        raise overflow()
    band, asked = as_band(quantiles[: len(bands)], options.level, whole), quantiles[len(bands) :]
    return {
        "ds": periods.ds,
        "yhat": band["yhat"],
        "intervals": band["intervals"],
        "quantiles": dict(zip(map(label, options.quantiles), listed(asked, whole), strict=True)),
        "observed": observed.astype(float).tolist(),
        "missing": int(np.isnan(values).sum()),
    }


def _quantiles(sums: Floats, probabilities: Sequence[float], whole: bool) -> Floats:
    if whole:
        return np.quantile(sums, probabilities, axis=1, method="inverted_cdf")
    return np.quantile(sums, probabilities, axis=1)


def _crossing(
    forecast: Forecast, options: ForecastOptions, draws: Floats, past: Floats
) -> Crossing:
    assert options.threshold is not None
    known, threshold = past[~np.isnan(past)], options.threshold
    now = float(known[-1] if len(known) else np.median(draws[:, 0]))
    stays_above = now == threshold and len(known) and known.mean() > threshold
    direction = options.direction or ("down" if now > threshold or stays_above else "up")
    reached = draws >= threshold if direction == "up" else draws <= threshold
    by_step = np.maximum.accumulate(reached, axis=1).mean(axis=0)
    at = {label(p): int(by_step.searchsorted(p)) for p in _CROSSING_DATES}
    t, ds = dict(enumerate(forecast["t"])), dict(enumerate(forecast["ds"] or ()))
    return {
        "direction": direction,
        "probability": float(by_step[-1]),
        "by_step": by_step.tolist(),
        "t": {p: t.get(j) for p, j in at.items()},
        "ds": {p: ds.get(j) for p, j in at.items()},
    }


def _crossing_warnings(forecast: Forecast, options: ForecastOptions, past: Floats) -> list[Caveat]:
    """A disk that is already full would otherwise be given a chance near 0.

    Being under a limit again after a peak is usual, so a fall counts only from the first values.
    """
    if (threshold := options.threshold) is None or options.direction:
        return []
    recent = past[-_LAST_VALUE_WITHIN:]
    known = recent[~np.isnan(recent)]
    if forecast["crossing"]["direction"] == "down":
        passed, moved, returns = bool((known < threshold).any()), "risen", "falls"
    else:
        first = known[: max(round(_FIRST_SHARE * len(known)), 1)]
        passed = bool(len(known) and np.median(first) > threshold > known[-1])
        moved, returns = "fallen", "rises"
    if not passed:
        return []
    message = (
        f"The series has already {moved} past {threshold:g}, so this is the chance that it "
        f"{returns} back to it. Give direction=up or direction=down to say which is meant."
    )
    return [{"code": "threshold_passed", "message": message}]
