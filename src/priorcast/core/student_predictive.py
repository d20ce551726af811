"""Forecast distributions of the normal family: mixtures of Student-t, each on its own scale."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from priorcast.core.arrays import Flags, Floats
from priorcast.core.jit import either, inner, kernel, outlined, warm_up
from priorcast.core.predictive import NEGLIGIBLE, Predictive
from priorcast.core.simd.lanes import blocks, total, where
from priorcast.core.student import cdf_and_density, log_constant
from priorcast.core.transform import forward, inverse, jacobian, to_data_scale

# A log-t has no mean. So a mean leaves out what lies over this many scales from a member's centre,
# and counts a transformed member's values as no more than what the whole forecast seldom exceeds,
# nor than so many times its top decile.
MEAN_REACH, MEAN_TAIL, MEAN_SPAN = 4.0, 1e-3, 6.0
CLOSED = 0.02  # a step with less than this share of the usual chance is closed, and its mean is 0
_MEAN_NODES = 40  # on each side
# Rows of what is known of each member: its Student-t's log constant; and a value on its scale, with
# the transform's slope there and the slope of the log of that.
_CONSTANT, _VALUE, _STRETCH, _BEND = range(_KNOWN_ROWS := 4)


class StudentMixture(NamedTuple):
    """Member k has Student-t(n; f, Q) on its Box-Cox scale. f is NaN where there is no forecast."""

    f: Floats  # (T, K)
    Q: Floats  # (T, K)
    n: Floats  # (T, K)
    weight: Floats  # (T, K)
    power: Floats  # (K,), or (T, K) where the steps are of different banks
    shift: Floats


@dataclass(frozen=True, slots=True)
class StudentPredictive(Predictive):
    """What would lie beyond the floor or the ceiling lies on it."""

    mixture: StudentMixture
    floor: float = -math.inf
    ceiling: float = math.inf
    open: Floats | None = None  # (T,) the chance that a step is not simply 0
    open_share: float = 1.0  # the usual chance

    @property
    def prefers_mean(self) -> bool:
        return self.open_share < 0.5

    def quantiles(self, probabilities: Sequence[float]) -> Floats:
        p, (f, Q, n, _, power, shift) = np.array(probabilities, dtype=float)[:, None], self.mixture
        if self.open is not None:
            return self._bounded(self._gated_quantiles(p, self.open))
        if f.shape[1] > 1:
            by_step = p.repeat(len(f), axis=1), ndtri(p).repeat(len(f), axis=1)
            return self._bounded(_quantiles(self._rows, *by_step))
        t = stdtrit(n[:1, 0] if len(n) < 2 or (n == n[0]).all() else n[:, 0], p)
        values = f[:, 0] + t * np.sqrt(Q[:, 0])
        return self._bounded(values if power[0] == 1 else to_data_scale(values, power[0], shift[0]))

    def median(self) -> Floats:
        if self.mixture.f.shape[1] == 1 and self.mixture.power[0] == 1 and self.open is None:
            return self._bounded(self.mixture.f[:, 0])
        return np.asarray(self.quantiles([0.5])[0])

    def mean(self) -> Floats:
        chance = np.ones(len(self.mixture.f)) if self.open is None else self.open
        p = np.maximum(1 - MEAN_TAIL / np.maximum(chance, MEAN_TAIL), 0.5)
        p = np.array([p, np.full(len(p), 0.9)])
        seldom, decile = _quantiles(self._rows, p, ndtri(p))
        caps = np.maximum(np.minimum(seldom, MEAN_SPAN * np.abs(decile)), self.floor)
        means = _means(self._rows, self.floor, self.ceiling, np.minimum(caps, self.ceiling))
        return self._bounded(means * chance * (chance > CLOSED * self.open_share))

    def cdf_bounds(self, y: Floats) -> tuple[Floats, Floats]:
        below = _cdf(self._rows, np.array(y, dtype=float))
        if self.open is None:
            return below, below
        through = self.open * below + (1 - self.open) * (y >= 0)
        return np.where((y == 0) & (self.open < 1), 0 * through, through), through

    def steps(self, which: slice | Flags) -> "StudentPredictive":
        by_step = (rows[which] for rows in self.mixture[:4])
        mixture = StudentMixture._make((*by_step, *self.mixture[4:]))
        return replace(self, mixture=mixture, open=None if self.open is None else self.open[which])

    @property
    def _rows(self) -> StudentMixture:
        """The mixture as the kernels take it, with one row of transforms or one for each step."""
        *by_step, power, shift = self.mixture
        return StudentMixture._make((*by_step, *np.atleast_2d(power, shift)))

    def _gated_quantiles(self, p: Floats, chance: Floats) -> Floats:
        """Closed steps are the lowest values, as open ones are hardly ever negative."""
        within = (p - (1 - chance)) / np.maximum(chance, 1e-300)
        values = _quantiles(self._rows, within, ndtri(np.clip(within, 1e-12, 1 - 1e-12)))
        return np.where(within > 0, values, 0 * self.mixture.f[:, 0])

    def _bounded(self, values: Floats) -> Floats:
        if self.floor > -math.inf:
            values = np.maximum(values, self.floor)
        return values if self.ceiling == math.inf else np.minimum(values, self.ceiling)


@either
def _at(mixture: StudentMixture, t: int) -> StudentMixture:
    """Return one step's mixture, whose arrays are all (K,)."""
    f, Q, n, weight, power, shift = mixture
    row = min(t, len(power) - 1)
    return StudentMixture(f[t], Q[t], n[t], weight[t], power[row], shift[row])


@outlined
def _evaluate(step: StudentMixture, y: float, known: Floats) -> tuple[float, float, float]:
    """Return the mixture's distribution function at y, its density, and the density's slope."""
    power = shift = value = stretch = bend = math.nan  # which neighbours mostly share
    for member in range(len(step.n)):
        if step.power[member] != power or step.shift[member] != shift:
            power, shift = step.power[member], step.shift[member]
            value, stretch = forward(y, power, shift), jacobian(y, power, shift)
            bend = 0.0 if power == 1 else (power - 1) / (y + shift)
        known[_VALUE, member], known[_STRETCH, member], known[_BEND, member] = value, stretch, bend
    cdf = density = slope = 0.0
    for k in blocks(len(step.n)):
        per_unit, n, weight = 1 / math.sqrt(step.Q[k]), step.n[k], step.weight[k]
        counts = (weight >= NEGLIGIBLE) & ~math.isnan(known[_VALUE, k])
        z, rate = (known[_VALUE, k] - step.f[k]) * per_unit, known[_STRETCH, k] * per_unit
        below, height = cdf_and_density(z, n, known[_CONSTANT, k])
        height, fall = height * weight * rate, z * (1 + 1 / n) / (1 + z * z / n)
        cdf += total(where(counts, weight * below, 0.0), k)
        density += total(where(counts, height, 0.0), k)
        slope += total(where(counts, height * (known[_BEND, k] - fall * rate), 0.0), k)
    return min(cdf, 1.0), density, slope


@inner
def _begin(step: StudentMixture, known: Floats) -> None:
    for k in blocks(len(step.n)):
        known[_CONSTANT, k] = log_constant(step.n[k])


@inner
def _moments(step: StudentMixture) -> tuple[int, float, float]:
    """Return the heaviest member, and roughly the mixture's centre and spread on its scale.

    Members far from it would only mislead a search that starts from these, and are left out.
    """
    top = 0
    for k in range(len(step.power)):
        top = k if step.weight[k] > step.weight[top] else top
    power, shift = step.power[top], step.shift[top]
    weights = mean = square = 0.0
    for k in range(len(step.power)):
        f, Q, weight = step.f[k], step.Q[k], step.weight[k]
        if step.power[k] != power or step.shift[k] != shift:
            y = inverse(f, step.power[k], step.shift[k])
            f = forward(y, power, shift)
            Q *= (jacobian(y, power, shift) / jacobian(y, step.power[k], step.shift[k])) ** 2
        away = f - step.f[top]
        if away * away + Q <= 25 * step.Q[top]:
            weights, mean = weights + weight, mean + weight * away
            square += weight * (away * away + Q)
    mean /= weights
    return top, step.f[top] + mean, math.sqrt(square / weights - mean * mean)


@inner
def _guess(
    step: StudentMixture, moments: tuple[int, float, float], deviate: float
) -> tuple[float, float]:
    """Return about where the quantile of this normal deviate lies, and a first reach from there."""
    k, centre, spread = moments
    power, shift = step.power[k], step.shift[k]
    z = centre + spread * deviate * (1 + (deviate * deviate + 1) / max(4 * step.n[k], 20.0))
    if power == 1:
        return z, spread
    low, high = (-600.0, 600.0) if power == 0 else (spread / 4, math.inf)
    y = inverse(min(max(z, low), high), power, 0.0)
    lower = min(y, inverse(min(max(centre, low), high), power, 0.0))
    return y - shift, min(spread / jacobian(lower, power, 0.0), lower)


@inner
def _solve(step: StudentMixture, p: float, y: float, reach: float, known: Floats) -> float:
    """Find a quantile by Halley's method from y, with a bracket and a widening reach."""
    low, high, tolerance = -math.inf, math.inf, 1e-13 * reach
    for _ in range(300):
        cdf, density, slope = _evaluate(step, y, known)
        low, high = (y, high) if cdf < p else (low, y)
        move = (p - cdf) / density if density > 0 else math.copysign(math.inf, p - cdf)
        correction = 0.5 * move * slope / density
        if abs(correction) < 0.5:
            move /= 1 + correction
        if abs(p - cdf) < 2e-4 * min(p, 1 - p) and abs(correction) < 1e-4 and abs(move) < reach:
            return float(y + move)
        if high - low < tolerance + 1e-15 * abs(y):
            break
        if abs(move) > reach:
            move, reach = math.copysign(reach, move), 3 * reach
        inside = low < y + move < high
        y = y + move if inside else 0.5 * (max(low, y - reach) + min(high, y + reach))
    return float(y)


@kernel
def _quantiles(mixture: StudentMixture, p: Floats, deviates: Floats) -> Floats:
    """The probabilities and their normal deviates are by step, like the result."""
    values = np.full(p.shape, np.nan)
    known = np.empty((_KNOWN_ROWS, mixture.f.shape[1]))
    for t in range(len(mixture.f)):
        if not math.isnan(mixture.f[t, 0]):
            step = _at(mixture, t)
            _begin(step, known)
            moments = _moments(step)
            for i in range(len(p)):
                if p[i, t] > 0:
                    y, reach = _guess(step, moments, deviates[i, t])
                    values[i, t] = _solve(step, p[i, t], y, reach, known)
    return values


@kernel
def _cdf(mixture: StudentMixture, y: Floats) -> Floats:
    below = np.full(len(y), np.nan)
    known = np.empty((_KNOWN_ROWS, mixture.f.shape[1]))
    for t in range(len(y)):
        if not math.isnan(y[t] + mixture.f[t, 0]):
            step = _at(mixture, t)
            _begin(step, known)
            below[t] = _evaluate(step, y[t], known)[0]
    return below


@kernel
def _means(mixture: StudentMixture, floor: float, ceiling: float, caps: Floats) -> Floats:
    means, heights, known_n = np.zeros(len(mixture.f)), np.empty(_MEAN_NODES), math.nan
    spacing = MEAN_REACH / _MEAN_NODES
    for t in range(len(means)):
        step = _at(mixture, t)
        for k in range(len(step.power)):
            f, scale, n = step.f[k], math.sqrt(step.Q[k]), step.n[k]
            power, shift, weight = step.power[k], step.shift[k], step.weight[k]
            free = floor <= f - MEAN_REACH * scale and f + MEAN_REACH * scale <= ceiling
            if math.isnan(f) or (power == 1 and free):
                means[t] += weight * f
            elif weight >= NEGLIGIBLE:
                if n != known_n:
                    known_n = n
                    for i in range(_MEAN_NODES):
                        heights[i] = cdf_and_density((i + 0.5) * spacing, n, 0.0)[1]
                summed, cap = 0.0, ceiling if power == 1 else caps[t]
                for i in range(-_MEAN_NODES, _MEAN_NODES):
                    value = inverse(f + (i + 0.5) * spacing * scale, power, shift)
                    summed += heights[max(i, -i - 1)] * min(max(value, floor), cap)
                means[t] += weight * summed / (2 * heights.sum())
    return means


@warm_up
def _exercise() -> None:
    ones = np.ones((1, 2))
    steps = StudentPredictive(StudentMixture(ones, ones, ones, ones / 2, np.ones(2), np.zeros(2)))
    steps.cdf(steps.median() + steps.mean())
