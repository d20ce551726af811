"""Totals of simulated groups: whether their intervals are right, and how a large job grows.

The job has 3,000 series and then 30,000, which takes a quarter of an hour. PRIORCAST_TOTALS_SERIES
names another larger size, and PRIORCAST_TOTALS_MODEL a model that is quicker to fit, as JSON.
"""

import os
import tempfile
import time
from contextlib import suppress
from typing import Any

import numpy as np
import orjson
import psutil

from benchmarks.accuracy.served import serve
from benchmarks.report import show
from priorcast.forecasting.batch import BATCH
from tests.support.jobs import ASYNC
from tests.support.servers import Server
from tests.support.stored import checked, months

SERIES, STEPS = int(os.environ.get("PRIORCAST_TOTALS_SERIES", 30_000)), 120
MODEL = orjson.loads(os.environ.get("PRIORCAST_TOTALS_MODEL", '{"type": "auto"}'))
GROUPINGS = [[], ["region"], ["product"], ["region", "store"]]
TRIALS, MEMBERS, HORIZON = 25, 12, 6


def coverage(correlation: float, *, drifting: bool) -> None:
    """Noise about a level, in which the correlation lies in the noise or in the level's drift."""
    rng, inside = np.random.default_rng(0), []

    def correlated(rho: float) -> Any:
        own, common = rng.normal(size=(MEMBERS, STEPS + HORIZON)), rng.normal(size=STEPS + HORIZON)
        return np.sqrt(1 - rho) * own + np.sqrt(rho) * common

    for _ in range(TRIALS):
        drift, noise = correlated(correlation * drifting), correlated(correlation * (not drifting))
        y = 200 + drift.cumsum(axis=1) + 3 * noise
        series = [{"id": i, "y": row[:STEPS].tolist()} for i, row in enumerate(y)]
        body = {"series": series, "h": HORIZON, "aggregate": [[]], "level": [80]}
        band = serve(BATCH, body)["aggregates"][0]["forecast"]["intervals"]["80"]
        truth = y[:, STEPS:].sum(axis=0)
        inside.append((band["lo"] <= truth) & (truth <= band["hi"]))
    what = f"80% cover of a total, correlation {correlation} in {'drift' if drifting else 'noise'}"
    show(
        f"{what}: miss", abs(np.mean(inside) - 0.8), "", at_most=0.1, note=f"{np.mean(inside):.2f}"
    )


def fleet(count: int) -> bytes:
    rng, t, ds = np.random.default_rng(0), np.arange(STEPS), months(STEPS)
    season, shock = 0.2 * np.sin(2 * np.pi * t / 12), rng.normal(0, 0.03, STEPS)
    y = np.exp(rng.normal(4, 1, (count, 1)) + season + shock + rng.normal(0, 0.1, (count, STEPS)))
    series = [
        {
            "id": i,
            "y": row,
            "ds": ds,
            "tags": {"region": i // 1000, "store": i // 100, "product": i % 100},
        }
        for i, row in enumerate(y.round(2).tolist())
    ]
    return orjson.dumps({"series": series, "h": 12, "model": MODEL, "aggregate": GROUPINGS})


def as_a_job(body: bytes, count: int) -> tuple[float, float]:
    """The CPU seconds and the peak megabytes of a server and its worker, together."""
    with tempfile.TemporaryDirectory() as folder, Server(folder, worker_niceness=0) as server:
        parent, seconds, peak = psutil.Process(server.process.pid), {}, 0
        sent = server.client.post("/v1/forecast/batch", content=body, headers=ASYNC)
        url = f"/v1/jobs/{checked(sent, 202)['id']}"
        while not checked(server.client.get(url))["finished_at"]:
            memory = 0
            for process in [parent, *parent.children(recursive=True)]:
                with suppress(psutil.NoSuchProcess):
                    memory += process.memory_info().rss
                    seconds[process.pid] = sum(process.cpu_times()[:2])
            peak = max(peak, memory)
            time.sleep(0.25)
        assert len(checked(server.client.get(f"{url}/result"))["results"]) == count
    return sum(seconds.values()), peak / 1e6


def main() -> None:
    for correlation, drifting in [(0, False), (0.6, False), (0.6, True)]:
        coverage(correlation, drifting=drifting)
    jobs = [as_a_job(fleet(count), count) for count in (SERIES // 10, SERIES)]
    (few_seconds, few_peak), (seconds, peak) = jobs
    note = f"{few_peak:,.0f} MB with a tenth of them"
    show(f"peak memory of a job of {SERIES:,} series", peak, "MB", at_most=2000, note=note)
    note = f"{few_seconds:,.0f} and {seconds:,.0f} s"
    show(
        "its CPU time, over that with a tenth of them", seconds / few_seconds, at_most=12, note=note
    )
