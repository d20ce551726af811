"""Telling a series' few wild values from wildness that is its habit."""

import numpy as np
from scipy.special import ndtri

from priorcast.core.arrays import Floats, Ints
from priorcast.core.auto.features import SeriesFeatures

GROSS = 8.0  # standard deviations, on every scale
CHANCE = 1.15  # normal errors' own tail may look this much too long
RARE = 0.03  # the share of steps that may be wild without that being a habit


def spikes(features: SeriesFeatures) -> Ints:
    """The steps at which the series leaps far out and straight back: the worst few of them."""
    residuals = features.residuals
    seen = residuals[-1] != 0
    if seen.sum() < 10 or features.ties > 0.3:
        return np.zeros(0, np.int64)
    sizes = np.abs(residuals[:, seen])
    sd = np.partition(sizes, len(sizes[0]) // 2)[:, len(sizes[0]) // 2, None] / 0.6745
    if sizes[-1].max() <= GROSS * sd[-1, 0]:
        return np.zeros(0, np.int64)
    # The last value has no way back yet, and is taken to be a spike until the next one comes.
    out = residuals / (sd + 1e-6)
    back = np.concatenate([-out[:, 1:], out[:, -1:]], axis=1)
    leaps = np.where(out * back > 0, np.minimum(np.abs(out), np.abs(back)), 0)
    gross = np.flatnonzero((leaps.min(axis=0) > GROSS) & (leaps[-1] > 0.4 * leaps[-1].max()))
    return gross if len(gross) <= 2 + RARE / 3 * len(sizes[0]) else gross[:0]


def tolerance(features: SeriesFeatures, scale_weights: Floats) -> float:
    """How much further out than a normal's the series' ordinary large errors lie."""
    sizes = np.abs(features.residuals[:, features.residuals[-1] != 0])
    count = sizes.shape[1]
    rank = int(5 + RARE * count / 3)
    if count < 4 * rank:
        return 1.0
    large = np.partition(sizes, -rank)[:, -rank]
    excess = float(scale_weights @ large / ndtri(1 - rank / count / 2))
    # Among many ties, as in sparse counts, any move at all looks large.
    return max(1.0, excess / CHANCE) * (1 + features.ties**2)
