"""Resampling weighted draws, and binning them."""

import numpy as np
from numpy.random import Generator

from priorcast.core.arrays import Floats, Ints


def resample(weights: Floats, count: int, rng: Generator) -> Ints:
    """Return indices, in a random order, that each occur in proportion to its weight."""
    total = weights.cumsum()
    return rng.permutation(np.searchsorted(total, total[-1] * (np.arange(count) + 0.5) / count))


def histogram(draws: Floats, bins: int) -> tuple[Floats, Floats]:
    """Return the edges and densities of the central 99%, lest one far draw crowd the others."""
    low, high = np.quantile(draws, [0.005, 0.995])
    margin = 0.0 if high - low > 1e-9 * abs(high) else 1e-9 * abs(high) or 1.0
    counts, edges = np.histogram(draws, bins, (low - margin, high + margin))
    return edges, counts / draws.size / np.diff(edges)
