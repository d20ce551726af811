"""Runs and their accuracy beside a plain read, and the service that orders give in simulation.

The fleet is ten copies of 1,000 or so of M3's monthly series, as in `fleet`. PostgreSQL needs
PRIORCAST_TEST_DATABASE_URL.
"""

import os
import tempfile
import time
import warnings

import numpy as np
import pandas as pd
from sqlalchemy import text

import priorcast
from benchmarks import fleet
from benchmarks.report import show
from tests.support.databases import scratch_database
from tests.support.servers import Server
from tests.support.stored import checked

RUNS, STEPS, COPIES = 13, 13, 10
ITEMS, HISTORY, WEEKS, LEAD_TIME = 100, 104, 40, 2
# By kind of item, the range of its weekly mean, and the shape of its negative binomial.
KINDS = {"slow": (0.2, 2.0, 2.0), "middling": (3.0, 15.0, 5.0), "fast": (50.0, 500.0, 20.0)}
_SIZE = {
    "sqlite": "SELECT sum(pgsize) FROM dbstat WHERE name LIKE '%saved_forecasts%'",
    "postgresql": "SELECT pg_total_relation_size('saved_forecasts')",
}


def seconds_of(server: Server, method: str, path: str, body: object) -> float:
    start = time.perf_counter()
    assert server.client.request(method, path, json=body).status_code in (200, 201)
    return time.perf_counter() - start


def runs(server: Server, backend: str) -> None:
    client = server.client
    fleet.fit(server, fleet.long_cases())
    feed = fleet.Feed(server, fleet.copy(server, 0, COPIES))
    body = {"ids": [name for _ in range(COPIES) for name in feed.ids()], "h": STEPS}
    reads, saves = [], []
    for run in range(RUNS):
        reads.append(seconds_of(server, "POST", "/v1/forecast/stored", body))
        saves.append(seconds_of(server, "PUT", f"/v1/runs/{run}", body))
        feed.bulk(COPIES)
    scores = [seconds_of(server, "POST", "/v1/accuracy", {}) for _ in range(3)]
    read, save, score = map(np.median, (reads, saves, scores))
    count = len(body["ids"])
    assert checked(client.post("/v1/accuracy", json={"limit": 0}))["overall"]["n"] == 91 * count
    note = f"{save:.2f} against {read:.2f} s, for {count:,} series"
    show(f"{backend}: a run / a read", save / read, at_most=2, note=note)
    show(
        f"{backend}: accuracy of {RUNS} runs / a read",
        score / read,
        at_most=1,
        note=f"{score:.2f} s",
    )
    with fleet.engine_of(server) as engine, engine.connect() as connection:
        size = connection.scalar(text(_SIZE[backend])) / (RUNS * count)
    show(f"{backend}: a series in a run, with its indexes", size, "bytes", at_most=1000)


def service(server: Server, kind: str, level: float) -> tuple[float, float]:
    """Return the share of weeks without lost demand, and the share that the orders promised.

    Each item's mean wanders by 2% a week. The service sees only sales, with stock-outs marked.
    """
    rng, (low, high, shape) = np.random.default_rng([len(kind), round(100 * level)]), KINDS[kind]
    drift = np.exp(rng.normal(0, 0.02, (ITEMS, HISTORY + WEEKS)).cumsum(axis=1))
    means = np.geomspace(low, high, ITEMS)[:, None] * drift
    demand = rng.negative_binomial(shape, shape / (shape + means))
    ds = pd.date_range("2023-01-02", periods=HISTORY + WEEKS, freq="W-MON").strftime("%Y-%m-%d")
    ids, client = [f"{kind} {level} {i}" for i in range(ITEMS)], priorcast.Client(server.url)
    history = zip(ids, demand[:, :HISTORY].tolist(), strict=True)
    client.store({"series": [{"id": i, "y": y, "ds": list(ds[:HISTORY])} for i, y in history]})
    on_hand = np.ceil(3 * means[:, HISTORY]).astype(int)
    arriving, met, promised = np.zeros((ITEMS, WEEKS + LEAD_TIME), int), [], []
    for week in range(WEEKS):
        stock = zip(
            ids, on_hand.tolist(), arriving[:, week : week + LEAD_TIME].tolist(), strict=True
        )
        items = [{"id": i, "on_hand": a, "on_order": b} for i, a, b in stock]
        terms = {"items": items, "lead_time": LEAD_TIME, "service_level": level}
        orders = pd.DataFrame(client.request("POST", "/v1/orders", terms)["results"])
        arriving[:, week + LEAD_TIME] = orders.quantity
        available, wanted = on_hand + arriving[:, week], demand[:, HISTORY + week]
        on_hand = np.maximum(available - wanted, 0)
        met.append((wanted <= available).mean())
        promised.append(1 - orders.stockout_probability.mean())
        sales = {"y": available - on_hand, "censored": on_hand == 0}
        client.observe(pd.DataFrame({"unique_id": ids, "ds": ds[HISTORY + week], **sales}))
    return float(np.mean(met[LEAD_TIME:])), float(np.mean(promised[:-LEAD_TIME]))


def services() -> None:
    warnings.simplefilter("ignore", priorcast.PriorcastWarning)
    with tempfile.TemporaryDirectory() as folder, Server(folder) as server:
        for kind in KINDS:
            for level in (0.9, 0.98):
                met, promised = service(server, kind, level)
                note = f"{met:.1%}, where the orders promised {promised:.1%}"
                show(
                    f"{kind} items at {level:.0%}: service",
                    100 * met,
                    "%",
                    at_least=100 * level - 2,
                    note=note,
                )


def speed() -> None:
    for backend in ["sqlite"] + ["postgresql"] * ("PRIORCAST_TEST_DATABASE_URL" in os.environ):
        with (
            tempfile.TemporaryDirectory() as folder,
            scratch_database(backend) as settings,
            Server(folder, **settings) as server,
        ):
            runs(server, backend)


def main() -> None:
    speed()
    services()
