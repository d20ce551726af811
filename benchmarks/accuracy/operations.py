"""Servers' metrics at five minutes, an hour to a day ahead, beside two rules that anyone has."""

from concurrent.futures import Executor
from functools import cache

import numpy as np
import pandas as pd

from benchmarks.accuracy.arena import DECILES
from benchmarks.accuracy.competitions import data_folder
from benchmarks.accuracy.scorer import quantile_loss
from benchmarks.accuracy.served import serve
from benchmarks.report import show
from priorcast.core.arrays import Floats
from priorcast.forecasting.forecast import FORECAST

DAY, ORIGINS = 288, 10
HORIZONS = {
    "the first hour": slice(12),
    "hours 2 to 6": slice(12, 72),
    "hours 7 to 24": slice(72, DAY),
}


def compare(pool: Executor, *, every: int = 1) -> None:
    """Origins lie evenly from a series' fourth day on. Each series counts alike."""
    cases = [
        (name, int(origin))
        for name, y in read().items()
        for origin in np.linspace(3.3 * DAY, len(y) - DAY, ORIGINS)[::every]
    ]
    scores = np.array(list(pool.map(errors, *zip(*cases, strict=True))))
    by_series = np.nanmean(scores.reshape(len(read()), -1, *scores.shape[1:]), axis=1) + 1e-9
    print(f"\n{len(read())} servers' metrics: geometric means of our error over a rule's")
    for i, horizon in enumerate(HORIZONS):
        ours, loss, last, yesterday, inside = by_series[:, i].T
        for rule, theirs in ("the last value", last), ("the same time yesterday", yesterday):
            worst = f"worst {(ours / theirs).max():.2f}, {list(read())[(ours / theirs).argmax()]}"
            show(f"{horizon}: yhat, over {rule}", _mean(ours / theirs), note=worst)
        best = np.minimum(last, yesterday)
        note = f"worst {(loss / best).max():.2f}; 80% cover {inside.mean():.2f}"
        show(
            f"{horizon}: quantile loss, over the better rule",
            _mean(loss / best),
            at_most=1,
            note=note,
        )


@cache
def read() -> dict[str, pd.Series]:
    table = pd.read_csv(data_folder() / "monitoring" / "cloudwatch_5min.csv.gz", parse_dates=["ds"])
    return {
        str(name): own.set_index("ds").y.resample("5min").mean()
        for name, own in table.groupby("unique_id")
    }


def errors(name: str, origin: int) -> Floats:
    """By horizon: our absolute error, our quantile loss, the two rules' errors, and our cover."""
    series = read()[name]
    past, outcomes = series.iloc[:origin], series.to_numpy()[origin : origin + DAY]
    body = {"y": past.to_numpy().copy(), "ds": np.datetime_as_string(past.index, "m").tolist()}
    forecast = serve(FORECAST, body | {"h": DAY, "level": [], "quantiles": DECILES})["forecast"]
    deciles, known = np.array([*forecast["quantiles"].values()]), past.ffill().to_numpy()
    rows = [
        np.abs(outcomes - forecast["yhat"]),
        quantile_loss(outcomes, deciles, DECILES[:, None]).mean(axis=0),
        np.abs(outcomes - known[-1]),
        np.abs(outcomes - known[-DAY:]),
        (deciles[0] <= outcomes) & (outcomes <= deciles[-1]),
    ]
    rows[-1] = np.where(np.isnan(outcomes), np.nan, rows[-1])
    return np.array([pd.DataFrame(rows).iloc[:, each].mean(axis=1) for each in HORIZONS.values()])


def _mean(ratios: Floats) -> float:
    return float(np.exp(np.log(ratios).mean()))
