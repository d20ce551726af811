"""Rank-normalised split R-hat and effective sample sizes, after Vehtari and others (2021)."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from priorcast.core.arrays import Floats
from priorcast.core.classical.correlation import autocovariance


class Convergence(NamedTuple):
    rhat: float
    ess_bulk: float
    ess_tail: float


def convergence(draws: Floats) -> Convergence:
    """Return the diagnostics of draws (chains, count). All are NaN if they never moved."""
    if draws.min() == draws.max():
        return Convergence(np.nan, np.nan, np.nan)
    half = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :half], draws[:, -half:]])
    scores, folded = _normal_scores(halves), _normal_scores(np.abs(halves - np.median(halves)))
    tails = [_ess((halves <= q).astype(float)) for q in np.quantile(draws, [0.05, 0.95])]
    return Convergence(max(_rhat(scores), _rhat(folded)), _ess(scores), min(tails))


def _normal_scores(chains: Floats) -> Floats:
    _, which, ties = np.unique(chains, return_inverse=True, return_counts=True)
    ranks = ties.cumsum() - (ties - 1) / 2
    return np.asarray(ndtri((ranks - 0.375) / (chains.size + 0.25))[which].reshape(chains.shape))


def _variances(chains: Floats) -> tuple[float, float]:
    """Return the variance within chains, and overall."""
    within, count = float(chains.var(axis=1, ddof=1).mean()), chains.shape[1]
    return within, within * (count - 1) / count + float(chains.mean(axis=1).var(ddof=1))


def _rhat(chains: Floats) -> float:
    within, overall = _variances(chains)
    return float(np.sqrt(overall / within)) if within > 0 else np.inf


def _ess(chains: Floats) -> float:
    """Sum the autocorrelations in pairs while those stay positive, and make them fall."""
    (within, overall), count = _variances(chains), chains.shape[1]
    if overall == 0:
        return float(chains.size)
    covariances = np.mean([autocovariance(chain, count - 1) for chain in chains], axis=0)
    rho = 1 - (within - covariances) / overall
    rho[0] = 1.0
    pairs = rho[: 2 * ((count - 1) // 2)].reshape(-1, 2).sum(axis=1)
    stop = int(np.append(pairs[:-1] <= 0, True).argmax())
    time = 2 * np.minimum.accumulate(pairs[:stop]).sum() - 1 + max(rho[2 * stop], 0.0)
    return float(chains.size / max(time, 1 / np.log10(chains.size)))
