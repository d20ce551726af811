"""Timing, and printing each figure beside its target."""

import time
from collections.abc import Callable


def best_seconds(*calls: Callable[[], object], seconds: float = 2.0) -> list[float]:
    """Each call's least time. They take turns, so that a busy moment slows them all alike."""
    best = [float("inf")] * len(calls)
    deadline, rounds = time.perf_counter() + seconds, 0
    while rounds < 3 or time.perf_counter() < deadline:
        for i, call in enumerate(calls):
            turn_ends = time.perf_counter() + 0.02  # long enough for a quick call to warm the cache
            while (start := time.perf_counter()) < turn_ends:
                call()
                best[i] = min(best[i], time.perf_counter() - start)
        rounds += 1
    return best


def show(
    what: str,
    value: float,
    unit: str = "x",
    *,
    at_least: float | None = None,
    at_most: float | None = None,
    note: str = "",
) -> None:
    target = ""
    if at_least is not None:
        target = f">= {at_least:g} " + ("met" if value >= at_least else "MISSED")
    if at_most is not None:
        target = f"<= {at_most:g} " + ("met" if value <= at_most else "MISSED")
    figure = f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    print(f"  {what:<62} {figure:>8} {unit:<5} {target:<16} {note}", flush=True)
