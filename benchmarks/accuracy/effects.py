"""Whether the effects that a fit reports are true, on made-up series."""

from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter

from benchmarks.accuracy import invented
from benchmarks.accuracy.served import serve
from benchmarks.report import show
from priorcast.forecasting.fit_report import FIT

SERIES = 600
_STEPS = {"D": (120, 700), "W-MON": (60, 250), "MS": (48, 130)}


class Verdict(NamedTuple):
    counts: bool
    elasticity: bool  # whether the 95% interval holds the truth
    lags: list[
        bool
    ]  # the same for each lag at which the spend acts; one that is not found has none
    invented: bool | None  # whether a series with no lag was given one


def compare(pool: Executor, *, every: int = 1, first: int = 0) -> None:
    verdicts = list(pool.map(judge, range(first, first + SERIES, every), chunksize=4))
    print(f"\nEffects in {len(verdicts)} made-up series: 95% intervals should cover 0.90 to 0.98")
    for kind, counts in ("amounts", False), ("counts", True):
        own = [each for each in verdicts if each.counts == counts]
        show(f"{kind}: elasticities", np.mean([each.elasticity for each in own]), "")
        show(f"{kind}: lagged effects", np.mean([lag for each in own for lag in each.lags]), "")
        given = [each.invented for each in own if each.invented is not None]
        show(f"{kind}: series with no lag that are given one", 100 * np.mean(given), "%", at_most=5)


def judge(seed: int) -> Verdict:
    """The series has a season, a wandering level, a price, and a spend that may act late."""
    rng = np.random.default_rng([seed, 2])
    freq, counts = str(rng.choice(list(_STEPS))), bool(rng.random() < 0.5)
    level = np.exp(rng.uniform(2, 3.4) if counts else rng.uniform(4, 12))
    series = invented.Business(freq, level, seed, counts=counts, steps=rng.integers(*_STEPS[freq]))
    series.having(invented.season).noise = rng.uniform(0.03, 0.15)
    steps, elasticity = len(series.t), -rng.uniform(0.5, 3)
    shares = rng.uniform(0.7, 1.1, steps).repeat(rng.integers(1, 5))[:steps]
    spend = 1.0 * (rng.random(steps) < 0.2)
    curve = rng.uniform(0.5, 0.9) * np.array(
        [[1], [0.2, 0, 1], [1, -0.6], [1, 0.8, 0.6]][max(seed % 6 - 2, 0)]
    )
    wander = rng.normal(0, rng.choice([0, 0.2]) / np.sqrt(steps), steps).cumsum()
    series.x = {"price": 5 * shares, "spend": spend}
    series.mean *= shares**elasticity * np.exp(lfilter(curve, 1, spend) + wander)
    body = {name: value for name, value in series.request().items() if name in ("y", "ds", "x")}
    effects = serve(FIT, body | {"include": ["effects"], "level": [95]})["effects"]
    by_lag = {each["lag"]: each["percent"] for each in effects["spend"]["by_lag"]}
    lags = [
        lag in by_lag and _holds(by_lag[lag], 100 * np.expm1(size))
        for lag, size in enumerate(curve)
        if lag and size
    ]
    spread = any(len(e["by_lag"]) > 1 or "by_day_of_campaign" in e for e in effects.values())
    return Verdict(
        counts, _holds(effects["price"]["elasticity"], elasticity), lags, None if lags else spread
    )


def _holds(estimate: dict[str, Any], truth: float) -> bool:
    return bool(estimate["intervals"]["95"]["lo"] <= truth <= estimate["intervals"]["95"]["hi"])
