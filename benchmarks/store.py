"""Durable updates of stored series, through one server process.

The targets are judged on the embedded database. With PRIORCAST_TEST_DATABASE_URL set, the rates on
PostgreSQL are shown too.
"""

import os
import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

import numpy as np
import orjson
import psutil

from benchmarks.accuracy.competitions import SETS
from benchmarks.load import Load, idle_server, load, post_bytes
from benchmarks.report import best_seconds, show
from tests.support.databases import scratch_database
from tests.support.models import dlm, monthly
from tests.support.servers import Server, wait_until
from tests.support.stored import checked, months

SERIES, CONNECTIONS, HISTORY, ROUNDS, SECONDS = 1000, 16, 100, 5, 0.8
LEVEL = dlm({"type": "trend", "discount": 0.9, "m0": 100, "C0": 100}, variance={"n0": 1, "S0": 1})
MONTHLY = LEVEL | {  # 13 states
    "components": [
        {"type": "trend", "order": 2, "discount": 0.95, "m0": [100, 0], "C0": 100},
        {"type": "seasonal", "period": 12, "discount": 0.98, "m0": 0, "C0": 100},
    ]
}
NOISE = np.random.default_rng(0).normal(size=9973).tolist()
COUNTS = np.random.default_rng(0).poisson(2, 9973).tolist()
SEASON = (8 * np.sin(2 * np.pi * np.arange(12) / 12)).tolist()
DATES = months(2900)


class Fleet:
    """Stored series that take turns at their next values, which go on as their histories did."""

    def __init__(
        self, server: Server, name: str, count: int, history: int = HISTORY, **options: Any
    ) -> None:
        self.port, self.name, self.count, self.history = server.port, name, count, history
        self.dated, self.sent = options.pop("dated", True), 0
        self.counts = options.pop("counts", False)
        self.order = np.random.default_rng(1).permutation(count).tolist()
        dates = {"ds": DATES[:history]} if self.dated else {}
        values = [monthly(history, seed) for seed in range(min(count, 1000))]
        if self.counts:
            values = np.random.default_rng(0).poisson(2, (len(values), history)).tolist()
        for start in range(0, count, 5000):
            some = range(start, min(count, start + 5000))
            series = [{"id": f"{name}-{i}", "y": values[i % 1000], **dates} for i in some]
            body = orjson.dumps({"series": series, "model": MONTHLY, **options})
            results = checked(server.client.post("/v1/series", content=body))["results"]
            assert {each["status"] for each in results} == {"created"}

    def observation(self) -> tuple[str, dict[str, Any]]:
        turn, i = divmod(self.sent, self.count)
        self.sent, t = self.sent + 1, self.history + turn
        y = 100 + 0.3 * t + SEASON[t % 12] + NOISE[self.sent % len(NOISE)]
        y = COUNTS[self.sent % len(COUNTS)] if self.counts else y
        return f"{self.name}-{self.order[i]}", {"y": y, "ds": DATES[t]} if self.dated else {"y": y}

    def single(self, _: int) -> bytes:
        name, body = self.observation()
        return post_bytes(f"/v1/series/{name}/observations", body)

    def batch(self, _: int) -> bytes:
        rows = [self.observation() for _ in range(self.count)]
        return post_bytes("/v1/observations", {"observations": [{"id": n, **b} for n, b in rows]})

    def singles(self, connections: int = CONNECTIONS) -> Callable[[], Load]:
        return lambda: load(self.port, self.single, connections, SECONDS)


def in_turns(*runs: Callable[[], Load]) -> list[Load]:
    """Each run's medians. They take turns, so that a busy moment slows them all alike."""
    loads = np.array([[run() for run in runs] for _ in range(ROUNDS + 1)])
    return [Load(*each) for each in np.median(loads[1:], axis=0)]


@contextmanager
def serving(backend: str = "sqlite") -> Iterator[Server]:
    with (
        tempfile.TemporaryDirectory() as folder,
        scratch_database(backend) as settings,
        Server(folder, **settings) as server,
    ):
        yield server


def rates(server: Server, backend: str) -> None:
    fleet, judged = Fleet(server, "given", SERIES), backend == "sqlite"
    with idle_server() as port:
        idle, single, batch = in_turns(
            lambda: load(port, lambda _: post_bytes("/", {}), CONNECTIONS, SECONDS),
            fleet.singles(),
            lambda: load(server.port, fleet.batch, 1, SECONDS),
        )
    show(
        f"{backend}: single updates, against a route that does nothing",
        single.rate / idle.rate,
        at_least=0.25 if judged else None,
        note=f"{single.rate:,.0f}/s and {idle.rate:,.0f}/s",
    )
    show(f"{backend}: their p99", 1e3 * single.p99, "ms", at_most=50 if judged else None)
    show(
        f"{backend}: observations in batches of {SERIES:,} series",
        batch.rate * SERIES,
        "/s",
        at_least=10_000 if judged else None,
    )


def past_the_router(server: Server) -> None:
    """A path with an escape in it reaches the same function through the router."""
    fleet = Fleet(server, "routed", SERIES)

    def escaped(number: int) -> bytes:
        return fleet.single(number).replace(b"/routed-", b"/routed%2D", 1)

    past, through = in_turns(
        fleet.singles(), lambda: load(server.port, escaped, CONNECTIONS, SECONDS)
    )
    show(
        "single updates past the router, against through it",
        past.rate / through.rate,
        at_least=1.05,
    )


def models(server: Server) -> None:
    """The automatic series' histories vary in length, so that some are always being relearned."""
    off, adapt = (Fleet(server, mode, SERIES, monitor=mode) for mode in ("off", "adapt"))
    autos = [
        Fleet(server, f"auto{n}", SERIES // 20, n, model={"type": "auto"}) for n in range(90, 110)
    ]
    quiet, adapting, auto = in_turns(
        off.singles(),
        adapt.singles(),
        lambda: load(server.port, lambda i: autos[i % 20].single(i), CONNECTIONS, SECONDS),
    )
    show(
        "time of an update with monitor adapt, against off", quiet.rate / adapting.rate, at_most=1.1
    )
    note = f"{auto.rate:,.0f}/s, p99 {1e3 * auto.p99:.0f} ms"
    show(
        "automatic model's update rate, against a single model's",
        auto.rate / adapting.rate,
        at_least=0.5,
        note=note,
    )
    counts = Fleet(server, "counts", SERIES, model={"type": "auto"}, counts=True)
    normal = Fleet(server, "normal", SERIES, model={"type": "auto"})
    counted, usual = in_turns(counts.singles(), normal.singles())
    show("its rate on counts, against normal values", counted.rate / usual.rate, at_least=0.5)


def long_history(server: Server) -> None:
    short, long = (Fleet(server, f"n{n}", 1, n, dated=False) for n in (100, 100_000))
    at_short, at_long = in_turns(short.singles(1), long.singles(1))
    note = f"{1e3 * at_long.p50:.2f} ms"
    show(
        "time of an update at 100,000 points, against 100",
        at_long.p50 / at_short.p50,
        at_most=1.2,
        note=note,
    )


def many_series() -> None:
    with serving() as small, serving() as large:
        few, many = (
            Fleet(small, "s", SERIES, 24, dated=False),
            Fleet(large, "s", 100_000, 24, dated=False),
        )
        among_few, among_many = in_turns(few.singles(), many.singles())
        process = psutil.Process(large.process.pid)
        memory = sum(
            each.memory_info().rss for each in (process, *process.children(recursive=True))
        )
    show(
        "time of an update among 100,000 series, against 1,000",
        among_few.rate / among_many.rate,
        at_most=1.5,
    )
    show("the server's memory then, with its worker", memory / 1e6, "MB", at_most=1000)


def fleet_forecasts() -> None:
    with serving() as server:
        ids = [str(i) for i in range(SERIES)]
        series = [{"id": name, "y": monthly(60, i)} for i, name in enumerate(ids)]
        checked(server.client.post("/v1/series", json={"series": series, "freq": "MS"}))
        together, apart = best_seconds(
            lambda: checked(server.client.post("/v1/forecast/stored", json={"h": 12})),
            lambda: [checked(server.client.get(f"/v1/series/{i}/forecast?h=12")) for i in ids],
        )
    note = f"{together:.1f} s"
    show("1,000 forecasts one by one, against in one call", apart / together, at_least=1, note=note)


def ask(server: Server, query: str) -> int:
    """A number from the server's embedded database."""
    file = server.folder / "data" / "priorcast.db"
    with closing(sqlite3.connect(f"{file.as_uri()}?mode=ro", uri=True)) as database:
        return int(database.execute(query).fetchone()[0])


def storage(server: Server) -> None:
    used = partial(ask, server, "SELECT sum(pgsize) FROM dbstat WHERE name != 'checkpoints'")
    each = []
    for name, model in (("level", LEVEL), ("monthly", MONTHLY)):
        path, before = f"/v1/series/{name}", used()
        checked(server.client.put(path, json={"model": model, "monitor": "off"}), 201)
        checked(server.client.post(f"{path}/observations", json={"y": monthly(50_000)}))
        each.append((used() - before) / 50_000)
    note = f"{each[1]:.1f} bytes, checkpoints aside"
    show(
        "storage per observation at 13 states, against 1",
        each[1] / each[0],
        at_most=1.05,
        note=note,
    )


def streamed_accuracy(server: Server) -> None:
    """Every seventh monthly series of M3, begun empty and fed a point at a time.

    The feed waits for the learning. Were that behind at the end, it would simply be the whole fit.
    """
    cases = [case for case in SETS["m3"]() if case.group == "monthly"][::7][:200]
    empty = [{"id": f"m3-{case.number}"} for case in cases]
    checked(server.client.post("/v1/series", json={"series": empty}))
    for t in range(max(len(case.train) for case in cases)):
        rows = [
            {"id": f"m3-{case.number}", "y": case.train[t], "ds": DATES[t]}
            for case in cases
            if t < len(case.train)
        ]
        checked(server.client.post("/v1/observations", json={"observations": rows}))
        wait_until(lambda: not ask(server, "SELECT count(*) FROM series WHERE due_at IS NOT NULL"))
    errors = []
    for case in cases:
        y, h = case.train.tolist(), len(case.test)
        streamed = server.client.get(f"/v1/series/m3-{case.number}/forecast", params={"h": h})
        whole = server.client.post("/v1/forecast", json={"y": y, "ds": DATES[: len(y)], "h": h})
        yhat = np.array([checked(each)["forecast"]["yhat"] for each in (streamed, whole)])
        errors.append(np.mean(200 * abs(yhat - case.test) / (abs(yhat) + abs(case.test)), axis=1))
    fed, fitted = np.mean(errors, axis=0)
    note = f"{fed:.2f} and {fitted:.2f}"
    show(
        "sMAPE of 200 M3 series fed point by point, against one fit",
        fed / fitted,
        at_most=1.03,
        note=note,
    )


def main() -> None:
    with serving() as server:
        rates(server, "sqlite")
        storage(server)  # not first: the first series' key takes a byte less than the second's
        past_the_router(server)
        long_history(server)
        models(server)
        streamed_accuracy(server)
    many_series()
    fleet_forecasts()
    if os.environ.get("PRIORCAST_TEST_DATABASE_URL"):
        with serving("postgresql") as server:
            rates(server, "postgresql")
