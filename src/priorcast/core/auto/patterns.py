"""What recurs is a pattern: steps that stand out from their surroundings whenever they come round.

A candidate is a key that some steps share, such as a date. It is taken if one effect for all its
steps makes them likelier than chance does, under errors so heavy-tailed that one wild value proves
nothing.
"""

from typing import NamedTuple

import numpy as np
import scipy  # which loads each of its parts, all slow to import, when that is first used

from priorcast.core.arrays import Floats, Ints

_DOF = 4.0
_VARIES = 0.15  # the share of itself by which an effect may differ from one time to the next
_IRREGULAR = 0.15  # the share of steps that are open or closed against the rule
_ROUNDS = 4
_WELL_AWAY, _FAR_AWAY = 2.5, 5.0  # standard deviations


class Candidates(NamedTuple):
    """Pairs of a step and a key that it has. Keys count from 0."""

    steps: Ints
    keys: Ints
    costs: Floats  # by key, minus the log of its prior odds


class Anomalies(NamedTuple):
    residuals: Floats  # (T,) NaN where unknown
    shape: Floats  # (period,) the usual effect of each place in the short cycle


def running_median(values: Floats, window: int) -> Floats:
    """Return the median of the known values around each one; NaN where it is not known."""
    known, medians = ~np.isnan(values), np.full(len(values), np.nan)
    if known.any():
        size = min(window, known.sum() | 1)
        medians[known] = scipy.ndimage.median_filter(values[known], size, mode="reflect")
    return medians


def robust_sd(values: Floats) -> float:
    """Return the spread of the bulk, by a quantile high enough to be above ties."""
    sizes = np.sort(np.abs(values[values == values]))
    if len(sizes) < 2:
        return float(sizes.sum())
    rank, share = divmod(0.68 * (len(sizes) - 1), 1)  # np.quantile takes ten times as long
    low, high = sizes[int(rank) : int(rank) + 2].tolist()
    return float(low + share * (high - low))


def anomalies(z: Floats, x: Floats, period: int, window: int) -> Anomalies:
    """Take out of z (T,) its running level, its short cycle, and what x (T, columns) explains."""
    shape, cycle = np.zeros(period), np.zeros(len(z))
    if period > 1:
        rough = z - running_median(z, 4 * period + 1)
        for place in range(period):
            cycle[place::period] = own = running_median(rough[place::period], 21)
            shape[place] = np.median(own[~np.isnan(own)]) if (own == own).any() else 0.0
    residuals = z - cycle - running_median(z - cycle, window)
    if x.shape[1]:
        moving = np.column_stack([column - running_median(column, window) for column in x.T])
        seen = ~np.isnan(residuals + moving.sum(axis=1))
        if seen.sum() > x.shape[1]:
            residuals = residuals - moving @ np.linalg.lstsq(moving[seen], residuals[seen])[0]
    return Anomalies(residuals, shape)


def where_regular(found: Anomalies, window: int) -> Anomalies:
    """Leave out a gate's residuals where it is so often surprised that any step may be."""
    surprises = scipy.ndimage.uniform_filter1d((np.abs(found.residuals) > 1) + 0.0, window)
    return found._replace(residuals=np.where(surprises < _IRREGULAR, found.residuals, np.nan))


def select_patterns(
    residuals: Floats, candidates: Candidates, dips: Floats, least: float = 0.0, noise: float = 0.0
) -> tuple[dict[int, float], Floats]:
    """Return the effect of each key that is taken, and the residuals that are left.

    A fall counts at each step by `dips` (T,), as a holiday takes little from a day off. An effect
    has to be at least `least` standard deviations, and those are at least `noise`.
    """
    seen = ~np.isnan(residuals[candidates.steps])
    steps, keys, costs = candidates.steps[seen], candidates.keys[seen], candidates.costs
    order = np.argsort(keys, kind="stable")
    steps, keys = steps[order], keys[order]
    bounds = np.searchsorted(keys, np.arange(len(costs) + 1))
    left, effects = residuals.copy(), dict[int, float]()
    floor = 1e-3 * float(np.nanmax(np.abs(residuals), initial=0.0))
    for _ in range(_ROUNDS if floor and len(steps) else 0):
        known = left[~np.isnan(left)]
        sd = max(robust_sd(left), floor, noise, np.mean(known == 0) * np.sqrt(np.mean(known**2)))
        sizes, gains = _weigh_keys(left[steps] / sd, dips[steps], keys, bounds)
        gains[np.abs(sizes) < least] = 0.0
        claimed, taken = np.zeros(len(left), bool), False
        for key in np.argsort(costs - gains)[: np.count_nonzero(gains > costs)].tolist():
            own = steps[bounds[key] : bounds[key + 1]]
            if claimed[own].mean() < 0.1:  # else it is judged again, on what the others leave
                claimed[own] = taken = True
                left[own] -= sd * sizes[key] * (dips[own] if sizes[key] < 0 else 1.0)
                effects[key] = effects.get(key, 0.0) + sd * float(sizes[key])
        if not taken:
            break
    return effects, left


def _weigh_keys(r: Floats, dips: Floats, keys: Ints, bounds: Ints) -> tuple[Floats, Floats]:
    """Return each key's effect on the standardised residuals, and its log Bayes factor."""
    counts, size = np.diff(bounds), len(bounds) - 1
    ranked = _sorted_by_key(r, keys)
    middle = np.minimum([bounds[:-1] + (counts - 1) // 2, bounds[:-1] + counts // 2], len(r) - 1)
    effects = ranked[middle].mean(axis=0)
    shares = np.where(effects[keys] < 0, dips, 1.0)
    for _ in range(3):
        expected = effects[keys] * shares
        variance = 1 + (_VARIES * expected) ** 2
        weights = (_DOF + 1) / (_DOF * variance + (r - expected) ** 2)
        precision = np.bincount(keys, weights * shares**2, size) + 1e-12
        effects = np.bincount(keys, weights * shares * r, size) / precision
    expected = effects[keys] * shares
    variance = 1 + (_VARIES * expected) ** 2
    ratios = np.log1p(r**2 / _DOF) - np.log1p((r - expected) ** 2 / variance / _DOF)
    ratios = (_DOF + 1) / 2 * ratios - np.log(variance) / 2
    # The step that speaks most for a key may be a coincidence, so it counts as the next does.
    ranked = _sorted_by_key(ratios, keys)
    best, next_best = ranked[bounds[1:] - 1], ranked[np.maximum(bounds[1:] - 2, 0)]
    gains = np.bincount(keys, ratios, size) - best + next_best
    gains -= np.log1p(precision * (1 + effects**2)) / 2
    return effects * (1 - 1 / (1 + precision * effects**2)), np.where(counts > 1, gains, 0.0)


def _sorted_by_key(values: Floats, keys: Ints) -> Floats:
    """Sort each key's values. Small whole numbers have a far quicker sort than `np.lexsort`."""
    order = values.argsort()
    small = keys.astype(np.min_scalar_type(keys.max()))
    return values[order[small[order].argsort(kind="stable")]]


def once_seen(level: Floats, short: int, long: int, least: float) -> tuple[Floats, Floats]:
    """Return the spells, and the single steps, that stand far out from a year's usual run.

    The standard deviation of the noise is known to be at `least` this.
    """
    smooth = running_median(level, short)
    spells, spikes = smooth - running_median(level, max(long, 7)), level - smooth
    # A median takes up some of the noise.
    noise = max(1.3 * robust_sd(spikes if short > 1 else spells), least)
    return _standing_out(spells, max(robust_sd(spells), noise / 2)), _standing_out(spikes, noise)


def _standing_out(values: Floats, sd: float) -> Floats:
    """Keep the runs of values that are well away from 0, if at some step they are far from it."""
    sizes = np.nan_to_num(np.abs(values)) / max(sd, 1e-300)
    runs = np.cumsum(np.append(True, np.diff(sizes > _WELL_AWAY)))
    far = np.bincount(runs, sizes > _FAR_AWAY) > 0
    return np.asarray(np.nan_to_num(values) * np.clip(sizes - _WELL_AWAY, 0, 1) * far[runs])


def unexplained_peaks(left: Floats) -> Ints:
    """Return the first steps of three or more peaks, of like size, that are far above the rest."""
    sd, known = robust_sd(left), np.nan_to_num(left)
    high = known > max(8 * sd, known.max(initial=0.0) / 2)
    starts = np.flatnonzero(high & ~np.append(False, high[:-1]))
    # Where large values thin out gradually, they are just the tail of the noise.
    apart = np.count_nonzero(known > 4 * sd) < 2 * np.count_nonzero(high)
    return starts if sd > 0 and len(starts) >= 3 and apart else starts[:0]
