"""From hyperparameters to a bank. All members have the same states, with their own numbers.

The states are a level, a slope, the long-run drift to which the slope returns, each season's
harmonics, the regressors' coefficients, and last a short memory, which is an AR(1).
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats, Ints
from priorcast.core.auto.features import SPARSE, SeriesFeatures, on_scales
from priorcast.core.auto.prior import Hyperparameters
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.components import custom, fourier, regression, trend
from priorcast.core.dlm.scratch import packed
from priorcast.core.dlm.superpose import Observation, superpose
from priorcast.core.jit import kernel
from priorcast.core.transform import to_model_scale

CORE_STATES = 4  # the level, slope, drift and short memory
UNSEASONAL = 0.25  # a member whose `season` is below this has no seasons at all
PATTERN_CHANGE = 1e-3  # the W of a pattern's coefficient, as a share of its prior variance
ENDLESS = 1000.0  # a drift that would last longer than this never fades
TRANSFORM_EDGES = np.array([0.5, 2.0])  # between log and root, and root and none
VARIANCE_LIVES = 2.0 ** np.arange(2.5, 12)  # few, as neighbours that share one share work
_VARIANCE_DISCOUNTS, _LIFE_EDGES = 1 - 1 / VARIANCE_LIVES, VARIANCE_LIVES[:-1] * np.sqrt(2)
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
    hyper: Hyperparameters, features: SeriesFeatures, groups: Sequence[Regressors], first: float
) -> Bank:
    """Return the bank of these members at time 0, with the level at the series' first value."""
    scale = scale_of(hyper, features)
    seasons = tuple((each.period, tuple(each.harmonics.tolist())) for each in features.seasons)
    skeleton = skeleton_of(seasons, groups, len(scale))
    effects = [_effects(group, hyper, features, scale) for group in groups]
    runs = [_seasonals(hyper, features, scale), *effects]
    # The level starts out vague enough to offset whatever the regressors' means add to it.
    vague = 30 * (1 + features.spread)[scale]
    for group, effect in zip(groups, effects, strict=True):
        vague += 30 * features.x_mean[list(group.columns)] ** 2 @ effect.prior
    # Rare events say too little for their rate to be followed closely.
    calm = min((1.001 - features.zeros) / (1 - SPARSE), 1.0) ** 3
    G = skeleton.dynamics.g_values.copy()
    prior, change = (np.concatenate([run[i] for run in runs]) for i in range(2))
    C, W, unit = _variances(hyper, calm, features.drift[scale], vague, prior, change, G)

    power, m = features.powers[scale], np.zeros(skeleton.state.m.shape)
    m[0] = on_scales(np.array([first]), features.powers, features.shift)[0][scale, 0]
    for part, effect in zip(skeleton.parts[-1 - len(groups) :], effects, strict=False):
        m[part.start : part.stop] = effect.mean
    S = 2 * features.unit[scale] / unit  # the first value, which only sets the level, halves it
    system = skeleton.system.replacing(
        g_values=G,
        w_values=W,
        variance_discount=_variance_discount(hyper, features),
        min_S=S * (1e-30 + 0.25 * features.ties**2),  # a run of zeros does not make counts certain
        power=power,
        shift=features.shift * (power != 1),
    )
    return Bank(system, skeleton.state._replace(m=m, C=C, S=S), skeleton.parts)


@kernel
def _variances(
    hyper: Hyperparameters,
    calm: float,
    mean_drift: Floats,
    vague: Floats,
    prior: Floats,
    change: Floats,
    G: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Return C0, the diagonal of W and the features' unit, as multiples of V; and fill in G.

    `prior` and `change` are the variances, in that unit, of the seasons' and regressors' states.
    """
    d, K = CORE_STATES + len(prior), len(vague)
    C, W, units = np.zeros((d * (d + 1) // 2, K)), np.zeros((d, K)), np.empty(K)
    for k in range(K):
        slope_ar = math.exp(-1 / hyper.slope_life[k])
        memory_ar = math.exp(-1 / hyper.memory_life[k])
        steady = max(mean_drift[k] - 1, 0.0)  # a trend that dwarfs the noise
        lasting = hyper.drift_life[k] * (1 + steady) > ENDLESS
        G[1, 0, k], G[1, 1, k], G[-1, 0, k] = slope_ar, 1 - slope_ar, memory_ar  # a pair a row
        G[2, 0, k] = 1.0 if lasting else math.exp(-1 / hyper.drift_life[k])

        level, memory = calm * hyper.level[k] * (1 + hyper.memory[k]), hyper.memory[k]
        unit = units[k] = 2 + level + 2 * memory / (1 + memory_ar)
        slope, drift = calm * hyper.slope[k] * unit, (calm * hyper.drift[k] + steady) * unit
        C[packed(0, 0), k], W[0, k] = vague[k] * unit, level
        C[packed(1, 1), k], W[1, k] = drift + slope / (1 - slope_ar**2), slope
        C[packed(2, 2), k] = C[packed(2, 1), k] = drift
        for i in range(3, d - 1):
            C[packed(i, i), k], W[i, k] = prior[i - 3, k] * unit, change[i - 3, k] * unit
        C[-1, k], W[-1, k] = memory / (1 - memory_ar**2), memory
    return C, W, units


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
    return np.asarray(_VARIANCE_DISCOUNTS[_LIFE_EDGES.searchsorted(life)])


def _seasonals(hyper: Hyperparameters, features: SeriesFeatures, scale: Ints) -> Variances:
    if not (seasons := features.seasons):
        return Variances(*np.empty((2, 0, len(scale))))
    own = np.concatenate([each.own.T for each in seasons]).T.copy()
    pooled = np.concatenate([each.pooled.T for each in seasons]).T.copy()
    states = np.array([2 - (2 * j == s.period) for s in seasons for j in s.harmonics.tolist()])
    return Variances(*_harmonics(hyper, scale, own, pooled).repeat(states, axis=1))


@kernel
def _harmonics(hyper: Hyperparameters, scale: Ints, own: Floats, pooled: Floats) -> Floats:
    """Return each harmonic's prior variance and its W, as (2, J, K)."""
    variances = np.zeros((2, own.shape[1], len(scale)))
    for k in range(len(scale)):
        if hyper.season[k] < UNSEASONAL:
            continue
        odds, focus, total = hyper.season_pooling[k], hyper.season_focus[k], 0.0
        for j in range(own.shape[1]):
            variance = (own[scale[k], j] + odds * pooled[scale[k], j]) / (1 + odds)
            variances[0, j, k] = variance * hyper.season[k]
            variances[1, j, k] = variance ** (focus / (1 + focus))
            total += variances[1, j, k]
        for j in range(own.shape[1]):
            variances[1, j, k] *= hyper.season_change[k] / total
    return variances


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
