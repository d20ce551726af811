"""Telling a series' few wild values from wildness that is its habit."""

import numpy as np
import scipy  # which loads each of its parts, all slow to import, when that is first used
from numpy.typing import NDArray
from scipy.special import ndtri, stdtrit

from priorcast.core.arrays import Floats, Ints
from priorcast.core.auto.features import SeriesFeatures
from priorcast.core.dlm.monitor import LEVEL_DOWN, LEVEL_UP, PASSED

GROSS = 8.0  # standard deviations, on every scale
CHANCE = 1.15  # normal errors' own tail may look this much too long
LEAST_FOR_TAILS = 150  # values, below which the noise is taken to be normal
_DOFS = np.array([3.5, 5.0, 7.0, 12.0, np.inf])
RARE = 0.03  # the share of steps that may be wild without that being a habit


def spikes(features: SeriesFeatures) -> Ints:
    """Return the steps at which the series leaps far out and straight back: the worst few of
    them."""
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
    """Return how much further out than a normal's the series' ordinary large errors lie."""
    sizes = np.abs(features.residuals[:, features.residuals[-1] != 0])
    count = sizes.shape[1]
    rank = int(5 + RARE * count / 3)
    if count < 4 * rank:
        return 1.0
    large = np.partition(sizes, -rank)[:, -rank]
    excess = float(scale_weights @ large / ndtri(1 - rank / count / 2))
    # Among many ties, as in sparse counts, any move at all looks large.
    return max(1.0, excess / CHANCE) * (1 + features.ties**2)


def noise_dof(features: SeriesFeatures) -> float:
    """Return the degrees of freedom of the Student-t that fits the errors, on their best scale.

    Each error is measured against the size of those around it, which a drifting V would follow.
    """
    residuals = features.residuals[:, features.residuals[-1] != 0][:, -3000:]
    if residuals.shape[1] < LEAST_FOR_TAILS or features.ties > 0.3 or surges(features):
        return np.inf
    z = np.abs(residuals) / (scipy.ndimage.uniform_filter1d(np.abs(residuals), 101) + 1e-300)
    middle, far = np.quantile(z, [0.5, 0.97], axis=1)
    ratios = stdtrit(_DOFS, 0.985) / stdtrit(_DOFS, 0.75)
    return float(_DOFS[np.abs(np.log(ratios / (far / (middle + 1e-300)).min())).argmin()])


def surges(features: SeriesFeatures) -> bool:
    """Return whether large changes come with more of the same, as a river's do.

    They are then moves of the level, and neither noise nor runs of odd values.
    """
    changes = features.residuals[0, features.residuals[-1] != 0][-3000:]
    if len(changes) < LEAST_FOR_TAILS:
        return False
    large = 1 + np.argsort(np.abs(changes[1:-1]))[-int(RARE * len(changes)) :]
    beside = changes[large + np.array([[-1], [1]])] * np.sign(changes[large])
    return bool(np.median(beside.min(axis=0) / (np.abs(changes[large]) + 1e-300)) > 0)


def passed_excursions(verdicts: NDArray[np.int32]) -> NDArray[np.bool_]:
    """Return which steps lay in a run of odd values that passed, given the monitor's verdicts."""
    passed, start = np.zeros(len(verdicts), bool), 0
    for t in np.flatnonzero(verdicts[:, 0]).tolist():
        if verdicts[t, 0] in (LEVEL_UP, LEVEL_DOWN):
            start = max(t + 1 - min(int(verdicts[t, 1]), 4), 0)
        elif verdicts[t, 0] == PASSED:
            passed[start:t] = True
    return passed
