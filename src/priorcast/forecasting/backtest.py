"""Forecasts from rolling origins, scored against what followed and beside two naive ones."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.decompose import parts_of
from priorcast.core.dlm.forecast import Forecast
from priorcast.core.predictive import Point
from priorcast.core.scoring import SCORED_PROBABILITIES, losses, naive_errors, seasonal_naive
from priorcast.data.categories import sources_of
from priorcast.data.grid import Grid
from priorcast.errors import Caveat, InvalidInput
from priorcast.forecasting.bounds import without_bounds
from priorcast.forecasting.checks import checked_run
from priorcast.forecasting.fitted import Fitted, fit_series
from priorcast.forecasting.forecast import point_of
from priorcast.forecasting.operation import Operation
from priorcast.forecasting.schemas.evaluation import (
    BacktestOptions,
    BacktestRequest,
    BacktestResult,
    Comparison,
    Scored,
    Scores,
    Window,
)
from priorcast.limits import check_limit
from priorcast.models.bands import as_band, band_probabilities, label, stamps
from priorcast.models.base import Progress, sub_progress
from priorcast.models.interventions import masked

_USUAL_WINDOWS = 5
Cells = tuple[int | slice, int | slice]  # of a table of windows by steps ahead


def backtest(
    request: BacktestRequest,
    progress: Progress,
    as_of: Callable[[int], BacktestRequest] | None = None,
) -> BacktestResult:
    """`as_of` gives the request with what related series could have lent it at an origin."""
    grid, h, y = request.grid, request.h, counted(request)
    origins = origins_of(request, y)
    season = _season(request, grid, origins[0])  # a refusal should not wait for the fits
    probabilities = band_probabilities(request.level) + SCORED_PROBABILITIES
    forecasts, used = {}, list[str]()
    for origin, (fitted, bank) in zip(
        origins, _banks(request, origins, progress, as_of), strict=True
    ):
        future = {name: values[origin:] for name, values in grid.x.items()}
        steps = range(origin + 1, origin + h + 1)
        x = fitted.model.inputs.matrix(future, grid.calendar, steps, after=bank, foreseen=True)
        point = point_of(bank, request.point)
        used += fitted.model.inputs.regressors
        forecasts[origin] = Forecast(bank, x, seed=request.seed).summary(point, probabilities[1:])
    return {
        "model": fitted.model.spec,
        **score_windows(request, grid, y, forecasts, point, sources_of(used, grid.x)),
        "warnings": fitted.warnings + _naive_warnings(request, season, bank),
    }


def score_windows(
    request: BacktestOptions,
    grid: Grid,
    y: Floats,
    forecasts: Mapping[int, Floats],
    point: Point,
    regressors: list[str],
    seen: Floats | None = None,
) -> Scored:
    """Score forecasts, by origin, against y, which is the grid's less the steps that are ignored.

    Each is yhat, the bands and then SCORED_PROBABILITIES. `seen` may give other outcomes.
    The forecasts were given the true future of the `regressors`.
    """
    h, origins, ours = request.h, list(forecasts), list(forecasts.values())
    season, seasonal, last, scales = _season(request, grid, origins[0]), [], [], []
    probabilities = band_probabilities(request.level) + SCORED_PROBABILITIES
    for origin, quantiles in forecasts.items():
        quantiles[-len(SCORED_PROBABILITIES)] = quantiles[0]  # errors are of yhat
        seasonal.append(seasonal_naive(y[:origin], season, h, probabilities))
        last.append(seasonal_naive(y[:origin], 1, h, probabilities))
        errors = naive_errors(y[:origin], season)
        scales.append(np.abs(errors).mean() if len(errors) else np.nan)

    shown = np.array([grid.y[origin : origin + h] for origin in origins]) if seen is None else seen
    outcomes = np.where([np.isnan(y[origin : origin + h]) for origin in origins], np.nan, shown)
    outcomes[np.isnan(np.array(ours)[:, 0])] = np.nan  # all are scored on the same steps
    model, yardstick, naive = (
        _Table(outcomes, np.stack(quantiles, axis=1), np.array(scales), request.level)
        for quantiles in (ours, seasonal, last)
    )

    def compare(cells: Cells) -> Comparison:
        return {
            "model": model.scores(cells),
            "seasonal_naive": yardstick.scores(cells),
            "naive": naive.scores(cells),
        }

    def window(i: int, origin: int) -> Window:
        steps = range(origin + 1, origin + h + 1)
        return {
            "origin": origin,
            "t": list(steps),
            "ds": stamps(grid.calendar, steps),
            "y": shown[i].tolist(),
            "forecast": as_band(model.bands[:, i], request.level),
            "seasonal_naive": as_band(yardstick.bands[:, i], request.level),
            "naive": as_band(naive.bands[:, i], request.level),
            "scores": compare(np.s_[i, :]),
        }

    return {
        "known_regressors": regressors,
        "point": point,
        "season_length": season,
        "scores": compare(np.s_[:, :]),
        "by_step": [{"step": j + 1, **compare(np.s_[:, j])} for j in range(h)],
        "windows": [window(i, origin) for i, origin in enumerate(origins)],
    }


def _banks(
    request: BacktestRequest,
    origins: range,
    progress: Progress,
    as_of: Callable[[int], BacktestRequest] | None,
) -> Iterator[tuple[Fitted, Bank]]:
    """Return the state at each origin, from nothing but the steps up to it."""
    grid, fitted = request.grid, None
    for i, origin in enumerate(origins):
        progress(i / len(origins))
        if fitted is None or request.refit:
            share = sub_progress(progress, i, len(origins))
            own = as_of(origin) if as_of else request
            fitted = fit_series(own.grid.head(origin), own, request.interventions, progress=share)
            bank = fitted.bank
        else:
            y, steps = grid.y[bank.t : origin], range(bank.t + 1, origin + 1)
            since = {name: values[bank.t :] for name, values in grid.x.items()}
            x = fitted.model.inputs.matrix(since, grid.calendar, steps, after=bank)
            bank = checked_run(
                bank,
                y,
                x,
                grid.calendar,
                monitor=fitted.monitor,
                interventions=fitted.interventions,
                censored=grid.censored[bank.t : origin],
            ).bank
        yield fitted, bank


@dataclass
class _Table:
    """One forecaster's quantiles (probabilities, windows, h), beside the outcomes."""

    outcomes: Floats
    quantiles: Floats
    scales: Floats
    levels: Sequence[float]

    def __post_init__(self) -> None:
        self.bands, scored = np.split(self.quantiles, [-len(SCORED_PROBABILITIES)])
        with np.errstate(over="ignore", invalid="ignore"):
            self.losses = losses(self.outcomes, scored, self.scales)
        inside = (self.bands[1::2] <= self.outcomes) & (self.outcomes <= self.bands[2::2])
        self.inside = np.where(np.isnan(self.outcomes), np.nan, inside)

    def scores(self, cells: Cells) -> Scores:
        mae, mse, smape, mase, crps, msis = (_mean(loss[cells]) for loss in self.losses)
        by_level = zip(self.levels, self.inside, strict=True)
        return {
            "mae": mae,
            "rmse": None if mse is None else mse**0.5,
            "smape": smape,
            "mase": mase,
            "crps": crps,
            "msis": msis,
            "coverage": {label(level): _mean(inside[cells]) for level, inside in by_level},
        }


def _mean(values: Floats) -> float | None:
    known = values[~np.isnan(values)]
    return float(known.mean()) if known.size else None


def counted(request: BacktestRequest) -> Floats:
    """Return the values that a forecast can be scored against."""
    return without_bounds(masked(request.grid, request.interventions, ("ignore",))).y


def origins_of(request: BacktestOptions, y: Floats) -> range:
    """Return the last step before each window. The first has to have some value of y before it."""
    h, stride = request.h, request.step_size or request.h
    check_limit("max_horizon", h, "h", ("h",))
    last = len(y) - h
    count = request.n_windows or min(max((last - len(y) // 2) // stride + 1, 1), _USUAL_WINDOWS)
    first = last - (count - 1) * stride
    if np.isnan(y[: max(first, 0)]).all():
        raise InvalidInput(
            "too_few_points",
            f"y has {len(y)} steps, and testing {len(y) - first} leaves none to learn from. "
            "Lower n_windows, h or step_size.",
            ("n_windows",),
        )
    size = count * h * (len(SCORED_PROBABILITIES) + 2 * len(request.level))
    check_limit("max_values", size, "The number of quantiles to score", ("n_windows",))
    return range(first, last + 1, stride)


def _season(request: BacktestOptions, grid: Grid, history: int) -> int:
    if request.season_length and request.season_length >= history:
        detail = f"season_length must be below the {history} steps before the first origin."
        raise InvalidInput("too_few_points", detail, ("season_length",))
    usual = round(next(iter(grid.periods), 1))
    return request.season_length or (usual if usual < history else 1)


def _naive_warnings(request: BacktestRequest, season: int, bank: Bank) -> list[Caveat]:
    period = min((part.period for part in parts_of(bank) if part.period), default=0)
    if season > 1 or request.season_length or not period:
        return []
    message = (
        f"The model has a season of {period:g} steps, but seasonal naive was given none, which "
        "flatters the model. Send season_length."
    )
    return [{"code": "naive_not_seasonal", "message": message}]


def _seconds(request: BacktestRequest) -> float:
    count = len(origins_of(request, counted(request)))
    fits = count if request.refit else 1
    return fits * request.model.seconds(request.grid) + count * (2e-3 + 6e-4 * request.h)


BACKTEST = Operation("backtest", BacktestRequest, BacktestResult, backtest, _seconds)
