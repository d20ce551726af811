"""Quantiles to the medians and intervals of a result."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from typing_extensions import TypedDict

from priorcast.core.arrays import Floats
from priorcast.data.calendar import Calendar
from priorcast.schema import Gappy


class Interval(TypedDict):
    lo: Gappy
    hi: Gappy


class Band(TypedDict):
    """Point forecasts, and central intervals by their level in percent."""

    yhat: Gappy
    intervals: dict[str, Interval]


def band_probabilities(levels: Sequence[float]) -> list[float]:
    """Return the median, then each level's lower and upper bound."""
    return [0.5, *(p for level in levels for p in (0.5 - level / 200, 0.5 + level / 200))]


def as_band(quantiles: Floats, levels: Sequence[float], counts: bool = False) -> Band:
    """Make a band of quantiles (probabilities, T) that begin as `band_probabilities` do."""
    rows = [quantiles[0].tolist(), *listed(quantiles[1:], counts)]
    intervals: dict[str, Interval] = {
        label(level): {"lo": rows[2 * i + 1], "hi": rows[2 * i + 2]}
        for i, level in enumerate(levels)
    }
    return {"yhat": rows[0], "intervals": intervals}


def listed(values: Floats, counts: bool) -> Any:
    """Return the values as lists, in which counts are integers, so that they print as such."""
    return as_printed(values, counts).tolist()


def as_printed(values: Floats, counts: bool) -> Any:
    """Return the array itself, or as integers if it holds counts."""
    whole = counts and np.abs(values).max(initial=0) < 2**53
    return values.astype(np.int64) if whole else values


def label(number: float) -> str:
    """Return a level or probability as a key: 95, 99.5, 0.1."""
    return f"{number:.15g}"


def stamps(calendar: Calendar | None, steps: range) -> list[str] | None:
    return calendar.stamps(np.arange(steps.start, steps.stop)) if calendar else None
