"""Daily and hourly business feeds, beside the median of the same slot in the last few weeks."""

from concurrent.futures import Executor
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.accuracy.competitions import data_folder
from benchmarks.accuracy.served import serve
from benchmarks.accuracy.worst import Miss, miss_of, show_worst
from benchmarks.report import show
from priorcast.core.arrays import Floats
from priorcast.forecasting.forecast import FORECAST

ORIGINS = 30


class Feed(NamedTuple):
    file: str
    day: int  # its steps in a day
    column: str = "y"
    regressors: tuple[str, ...] = ()
    target: float = 1.0  # for the ratio of mean absolute errors


HOURLY = {
    "closed_hours": Feed("business/closed_hours_hourly.csv", 24),
    "hospital_load": Feed("business/hospital_load_hourly.csv", 24),
    "solar": Feed("business/solar_hourly.csv", 24),
    "vic_electricity": Feed(
        "business/vic_electricity_hourly.csv", 24, "y", ("temperature", "holiday")
    ),
    "nyc_taxi": Feed("monitoring/nyc_taxi.csv", 48),
}
DAILY = {
    "madrid metro": Feed("business/madrid_transport_daily.csv", 1, "metro", target=0.69),
    "madrid train": Feed("business/madrid_transport_daily.csv", 1, "train", target=0.79),
    "web_visits": Feed("business/web_visits_daily.csv", 1, target=0.66),
}


def compare(pool: Executor, every: int = 1) -> None:
    print("\nFeeds: mean absolute error, over that of the median of the same slot in recent weeks")
    hourly = []
    for name, feed in (HOURLY | DAILY).items():
        windows = pool.map(partial(window, feed), origins(feed)[::every], chunksize=4)
        rows, misses = zip(*windows, strict=True)
        ours, theirs, *inside, steps = np.array(rows).T
        ratio = ours.sum() / theirs.sum()
        show(f"{name}, {len(rows)} windows", ratio, at_most=feed.target, note=f"{ratio:.3f}")
        show_worst(misses)
        for level, count, (low, high) in zip(
            (80, 95), inside, ((0.73, 0.87), (0.91, 0.98)), strict=True
        ):
            cover = count.sum() / steps.sum()
            limit = {"at_least": low} if cover < level / 100 else {"at_most": high}
            show(f"  {level}% cover", cover, "", **limit)
        if feed.day > 1:
            hourly.append(ratio)
        else:
            show("  windows with twice its error", 100 * np.mean(ours > 2 * theirs), "%", at_most=4)
            show("  windows with five times its error", np.sum(ours > 5 * theirs), "", at_most=0)
    show("Geometric mean of the hourly feeds", float(np.exp(np.log(hourly).mean())), at_most=0.85)


@lru_cache
def read(feed: Feed) -> pd.DataFrame:
    return pd.read_csv(data_folder() / feed.file)


def origins(feed: Feed) -> list[int]:
    """Return hours all round the day and the week, or every third day of the last year."""
    n = len(read(feed))
    if feed.day == 1:
        return list(range(max(n - 365, 200), n - 27, 3))
    return np.linspace(n - n // 3, n - 2 * feed.day, ORIGINS).astype(int).tolist()


def window(feed: Feed, origin: int) -> tuple[Floats, Miss]:
    """Return our error and the median's, the steps inside each interval, and the steps counted."""
    table, week = read(feed), 7 * feed.day
    y, (h, weeks) = (
        table[feed.column].to_numpy(float),
        (28, 8) if feed.day == 1 else (2 * feed.day, 4),
    )
    body = {"ds": table.ds[:origin].tolist(), "y": y[:origin].tolist(), "h": h}
    for field, rows in (("x", slice(origin)), ("x_future", slice(origin, origin + h))):
        body[field] = {name: table[name][rows].tolist() for name in feed.regressors}
    forecast, outcomes = serve(FORECAST, body)["forecast"], y[origin : origin + h]
    recent = y[origin - weeks * week : origin].reshape(weeks, week)
    median, counted = np.resize(np.median(recent, axis=0), h), np.resize(recent.any(axis=0), h)
    counted |= outcomes != 0
    inside = [
        ((band["lo"] <= outcomes) & (outcomes <= band["hi"]))[counted].sum()
        for band in forecast["intervals"].values()
    ]
    errors = [np.abs(outcomes - each).mean() for each in (forecast["yhat"], median)]
    miss = miss_of(table.ds[origin], y[:origin], outcomes, forecast["yhat"])
    return np.array([*errors, *inside, counted.sum()]), miss
