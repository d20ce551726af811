"""Describing a series: its correlations and spectrum, and the model that they suggest."""

from itertools import zip_longest

import numpy as np
from scipy.special import ndtri

from priorcast.core.arrays import Floats
from priorcast.core.classical import correlation, identification
from priorcast.data.grid import Grid
from priorcast.errors import Caveat, InvalidInput
from priorcast.forecasting.bounds import without_bounds
from priorcast.forecasting.operation import Operation
from priorcast.forecasting.schemas.classical import (
    DiagnoseRequest,
    DiagnoseResult,
    Periodogram,
    Stationarity,
)
from priorcast.models.bands import stamps
from priorcast.models.base import Progress

MOST_ORDINATES = 10_000  # of a periodogram; beyond it, neighbours are averaged
LEAST_VALUES = 3


def diagnose(request: DiagnoseRequest, progress: Progress) -> DiagnoseResult:
    grid = without_bounds(request.grid)
    y = _analysed(request, grid)
    count, mean = int(np.count_nonzero(~np.isnan(y))), float(np.nanmean(y))
    scale = float(np.nanmax(np.abs(y - mean)))
    z = (y - mean) / scale  # so that no square overflows or vanishes
    periods = sorted({*grid.periods, request.period or 0} - {0})
    max_lag, warnings = _max_lag(request, count, periods)
    if count < 0.9 * len(y):
        message = f"{1 - count / len(y):.0%} of the steps have no value, which draws the "
        warnings.append({"code": "many_gaps", "message": message + "correlations towards 0."})
    covariances = correlation.autocovariance(z, max_lag)
    acf, deviate = covariances / covariances[0], float(ndtri(0.5 + request.level / 200))
    statistics, p_values = correlation.ljung_box(acf, count)
    result: DiagnoseResult = {
        "n": len(y),
        "observed": count,
        "freq": grid.calendar.freq if grid.calendar else grid.freq,
        "mean": mean,
        "lags": list(range(max_lag + 1)),
        "autocovariance": (covariances * scale**2).tolist(),
        "acf": acf.tolist(),
        "pacf": correlation.partial_autocorrelation(acf).tolist(),
        "bands": {
            "level": request.level,
            "white_noise": deviate / count**0.5,
            "bartlett": (deviate * correlation.bartlett_errors(acf, count)).tolist(),
        },
        "ljung_box": {
            "lags": list(range(1, max_lag + 1)),
            "statistic": statistics.tolist(),
            "p_value": p_values.tolist(),
        },
        "periodogram": _periodogram(y),
        "stationarity": _stationarity(z),
        "suggested": identification.suggest(z, periods)._asdict(),  # type: ignore[typeddict-item]
        "warnings": grid.warnings + warnings,
    }
    if request.include_series:
        steps = range(len(grid.y) - len(y) + 1, len(grid.y) + 1)
        result["series"] = {"t": list(steps), "ds": stamps(grid.calendar, steps), "y": y.tolist()}
    return result


def _analysed(request: DiagnoseRequest, grid: Grid) -> Floats:
    """Return the series, transformed and differenced."""
    y, d, D = grid.y, request.differences, request.seasonal_differences
    if request.transform == "log":
        if (y <= 0).any():
            rows = enumerate(zip_longest(request.y, request.censored or ()))
            row = next(
                i for i, (value, bound) in rows if value is not None and value <= 0 and not bound
            )
            detail = f"y[{row}] is {request.y[row]:g}, but the log transform needs positive values."
            raise InvalidInput("not_positive", detail + ' Use "transform": "none".', ("y", row))
        y = np.log(y)
    period = request.period or next((int(p) for p in grid.periods if p == int(p)), 0)
    if D and not period:
        detail = "seasonal_differences needs a period, and the series has no calendar with one. "
        raise InvalidInput("missing_period", detail + 'Add "period", such as 12.', ("period",))
    differenced = correlation.difference(y, d, D, period)
    values, after = differenced[~np.isnan(differenced)], " after its differences" * bool(d + D)
    if len(values) < LEAST_VALUES:
        detail = f"y has {len(values)} values{after}, but correlations need {LEAST_VALUES}. "
        raise InvalidInput("too_few_points", detail + "Send more.", ("y",))
    if np.ptp(values) <= 1e-15 * 2 ** (d + D) * np.nanmax(np.abs(y)):
        detail = f"y is constant{after}, so it has no correlations. "
        remedy = "Take fewer differences." if after else "Send a series that varies."
        raise InvalidInput("constant_series", detail + remedy, ("y",))
    return differenced


def _max_lag(
    request: DiagnoseRequest, count: int, periods: list[float]
) -> tuple[int, list[Caveat]]:
    if request.max_lag is None:
        season = max((p for p in periods if p <= 200 and 4 * p <= count), default=0)
        return min(int(max(10 * np.log10(count), 2 * season + 1)), count // 2), []
    if request.max_lag < count:
        return request.max_lag, []
    message = f"With {count} values, the lags stop at {count - 1} and not {request.max_lag}."
    return count - 1, [{"code": "max_lag_reduced", "message": message}]


def _periodogram(y: Floats) -> Periodogram:
    frequency, power = correlation.in_bands(*correlation.periodogram(y), MOST_ORDINATES)
    period = 1 / frequency
    return {"frequency": frequency.tolist(), "period": period.tolist(), "power": power.tolist()}


def _stationarity(z: Floats) -> Stationarity:
    level, root = identification.kpss(z), identification.dickey_fuller(z)
    return {
        "test": "kpss",
        "statistic": level.statistic,
        "lags": level.lags,
        "p_value": level.p_value,
        "dickey_fuller": root._asdict() if root else None,  # type: ignore[typeddict-item]
        "stationary": identification.is_stationary(level, root),
    }


def _seconds(request: DiagnoseRequest) -> float:
    steps = len(request.grid.y)
    return 0.02 + 1e-6 * steps + 2e-5 * min(steps, 50_000) + 5e-5 * (request.max_lag or 0)


DIAGNOSE = Operation("diagnose", DiagnoseRequest, DiagnoseResult, diagnose, _seconds)
