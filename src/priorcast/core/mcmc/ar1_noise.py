"""y_t = theta_t + N(0, tau^2),  theta_t = alpha + beta theta_{t-1} + N(0, omega^2)."""

from math import log, sqrt
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from priorcast.core.arrays import Floats
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.components import custom
from priorcast.core.dlm.simulation_smoother import Paths
from priorcast.core.mcmc.parametric import ParametricModel, Template
from priorcast.core.mcmc.priors import InverseGamma, Normal


class Ar1Priors(NamedTuple):
    coefficients: Normal  # alpha and beta
    state_variance: InverseGamma
    noise_variance: InverseGamma
    initial: Normal  # theta_0


class Ar1Noise(ParametricModel):
    """A point is (alpha + beta centre, beta, log omega^2, log tau^2).

    Far from 0, alpha and beta are all but collinear. The forecast from the series' `centre` is not.
    `roughness` is its mean squared step. Neither changes the posterior.
    """

    names = ("alpha", "beta", "state_variance", "noise_variance")

    def __init__(self, priors: Ar1Priors, centre: float, roughness: float) -> None:
        self.priors, self._centre = priors, centre
        self._basis = np.array([[1.0, -centre], [0.0, 1.0]])
        mean = [centre, 0.5, log(roughness / 2), log(roughness / 4)]
        self.start = Normal(np.array(mean), np.array([0.3 * sqrt(roughness), 0.2, 1, 1]))
        alpha, beta, W = Template.corners(3)
        block = custom([1.0], beta[None, None], alpha[None]).having(
            name="theta", m0=priors.initial.mean, C0=np.diag(priors.initial.sd**2), W=W[None, None]
        )
        self._template = Template([block])

    def bank(self, points: Floats) -> Bank:
        values = self._values(points)
        return self._template.bank(values[:3], values[3])

    def log_prior(self, points: Floats) -> Floats:
        return (
            self.priors.coefficients.log_density(self._basis @ points[:2])
            + self.priors.state_variance.log_density(points[2])
            + self.priors.noise_variance.log_density(points[3])
        )

    def log_prior_constant(self) -> float:
        coefficients, W, V, _ = self.priors
        return coefficients.log_constant + W.log_constant + V.log_constant

    def points(self, parameters: Floats) -> Floats:
        return np.concatenate(
            [np.linalg.solve(self._basis, parameters[:2]), np.log(parameters[2:])]
        )

    def redraw(self, points: Floats, paths: Paths, rng: Generator) -> Floats:
        priors, before, theta = self.priors, paths.states[:, :-1], paths.states[:, 1:, 0]
        X = np.concatenate([np.ones_like(before), before - self._centre], axis=2)
        b = priors.coefficients.regress(X, theta, np.exp(points[2]), self._basis).draw(1, rng)[0]
        shocks = theta - np.matmul(X, b.T[..., None])[..., 0]
        W = priors.state_variance.draw_log(theta.shape[1], np.vecdot(shocks, shocks), rng)
        squares = np.vecdot(paths.errors, paths.errors)
        return np.vstack([b, W, priors.noise_variance.draw_log(paths.observed, squares, rng)])

    def parameters(self, points: Floats, first_states: Floats) -> Floats:
        return self._values(points)

    def _values(self, points: Floats) -> Floats:
        return np.concatenate([self._basis @ points[:2], np.exp(points[2:])])
