"""From hyperparameters to a bank. All members have the same states, with their own numbers.

The states are a level, a slope, the long-run drift to which the slope returns, each season's
harmonics, the regressors' coefficients, and last a short memory, which is an AR(1).
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats, Ints
from priorcast.core.auto.features import SPARSE, SeriesFeatures
from priorcast.core.auto.prior import Hyperparameters
from priorcast.core.dlm.bank import Bank, packed_positions
from priorcast.core.dlm.components import custom, fourier, regression, trend
from priorcast.core.dlm.superpose import Observation, superpose
from priorcast.core.transform import to_model_scale

CORE_STATES = 4  # the level, slope, drift and short memory
UNSEASONAL = 0.25  # a member whose `season` is below this has no seasons at all
PATTERN_CHANGE = 1e-3  # the W of a pattern's coefficient, as a share of its prior variance
ENDLESS = 1000.0  # a drift that would last longer than this never fades
TRANSFORM_EDGES = np.array([0.5, 2.0])  # between log and root, and root and none
VARIANCE_LIVES = 2.0 ** np.arange(2.5, 12)  # few, as neighbours that share one share work
_LIFE_EDGES = VARIANCE_LIVES[:-1] * np.sqrt(2)
Seasons = tuple[tuple[float, tuple[int, ...]], ...]  # each a period, with its harmonics


class Regressors(NamedTuple):
    """The columns of x that make one component."""

    kind: str  # regression, holidays, closures, which only a gate has, or a calendar's pattern
    columns: tuple[int, ...]
    # Where the columns already hold effects, the largest of each. They are effects on
    # log(y + shift), or with no shift on y itself.
    peaks: tuple[float, ...] = ()
    shift: float | None = None

    @property
    def seen_once(self) -> bool:
        return self.kind == "last_year"


class Variances(NamedTuple):
    """Of a run of states, (states, K) each, in the features' units."""

    prior: Floats
    change: Floats
    mean: Floats | float = 0.0  # in the data's own


def scale_of(hyper: Hyperparameters, features: SeriesFeatures) -> Ints:
    """Return which of the features' powers each member takes."""
    return TRANSFORM_EDGES[: len(features.powers) - 1].searchsorted(hyper.transform)


def sort_key(hyper: Hyperparameters, features: SeriesFeatures) -> Floats:
    """Return a key by which neighbours share the most work in the filter."""
    return scale_of(hyper, features) + _variance_discount(hyper, features)


def build(
    hyper: Hyperparameters, features: SeriesFeatures, groups: Sequence[Regressors], start: Floats
) -> Bank:
    """Return the bank of these members at time 0, with the level at `start` on each of the
    scales."""
    scale = scale_of(hyper, features)
    seasons = tuple((each.period, tuple(each.harmonics.tolist())) for each in features.seasons)
    skeleton = skeleton_of(seasons, groups, len(scale))
    slope_ar, memory_ar = np.exp(-1 / hyper.slope_life), np.exp(-1 / hyper.memory_life)
    steady = np.maximum(features.drift - 1, 0)[scale]  # a trend that dwarfs the noise
    lasting = hyper.drift_life * (1 + steady) > ENDLESS
    G = skeleton.dynamics.g_values.copy()  # one pair of entries a row
    G[1], G[-1, 0] = (slope_ar, 1 - slope_ar), memory_ar
    G[2, 0] = np.where(lasting, 1, np.exp(-1 / hyper.drift_life))

    # Rare events say too little for their rate to be followed closely.
    calm = min((1.001 - features.zeros) / (1 - SPARSE), 1.0) ** 3
    level, slope = calm * hyper.level * (1 + hyper.memory), calm * hyper.slope
    unit = 2 + level + 2 * hyper.memory / (1 + memory_ar)  # as a multiple of V
    drift = calm * hyper.drift + steady
    effects = [_effects(group, hyper, features, scale) for group in groups]
    # The level starts out vague enough to offset whatever the regressors' means add to it.
    vague = 30 * (1 + features.spread)[scale]
    for group, effect in zip(groups, effects, strict=True):
        vague += 30 * features.x_mean[list(group.columns)] ** 2 @ effect.prior
    trends = Variances(
        np.array([vague, drift + slope / (1 - slope_ar**2), drift]),
        np.array([level / unit, slope, np.zeros(len(scale))]),
    )
    memory = (hyper.memory / unit)[None]
    runs = [trends, *_seasonals(hyper, features, scale), *effects]
    runs.append(Variances(memory / (1 - memory_ar**2), memory))
    C0, W = (
        np.concatenate([run.prior for run in runs]) * unit,
        np.concatenate([run.change for run in runs]) * unit,
    )

    at, m, C = (
        packed_positions(skeleton.size),
        skeleton.state.m.copy(),
        np.zeros(skeleton.state.C.shape),
    )
    m[0], C[at.diagonal()], C[at[1, 2]] = start[scale], C0, C0[2]
    for part, effect in zip(skeleton.parts[-1 - len(groups) :], effects, strict=False):
        m[part.start : part.stop] = effect.mean
    S = 2 * features.unit[scale] / unit  # the first value, which only sets the level, halves it
    power = features.powers[scale]
    system = skeleton.system.replacing(
        g_values=G,
        w_values=W,
        variance_discount=_variance_discount(hyper, features),
        min_S=S * (1e-30 + 0.25 * features.ties**2),  # a run of zeros does not make counts certain
        power=power,
        shift=features.shift * (power != 1),
    )
    return Bank(system, skeleton.state._replace(m=m, C=C, S=S), skeleton.parts)


def skeleton_of(seasons: Seasons, groups: Sequence[Regressors], members: int) -> Bank:
    """Return the structure, with placeholder numbers."""
    return _skeleton(seasons, tuple(Regressors(*group[:2]) for group in groups), members)


@lru_cache(maxsize=32)  # assembling one costs more than a short search
def _skeleton(seasons: Seasons, groups: tuple[Regressors, ...], members: int) -> Bank:
    blocks = [
        trend(3),
        *(fourier(p, each).having(name=f"seasonal_{round(p, 2):g}") for p, each in seasons),
        *(regression(group.columns, group.kind) for group in groups),
        custom([1.0], [[1.0]], kind="arma").having(name="short_memory"),
    ]
    changing = [block.having(W=np.eye(block.size)) for block in blocks]
    bank = superpose(changing, Observation(S=np.ones(members), n=1.0))
    return bank.with_system(transient_state=bank.size - 1)


def _variance_discount(hyper: Hyperparameters, features: SeriesFeatures) -> Floats:
    """A run of ties would shrink a quickly forgotten V to nothing, and be rewarded for it."""
    life = hyper.variance_life * (1 + 100 * features.ties**2)
    return np.asarray(1 - 1 / VARIANCE_LIVES[_LIFE_EDGES.searchsorted(life)])


def _seasonals(hyper: Hyperparameters, features: SeriesFeatures, scale: Ints) -> list[Variances]:
    if not features.seasons:
        return []
    own = np.concatenate([season.own.T for season in features.seasons])[:, scale]
    pooled = np.concatenate([season.pooled.T for season in features.seasons])[:, scale]
    variance = (own + hyper.season_pooling * pooled) / (1 + hyper.season_pooling)
    share = variance ** (hyper.season_focus / (1 + hyper.season_focus))
    present = hyper.season >= UNSEASONAL
    prior = variance * (hyper.season * present)
    change = share * (hyper.season_change * present / share.sum(axis=0))
    states = np.concatenate([2 - (2 * each.harmonics == each.period) for each in features.seasons])
    return [Variances(prior.repeat(states, axis=0), change.repeat(states, axis=0))]


def pattern_prior(group: Regressors, effect: Floats) -> tuple[Floats, float]:
    """Return the share of a pattern's effects that each member expects, and the doubt in that."""
    if group.seen_once:
        return 0.2 + 0.8 * effect / (1 + effect), 0.45
    return np.ones_like(effect), 0.15


def _effects(
    group: Regressors, hyper: Hyperparameters, features: SeriesFeatures, scale: Ints
) -> Variances:
    columns = list(group.columns)
    if group.peaks:
        peaks, level = np.array(group.peaks)[:, None], features.level
        raised = (
            level + peaks
            if group.shift is None
            else (level + group.shift) * np.exp(peaks) - group.shift
        )
        power = features.powers[scale]
        rise = to_model_scale(raised, power, features.shift) - to_model_scale(
            np.array(level), power, features.shift
        )
        slopes = np.nan_to_num(rise / peaks)
        share, doubt = pattern_prior(group, hyper.effect)
        prior = (doubt * slopes) ** 2 / features.unit[scale]
        return Variances(prior, prior * PATTERN_CHANGE, share * slopes)
    x_variance = features.x_variance[columns, None]
    measured = features.x_effect[scale][:, columns].T / x_variance
    if group.kind == "holidays":  # each is seen once a year, so they borrow from one another
        prior = (0.5 * (measured + measured.mean(axis=0)) + 0.25) * hyper.effect
        return Variances(prior, np.zeros(prior.shape))
    prior = (measured + 0.1 / x_variance) * hyper.effect
    return Variances(prior, prior * hyper.effect_change)
