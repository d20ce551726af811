"""y_t = alpha + beta t + x_t + N(0, v),  x_t = sum_j phi_j x_{t-j} + N(0, u).

The state is (alpha + beta t, beta, x_t, ..., x_{t-p+1}). So the filter integrates out the line,
which is drawn together with x, and goes on learning it as a stored series grows.
"""

from math import log
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.special import betaln, logsumexp

from priorcast.core.arrays import Floats, Ints
from priorcast.core.classical.arma import from_partials
from priorcast.core.dlm.bank import Bank, unpack
from priorcast.core.dlm.components import custom, diagonal, trend
from priorcast.core.dlm.interventions import square_root
from priorcast.core.dlm.simulation_smoother import Paths
from priorcast.core.mcmc.parametric import ParametricModel, Template
from priorcast.core.mcmc.priors import InverseGamma, Normal

_TRIES = 32
_MASS_DRAWS = 100_000


class TrendArPriors(NamedTuple):
    phi: Normal
    v: InverseGamma
    w: InverseGamma  # alpha ~ N(centre, v w) and beta ~ N(0, v w)
    centre: float
    u: InverseGamma | float
    initial: Normal  # x_0, ..., x_{1-p}
    stationary: bool  # whether phi's prior is cut off outside the stationary region


class TrendAr(ParametricModel):
    """A point is (phi, log v, log w), and log u where that is learned.

    `roughness`, the series' mean squared step, only places the start.
    """

    def __init__(self, priors: TrendArPriors, roughness: float) -> None:
        self.priors, self._order = priors, len(priors.phi.mean)
        p, learned = self._order, isinstance(priors.u, InverseGamma)
        lags = [f"phi[{j + 1}]" for j in range(p)]
        self.names = ["alpha", "beta", *lags, "v", "w", *["state_variance"] * learned]
        logs = [log(roughness / 10), log(1e6), *[log(roughness / 2)] * learned]
        sd = [*[0.05 / p] * p, *[1.0] * len(logs)]
        self.start = Normal(np.array([0.3, *[0.0] * (p - 1), *logs]), np.array(sd))

        corners = Template.corners(p + 2)
        phi, vw, u = corners[:p], corners[p], corners[p + 1]
        G, first = np.repeat(np.eye(p, k=-1)[:, :, None], p + 3, axis=2), np.eye(p)[0]
        G[0] = phi
        line = trend(2).having(m0=np.array([priors.centre, 0.0]), C0=diagonal([vw, vw]))
        process = custom(first, G, kind="ar").having(
            m0=priors.initial.mean, C0=np.diag(priors.initial.sd**2), W=diagonal(np.outer(first, u))
        )
        self._template = Template([line, process])

    def bank(self, points: Floats) -> Bank:
        p = self._order
        v, w = np.exp(points[p : p + 2])
        return self._template.bank(np.vstack([points[:p], v * w, self._u(points)]), v)

    def log_prior(self, points: Floats) -> Floats:
        priors, p = self.priors, self._order
        density = priors.phi.log_density(points[:p])
        density += priors.v.log_density(points[p]) + priors.w.log_density(points[p + 1])
        if isinstance(priors.u, InverseGamma):
            density += priors.u.log_density(points[p + 2])
        return np.where(_stationary(points[:p]), density, -np.inf) if priors.stationary else density

    def log_prior_constant(self) -> float:
        priors = self.priors
        variances = priors.v, priors.w, priors.u
        constant = sum(each.log_constant for each in variances if isinstance(each, InverseGamma))
        if not priors.stationary:
            return constant + priors.phi.log_constant
        return constant - _log_stationary_mass(priors.phi)

    def points(self, parameters: Floats) -> Floats:
        p = self._order
        return np.concatenate([parameters[2 : 2 + p], np.log(parameters[2 + p :])])

    def redraw(self, points: Floats, paths: Paths, rng: Generator) -> Floats:
        priors, p = self.priors, self._order
        X, x = paths.states[:, :-1, 2:], paths.states[:, 1:, 2]
        law = priors.phi.regress(X, x, self._u(points))
        if priors.stationary:
            # The first stationary draw is exact. Whether there is one does not depend on the
            # current phi, so keeping that where there is none is sound.
            tries = np.concatenate([law.draw(_TRIES, rng), points[None, :p]])
            first = _stationary(tries.swapaxes(0, 1)).argmax(axis=0)
            phi = tries[first, :, np.arange(len(first))].T
        else:
            phi = law.draw(1, rng)[0]
        line = (paths.states[:, 0, 0] - priors.centre) ** 2 + paths.states[:, 0, 1] ** 2
        squares = np.vecdot(paths.errors, paths.errors) + line * np.exp(-points[p + 1])
        v = priors.v.draw_log(paths.observed + 2, squares, rng)
        drawn = [phi, v, priors.w.draw_log(2, line * np.exp(-v), rng)]
        if isinstance(priors.u, InverseGamma):
            shocks = x - np.matmul(X, phi.T[..., None])[..., 0]
            drawn.append(priors.u.draw_log(x.shape[1], np.vecdot(shocks, shocks), rng))
        return np.vstack(drawn)

    def parameters(self, points: Floats, first_states: Floats) -> Floats:
        p = self._order
        return np.concatenate([first_states[:2], points[:p], np.exp(points[p:])])

    def _u(self, points: Floats) -> Floats:
        u = self.priors.u
        return np.exp(points[-1]) if isinstance(u, InverseGamma) else np.full(points.shape[1], u)


def draw_lines(bank: Bank, members: Ints, rng: Generator) -> Floats:
    """Draw alpha and beta (2, len(members)), from what those members have learned by now."""
    state = bank.state
    roots = square_root(unpack((state.C[:3] * state.S).T, 2, axis=1))[members]
    noise = (roots @ rng.standard_normal((len(members), 2, 1)))[..., 0]
    level, slope = state.m[:2, members] + noise.T
    return np.array([level - bank.t * slope, slope])


def _log_stationary_mass(prior: Normal) -> float:
    """Return the log integral, over the stationary region, of the prior less its constant.

    Uniform draws from that region have independent beta partial autocorrelations (Jones, 1987).
    A wide prior is averaged over those; for a narrow one, its own draws in the region are counted.
    """
    rng, lags = np.random.default_rng(0), np.arange(1, len(prior.mean) + 1)[:, None]
    if np.isfinite(prior.sd).all():
        draws = prior.mean[:, None] + prior.sd[:, None] * rng.standard_normal(
            (len(lags), _MASS_DRAWS)
        )
        if (inside := _stationary(draws).mean()) > 0.02:
            return log(inside) - prior.log_constant
    a, b = (lags + 1) // 2, lags // 2 + 1
    uniform = from_partials(2 * rng.beta(a, b, (len(lags), _MASS_DRAWS)) - 1)
    volume = (lags * log(2) + betaln(a, b)).sum()
    return float(volume + logsumexp(prior.log_density(uniform)) - log(_MASS_DRAWS))


def about_line(y: Floats) -> Floats:
    """Return the observed values, less their least-squares line."""
    t = np.flatnonzero(~np.isnan(y))
    steps, values = t - t.mean(), y[t] - y[t].mean()
    return np.asarray(values - steps * (steps @ values) / (steps @ steps))


def _stationary(phi: Floats) -> NDArray[np.bool_]:
    """Tell for phi (p, ...) whether each partial autocorrelation is below 1."""
    inside = np.ones(phi.shape[1:], bool)
    while len(phi):
        inside &= np.abs(phi[-1]) < 1
        last = np.where(inside, phi[-1], 0.0)
        phi = (phi[:-1] + last * phi[-2::-1][: len(phi) - 1]) / (1 - last**2)
    return inside
