"""The conjugate priors, and draws from their conditionals for all chains at once."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from priorcast.core.arrays import Floats


class InverseGamma(NamedTuple):
    """A variance x with density proportional to x^(-shape - 1) exp(-scale / x)."""

    shape: Floats | float
    scale: Floats | float

    def log_density(self, log_x: Floats) -> Floats:
        """Of log x, up to a constant."""
        return -self.shape * log_x - self.scale * np.exp(-log_x)

    def draw_log(self, count: Floats | float, squares: Floats, rng: Generator) -> Floats:
        """log x, given `count` normal values of variance x whose squares have this sum."""
        gamma = rng.standard_gamma(self.shape + count / 2, squares.shape)
        return np.asarray(np.log((self.scale + squares / 2) / gamma))


class Normal(NamedTuple):
    """Independent normals. An infinite sd makes one flat."""

    mean: Floats
    sd: Floats

    def log_density(self, values: Floats) -> Floats:
        """Of values (len(mean), K), up to a constant."""
        return np.asarray(-0.5 * (((values.T - self.mean) / self.sd) ** 2).sum(axis=1))

    def draw_coefficients(
        self, X: Floats, y: Floats, variance: Floats, rng: Generator, basis: Floats | None = None
    ) -> Floats:
        """(p, chains) draws of b in y ~ N(X b, variance), for X (chains, T, p) and y (chains, T).

        With a `basis`, this is the prior of basis @ b.
        """
        rows = (np.eye(len(self.sd)) if basis is None else basis) / self.sd[:, None]
        weighted = X.mT / variance[:, None, None]
        precision = weighted @ X + rows.T @ rows
        pull = weighted @ y[..., None] + (rows.T @ (self.mean / self.sd))[:, None]
        pull += np.linalg.cholesky(precision) @ rng.standard_normal(pull.shape)
        return np.asarray(np.linalg.solve(precision, pull)[..., 0].T)
