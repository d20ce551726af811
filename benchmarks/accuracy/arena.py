"""Twenty-one tasks of GIFT-Eval and fev-bench, beside their leaderboards' scores."""

import gzip
import json
from collections.abc import Sequence
from concurrent.futures import Executor
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.accuracy.competitions import data_folder
from benchmarks.accuracy.scorer import quantile_loss
from benchmarks.accuracy.served import serve
from benchmarks.accuracy.worst import Miss, miss_of, show_worst
from benchmarks.report import show
from priorcast.core.arrays import Floats
from priorcast.forecasting.forecast import FORECAST

CONTEXT = 8192
DECILES = np.arange(1, 10) / 10
PEERS = ("priorcast_0_1", "chronos_2", "tirex", "timesfm_2_5")
_FREQUENCIES = {"H": "h", "M": "MS", "Q": "QS"}


class Window(NamedTuple):
    series: int
    origin: int


class Losses(NamedTuple):
    """Sums over one window, whose history has this scale."""

    quantile: float
    naive: float  # the absolute error of seasonal naive
    size: float  # of the outcomes
    steps: int
    scale: float


def tasks() -> list[Any]:
    return list(pd.read_csv(data_folder() / "arena" / "tasks.csv").itertuples(index=False))


def compare(pool: Executor, *, most: int | None = None, only: Sequence[str] = ()) -> None:
    """With `most`, each task is scored on that many windows, which gives no verdicts."""
    chosen = [task for task in tasks() if not only or any(part in task.task for part in only)]
    print(f"\nThe arena{f', on at most {most} windows of each task' if most else ''}")
    ratios = []
    for task in chosen:
        windows = windows_of(task, most)
        work = partial(losses, task.file, task.h, task.m)
        rows, misses = zip(*pool.map(work, windows, chunksize=8), strict=True)
        found = np.array(rows)
        if not most:
            naive = _naive_mase(found, task.metric)
            assert abs(naive / task.naive_MASE - 1) < 0.005, (task.task, naive)
        ours = score(found, task.metric)
        ratios.append([ours / getattr(task, peer) for peer in PEERS])
        note = f"{ours:.4g} against {task.chronos_2:.4g}; release 0.1.0 {task.priorcast_0_1:.4g}"
        limit = None if most else 1.3
        show(f"{task.task}, over Chronos-2's", ratios[-1][1], at_most=limit, note=note)
        show_worst([each for each in misses if each])
    means = np.exp(np.log(ratios).mean(axis=0))
    for peer, mean, target in zip(PEERS, means, (None, 1, 1, 1), strict=True):
        whole = not most and not only
        show(
            f"Geometric mean over {peer}",
            mean,
            at_most=target if whole else None,
            note=f"{mean:.3f}",
        )


def windows_of(task: Any, most: int | None = None) -> list[Window]:
    windows = [
        Window(i, origin)
        for i, each in enumerate(read(task.file))
        for k in range(task.windows, 0, -1)
        if (origin := len(each["y"]) - k * task.h) > 0
    ]
    if most and len(windows) > most:  # a prime stride moves through both series and origins
        return [windows[i * 7919 % len(windows)] for i in range(most)]
    return windows


@lru_cache
def read(file: str) -> list[dict[str, Any]]:
    with gzip.open(data_folder() / "arena" / file, "rt") as lines:
        return [json.loads(line) for line in lines]


def request_for(file: str, h: int, window: Window) -> dict[str, Any]:
    series, origin = read(file)[window.series], window.origin
    seen, x = slice(max(origin - CONTEXT, 0), origin), series.get("X") or {}
    freq = _FREQUENCIES.get(series["freq"], series["freq"])
    body = {"y": series["y"][seen], "freq": freq}
    if series["start"]:
        body = {"y": body["y"], "ds": _stamps(series["start"], freq, origin)[seen]}
    if x:
        body["x"] = {name: values[seen] for name, values in x.items()}
        body["x_future"] = {name: values[origin : origin + h] for name, values in x.items()}
    return body | {"h": h, "level": [], "quantiles": DECILES}


def losses(file: str, h: int, m: int, window: Window) -> tuple[Losses, Miss | None]:
    y = np.array(read(file)[window.series]["y"], dtype=float)
    history, outcomes = y[: window.origin], y[window.origin : window.origin + h]
    seen = ~np.isnan(outcomes)
    if np.isnan(history).all() or not seen.any():
        return Losses(0, 0, 0, 0, 0), None
    forecast = serve(FORECAST, request_for(file, h, window))["forecast"]
    found, name = forecast["quantiles"], f"series {window.series} at {window.origin}"
    loss = quantile_loss(outcomes, np.array(list(found.values())), DECILES[:, None]).mean(axis=0)
    filled = pd.Series(history).ffill().to_numpy()
    naive, changes = (
        np.abs(outcomes - np.resize(filled[-m:], h)),
        np.abs(history[m:] - history[:-m]),
    )
    scale = np.nanmean(changes) if (changes >= 0).any() else 0.0
    sums = loss[seen].sum(), np.nansum(naive), np.abs(outcomes[seen]).sum(), seen.sum()
    return Losses(*sums, scale), miss_of(name, history, outcomes, forecast["yhat"])


def score(found: Floats, metric: str) -> float:
    quantile, _, size, steps, scale = found.T
    if metric == "WQL":
        return float(quantile.sum() / size.sum())
    return float((quantile[scale > 0] / scale[scale > 0]).sum() / steps[scale > 0].sum())


def _naive_mase(found: Floats, metric: str) -> float:
    return score(found[:, [1, 1, 2, 3, 4]], "SQL")


@lru_cache(maxsize=4096)
def _stamps(start: str, freq: str, count: int) -> list[str]:
    times = pd.date_range(start, periods=count, freq="7D" if freq == "W" else freq).to_numpy()
    return list(np.datetime_as_string(times, "m" if freq.lower() == "h" else "D").tolist())
