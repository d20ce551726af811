"""Checking a counterfactual's intervals at earlier dates, which had no known event."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc, chdtri, ndtri

from priorcast.core.arrays import Floats

LEAST_HISTORY = 15  # values before a placebo
_MOST_Z = 5.0  # one freak window should widen the intervals, but not without bound
_CONFIDENCE = 0.9


class Verdict(NamedTuple):
    p_value: float  # of the placebos' effects together
    widening: float  # the factor, at least 1, by which intervals surely fall short


def placebo_origins(seen: NDArray[np.bool_], h: int, most: int) -> list[int]:
    """Return rising origins, whose windows of h steps do not overlap and end within `seen`."""
    n, counts = len(seen), np.r_[0, np.cumsum(seen)]
    origins = range(n - h, n // 4, -max(h, 3 * n // (4 * most)))
    usable = [t for t in origins if LEAST_HISTORY <= counts[t] < counts[t + h]]
    return usable[:most][::-1]


def p_value(effects: Floats) -> float:
    """Return twice the smaller share of draws on either side of 0, counting the data as one."""
    beyond = min(np.count_nonzero(effects <= 0), np.count_nonzero(effects >= 0))
    return min(2 * (1 + int(beyond)) / (1 + len(effects)), 1.0)


def z_score(effects: Floats) -> float:
    """Return the median effect in standard errors, as its 95% interval has them."""
    low, median, high = np.quantile(effects, [0.025, 0.5, 0.975])
    if abs(median) >= _MOST_Z * (error := (high - low) / (2 * ndtri(0.975))):
        return float(np.sign(median) * _MOST_Z)
    return float(median / error)


def judge(z: list[float]) -> Verdict:
    """Hold the placebos' scores against the chi-square law that true intervals would give."""
    if not z:
        return Verdict(1.0, 1.0)
    squares = float(np.square(z).sum())
    widening = np.sqrt(squares / chdtri(len(z), 1 - _CONFIDENCE))
    return Verdict(float(chdtrc(len(z), squares)), max(float(widening), 1.0))


def widened(paths: Floats, factor: float) -> Floats:
    """Return the paths (draws, h), spread by this factor about their medians."""
    centre = np.median(paths, axis=0)
    return paths if factor == 1 else np.asarray(centre + factor * (paths - centre))
