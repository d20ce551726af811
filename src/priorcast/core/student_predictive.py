"""Forecast distributions of the normal family: mixtures of Student-t, each on its own scale."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from priorcast.core.arrays import Floats
from priorcast.core.jit import inner, kernel, warm_up
from priorcast.core.predictive import NEGLIGIBLE, Predictive
from priorcast.core.student import cdf_and_density, log_constant
from priorcast.core.transform import forward, inverse, log_slope, to_data_scale

# A log-t has no mean. So a mean leaves out what lies over this many scales from a member's centre,
# and counts a transformed member's values as no more than what the whole forecast seldom exceeds.
MEAN_REACH, MEAN_TAIL = 4.0, 1e-3
CLOSED = 0.02  # a step with less than this share of the usual chance is closed, and its mean is 0
_MEAN_NODES = 40  # on each side


class StudentMixture(NamedTuple):
    """Member k has Student-t(n; f, Q) on its Box-Cox scale. f is NaN where there is no forecast."""

    f: Floats  # (T, K)
    Q: Floats  # (T, K)
    n: Floats  # (T, K)
    weight: Floats  # (T, K)
    power: Floats  # (K,)
    shift: Floats  # (K,)


@dataclass(frozen=True, slots=True)
class StudentPredictive(Predictive):
    """What would lie beyond the floor or the ceiling lies on it."""

    mixture: StudentMixture
    floor: float = -math.inf
    ceiling: float = math.inf
    open: Floats | None = None  # (T,) behind a gate, the chance that a step is not simply 0
    open_share: float = 1.0  # the usual chance

    @property
    def prefers_mean(self) -> bool:
        return self.open_share < 0.5

    def quantiles(self, probabilities: Sequence[float]) -> Floats:
        p, (f, Q, n, _, power, shift) = np.array(probabilities, dtype=float)[:, None], self.mixture
        if self.open is not None:
            return self._bounded(self._gated_quantiles(p, self.open))
        if len(power) > 1:
            p = p.repeat(len(f), axis=1)
            return self._bounded(_quantiles(self.mixture, p, ndtri(p)))
        t = stdtrit(n[:1, 0] if len(n) < 2 or (n == n[0]).all() else n[:, 0], p)
        values = f[:, 0] + t * np.sqrt(Q[:, 0])
        return self._bounded(values if power[0] == 1 else to_data_scale(values, power[0], shift[0]))

    def median(self) -> Floats:
        if len(self.mixture.power) == 1 and self.mixture.power[0] == 1 and self.open is None:
            return self._bounded(self.mixture.f[:, 0])
        return np.asarray(self.quantiles([0.5])[0])

    def mean(self) -> Floats:
        chance = np.ones(len(self.mixture.f)) if self.open is None else self.open
        p = np.maximum(1 - MEAN_TAIL / np.maximum(chance, MEAN_TAIL), 0.5)[None]
        caps = np.maximum(_quantiles(self.mixture, p, ndtri(p))[0], self.floor)
        means = _means(self.mixture, self.floor, self.ceiling, np.minimum(caps, self.ceiling))
        return self._bounded(means * chance * (chance > CLOSED * self.open_share))

    def cdf_bounds(self, y: Floats) -> tuple[Floats, Floats]:
        below = _cdf(self.mixture, np.array(y, dtype=float))
        if self.open is None:
            return below, below
        through = self.open * below + (1 - self.open) * (y >= 0)
        return np.where(y == 0, 0 * through, through), through

    def steps(self, which: slice) -> "StudentPredictive":
        by_step = (rows[which] for rows in self.mixture[:4])
        mixture = StudentMixture._make((*by_step, *self.mixture[4:]))
        return replace(self, mixture=mixture, open=None if self.open is None else self.open[which])

    def _gated_quantiles(self, p: Floats, chance: Floats) -> Floats:
        """Closed steps are the lowest values, as open ones are hardly ever negative."""
        within = (p - (1 - chance)) / np.maximum(chance, 1e-300)
        values = _quantiles(self.mixture, within, ndtri(np.clip(within, 1e-12, 1 - 1e-12)))
        return np.where(within > 0, values, 0 * self.mixture.f[:, 0])

    def _bounded(self, values: Floats) -> Floats:
        if self.floor > -math.inf:
            values = np.maximum(values, self.floor)
        return values if self.ceiling == math.inf else np.minimum(values, self.ceiling)


@inner
def _evaluate(mixture: StudentMixture, t: int, y: float, constants: Floats) -> tuple[float, float]:
    """Return the mixture's distribution function and density at y."""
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
def _fill_constants(mixture: StudentMixture, t: int, constants: Floats) -> None:
    for k in range(len(constants)):
        if k and mixture.n[t, k] == mixture.n[t, k - 1]:
            constants[k] = constants[k - 1]
        else:
            constants[k] = log_constant(mixture.n[t, k])


@inner
def _solve(mixture: StudentMixture, t: int, p: float, deviate: float, constants: Floats) -> float:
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
def _quantiles(mixture: StudentMixture, p: Floats, deviates: Floats) -> Floats:
    """The probabilities and their normal deviates are by step, like the result."""
    values = np.full(p.shape, np.nan)
    constants = np.empty(len(mixture.power))
    for t in range(len(mixture.f)):
        if not math.isnan(mixture.f[t, 0]):
            _fill_constants(mixture, t, constants)
            for i in range(len(p)):
                if p[i, t] > 0:
                    values[i, t] = _solve(mixture, t, p[i, t], deviates[i, t], constants)
    return values


@kernel
def _cdf(mixture: StudentMixture, y: Floats) -> Floats:
    below = np.full(len(y), np.nan)
    constants = np.empty(len(mixture.power))
    for t in range(len(y)):
        if not math.isnan(y[t] + mixture.f[t, 0]):
            _fill_constants(mixture, t, constants)
            below[t] = _evaluate(mixture, t, y[t], constants)[0]
    return below


@kernel
def _means(mixture: StudentMixture, floor: float, ceiling: float, caps: Floats) -> Floats:
    means, heights, known_n = np.zeros(len(mixture.f)), np.empty(_MEAN_NODES), math.nan
    step = MEAN_REACH / _MEAN_NODES
    for t in range(len(means)):
        for k in range(len(mixture.power)):
            f, scale, n = mixture.f[t, k], math.sqrt(mixture.Q[t, k]), mixture.n[t, k]
            power, shift, weight = mixture.power[k], mixture.shift[k], mixture.weight[t, k]
            free = floor <= f - MEAN_REACH * scale and f + MEAN_REACH * scale <= ceiling
            if math.isnan(f) or (power == 1 and free):
                means[t] += weight * f
            elif weight >= NEGLIGIBLE:
                if n != known_n:
                    known_n = n
                    for i in range(_MEAN_NODES):
                        heights[i] = cdf_and_density((i + 0.5) * step, n, 0.0)[1]
                total, cap = 0.0, ceiling if power == 1 else caps[t]
                for i in range(-_MEAN_NODES, _MEAN_NODES):
                    value = inverse(f + (i + 0.5) * step * scale, power, shift)
                    total += heights[max(i, -i - 1)] * min(max(value, floor), cap)
                means[t] += weight * total / (2 * heights.sum())
    return means


@warm_up
def _exercise() -> None:
    ones = np.ones((1, 2))
    steps = StudentPredictive(StudentMixture(ones, ones, ones, ones / 2, np.ones(2), np.zeros(2)))
    steps.cdf(steps.median() + steps.mean())
