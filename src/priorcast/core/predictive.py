"""Forecast distributions: at each step, a mixture of Student-t members on their own scales."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from priorcast.core.arrays import Floats
from priorcast.core.jit import inner, kernel, warm_up
from priorcast.core.student import cdf_and_density, log_constant
from priorcast.core.transform import forward, log_slope, to_data_scale

NEGLIGIBLE = 1e-10  # a weight that cannot move a quantile


class Predictive(NamedTuple):
    """Member k has Student-t(n; f, Q) on its Box-Cox scale. f is NaN where there is no forecast."""

    f: Floats  # (T, K)
    Q: Floats  # (T, K)
    n: Floats  # (T, K)
    weight: Floats  # (T, K)
    power: Floats  # (K,)
    shift: Floats  # (K,)
    floor: float

    def quantiles(self, probabilities: Sequence[float]) -> Floats:
        """(len(probabilities), T), in the data's units."""
        p = np.array(probabilities, dtype=float)
        if len(self.power) > 1:
            values = _quantiles(self, p, ndtri(p))
        else:
            n = self.n[:, 0]
            t = stdtrit(n[:1] if len(n) < 2 or (n == n[0]).all() else n, p[:, None])
            values = self.f[:, 0] + t * np.sqrt(self.Q[:, 0])
            if self.power[0] != 1:
                values = to_data_scale(values, self.power[0], self.shift[0])
        return values if self.floor == -np.inf else np.maximum(values, self.floor)

    def median(self) -> Floats:
        if len(self.power) == 1 and self.power[0] == 1:
            return np.maximum(self.f[:, 0], self.floor)
        return np.asarray(self.quantiles([0.5])[0])

    def cdf(self, y: Floats) -> Floats:
        """The probability of a value below y, at each step; NaN where y is."""
        return _cdf(self, np.array(y, dtype=float))

    def p_value(self, y: Floats) -> Floats:
        """The probability of a value at least as far into either tail as y."""
        below = self.cdf(y)
        return np.asarray(2 * np.minimum(below, 1 - below))

    def steps(self, which: slice) -> "Predictive":
        f, Q, n, weight = self[:4]
        return Predictive(f[which], Q[which], n[which], weight[which], *self[4:])


@inner
def _evaluate(mixture: Predictive, t: int, y: float, constants: Floats) -> tuple[float, float]:
    """The mixture's distribution function and density at y."""
    cdf = density = 0.0
    power = shift = value = slope = math.nan
    for k in range(len(constants)):
        if mixture.weight[t, k] < NEGLIGIBLE:
            continue
        if mixture.power[k] != power or mixture.shift[k] != shift:
            power, shift = mixture.power[k], mixture.shift[k]
            value, slope = forward(y, power, shift), math.exp(log_slope(y, power, shift))
        if not math.isnan(value):
            scale = math.sqrt(mixture.Q[t, k])
            standard = (value - mixture.f[t, k]) / scale
            below, height = cdf_and_density(standard, mixture.n[t, k], constants[k])
            cdf += mixture.weight[t, k] * below
            density += mixture.weight[t, k] * height * slope / scale
    return min(cdf, 1.0), density


@inner
def _fill_constants(mixture: Predictive, t: int, constants: Floats) -> None:
    for k in range(len(constants)):
        if k and mixture.n[t, k] == mixture.n[t, k - 1]:
            constants[k] = constants[k - 1]
        else:
            constants[k] = log_constant(mixture.n[t, k])


@inner
def _solve(mixture: Predictive, t: int, p: float, deviate: float, constants: Floats) -> float:
    """Newton's method from the heaviest member's guess, with a bracket and a widening reach."""
    k = 0
    for other in range(len(constants)):
        k = other if mixture.weight[t, other] > mixture.weight[t, k] else k
    power, shift, f = mixture.power[k], mixture.shift[k], mixture.f[t, k]
    reach = math.sqrt(mixture.Q[t, k])
    y = f
    if power != 1:
        y = math.exp(min(f, 600)) if power == 0 else math.pow(max(f, reach) * power, 1 / power)
        reach, y = min(reach * math.pow(y, 1 - power), y), y - shift
    y += deviate * reach
    low, high, tolerance = -math.inf, math.inf, 1e-13 * reach
    for _ in range(300):
        cdf, density = _evaluate(mixture, t, y, constants)
        low, high = (y, high) if cdf < p else (low, y)
        step = (p - cdf) / density if density > 0 else math.copysign(math.inf, p - cdf)
        if abs(p - cdf) < 1e-6 * min(p, 1 - p) and abs(step) < reach:
            return float(y + step)
        if high - low < tolerance + 1e-15 * abs(y):
            break
        if abs(step) > reach:
            step, reach = math.copysign(reach, step), 3 * reach
        y = (
            y + step
            if low < y + step < high
            else 0.5 * (max(low, y - reach) + min(high, y + reach))
        )
    return float(y)


@kernel
def _quantiles(mixture: Predictive, p: Floats, deviates: Floats) -> Floats:
    values = np.full((len(p), len(mixture.f)), np.nan)
    constants = np.empty(len(mixture.power))
    for t in range(len(mixture.f)):
        if not math.isnan(mixture.f[t, 0]):
            _fill_constants(mixture, t, constants)
            for i in range(len(p)):
                values[i, t] = _solve(mixture, t, p[i], deviates[i], constants)
    return values


@kernel
def _cdf(mixture: Predictive, y: Floats) -> Floats:
    below = np.full(len(y), np.nan)
    constants = np.empty(len(mixture.power))
    for t in range(len(y)):
        if not math.isnan(y[t] + mixture.f[t, 0]):
            _fill_constants(mixture, t, constants)
            below[t] = _evaluate(mixture, t, y[t], constants)[0]
    return below


@warm_up
def _exercise() -> None:
    ones = np.ones((1, 2))
    mixture = Predictive(ones, ones, ones, ones / 2, np.ones(2), np.zeros(2), -np.inf)
    mixture.cdf(mixture.median())
