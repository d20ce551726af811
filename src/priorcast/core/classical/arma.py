"""What the coefficients of an ARMA process imply.

    w_t = phi_1 w_{t-1} + ... + e_t + theta_1 e_{t-1} + ...

Coefficients lie along the first axis; a second one, where allowed, is a bank's members.
"""

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.dlm.components import arma, stationary_covariance

LARGEST_MODULUS = 1 - 1e-6  # of the reciprocal roots of an estimate


def from_partials(partials: Floats) -> Floats:
    """Return the stationary phi (p, K) with these partial autocorrelations, each within [-1, 1].

    Negated, it is an invertible theta. Roots on the unit circle are drawn just inside it.
    """
    phi = partials.copy()
    for p in range(1, len(phi)):
        phi[:p] -= phi[p] * phi[p - 1 :: -1]
    return phi * LARGEST_MODULUS ** np.arange(1, len(phi) + 1)[:, None]


def with_seasonal(ordinary: Floats, seasonal: Floats, period: int) -> Floats:
    """Return the c of 1 + sum c_j B^j, the product of the ordinary and seasonal polynomials."""
    p = len(ordinary)
    product = np.zeros((p + len(seasonal) * period, *ordinary.shape[1:]))
    product[:p] = ordinary
    for j, coefficient in enumerate(seasonal, start=1):
        product[j * period - 1] += coefficient
        product[j * period : j * period + p] += coefficient * ordinary
    return product


def with_differences(phi: Floats, d: int, D: int = 0, period: int = 1) -> Floats:
    """Return the phi of y, where y differenced d times, and D times by season, has this one."""
    for lag in [1] * d + [period] * D:
        phi = -with_seasonal(-phi, np.array([-1.0]), lag)
    return phi


def psi_weights(phi: Floats, theta: Floats, max_lag: int) -> Floats:
    """Return the response to one innovation, from lag 0."""
    start = np.zeros(max_lag + len(theta) + 1)
    start[0], start[1 : len(theta) + 1] = 1.0, theta
    return _recur(phi, start[: max_lag + 1])


def theoretical_autocovariance(phi: Floats, theta: Floats, max_lag: int) -> Floats:
    """Return it from lag 0, for a stationary process with innovations of unit variance."""
    block = arma(phi, theta)
    start = np.zeros(max_lag + block.size)
    start[: block.size] = stationary_covariance(block.G, block.W)[:, 0, 0]
    return _recur(phi, start[: max_lag + 1])


def spectral_density(phi: Floats, theta: Floats, frequencies: Floats) -> Floats:
    """Return it per radian for unit innovations, by cycles a step; infinite at a unit root.

    Coefficients (p, K) give densities (K, frequencies).
    """

    def gain(coefficients: Floats) -> Floats:
        lags = np.arange(1, len(coefficients) + 1)
        size = np.abs(1 + coefficients.T @ np.exp(-2j * np.pi * np.outer(lags, frequencies)))
        return np.where(size < 1e-12, 0.0, size**2)

    with np.errstate(divide="ignore", invalid="ignore"):
        return gain(theta) / (2 * np.pi * gain(-phi))


@np.errstate(over="ignore", invalid="ignore")  # an explosive phi outgrows a float
def _recur(phi: Floats, values: Floats) -> Floats:
    """Add to each value, in place, phi times those before it."""
    for j in range(1, len(values)):
        values[j] += phi[:j] @ values[j - 1 :: -1][: len(phi)]
    return values
