"""From traits to a bank. Every member has the same states, and differs only in its numbers."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from priorcast.core.arrays import Floats, Ints
from priorcast.core.auto.prior import Traits
from priorcast.core.auto.survey import Survey
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.components import Block, custom, diagonal, fourier, regression
from priorcast.core.dlm.superpose import Observation, superpose
from priorcast.core.transform import to_model_scale

UNSEASONAL = 0.25  # a member whose `season` trait is below this has no seasons at all
ENDLESS = 2000.0  # a drift that would last longer than this never fades
VARIANCE_LIVES = 2.0 ** np.arange(2.5, 12)  # few, as neighbours that share one share work


class Regressors(NamedTuple):
    """The columns of x that make one component."""

    kind: Literal["regression", "holidays"]
    columns: tuple[int, ...]


def scale_of(traits: Traits, found: Survey) -> Ints:
    """Which of the survey's powers each member takes."""
    return np.minimum(np.searchsorted([0.5, 2.0], traits.transform), len(found.powers) - 1)


def variance_discount(traits: Traits, found: Survey) -> Floats:
    """A run of ties would shrink a quickly forgotten V to nothing, and be rewarded for it."""
    life = traits.variance_life * (1 + 100 * found.ties**2)
    return np.asarray(1 - 1 / VARIANCE_LIVES[np.searchsorted(VARIANCE_LIVES[:-1] * 1.4, life)])


def build(traits: Traits, found: Survey, groups: Sequence[Regressors], first: Floats) -> Bank:
    """The bank of these members at time 0. `first` holds the first value, if it is known."""
    scale = scale_of(traits, found)
    phi = np.exp(-1 / traits.memory_life)
    level = traits.level * (1 + traits.memory)
    unit = 2 + level + 2 * traits.memory / (1 + phi)  # as a multiple of V
    effects = [_effects(group, traits, found, scale, unit) for group in groups]
    # The level starts out vague enough to offset whatever the regressors' means add to it.
    offset = sum(
        found.x_mean[list(group.columns)] ** 2 @ np.einsum("iik->ik", block.C0)
        for group, block in zip(groups, effects, strict=True)
    )
    vague = 30 * ((1 + found.spread[scale]) * unit + offset)
    memory = custom([1.0], phi[None, None], kind="arma").having(
        name="short_memory",
        W=traits.memory[None, None],
        C0=(traits.memory / (1 - phi**2))[None, None],
    )
    power, m0 = found.powers[scale], np.zeros((3, len(scale)))
    if len(first):
        m0[0] = np.nan_to_num(to_model_scale(first[0], found.powers, found.shift))[scale]
    blocks = [
        _trend(traits, found, scale, unit, level, vague).having(m0=m0),
        *_seasonals(traits, found, scale, unit),
        *effects,
        memory,
    ]
    observation = Observation(
        S=2 * found.unit[scale] / unit,  # the first value, which only sets the level, halves it
        n=1.0,
        discount=variance_discount(traits, found),
        power=power,
        shift=np.where(power == 1, 0.0, found.shift),
    )
    return superpose(blocks, observation)


def _trend(
    traits: Traits, found: Survey, scale: Ints, unit: Floats, level: Floats, vague: Floats
) -> Block:
    """A level, a slope, and the long-run drift to which the slope returns."""
    K = len(unit)
    phi = np.exp(-1 / traits.slope_life)
    steady = np.maximum(found.drift[scale] - 1, 0)  # a trend that dwarfs the noise
    drift, slope = (traits.drift + steady) * unit, traits.slope * unit
    G, C0, W = np.zeros((3, 3, 3, K))
    G[0, :2], G[1, 1], G[1, 2] = 1.0, phi, 1 - phi
    G[2, 2] = np.where(
        traits.drift_life * (1 + steady) > ENDLESS, 1, np.exp(-1 / traits.drift_life)
    )
    C0[0, 0], C0[1:, 1:] = vague, drift
    C0[1, 1] += slope / (1 - phi**2)
    W[0, 0], W[1, 1] = level, slope
    return custom([1.0, 0.0, 0.0], G, kind="trend").having(C0=C0, W=W)


def _seasonals(traits: Traits, found: Survey, scale: Ints, unit: Floats) -> list[Block]:
    present = unit * (traits.season >= UNSEASONAL)
    pooling, focus = (odds / (1 + odds) for odds in (traits.season_pooling, traits.season_focus))
    variances = [
        pooling * season.pooled[scale].T + (1 - pooling) * season.own[scale].T
        for season in found.seasons
    ]
    shares = [variance**focus for variance in variances]
    change = traits.season_change * present / (sum(share.sum(axis=0) for share in shares) + 1e-300)
    blocks = []
    for season, variance, share in zip(found.seasons, variances, shares, strict=True):
        block = fourier(season.period, season.harmonics.tolist())
        harmonic = np.arange(block.size) // 2
        C0, W = variance * traits.season * present, share * change
        name = f"seasonal_{round(season.period, 2):g}"
        blocks.append(block.having(name=name, C0=diagonal(C0[harmonic]), W=diagonal(W[harmonic])))
    return blocks


def _effects(group: Regressors, traits: Traits, found: Survey, scale: Ints, unit: Floats) -> Block:
    columns = list(group.columns)
    measured = found.x_effect[scale][:, columns].T / found.x_variance[columns, None]
    if group.kind == "holidays":  # each is seen once a year, so they borrow from one another
        variance, change = 0.5 * (measured + measured.mean(axis=0)) + 0.25, 0.0 * unit
    else:
        variance, change = measured + 0.1 / found.x_variance[columns, None], traits.effect_change
    C0 = variance * traits.effect * unit
    block = regression(columns, group.kind)
    return block.having(C0=diagonal(C0), W=diagonal(C0 * change))
