"""Making the columns of x from a recipe, which holds nothing but numbers.

A recipe has an entry for each column in turn: its kind, its source, how many numbers follow, and
those. A column may be made from earlier ones.

    kind                    source                 numbers
    READY                   a ready-made column    none
    LEVELLED                a regressor            the fields of `levelling.levelled`
    ABSENCE                 a regressor            none
    LAG, START, AFTER       a levelled column      the weights
    END                     a levelled column      how many weights, those, and `_ending`'s tables
    NOVELTY, DOUBT          none                   pairs of a column and its weight
"""

import math
from collections.abc import Sequence

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.jit import inner, kernel, outlined, warm_up
from priorcast.core.levelling import COLUMN, EXCESS, SCALED, level_into

READY, LEVELLED, ABSENCE, LAG, START, AFTER, END, NOVELTY, DOUBT = range(9)
_SD = 3  # after the rows of `levelled`: the standard deviation of a column's value
_NOVELTY_PACE = 1.7  # so that a usual effect's worth of excess adds about the doubt of one


def entry(kind: int, source: int = 0, numbers: Sequence[float] = ()) -> list[float]:
    return [kind, source, len(numbers), *numbers]


@kernel
def fill_columns(
    recipe: Floats, given: Floats, ready: Floats, past: Floats, foreseen: bool, x: Floats
) -> None:
    """Fill x (T, columns) from the regressors that are `given` (regressors, T or more).

    `ready` is (T, ready-made columns), and `past` holds the latest rows of x before these. If the
    regressors are `foreseen`, a step knows their later values, up to a NaN beyond step T.
    """
    (T, columns), at = x.shape, 0
    made = np.empty((columns, _SD + 1, given.shape[1]))
    for j in range(columns):
        kind, source, end = int(recipe[at]), int(recipe[at + 1]), at + 3 + int(recipe[at + 2])
        numbers, own, at = recipe[at + 3 : end], made[j], end
        if kind == LEVELLED:
            level_into(given[source], numbers, own)
        elif kind == END:
            _ending(numbers, made[source], past, source, T, foreseen, own)
        for t in range(T):
            if kind == READY:
                x[t, j] = ready[t, source]
            elif kind == ABSENCE:
                x[t, j] = math.isnan(given[source, t])
            elif kind == NOVELTY:
                x[t, j] = math.tanh(_NOVELTY_PACE * _norm(numbers, made, EXCESS, t))
            elif kind == DOUBT:
                x[t, j] = _norm(numbers, made, _SD, t)
            elif kind == LEVELLED:
                x[t, j], own[_SD, t] = own[COLUMN, t], math.isnan(given[source, t])
            elif kind == END:
                x[t, j] = own[COLUMN, t]
            else:
                x[t, j], own[_SD, t] = _spread(kind, numbers, made[source], past, source, t), 0.0


@kernel
def move_on(past: Floats, x: Floats) -> None:
    """Move the latest rows of x's first columns on by these steps, in place."""
    for i in range(len(past)):
        later = i + len(x)
        for j in range(past.shape[1]):
            past[i, j] = past[later, j] if later < len(past) else x[later - len(past), j]


@inner
def _norm(pairs: Floats, made: Floats, row: int, t: int) -> float:
    squares = 0.0
    for i in range(0, len(pairs), 2):
        term = pairs[i + 1] * made[int(pairs[i]), row, t]
        squares += term * term
    return math.sqrt(squares)


@outlined
def _value(rows: Floats, past: Floats, source: int, t: int) -> float:
    """Return a levelled column at step t, which may be in the past. Where unknown, it is usual."""
    if t < -len(past) or (t < 0 and source >= past.shape[1]):
        return 0.0
    value: float = past[len(past) + t, source] if t < 0 else rows[COLUMN, t]
    return 0.0 if math.isnan(value) else value


@outlined
def _run(rows: Floats, past: Floats, source: int, t: int, most: int) -> int:
    """Count the steps up to t, but no more than `most`, that are in a campaign or not as it is."""
    count, is_on = 1, _value(rows, past, source, t) != 0
    while count < most and (_value(rows, past, source, t - count) != 0) == is_on:
        count += 1
    return count


@inner
def _spread(kind: int, weights: Floats, rows: Floats, past: Floats, source: int, t: int) -> float:
    """Return the value of a response that only looks back."""
    total = 0.0
    if kind == LAG:
        for lag in range(len(weights)):
            total += weights[lag] * _value(rows, past, source, t - 1 - lag)
    elif (_value(rows, past, source, t) != 0) == (kind == START):
        run = _run(rows, past, source, t, len(weights) + 1)
        if run <= len(weights):
            total += weights[run - 1] * _value(rows, past, source, t - run * (kind == AFTER))
    return total


@inner
def _ending(
    numbers: Floats, rows: Floats, past: Floats, source: int, T: int, foreseen: bool, out: Floats
) -> None:
    """Give the mean and the sd of a response that counts back from its campaign's end.

    Its tables are the chance of each length of a campaign from 0, and of one at least as long.
    """
    count = int(numbers[0])
    size = (len(numbers) - 1 - count) // 2
    weights, chances, longer = numbers[1:], numbers[1 + count :], numbers[1 + count + size :]
    memory, known, stop = size - count, T, 0
    while known < min(rows.shape[1], T + memory) and not math.isnan(rows[SCALED, known]):
        known += 1
    for t in range(T):
        value, stop = _value(rows, past, source, t), max(stop, t + 1)
        while foreseen and value and stop < known and _value(rows, past, source, stop):
            stop += 1
        left, mean, square, variance = stop - 1 - t, 0.0, 0.0, 0.0
        if foreseen and stop < known:
            mean = weights[left] if left < count else 0.0
        elif value:
            age = _run(rows, past, source, t, memory)
            for k in range(left, count):
                share = chances[age + k] / longer[min(age + left, size - 1)]
                mean, square = mean + share * weights[k], square + share * weights[k] * weights[k]
            variance = max(square - mean * mean, 0.0)
        out[COLUMN, t], out[_SD, t] = value * mean, abs(value) * math.sqrt(variance)


@warm_up
def _exercise() -> None:
    one = np.zeros((1, 1))
    fill_columns(np.array(entry(READY), float), one, one, one, False, one.copy())
    move_on(one, one)
