"""Quantiles of paths that are seen once and not kept, so memory does not grow with the draws."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from priorcast.core.arrays import Floats
from priorcast.core.jit import kernel, warm_up

# The quantiles that are kept. Stored models depend on these.
PROBABILITIES = np.array([0.005, 0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975, 0.995])
_BINS, _KNEE = 64, 2.0


class Histograms:
    """One for each of `size` values, over z / (2 + |z|) for its standard score z.

    That has no outer edge, so a poor first idea of the mean and sd costs only resolution.
    """

    def __init__(self, size: int) -> None:
        self._seen, self._mean, self._squares = 0, np.zeros(size), np.zeros(size)
        self._counts = np.zeros((size, _BINS), np.uint32)
        self._sd = np.ones(size)

    def survey(self, draws: Floats) -> None:
        """Place the bins by draws (count, size), which are not counted. Call it before `add`."""
        self._seen += len(draws)
        offsets = draws - self._mean
        self._mean += offsets.sum(axis=0) / self._seen
        if self._seen > len(draws):  # about the first mean, 0, the squares would lose all digits
            self._squares += (offsets * (draws - self._mean)).sum(axis=0)
        self._sd = np.sqrt(np.abs(self._squares) / self._seen) + 1e-300

    def add(self, draws: Floats) -> None:
        _count(draws, self._mean, self._sd, self._counts)

    def quantiles(self, heartbeat: Callable[[], None] = lambda: None) -> Floats:
        """Return (len(PROBABILITIES), size), with NaN for a value that always was."""
        below, rows = self._counts.cumsum(axis=1, dtype=np.uint32), np.arange(len(self._counts))
        found = np.empty((len(PROBABILITIES), len(rows)))
        for i, p in enumerate(PROBABILITIES):
            heartbeat()
            rank = p * below[:, -1]
            bins = (below < rank[:, None]).sum(axis=1)
            excess = (below[rows, bins] - rank) / np.maximum(self._counts[rows, bins], 1)
            u = np.clip(2 * (bins + 1 - excess) / _BINS - 1, -0.99, 0.99)
            found[i] = self._mean + self._sd * _KNEE * u / (1 - np.abs(u))
        return found


def interpolate(kept: Floats, probabilities: Sequence[float]) -> Floats:
    """Return other quantiles from those at PROBABILITIES, linearly in the normal deviate."""
    knots, wanted = ndtri(PROBABILITIES), ndtri(probabilities)
    left = np.clip(np.searchsorted(knots, wanted) - 1, 0, len(knots) - 2)
    share = ((wanted - knots[left]) / (knots[left + 1] - knots[left]))[:, None]
    return np.asarray(kept[left] + share * (kept[left + 1] - kept[left]))


@kernel
def _count(draws: Floats, mean: Floats, sd: Floats, counts: NDArray[np.uint32]) -> None:
    for i in range(len(mean)):
        for draw in range(len(draws)):
            offset = draws[draw, i] - mean[i]
            u = offset / (_KNEE * sd[i] + abs(offset))
            if not math.isnan(u):
                counts[i, min(int((u + 1) * (_BINS / 2)), _BINS - 1)] += 1


@warm_up
def _exercise() -> None:
    Histograms(1).add(np.zeros((1, 1)))
