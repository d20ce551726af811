"""What one hostile or careless caller, or one frozen server, does to everybody else.

Each process of the server may map 4 GB. Memory is the peak of the API process and its children
together, with shared pages counted once. The job worker, which is idle, is left out.
"""

import gzip
import io
import json
import os
import resource
import signal
import socket
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial

import httpx
import numpy as np
import openpyxl
import psutil

from benchmarks import stalls
from benchmarks.report import show
from benchmarks.stalls import Trial
from tests.support.daemons import Postgres
from tests.support.freezing import frozen
from tests.support.models import UCSC, monthly
from tests.support.servers import Server, wait_until

CAP = 4 * 2**30


def megabytes(server: Server) -> float:
    api, total = psutil.Process(server.process.pid), 0
    for process in [api, *api.children(recursive=True)]:
        with suppress(psutil.Error):
            total += process.memory_full_info().pss * ("priorcast.workers" not in process.cmdline())
    return total / 1e6


def seconds_of(call: Callable[[], httpx.Response]) -> float:
    start = time.perf_counter()
    call().raise_for_status()
    return time.perf_counter() - start


def update(server: Server, name: str) -> httpx.Response:
    return server.client.post(f"/v1/series/{name}/observations", json={"y": 100})


def watch(server: Server, what: str, trial: Trial) -> None:
    """Probe the server, and update another series, for as long as the trial lasts."""
    peak = probe = other = read = 0.0
    start = time.perf_counter()
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(trial)
        while not running.done():
            probe = max(probe, seconds_of(lambda: server.client.get("/healthz")))
            other = max(other, seconds_of(lambda: update(server, "other")))
            read = max(read, seconds_of(lambda: server.client.get("/v1/series/other/forecast")))
            peak = max(peak, megabytes(server))
            time.sleep(0.1)
    print(f"  {what}: {running.result()}, after {time.perf_counter() - start:.1f} s")
    show("    memory", peak, "MB", at_most=1500)
    show("    /healthz, at worst", probe, "s", at_most=0.5)
    show("    another series' update, at worst", other, "s", at_most=1)
    show("    its forecast, at worst", read, "s", at_most=1)


def send(server: Server, path: str, content: bytes, method: str = "POST", **headers: str) -> str:
    """Make a request, and keep only the beginning of its answer."""
    with server.client.stream(method, path, content=content, headers=headers) as response:
        if response.is_error:
            return f"{response.status_code} {json.loads(response.read())['detail'][:60]!r}"
        return f"{response.status_code}, {sum(map(len, response.iter_raw())) / 1e6:.0f} MB"


def repeated(field: str, item: bytes, count: int) -> bytes:
    return gzip.compress(b'{"%s":[%s]}' % (field.encode(), (item + b",") * (count - 1) + item), 1)


def long_csv(rows: int) -> bytes:
    stamps = (np.datetime64("2000-01-01T00:00") + np.arange(rows)).astype("S16").tolist()
    return b"ds,y\n" + b"".join(b"%s,%d.25\n" % (s, 100 + i % 900) for i, s in enumerate(stamps))


def many_series_csv(count: int, days: int) -> bytes:
    stamps = (np.datetime64("2000-01-01") + np.arange(days)).astype("S10").tolist()
    one = b"".join(b"@,%s,%d\n" % (stamp, 10 + i % 90) for i, stamp in enumerate(stamps))
    return b"unique_id,ds,y\n" + b"".join(one.replace(b"@", b"s%04d" % i) for i in range(count))


def workbook(rows: int, columns: int) -> bytes:
    empty, full = io.BytesIO(), io.BytesIO()
    openpyxl.Workbook().save(empty)
    cells = (b"<row>" + b"<c><v>1</v></c>" * columns + b"</row>") * rows
    with zipfile.ZipFile(empty) as source, zipfile.ZipFile(full, "w", zipfile.ZIP_DEFLATED) as book:
        for name in source.namelist():
            sheet = b"<worksheet><sheetData>%s</sheetData></worksheet>" % cells
            book.writestr(name, sheet if "sheet1" in name else source.read(name))
    return full.getvalue()


def stall(server: Server) -> str:
    with ExitStack() as stack:
        for _ in range(257):
            caller = stack.enter_context(socket.create_connection(("127.0.0.1", server.port)))
            caller.sendall(b"POST /v1/forecast HTTP/1.1\r\nHost: a\r\nContent-Length: 99\r\n\r\n{")
        return caller.recv(100).split(b"\r")[0].decode()


def abandon(server: Server) -> str:
    def leave(_: int) -> None:
        with suppress(httpx.TimeoutException):
            early = server.client.post("/v1/forecast", content=body, timeout=2)
            raise AssertionError(f"the forecast should outlast its caller: {early.text[:200]}")

    wide = {"type": "seasonal", "period": 200, "form": "factors", "discount": 1, "m0": 0, "C0": 1}
    model = {"type": "dlm", "components": [wide], "variance": {"V": 1}}
    body = json.dumps({"y": monthly(100_000), "model": model}).encode()
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(leave, range(8)))
    small = seconds_of(lambda: server.client.post("/v1/forecast", json={"y": monthly(144)}))
    return f"a small forecast then took {small:.2f} s"


def correction(server: Server) -> Trial:
    rng, hours = np.random.default_rng(0), np.arange(8760)
    seasons = [{"type": "seasonal", "period": p, "harmonics": [*range(1, 7)]} for p in (24, 168)]
    parts = [part | {"m0": 0, "C0": 1e4} for part in ({"type": "trend"}, *seasons)]
    model = {"type": "dlm", "components": parts, "discount": 0.999, "variance": {"V": 1}}
    y = np.round(100 + 10 * np.sin(hours * np.pi / 12) + rng.normal(size=(100, len(hours))), 1)
    series = [{"id": f"h{i}", "y": one} for i, one in enumerate(y.tolist())]
    for some in range(0, 100, 10):
        body = {"series": series[some : some + 10], "model": model}
        server.client.post("/v1/series", json=body).raise_for_status()
    changes = {"observations": [{"id": f"h{i}", "t": 2, "y": 90} for i in range(100)]}
    return partial(send, server, "/v1/observations", json.dumps(changes).encode())


def trials(server: Server) -> Iterator[tuple[str, Callable[[], Trial]]]:
    """Name each trial, beside what prepares it."""

    def posting(path: str, body: Callable[[], bytes], **more: str) -> Callable[[], Trial]:
        return lambda: partial(send, server, path, body(), **more)

    def paths() -> bytes:
        return json.dumps({"y": monthly(), "model": UCSC, "h": 1000, "paths": 19_000}).encode()

    def at_once() -> Trial:
        one = partial(send, server, "/v1/forecast", paths())
        return lambda: set(ThreadPoolExecutor(4).map(lambda _: one(), range(4)))

    def long_series() -> bytes:
        return json.dumps({"y": np.round(monthly(2_000_000), 2).tolist(), "model": UCSC}).encode()

    forecast = partial(posting, "/v1/forecast")
    yield "4,900,000 bad values", forecast(lambda: repeated("y", b'"12,5"', 4_900_000))
    empty = partial(repeated, "series", b"{}", 9_000_000)
    yield "9,000,000 empty series", posting("/v1/forecast/batch", empty)
    yield "19,000 paths of 1,000 steps", forecast(paths)
    yield "those paths as CSV", forecast(paths, accept="text/csv")
    yield "those paths, four at once", at_once
    stored = posting("/v1/series/other/forecast", lambda: b'{"h": 1000, "paths": 19000}')
    yield "those paths of a stored series", stored
    yield "122 MB of CSV, one series", forecast(lambda: long_csv(5_083_000))
    yield "122 MB of CSV, many series", posting("/v1/fit", lambda: many_series_csv(6100, 1000))
    yield "a workbook of 12,000,000 cells", forecast(lambda: workbook(1_000_000, 12))
    yield "257 stalled bodies", lambda: partial(stall, server)
    yield "eight abandoned forecasts", lambda: partial(abandon, server)
    yield "a correction of 100 hourly series", lambda: correction(server)
    yield "a PUT of 2,000,000 values", posting("/v1/series/long", long_series, method="PUT")


def store(server: Server, *names: str) -> None:
    for name in names:
        body = {"y": monthly(), "model": UCSC}
        server.client.put(f"/v1/series/{name}", json=body).raise_for_status()


def frozen_server(folder: str) -> None:
    """Freeze one of two servers at random moments, until it is caught holding a lock."""
    with ExitStack() as stack:
        cluster = stack.enter_context(Postgres())
        stopped, healthy = (
            stack.enter_context(Server(folder, database_url=cluster.url())) for _ in range(2)
        )
        pool = stack.enter_context(ThreadPoolExecutor())
        stack.callback(os.kill, stopped.process.pid, signal.SIGCONT)
        store(healthy, "locked", "other")
        free = (
            "SELECT count(*) FROM (SELECT FROM series WHERE id = 'locked' FOR UPDATE SKIP LOCKED) s"
        )

        def caught() -> bool:
            os.kill(stopped.process.pid, signal.SIGCONT)
            pool.submit(
                stopped.client.post, "/v1/series/locked/observations", json={"y": [1] * 999}
            )
            time.sleep(np.random.default_rng(len(tries)).uniform(0, 0.03))
            os.kill(stopped.process.pid, signal.SIGSTOP)
            tries.append(time.perf_counter())
            return not cluster.sql(free)

        tries: list[float] = []
        wait_until(caught)
        recovery = pool.submit(wait_until, lambda: update(healthy, "locked").is_success)
        other = 0.0
        while not recovery.done():
            other = max(other, seconds_of(lambda: update(healthy, "other")))
            time.sleep(0.1)
        print("  a server frozen in a transaction")
        show("    another series' update, at worst", other, "s", at_most=1)
        show(
            "    the locked series recovers after", time.perf_counter() - tries[-1], "s", at_most=30
        )


def frozen_database(folder: str) -> None:
    with Postgres() as cluster, Server(folder, database_url=cluster.url()) as server:
        store(server, "other")

        def refusal(call: Callable[[], httpx.Response]) -> float:
            start = time.perf_counter()
            assert call().status_code == 503
            return time.perf_counter() - start

        with frozen(cluster.process), ThreadPoolExecutor() as pool:
            updating = pool.submit(refusal, partial(update, server, "other"))
            probe = max(refusal(partial(server.client.get, "/readyz")) for _ in range(3))
            print("  a frozen database")
            show("    /readyz says 503 after, at worst", probe, "s", at_most=5)
            show("    an update gets its 503 after", updating.result(), "s", at_most=30)


def main(*words: str) -> None:
    """Run the trials whose names hold one of the words, or all."""

    def wanted(what: str) -> bool:
        return not words or any(word in what for word in words)

    def run(server: Server, *named: tuple[str, Callable[[], Trial]]) -> None:
        resource.prlimit(server.process.pid, resource.RLIMIT_AS, (CAP, CAP))
        store(server, "other")
        for what, prepare in named:
            if wanted(what):
                watch(server, what, prepare())

    with tempfile.TemporaryDirectory() as folder:
        print("SQLite")
        with Server(folder, client_timeout_seconds=3) as server:
            run(server, *trials(server), *stalls.trials(server))
        print("PostgreSQL")
        with Postgres() as cluster, Server(folder, database_url=cluster.url()) as server:
            run(server, *stalls.trials(server))
        if wanted("frozen"):
            frozen_server(folder)
            frozen_database(folder)


if __name__ == "__main__":
    main(*sys.argv[1:])
