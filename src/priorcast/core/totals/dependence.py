"""How series move together: as the normal scores of their past one-step errors did.

The scores' correlation is used as it is, through its T by n root. Shrinking it toward zero, as a
matrix that is to be inverted needs, would narrow a large group's interval several times over, since
its variance is mostly the sum of many small correlations.
"""

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.totals.reconciliation import Sums

_OWN_STEPS = 2.0  # the weight, in past steps, of the belief that series are independent
_TRUSTED_STEPS = 15.0  # and of the belief that a model's intervals have the right width


def completed(scores: Floats, sums: Sums, rng: np.random.Generator) -> Floats:
    """Fill in the scores (n, T) that are NaN, from the smallest group that has some at that step.

    A series that is new, or has gaps, then moves with its group as the others in it do.
    """
    filled, missing = scores.copy(), np.isnan(scores)
    wanting = np.flatnonzero(sums @ missing.any(axis=1).astype(float))
    groups = [sums.indices[sums.indptr[g] : sums.indptr[g + 1]] for g in wanting]
    for members in [*sorted(groups, key=len), np.arange(len(scores))] if missing.any() else ():
        known, values = ~missing[members], np.nan_to_num(scores[members])
        others = known.sum(axis=0) - known
        peers = (values.sum(axis=0) - values) / np.sqrt(np.maximum(others, 1))
        paired, wanted = known & (others > 0), np.isnan(filled[members]) & (others > 0)
        if not (wanted.any() and peers[paired].any()):
            continue
        norms = np.linalg.norm(values[paired]) * np.linalg.norm(peers[paired])
        slope = values[paired] @ peers[paired] / norms * paired.sum() / (paired.sum() + _OWN_STEPS)
        rows, steps = np.nonzero(wanted)
        common = peers[wanted] / max(np.sqrt(np.mean(peers[wanted] ** 2)), 1.0)
        noise = np.sqrt(1 - slope**2) * rng.standard_normal(len(rows))
        filled[members[rows], steps] = slope * common + noise
    alone = np.isnan(filled)
    filled[alone] = rng.standard_normal(int(alone.sum()))
    return filled


def calibration(scores: Floats) -> Floats:
    """Return how many times wider each row's forecasts should have been, to judge by its scores."""
    counts = (~np.isnan(scores)).sum(axis=1)
    return np.asarray(
        np.sqrt((np.nansum(scores**2, axis=1) + _TRUSTED_STEPS) / (counts + _TRUSTED_STEPS))
    )


def loadings(scores: Floats) -> tuple[Floats, Floats]:
    """Return each series' weights on T common shocks and on its own, whose squares sum to 1."""
    squares = (scores**2).sum(axis=1)
    own = np.where(squares > 0, _OWN_STEPS / (scores.shape[1] + _OWN_STEPS), 1.0)
    common = scores * np.sqrt((1 - own) / np.maximum(squares, 1e-300))[:, None]
    return common, np.sqrt(own)


def size_of(rows: Floats) -> Floats:
    """Return each row's root mean square, which is never quite 0."""
    return np.asarray(np.sqrt((rows**2).sum(axis=1) / max(rows.shape[1], 1)) + 1e-150)
