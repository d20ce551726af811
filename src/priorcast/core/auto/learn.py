"""The automatic model, from a history to the bank that is to be run through it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats, Ints
from priorcast.core.auto.cycles import SHORT_PERIOD, is_supported
from priorcast.core.auto.features import MOST_HARMONICS, SeriesFeatures, measure_features
from priorcast.core.auto.members import CORE_STATES, Regressors, build, scale_of, sort_key
from priorcast.core.auto.prior import (
    BATCH,
    EXCURSION_LIFE,
    LASTING,
    Hyperparameters,
    hyperparameters_at,
)
from priorcast.core.auto.search import Sample, Scores, explore, thin
from priorcast.core.auto.slotted import SlotFeatures, measure_slots, slot_count, with_carry
from priorcast.core.auto.tails import noise_dof, passed_excursions, spikes, surges, tolerance
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.excursions import with_excursions
from priorcast.core.dlm.filter import run, score_members
from priorcast.core.dlm.monitor import Monitor
from priorcast.core.jit import kernel, warm_up
from priorcast.core.transform import inverse

MEMBERS = 16
RESERVE_WEIGHT = 1e-6
TEMPER, LEAST_TEMPER = 0.55, 0.27  # the likelihood's power for a short history, and a long one
BURN_IN = 6  # the priors come from the series itself, so the monitor can begin early
MEASURED = 30_000  # the latest values that are measured
SEARCHED = 1100  # and the latest on which members are compared
WORK = 4e8  # the members x steps x states^2 that a search may cost
MOST_COMPARED = 384
SEARCHED_SLOT_STEPS, SLOT_TEMPER = 1344, 2.0  # the same for a bank with slots, by the cycle
SLOT_DOF = 12.0  # at most, for the noise of a bank with slots, which skips no outliers
FREQUENT = 50  # the steps a year from which the noise may have heavy tails
DAILY = 200  # and from which a run of odd values may pass; odd weeks and months seldom do


class Choice(NamedTuple):
    bank: Bank  # at time 0, but weighted by the whole history
    compared: int  # how many members the search tried


def choose(
    y: Floats,
    x: Floats,
    *,
    periods: Sequence[float] = (),
    steps_per_year: float | None = None,
    groups: Sequence[Regressors] = (),
    clock: Floats | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Choice:
    """Choose the members for y (T,), NaN where missing, and its regressors x (T, columns).

    Where the clocks change, `clock` is the whole of the x that the bank will be run with, whose
    last column numbers the steps by the local clock.
    """
    y = np.where(np.isnan(x.sum(axis=1)), np.nan, y) if x.size else y.copy()
    steps = (y == y).nonzero()[0]
    steps_per_year = steps_per_year or usual_steps_per_year(periods, len(steps))
    measured, early = latest(steps, MEASURED), y[steps[:BURN_IN]]
    count = slot_count(periods, measured.stop - (measured.start or 0), steps_per_year)
    least, whole = y[steps].min(initial=np.inf), x if clock is None else clock
    slots: SlotFeatures | None
    if count:
        features = measure_features(y[measured], x[measured], (), least)
        numbers = np.arange(len(y)) if clock is None else clock[:, -1].astype(np.int64)
        column = -1 if clock is None else clock.shape[1] - 1
        slots = measure_slots(
            y[measured], x[measured], numbers[measured], periods, features, count, column
        )
        features, end = slots.pooled, measured.stop
        start = max(end - count * max(SEARCHED_SLOT_STEPS // count, 35), measured.start)
        window = slice(start - start % count, end)
        # The errors of one cycle's slots are much alike, so they count as only a few.
        temper = SLOT_TEMPER / count
    else:
        features, slots = _measure_without_spikes(y[measured], x[measured], periods, least), None
        y[steps[:BURN_IN]] = early  # the monitor will not spare the members these
        window = latest((y == y).nonzero()[0], SEARCHED)
        # No member is the truth, and the longer the history the more its likelihood overstates it.
        temper = max(TEMPER / float(np.sqrt(1 + len(steps) / 150)), LEAST_TEMPER)
    dof = noise_dof(features) if steps_per_year >= FREQUENT else np.inf
    dof = min(dof, SLOT_DOF) if count else dof
    comparison = _Comparison(
        y[window], whole[window], features, slots, groups, steps_per_year, temper, dof
    )
    if comparison.follows_excursions:
        comparison.blank_excursions()

    states = CORE_STATES + x.shape[1] + 2 * sum(len(each.harmonics) for each in features.seasons)
    most = _affordable(len(comparison.y), states)
    # A long history tells members apart more sharply, and repays a longer search.
    sample = explore(
        comparison.score, most, max(5, min(len(comparison.y), SEARCHED) / 60), progress
    )
    bank = comparison.kept_bank(sample, y, whole)
    if count:
        recent = comparison.kept_bank(sample, y[window], whole[window])
        recent = recent.with_system(weighted_through=len(y))
        bank = with_carry(bank, recent, y[window], whole[window])
    memory = 1 - 1 / max(SEARCHED, count and len(comparison.y))
    return Choice(
        bank.with_system(temper=temper, memory=memory, weighted_through=len(y)), len(sample.points)
    )


def usual_steps_per_year(periods: Sequence[float], values: int) -> float:
    """Guess the steps in a year of a series that has no frequency."""
    return max(*periods, values / 16, 1.0)


def most_states(periods: Sequence[float], steps: int, columns: int) -> int:
    """Return a bound on the size of the state, before the features are measured."""
    supported = [period for period in periods if is_supported(period, steps)]
    whole = sum(period for period in supported if period <= SHORT_PERIOD)
    return CORE_STATES + columns + int(max(whole, min(sum(supported), 2 * MOST_HARMONICS)))


@dataclass
class _Comparison:
    """Members compared on one stretch of the history."""

    y: Floats
    x: Floats
    features: SeriesFeatures
    slots: SlotFeatures | None
    groups: Sequence[Regressors]
    steps_per_year: float
    temper: float
    dof: float

    @cached_property
    def follows_excursions(self) -> bool:
        return not self.slots and self.steps_per_year >= DAILY and not surges(self.features)

    def score(self, points: Floats) -> Scores:
        order, prior = self._build(hyperparameters_at(points, self.steps_per_year), self.y, self.x)
        state, observation = score_members(prior, self.y, self.x).bank.state, prior.observation
        ahead = min(max(self.steps_per_year, 4.0), 12.0)
        forecasts = _trend_forecasts(state.m, float(ahead), observation.power, observation.shift)
        back = order.argsort()
        return Scores(self.temper * np.fmax(state.log_likelihood[back], -1e300), forecasts[back])

    def blank_excursions(self) -> None:
        """Leave out the runs of odd values that a first few members see pass, as the rest will."""
        if np.abs(self.features.residuals).max(axis=1).min() < 4:
            return
        pilot = self.kept_bank(
            explore(self.score, BATCH // 2, 0, batch_size=BATCH // 2), self.y, self.x
        )
        pilot = pilot.with_system(weighted_through=len(self.y))
        verdicts = run(pilot, self.y, self.x, monitor=Monitor("adapt")).record.verdicts
        passed = passed_excursions(verdicts)
        if passed.mean() < 0.1:
            self.y = np.where(passed, np.nan, self.y)

    def kept_bank(self, sample: Sample, y: Floats, x: Floats) -> Bank:
        """Return the bank to run through y.

        One member at least has no transform, to take any value.
        """
        members = (
            MEMBERS
            if not self.slots
            else int(np.clip(32 * MEMBERS // len(self.slots.units), 4, MEMBERS))
        )
        kept, weights = thin(sample, members)
        hyper = hyperparameters_at(sample.points[kept], self.steps_per_year)
        if scale_of(hyper, self.features).max() < len(self.features.powers) - 1:
            kept, weights = thin(sample, members - 1)
            hyper = hyperparameters_at(sample.points[[*kept, kept[0]]], self.steps_per_year)
            hyper.transform[-1], weights = np.inf, np.append(weights, RESERVE_WEIGHT)
        order, bank = self._build(hyper, y, x)
        log_weight = np.log(weights / weights.sum())[order]
        bank = bank.with_state(bank.state._replace(log_weight=log_weight))
        scale_weights = bank.weights @ (bank.observation.power[:, None] == self.features.powers)
        bank = bank.with_system(
            burn_in=BURN_IN * max(bank.slot_count // 2, 1),
            tolerance=tolerance(self.features, scale_weights),
        )
        return with_excursions(bank, LASTING, EXCURSION_LIFE) if self.follows_excursions else bank

    def _build(self, hyper: Hyperparameters, y: Floats, x: Floats) -> tuple[Ints, Bank]:
        features, order = self.features, sort_key(hyper, self.features).argsort(kind="stable")
        first = next((float(value) for value in y if value == value), 0.0)
        bank = build(Hyperparameters(*np.array(hyper).take(order, 1)), features, self.groups, first)
        bank = bank if self.dof == np.inf else bank.with_system(noise_dof=self.dof)
        if self.slots:
            numbers = np.arange(len(y)) if self.slots.clock < 0 else x[:, self.slots.clock]
            bank = self.slots.spread(bank, y, numbers.astype(np.int64) % len(self.slots.units))
        return order, bank


@kernel
def _trend_forecasts(m: Floats, ahead: float, power: Floats, shift: Floats) -> Floats:
    """Return about where each member's level, slope and drift lead in so many steps."""
    forecasts = np.empty(len(power))
    for k in range(len(power)):
        forecasts[k] = inverse(m[0, k] + ahead * (m[1, k] + m[2, k]) / 2, power[k], shift[k])
    return forecasts


def _measure_without_spikes(
    y: Floats, x: Floats, periods: Sequence[float], least: float
) -> SeriesFeatures:
    """Blank y's gross spikes in place, as the monitor is going to, and measure the rest."""
    features = measure_features(y, x, periods, least)
    for _ in range(2):
        gross = spikes(features)
        if not len(gross):
            break
        y[gross] = np.nan
        features = measure_features(y, x, periods, least)
    return features


def _affordable(steps: int, states: int) -> int:
    return int(min(max(WORK / (max(steps, 1) * states**2), 2 * BATCH), MOST_COMPARED))


def latest(steps: Ints, count: int) -> slice:
    """Return a stretch up to the last value, with at most `count` values and a bounded length."""
    if not len(steps):
        return slice(0)
    steps = steps[-count:]
    return slice(steps[steps.searchsorted(steps[-1] - 3 * count)], steps[-1] + 1)


@warm_up
def _exercise() -> None:
    choose(2 + np.sin(np.arange(60.0)), np.empty((60, 0)), periods=[6, 30])
