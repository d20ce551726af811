"""A night's work at two sizes, whose time and memory should grow no faster than the fleet.

Made-up daily series are stored, given one more day, all learned again, and saved as a run. Each
size has a new server and two new workers, on the PostgreSQL of PRIORCAST_TEST_DATABASE_URL and the
Redis of PRIORCAST_TEST_BROKER_URL. PRIORCAST_NIGHT_SIZES=20,200 gives a short trial.
"""

import os
import tempfile
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import redis

import priorcast
from benchmarks.memory import watching_memory
from benchmarks.report import show
from priorcast.service.storage import series as series_rows
from tests.support.business import WEEK
from tests.support.databases import open_database, scratch_database
from tests.support.jobs import submit
from tests.support.servers import Server
from tests.support.stored import checked
from tests.support.workers import Worker

SIZES = "1000,10000"
DAYS, H, WORKERS = 730, 28, 2
DATES = pd.date_range("2023-01-02", periods=DAYS + 1 + H)
# Of every ten series, four are takings, three are steady sales and three sell on some days only.
AMOUNTS, STEADY, SLOW = (200.0, 20_000.0), (5.0, 80.0), (0.2, 2.0)
LEVELS = [AMOUNTS] * 4 + [STEADY] * 3 + [SLOW] * 3
WAVE = 400  # refits, of which two waves stay under the usual limit on queued jobs
LEEWAY = 1.2  # how much faster than the fleet a figure may grow, and still be called linear


class Stage(NamedTuple):
    seconds: float
    megabytes: float


def sales(number: int) -> pd.DataFrame:
    """One series, which is the same in a fleet of any size. About one week in eight is promoted."""
    rng, levels, days = np.random.default_rng(number), LEVELS[number % len(LEVELS)], len(DATES)
    promo = np.repeat(rng.random(days // 7 + 1) < 0.125, 7)[:days]
    level = np.exp(rng.uniform(*np.log(levels)) + rng.normal(0, 0.01, days).cumsum())
    mean = level * WEEK[DATES.day_of_week] ** rng.uniform(0.5, 2) * rng.uniform(1.2, 2) ** promo
    if levels is AMOUNTS:
        y = (mean * rng.lognormal(0, 0.1, days)).round(2)
    else:
        y = rng.poisson(mean * rng.gamma(10, 0.1, days)).astype(float)
    return pd.DataFrame({"unique_id": f"item-{number:05}", "ds": DATES, "y": y, "promo": 1 * promo})


@contextmanager
def deployment() -> Iterator[tuple[Server, list[int]]]:
    """Give the server, and the process ids of it and its workers."""
    url, prefix = os.environ["PRIORCAST_TEST_BROKER_URL"], f"night-{uuid.uuid4().hex}"
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        settings = stack.enter_context(scratch_database("postgresql"))
        settings |= {"broker_url": url, "broker_prefix": prefix}
        stack.callback(forget_queue, url, prefix)
        workers = [
            stack.enter_context(Worker(folder / f"worker-{i}.log", worker_processes=1, **settings))
            for i in range(WORKERS)
        ]
        server = stack.enter_context(Server(folder, **settings))
        for worker in workers:
            worker.wait_until_ready()
        yield server, [each.process.pid for each in (server, *workers)]


def forget_queue(url: str, prefix: str) -> None:
    with redis.Redis.from_url(url) as broker:
        for key in broker.scan_iter(f"{prefix}:*"):
            broker.delete(key)


def learn_again(server: Server, ids: list[str]) -> None:
    """Queue a refit of each series, a wave ahead of the workers, and wait for them all."""
    client, ends = server.client, []

    def wait_for(urls: list[str]) -> None:
        for url in reversed(urls):
            while not checked(client.get(url, params={"wait": 60}))["finished_at"]:
                pass

    for start in range(0, len(ids), WAVE):
        wait_for(ends[-2:-1])
        wave = [submit(client, f"/v1/series/{name}/refit", {}) for name in ids[start:][:WAVE]]
        ends.append(wave[-1])
    for status in ("queued", "running"):  # in this order, since a job goes from one to the other
        wait_for(ends[-1:])
        left = checked(client.get("/v1/jobs", params={"status": status}))["jobs"]
        wait_for([f"/v1/jobs/{job['id']}" for job in left])


def verify(server: Server, client: priorcast.Client, ids: list[str]) -> None:
    """Fail unless workers learned each series from all its days, and the run forecasts each."""
    refitted, query = set(), {"kind": "refit", "status": "succeeded", "limit": 1000}
    while query.get("cursor", True):
        page = client.request("GET", "/v1/jobs", **query)
        refitted |= {job["series_id"] for job in page["jobs"]}
        query["cursor"] = page["next_cursor"]
    assert refitted == set(ids), f"{len(set(ids) - refitted)} series had no refit that succeeded"
    with (
        open_database(server.folder, server.settings["database_url"]) as database,
        database.read() as connection,
    ):
        learned = {row.id: row.learned_n for row in series_rows.find(connection, ids, bare=True)}
    assert learned == dict.fromkeys(ids, DAYS + 1), "some models are older than the last day"
    run = client.run("tonight")
    assert run.groupby("unique_id").yhat.count().to_dict() == dict.fromkeys(ids, H)
    assert set(run.ds) == set(DATES[-H:]), "the run does not begin after the last day"


def night(count: int) -> dict[str, Stage]:
    table = pd.concat(map(sales, range(count)), ignore_index=True)
    ids, today = table.unique_id.unique().tolist(), table[table.ds == DATES[DAYS]]
    table["y"] = table.y.where(table.ds < DATES[DAYS])  # the rows after that are the plan
    with deployment() as (server, pids), priorcast.Client(server.url, trust_env=False) as client:

        def store() -> None:
            assert client.store(table, progress=False).status.tolist() == ["created"] * count

        def update() -> None:
            assert client.observe(today).status.tolist() == ["appended"] * count

        works: dict[str, Callable[[], object]] = {
            "storing": store,
            "a day's update": update,
            "learning again": lambda: learn_again(server, ids),
            "saving a run": lambda: client.save_run("tonight", H, progress=False),
        }
        stages = {}
        for name, work in works.items():
            with watching_memory(pids) as megabytes:
                start = time.perf_counter()
                work()
                seconds = time.perf_counter() - start
            stages[name] = Stage(seconds, max(megabytes))
            note = f"{1e3 * seconds / count:.3g} ms a series; {max(megabytes):,.0f} MB"
            show(f"{count:,} series: {name}", seconds, "s", note=note)
        verify(server, client, ids)
    times, peaks = zip(*stages.values(), strict=True)
    show(f"{count:,} series: the whole night", sum(times), "s")
    show(f"{count:,} series: peak memory of the server and workers", max(peaks), "MB")
    return stages | {"the whole night": Stage(sum(times), max(peaks))}


def main() -> None:
    if not {"PRIORCAST_TEST_DATABASE_URL", "PRIORCAST_TEST_BROKER_URL"} <= os.environ.keys():
        print("  Skipped: set PRIORCAST_TEST_DATABASE_URL and PRIORCAST_TEST_BROKER_URL.")
        return
    warnings.simplefilter("ignore", priorcast.PriorcastWarning)
    few, many = map(int, os.environ.get("PRIORCAST_NIGHT_SIZES", SIZES).split(","))
    small, large, most = night(few), night(many), LEEWAY * many / few
    for name in small:
        growth = large[name].seconds / small[name].seconds
        show(f"{many:,} / {few:,} series: {name}", growth, at_most=most)
    growth = large["the whole night"].megabytes / small["the whole night"].megabytes
    show(f"{many:,} / {few:,} series: peak memory", growth, at_most=most)
