"""Trials for `robustness`: requests about stored series that could hold up everybody's writes."""

import json
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from tests.support.models import UCSC, monthly
from tests.support.servers import Server

Trial = Callable[[], object]
_REGRESSED = UCSC | {
    "components": [*UCSC["components"], {"type": "regression", "discount": 1, "m0": 0, "C0": 1}]
}


def trials(server: Server) -> Iterator[tuple[str, Callable[[], Trial]]]:
    """Name each trial, beside what prepares it."""

    def request(method: str, path: str, body: Any = None) -> Trial:
        content = None if body is None else json.dumps(body).encode()
        return lambda: server.client.request(method, path, content=content).status_code

    def stored(steps: int, **fields: Any) -> str:
        body = {"y": np.round(monthly(steps), 2).tolist(), "model": UCSC, "monitor": "alert"}
        server.client.put("/v1/series/busy?replace=true", json=body | fields).raise_for_status()
        return "/v1/series/busy"

    def rows(count: int, row: Callable[[int], dict[str, Any]]) -> Trial:
        stored(72)
        body = {"observations": [{"id": "busy", "y": 100} | row(i) for i in range(count)]}
        return request("POST", "/v1/observations", body)

    def fleet() -> Trial:
        series = [{"id": f"f{i}", "y": [1, 2], "x": {"price": [1, 2]}} for i in range(10_000)]
        body = {"series": series, "model": _REGRESSED}
        server.client.post("/v1/series", json=body).raise_for_status()
        some = [{"id": f"f{i}", "y": 3, "x": {"price": 1}} for i in range(10_000)]
        return request("POST", "/v1/observations", {"observations": some})

    def cut(steps: int, query: str) -> Trial:
        return request("DELETE", f"{stored(steps)}/observations?{query}")

    def patch() -> Trial:
        old, new = np.random.default_rng(0).normal(size=(2, 300_000)).round(2).tolist()
        path = stored(300_000, x={"price": old}, model=_REGRESSED)
        return request("PATCH", path, {"x": {"price": new}})

    def forecasts() -> Trial:
        levels = "".join(f"&level={level}" for level in range(50, 99, 5))
        one = request("GET", f"{stored(144, model={'type': 'auto'})}/forecast?h=3000{levels}")
        return lambda: dict(Counter(ThreadPoolExecutor(24).map(lambda _: one(), range(24))))

    yield "50,000 refused rows", partial(rows, 50_000, lambda i: {"x": {"rain": 1}})
    yield "50,000 rows with bad dates", partial(rows, 50_000, lambda i: {"ds": f"day {i}"})
    yield (
        "20,000 rows, every other with t",
        partial(rows, 20_000, lambda i: {"t": 73 + i} if i % 2 else {}),
    )
    yield "rows with regressors for 10,000 series", fleet
    yield "a cut of the last 300,000 steps", partial(cut, 300_100, "after=100")
    yield "a cut of the last 1,000,000 steps", partial(cut, 1_000_100, "after=100")
    yield "a cut of the first 1,000,000 steps", partial(cut, 1_000_100, "before=1000000")
    yield "a PATCH of 300,000 steps", patch
    yield "24 long forecasts of a stored series", forecasts
    ids = {"ids": [f"f{i}" for i in range(100_001)]}
    yield "100,001 ids", partial(request, "POST", "/v1/forecast/stored", ids)
