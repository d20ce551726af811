"""From traits to a bank. Every member has the same states, and differs only in its numbers.

The states are a level, a slope, the long-run drift to which the slope returns, each season's
harmonics, the regressors' coefficients, and last a short memory, which is an AR(1).
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from priorcast.core.arrays import Floats, Ints
from priorcast.core.auto.prior import Traits
from priorcast.core.auto.survey import SPARSE, Survey
from priorcast.core.dlm.bank import Bank, packed_positions
from priorcast.core.dlm.components import custom, fourier, regression, trend
from priorcast.core.dlm.superpose import Observation, superpose

CORE_STATES = 4  # the level, slope, drift and short memory
UNSEASONAL = 0.25  # a member whose `season` trait is below this has no seasons at all
ENDLESS = 1000.0  # a drift that would last longer than this never fades
TRANSFORM_EDGES = np.array([0.5, 2.0])  # of that trait: between log and root, and root and none
VARIANCE_LIVES = 2.0 ** np.arange(2.5, 12)  # few, as neighbours that share one share work
_LIFE_EDGES = VARIANCE_LIVES[:-1] * np.sqrt(2)


class Regressors(NamedTuple):
    """The columns of x that make one component."""

    kind: Literal["regression", "holidays"]
    columns: tuple[int, ...]


class Variances(NamedTuple):
    """Of a run of states, (states, K) each, in the survey's units."""

    prior: Floats
    change: Floats


def scale_of(traits: Traits, found: Survey) -> Ints:
    """Which of the survey's powers each member takes."""
    return TRANSFORM_EDGES[: len(found.powers) - 1].searchsorted(traits.transform)


def kinship(traits: Traits, found: Survey) -> Floats:
    """Sorted by this, neighbours share the most work in the filter."""
    return scale_of(traits, found) + _variance_discount(traits, found)


def build(traits: Traits, found: Survey, groups: Sequence[Regressors], start: Floats) -> Bank:
    """The bank of these members at time 0, with the level at `start` on each of the scales."""
    scale = scale_of(traits, found)
    seasons = tuple((each.period, tuple(each.harmonics.tolist())) for each in found.seasons)
    frame = _frame(seasons, tuple(groups), len(scale))
    slope_ar, memory_ar = np.exp(-1 / traits.slope_life), np.exp(-1 / traits.memory_life)
    steady = np.maximum(found.drift - 1, 0)[scale]  # a trend that dwarfs the noise
    lasting = traits.drift_life * (1 + steady) > ENDLESS
    G = frame.system.g_values.copy()  # one pair of entries a row
    G[1], G[-1, 0] = (slope_ar, 1 - slope_ar), memory_ar
    G[2, 0] = np.where(lasting, 1, np.exp(-1 / traits.drift_life))

    # Rare events say too little for their rate to be followed closely.
    calm = min((1.001 - found.zeros) / (1 - SPARSE), 1.0) ** 3
    level, slope = calm * traits.level * (1 + traits.memory), calm * traits.slope
    unit = 2 + level + 2 * traits.memory / (1 + memory_ar)  # as a multiple of V
    drift = calm * traits.drift + steady
    effects = [_effects(group, traits, found, scale) for group in groups]
    # The level starts out vague enough to offset whatever the regressors' means add to it.
    vague = 30 * (1 + found.spread)[scale]
    for group, effect in zip(groups, effects, strict=True):
        vague += 30 * found.x_mean[list(group.columns)] ** 2 @ effect.prior
    trends = Variances(
        np.array([vague, drift + slope / (1 - slope_ar**2), drift]),
        np.array([level / unit, slope, np.zeros(len(scale))]),
    )
    memory = (traits.memory / unit)[None]
    runs = [trends, *_seasonals(traits, found, scale), *effects]
    runs.append(Variances(memory / (1 - memory_ar**2), memory))
    C0, W = (np.concatenate(rows) * unit for rows in zip(*runs, strict=True))

    at, m, C = packed_positions(frame.size), frame.state.m.copy(), np.zeros(frame.state.C.shape)
    m[0], C[at.diagonal()], C[at[1, 2]] = start[scale], C0, C0[2]
    S = 2 * found.unit[scale] / unit  # the first value, which only sets the level, halves it
    power = found.powers[scale]
    system = frame.system._replace(
        g_values=G,
        w_values=W,
        variance_discount=_variance_discount(traits, found),
        least_S=S * (1e-30 + 0.25 * found.ties**2),  # a run of zeros does not make counts certain
        power=power,
        shift=found.shift * (power != 1),
    )
    return Bank(system, frame.state._replace(m=m, C=C, S=S), frame.parts)


@lru_cache(maxsize=16)
def _frame(
    seasons: tuple[tuple[float, tuple[int, ...]], ...], groups: tuple[Regressors, ...], members: int
) -> Bank:
    """The structure with placeholder numbers. Assembling it costs more than a short search."""
    blocks = [
        trend(3),
        *(fourier(p, each).having(name=f"seasonal_{round(p, 2):g}") for p, each in seasons),
        *(regression(group.columns, group.kind) for group in groups),
        custom([1.0], [[1.0]], kind="arma").having(name="short_memory"),
    ]
    changing = [block.having(W=np.eye(block.size)) for block in blocks]
    bank = superpose(changing, Observation(S=np.ones(members), n=1.0))
    return Bank(bank.system._replace(passing=bank.size - 1), bank.state, bank.parts)


def _variance_discount(traits: Traits, found: Survey) -> Floats:
    """A run of ties would shrink a quickly forgotten V to nothing, and be rewarded for it."""
    life = traits.variance_life * (1 + 100 * found.ties**2)
    return np.asarray(1 - 1 / VARIANCE_LIVES[_LIFE_EDGES.searchsorted(life)])


def _seasonals(traits: Traits, found: Survey, scale: Ints) -> list[Variances]:
    if not found.seasons:
        return []
    own = np.concatenate([season.own.T for season in found.seasons])[:, scale]
    pooled = np.concatenate([season.pooled.T for season in found.seasons])[:, scale]
    variance = (own + traits.season_pooling * pooled) / (1 + traits.season_pooling)
    share = variance ** (traits.season_focus / (1 + traits.season_focus))
    present = traits.season >= UNSEASONAL
    prior = variance * (traits.season * present)
    change = share * (traits.season_change * present / share.sum(axis=0))
    states = np.concatenate([2 - (2 * each.harmonics == each.period) for each in found.seasons])
    return [Variances(prior.repeat(states, axis=0), change.repeat(states, axis=0))]


def _effects(group: Regressors, traits: Traits, found: Survey, scale: Ints) -> Variances:
    columns = list(group.columns)
    x_variance = found.x_variance[columns, None]
    measured = found.x_effect[scale][:, columns].T / x_variance
    if group.kind == "holidays":  # each is seen once a year, so they borrow from one another
        prior = (0.5 * (measured + measured.mean(axis=0)) + 0.25) * traits.effect
        return Variances(prior, np.zeros(prior.shape))
    prior = (measured + 0.1 / x_variance) * traits.effect
    return Variances(prior, prior * traits.effect_change)
