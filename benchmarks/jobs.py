"""What a running job costs the updates beside it, and how soon jobs start and stop.

One embedded server, with its own worker at the usual priority.
"""

import time
from collections.abc import Callable
from typing import Any

import httpx
import numpy as np

from benchmarks.load import Load, load
from benchmarks.report import show
from benchmarks.store import Fleet, in_turns, serving
from tests.support.jobs import ENDLESS, QUICK, ended, running, submit
from tests.support.models import monthly
from tests.support.servers import wait_until

SERIES, SECONDS = 1000, 1.5  # long enough to take in the worker's writes of its progress
# It runs mostly in Python, and so holds its process's GIL, which a sampler does not.
BATCH = {"series": [{"id": i, "y": monthly(120, i), "freq": "MS"} for i in range(3000)], "h": 12}


def beside(client: httpx.Client, path: str, body: Any, updates: Callable[[], Load]) -> Load:
    url = submit(client, path, body)
    running(client, url)
    measured = updates()
    assert client.delete(url).json()["status"] == "cancelled", "the job ended too soon"
    round_trip(client)  # so that the worker is idle again
    return measured


def round_trip(client: httpx.Client) -> float:
    start = time.perf_counter()
    assert ended(client, submit(client, "/v1/forecast", QUICK))["status"] == "succeeded"
    return time.perf_counter() - start


def cancelling(client: httpx.Client) -> float:
    """Seconds from the request until the one worker has done another job."""
    url = submit(client, "/v1/forecast", ENDLESS)
    wait_until(lambda: client.get(url).json()["progress"] > 0)
    start = time.perf_counter()
    client.delete(url)
    round_trip(client)
    return time.perf_counter() - start


def compare_updates(client: httpx.Client, fleet: Fleet, connections: int) -> None:
    def updates() -> Load:
        return load(fleet.port, fleet.single, connections, SECONDS)

    alone, sampler, batch = in_turns(
        updates,
        lambda: beside(client, "/v1/forecast", ENDLESS, updates),
        lambda: beside(client, "/v1/forecast/batch", BATCH, updates),
    )
    for name, busy in (("a sampler", sampler), ("a batch", batch)):
        what = f"p99 of updates beside {name} / alone, {connections} at once"
        note = f"{1e3 * busy.p99:.1f} ms against {1e3 * alone.p99:.1f}"
        show(what, busy.p99 / alone.p99, at_most=3, note=note)


def main() -> None:
    with serving() as server:
        client, fleet = server.client, Fleet(server, "beside", SERIES)
        trips = [round_trip(client) for _ in range(21)][1:]
        show("a small job, from request to success (median)", 1e3 * np.median(trips), "ms")
        slowest = max(cancelling(client) for _ in range(5))
        show("cancelling a sampler, until the next job is done (worst)", slowest, "s", at_most=2)
        for connections in (1, 16):
            compare_updates(client, fleet, connections)
