"""An autoregression under the conjugate prior, with the evidence for its order.

    (c, phi) | v ~ N(mean, v shape)        v ~ IG(n0 / 2, n0 S0 / 2)

The prior acts as further rows of the regression, one for each coefficient.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from priorcast.core.arrays import Floats
from priorcast.core.classical.autoregression import Posterior, Regression
from priorcast.core.classical.correlation import autocovariance
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.components import custom
from priorcast.core.dlm.superpose import Observation, superpose
from priorcast.core.mcmc.evidence import BATCH, Integrand
from priorcast.core.mcmc.priors import InverseGamma


class Conjugate(NamedTuple):
    """The intercept, if there is one, comes first. A lower order has the leading coefficients."""

    mean: Floats
    whitening: Floats  # the inverse of the shape's lower Cholesky factor
    n0: float
    S0: float

    def leading(self, size: int) -> "Conjugate":
        return self._replace(mean=self.mean[:size], whitening=self.whitening[:size, :size])

    def rows(self, centre: float) -> Floats:
        """Return its rows, for a regression whose values are taken less `centre`."""
        rows = np.column_stack([self.whitening, self.whitening @ self.mean])
        if centre:  # the true intercept is the regression's, plus centre (1 - sum of phi)
            rows[:, 1:] -= centre * rows[:, :1]
        return rows


@dataclass(frozen=True)
class InformedRegression(Regression):
    prior: Conjugate

    @staticmethod
    def under(prior: Conjugate, plain: Regression) -> "InformedRegression":
        own = prior.leading(plain.size)
        return InformedRegression(plain.y, plain.order, plain.intercept, plain.rows, own)

    @cached_property
    def triangle(self) -> Floats:
        data = Regression(self.y, self.order, self.intercept, self.rows).triangle
        return np.asarray(np.linalg.qr(np.vstack([data, self.prior.rows(self.centre)]), mode="r"))

    @property
    def dof(self) -> float:
        return self.prior.n0 + len(self.rows)

    @property
    def s2(self) -> float:
        return float(self.prior.n0 * self.prior.S0 + self.triangle[-1, -1] ** 2) / self.dof

    @property
    def exact(self) -> bool:
        return False

    def earliest(self) -> Regression:
        """Return the first rows, after which the filter keeps its digits under any prior."""
        return replace(self, rows=self.rows[: self.size + 1])


def order_probabilities(prior: Conjugate, highest: Regression) -> Floats:
    """Return each order's posterior probability from 0, on the same rows and from equal odds."""
    scores = []
    for size in range(int(highest.intercept), highest.size + 1):
        own, data = prior.leading(size), highest.triangle[:, [*range(size), -1]]
        R = np.abs(np.diag(np.linalg.qr(np.vstack([data, own.rows(highest.centre)]), mode="r")))
        fit = (own.n0 + len(highest.rows)) / 2 * np.log(own.n0 * own.S0 + R[-1] ** 2)
        scores.append(np.log(np.diag(own.whitening) / R[:-1]).sum() - fit)
    return np.asarray(softmax(scores))


def integrand(prior: Conjugate, posterior: Posterior, y: Floats, *, intercept: bool) -> Integrand:
    """Return the model of all the values, in which those before the first are like the series'.

    A point is the coefficients, in the units of their conditional posterior, and then log v.
    """
    order, own = len(posterior.mean) - 1, slice(not intercept, None)
    mean, root = posterior.mean[own, None], np.sqrt(posterior.s2) * posterior.root[own, own]
    variance, size = InverseGamma(prior.n0 / 2, prior.n0 * prior.S0 / 2), max(order, 1)
    lags, first = np.arange(size), np.eye(1, size)[0]
    before = autocovariance(y, size)[np.abs(lags - lags[:, None])]
    constant = np.linalg.slogdet(prior.whitening @ root)[1] + variance.log_constant

    def bank(points: Floats) -> Bank:
        coefficients, v = mean + root @ points[:-1], np.exp(points[-1])
        G = np.repeat(np.eye(size, k=-1)[:, :, None], len(v), axis=2)
        G[0, :order] = coefficients[int(intercept) :]
        block = custom(first, G, np.outer(first, coefficients[0]) if intercept else None, kind="ar")
        m0, C0 = np.full(size, np.nanmean(y)), before[:, :, None] / v
        return superpose(
            [block.having(m0=m0, C0=C0, W=np.diag(first))], Observation(S=v, noise=0.0)
        )

    def log_prior(points: Floats) -> Floats:
        z, log_v = prior.whitening @ (mean + root @ points[:-1] - prior.mean[:, None]), points[-1]
        exponent = (z**2).sum(axis=0) * np.exp(-log_v) + len(z) * (log_v + np.log(2 * np.pi))
        return np.asarray(constant + variance.log_density(log_v) - exponent / 2)

    rng = np.random.default_rng(0)
    shrink = rng.chisquare(posterior.dof, 4 * BATCH) / posterior.dof
    start = rng.standard_normal((len(mean), len(shrink))) / np.sqrt(shrink)
    return Integrand(bank, log_prior, np.vstack([start, np.log(posterior.s2 / shrink)]))
