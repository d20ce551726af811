"""The estimate of a request's work, against the processor time that it really takes."""

import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.report import show
from priorcast.core.jit import compile_kernels
from priorcast.forecasting.backtest import BACKTEST
from priorcast.forecasting.batch import BATCH
from priorcast.forecasting.fit_report import FIT
from priorcast.forecasting.forecast import FORECAST
from priorcast.forecasting.operation import Operation
from priorcast.models.base import no_progress
from priorcast.schema import validate

# For each frequency: its seasonal periods, and a short and a long history.
FREQUENCIES = {
    "YS": ((), (30,)),
    "QS": ((4,), (60,)),
    "MS": ((12,), (48, 240)),
    "W": ((52.18,), (160, 520)),
    "D": ((7, 365.25), (120, 730, 3000)),
    "h": ((24, 168), (700, 8760)),
    "15min": ((96, 672), (6000,)),
}
Fields = dict[str, Any]


def series(freq: str, steps: int, *, counts: bool = False, seed: int = 0) -> Fields:
    rng, t = np.random.default_rng(seed), np.arange(steps)
    seasons = sum(0.1 * np.sin(2 * np.pi * t / period) for period in FREQUENCIES[freq][0])
    shape = np.exp(seasons + rng.normal(0, 0.1 / np.sqrt(steps), steps).cumsum())
    y = rng.poisson(3 * shape) if counts else 200 * shape + rng.normal(0, 6, steps)
    return {"y": y.tolist(), "freq": freq}


def models(freq: str, steps: int) -> Iterator[tuple[str, Fields]]:
    """Name a usual model of each type for such a series."""
    periods = FREQUENCIES[freq][0]
    seasons = [
        {"type": "seasonal", "period": p, "harmonics": [*range(1, min(int(p) // 2, 6) + 1)]}
        for p in periods
    ]
    parts = [{"type": "trend", "order": 2}, *seasons]
    given = [part | {"m0": 0, "C0": 1e4, "discount": 0.99} for part in parts]
    yield "auto", {"type": "auto"}
    yield "auto, counts", {"type": "auto"}
    yield "dlm", {"type": "dlm", "components": parts}
    yield "dlm, counts", {"type": "dlm", "components": parts, "family": "poisson"}
    yield "dlm, given", {"type": "dlm", "components": given, "variance": {"n0": 1, "S0": 30}}
    yield "ar", {"type": "ar"}
    yield "arima", {"type": "arima", "order": [1, 1, 1]}
    if periods and periods[0] <= 24:
        airline = {"order": [0, 1, 1], "seasonal_order": [0, 1, 1, periods[0]]}
        yield "arima, seasonal", {"type": "arima", **airline}
    if steps <= 730:  # sampling a longer series would take minutes
        sampler = {"sampler": {"draws": 100, "warmup": 100}}
        yield "ar1_noise", {"type": "ar1_noise", **sampler}
        yield "trend_ar", {"type": "trend_ar", **sampler}
        yield "structural", {"type": "structural", "components": parts, **sampler}


def cases() -> Iterator[tuple[str, Operation[Any], Fields]]:
    for freq, (_, lengths) in FREQUENCIES.items():
        for steps in lengths:
            for name, model in models(freq, steps):
                data = series(freq, steps, counts="counts" in name)
                yield f"{name}: {steps} of {freq}", FORECAST, data | {"model": model, "h": 12}
    many = [{"id": i, **series("D", 730, seed=i)} for i in range(130)]
    yield "auto: a batch, 130 times 730 of D", BATCH, {"series": many, "h": 28}
    daily = series("D", 730)
    yield "auto: 5,000 paths of 200 steps", FORECAST, daily | {"h": 200, "paths": 5000}
    long_memory = {"model": {"type": "ar", "order": 60}, "h": 200}
    yield "ar: order 60, 200 steps ahead", FORECAST, daily | long_memory
    yield "auto: a backtest of 730 of D", BACKTEST, daily | {"h": 14, "n_windows": 8}
    yield "auto: a fit of 730 of D", FIT, daily | {"include": ["components", "one_step"]}


def processor_seconds(operation: Operation[Any], request: Any) -> float:
    """Return the least of a few runs, which a busy machine does not lengthen much."""
    spent: list[float] = []
    while len(spent) < 5 and sum(spent) < 0.1:
        start = time.process_time()
        operation.run(request, no_progress)
        spent.append(time.process_time() - start)
    return min(spent)


def main(*words: str) -> None:
    """Run the cases whose names hold one of the words, or all."""
    compile_kernels()
    for what, operation, fields in cases():
        if not words or any(word in what for word in words):
            request = validate(operation.request, fields)
            estimate, truth = operation.seconds(request), processor_seconds(operation, request)
            note = f"{1000 * estimate:.3g} ms estimated, {1000 * truth:.3g} taken"
            show(what, max(estimate / truth, truth / estimate), at_most=3, note=note)


if __name__ == "__main__":
    main(*sys.argv[1:])
