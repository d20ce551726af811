"""The fleets that businesses have, beside release 0.2.0: fits, and bulk work with regressors.

Both are real servers on SQLite with durable commits, which take turns. Times are their CPU's.
"""

import tempfile
import time
from typing import Any

import numpy as np
import orjson
import pandas as pd

from benchmarks.accuracy.competitions import data_folder
from benchmarks.accuracy.peers import peer_forecast
from benchmarks.accuracy.retail import sent
from benchmarks.fleet import cpu_seconds
from benchmarks.release import Release
from benchmarks.report import show
from tests.support.servers import Server
from tests.support.stored import checked

RELEASE = "74de32a"
FITS = {"rossmann_D": 4, "m5_D": 4, "bizitobs_5min": 10, "dominicks_W": 2, "vn2_W": 2}
FITS |= {"walmart_W": 2}
PEERS, SEASONS = ("AutoETS", "MSTL"), {"D": (7, 365), "W": (52,)}
# The series in each fleet, and the speed that is asked for. The last three have counts, days that
# are closed, and a state for each hour.
FLEETS = {"dominicks_W": (400, 3), "m5_D": (100, None), "rossmann_D": (100, None)}
FLEETS |= {"bizitobs_H": (70, None)}
FITTED, FED, READS, H = 16, 10, 4, 4
STORED = "/v1/forecast/stored"
Body = dict[str, Any]


def cases_of(task: str, count: int) -> list[Any]:
    cases = pd.read_csv(data_folder() / "retail" / "cases.csv", dtype={"id": str})
    own = cases[cases.task == task]
    return list(own[:: max(1, len(own) // count)][:count].itertuples())


def seconds_for(servers: list[Server], path: str, bodies: list[Body]) -> list[float]:
    """Return each server's CPU time for all the requests but the first."""
    seconds = [0.0] * len(servers)
    for turn, body in enumerate(map(orjson.dumps, bodies)):
        for at, server in enumerate(servers):
            before = cpu_seconds(server)
            answer = server.client.post(path, content=body)
            seconds[at] += (cpu_seconds(server) - before) * bool(turn)
            if answer.status_code != 200 or b'"error":{' in answer.content:
                raise SystemExit(f"{path} failed: {answer.text[:300]}")
    return seconds


def compare(what: str, seconds: list[float], count: int, at_least: float | None) -> None:
    ours, theirs = (1000 * each / count for each in seconds)
    note = f"{ours:.3g} ms each; 0.2.0: {theirs:.3g}"
    show(f"{what}, against 0.2.0", theirs / ours, at_least=at_least, note=note)


def fits(servers: list[Server]) -> None:
    for task, asked in FITS.items():
        cases = cases_of(task, 1 + (3 if "min" in task else FITTED))
        bodies = [sent(task, c.id, c.origin, c.h) | {"h": c.h} for c in cases]
        seconds = seconds_for(servers, "/v1/forecast", bodies)
        compare(f"a fit of {task}", seconds, len(cases) - 1, asked)
        for peer in PEERS * (task[-1] in SEASONS):
            theirs = peer_seconds(peer, bodies, SEASONS[task[-1]])
            note = f"{1000 * theirs / (len(cases) - 1):.3g} ms each, without the regressors"
            show(f"  against {peer}", theirs / seconds[0], note=note)


def peer_seconds(peer: str, bodies: list[Body], seasons: tuple[int, ...]) -> float:
    """Return its CPU time for all but the first series, whose gaps are filled for it."""
    seconds = []
    for body in bodies:
        y = pd.Series(body["y"], dtype=float).ffill().dropna().to_numpy()
        before = time.process_time()
        peer_forecast(peer, y, seasons, body["h"], [80, 95])
        seconds.append(time.process_time() - before)
    return sum(seconds[1:])


def learning_again(server: Server) -> None:
    for task in ("rossmann_D", "dominicks_W"):
        seconds = np.zeros((1 + FITTED, 2))
        for i, case in enumerate(cases_of(task, 1 + FITTED)):
            body, path = sent(task, case.id, case.origin, H), f"/v1/series/{task}-{i}"
            del body["x_future"]
            times = [cpu_seconds(server)]
            checked(server.client.put(path, json=body), 201)
            times.append(cpu_seconds(server))
            checked(server.client.post(f"{path}/refit", json={}))
            seconds[i] = np.diff([*times, cpu_seconds(server)])
            checked(server.client.delete(path), 204)
        first, again = seconds[1:].sum(axis=0)
        show(f"learning {task} again, over storing it", again / first, at_most=0.33)


def fleet(servers: list[Server], task: str, count: int, asked: float | None) -> None:
    """Each series is stored some steps before its origin, and is then fed those steps."""
    cases = cases_of(task, count)
    whole = {f"{task}{i}": sent(c.task, c.id, c.origin, H) for i, c in enumerate(cases)}

    def part(body: Body, at: slice | int) -> Body:
        x = {name: values[at] for name, values in body.get("x", {}).items()}
        return {"y": body["y"][at], "ds": body["ds"][at]} | ({"x": x} if x else {})

    series = [{"id": name, "tags": [task], **part(b, slice(-FED))} for name, b in whole.items()]
    for server in servers:
        for start in range(0, len(series), 20):
            checked(server.client.post("/v1/series", json={"series": series[start : start + 20]}))
    steps = [
        {"observations": [{"id": name, **part(body, at)} for name, body in whole.items()]}
        for at in range(-FED, 0)
    ]
    seconds = seconds_for(servers, "/v1/observations", steps)
    compare(f"bulk updates of {task}", seconds, len(whole) * (FED - 1), asked)
    futures = {name: body["x_future"] for name, body in whole.items() if "x_future" in body}
    read = {"h": H, "tags": [task]}
    seconds = seconds_for(servers, STORED, [read | {"x_future": futures}] * (1 + READS))
    compare(f"bulk reads of {task}", seconds, len(whole) * READS, asked)
    rows = [
        {"id": name, "t": len(whole[name]["y"]) + 1 + i, "x": {k: v[i] for k, v in future.items()}}
        for name, future in futures.items()
        for i in range(H)
    ]
    if rows:
        checked(servers[0].client.post("/v1/plans", json={"rows": rows}))
        seconds[0] = seconds_for(servers[:1], STORED, [read] * (1 + READS))[0]
        compare(f"bulk reads of {task} by their plans", seconds, len(whole) * READS, asked)


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        Server(f"{folder}/new") as new,
        Release(f"{folder}/old", commit=RELEASE) as old,
    ):
        fits([new, old])
        learning_again(new)
        for task, (count, asked) in FLEETS.items():
            fleet([new, old], task, count, asked)
