"""A group's index: the movement that its series share, whatever their sizes.

    E y[i, t] = size[i, t] * index[t] * exp(effects . deviations[i, t])

A size changes only slowly, so series may come and go without moving the index. A value has the
relative variance noise[i], and 1 / mean more if it is a count.
"""

from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Flags, Floats
from priorcast.core.auto.levels import Level, whitened
from priorcast.core.auto.shocks import unlikely_zeros
from priorcast.core.auto.terms.base import shrunk

ROUNDS = 4
CLIPPED = 2.5  # standard deviations, beyond which a value says no more
FAR = 5.0  # and the median deviations, beyond which a change of size does
PRIOR_SALES = 1.5  # that keep an index above 0 at a step when nothing sold
SIZE_SALES = 1.0  # at a series' overall size, by which a local one is steadied
LEAST_NOISE, COUNT_NOISE = 1e-12, 0.05
WANDER = 0.05  # of a series' own level, over its noise, beside which effects are measured
OVERLAP = 2.0  # the errors of such a regression that say as much as one independent error
LONE_NOISE = 0.35  # the share of a lone series' squared changes that is taken for its own noise


class Panel(NamedTuple):
    y: Floats  # (n, T) at least 0. NaN where there is none, or an amount is 0.
    counts: Flags  # (n,)
    deviations: Floats  # (n, T, p) of the regressors from the group's, in spans
    reach: int  # the steps to each side over which a size is measured


class Index(NamedTuple):
    logs: Floats  # (T,) NaN where no series has a value
    noise: Floats  # (T,) the variance that the series' own noise leaves in it
    others: Floats  # (n, T) the same two without each series
    others_noise: Floats
    pulls: Floats  # (n, T) what each series' slow changes have still added to those
    sizes: Floats  # (n, T)
    z: Floats  # (n, T) each series' log, less the effects, as a working response
    weights: Floats  # (n, T) its precision; 0 where it has no value
    effects: Floats  # (p,) as far as the series' deviations show them


def index_of(panel: Panel) -> Index:
    """Alternate between the sizes, the index and the effects. Each series has a positive value."""
    known, y = ~np.isnan(panel.y), np.nan_to_num(panel.y)
    n, counts, used = len(y), panel.counts[:, None], known
    index, effects = np.ones(y.shape[1]), np.zeros(panel.deviations.shape[2])
    typical = [
        row[s].mean() if c else np.median(row[s])
        for row, s, c in zip(y, known, counts, strict=True)
    ]
    sizes = np.array(typical)[:, None] + 0 * y
    mean, noise, tame = sizes, np.ones((n, 1)), np.where(counts, y, np.minimum(y, 20 * sizes))
    for turn in range(ROUNDS):
        lift = np.exp((panel.deviations @ effects).clip(-3, 3))
        if turn:
            used = known & ~_outages(panel.y, mean, noise, panel.counts)
        sizes = _sizes(tame * used, lift * index * used, panel, used / (noise + counts / sizes))
        mean = sizes * lift * index
        noise = _noises(y if not turn else tame, mean, used, counts)
        weights = used / (noise + counts / mean)
        if turn > 1:
            reach = CLIPPED * np.sqrt(noise + counts / mean)
            high = np.maximum(mean * np.where(counts, 1 + 2 * reach, np.exp(reach)), 2.0 * counts)
            tame = y.clip(mean * np.exp(-reach) * ~counts, high)
        ratios, usual = (
            tame / mean,
            _local(index, np.where(known.any(axis=0), 1.0, 1e-9), panel.reach),
        )
        sums = np.array([weights * ratios, weights])
        before, index = index, _estimate(sums.sum(axis=1), index, usual)
        mean = mean * (index / before)
        errors = np.where(counts, y / mean - 1, np.log(np.maximum(y, 1e-300) / mean)) * used
        errors = errors.clip(*np.multiply.outer([-2, 2], CLIPPED * np.sqrt(noise + counts / mean)))
        z, weights = errors + np.log(mean / lift), used / (noise + counts / mean)
        if len(effects) and n > 1 and turn < ROUNDS - 1:
            effects = _effects(errors + np.log(lift), weights, panel.deviations)
    white = _white_share(errors, weights) if n > 1 else _lone_share(z[0], weights[0])
    others = _estimate(sums.sum(axis=1, keepdims=True) - sums, before, usual)
    total, rest = weights.sum(axis=0), (weights > 0).sum(axis=0) - (weights > 0)
    with np.errstate(divide="ignore"):
        return Index(
            np.where(total > 0, np.log(index), np.nan),
            white / total,
            np.where(rest > 0, np.log(others), np.nan),
            white / np.abs(total - weights),
            _pulls(sizes, weights),
            sizes,
            z,
            weights,
            effects,
        )


def without_level(columns: Floats, weights: Floats) -> Floats:
    """Return one series' columns (T, columns) with independent errors and no level of its own."""
    usual = weights.sum() / max(np.count_nonzero(weights), 1) + 1e-300
    changes = np.full(len(weights), WANDER / usual)
    return whitened(columns, weights, Level(WANDER, changes, np.zeros(0, np.int64)))


def medians(values: Floats, axis: int) -> Floats:
    """Return the lower of the middle values, so that a flag's is 0 or 1; NaN if there are none."""
    middle = np.maximum((~np.isnan(values)).sum(axis=axis, keepdims=True) - 1, 0) // 2
    return np.take_along_axis(np.sort(values, axis=axis), middle, axis).squeeze(axis)


def _estimate(sums: Floats, index: Floats, usual: Floats) -> Floats:
    """Return the index, as a gamma posterior's mean, given weighted sums of ratios and of ones."""
    sales, expected = np.maximum(sums, 0)
    return np.asarray((sales + PRIOR_SALES) / (expected / index + PRIOR_SALES / usual))


def _local(values: Floats, weights: Floats, reach: int) -> Floats:
    return np.asarray(_window_sums(values * weights, reach) / _window_sums(weights, reach))


def _window_sums(values: Floats, reach: int) -> Floats:
    """Sum along the last axis, with weights that fall from 1 to 0 over `reach` steps each way."""
    half, steps = max(reach // 2, 1), np.arange(values.shape[-1])
    ends = np.minimum(steps + half + 1, len(steps)), np.maximum(steps - half, 0)
    for _ in range(2):
        sums = np.concatenate([0 * values[..., :1], values.cumsum(axis=-1)], axis=-1)
        values = sums[..., ends[0]] - sums[..., ends[1]]
    return np.asarray(np.maximum(values, 0) / (2 * half + 1))


def _sizes(y: Floats, expected: Floats, panel: Panel, weights: Floats) -> Floats:
    """Return the local sizes, less the change that all share, which is the index's."""
    overall = (y.sum(axis=1) + 1e-300) / (expected.sum(axis=1) + 1e-300)
    prior = np.where(panel.counts, SIZE_SALES, 1e-3 * overall * expected.mean(axis=1))[:, None]
    sales, exposure = _window_sums(np.array([y, expected]), panel.reach)
    logs = np.log((sales + prior) / (exposure + prior / overall[:, None]))
    changes, both = np.diff(logs), np.minimum(weights[:, 1:], weights[:, :-1])
    shared = (_drawn_in(changes, both > 0) * both).sum(axis=0) / (both.sum(axis=0) + 1e-300)
    return np.asarray(np.exp(logs - np.append(0, shared.cumsum())))


def _drawn_in(values: Floats, known: Flags) -> Floats:
    """Return the values (n, T), with none far from the others at its step."""
    middle = medians(np.where(known, values, np.nan), 0)
    reach = FAR * medians(np.where(known, np.abs(values - middle), np.nan), 0)
    return np.where(
        known & (known.sum(axis=0) > 2), values.clip(middle - reach, middle + reach), values
    )


def _pulls(sizes: Floats, weights: Floats) -> Floats:
    both = np.minimum(weights[:, 1:], weights[:, :-1])
    rest = both.sum(axis=0) - both
    shares = np.divide(both, rest, where=rest > 1e-9 * both, out=np.zeros(both.shape))
    return np.pad((np.diff(np.log(sizes)) * shares).cumsum(axis=1), ((0, 0), (1, 0)))


def _noises(y: Floats, mean: Floats, used: Flags, counts: Flags) -> Floats:
    """No series counts as quieter than the typical one, or the index would come to be that one."""
    errors, shares = (y / mean - 1) ** 2 - counts / mean, used / (1 + counts / mean) ** 2
    own = (errors * shares).sum(axis=1) / (shares.sum(axis=1) + 1e-300)
    own = np.maximum(own, np.where(counts[:, 0], COUNT_NOISE, LEAST_NOISE))
    return np.asarray(np.maximum(own, np.median(own))[:, None])


def _outages(y: Floats, mean: Floats, noise: Floats, counts: Flags) -> Flags:
    surprises, out = np.log1p(mean * noise) / noise, np.zeros(y.shape, bool)
    for i in np.flatnonzero(counts):
        out[i] = unlikely_zeros(y[i], surprises[i], within_days=False)
    return np.asarray(out & (y > 0).any(axis=0))  # or else it is the index that has fallen


def _effects(rest: Floats, weights: Floats, deviations: Floats) -> Floats:
    """Regress what the index leaves on how the series' regressors differ at each step."""
    shares = weights / (weights.sum(axis=0) + 1e-300)
    columns = np.concatenate([deviations, rest[..., None]], axis=2)
    columns -= np.einsum("it,itp->tp", shares, columns)
    whites = [without_level(*each) for each in zip(columns, weights, strict=True)]
    products, p = np.array([each.T @ each for each in whites]), deviations.shape[2]
    covariance = np.linalg.inv(products[:, :p, :p].sum(axis=0) + np.eye(p))
    estimate = covariance @ products[:, :p, p].sum(axis=0)
    pulls = (products[:, :p, p] - products[:, :p, :p] @ estimate) @ covariance
    noise, ones = np.maximum((pulls**2).sum(axis=0), OVERLAP * covariance.diagonal()), np.ones(p)
    prior = shrunk(estimate**2, noise, ones, ones[None], np.ones(1), 0.5)
    return np.asarray(estimate * prior / (prior + noise))


def _white_share(errors: Floats, weights: Floats) -> float:
    """Return the share of the series' noise that does not last to the next step."""
    both = np.minimum(weights[:, 1:], weights[:, :-1])
    free = 1 - both / (weights.sum(axis=0)[1:] + 1e-300)  # as the index takes up some of each
    return float(((both * np.diff(errors) ** 2).sum() / 2 + 1) / (free[both > 0].sum() + 1))


def _lone_share(z: Floats, weights: Floats) -> float:
    squares = np.diff(z[weights > 0]) ** 2 * weights[weights > 0][1:]
    return LONE_NOISE * float(squares.mean()) + LEAST_NOISE if len(squares) else 1.0
