"""Scoring forecasters on the competition sets, in several processes."""

import time
from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.accuracy.competitions import SETS, Case
from benchmarks.accuracy.peers import PEERS, predict_peer
from benchmarks.accuracy.scorer import METRICS, score
from benchmarks.accuracy.served import predict
from benchmarks.accuracy.worst import Miss, miss_of, show_worst
from benchmarks.report import show
from priorcast.core.arrays import Floats

CHUNK = 100


class Targets(NamedTuple):
    smape: float
    mase: float
    msis: float
    least_cover: float
    most_cover: float = 0.97


TARGETS = {
    "m3": Targets(12.35, 1.34, 11.4, 0.93),
    "tourism": Targets(17.6, 1.93, 16.3, 0.93),
    "m4-hourly": Targets(11.5, 0.92, 8.0, 0.92),
    "m4-weekly": Targets(8.0, 2.35, 20.5, 0.92),
}


def compare(
    name: str, pool: Executor, *, monitors: Sequence[str], peers: bool, every: int = 1
) -> None:
    """Print one set's table. With `every` above 1 it is of a sample, and has no verdicts."""
    cases = [case for case in SETS[name]() if (case.number - 1) // 2 % every == 0]
    ours = {f"Priorcast, {monitor}": partial(predict, monitor) for monitor in monitors}
    methods = ours | {peer: partial(predict_peer, peer) for peer in PEERS[name] if peers}
    chunks = [cases[start : start + CHUNK] for start in range(0, len(cases), CHUNK)]
    # The methods take turns, so that a busy moment slows them all alike.
    pending = [[pool.submit(_score, each, chunk) for each in methods.values()] for chunk in chunks]
    halves = {
        "all": np.ones(len(cases), bool),
        "even": np.array([c.number % 2 == 0 for c in cases]),
    }
    groups = np.array([case.group for case in cases])

    print(f"\n{name}: {len(cases):,} series. Only the odd-numbered half was tuned on.")
    print(f"  {'':<30}{''.join(f'{metric:>9}' for metric in METRICS)}{'CPU s':>9}")
    means, seconds = {}, {}
    for method, futures in zip(methods, zip(*pending, strict=True), strict=True):
        rows, misses, times = zip(*(future.result() for future in futures), strict=True)
        scores, seconds[method] = np.concatenate(rows), sum(times)
        means[method] = scores.mean(axis=0)
        parts = halves | {g: groups == g for g in dict.fromkeys(groups) if len(set(groups)) > 1}
        for part, chosen in parts.items():
            figures = "".join(f"{value:9.3f}" for value in scores[chosen].mean(axis=0))
            lead, tail = (method, f"{seconds[method]:9.1f}") if part == "all" else ("", "")
            print(f"  {lead:<20}{part:<10}{figures}{tail}", flush=True)
        if method in ours:
            show_worst([each for chunk in misses for each in chunk])
    if every == 1:
        first = next(iter(ours))
        _show_targets(TARGETS[name], means[first])
        if name == "m3" and peers:
            show("CPU time, over AutoETS's", seconds[first] / seconds["AutoETS"], at_most=0.1)


def _score(forecaster: partial, cases: list[Case]) -> tuple[Floats, list[Miss], float]:
    """The scores, and the CPU time of the forecasts once their code is loaded and compiled."""
    forecaster(cases[0])
    start = time.process_time()
    predictions = [forecaster(case) for case in cases]
    seconds = time.process_time() - start
    pairs = list(zip(cases, predictions, strict=True))
    misses = [miss_of(case.number, case.train, case.test, each.yhat) for case, each in pairs]
    return np.array([score(*pair) for pair in pairs]), misses, seconds


def _show_targets(targets: Targets, means: Floats) -> None:
    for metric, value, target in zip(METRICS[:3], means, targets, strict=False):
        show(metric, value, "", at_most=target)
    show("95% cover", means[-1], "", at_least=targets.least_cover)
    show("95% cover", means[-1], "", at_most=targets.most_cover)
