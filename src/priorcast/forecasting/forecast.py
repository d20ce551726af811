"""Forecasting one series."""

from hashlib import blake2b

import numpy as np

from priorcast.core.arrays import NO_VALUES, Floats
from priorcast.core.dlm import forecast as core
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.filter import Schedule
from priorcast.core.overrides import Overrides
from priorcast.core.predictive import Point
from priorcast.data.calendar import Calendar
from priorcast.data.grid import Grid
from priorcast.data.series import Columns, as_columns
from priorcast.errors import InvalidInput
from priorcast.forecasting.caveats import forecast_warnings
from priorcast.forecasting.checks import overflow, running_total
from priorcast.forecasting.components import (
    OVERRIDES,
    USUAL_COMPONENTS,
    components_of,
    components_seconds,
    named,
)
from priorcast.forecasting.fitted import fit_series
from priorcast.forecasting.operation import Operation
from priorcast.forecasting.over_steps import add_from_draws, total_of, warnings_over_steps
from priorcast.forecasting.reported import Reported
from priorcast.forecasting.schemas.requests import ForecastOptions, ForecastRequest, Modelling
from priorcast.forecasting.schemas.results import Forecast, ForecastResult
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
        past=grid.y,
    )
    summary = fitted.summary()
    summary["warnings"] += warnings_over_steps(forecast, request, grid.y)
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
    overrides: Overrides | None = None,
    past: Floats = NO_VALUES,
) -> Forecast:
    """Return the forecast of a bank as it stands. `past` has at least `steps_back` values."""
    h = horizon(options, x_future)
    steps = range(bank.t + 1, bank.t + 1 + h)
    ahead = ahead_of(bank, inputs, calendar, h, x_future, interventions, options.seed)
    probabilities = band_probabilities(options.level)
    point = point_of(bank, options.point)
    reported = Reported(ahead, point, overrides)
    quantiles, baseline = reported.summary(probabilities[1:] + options.quantiles)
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
    if calendar and (labels := calendar.labels(steps)):
        forecast["period"] = labels
    if overrides is not None:
        forecast["baseline"] = baseline.tolist()
    if options.paths:
        # Among many series, each draws from a stream of its own, or their paths would correlate.
        seed = options.seed if stream is None else stream_seed(options.seed, stream)
        forecast["paths"] = as_printed(reported.paths(options.paths, seed), bank.counts)
    if options.components:
        components = components_of(ahead, inputs, x_future or (), point, baseline)
        moved = {} if overrides is None else {OVERRIDES: quantiles[0] - baseline}
        forecast["components"] = named(components | moved)
    if options.states:
        forecast["states"] = forecast_states(ahead, full=options.covariance == "full")
    if options.total:
        forecast["total"] = total_of(forecast, options, reported.total_quantiles)
    if options.needs_draws:
        refuse_rollup_of_total(options, bank)
        add_from_draws(forecast, options, lambda: reported.sample, calendar, past)
    return forecast


def refuse_rollup_of_total(options: ForecastOptions, bank: Bank) -> None:
    if options.rollup and bank.cumulative:
        raise running_total("a rollup")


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
    paths = options.paths + core.SIMULATED_PATHS * options.needs_draws
    each = 2e-7 * (2 * len(options.level) + len(options.quantiles)) + 3e-7 * paths
    if h > 1 and (lags := modelling.model.lags(grid)):
        each += core.SIMULATED_PATHS * (6e-8 + 6e-9 * lags)
    seconds = 1e-4 + modelling.model.seconds(grid) + filter_seconds(h, 20) + h * each
    return seconds + options.components * components_seconds(h, USUAL_COMPONENTS + len(grid.x))


def _seconds(request: ForecastRequest) -> float:
    seconds = forecast_seconds(request.grid, request, request, horizon(request, request.x_future))
    return seconds + 0.01 * bool(request.interventions)


FORECAST = Operation("forecast", ForecastRequest, ForecastResult, forecast_series, _seconds)
