"""The time to start, and a forecast over HTTP, beside release 0.1.0; memory on a long series."""

import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.load import idle_server, load, post_bytes
from benchmarks.memory import peak_megabytes
from benchmarks.release import Release
from benchmarks.report import show
from tests.support.jobs import QUICK, result_of, submit
from tests.support.models import UCSC, monthly
from tests.support.servers import Server

RESTARTS, ROUNDS = 7, 40


def seconds_to_start(server: Server) -> float:
    """Return the time until /readyz answers 200, and stop the server again."""
    start = time.perf_counter()
    server.start()
    seconds = time.perf_counter() - start
    server.stop()
    return seconds


def starts(ours: Server, release: Server) -> None:
    first, theirs = seconds_to_start(ours), seconds_to_start(release)
    show("first start, compiling", first, "s", at_most=90, note=f"0.1.0: {theirs:.0f} s")
    rounds = [(seconds_to_start(ours), seconds_to_start(release)) for _ in range(RESTARTS)]
    again, theirs = np.median(rounds, axis=0)
    show("restart", again, "s", at_most=3, note=f"0.1.0: {theirs:.2f} s")
    show("restart / 0.1.0's", ratio(rounds), at_most=1.1)


def latency(ours: Server, release: Server) -> None:
    y = np.round(monthly(144), 2).tolist()
    ds = [f"{2010 + t // 12}-{t % 12 + 1:02}-01" for t in range(144)]
    with idle_server() as idle_port:
        for what, dates in [("no dates", {}), ("with dates", {"ds": ds})]:
            forecast = post_bytes("/v1/forecast", {"y": y, **dates, "model": UCSC, "h": 12})
            turns = [
                (ours.port, forecast),
                (release.port, forecast),
                (idle_port, post_bytes("/", {})),
            ]
            rounds = [[median_seconds(*turn) for turn in turns] for _ in range(ROUNDS)]
            now, before, nothing = 1e6 * np.median(rounds, axis=0)
            note = f"{now:.0f} against {nothing:.0f} us"
            show(f"144 points, {what} / idle route", now / nothing, at_most=6, note=note)
            note = f"{now:.0f} against {before:.0f} us"
            show(f"144 points, {what} / 0.1.0's", ratio(rounds), at_most=1.1, note=note)


def ratio(rounds: list) -> float:
    """Return the median of each round's first time over its second, which a busy spell spares."""
    return float(np.median([first / second for first, second, *_ in rounds]))


def median_seconds(port: int, request: bytes) -> float:
    return load(port, lambda _: request, 1, 0.05).p50


def settle(server: Server) -> None:
    """Wait for a job to be done, after which the worker has started and takes no more time."""
    result_of(server.client, submit(server.client, "/v1/forecast", QUICK))


def main() -> None:
    with tempfile.TemporaryDirectory() as name, ExitStack() as running:
        folder = Path(name)
        ours = Server(folder / "ours", cache_dir=folder / "our-kernels")
        release = Release(folder / "release", cache_dir=folder / "release-kernels")
        starts(ours, release)
        for server in (ours, release):
            settle(running.enter_context(server))
        latency(ours, release)
        body = {"y": monthly(1_000_000), "model": UCSC, "h": 12}
        ours.client.post("/v1/forecast", json=body).raise_for_status()
        show("peak memory, 1,000,000 points", peak_megabytes(ours.process.pid), "MB", at_most=500)
