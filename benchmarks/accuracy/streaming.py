"""Stored series, started empty and fed point by point, beside one fit of the whole history."""

import tempfile
from functools import partial

import httpx
import numpy as np

from benchmarks.accuracy.competitions import SETS, Case
from benchmarks.accuracy.scorer import METRICS, Prediction, score
from benchmarks.accuracy.served import as_prediction, as_series, predict
from benchmarks.accuracy.worst import miss_of, show_worst
from benchmarks.report import show
from priorcast.service.series.fits.staleness import GROWTH
from tests.support.servers import Server, wait_until

SERIES = 200


def compare() -> None:
    untuned = [case for case in SETS["m3"]() if case.group == "monthly" and case.number % 2 == 0]
    cases = [untuned[i * len(untuned) // SERIES] for i in range(SERIES)]
    with tempfile.TemporaryDirectory() as folder, Server(folder) as server:
        _feed(server.client, cases)
        pairs = [(case, _prediction(server.client, case)) for case in cases]
    streamed = np.mean([score(*pair) for pair in pairs], axis=0)
    batch = np.mean([score(case, predict("adapt", case)) for case in cases], axis=0)
    print(f"\n{SERIES} even-numbered M3 monthly series, streamed into a server from empty")
    for metric, ours, whole in zip(METRICS[:3], streamed, batch, strict=False):
        note = f"{ours:.3f} against {whole:.3f}"
        show(f"{metric}, over the batch fit's", ours / whole, at_most=1.03, note=note)
    show_worst([miss_of(case.number, case.train, case.test, each.yhat) for case, each in pairs])


def _feed(client: httpx.Client, cases: list[Case]) -> None:
    """A month at a time. As in life, the learning that a month sets off ends before the next."""
    series = {str(case.number): as_series(case) for case in cases}
    for name in series:
        client.put(f"/v1/series/{name}", json={"y": [], "freq": "MS"}).raise_for_status()
    learned = dict.fromkeys(series, 0)

    def is_fresh(name: str, steps: int) -> bool:
        if steps >= GROWTH * learned[name]:
            learned[name] = client.get(f"/v1/series/{name}").json()["learned_n"] or 0
        return steps < GROWTH * learned[name]

    for step in range(max(case.train.size for case in cases)):
        rows = [
            {"id": name, "ds": each["ds"][step], "y": each["y"][step]}
            for name, each in series.items()
            if step < len(each["y"])
        ]
        answer = client.post("/v1/observations", json={"observations": rows}).raise_for_status()
        assert all(row["status"] == "appended" for row in answer.json()["results"]), answer.text
        for row in rows:
            wait_until(partial(is_fresh, row["id"], step + 1))


def _prediction(client: httpx.Client, case: Case) -> Prediction:
    answer = client.get(f"/v1/series/{case.number}/forecast", params={"h": case.test.size})
    return as_prediction(answer.raise_for_status().json()["forecast"])
