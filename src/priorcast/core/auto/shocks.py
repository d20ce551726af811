"""Telling a series' few shocks from wildness that is its habit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # which loads each of its parts, all slow to import, when that is first used
from scipy.special import ndtri, stdtrit

from priorcast.core.arrays import Flags, Floats, Ints
from priorcast.core.auto.levels import Level, both_sides, smoothed

GROSS = 5.5  # standard deviations, of a spike
FEW = 5.0  # among n values, a shock has to stand out further by this over n
# In an odd run each step is so many standard deviations off, and together they are worth so many
# wild ones. More runs than this are a habit.
ODD, WILD, RUN, MOST_RUNS = 3.0, 4.0, 2.9, 40
DOF = 5.0  # of the Student-t by which a wild value counts for less
_SAME_PLACE = 0.04  # the share of a cycle within which two shocks are at one place of it
HABIT = 0.01  # the share of steps, beyond the first few, that may be wild by accident
LEAST_FOR_SHOCKS, LEAST_FOR_TAILS = 10, 150  # values
JUMP_COST = 4.0  # in log likelihood, beyond the log of the number of steps at which it might be
MOST_JUMPS = 12
OUTAGE = 9.0  # minus the log of the chance below which a run of zeros is one; it takes three
MANY_TIES = 0.3  # the share of unchanged values from which every change would look wild
RETURNED = 0.3  # a spell ends when the level is back to within this share of its jump
_CHANCE = 1.15  # normal errors' own tail may look this much too long
_DOFS = np.array([3.5, 5.0, 7.0, 12.0, np.inf])


class Wild(NamedTuple):
    """What is to be made of the values that do not fit."""

    used: Flags  # all but the spikes and the runs
    weights: Floats  # by which the others count, as Student-t errors would
    spikes: Ints = np.zeros(0, np.int64)
    runs: Sequence[range] = ()
    tolerance: float = np.inf  # at which no jump is looked for


def one_sided_errors(values: Floats, weights: Floats, used: Floats, changes: Floats) -> Floats:
    """Return each value's distance (2, T) from the `used` ones before it, and from those after."""
    means, variances = both_sides(values, weights * used, changes).swapaxes(0, 1)
    return np.asarray((values - means) * np.sqrt(weights / (1 + weights * variances)))


def tail_scale(errors: Floats, sales: int) -> float:
    """Return the standard deviation of a normal whose large errors are as large as these.

    Only `sales` of the values are other than 0, so no more than that can be large.
    """
    rank = min(int(5 + HABIT * len(errors)), max(sales // 4, 1))
    large = np.partition(np.abs(errors), -rank)[-rank]
    return float(large / ndtri(1 - rank / (len(errors) + 1) / 2))


def wild_values(
    values: Floats,
    weights: Floats,
    level: Level,
    before: Wild,
    squares: Floats | None,
    sales: int,
    periods: Sequence[float],
) -> Wild:
    """Judge the values afresh, against a level that heeds them as they were judged `before`.

    Unless their `squares` are given, those are of their distances from it, over the usual one.
    """
    seen, heeded = weights > 0, before.used * before.weights
    away = values - smoothed(values, weights * heeded, level.changes, own=False)
    if squares is None:
        usual = np.sort((squares := away**2 * weights)[before.used])
        squares = squares / (usual[len(usual) // 2] / ndtri(0.75) ** 2 + 1e-300)
    errors, used = one_sided_errors(values, weights, heeded, level.changes), seen.copy()
    lone = _spikes(errors, np.flatnonzero(seen), sales, np.abs(values).max(), level.gain)
    runs = _odd_runs(np.sign(away) * np.where(seen & (squares > ODD**2), squares, 0.0), periods)
    if runs and runs[-1].stop == len(values):
        lone = lone[lone < runs[-1].start]
    used[[*lone, *(t for run in runs for t in run)]] = False
    if used.sum() < seen.sum() / 2:  # then it is the rest that are odd
        used, runs = seen.copy(), []
    shares = np.minimum((DOF + 2) / (DOF + squares), 1.0)
    return Wild(used, shares, lone, runs, tolerance(errors[0, used][1:], sales))


def recurs(steps: Ints, sides: Floats, periods: Sequence[float]) -> Flags:
    """Return which shocks have one like them a cycle away, and so belong to a season."""
    apart, cycles = np.abs(steps[:, None] - steps)[..., None], np.array(periods)
    near = (np.abs(apart - cycles) <= cycles * _SAME_PLACE).any(axis=2)
    return np.asarray((near & (sides[:, None] == sides)).any(axis=1))


def without_recurring(
    level: Level, values: Floats, weights: Floats, periods: Sequence[float]
) -> Level:
    """Take from the level the jumps that a season should have."""
    if len(jumps := level.jumps) < 2:
        return level
    smooth, changes = smoothed(values, weights, level.changes), level.changes.copy()
    seasonal = recurs(jumps, np.sign(smooth[jumps] - smooth[jumps - 1]), periods)
    changes[jumps[seasonal]] = changes.min()
    return Level(level.ratio, changes, jumps[~seasonal])


def _odd_runs(squares: Floats, periods: Sequence[float]) -> list[range]:
    """Return the runs of steps that are odd on one side, given their signed squared errors.

    One that is still under way may well have a further wild step.
    """
    sides, sums = np.sign(squares), np.append(0, np.minimum(np.abs(squares), WILD**2).cumsum())
    edges = np.flatnonzero(np.diff(sides, prepend=0, append=0))
    long = np.diff(sums[edges]) > (RUN - (edges[1:] == len(squares))) * WILD**2
    starts, stops = edges[:-1][long], edges[1:][long]
    if not 0 < len(starts) <= MOST_RUNS:
        return []
    once = ~recurs(starts, sides[starts], periods)
    return list(map(range, starts[once].tolist(), stops[once].tolist()))


def _spikes(errors: Floats, seen: Ints, sales: int, size: float, gain: float) -> Ints:
    """Return the steps that are far from both sides, among values of this size.

    The last has only one, and is the likelier a jump the higher the level's gain.
    """
    before, after = errors[:, seen]
    scale = tail_scale(before[1:], sales) * (1 + FEW / len(seen)) + 1e-9 * size
    before[0], after[-1] = after[0], before[-1] * (1 - gain) ** 0.5
    leaps = np.minimum(np.abs(before), np.abs(after)) * (before * after > 0)
    return np.asarray(seen[leaps > GROSS * scale])


def jump_terms(steps: int, tolerance: float) -> tuple[float, int]:
    """Return what a jump of the level has to gain, and how many there may be."""
    most = min(2 + int(HABIT * steps), MOST_JUMPS) if tolerance < np.inf else 0
    return (JUMP_COST + np.log(steps)) * (tolerance * (1 + FEW / steps)) ** 2, most


def unlikely_zeros(y: Floats, surprises: Floats, *, within_days: bool) -> Flags:
    """Return the runs of zeros that are outages, given minus the log of each step's chance of 0.

    The steps of a day close together, so `within_days` small surprises must not add up.
    """
    surprises = surprises * np.expm1(-surprises) ** 4 if within_days else surprises
    runs, zeros = np.cumsum(y > 0), y == 0
    totals = np.bincount(runs, np.minimum(surprises, OUTAGE / 2.5) * zeros)
    return np.asarray(zeros & (totals[runs] > OUTAGE))


def spells(level: Floats, jumps: Ints, longest: int) -> tuple[list[range], list[int]]:
    """Return the stretches from a jump until the level came back, and the jumps that lasted."""
    passed, lasting = list[range](), list[int]()
    for t in jumps.tolist():
        if passed and t <= passed[-1].stop:
            continue
        share = (level[t : t + longest + 1] - level[t - 1]) / (level[t] - level[t - 1])
        back = np.flatnonzero(share < RETURNED)
        if len(back) and share[back[0]] > -RETURNED:
            passed.append(range(t, t + int(back[0])))
        else:
            lasting.append(t)
    return passed, lasting


def tolerance(errors: Floats, sales: int) -> float:
    """Return how much further out than a normal's the series' ordinary large errors lie."""
    if len(errors) < 2 * LEAST_FOR_SHOCKS or not errors.any():
        return 1.0
    return max(1.0, tail_scale(errors, sales) / float(np.sqrt(np.mean(errors**2))) / _CHANCE)


def noise_dof(errors: Floats) -> float:
    """Return the degrees of freedom of the Student-t that fits the errors.

    Each is measured against the size of those around it, which a drifting V would follow.
    """
    if len(errors) < LEAST_FOR_TAILS:
        return np.inf
    errors = errors[-3000:]
    z = np.abs(errors) / (scipy.ndimage.uniform_filter1d(np.abs(errors), 101) + 1e-300)
    middle, far = np.quantile(z, [0.5, 0.97])
    ratios = stdtrit(_DOFS, 0.985) / stdtrit(_DOFS, 0.75)
    return float(_DOFS[np.abs(np.log(ratios * (middle + 1e-300) / (far + 1e-300))).argmin()])


def surges(values: Floats) -> bool:
    """Return whether large changes come with more of the same, as a river's do.

    They are then moves of the level, and neither noise nor runs of odd values.
    """
    if len(changes := np.diff(values[~np.isnan(values)])) < LEAST_FOR_TAILS:
        return False
    large = 1 + np.argsort(np.abs(changes[1:-1]))[-int(3 * HABIT * len(changes)) :]
    beside = changes[large + np.array([[-1], [1]])] * np.sign(changes[large])
    return bool(np.median(beside.min(axis=0) / (np.abs(changes[large]) + 1e-300)) > 0)
