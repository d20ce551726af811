"""A bounded HTTP load on loopback, and the route that does nothing, which is the yardstick."""

import asyncio
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import httpx
import numpy as np
import orjson
import uvloop
from fastapi import FastAPI

from tests.support.servers import free_port, wait_until

idle_app = FastAPI()


@idle_app.post("/")
async def nothing() -> dict[str, bool]:
    return {"ok": True}


class Load(NamedTuple):
    rate: float  # requests a second
    p50: float  # seconds
    p99: float


def post_bytes(path: str, body: object) -> bytes:
    content = orjson.dumps(body)
    head = f"POST {path} HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: application/json\r\n"
    return f"{head}Content-Length: {len(content)}\r\n\r\n".encode() + content


def load(
    port: int, request: Callable[[int], bytes], connections: int, seconds: float, most: int = 10**8
) -> Load:
    """Send request(0), request(1), ... over raw sockets, which cost the client least."""
    latencies: list[float] = []
    numbers = iter(range(most))

    async def connection(deadline: float) -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        while (start := time.perf_counter()) < deadline and (number := next(numbers, -1)) >= 0:
            writer.write(request(number))
            head = await reader.readuntil(b"\r\n\r\n")
            length = int(head.lower().partition(b"content-length:")[2].partition(b"\r")[0])
            body = await reader.readexactly(length)
            if not head.startswith(b"HTTP/1.1 2"):
                raise RuntimeError(head + body)
            latencies.append(time.perf_counter() - start)
        writer.close()

    async def together() -> float:
        start = time.perf_counter()
        await asyncio.gather(*[connection(start + seconds) for _ in range(connections)])
        return time.perf_counter() - start

    elapsed = uvloop.run(together())
    return Load(len(latencies) / elapsed, *np.quantile(latencies, [0.5, 0.99]))


@contextmanager
def idle_server() -> Iterator[int]:
    """The port of a FastAPI app whose one route, POST /, does nothing."""
    port = free_port()
    command = [sys.executable, "-m", "uvicorn", "benchmarks.load:idle_app", "--port", str(port)]
    process = subprocess.Popen([*command, "--no-access-log", "--log-level", "warning"])

    def answers() -> bool:
        with suppress(httpx.TransportError):
            return httpx.post(f"http://127.0.0.1:{port}/", trust_env=False).is_success
        return False

    try:
        wait_until(answers)
        yield port
    finally:
        process.terminate()
        process.wait()
