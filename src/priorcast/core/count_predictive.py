"""Forecast distributions of counts: at each step, a mixture over the members and their predictors.

Small counts are tabulated from 0 upward by the recurrence of their probabilities, at a few values
of each member's predictor. Where the table would be too long, `count_cdf` is bisected instead.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Flags, Floats
from priorcast.core.count_likelihood import MOST_LOG, count_cdf, logistic_mean
from priorcast.core.jit import inner, kernel, outlined, warm_up
from priorcast.core.predictive import NEGLIGIBLE, Predictive

# The mean of a rate whose log has a variance above VAGUE lies far beyond its quantiles. So such a
# rate counts as no more than MEAN_REACH times its median, or the forecast's top decile.
VAGUE, MEAN_REACH = 2.0, 4.0
_LONGEST_TABLE = 3000
_MOST_NODES = 25  # on each side of a member's f
_SLACK = 1e-9  # so that rounding does not move a quantile that falls on a whole number
_SLICES = (np.arange(400) + 0.5) / 400


class CountMixture(NamedTuple):
    """With the chance `open`, member k's value is a count of log mean N(f, Q), less its shift."""

    f: Floats  # (T, K)
    Q: Floats  # (T, K)
    n: Floats  # (T, K) not used
    weight: Floats  # (T, K)
    open: Floats  # (T, K)
    size: Floats  # (K,), or (T, K) where the steps are of different banks
    shift: Floats


@dataclass(frozen=True, slots=True)
class CountPredictive(Predictive):
    mixture: CountMixture
    binary: bool
    floor: float
    ceiling: float
    open_share: float = 1.0  # of the steps so far

    @property
    def prefers_mean(self) -> bool:
        return self.open_share > 0

    def quantiles(self, probabilities: Sequence[float]) -> Floats:
        p = np.array(probabilities, dtype=float)
        if self.binary:
            chance = self.mean()
            return np.asarray((p[:, None] > 1 - chance) + 0 * chance)
        order = p.argsort()
        values = _quantiles(self._rows, p[order])[order.argsort()]
        return np.clip(values, np.ceil(self.floor), np.floor(self.ceiling))

    def mean(self) -> Floats:
        if self.floor <= 0 and self.ceiling == math.inf:
            caps, vague = np.full(len(self.f), np.inf), (self.Q > VAGUE).any(axis=1)
            if vague.any() and not self.binary:
                mixture = self.steps(vague)._rows  # type: ignore[arg-type]
                caps[vague] = MEAN_REACH * (1 + _quantiles(mixture, np.array([0.9]))[0])
            return _means(self._rows, self.binary, caps)
        whole = replace(self, floor=0.0, ceiling=math.inf)
        free, (low, high) = whole.mean(), whole.quantiles([1e-3, 1 - 1e-3])
        if ((low < self.floor) | (high > self.ceiling)).any():
            return np.asarray(self.quantiles(_SLICES.tolist()).mean(axis=0))
        return np.clip(free, self.floor, self.ceiling)

    def cdf_bounds(self, y: Floats) -> tuple[Floats, Floats]:
        if self.binary:
            zero = 1 - self.mean() + 0 * y
            return zero * (y > 0), np.where(y > 0, 1 + 0 * zero, zero)
        below, through = _cdf_bounds(self._rows, np.array(y, dtype=float))
        return below, through

    def steps(self, which: slice | Flags) -> "CountPredictive":
        by_step = (rows[which] if rows.ndim > 1 else rows for rows in self.mixture)
        return replace(self, mixture=CountMixture._make(by_step))

    @property
    def _rows(self) -> CountMixture:
        """The mixture as the kernels take it, with one row of laws or one for each step."""
        *by_step, size, shift = self.mixture
        return CountMixture._make((*by_step, *np.atleast_2d(size, shift)))


@inner
def _of(rows: Floats, t: int, k: int) -> float:
    return float(rows[min(t, len(rows) - 1), k])


@inner
def _capped_mean(f: float, q: float, cap: float) -> float:
    """Return the mean of a log-normal rate that, if it is vague, counts as no more than the cap."""
    if q <= VAGUE:
        return math.exp(min(f + q / 2, MOST_LOG))
    cap = max(cap, MEAN_REACH * math.exp(min(f, MOST_LOG)))
    above, width = math.log(cap) - f, math.sqrt(2 * q)
    below = math.erfc((q - above) / width) / 2
    within = math.exp(f + q / 2 + math.log(below)) if below > 0 else 0.0
    return within + cap * math.erfc(above / width) / 2


@kernel
def _means(mixture: CountMixture, binary: bool, caps: Floats) -> Floats:
    means = np.zeros(len(mixture.f))
    for t in range(len(means)):
        for k in range(mixture.f.shape[1]):
            f, q = mixture.f[t, k], mixture.Q[t, k]
            if math.isnan(f):
                means[t] = math.nan
            elif mixture.weight[t, k] >= NEGLIGIBLE:
                mean = logistic_mean(f, q) if binary else _capped_mean(f, q, caps[t])
                means[t] += (
                    mixture.weight[t, k] * mixture.open[t, k] * (mean - _of(mixture.shift, t, k))
                )
    return means


# Rows of a table's nodes: the weighted probability of the count now reached, the negative
# binomial's p and p (size - 1), and whether the member stands behind the gate.
_MASS, _P, _P_SIZE, _GATED = range(4)


@outlined
def _place_nodes(mixture: CountMixture, t: int, nodes: Floats) -> int:
    """Fill in the nodes at a count of 0, and return how many there are; 0 if they will not do."""
    used = 0
    for k in range(mixture.f.shape[1]):
        weight = mixture.weight[t, k] * mixture.open[t, k]
        if mixture.weight[t, k] < NEGLIGIBLE:
            continue
        f, sd, size = mixture.f[t, k], math.sqrt(mixture.Q[t, k]), _of(mixture.size, t, k)
        noise = math.sqrt(math.exp(-f - 2 * sd) + 1 / size)  # on the log scale
        step = min(1.2, min(1.1 * noise, 0.9) / sd)  # in standard deviations
        if not step * _MOST_NODES > 4.8:
            return 0
        half, first, total = int(4.8 / step + 0.5), used, 0.0
        odds, ratio = math.exp(f - half * step * sd) / size, math.exp(step * sd)
        for i in range(-half, half + 1):
            log_zero, height = -size * math.log1p(odds), math.exp(-0.5 * (i * step) ** 2)
            if not log_zero > -550:
                return 0
            nodes[_MASS, used], nodes[_P, used] = height * math.exp(log_zero), odds / (1 + odds)
            nodes[_P_SIZE, used] = nodes[_P, used] * (size - 1)
            nodes[_GATED, used] = -_of(mixture.shift, t, k)
            used, odds, total = used + 1, odds * ratio, total + height
        for i in range(first, used):
            nodes[_MASS, i] *= weight / total
    return used


@inner
def _next_count(nodes: Floats, used: int, count: int) -> tuple[float, float]:
    """Return the probabilities of this count, outside the gate and behind it, and move on."""
    whole = gated = 0.0
    inverse = 1 / (count + 1)
    for i in range(used):
        mass = nodes[_MASS, i]
        whole, gated = whole + mass, gated + mass * nodes[_GATED, i]
        mass *= nodes[_P, i] + nodes[_P_SIZE, i] * inverse
        nodes[_MASS, i] = mass if mass > 1e-290 else 0.0  # smaller numbers are slow
    return whole - gated, gated


@inner
def _closed(mixture: CountMixture, t: int) -> float:
    closed = 0.0
    for k in range(mixture.f.shape[1]):
        closed += mixture.weight[t, k] * (1 - mixture.open[t, k])
    return closed


@outlined
def _cdf_at_any_size(mixture: CountMixture, t: int, y: float) -> float:
    if y < 0:
        return 0.0
    cdf = _closed(mixture, t)
    for k in range(mixture.f.shape[1]):
        count = y + _of(mixture.shift, t, k)
        if mixture.weight[t, k] >= NEGLIGIBLE and count >= 0:
            below = count_cdf(count, _of(mixture.size, t, k), mixture.f[t, k], mixture.Q[t, k])
            cdf += mixture.weight[t, k] * mixture.open[t, k] * below
    return cdf


@outlined
def _bisect(mixture: CountMixture, t: int, p: float, low: float) -> float:
    """Return the least count above `low` at which the distribution function reaches p."""
    high = max(math.exp(min(mixture.f[t, 0], MOST_LOG)) // 1, low + 1)
    while _cdf_at_any_size(mixture, t, high) < p and high < 1e100:
        low, high = high, 2 * high + 1 if high < 1e12 else high * 1e6
    while high - low > max(1.0, 1e-9 * high):
        wide = high > 4 * (low + 2)
        middle = (math.sqrt((low + 2) * high) if wide else (low + high) / 2) // 1
        low, high = (middle, high) if _cdf_at_any_size(mixture, t, middle) < p else (low, middle)
    return high


@kernel
def _quantiles(mixture: CountMixture, p: Floats) -> Floats:
    """The probabilities rise."""
    values = np.full((len(p), len(mixture.f)), np.nan)
    nodes = np.empty((4, mixture.f.shape[1] * (2 * _MOST_NODES + 1)))
    for t in range(len(mixture.f)):
        if math.isnan(mixture.f[t, 0]):
            continue
        used, cdf, found, low = _place_nodes(mixture, t, nodes), _closed(mixture, t), 0, -1.0
        for count in range(_LONGEST_TABLE * (used > 0)):
            plain, gated = _next_count(nodes, used, count)
            while found < len(p) and cdf + plain >= p[found] - _SLACK:
                values[found, t] = count
                found += 1
            if found == len(p):
                break
            cdf, low = cdf + plain + gated, float(count)
        for i in range(found, len(p)):
            values[i, t] = _bisect(mixture, t, p[i] - _SLACK, low)
            low = values[i, t] - 1
    return values


@kernel
def _cdf_bounds(mixture: CountMixture, y: Floats) -> Floats:
    bounds = np.full((2, len(y)), np.nan)
    nodes = np.empty((4, mixture.f.shape[1] * (2 * _MOST_NODES + 1)))
    for t in range(len(y)):
        if math.isnan(y[t] + mixture.f[t, 0]):
            continue
        value = np.rint(max(y[t], 0.0))
        used = _place_nodes(mixture, t, nodes)
        if used > 0 and value < _LONGEST_TABLE:
            through, waiting = 0.0, _closed(mixture, t)
            for count in range(int(value) + 1):
                plain, gated = _next_count(nodes, used, count)
                bounds[0, t], through, waiting = through, through + waiting + plain, gated
            bounds[1, t] = min(through, 1.0)
        else:
            bounds[0, t] = _cdf_at_any_size(mixture, t, value - 1)
            bounds[1, t] = _cdf_at_any_size(mixture, t, value)
    return bounds


@warm_up
def _exercise() -> None:
    ones = np.ones((1, 1))
    mixture = CountMixture(ones, ones, ones, ones, ones, np.ones(1), np.zeros(1))
    counts = CountPredictive(mixture, False, 0.0, math.inf)
    counts.cdf(counts.median() + counts.mean())
