"""What one server spends on live metrics: 10,000 series, each with a sample every 15 seconds.

Each series has a week of five-minute steps and the automatic model. Samples go by remote write, as
fast as the server takes them, and its CPU time is divided by the time that they cover.

A few hundred series (LIVE_SERIES) are sent a whole day, in which each is learned again. Then 10,000
copies of their first rows are sent an hour, in which one in 24 is made due to be learned again.
"""

import os
import shutil
import tempfile
import time

import numpy as np
import psutil
from sqlalchemy import inspect, text

from benchmarks.fleet import cpu_seconds, engine_of, peak_bytes, processes
from benchmarks.report import show
from priorcast.core.arrays import Floats
from priorcast.data.stamps import write_stamp
from tests.support.remote_write import HEADERS, compressed, field, labels_field, sample_field
from tests.support.servers import Server, wait_until
from tests.support.stored import Stored, checked

FULL_SIZE, SERIES = 10_000, int(os.environ.get("LIVE_SERIES", "500"))
DAY, HOUR, STEP, INTERVAL, WEEK_STEPS = 86_400, 3600, 300, 15, 2016
BATCH = 500  # samples in a request, as Prometheus 2 sends by default
SCRAPES, SCRAPE_INTERVAL = 3, 60
FEED = {
    "match": {"__name__": "cpu"},
    "keep_steps": WEEK_STEPS,
    "alerting": {"silent_after": "1h"},
    "max_series": FULL_SIZE,
}


def labels_of(i: int) -> dict[str, str]:
    where = {"cluster": "east", "instance": f"host-{i // 10}:9100", "job": "node"}
    return {"__name__": "cpu", **where, "mode": "user", "pod": f"web-{i}"}


def id_of(i: int) -> str:
    return "cpu:cpu{" + ",".join(f'{k}="{v}"' for k, v in list(labels_of(i).items())[1:]) + "}"


def usual(seconds: Floats | float, i: Floats | int) -> Floats:
    return 50 + i % 30 + (5 + i % 11) * np.sin(2 * np.pi * seconds / DAY + i)


def store_histories(server: Server, end: int, rng: np.random.Generator) -> None:
    times = end - STEP * np.arange(WEEK_STEPS, 0, -1)
    shared = {"ds": [write_stamp(1_000_000 * int(t)) + "Z" for t in times], "tags": ["feed=cpu"]}
    for start in range(0, SERIES, 20):
        series = [
            {
                "id": id_of(i),
                "y": (usual(times + STEP / 2, i) + rng.normal(size=len(times))).tolist(),
            }
            | shared
            for i in range(start, min(start + 20, SERIES))
        ]
        checked(server.client.post("/v1/series", json={"series": series, "keep_steps": WEEK_STEPS}))


def multiply(server: Server) -> None:
    """Copy the series up to the full size, each with a model digest of its own."""
    with engine_of(server) as engine, engine.begin() as connection:
        for shift in range(SERIES, FULL_SIZE, SERIES):
            for table in ("series", "setups", "tags", "observations"):
                key = "key" if table == "series" else "series"
                changed = {key: f"{key} + {shift}"}
                if table == "series":
                    changed |= {"id": f"id || {shift}", "model": f"model || {shift}"}
                names = [each["name"] for each in inspect(connection).get_columns(table)]
                values = ", ".join(changed.get(name, name) for name in names)
                rows = f"SELECT {values} FROM {table} WHERE {key} <= {SERIES}"
                connection.execute(text(f"INSERT INTO {table} ({', '.join(names)}) {rows}"))
        ids = [{"id": id_of(i), "key": i + 1} for i in range(FULL_SIZE)]
        connection.execute(text("UPDATE series SET id = :id WHERE key = :key"), ids)
        due = f"UPDATE series SET due_at = {time.time()} WHERE key % {DAY // HOUR} = 0"
        connection.execute(text(due))


def send(server: Server, count: int, times: range, rng: np.random.Generator) -> list[float]:
    """Return how long each request took."""
    labels, waits = [labels_field(labels_of(i)) for i in range(count)], []
    for seconds in times:
        y = usual(seconds, np.arange(count) % SERIES) + rng.normal(
            0, (STEP / INTERVAL) ** 0.5, count
        )
        messages = [
            field(1, each + sample_field(seconds, value))
            for each, value in zip(labels, y.tolist(), strict=True)
        ]
        for at in range(0, count, BATCH):
            body, began = compressed(b"".join(messages[at : at + BATCH])), time.perf_counter()
            checked(server.client.post("/v1/prometheus/write", content=body, headers=HEADERS), 204)
            waits.append(time.perf_counter() - began)
    return waits


def measure(server: Server, count: int, start: int, seconds: int, rng: np.random.Generator) -> None:
    print(f"  {count:,} series for {seconds // HOUR} h", flush=True)
    client, began, scale = server.client, cpu_seconds(server), FULL_SIZE / count
    waits = send(server, count, range(start, start + seconds + 1, INTERVAL), rng)
    wait_until(lambda: psutil.Process(server.process.pid).cpu_percent(2) < 10, HOUR)
    spent = cpu_seconds(server) - began
    for _ in range(SCRAPES):
        scraped = client.get("/metrics/forecasts").raise_for_status().text
        assert scraped.count("\npriorcast_forecast{") == count
    scraping = (cpu_seconds(server) - began - spent) / SCRAPES
    show("cores for 10,000 series, with learning", scale * spent / seconds, "", at_most=1)
    show("  and to scrape them each minute", scale * scraping / SCRAPE_INTERVAL, "")
    serving, *others = processes(server)
    note = f"its idle helpers hold {sum(p.memory_full_info().pss for p in others) / 1e6:.0f} MB"
    show("peak memory of the server", peak_bytes(serving) / 1e6, "MB", at_most=1000, note=note)
    median, slow = 1e3 * np.percentile(waits, [50, 99])
    show(f"a write of {BATCH} samples", median, "ms", note=f"1% take over {slow:.0f} ms")
    found = checked(client.get("/v1/incidents", params={"limit": 10_000}))["incidents"]
    show("incidents, a series a week", 7 * DAY / seconds * len(found) / count, "")
    detail = Stored(client, id_of(DAY // HOUR - 1)).get()
    assert detail["n"] >= WEEK_STEPS + seconds // STEP
    assert detail["learned_n"] > WEEK_STEPS or seconds < DAY


def main() -> None:
    """The samples end long enough ago that a scrape is of the next step, as it is when live."""
    rng, start = np.random.default_rng(0), int(time.time()) // STEP * STEP - 3 * DAY
    with tempfile.TemporaryDirectory() as folder:
        small, full = (
            Server(f"{folder}/{name}", log_level="warning", feed_history_seconds=7 * DAY)
            for name in ("small", "full")
        )
        with small:
            checked(small.client.put("/v1/feeds/cpu", json=FEED), 201)
            store_histories(small, start, rng)
        shutil.copytree(small.folder / "data", full.folder / "data")
        with Server(small.folder, **small.settings) as small:
            measure(small, SERIES, start, DAY, rng)
        multiply(full)
        with full:
            measure(full, FULL_SIZE, start, HOUR, rng)
