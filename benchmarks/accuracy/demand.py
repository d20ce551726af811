"""Spare-parts demand, beside statsforecast's forecasters of intermittent series."""

import time
from concurrent.futures import Executor
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.accuracy.competitions import data_folder
from benchmarks.accuracy.scorer import quantile_loss
from benchmarks.accuracy.served import serve
from benchmarks.accuracy.worst import miss_of, show_worst
from benchmarks.report import show
from priorcast.core.arrays import Floats
from priorcast.forecasting.forecast import FORECAST

# The horizon, the target, the score of forecasting zero, and the slack against empirical quantiles.
SETS = {"carparts": (6, 0.317, 0.3736, 1.0), "raf": (12, 0.270, 0.2669, 1.02)}
PEERS = ("CrostonSBA", "TSB", "ADIDA", "IMAPA")
QUANTILES = np.array([0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99])
CHUNK = 250


def compare(pool: Executor, *, peers: bool, every: int = 1) -> None:
    for name, (h, target, zero_score, slack) in SETS.items():
        series = read(name)
        train, test = series[:, :-h], series[:, -h:]
        assert round(scores(train, test, np.zeros((7, *test.shape)))[0], 4) == zero_score
        train, test = train[::every], test[::every]
        chunks = [train[start : start + CHUNK] for start in range(0, len(train), CHUNK)]
        *found, seconds = zip(*pool.map(partial(forecast, h=h), chunks), strict=True)
        means, quantiles, totals = (np.concatenate(each) for each in found)
        quantiles = quantiles.swapaxes(0, 1)
        empirical = np.quantile(train, QUANTILES, axis=1)[:, :, None]
        ours, theirs = scores(train, test, quantiles), scores(train, test, empirical)

        print(f"\n{name}: {len(train):,} series. Only the odd-numbered half was tuned on.")
        even = scores(train[1::2], test[1::2], quantiles[:, 1::2])[0]
        note = f"{ours[0]:.4f}; even half {even:.4f}; empirical quantiles {theirs[0]:.4f}"
        show("Scaled quantile loss", ours[0], "", at_most=target, note=note)
        for q, own, other in zip((0.95, 0.99), ours[1:], theirs[1:], strict=True):
            note = f"{own:.4f} against {other:.4f}"
            show(f"At {q}, over empirical quantiles'", own / other, at_most=slack, note=note)
        truth = test.sum(axis=1)
        for side, beyond in (("below", truth < totals[:, 0]), ("above", truth > totals[:, 1])):
            show(f"True totals {side} their 95% interval", 100 * beyond.mean(), "%", at_most=4)
        numbers = range(1, len(series) + 1, every)
        show_worst(list(map(miss_of, numbers, train, test, means)))
        others = {p: _peer_means(pool, p, chunks, h) for p in PEERS if peers}
        for method, own in ({"Priorcast": means} | others).items():
            note = f"RMSSE {rmsse(train, test, own):.4f}"
            show(f"{method}: sum of means over the truth's", own.sum() / test.sum(), note=note)
        if others:
            best = min(rmsse(train, test, own) for own in others.values())
            show("RMSSE, over the best peer's", rmsse(train, test, means) / best, at_most=1)
        show("CPU time a series, with its total", 1000 * sum(seconds) / len(train), "ms")


def read(name: str) -> Floats:
    return pd.read_csv(data_folder() / "demand" / f"{name}_monthly.csv.gz").to_numpy(float)


def forecast(chunk: Floats, h: int, total: bool = True) -> tuple[Floats, Floats, Floats, float]:
    """Return the means, the quantiles and the total's interval by series, and the CPU time."""
    options = {"freq": "MS", "h": h, "level": [95], "quantiles": QUANTILES, "total": total}
    serve(FORECAST, {"y": chunk[0].tolist(), **options})
    start = time.process_time()
    found = [serve(FORECAST, {"y": y.tolist(), **options})["forecast"] for y in chunk]
    seconds = time.process_time() - start
    quantiles = np.array([list(each["quantiles"].values()) for each in found])
    totals = [list(each["total"]["intervals"]["95"].values()) for each in found if total]
    return np.array([each["yhat"] for each in found]), quantiles, np.array(totals), seconds


def scores(train: Floats, test: Floats, quantiles: Floats) -> list[float]:
    """Return Bai and Chu's score over the five central quantiles, then those at 0.95 and 0.99."""
    scale = np.abs(np.diff(train)).mean(axis=1)
    losses = quantile_loss(test, quantiles, QUANTILES[:, None, None]).mean(axis=2)
    by_quantile = (losses[:, scale > 0] / scale[scale > 0]).mean(axis=1) / 2
    return [float(by_quantile[:5].mean()), *by_quantile[5:].tolist()]


def rmsse(train: Floats, test: Floats, means: Floats) -> float:
    scale = (np.diff(train) ** 2).mean(axis=1)
    return float(np.sqrt(((test - means) ** 2).mean(axis=1)[scale > 0] / scale[scale > 0]).mean())


def _peer_means(pool: Executor, peer: str, chunks: list[Floats], h: int) -> Floats:
    return np.concatenate(list(pool.map(partial(_peer_chunk, peer, h), chunks)))


def _peer_chunk(peer: str, h: int, chunk: Floats) -> Floats:
    from statsforecast import models

    # TSB has no defaults; 0.2 is a usual choice for both.
    model = models.TSB(alpha_d=0.2, alpha_p=0.2) if peer == "TSB" else getattr(models, peer)()
    return np.array([model.forecast(y=y, h=h)["mean"] for y in chunk])
