"""Forecasting one series."""

from collections.abc import Sequence
from dataclasses import replace
from hashlib import blake2b

import numpy as np

from priorcast.core.dlm import forecast as core
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.filter import Schedule
from priorcast.core.predictive import Point
from priorcast.data.calendar import Calendar
from priorcast.data.grid import Grid
from priorcast.data.series import Columns, as_columns
from priorcast.errors import InvalidInput
from priorcast.forecasting.caveats import forecast_warnings
from priorcast.forecasting.checks import overflow
from priorcast.forecasting.components import (
    USUAL_COMPONENTS,
    components_of,
    components_seconds,
    named,
)
from priorcast.forecasting.fitted import fit_series
from priorcast.forecasting.operation import Operation
from priorcast.forecasting.schemas.requests import ForecastOptions, ForecastRequest, Modelling
from priorcast.forecasting.schemas.results import Forecast, ForecastResult, Total
from priorcast.forecasting.states import forecast_states
from priorcast.limits import check_limit
from priorcast.models.bands import as_band, as_printed, band_probabilities, label, listed, stamps
from priorcast.models.base import Progress, filter_seconds
from priorcast.models.inputs import Inputs


def forecast_series(
    request: ForecastRequest, progress: Progress, stream: str | int | None = None
) -> ForecastResult:
    horizon(request, request.x_future)  # a refusal should not wait for the fit
    grid = request.grid
    fitted = fit_series(grid, request, request.interventions, progress=progress)
    forecast = forecast_from(
        fitted.bank,
        fitted.model.inputs,
        grid.calendar,
        request,
        x_future=request.x_future,
        interventions=fitted.interventions,
        stream=stream,
    )
    summary = fitted.summary()
    summary["warnings"] += forecast_warnings(
        fitted.model, fitted.bank, forecast["yhat"], fitted.interventions, request.x_future, grid.x
    )
    return {"forecast": forecast, **summary}


def forecast_from(
    bank: Bank,
    inputs: Inputs,
    calendar: Calendar | None,
    options: ForecastOptions,
    *,
    x_future: Columns | None,
    interventions: Schedule,
    stream: str | int | None = None,
) -> Forecast:
    """Return the forecast of a bank as it stands."""
    h = horizon(options, x_future)
    steps = range(bank.t + 1, bank.t + 1 + h)
    ahead = ahead_of(bank, inputs, calendar, h, x_future, interventions, options.seed)
    probabilities = band_probabilities(options.level)
    point = point_of(bank, options.point)
    quantiles = ahead.summary(point, probabilities[1:] + options.quantiles)
    if not np.isfinite(quantiles).all():
        raise overflow()
    asked = listed(quantiles[len(probabilities) :], bank.counts)
    band = as_band(quantiles[: len(probabilities)], options.level, bank.counts)
    forecast: Forecast = {
        "t": list(steps),
        "ds": stamps(calendar, steps),
        "point": point,
        "counts": bank.counts,
        "yhat": band["yhat"],
        "intervals": band["intervals"],
        "quantiles": dict(zip(map(label, options.quantiles), asked, strict=True)),
    }
    if options.paths:
        # Among many series, each draws from a stream of its own, or their paths would correlate.
        own = ahead if stream is None else replace(ahead, seed=stream_seed(options.seed, stream))
        forecast["paths"] = as_printed(own.paths(options.paths), bank.counts)
    if options.components:
        components = components_of(ahead, inputs, x_future or (), point, quantiles[0])
        forecast["components"] = named(components)
    if options.states:
        forecast["states"] = forecast_states(ahead, full=options.covariance == "full")
    if options.total:
        forecast["total"] = _total(
            ahead, options.level, sum(quantiles[0].tolist()) if point == "mean" else None
        )
    return forecast


def ahead_of(
    bank: Bank,
    inputs: Inputs,
    calendar: Calendar | None,
    h: int,
    x_future: Columns | None,
    interventions: Schedule,
    seed: int,
) -> core.Forecast:
    """Return the distribution of a bank's next h steps."""
    steps = range(bank.t + 1, bank.t + 1 + h)
    x = inputs.matrix(
        as_columns(x_future, "x_future", inputs.regressors), calendar, steps, "x_future", after=bank
    )
    if len(bank.state.lags) and np.isnan(bank.state.lags[:, 0, 0]).any():
        detail = f"y needs {len(bank.state.lags)} values in a row for the model's lags. Send more."
        raise InvalidInput("too_few_points", detail, ("y",))
    return core.Forecast(bank, x, interventions, seed)


def stream_seed(seed: int, series_id: str | int) -> int:
    """Return a series' own seed, which depends on no other series and on no place in a batch."""
    digest = blake2b(f"{seed} {series_id}".encode(errors="replace"), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 1


def point_of(bank: Bank, asked: Point | None) -> Point:
    return asked or ("mean" if bank.prefers_mean else "median")


def horizon(options: ForecastOptions, x_future: Columns | None) -> int:
    """Return the number of steps to forecast, within the limits."""
    h = options.h or min(map(len, (x_future or {}).values()), default=1) or 1
    check_limit("max_horizon", h, "h", ("h",))
    if options.paths:
        check_limit("max_paths", options.paths, "paths", ("paths",))
        check_limit("max_values", options.paths * h, "paths times h", ("paths",))
    return h


def values_per_step(options: ForecastOptions, regressors: float = 0) -> float:
    """Return about how many values a step's forecast has, for a series with so many regressors."""
    components = options.components * (USUAL_COMPONENTS + regressors)
    return options.paths + len(options.quantiles) + 1 + components


def forecast_seconds(grid: Grid, modelling: Modelling, options: ForecastOptions, h: int) -> float:
    """Roughly; a model's size is not known until it is learned, so a middling one is assumed."""
    paths = options.paths + core.SIMULATED_PATHS * options.total
    each = 2e-7 * (2 * len(options.level) + len(options.quantiles)) + 3e-7 * paths
    if h > 1 and (lags := modelling.model.lags(grid)):
        each += core.SIMULATED_PATHS * (6e-8 + 6e-9 * lags)
    seconds = 1e-4 + modelling.model.seconds(grid) + filter_seconds(h, 20) + h * each
    return seconds + options.components * components_seconds(h, USUAL_COMPONENTS + len(grid.x))


def _total(ahead: core.Forecast, levels: Sequence[float], mean: float | None) -> Total:
    median, *bounds = listed(ahead.total_quantiles(band_probabilities(levels)), ahead.bank.counts)
    if not np.isfinite([median, *bounds]).all():
        raise overflow()
    pairs = zip(levels, bounds[::2], bounds[1::2], strict=True)
    yhat = median if mean is None else mean
    return {"yhat": yhat, "intervals": {label(k): {"lo": lo, "hi": hi} for k, lo, hi in pairs}}


def _seconds(request: ForecastRequest) -> float:
    seconds = forecast_seconds(request.grid, request, request, horizon(request, request.x_future))
    return seconds + 0.01 * bool(request.interventions)


FORECAST = Operation("forecast", ForecastRequest, ForecastResult, forecast_series, _seconds)
