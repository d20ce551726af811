"""A running total, whose increases are what its bank's states are about.

An increase is known only between two neighbouring values. Through a gap the total is carried by the
forecasts of the increases. A fall, as when a counter is reset, starts it again from the new value.
A shift by an intervention is of the total, as it would be of any other series.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from priorcast.core.arrays import Flags, Floats
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.interventions import Ignore, Intervention, Shift
from priorcast.core.predictive import Predictive

# State.total: the expected total and its variance; the last step's value, or NaN; the least that
# the total can now be; and the step of its latest fall.
EXPECTED, _VARIANCE, _LAST, LEAST, FELL_AT = range(5)
Schedule = Mapping[int, Sequence[Intervention]]


class Carried(NamedTuple):
    """By step, what its increase is added to."""

    base: Floats
    variance: Floats  # of that, but for the increases that were missed within the run
    least: Floats


def with_total(bank: Bank) -> Bank:
    total = np.array([np.nan, 0.0, np.nan, -np.inf, 0.0])
    return bank.with_state(bank.state._replace(total=total))


def is_certain(bank: Bank) -> bool:
    """Return whether the total was seen at the bank's last step."""
    return not np.isnan(bank.state.total[_LAST])


def increases_of(totals: Floats, last: float = np.nan) -> Floats:
    increases = np.diff(totals, prepend=last)
    return np.where(increases >= 0, increases, np.nan)


def taken_apart(bank: Bank, y: Floats, schedule: Schedule) -> tuple[Floats, Floats, Schedule]:
    """Return the totals that are to be believed, their increases, and the increases' schedule."""
    y, shifted, rest = y.copy(), [], {}
    for t, given in schedule.items():
        if 0 <= (at := t - bank.t - 1) < len(y):
            rest[t] = [each for each in given if not isinstance(each, Shift)]
            shifted += [at] * (len(rest[t]) < len(given))
            if any(
                isinstance(e, Ignore) or (isinstance(e, Shift) and not e.lasting) for e in given
            ):
                y[at] = np.nan
    increases = increases_of(y, bank.state.total[_LAST])
    increases[shifted] = np.nan
    return y, increases, {t: given for t, given in rest.items() if given}


def carry(bank: Bank, y: Floats, increases: Predictive, schedule: Schedule) -> Carried:
    """Take the total, in place, through the values y that the bank has just been run through."""
    total, first = bank.state.total, bank.t + 1 - len(y)
    previous = np.append(total[_LAST], y)[:-1]
    found = Carried(previous.copy(), np.zeros(len(y)), previous.copy())
    if len(falls := np.flatnonzero(y < previous)):
        total[FELL_AT] = first + falls[-1]
    odd = np.isnan(y + previous) | np.isin(first + np.arange(len(y)), list(schedule))
    expected, variance, _, least, _ = total.tolist()
    steps, missed = increases.steps(odd), 0.0
    means, low, high = np.nan_to_num([steps.mean(), *steps.quantiles(ndtr([-1, 1]))])
    for at, mean, sd in zip(np.flatnonzero(odd).tolist(), means, (high - low) / 2, strict=True):
        if not np.isnan(previous[at]):
            expected, variance, missed, least = previous[at], 0.0, 0.0, previous[at]
        passing = np.zeros(2)
        for shift in [each for each in schedule.get(first + at, ()) if isinstance(each, Shift)]:
            unit, least = abs(expected + mean) if shift.relative else 1.0, -np.inf
            move = np.array([shift.amount * unit, (shift.sd * unit) ** 2])
            expected, variance = np.array([expected, variance]) + move * shift.lasting
            passing += move * (not shift.lasting)
        found.base[at], found.variance[at] = np.array([expected, variance]) + passing
        found.least[at], expected, missed = least, expected + mean, missed + sd**2
    if len(y):
        seen = not np.isnan(y[-1])
        total[:FELL_AT] = (
            (y[-1], 0, y[-1], y[-1]) if seen else (expected, variance + missed, np.nan, least)
        )
    return found


def added_up(
    increases: Floats, means: Floats, carried: Carried, rng: np.random.Generator
) -> Floats:
    """Return paths of the total from those of its increases (count, h), which have these means."""
    paths = np.cumsum(increases, axis=1)
    paths += carried.base - (np.cumsum(means) - means)
    paths += rng.standard_normal((len(paths), 1)) * np.sqrt(carried.variance)
    return np.asarray(np.maximum(paths, carried.least))


@dataclass(frozen=True, slots=True)
class TotalPredictive(Predictive):
    """Each step's total, given the one before."""

    increases: Predictive
    base: Floats

    @property
    def mixture(self) -> object:
        return self.increases.mixture

    @property
    def prefers_mean(self) -> bool:
        return self.increases.prefers_mean

    def quantiles(self, probabilities: Sequence[float]) -> Floats:
        return self.base + self.increases.quantiles(probabilities)

    def mean(self) -> Floats:
        return self.base + self.increases.mean()

    def cdf_bounds(self, y: Floats) -> tuple[Floats, Floats]:
        below, through = self.increases.cdf_bounds(y - self.base)
        return below * (y >= self.base), through * (y >= self.base)

    def steps(self, which: slice | Flags) -> "TotalPredictive":
        return TotalPredictive(self.increases.steps(which), self.base[which])
