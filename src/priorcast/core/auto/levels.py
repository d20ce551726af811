"""A level that wanders, and now and then jumps: what is left of a series besides its terms.

Variances here are multiples of the noise's, which at step t is 1 / weights[t]. A missing value has
the weight 0.
"""

import math
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats, Ints
from priorcast.core.jit import inner, kernel

# The level's variance a step, over the noise's: from a constant to a random walk.
RATIOS = 10.0 ** np.array([-5.5, -4.5, -3.5, -2.75, -2.0, -1.5, -1.0, -0.5, 0.0, 0.5, 1.25])
VAGUE = 1e12  # the variance of a level that nothing has been seen of
MEAN, VARIANCE = range(2)


class Level(NamedTuple):
    ratio: float
    changes: Floats  # (T,) the variance of its change into each step
    jumps: Ints  # the steps into which it jumps

    @property
    def gain(self) -> float:
        """About the share of an error that it takes up."""
        return math.sqrt(self.ratio / (self.ratio + 4))


@kernel
def predict_level(values: Floats, weights: Floats, changes: Floats) -> tuple[Floats, Floats]:
    """Return the level of each column (T, columns) given the steps before, and its variance."""
    means, variances = np.zeros(values.shape), np.full(len(values), VAGUE / _largest(weights))
    for t in range(len(values) - 1):
        kept = 1 / (1 + variances[t] * weights[t])
        variances[t + 1] = variances[t] * kept + changes[t + 1]
        for j in range(values.shape[1]):
            means[t + 1, j] = kept * means[t, j] + (1 - kept) * values[t, j]
    return means, variances


@inner
def _largest(weights: Floats) -> float:
    largest = 1e-300
    for weight in weights:
        largest = max(largest, weight)
    return largest


@kernel
def both_sides(values: Floats, weights: Floats, changes: Floats) -> Floats:
    """Return the level's mean and variance given the steps before, and given those after."""
    T = len(values)
    sides, back = np.empty((2, 2, T)), np.zeros((3, T))
    for t in range(T):
        back[0, t], back[1, t], back[2, t] = values[-1 - t], weights[-1 - t], changes[-t]
    before, before_variance = predict_level(values.reshape(T, 1), weights, changes)
    after, after_variance = predict_level(back[0].reshape(T, 1), back[1], back[2])
    for t in range(T):
        sides[0, MEAN, t], sides[0, VARIANCE, t] = before[t, 0], before_variance[t]
        sides[1, MEAN, t], sides[1, VARIANCE, t] = after[-1 - t, 0], after_variance[-1 - t]
    return sides


def smoothed(values: Floats, weights: Floats, changes: Floats, own: bool = True) -> Floats:
    """Return the level given all the steps."""
    means, variances = both_sides(values, weights, changes).swapaxes(0, 1)
    weights = weights * own
    total = (means / variances).sum(axis=0) + weights * values
    return np.asarray(total / ((1 / variances).sum(axis=0) + weights))


def whitened(columns: Floats, weights: Floats, level: Level) -> Floats:
    """Return the columns' standardised one-step errors, whose regression needs no level."""
    return _whitened(np.ascontiguousarray(columns), weights, level.changes)


@kernel
def _whitened(columns: Floats, weights: Floats, changes: Floats) -> Floats:
    white, variances = predict_level(columns, weights, changes)
    for t in range(len(columns)):
        scale = math.sqrt(weights[t] / (1 + weights[t] * variances[t]))
        for j in range(columns.shape[1]):
            white[t, j] = (columns[t, j] - white[t, j]) * scale
    return white


def fit_level(values: Floats, weights: Floats, ratios: Floats, cost: float, most: int) -> Level:
    """Choose among the ratios, and up to `most` jumps that each gain over `cost` in likelihood."""
    usual = max(weights.sum() / max(np.count_nonzero(weights), 1), 1e-300)
    best, changes = _fit_level(values, weights, ratios / usual, cost, most)
    return Level(float(ratios[best]), changes, np.flatnonzero(changes > ratios[best] / usual))


@kernel
def _fit_level(
    values: Floats, weights: Floats, ratios: Floats, cost: float, most: int
) -> tuple[int, Floats]:
    """A stiff level with a few jumps competes with a supple one, so each takes its own in turn."""
    best, best_score, best_changes = 0, -math.inf, np.full(len(values), ratios[0])
    for i in range(len(ratios)):
        changes = np.full(len(values), ratios[i])
        for count in range(most + 1):
            score, at, variance, gain = _best_jump(
                values, weights, both_sides(values, weights, changes)
            )
            if score - count * cost > best_score:
                best, best_score, best_changes = i, score - count * cost, changes.copy()
            if gain < cost or score + (most - count) * gain - most * cost < best_score:
                break
            changes[at] += variance
    return best, best_changes


@inner
def _best_jump(values: Floats, weights: Floats, sides: Floats) -> tuple[float, int, float, float]:
    """Return the log likelihood; and the step, the variance and the gain of the likeliest jump."""
    squares, logs, seen, at, best, size = 1e-300, 0.0, -1, 0, 0.0, 0.0
    for t in range(len(values)):
        if weights[t] == 0:
            continue
        seen += 1
        before, P = sides[0, MEAN, t], sides[0, VARIANCE, t]
        if seen:
            squares += (values[t] - before) ** 2 / (P + 1 / weights[t])
            logs += math.log(P + 1 / weights[t])
            precision = weights[t] + 1 / sides[1, VARIANCE, t]
            after = weights[t] * values[t] + sides[1, MEAN, t] / sides[1, VARIANCE, t]
            change = after / precision - before
            if change**2 / (P + 1 / precision) > best:
                at, best, size = t, change**2 / (P + 1 / precision), change
    gain = -seen / 2 * math.log(max(1 - best / squares, 1e-12))
    noise = max(squares - best, 1e-12 * squares) / max(seen, 1)
    return -(seen * math.log(squares) + logs) / 2, at, size**2 / noise, gain
