"""Backtests on business series, beside seasonal naive and MSTL, and the time of long fits."""

from concurrent.futures import Executor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.accuracy import demand
from benchmarks.accuracy.competitions import data_folder
from benchmarks.accuracy.peers import peer_forecast
from benchmarks.accuracy.served import serve
from benchmarks.accuracy.worst import Miss, miss_of, show_worst
from benchmarks.report import best_seconds, show
from priorcast.core.arrays import Floats
from priorcast.core.scoring import SCORED_PROBABILITIES, losses
from priorcast.data.series import SeriesData
from priorcast.forecasting.backtest import BACKTEST
from priorcast.forecasting.forecast import FORECAST
from priorcast.schema import validate

MSTL_HISTORY = 3000  # steps: all of the daily series, and 18 weeks of the hourly one


class Trial(NamedTuple):
    """The windows are spread over the last year or so, and move round the week."""

    regressors: tuple[str, ...]
    seasons: tuple[int, ...]  # MSTL's; seasonal naive takes the first
    h: int
    n_windows: int
    step_size: int


TRIALS = {
    "pasta_daily": Trial(("promo",), (7, 365), 14, 6, 58),
    "vic_electricity_hourly": Trial(("temperature",), (24, 168), 48, 12, 30 * 24),
    "wp_log_peyton_manning": Trial((), (7, 365), 30, 24, 30),
}


def backtests(pool: Executor, *, monitor: str, peers: bool) -> None:
    print(f"\nBacktests, {monitor}: mean CRPS over windows and series. MSTL takes no regressors.")
    pending = {
        name: [pool.submit(_backtest, *each, trial, monitor, peers) for each in _read(name).items()]
        for name, trial in TRIALS.items()
    }
    for name, futures in pending.items():
        rows, misses = zip(*(future.result() for future in futures), strict=True)
        ours, naive, mstl, cover = np.mean(rows, axis=0)
        show(f"{name}: CRPS", ours, "", note=f"95% cover {cover:.3f}")
        show("  over seasonal naive's", ours / naive, at_most=0.85)
        show_worst([each for own in misses for each in own])
        if peers:
            show("  over MSTL's", ours / mstl, at_most=1)


def long_fits() -> None:
    print("\nOne forecast request, at its quickest")
    for what, name, steps, target in (
        ("five years of days", "wp_log_peyton_manning", 1826, 0.4),
        ("five years of daily counts, with promotions", "pasta_daily", 1826, 0.4),
        ("a year of hours, with a regressor", "vic_electricity_hourly", 8766, 1.0),
    ):
        series = next(iter(_read(name).values()))
        body = {field: series[field][-steps:] for field in ("ds", "y")}
        x = {column: values[-steps:] for column, values in series["x"].items()}
        body |= {"x": x, "x_future": {column: values[-24:] for column, values in x.items()}}
        (seconds,) = best_seconds(partial(serve, FORECAST, body | {"h": 24}), seconds=0)
        show(what, seconds, "s", at_most=target)
    parts = demand.read("carparts")[::40]
    amounts = np.random.default_rng(0).normal(500, 50, parts.shape)
    counts, normal = best_seconds(*(partial(_forecast_all, each) for each in (parts, amounts)))
    note = f"{1000 * counts / len(parts):.1f} ms"
    show("a monthly series of counts, over a normal one", counts / normal, at_most=1, note=note)


def _forecast_all(series: Floats) -> None:
    for y in series:
        serve(FORECAST, {"y": y.tolist(), "freq": "MS", "h": 6})


def _read(name: str) -> dict[str, dict[str, Any]]:
    table = pd.read_csv(data_folder() / "business" / f"{name}.csv")
    frames = table.groupby("unique_id") if "unique_id" in table else [("", table)]
    return {
        str(label): {
            "ds": frame.ds.tolist(),
            "y": frame.y.tolist(),
            "x": {column: frame[column].tolist() for column in TRIALS[name].regressors},
        }
        for label, frame in frames
    }


def _backtest(
    label: str, series: dict[str, Any], trial: Trial, monitor: str, peers: bool
) -> tuple[list[float], list[Miss]]:
    """Our CRPS, seasonal naive's and MSTL's, and our 95% cover; and each window's miss."""
    options = {field: getattr(trial, field) for field in ("h", "n_windows", "step_size")}
    result = serve(BACKTEST, series | options | {"monitor": monitor})
    ours, naive = result["scores"]["model"], result["scores"]["seasonal_naive"]
    origins = [window["origin"] for window in result["windows"]]
    y = validate(SeriesData, series).grid.y
    mstl = _mstl_crps(y, origins, trial) if peers else np.nan
    misses = [
        miss_of(f"{label} at {at}".strip(), y[:at], each["y"], each["forecast"]["yhat"])
        for at, each in zip(origins, result["windows"], strict=True)
    ]
    return [ours["crps"], naive["crps"], mstl, ours["coverage"]["95"]], misses


def _mstl_crps(y: Floats, origins: list[int], trial: Trial) -> float:
    """By the backtest's own rule. Gaps are interpolated, and quantiles stop at 0 as ours do."""
    sides = [
        (("lo", "hi")[p > 0.5], round(200 * abs(p - 0.5), 6)) for p in SCORED_PROBABILITIES[1:]
    ]
    levels, quantiles = sorted({level for _, level in sides}), []
    for origin in origins:
        history = (
            pd.Series(y[:origin][-MSTL_HISTORY:]).interpolate(limit_direction="both").to_numpy()
        )
        answer = peer_forecast("MSTL", history, trial.seasons, trial.h, levels)
        quantiles.append([answer["mean"], *(answer[f"{side}-{level}"] for side, level in sides)])
    outcomes = np.array([y[origin : origin + trial.h] for origin in origins])
    table = losses(outcomes, np.maximum(np.stack(quantiles, axis=1), 0), np.ones(len(origins)))
    return float(np.nanmean(table.ranked_probability))
