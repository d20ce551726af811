"""A day with a state for each time of it, by the local clock.

Each slot's values make a series of days, and all slots share their members' hyperparameters. So
members are weighed by their errors a whole day ahead.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # which loads each of its parts, all slow to import, when that is first used

from priorcast.core.arrays import Flags, Floats, Ints

LEAST_SLOTS, MOST_SLOTS, LEAST_DAYS = 6, 288, 2  # a shorter day is a season like any other
NEIGHBOURS = 10.0  # how many days a slot's neighbours are worth in the estimate of its noise
_LONGEST = 5760  # steps in a day; of shorter ones, too few days are measured
MOST_OWN = 5  # runs of weekdays that may have a shape of their own
_OWN_SHAPE = 2.0  # times the noise, by which some weekdays must differ for a shape of their own


def day_of(periods: Sequence[float], steps: int, steps_per_year: float) -> int:
    """Return the steps in a day, if they are to have slots; and otherwise 1."""
    day = round(steps_per_year / 365.25)
    return day if day in periods and LEAST_SLOTS <= day <= min(steps / LEAST_DAYS, _LONGEST) else 1


def slot_width(day: int) -> int:
    """Return the steps that share a slot."""
    return next(w for w in range(-(-day // MOST_SLOTS), day + 1) if day % w == 0)


@dataclass(frozen=True)
class Day:
    """A series with no slots has a day of one step."""

    steps: int
    numbers: Ints  # (T,) of the steps by the local clock, from a midnight

    @cached_property
    def count(self) -> int:
        return self.steps // slot_width(self.steps)

    @cached_property
    def slots(self) -> Ints:
        return np.asarray(self.numbers % self.steps // slot_width(self.steps))

    @cached_property
    def days(self) -> Ints:
        return np.asarray(self.numbers // self.steps - self.numbers[0] // self.steps)

    def means(self, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Return each day's weighted mean, and its weight."""
        totals = np.bincount(self.days, weights).astype(float)
        return np.bincount(self.days, weights * values) / np.maximum(totals, 1e-300), totals

    def pairs(self, used: Flags) -> tuple[Ints, Ints]:
        """Return the steps that are used, and for each the one before it in its slot."""
        steps = np.flatnonzero(used)
        if self.steps == 1:
            return steps[1:], steps[:-1]
        places = self.numbers[steps] % self.steps
        order = places.argsort(kind="stable")
        follows = np.diff(places[order]) == 0
        later, earlier = steps[order[1:]][follows], steps[order[:-1]][follows]
        return np.sort(later), earlier[later.argsort()]

    def by_slot(self, squares: Floats, steps: Ints) -> Floats:
        """Return their means (slots, n), each drawn toward its neighbours'."""
        usual = squares.sum(axis=0) / max(len(steps), 1)
        if self.steps == 1:
            return np.asarray(usual[None])
        slots, reach = self.slots[steps], self.count / 24
        counts = np.bincount(slots, minlength=self.count)[:, None] + 0.0
        sums = np.array([np.bincount(slots, each, self.count) for each in squares.T]).T
        near_sums, near_counts = (
            scipy.ndimage.gaussian_filter1d(each, reach, axis=0, mode="wrap")
            for each in (sums, counts)
        )
        near = (near_sums + usual / 10) / (near_counts + 1 / 10)
        return np.asarray((sums + NEIGHBOURS * near) / (counts + NEIGHBOURS) + 1e-3 * usual)

    def slot_variances(self, rest: Floats, used: Flags) -> Floats | float:
        """Return the variance of each step's noise, over the usual one."""
        if self.steps == 1:
            return 1.0
        later, earlier = self.pairs(used)
        if not (squares := (rest[later] - rest[earlier]) ** 2).any():
            return 1.0
        return np.asarray(self.by_slot(squares[:, None], later)[self.slots, 0] / squares.mean())

    def overlap(self, rest: Floats, weights: Floats) -> float:
        """Return how many steps of a day it takes to say as much as one independent value."""
        if self.steps == 1:
            return 1.0
        later, earlier = self.pairs(weights > 0)
        z = (rest[later] - rest[earlier]) / np.sqrt(1 / weights[later] + 1 / weights[earlier])
        z = np.clip(z, *np.quantile(z, [0.02, 0.98])) - np.median(z) if len(z) else z
        if not z.any():
            return 1.0
        by_day = (np.bincount(self.days[later], z) ** 2).sum() / (z @ z)
        lag = min(float(z[1:] @ z[:-1] / (z @ z)), 0.999)
        return float(np.clip(max(by_day, (1 + lag) / (1 - lag)), 1, self.steps))

    def own_weekdays(self, z: Floats) -> list[Flags]:
        """Return the runs of weekdays, such as a weekend, whose days agree on their own shape."""
        seen, bins = ~np.isnan(z), min(self.count, 24)
        z = (z - self.means(np.nan_to_num(z), seen + 0.0)[0][self.days])[seen]
        cells, size = (
            (self.days * bins + self.slots * bins // self.count)[seen],
            (self.days[-1] + 1) * bins,
        )
        counts, sums = (np.bincount(cells, each, size).reshape(-1, bins) for each in (None, z))
        rest, known = sums / np.maximum(counts, 1), counts > 0
        weekdays = (self.numbers[0] // self.steps + np.arange(len(rest))) % 7
        runs = np.array(
            [np.roll(np.arange(7) < days, first) for days in (2, 1, 3) for first in range(7)]
        )
        inside, outside = runs[:, weekdays] @ (known + 0.0), ~runs[:, weekdays] @ (known + 0.0)
        worth, found = (
            inside * outside / np.maximum(inside + outside, 1) * (inside > 1),
            list[Flags](),
        )
        for _ in range(MOST_OWN):
            rest = (rest - rest.sum(axis=0) / np.maximum(known.sum(axis=0), 1)) * known
            means = runs[:, weekdays] @ rest / np.maximum(inside, 1)
            gaps = means - ~runs[:, weekdays] @ rest / np.maximum(outside, 1)
            scatter = (runs[:, weekdays] @ rest**2 - inside * means**2) / np.maximum(inside - 1, 1)
            usual = ((rest**2).sum(axis=0) - worth * gaps**2) / np.maximum(known.sum(axis=0) - 2, 1)
            noise = (np.maximum(scatter, usual) * (worth > 0)).sum(axis=1)
            gains = (worth * gaps**2).sum(axis=1) - _OWN_SHAPE * noise
            if gains[best := int(gains.argmax())] <= 1e-12 * (z @ z):
                break
            rest[runs[best, weekdays]] -= gaps[best] * known[runs[best, weekdays]]
            if not any((runs[best] == each).all() for each in found):
                found.append(runs[best])
        return found
