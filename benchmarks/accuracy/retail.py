"""Shops, brands and an order system, each series alone, beside Chronos-2 on the same cases.

A series is in the tuning half if the CRC-32 of its id is even. The other half is held out.
"""

import gzip
import json
import zlib
from concurrent.futures import Executor
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.accuracy.arena import CONTEXT, DECILES
from benchmarks.accuracy.competitions import data_folder
from benchmarks.accuracy.scorer import quantile_loss
from benchmarks.accuracy.served import serve
from benchmarks.accuracy.worst import Miss, miss_of, show_worst
from benchmarks.report import show
from priorcast.forecasting.forecast import FORECAST


class Judged(NamedTuple):
    loss: float
    inside: float  # the share of outcomes within the 80% interval
    miss: Miss


def compare(pool: Executor, *, every: int = 1) -> None:
    cases = pd.read_csv(data_folder() / "retail" / "cases.csv", dtype={"id": str})[::every]
    asked = (cases[name].tolist() for name in ("task", "id", "origin", "h"))
    losses, _, misses = zip(*pool.map(_scored, *asked, chunksize=4), strict=True)
    cases = cases.assign(ours=np.array(losses) / cases.scale)
    cases["twice"] = (cases.ours > 2 * cases.chronos2) & (cases.ours - cases.chronos2 > 0.1)
    held_out = np.array([zlib.crc32(name.encode()) % 2 == 1 for name in cases.id])
    halves = {"all": cases, "the tuning half": cases[~held_out], "held out": cases[held_out]}
    for name, part in halves.items():
        print(f"\nRetail and operations, {name}: our quantile loss over Chronos-2's")
        means = part.groupby("task")[["ours", "chronos2", "twice"]].mean()
        ratios, targeted = means.ours / means.chronos2, name == "all" and every == 1
        for task, ratio in ratios.items():
            show(str(task), ratio, at_most=1.08 if targeted else None, note=f"{ratio:.3f}")
        mean = float(np.exp(np.log(ratios).mean()))
        show("Geometric mean", mean, at_most=0.96 if targeted else None, note=f"{mean:.3f}")
        twice = 100 * means.twice.mean()
        show("Cases with twice its loss", twice, "%", at_most=2 if targeted else None)
    show_worst(misses)


@cache
def _read(task: str) -> dict[str, Any]:
    with gzip.open(data_folder() / "retail" / f"{task}.jsonl.gz", "rt") as lines:
        return {(series := json.loads(line))["id"]: series for line in lines}


def sent(task: str, name: str, origin: int, h: int, history: int = 0) -> dict[str, Any]:
    """Return a series' data up to the origin: its last `history` steps, or all that fit."""
    series, seen = _read(task)[name], slice(max(origin - (history or CONTEXT), 0), origin)
    times = pd.date_range(series["start"], periods=origin, freq=series["freq"])[seen]
    body = {"y": series["y"][seen], "ds": np.datetime_as_string(times.to_numpy(), "m").tolist()}
    if x := series.get("X"):
        body["x"] = {column: values[seen] for column, values in x.items()}
        body["x_future"] = {column: values[origin : origin + h] for column, values in x.items()}
    return body


def judged(task: str, name: str, origin: int, forecast: dict[str, Any]) -> Judged:
    y, deciles = (
        np.array(_read(task)[name]["y"], float),
        np.array([*forecast["quantiles"].values()]),
    )
    outcomes = y[origin : origin + deciles.shape[1]]
    inside = ((deciles[0] <= outcomes) & (outcomes <= deciles[-1]))[~np.isnan(outcomes)]
    return Judged(
        float(np.nanmean(quantile_loss(outcomes, deciles, DECILES[:, None]))),
        float(inside.mean()),
        miss_of(f"{task} {name} at {origin}", y[:origin], outcomes, forecast["yhat"]),
    )


def _scored(task: str, name: str, origin: int, h: int) -> Judged:
    body = sent(task, name, origin, h) | {"h": h, "level": [], "quantiles": DECILES}
    return judged(task, name, origin, serve(FORECAST, body)["forecast"])
