"""Columns that the automatic model derives from the calendar, with the sizes found for them.

A column's values are its effects on the log scale, or in the data's units where y can be negative.
So its coefficient is near 1 on that scale, and the filter goes on learning it.
"""

from functools import lru_cache
from typing import Literal, Self

import numpy as np

from priorcast.core.arrays import Floats, Ints
from priorcast.core.auto.terms.season import Profile
from priorcast.data.calendar import Calendar
from priorcast.models.calendar.cycles import local_delay, local_steps
from priorcast.models.calendar.holidays import Holiday
from priorcast.models.calendar.rules import Days, from_easter, relative, rule_of, weekday
from priorcast.schema import Strict

AROUND_HOLIDAYS = (-2, -1, 1, 2)
NO_DIPS = (1.0,) * 7


class Effect(Strict):
    """The rule is one of `rule_of`; or `holiday`, for the days around one; or a cycle's `place`."""

    rule: str
    number: int
    size: float


class Recurring(Strict):
    """The sum of the effects that fall in each step."""

    component: Literal["dates", "days_of_month", "peaks", "closures"]
    effects: tuple[Effect, ...]
    dips: tuple[float, ...] = NO_DIPS  # by weekday, the share of a fall that applies
    holidays: tuple[Holiday, ...] = ()
    period: int = 0

    def values(self, calendar: Calendar | None, steps: Ints) -> Floats:
        if calendar is None or self.period:
            sizes = np.zeros(self.period)
            sizes[[each.number for each in self.effects]] = [each.size for each in self.effects]
            return sizes[(steps - 1) % self.period]
        days, which = days_of(calendar, steps)
        total, dips = np.zeros(len(days)), np.array(self.dips)[weekday(days)]
        for rule in {each.rule for each in self.effects}:
            own = [each for each in self.effects if each.rule == rule]
            numbers = numbers_of(rule, days, self.holidays)
            for each in own:
                total += (numbers == each.number) * each.size * (dips if each.size < 0 else 1)
        return np.asarray(total[which].sum(axis=1))

    def delayed(self, calendar: Calendar | None, steps: int) -> Self:
        if not self.period:
            return self
        moved = [
            each.model_copy(update={"number": (each.number + steps) % self.period})
            for each in self.effects
        ]
        return self.model_copy(update={"effects": tuple(moved)})

    def name(self, effect: Effect) -> str:
        if effect.rule == "place":
            return f"step {effect.number + 1} of each {self.period}"
        if effect.rule == "holiday":
            holiday, offset = divmod(effect.number, len(AROUND_HOLIDAYS))
            return relative(AROUND_HOLIDAYS[offset], self.holidays[holiday].holiday)
        return rule_of(effect.rule).name(effect.number)


class LastYear(Strict):
    """What stood out a year before each step, in a history that has not seen it twice."""

    component: Literal["last_year"] = "last_year"
    seen: tuple[float, ...]  # by day, or by step where there is a `lag`
    start: int = 1  # the step at which those begin
    lag: int = 0
    dips: tuple[float, ...] = NO_DIPS

    def values(self, calendar: Calendar | None, steps: Ints) -> Floats:
        seen = np.append(self.seen, 0.0)
        if calendar is None or self.lag:
            at = steps - self.start
            source = at - self.lag * (1 + np.maximum(at - len(self.seen), 0) // self.lag)
            return np.asarray(seen[np.maximum(source, -1)])
        days, first = calendar.dates(steps), calendar.dates(np.array([self.start]))[0]
        source = _a_year_before(days)
        for _ in range(3):  # a horizon may reach further than that
            source = np.where(source >= first + len(self.seen), _a_year_before(source), source)
        at = (source - first).astype(np.int64)
        sizes = seen[np.where((at >= 0) & (at < len(seen)), at, -1)]
        return np.asarray(sizes * np.where(sizes < 0, np.array(self.dips)[weekday(days)], 1.0))

    def delayed(self, calendar: Calendar | None, steps: int) -> Self:
        return self.model_copy(update={"start": self.start + steps})


class TradingDays(Strict):
    """How many of these weekdays a month has, less the share of its days that they usually are.

    Periods of whole weeks differ from year to year only by a 53rd week, whose days it then counts.
    """

    component: Literal["trading_days"] = "trading_days"
    weekdays: tuple[int, ...]

    def values(self, calendar: Calendar | None, steps: Ints) -> Floats:
        assert calendar is not None
        if calendar.fiscal and calendar.fiscal.weekday is not None:
            return calendar.fiscal.extra_days(calendar.dates(steps).view(np.int64)).astype(float)
        return trading_days(self.weekdays).take(months_of(calendar, steps), mode="wrap")


@lru_cache(maxsize=32)
def trading_days(weekdays: tuple[int, ...]) -> Floats:
    """Return the values of `TradingDays` for 400 years of months, after which they repeat."""
    firsts = np.arange(400 * 12 + 1).astype("M8[M]").astype("M8[D]")
    usual = np.diff(firsts).astype(float) * len(weekdays) / 7
    if len(weekdays) == 7:  # what is left of a month's length is the leap day
        return np.asarray((usual == 29) * 0.75 - (usual == 28) * 0.25)
    mask = [day in weekdays for day in range(7)]
    return np.asarray(np.busday_count(firsts[:-1], firsts[1:], weekmask=mask) - usual)


def months_of(calendar: Calendar, steps: Ints) -> Ints:
    """Return the month of each step, counted from January 1970."""
    return calendar.dates(steps).astype("M8[M]").view(np.int64)


class Clock(Strict):
    """The steps numbered by the local clock, from which a bank with slots takes a step's slot."""

    component: Literal["clock"] = "clock"
    local: Literal[True]
    origin: int = 0  # the local step that has the number 0
    width: int = 1  # the steps that share a number

    def values(self, calendar: Calendar | None, steps: Ints) -> Floats:
        return ((local_steps(calendar, steps) - self.origin) // self.width).astype(float)

    def delayed(self, calendar: Calendar | None, steps: int) -> Self:
        return self.model_copy(update={"origin": self.origin + local_delay(calendar, steps)})


class SeasonProfile(Strict):
    """The shape of a long season: see `Profile`, whose steps are numbered by the local clock."""

    component: Literal["season", "closures"]
    period: float
    width: int
    origin: int
    last: int
    shapes: tuple[tuple[float, ...], ...]

    @classmethod
    def of(cls, profile: Profile, origin: int, *, closures: bool) -> Self:
        return cls(
            component="closures" if closures else "season",
            period=profile.period,
            width=profile.width,
            origin=origin,
            last=profile.last,
            shapes=tuple(map(rounded, profile.shapes)),
        )

    def values(self, calendar: Calendar | None, steps: Ints) -> Floats:
        profile = Profile(self.period, self.width, self.last, np.array(self.shapes))
        return profile.at(local_steps(calendar, steps) - self.origin)

    def delayed(self, calendar: Calendar | None, steps: int) -> Self:
        return self.model_copy(update={"origin": self.origin + local_delay(calendar, steps)})


def rounded(values: Floats) -> tuple[float, ...]:
    """Return values to four digits, which is all that a stored column needs."""
    return tuple(map(float, ("%.4g " * len(values) % (*values.tolist(),)).split()))


def days_of(calendar: Calendar, steps: Ints) -> tuple[Days, Ints]:
    """Return distinct days, and which of them each step covers: (steps, 1), or (steps, 7)."""
    covered = calendar.dates(steps)[:, None] + np.arange(7 if calendar.step_seconds > 5e5 else 1)
    days, which = np.unique(covered, return_inverse=True)
    return days, which.reshape(covered.shape)


def numbers_of(rule: str, days: Days, holidays: tuple[Holiday, ...]) -> Ints:
    """Return each day's number under the rule, or -1. The days rise."""
    if rule != "holiday":
        return rule_of(rule).numbers(days)
    reach, numbers = max(AROUND_HOLIDAYS), np.full(len(days), -1)
    every = np.arange(days[0] - reach, days[-1] + reach + 2)
    at = (days - every[0]).astype(np.int64)
    for i, holiday in enumerate(holidays):
        marked = holiday.counts(every) > 0
        for j, offset in enumerate(AROUND_HOLIDAYS):
            numbers[marked[at - offset] & ~marked[at]] = i * len(AROUND_HOLIDAYS) + j
    return numbers


def _a_year_before(days: Days) -> Days:
    """Return the same date, but in Holy Week the same day of it, and elsewhere none of its days."""
    months = days.astype("M8[M]")
    same = (months - 12).astype("M8[D]") + (days - months)
    now, then = from_easter(days), from_easter(same)
    aside = np.where((then >= -7) & (then <= 1), same + 14, same)
    return np.asarray(np.where((now >= -7) & (now <= 1), same - then + now, aside))
