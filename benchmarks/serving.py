"""A forecast over HTTP, the server's memory on a long series, and its time to start."""

import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.load import idle_server, load, post_bytes
from benchmarks.report import show
from tests.support.models import UCSC, monthly
from tests.support.servers import Server


def peak_megabytes(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1000


def seconds_to_start(server: Server) -> float:
    start = time.perf_counter()
    server.start()
    return time.perf_counter() - start


def latency(server: Server) -> None:
    y = np.round(monthly(144), 2).tolist()
    ds = [f"{2010 + t // 12}-{t % 12 + 1:02}-01" for t in range(144)]
    with idle_server() as idle_port:
        for what, dates in [("no dates", {}), ("with dates", {"ds": ds})]:
            ours = post_bytes("/v1/forecast", {"y": y, **dates, "model": UCSC, "h": 12})
            idle, rounds = post_bytes("/", {}), []
            for _ in range(5):
                yardstick = load(idle_port, lambda _, sent=idle: sent, 1, 0.5).p50
                rounds.append((load(server.port, lambda _, sent=ours: sent, 1, 0.5).p50, yardstick))
            forecast, nothing = 1e6 * np.median(rounds, axis=0)
            note = f"{forecast:.0f} against {nothing:.0f} us"
            show(f"144 points, {what} / idle route", forecast / nothing, at_most=6, note=note)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        server = Server(folder, cache_dir=Path(folder) / "kernels")
        try:
            show("first start, compiling", seconds_to_start(server), "s", at_most=90)
            server.stop()
            show("restart", seconds_to_start(server), "s", at_most=5)
            time.sleep(5)  # for the embedded worker to finish starting
            latency(server)
            body = {"y": monthly(1_000_000), "model": UCSC, "h": 12}
            server.client.post("/v1/forecast", json=body).raise_for_status()
            peak = peak_megabytes(server.process.pid)
            show("peak memory, 1,000,000 points", peak, "MB", at_most=500)
        finally:
            server.stop()
