"""A fleet of real series, stored with the automatic model, beside release 0.1.0.

The series are M3's monthly ones, and each is fed the values that the competition held out. Rates
are of the 1,000 or so that have 108 values or more, through the 16 updates that come before any
has grown enough to be learned again; that learning is not timed. Each measure has its own copy of
the fitted rows, and the 100,000 series are 100 such copies, each with its own models' digests.

The servers take turns, and commits are durable. PostgreSQL needs PRIORCAST_TEST_DATABASE_URL.
"""

import os
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from itertools import count

import numpy as np
import orjson
import psutil
from sqlalchemy import Engine, create_engine, inspect, make_url, text

from benchmarks import store
from benchmarks.accuracy.competitions import SETS, Case
from benchmarks.load import idle_server, load, post_bytes
from benchmarks.release import Release
from benchmarks.report import show
from tests.support.databases import scratch_database
from tests.support.servers import Server
from tests.support.stored import checked, months

LONG, UPDATES, WARMING, CONNECTIONS, COPIES = 108, 16, 8, 16, 100
KEY_SPACING = 1440  # between a series' key and its next copy's
DATES = months(400, "1980-01-01")
_copies = count(1)


@cache
def cases() -> list[Case]:
    return [case for case in SETS["m3"]() if case.group == "monthly"]


def long_cases() -> list[Case]:
    return [case for case in cases() if len(case.train) >= LONG]


def dates_of(case: Case) -> list[str]:
    """The competition's calendars are not in the data, so the series start at various months."""
    return DATES[case.number % 120 :]


@contextmanager
def engine_of(server: Server) -> Iterator[Engine]:
    url = server.settings.get("database_url")
    url = make_url(url).set(drivername="postgresql+psycopg") if url else None
    engine = create_engine(url or f"sqlite:///{server.folder / 'data' / 'priorcast.db'}")
    try:
        yield engine
    finally:
        engine.dispose()


def fit(server: Server, which: Sequence[Case]) -> None:
    for start in range(0, len(which), 200):
        series = [
            {"id": f"m{c.number}", "y": c.train.tolist(), "ds": dates_of(c)[: len(c.train)]}
            for c in which[start : start + 200]
        ]
        answer = checked(server.client.post("/v1/series", json={"series": series}))
        assert {each["status"] for each in answer["results"]} == {"created"}


def copy(server: Server, source: int, times: int) -> list[int]:
    """Copy the long series of a copy, where 0 is the fitted one, and return the new numbers."""
    numbers = [next(_copies) for _ in range(times)]
    keys = f"SELECT key FROM series WHERE key / {KEY_SPACING} = {source} AND learned_n >= {LONG}"
    with engine_of(server) as engine:
        for number in numbers:
            with engine.begin() as connection:
                for table in ("series", "setups", "observations"):
                    key = "key" if table == "series" else "series"
                    changed = {key: f"{key} + {(number - source) * KEY_SPACING}"}
                    if table == "series":
                        bare = f"substr(id, {len(prefix(source)) + 1})"
                        changed["id"] = f"'{prefix(number)}' || {bare}"
                        changed["model"] = f"substr(model, 5) || '{number:04}'"
                    names = [each["name"] for each in inspect(connection).get_columns(table)]
                    values = ", ".join(changed.get(name, name) for name in names)
                    into = f"INSERT INTO {table} ({', '.join(names)})"
                    among = f"FROM {table} WHERE {key} IN ({keys}) ORDER BY {key}"
                    connection.execute(text(f"{into} SELECT {values} {among}"))
        if engine.dialect.name == "postgresql":
            with engine.begin() as connection:
                connection.execute(text("ANALYZE"))
    return numbers


def prefix(number: int) -> str:
    return f"c{number}-" if number else ""


class Feed:
    """Copies of the long series, which take turns at their next values."""

    def __init__(self, server: Server, numbers: Sequence[int] = (), sent: int = 0) -> None:
        self.server, self.numbers = server, list(numbers) or copy(server, 0, 1)
        self.rounds = ((t, number) for t in range(sent, UPDATES) for number in self.numbers)
        self.reads = (number for _ in count() for number in self.numbers)

    def next_rows(self) -> list[dict[str, object]]:
        t, number = next(self.rounds)
        return [
            {
                "id": f"{prefix(number)}m{case.number}",
                "y": float(case.test[t]),
                "ds": dates_of(case)[len(case.train) + t],
            }
            for case in long_cases()
        ]

    def bulk(self, calls: int = 1, connections: int = 1) -> tuple[int, float]:
        rows = [self.next_rows() for _ in range(calls)]
        sent = [post_bytes("/v1/observations", {"observations": each}) for each in rows]
        return sum(map(len, rows)), self._seconds(sent, connections)

    def singles(self) -> tuple[int, float]:
        rows = self.next_rows()
        sent = [post_bytes(f"/v1/series/{row.pop('id')}/observations", row) for row in rows]
        return len(sent), self._seconds(sent, CONNECTIONS)

    def ids(self) -> list[str]:
        number = next(self.reads)
        return [f"{prefix(number)}m{case.number}" for case in long_cases()]

    def read_in_bulk(self, calls: int = 1) -> tuple[int, float]:
        bodies = [orjson.dumps({"ids": self.ids(), "h": 12}) for _ in range(calls)]
        start = time.perf_counter()
        for body in bodies:
            answer = self.server.client.post("/v1/forecast/stored", content=body).content
            assert answer.count(b'"yhat"') == len(long_cases())
        return calls * len(long_cases()), time.perf_counter() - start

    def read_singly(self) -> tuple[int, float]:
        head = "GET /v1/series/{}/forecast?h=12 HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n"
        sent = [head.format(name).encode() for name in self.ids()[::5]]
        return len(sent), self._seconds(sent, 1)

    def _seconds(self, sent: Sequence[bytes], connections: int) -> float:
        return (
            len(sent) / load(self.server.port, sent.__getitem__, connections, 600, len(sent)).rate
        )

    def check(self) -> None:
        """Raise unless every value that was sent became its series' next step."""
        done, _ = next(self.rounds, (UPDATES, 0))
        query = "SELECT min(version), max(version) FROM series WHERE key / :spacing = :number"
        with engine_of(self.server) as engine, engine.connect() as connection:
            for number in self.numbers:
                given = {"spacing": KEY_SPACING, "number": number}
                assert tuple(connection.execute(text(query), given).one()) == (1 + done,) * 2


def processes(server: Server) -> list[psutil.Process]:
    process = psutil.Process(server.process.pid)
    return [process, *process.children(recursive=True)]


def cpu_seconds(server: Server | None) -> float:
    return sum(sum(each.cpu_times()[:4]) for each in processes(server)) if server else 0.0


def in_turns(
    *runs: tuple[Server | None, Callable[[], tuple[int, float]]], rounds: int, warming: int = 1
) -> list[tuple[float, str]]:
    """Return each run's rate over all its turns but the first few, and that in words."""
    totals = np.zeros((len(runs), 3))
    for turn in range(rounds):
        for total, (server, run) in zip(totals, runs, strict=True):
            before = cpu_seconds(server)
            done = run()
            total += (turn >= warming) * np.array([*done, cpu_seconds(server) - before])
    return [
        (
            things / seconds,
            f"{things / seconds:,.0f}/s" + f" ({1e6 * cpu / things:.0f} µs CPU)" * bool(cpu),
        )
        for things, seconds, cpu in totals
    ]


def compare(what: str, rates: Sequence[tuple[float, str]], at_least: float | None) -> None:
    (ours, ours_said), (theirs, theirs_said) = rates
    show(what, ours / theirs, at_least=at_least, note=f"{ours_said} and {theirs_said}")


def sizes(new: Server, old: Server) -> None:
    """The embedded database's pages, with the observations and all indexes."""
    used = [store.ask(each, "SELECT sum(pgsize) FROM dbstat") / len(cases()) for each in (new, old)]
    note = f"0.1.0: {used[1] / 1e3:.1f} KB; the mean of all {len(cases()):,}"
    show("a stored monthly series", used[0] / 1e3, "KB", at_most=15, note=note)


def bulk(new: Server, old: Server, backend: str) -> None:
    ours, theirs = Feed(new), Feed(old)
    rates = in_turns((new, ours.bulk), (old, theirs.bulk), rounds=UPDATES, warming=WARMING)
    compare(f"{backend}: bulk updates, against 0.1.0's", rates, 3)
    for feed in (ours, theirs):
        feed.check()
    rates = in_turns((new, ours.read_in_bulk), (old, theirs.read_singly), rounds=6)
    compare(f"{backend}: 12 steps read in bulk, against 0.1.0's singly", rates, 15)


def singles(new: Server, old: Server, backend: str) -> None:
    ours, theirs = Feed(new), Feed(old)
    with idle_server() as port:

        def idle() -> tuple[int, float]:
            return 4000, 4000 / load(port, lambda _: post_bytes("/", {}), CONNECTIONS, 9, 4000).rate

        *rates, (nothing, _) = in_turns(
            (new, ours.singles), (old, theirs.singles), (None, idle), rounds=10
        )
    compare(f"{backend}: single updates, against 0.1.0's", rates, 1)
    note = f"0.1.0: {rates[1][0] / nothing:.3f}x; the route: {nothing:,.0f}/s"
    show(
        f"{backend}: the same, against a route that does nothing", rates[0][0] / nothing, note=note
    )
    for feed in (ours, theirs):
        feed.check()


def one_model(folder: str) -> None:
    """Single updates of series that share one given model, where the step costs least."""

    def turn(fleet: store.Fleet) -> Callable[[], tuple[int, float]]:
        return lambda: (1000, 1000 / load(fleet.port, fleet.single, CONNECTIONS, 60, 1000).rate)

    with Server(f"{folder}/given") as new, Release(f"{folder}/old-given") as old:
        runs = [(each, turn(store.Fleet(each, "given", store.SERIES))) for each in (new, old)]
        compare("single updates of a 13-state model, against 0.1.0's", in_turns(*runs, rounds=9), 1)


def hundred_thousand(small: Server, folder: str) -> None:
    """Both fleets have had a few updates, so that their states are as far behind as is usual."""
    with Server(f"{folder}/large") as large:
        fit(large, long_cases())
        few, seed = Feed(small), Feed(large)
        for feed in (few, seed):
            feed.bulk(WARMING)
        many = Feed(large, [*seed.numbers, *copy(large, seed.numbers[0], COPIES)], WARMING)
        os.sync()
        total, share = len(many.numbers) * len(long_cases()), COPIES // 8
        rates = in_turns((large, lambda: many.bulk(share)), (small, few.bulk), rounds=8, warming=0)
        compare(f"bulk updates among {total:,} series, against 1,000", rates, 0.8)
        many.bulk(len(many.numbers) - 8 * share)
        many.check()
        runs = (large, lambda: many.read_in_bulk(share)), (small, few.read_in_bulk)
        compare("reads in bulk among them", in_turns(*runs, rounds=8, warming=0), 0.8)
        runs = (large, Feed(large, many.numbers, WARMING + 1).singles), (small, Feed(small).singles)
        compare("single updates among them", in_turns(*runs, rounds=5), 0.8)
        memory = sum(map(peak_bytes, processes(large))) / 1e6
    show("the server's peak memory, with its other processes'", memory, "MB", at_most=1000)


def peak_bytes(process: psutil.Process) -> int:
    """Where the system keeps no peak, this is the memory now."""
    if not os.path.exists(status := f"/proc/{process.pid}/status"):
        return int(process.memory_info().rss)
    with open(status) as lines:
        return 1024 * next(int(line.split()[1]) for line in lines if line.startswith("VmHWM"))


def two_processes(one: Server, folder: str) -> None:
    with Server(f"{folder}/two", "--workers", "2", **one.settings) as two:
        feeds = [Feed(each, copy(one, 0, 4)) for each in (two, one)]
        runs = [(feed.server, lambda feed=feed: feed.bulk(4, connections=4)) for feed in feeds]
        rates = in_turns(*runs, rounds=6, warming=2)
        compare("postgresql: bulk updates by two API processes, against one", rates, 1)
        rates = in_turns(*[(feed.server, feed.singles) for feed in feeds], rounds=6)
        compare("postgresql: single updates likewise", rates, 1)


@contextmanager
def both(folder: str, backend: str, which: Sequence[Case]) -> Iterator[list[Server]]:
    with ExitStack() as stack:
        servers = []
        for kind in (Server, Release):
            settings = stack.enter_context(scratch_database(backend))
            servers.append(
                stack.enter_context(kind(f"{folder}/{backend}{len(servers)}", **settings))
            )
            fit(servers[-1], which)
        yield servers


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        with both(folder, "sqlite", cases()) as (new, old):
            sizes(new, old)
            bulk(new, old, "sqlite")
            singles(new, old, "sqlite")
            hundred_thousand(new, folder)
        one_model(folder)
        if os.environ.get("PRIORCAST_TEST_DATABASE_URL"):
            with both(folder, "postgresql", long_cases()) as (new, old):
                bulk(new, old, "postgresql")
                singles(new, old, "postgresql")
                two_processes(new, folder)
