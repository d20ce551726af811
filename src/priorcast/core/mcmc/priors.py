"""The conjugate priors, and draws from their conditionals for all chains at once."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import gammaln

from priorcast.core.arrays import Floats


class InverseGamma(NamedTuple):
    """A variance x with density proportional to x^(-shape - 1) exp(-scale / x)."""

    shape: Floats | float
    scale: Floats | float

    def log_density(self, log_x: Floats) -> Floats:
        """Return the log density of log x, up to a constant."""
        return -self.shape * log_x - self.scale * np.exp(-log_x)

    @property
    def log_constant(self) -> float:
        return float(np.sum(self.shape * np.log(self.scale) - gammaln(self.shape)))

    def draw_log(self, count: Floats | float, squares: Floats, rng: Generator) -> Floats:
        """Draw log x, given `count` normal values of variance x whose squares have this sum."""
        gamma = rng.standard_gamma(self.shape + count / 2, squares.shape)
        return np.asarray(np.log((self.scale + squares / 2) / gamma))


class Normal(NamedTuple):
    """Independent normals. An infinite sd makes one flat."""

    mean: Floats
    sd: Floats

    def log_density(self, values: Floats) -> Floats:
        """Return the log density of values (len(mean), K), up to a constant."""
        return np.asarray(-0.5 * (((values.T - self.mean) / self.sd) ** 2).sum(axis=1))

    @property
    def log_constant(self) -> float:
        return float(-np.log(np.sqrt(2 * np.pi) * self.sd).sum())

    def regress(
        self, X: Floats, y: Floats, variance: Floats, basis: Floats | None = None
    ) -> "Coefficients":
        """Return the law of b given y ~ N(X b, variance), for X (chains, T, p) and y (chains, T).

        With a `basis`, this is the prior of basis @ b.
        """
        rows = (np.eye(len(self.sd)) if basis is None else basis) / self.sd[:, None]
        variance = variance[:, None, None]
        pull = X.mT @ y[..., None] / variance + (rows.T @ (self.mean / self.sd))[:, None]
        return Coefficients(X.mT @ X / variance + rows.T @ rows, pull)


class Coefficients(NamedTuple):
    """A normal for each chain, with the mean precision^-1 pull."""

    precision: Floats  # (chains, p, p)
    pull: Floats  # (chains, p, 1)

    def draw(self, count: int, rng: Generator) -> Floats:
        """Return draws, as (count, p, chains)."""
        normals = rng.standard_normal((*self.pull.shape[:2], count))
        noise = np.linalg.cholesky(self.precision) @ normals
        return np.asarray(np.linalg.solve(self.precision, self.pull + noise).T)
