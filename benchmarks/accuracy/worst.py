"""What an average hides: the series whose `yhat` is worst, and those where it is absurd."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.report import show

ABSURD = 5.0  # times the largest value before or after the origin
SHOWN = 3


class Miss(NamedTuple):
    name: str
    error: float  # the mean absolute error of `yhat`
    scale: float  # and that of the last value, one step ahead, in the history
    absurd: bool


def miss_of(name: object, history: ArrayLike, outcomes: ArrayLike, yhat: ArrayLike) -> Miss:
    past, y, yhat = (np.array(each, float) for each in (history, outcomes, yhat))
    past = past[~np.isnan(past)]
    largest = max(np.nanmax(np.abs(np.append(past, y))), 1.0)
    scale = float(np.abs(np.diff(past)).sum() / max(len(past) - 1, 1))
    absurd = not np.abs(yhat[~np.isnan(y)]).max() <= ABSURD * largest  # a gap may have no forecast
    return Miss(str(name), float(np.nanmean(np.abs(y - yhat))), scale, absurd)


def show_worst(misses: Sequence[Miss]) -> None:
    scaled = sorted(((m.error / m.scale, m.name) for m in misses if m.scale), reverse=True)
    worst = ", ".join(f"{name} ({error:.3g})" for error, name in scaled[:SHOWN])
    mean = float(np.mean([error for error, _ in scaled]))
    show("  error of yhat, in usual changes a step", mean, "", note=f"worst: {worst}")
    absurd = [each.name for each in misses if each.absurd]
    show("  absurd forecasts", len(absurd), "", at_most=0, note=", ".join(absurd[:SHOWN]))
