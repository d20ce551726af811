"""Candidates for a Metropolis step that weighs several points at once, as a bank can.

They are drawn so that the current point and the new ones are exchangeable under a reference
distribution, a mixture of Student-t's fitted to the posterior. Choosing among them in proportion
to posterior / reference then leaves the posterior as it is, however poor the fit.
"""

from dataclasses import dataclass
from functools import cached_property
from math import lgamma, log, pi

import numpy as np
from numpy.random import Generator

from priorcast.core.arrays import Floats

_MOST_COMPONENTS, _EM_ROUNDS = 5, 20
_BROAD_SHARE, _BROAD_SCALE = 0.15, 1.3  # of a last component that covers all the others


@dataclass(frozen=True)
class Reference:
    weights: Floats  # (components,)
    means: Floats  # (components, d, 1)
    roots: Floats  # (components, d, d) lower triangular, of the scale matrices

    @classmethod
    def around(cls, mean: Floats, sd: Floats) -> "Reference":
        return cls(np.ones(1), mean[None, :, None], np.diag(sd)[None])

    @property
    def dof(self) -> float:
        """Tails heavier than the posterior's, but not so heavy as to waste most candidates."""
        return 4.0 + len(self.means[0])

    def log_density(self, points: Floats) -> Floats:
        """Return the log density of points (d, K), up to a constant."""
        return np.asarray(np.logaddexp.reduce(self._by_component(points)))

    @property
    def log_constant(self) -> float:
        d = len(self.means[0])
        return lgamma((self.dof + d) / 2) - lgamma(self.dof / 2) - d / 2 * log(self.dof * pi)

    def anywhere(self, count: int, rng: Generator) -> Floats:
        """Return (d, count) independent draws."""
        components = self._cumulative.searchsorted(rng.random(count))
        white = rng.standard_normal((count, self.means.shape[1], 1))
        white *= np.sqrt(self.dof / rng.chisquare(self.dof, (count, 1, 1)))
        return np.ascontiguousarray(
            (self.means[components] + self.roots[components] @ white)[..., 0].T
        )

    def near(self, points: Floats, count: int, reach: float, rng: Generator) -> Floats:
        """Draw (d, chains * count) around points (d, chains); `reach` is between 0 and 1.

        Given a point's component and scale the reference is normal, and so is kept by an
        autoregressive step. One leads from the point to a centre, and one on to each candidate.
        """
        d, chains = points.shape
        odds = self._by_component(points)
        components = (odds + rng.gumbel(size=odds.shape)).argmax(axis=0)
        here = self._inverse_roots[components] @ (points.T[..., None] - self.means[components])
        scale = (self.dof + here.mT @ here) / rng.chisquare(self.dof + d, (chains, 1, 1))
        steps = reach * np.sqrt(scale) * rng.standard_normal((chains, d, count + 1))
        keep = np.sqrt(1 - reach**2)
        white = keep * (keep * here + steps[..., :1]) + steps[..., 1:]
        return np.concatenate(self.means[components] + self.roots[components] @ white, axis=1)

    def refitted(self, points: Floats, rng: Generator) -> "Reference":
        """Fit points (d, count) by EM, with as many components as they can support."""
        d, count = points.shape
        mean = points.mean(axis=1, keepdims=True)
        white = self._inverse_roots[-1] @ (points - mean)
        scatter = white @ white.T
        scatter += np.diag(d * np.diag(scatter) / count + 1e-3)  # so that no direction collapses
        root = self.roots[-1] @ np.linalg.cholesky(scatter / (count + d))
        components = min(count // (d * (d + 3)), _MOST_COMPONENTS)
        if components < 2:
            return Reference(np.ones(1), mean[None], root[None])
        fit = _fit_mixture(np.linalg.solve(root, points - mean), components, rng)
        return Reference(
            np.append((1 - _BROAD_SHARE) * fit.weights, _BROAD_SHARE),
            np.concatenate([mean + root @ fit.means, mean[None]]),
            np.concatenate([root @ fit.roots, _BROAD_SCALE * root[None]]),
        )

    def _by_component(self, points: Floats) -> Floats:
        """Return the log of weight times density, as (components, K)."""
        white = self._inverse_roots @ (points - self.means)
        spread = np.log1p((white * white).sum(axis=1) / self.dof)
        return np.asarray(self._log_heights - 0.5 * (self.dof + len(points)) * spread)

    @cached_property
    def _inverse_roots(self) -> Floats:
        return np.asarray(np.linalg.inv(self.roots))

    @cached_property
    def _log_heights(self) -> Floats:
        volumes = np.log(np.einsum("lii->li", self.roots)).sum(axis=1)
        return np.asarray(np.log(self.weights) - volumes)[:, None]

    @cached_property
    def _cumulative(self) -> Floats:
        return self.weights.cumsum()[:-1]


def _fit_mixture(white: Floats, components: int, rng: Generator) -> Reference:
    """Fit points of unit covariance. A few imagined ones keep a component from vanishing."""
    d, count = white.shape
    seeds = white.T[rng.choice(count, components, replace=False), :, None]
    fit = Reference(
        np.full(components, 1 / components), seeds, np.tile(np.eye(d), (components, 1, 1))
    )
    for _ in range(_EM_ROUNDS):
        odds = fit._by_component(white)
        shares = np.exp(odds - np.logaddexp.reduce(odds))[:, None]
        sizes = shares.sum(axis=2, keepdims=True) + 1
        means = white @ shares.mT / sizes
        offsets = white - means
        scatter = (shares * offsets) @ offsets.mT + d * np.eye(d)
        fit = Reference(
            sizes.ravel() / sizes.sum(), means, np.linalg.cholesky(scatter / (sizes + d))
        )
    return fit
