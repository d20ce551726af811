"""Reciprocal roots of 1 - phi_1 u - ... - phi_p u^p. For a moving average, pass -theta.

Coefficients lie along the last axis, so an array of draws is treated all at once.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from priorcast.core.arrays import Floats

Complexes = NDArray[np.complex128]


def reciprocal_roots(phi: Floats) -> Complexes:
    """Return the eigenvalues of the companion matrix, largest modulus first."""
    p = phi.shape[-1]
    if p == 0:
        return phi.astype(np.complex128)
    companion = np.zeros((*phi.shape, p))
    companion[..., 0, :] = phi
    companion[..., 1:, :-1] = np.eye(p - 1)
    roots = np.linalg.eigvals(companion).astype(np.complex128)
    return np.take_along_axis(roots, np.argsort(-np.abs(roots), axis=-1, kind="stable"), axis=-1)


def periods(roots: Complexes) -> Floats:
    """Return periods in steps: 2 for a negative real root, and infinite for a positive one."""
    with np.errstate(divide="ignore"):
        return 2 * np.pi / np.abs(np.angle(roots))


def largest_modulus(roots: Complexes) -> Floats:
    return np.asarray(np.abs(roots).max(axis=-1, initial=0.0))


def is_stable(roots: Complexes) -> NDArray[np.bool_]:
    """Tell whether all lie inside the unit circle, by more than rounding error."""
    return largest_modulus(roots) < 1 - 1e-9


class MatchedRoots(NamedTuple):
    """Draws of the roots, by draw and root, lined up so that a column is one root throughout."""

    modulus: Floats  # of each complex pair, the longest period first
    period: Floats
    real: Floats  # the real roots, with their signs, in descending order
    share: float  # of all draws, those that have this many pairs


def match_roots(roots: Complexes) -> MatchedRoots:
    """Match roots across draws. They have no labels, so pairs go in order of period.

    That needs the same number of pairs in every draw: the commonest number is kept.
    """
    counts = (roots.imag > 0).sum(axis=1)
    pairs = int(np.bincount(counts).argmax())
    kept = roots[counts == pairs]
    upper = kept[kept.imag > 0].reshape(len(kept), pairs)
    upper = np.take_along_axis(upper, np.argsort(np.angle(upper), axis=1), axis=1)
    real = kept[kept.imag == 0].real.reshape(len(kept), roots.shape[1] - 2 * pairs)
    return MatchedRoots(np.abs(upper), periods(upper), -np.sort(-real), len(kept) / len(roots))
