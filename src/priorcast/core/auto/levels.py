"""A level that wanders, and now and then jumps: what is left of a series besides its terms.

Variances here are multiples of the noise's, which at step t is 1 / weights[t]. A missing value has
the weight 0.
"""

import math
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats, Ints
from priorcast.core.jit import inner, kernel
from priorcast.core.simd.lanes import WIDTH, Block, Lanes, any_of, blocks, where

# The level's variance a step, over the noise's: from a constant to a random walk.
RATIOS = 10.0 ** np.array([-5.5, -4.5, -3.5, -2.75, -2.0, -1.5, -1.0, -0.5, 0.0, 0.5, 1.25])
VAGUE = 1e12  # the variance of a level that nothing has been seen of
MEAN, VARIANCE = range(2)
GAIN, SCALE = range(2)
_SCORE, _STEP, _SIZE, _GAIN = range(4)


class Level(NamedTuple):
    ratio: float
    changes: Floats  # (T,) the variance of its change into each step
    jumps: Ints  # the steps into which it jumps

    @property
    def gain(self) -> float:
        """About the share of an error that it takes up."""
        return math.sqrt(self.ratio / (self.ratio + 4))


@inner
def _next(mean: Lanes, variance: Lanes, value: float, weight: float) -> tuple[Lanes, Lanes]:
    """Return the level's mean and variance once a value has been seen."""
    kept = 1 / (1 + variance * weight)
    return kept * mean + (1 - kept) * value, variance * kept


@inner
def _vague(weights: Floats) -> float:
    largest = 1e-300
    for weight in weights:
        largest = max(largest, weight)
    return VAGUE / largest


@kernel
def filter_of(weights: Floats, changes: Floats) -> Floats:
    """Return (2, T): the share of each step's error that the level takes, and 1 / its sd."""
    rows, variance = np.empty((2, len(weights))), _vague(weights)
    for t in range(len(weights)):
        variance += changes[t] * (t > 0)
        rows[SCALE, t] = math.sqrt(weights[t] / (1 + weights[t] * variance))
        rows[GAIN, t], variance = _next(0.0, variance, 1.0, weights[t])
    return rows


@kernel
def both_sides(values: Floats, weights: Floats, changes: Floats) -> Floats:
    """Return the level's mean and variance given the steps before, and given those after."""
    sides = np.empty((2, 2, len(values), 1))
    _both_sides(values, weights, changes.reshape(-1, 1), sides, 0)
    return sides.reshape(2, 2, -1)


@inner
def _both_sides(values: Floats, weights: Floats, changes: Floats, sides: Floats, k: Block) -> None:
    before, P, after, U = 0.0, _vague(weights), 0.0, _vague(weights)
    for t in range(len(values)):
        back = len(values) - 1 - t
        P += changes[t, k] * (t > 0)
        sides[0, MEAN, t, k], sides[0, VARIANCE, t, k] = before, P
        sides[1, MEAN, back, k], sides[1, VARIANCE, back, k] = after, U
        before, P = _next(before, P, values[t], weights[t])
        after, U = _next(after, U, values[back], weights[back])
        U += changes[back, k]


def smoothed(values: Floats, weights: Floats, changes: Floats, own: bool = True) -> Floats:
    """Return the level given all the steps."""
    means, variances = both_sides(values, weights, changes).swapaxes(0, 1)
    weights = weights * own
    total = (means / variances).sum(axis=0) + weights * values
    return np.asarray(total / ((1 / variances).sum(axis=0) + weights))


def whitened(columns: Floats, weights: Floats, level: Level) -> Floats:
    """Return the columns' standardised one-step errors, whose regression needs no level."""
    return _whitened(np.ascontiguousarray(columns), filter_of(weights, level.changes))


@kernel
def _whitened(columns: Floats, rows: Floats) -> Floats:
    white = np.empty(columns.shape)
    for j in blocks(columns.shape[1]):
        mean = 0.0
        for t in range(len(columns)):
            white[t, j], mean = whiten(columns[t, j], mean, rows, t)
    return white


@inner
def whiten(value: Lanes, mean: Lanes, rows: Floats, t: int) -> tuple[Lanes, Lanes]:
    """Return step t's standardised error, and the next mean, by the rows of `filter_of`."""
    return (value - mean) * rows[SCALE, t], mean + rows[GAIN, t] * (value - mean)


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
    T, best, best_score, best_count = len(values), 0, -math.inf, 0
    changes, sides, found = np.empty((T, WIDTH)), np.empty((2, 2, T, WIDTH)), np.empty((4, WIDTH))
    jumps, sizes = np.zeros((len(ratios), most + 1), np.int64), np.zeros((len(ratios), most + 1))
    for first in range(0, len(ratios), WIDTH):
        own = ratios[first : first + WIDTH]
        going = np.ones(len(own), np.bool_)
        for k in blocks(len(own)):
            for t in range(T):
                changes[t, k] = own[k]
        for count in range(most + 1):
            for k in blocks(len(own)):
                _both_sides(values, weights, changes, sides, k)
                _best_jump(values, weights, sides, found, k)
            for i in range(len(own)):
                if going[i] and found[_SCORE, i] - count * cost > best_score:
                    best, best_score, best_count = first + i, found[_SCORE, i] - count * cost, count
            left = 0
            for i in range(len(own)):
                score, gain, at = found[_SCORE, i], found[_GAIN, i], int(found[_STEP, i])
                going[i] &= (
                    gain >= cost and score + (most - count) * gain - most * cost >= best_score
                )
                jumps[first + i, count], sizes[first + i, count] = at, found[_SIZE, i]
                changes[at, i] += found[_SIZE, i]
                left += going[i]
            if not left:
                break
    chosen = np.full(T, ratios[best])
    for count in range(best_count):
        chosen[jumps[best, count]] += sizes[best, count]
    return best, chosen


@inner
def _best_jump(values: Floats, weights: Floats, sides: Floats, found: Floats, k: Block) -> None:
    """Find the log likelihood; and the step, the variance and the gain of the likeliest jump."""
    squares, logs, seen, at, best, size, product = 1e-300, 0.0, -1, 0.0, 0.0, 0.0, 1.0
    for t in range(len(values)):
        if weights[t] == 0:
            continue
        seen += 1
        if seen:
            before, P, U = sides[0, MEAN, t, k], sides[0, VARIANCE, t, k], sides[1, VARIANCE, t, k]
            error, spread, kept = values[t] - before, 1 + P * weights[t], 1 / (1 + U * weights[t])
            squares += error * error * weights[t] / spread
            product *= spread
            if any_of(product > 1e100):  # a logarithm now and then does for all
                logs, product = logs + math.log(product), 1.0
            change = error + kept * (sides[1, MEAN, t, k] - values[t])
            evidence = change * change / (P + U * kept)
            at, size = where(evidence > best, t, at), where(evidence > best, change, size)
            best = max(best, evidence)
    noise = max(squares - best, 1e-12 * squares) / max(seen, 1)
    found[_SCORE, k] = -(seen * math.log(squares) + logs + math.log(product)) / 2
    found[_GAIN, k] = -seen / 2 * math.log(max(1 - best / squares, 1e-12))
    found[_STEP, k], found[_SIZE, k] = at, size * size / noise
