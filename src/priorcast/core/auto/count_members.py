"""From hyperparameters to a bank of counts, or to a gate. They have the states of `members`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from priorcast.core.arrays import Floats
from priorcast.core.auto.count_prior import CountHyperparameters, GateHyperparameters
from priorcast.core.auto.features import Season, measure_features
from priorcast.core.auto.members import UNSEASONAL, Regressors, pattern_prior, skeleton_of
from priorcast.core.count_likelihood import POISSON
from priorcast.core.dlm.bank import Bank, packed_positions
from priorcast.core.dlm.gate import DECLARED
from priorcast.core.dlm.system import BERNOULLI, COUNT
from priorcast.core.transform import LOGIT

LEAST_SALES = 2  # steps above zero, for each step of a period, that it takes to show a season
UNSEEN_EFFECT = 0.1  # the least prior variance of a regressor's effect over its range
MOST_EFFECT = 9.0  # and the most, on the log mean; a gate's may be the square of this
PROFILE_DOUBT = 0.02  # the prior variance of the coefficient, near 1, of a profile of closures
# The squared coefficient of variation of amounts above 1, beyond a Poisson's, where few were seen.
USUAL_DISPERSION, DISPERSION_VALUES = 0.6, 2.0


class CountFeatures(NamedTuple):
    """Pairs are for members outside the gate, and behind it. Variances are of the log mean."""

    means: Floats  # (2,)
    dispersions: Floats  # (2,)
    seasons: tuple[Season, ...]
    effects: Floats  # (columns,) the square of each coefficient


class GateFeatures(NamedTuple):
    chance: float  # of being open
    effects: Floats  # (columns,) the square of each coefficient, on the log odds
    launched: bool  # whether the series had begun at its first step


def measure_counts(y: Floats, x: Floats, periods: Sequence[float]) -> CountFeatures:
    """Measure y (T,), NaN where missing, on a scale whose slope at its mean is that of the log."""
    values = y[~np.isnan(y)]
    amounts = values[values > 0] - 1
    means = np.array([(each.sum() + 0.3) / (len(each) + 0.3) for each in (values, amounts)])
    dispersions = np.array(
        [_dispersion(*pair) for pair in zip((values, amounts), means, strict=True)]
    )
    periods = [period for period in periods if len(amounts) >= LEAST_SALES * min(period, 24)]
    if not periods and not x.shape[1]:
        return CountFeatures(means, dispersions, (), np.empty(0))
    shift = max(0.3 * means[0], 1.0)
    features = measure_features((1 + shift / means[0]) * np.log(y + shift), x, periods, -1.0)
    unit = features.unit[0]
    seasons = tuple(
        Season(each.period, each.harmonics, each.own * unit, each.pooled * unit)
        for each in features.seasons
    )
    slopes = features.x_effect[0] * unit / features.x_variance
    return CountFeatures(means, dispersions, seasons, _bounded(slopes, x, MOST_EFFECT))


def measure_gate(is_open: Floats, x: Floats, launched: bool) -> GateFeatures:
    seen = ~np.isnan(is_open + x.sum(axis=1))
    is_open, x = is_open[seen], x[seen]
    chance = float((is_open.sum() + 0.5) / (len(is_open) + 1))
    if not x.shape[1]:
        return GateFeatures(chance, np.empty(0), launched)
    centred = x - x.sum(axis=0) / max(len(x), 1)
    slopes = is_open @ centred / np.maximum((centred**2).sum(axis=0), 1e-300)
    effects = (slopes / max(chance * (1 - chance), 0.05)) ** 2
    # A flag that all but decides the matter has log odds far beyond the slope's.
    effects /= np.maximum(1 - np.abs(slopes) * _ranges(x), 0.05)
    return GateFeatures(chance, _bounded(effects, x, MOST_EFFECT**2), launched)


def build_counts(
    hyper: CountHyperparameters, features: CountFeatures, groups: Sequence[Regressors], gate: bool
) -> Bank:
    """Return these members at time 0. Without a `gate`, none stands behind one."""
    gated = ((hyper.gated > 1) & gate).astype(np.int64)
    prior = [np.empty((0, len(gated)))]
    for season in features.seasons:
        variance = np.minimum((season.own[0] + season.pooled[0]) / 2, 1.0)
        variance = variance.repeat(2 - (2 * season.harmonics == season.period))
        prior.append(np.outer(variance, hyper.season * (hyper.season >= UNSEASONAL)))
    seasons = tuple((each.period, tuple(each.harmonics.tolist())) for each in features.seasons)
    skeleton, seasonal = skeleton_of(seasons, groups, len(gated)), np.concatenate(prior)
    bank = _fill(
        skeleton, hyper, groups, features.effects, seasonal, seasonal * hyper.season_change
    )
    # exp of a wandering log would drift upward; these keep the mean where it is.
    bank.state.m[0] = np.log(features.means[gated]) - (hyper.start / 2 + hyper.memory) / 2
    bank.dynamics.offset[0] -= hyper.level / 2
    return bank.with_system(
        family=COUNT,
        power=np.zeros(len(gated)),
        shift=0.0 - gated,
        size=np.minimum(1 / (features.dispersions[gated] * hyper.dispersion), POISSON),
    )


def build_gate(
    hyper: GateHyperparameters, features: GateFeatures, groups: Sequence[Regressors]
) -> Bank:
    """Return these members of a gate at time 0."""
    K, none = len(hyper.level), np.empty((0, len(hyper.level)))
    bank = _fill(skeleton_of((), groups, K), hyper, groups, features.effects, none, none)
    bank.state.m[0] = logit(features.chance)
    begins = np.array([hyper.short_outage, hyper.long_outage])
    ends = 1 / (1 + np.array([hyper.short_outage_life, hyper.long_outage_life]))
    in_outage, memory = np.zeros((2, K)), bank.state.monitor_state.copy()
    in_outage[1] = memory[DECLARED] = not features.launched
    return bank.with_state(
        bank.state._replace(in_outage=in_outage, monitor_state=memory)
    ).with_system(
        family=BERNOULLI,
        power=np.full(K, LOGIT),
        size=np.ones(K),
        outage=np.concatenate([begins / (1 + begins.sum(axis=0)), ends]),
    )


def _fill(
    skeleton: Bank,
    hyper: CountHyperparameters | GateHyperparameters,
    groups: Sequence[Regressors],
    effects: Floats,
    seasonal_C0: Floats,
    seasonal_W: Floats,
) -> Bank:
    """Give the skeleton the numbers that counts and gates share. The drift stays at 0."""
    slope_ar, memory_ar = np.exp(-1 / hyper.slope_life), np.exp(-1 / hyper.memory_life)
    G, zero = skeleton.dynamics.g_values.copy(), np.zeros(len(slope_ar))
    G[1, 0], G[1, 1], G[-1, 0] = slope_ar, 0.0, memory_ar
    C0 = [np.array([hyper.start, hyper.slope, zero]), seasonal_C0]
    W = [np.array([hyper.level, hyper.slope * (1 - slope_ar**2), zero]), seasonal_W]
    m = np.zeros(skeleton.state.m.shape)
    for group in groups:
        prior, at = np.outer(effects[list(group.columns)], hyper.effect), sum(map(len, C0))
        if group.kind == "closures":
            prior[:], m[at : at + len(prior)] = PROFILE_DOUBT, 1.0
        elif group.peaks and isinstance(hyper, CountHyperparameters):
            m[at : at + len(prior)], doubt = pattern_prior(group, hyper.effect)
            prior[:] = doubt**2
        C0.append(prior)
        W.append(prior * hyper.effect_change * (group.kind == "regression"))
    C = np.zeros(skeleton.state.C.shape)
    C[packed_positions(skeleton.size).diagonal()] = np.concatenate([*C0, hyper.memory[None]])
    state = skeleton.state._replace(m=m, C=C, n=zero + np.inf)
    w_values = np.concatenate([*W, (hyper.memory * (1 - memory_ar**2))[None]])
    offset = np.zeros(m.shape)
    offset[0] = -hyper.fade
    return skeleton.with_state(state).with_system(
        g_values=G, offset=offset, w_values=w_values, noise=zero
    )


def _dispersion(values: Floats, mean: float) -> float:
    """Estimate 1 / size from the changes, in which a wandering mean hardly shows."""
    variance = float(np.mean(np.diff(values) ** 2)) / 2 if len(values) > 1 else 0.0
    measured, count = max(variance - mean, 0.1 * mean) / mean**2, np.count_nonzero(values)
    share = count / (count + DISPERSION_VALUES)
    return float(np.exp(share * np.log(measured) + (1 - share) * np.log(USUAL_DISPERSION)))


def _ranges(x: Floats) -> Floats:
    """Return each column's range, or for one that has not varied its size, or 1."""
    high, low = np.nanmax(x, axis=0, initial=-np.inf), np.nanmin(x, axis=0, initial=np.inf)
    size = np.where(np.isfinite(high) & (np.abs(high) > 1e-100), np.abs(high), 1.0)
    return np.where(high - low > 1e-100, high - low, size)


def _bounded(squares: Floats, x: Floats, most: float) -> Floats:
    unit = _ranges(x) ** -2
    return np.asarray(np.minimum(squares + UNSEEN_EFFECT * unit, most * unit))
