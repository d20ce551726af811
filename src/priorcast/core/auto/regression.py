"""A Bayesian regression whose terms set their coefficients' priors by the evidence, in turn.

So a term that is not there is shrunk away. Variances are multiples of the noise's.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # which loads each of its parts, all slow to import, when that is first used

from priorcast.core.arrays import Floats, Ints
from priorcast.core.auto.design_matrix import DesignMatrix
from priorcast.core.auto.levels import Level, whitened
from priorcast.core.auto.prior import UNKNOWN_NOISE, Noise
from priorcast.core.auto.terms.base import Effect, Evidence, Term

# The shares of a measured shape that may be real, and their prior odds: mostly all or none.
_STRENGTHS, _ODDS = np.linspace(0, 1, 6), np.array([0.5, 0.1, 0.1, 0.15, 0.25, 0.4])


class Problem(NamedTuple):
    terms: Sequence[Term]
    X: DesignMatrix
    z: Floats  # (scales, T) the response
    weights: Floats
    level: Level
    best: int  # the scale whose evidence counts
    sizes: Floats  # (scales,) of a usual effect
    values: int  # how many, less one for the level
    cost: float  # the values that it takes to learn a coefficient: more than 1 if most are zeros
    overlap: float  # how many of them say as much as an independent one
    least_noise: float
    noise: Noise = UNKNOWN_NOISE


class Fit(NamedTuple):
    mean: Floats  # (scales, columns)
    variance: Floats  # (columns,)
    prior: Floats  # (columns,)
    noise: Floats  # (scales,) the variance itself
    freedom: float  # the share of the values' that is left
    gram: Floats
    kept: Floats  # (columns,) the share of the prior's variance that the data have left

    def evidence(self, own: slice) -> tuple[Floats, Floats, Floats]:
        """Return each scale's estimates without their own priors, their variances, and those."""
        prior = self.noise[:, None] * self.prior[own]
        return *_evidence(self.mean[:, own], prior, self.kept[own]), prior

    def effect(self, own: slice, best: int) -> Effect:
        mean = self.mean[:, own]
        signal = mean[best] @ self.gram[own, own] @ mean[best] / self.noise[best]
        return Effect(mean, self.noise[:, None] * self.variance[own], signal)


def regress(problem: Problem, before: Fit | None, sweeps: int) -> Fit:
    """Begin from an earlier fit's priors, or with no effects at all, and reset them so often."""
    terms, X, z, weights, level, best, sizes, count, cost, overlap, least, (unit, worth) = problem
    q, spans, products = X.width, X.spans, X.products(z, weights, level)
    gram, inner, squares = products[:q, :q], products[:q, q:], products.diagonal()[q:]
    prior = before.prior if before else np.zeros(q)
    alone = _alone(gram)
    for sweep in range(sweeps + 1):
        mean, used, kept = _ridge(gram, inner, prior, alone)
        left = max(count - (q - kept.sum()) * cost, count / 8, 1)
        unexplained = squares - (mean * (2 * inner - gram @ mean)).sum(axis=0)
        unexplained = np.maximum(unexplained, 1e-14 * squares) + worth * unit / 2 * sizes**2
        noise = unexplained / (left + worth) + 1e-24 * sizes**2
        noise = overlap * np.maximum(noise, least)
        if sweep < sweeps:
            estimate, doubt = _evidence(mean[:, best], noise[best] * used, kept)
            each = [Evidence(estimate[own], doubt[own], sizes[best]) for own in spans]
            prior = np.concatenate([t.variances(e) for t, e in zip(terms, each, strict=True)])
            prior /= noise[best]
    variance = np.minimum(prior, used) * kept
    return Fit(mean.T, variance, used, noise, left / max(count, 1), gram, kept)


def held_out(
    problem: Problem, fit: Fit, term: int, folds: Ints, count: int
) -> tuple[Floats, float, float]:
    """Return a term's coefficients (count, columns) as they would be without each fold's steps.

    Also return the share of them that is real, by how well they foretell the steps left out,
    and the variance of that share.
    """
    own, best, means = problem.X.spans[term], problem.best, []
    X = whitened(problem.X.columns(term), problem.weights, problem.level)
    rest = (problem.z[best] - problem.X.effects(fit.mean[best, None])).T
    rest = whitened(rest, problem.weights, problem.level)[:, 0] + X @ fit.mean[best, own]
    alone, whole = _alone(fit.gram[own, own]), X.T @ rest
    noise, log_odds = fit.noise[best], np.log(_ODDS)
    for fold in range(count):
        out, left = X[folds == fold], rest[folds == fold]
        gram, inner = fit.gram[own, own] - out.T @ out, (whole - out.T @ left)[:, None]
        mean, prior, kept = _ridge(gram, inner, fit.prior[own], alone)
        for _ in range(2):  # or the priors would remember what the fold said
            evidence = Evidence(*_evidence(mean[:, 0], noise * prior, kept), problem.sizes[best])
            prior = problem.terms[term].variances(evidence) / noise
            mean, prior, kept = _ridge(gram, inner, prior, alone)
        means.append(mean[:, 0])
        foretold = out @ mean[:, 0]
        log_odds += _STRENGTHS * (foretold @ left - _STRENGTHS * (foretold @ foretold) / 2) / noise
    odds = np.exp(log_odds - log_odds.max())
    strength = float(odds @ _STRENGTHS / odds.sum())
    return np.array(means), strength, float(odds @ (_STRENGTHS - strength) ** 2 / odds.sum())


def _alone(gram: Floats) -> Floats:
    """Return the variance that each coefficient would have with no prior, and no others."""
    return np.asarray(1 / np.maximum(gram.diagonal(), 1e-9 * gram.diagonal().max() + 1e-100))


def _ridge(gram: Floats, inner: Floats, prior: Floats, alone: Floats) -> tuple[Floats, ...]:
    """Return the means; the prior, within what digits allow; and the share of it that is left."""
    prior = np.minimum(np.maximum(prior, 1e-6 * alone), 1e10 * alone)
    precision = gram.copy()
    precision.flat[:: len(prior) + 1] += 1 / prior
    lapack = scipy.linalg.lapack
    root = lapack.dpotrf(precision.T, lower=1, overwrite_a=1)[0]  # in LAPACK's order, so in place
    root = lapack.dtrtri(root, lower=1, overwrite_c=1)[0].T
    return root @ (inner.T @ root).T, prior, np.vecdot(root, root) / prior


def _evidence(mean: Floats, prior: Floats, kept: Floats) -> tuple[Floats, Floats]:
    """Take each coefficient's own prior out of its posterior."""
    learned = np.maximum(1 - kept, 1e-12)
    return mean / learned, prior * kept / learned
