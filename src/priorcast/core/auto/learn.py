"""The automatic model, from a history to the bank that is to be run through it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats, Ints
from priorcast.core.auto.cycles import is_supported
from priorcast.core.auto.members import Regressors, build, scale_of, variance_discount
from priorcast.core.auto.prior import BATCH, Traits, traits_at
from priorcast.core.auto.search import Sample, Scores, explore, thin
from priorcast.core.auto.survey import MOST_HARMONICS, Survey, survey
from priorcast.core.auto.tails import spikes, tolerance
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.filter import score_members
from priorcast.core.transform import to_data_scale

MEMBERS = 16
SETTLING = 6  # the priors come from the series itself, so the monitor can begin early
RESERVE_WEIGHT = 1e-6
SURVEYED = 30_000  # the latest steps that are surveyed
SEARCHED = 1100  # and the latest on which members are compared
WORK = 4e8  # members x steps x states^2 that a search may cost
MOST_COMPARED = 384


class Choice(NamedTuple):
    bank: Bank  # at time 0, but weighted by the whole history
    compared: int  # how many members the search tried


def choose(
    y: Floats,
    x: Floats,
    *,
    periods: Sequence[float] = (),
    pace: float | None = None,
    groups: Sequence[Regressors] = (),
    progress: Callable[[float], None] = lambda share: None,
) -> Choice:
    """Learn from y (T,), NaN where missing, and x (T, columns). `pace` is the steps in a year."""
    steps = np.flatnonzero(~np.isnan(y + x.sum(axis=1)))
    surveyed = _latest(steps, SURVEYED)
    first, y = y[steps[:1]], y.copy()
    found = _survey_and_clean(y[surveyed], x[surveyed], periods)
    window = _latest(np.flatnonzero(~np.isnan(y + x.sum(axis=1))), SEARCHED)
    pace = pace or max(*periods, len(steps) / 16, 1.0)
    temper = 0.65 / np.sqrt(1 + min(len(steps), SEARCHED) / 150)
    states = 4 + x.shape[1] + 2 * sum(len(season.harmonics) for season in found.seasons)
    most, tried = _affordable(len(y[window]), states), 0

    def score(points: Floats) -> Scores:
        nonlocal tried
        progress(tried / most)
        tried += len(points)
        order = _by_kind(traits_at(points, pace), found)
        bank = build(traits_at(points[order], pace), found, groups, y[window][:1])
        bank = score_members(bank, y[window], x[window]).bank
        fit, outlook = np.empty((2, len(points)))
        fit[order] = temper * np.fmax(bank.state.log_likelihood, -1e300)
        outlook[order] = _outlook(bank, pace)
        return Scores(fit, outlook)

    sample = explore(score, first=2 * BATCH if most >= 4 * BATCH else BATCH, most=most)
    points, weights = _keep(sample, found, pace)
    bank = build(traits_at(points, pace), found, groups, first)
    system = bank.system._replace(
        temper=float(temper),
        memory=1 - 1 / SEARCHED,
        weighed_until=len(y),
        settling=SETTLING,
        tolerance=tolerance(found, weights @ (bank.system.power[:, None] == found.powers)),
    )
    state = bank.state._replace(log_weight=np.log(weights))
    return Choice(replace(bank, system=system, state=state), tried)


def most_states(periods: Sequence[float], steps: int, columns: int) -> int:
    """A bound on the size of the state, before the survey has been made."""
    seasonal = sum(period for period in periods if is_supported(period, steps))
    return 4 + columns + int(min(seasonal, 2 * MOST_HARMONICS))


def search_work(steps: int, states: int) -> float:
    """A bound on the search's members x steps x states^2."""
    steps = min(steps, SEARCHED)
    return _affordable(steps, states) * steps * (states**2 + 50)


def _survey_and_clean(y: Floats, x: Floats, periods: Sequence[float]) -> Survey:
    """Blank y's gross spikes in place, as the monitor is going to, and survey the rest."""
    found = survey(y, x, periods)
    for _ in range(2):
        gross = spikes(found)
        if not len(gross):
            break
        y[gross] = np.nan
        found = survey(y, x, periods)
    return found


def _affordable(steps: int, states: int) -> int:
    return int(min(max(WORK / (max(steps, 1) * states**2), 2 * BATCH), MOST_COMPARED))


def _latest(steps: Ints, count: int) -> slice:
    """From an observed step to the last one, with at most `count` values and a bounded length."""
    if not len(steps):
        return slice(0)
    steps = steps[-count:]
    return slice(steps[np.searchsorted(steps, steps[-1] - 3 * count)], steps[-1] + 1)


def _by_kind(traits: Traits, found: Survey) -> Ints:
    """The order in which the filter can share the most work between neighbours."""
    return np.argsort(scale_of(traits, found) + variance_discount(traits, found), kind="stable")


def _outlook(bank: Bank, pace: float) -> Floats:
    """Roughly where each member's trend is heading."""
    level, slope, drift = bank.state.m[:3]
    z = level + np.clip(pace, 4, 12) * (slope + drift) / 2
    return to_data_scale(z, bank.system.power, bank.system.shift)


def _keep(sample: Sample, found: Survey, pace: float) -> tuple[Floats, Floats]:
    """The points and weights of the bank. One member at least can take any value that may come."""
    kept, weights = thin(sample, MEMBERS)
    points = sample.points[kept]
    if not (found.powers[scale_of(traits_at(points, pace), found)] == 1).any():
        kept, weights = thin(sample, MEMBERS - 1)
        reserve = sample.points[np.argmax(sample.weights)].copy()
        reserve[Traits._fields.index("transform")] = 3.0
        points = np.vstack([sample.points[kept], reserve])
        weights = np.append(weights, RESERVE_WEIGHT)
    order = _by_kind(traits_at(points, pace), found)
    return points[order], weights[order] / weights.sum()
