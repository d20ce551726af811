"""All of M3 beside its peers on one core, and a batch on two cores against one."""

import os
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import orjson
import pandas as pd

import priorcast
from benchmarks.accuracy.competitions import SETS, Case
from benchmarks.accuracy.peers import predict_peer
from benchmarks.accuracy.served import as_series, predict
from benchmarks.report import show
from tests.support.servers import Server

TURN, ROUNDS = 50, 7
ETS_EVERY = 4  # AutoETS takes minutes for them all, so it has every fourth turn


def one_core(cases: list[Case]) -> None:
    methods = {name: partial(predict_peer, name) for name in ("AutoTheta", "AutoETS")}
    methods["ours"] = partial(predict, "adapt")
    turns = [cases[start : start + TURN] for start in range(0, len(cases), TURN)]
    seconds = {name: np.full(len(turns), np.nan) for name in methods}
    for method in methods.values():
        list(map(method, cases[::500]))
    for i, turn in enumerate(turns):
        for name, method in methods.items():
            if name != "AutoETS" or i % ETS_EVERY == 0:
                start = time.process_time()
                list(map(method, turn))
                seconds[name][i] = time.process_time() - start
    ours = seconds.pop("ours")
    show("all of M3, a series", 1e3 * ours.sum() / len(cases), "ms")
    for (name, theirs), target in zip(seconds.items(), (4, 20), strict=True):
        ratio = np.nansum(theirs) / ours[~np.isnan(theirs)].sum()
        show(f"M3 on one core / {name}", ratio, at_least=target)


def gain(one: Callable[[], object], two: Callable[[], object]) -> float:
    """The median, over rounds in turn, of the time on one core over that on two."""
    seconds = np.empty((ROUNDS, 2))
    for i, j in np.ndindex(seconds.shape):
        start = time.perf_counter()
        (one, two)[j]()
        seconds[i, j] = time.perf_counter() - start
    return float(np.median(seconds[:, 0] / seconds[:, 1]))


def on_cores(cores: list[int], call: Callable[[], object]) -> None:
    """Make the call on these cores, which threads and processes that it starts inherit."""
    usual = os.sched_getaffinity(0)
    os.sched_setaffinity(0, cores)
    try:
        call()
    finally:
        os.sched_setaffinity(0, usual)


def forecast_each(cases: list[Case]) -> None:
    for case in cases:
        predict("adapt", case)


def two_cores(cases: list[Case]) -> None:
    cores = sorted(os.sched_getaffinity(0))[:2]
    series = [{"id": str(case.number), **as_series(case)} for case in cases]
    frame = pd.concat(pd.DataFrame(each).rename(columns={"id": "unique_id"}) for each in series)
    frame["ds"] = pd.to_datetime(frame.ds)
    warnings.simplefilter("ignore", priorcast.PriorcastWarning)
    call = partial(priorcast.forecast, frame, h=18)
    ratio = gain(partial(on_cores, cores[:1], call), partial(on_cores, cores, call))
    show("a batch in the library, two cores / one", ratio, at_least=1.6)

    body = orjson.dumps({"series": series, "h": 18})
    with TemporaryDirectory() as folder:
        servers = [Server(Path(folder) / str(count)) for count in (1, 2)]
        try:
            for count, server in enumerate(servers, 1):
                on_cores(cores[:count], server.start)
            ratio = gain(*(partial(post, server, body) for server in servers))
        finally:
            for server in servers:
                server.stop()
    show("a batch in line, two cores / one", ratio, at_least=1.6)

    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        halves = [cases[::2], cases[1::2]]
        ratio = gain(
            lambda: pool.submit(forecast_each, cases).result(),
            lambda: list(pool.map(forecast_each, halves)),
        )
    show("two processes that share nothing / one", ratio, note="the most that this machine gives")


def post(server: Server, body: bytes) -> None:
    headers = {"Content-Type": "application/json"}
    server.client.post("/v1/forecast/batch", content=body, headers=headers).raise_for_status()


def main() -> None:
    cases = SETS["m3"]()
    one_core(cases)
    two_cores([case for case in cases if case.group == "monthly"][::2])
