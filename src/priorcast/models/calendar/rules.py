"""The rules by which a day can recur, each of which gives every day a number, or -1 for none.

Stored models refer to these by name and number, so a rule can be added but never changed.
"""

from collections.abc import Callable
from datetime import date
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from dateutil.easter import easter
from numpy.typing import NDArray

from priorcast.core.arrays import Ints
from priorcast.models.calendar.cycles import DATES, place_in_year

Days = NDArray[np.datetime64]
_BEFORE_EASTER, _AFTER_EASTER = 48, 60  # from Carnival to Corpus Christi
_ORDINALS = ("first", "second", "third", "fourth", "last")
# Spelled out, since the standard library's names follow the machine's locale.
_MONTHS = ["January", "February", "March", "April", "May", "June", "July", "August", "September"]
_MONTHS += ["October", "November", "December"]
_WEEKDAYS = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"]


class Rule(NamedTuple):
    numbers: Callable[[Days], Ints]
    kinds: int  # how many numbers it can give
    cost: float  # minus the log of the prior odds that one of its numbers has an effect
    name: Callable[[int], str]
    component: Literal["dates", "days_of_month"] = "dates"


def weekday(days: Days) -> Ints:
    """Return 0 for a Monday, and so on."""
    return np.asarray((days.astype(np.int64) + 3) % 7)


def from_easter(days: Days) -> Ints:
    """Return the days since the Easter Sunday of each day's year."""
    years, which = np.unique(days.astype("M8[Y]").astype(np.int64) + 1970, return_inverse=True)
    sundays = np.array([_easter(year) for year in years.tolist()], dtype="M8[D]")
    return np.asarray((days - sundays[which]).astype(np.int64))


def relative(offset: int, name: str) -> str:
    """Name the day that is so many after the one named."""
    days = f"{abs(offset)} days" if abs(offset) > 1 else "the day"
    return f"{days} {'after' if offset > 0 else 'before'} {name}" if offset else name


@lru_cache(maxsize=1024)
def _easter(year: int) -> date:
    sunday: date = easter(min(max(year, 1), 9999))
    return sunday


def _to_month_end(days: Days) -> Ints:
    return np.asarray(((days.astype("M8[M]") + 1).astype("M8[D]") - days).astype(np.int64) - 1)


def _within(numbers: Ints, count: int) -> Ints:
    return np.where((numbers >= 0) & (numbers < count), numbers, -1)


def _weekday_of_month(offset: int, *, last: bool) -> Rule:
    def numbers(days: Days) -> Ints:
        days = days - offset
        month, day = np.divmod(place_in_year(days), 31)
        week = np.where(_to_month_end(days) < 7, 4, -1) if last else _within(day // 7, 4)
        return np.where(week < 0, -1, (month * 5 + week) * 7 + weekday(days))

    def name(number: int) -> str:
        month, week, day = np.unravel_index(number, (12, 5, 7))
        return relative(offset, f"the {_ORDINALS[week]} {_WEEKDAYS[day]} of {_MONTHS[month]}")

    return Rule(numbers, 12 * 5 * 7, 6.0 if offset else 5.0, name)


def _edges_of_month(weekmask: str, word: str) -> Rule:
    """Return the rule for the first and the last day of a month that fall on these weekdays."""

    def numbers(days: Days) -> Ints:
        months = days.astype("M8[M]")
        first = np.busday_offset(months.astype("M8[D]"), 0, "forward", weekmask)
        last = np.busday_offset((months + 1).astype("M8[D]") - 1, 0, "backward", weekmask)
        return np.where(days == first, 0, np.where(days == last, 1, -1))

    def name(number: int) -> str:
        return f"the month's {('first', 'last')[number]} {word} day"

    return Rule(numbers, 2, 3.0, name, "days_of_month")


_EASTER_DAYS = _BEFORE_EASTER + _AFTER_EASTER + 1
RULES = {
    "date": Rule(place_in_year, DATES, 3.5, lambda n: f"{n % 31 + 1} {_MONTHS[n // 31]}"),
    "easter": Rule(
        lambda days: _within(from_easter(days) + _BEFORE_EASTER, _EASTER_DAYS),
        _EASTER_DAYS,
        4.0,
        lambda n: relative(n - _BEFORE_EASTER, "Easter Sunday"),
    ),
    **{
        f"{'last' if last else 'nth'}_weekday{offset:+}": _weekday_of_month(offset, last=last)
        for offset in (0, 1, -1)
        for last in (False, True)
    },
    "day_of_month": Rule(
        lambda days: place_in_year(days) % 31,
        31,
        5.0,
        lambda n: f"day {n + 1} of the month",
        "days_of_month",
    ),
    "month_end": Rule(
        lambda days: _within(_to_month_end(days), 4),
        4,
        3.0,
        lambda n: relative(-n, "the month's last day"),
        "days_of_month",
    ),
    "working_day": _edges_of_month("1111100", "working"),
}
OPEN_DAY = "open_day:"  # and then which weekdays are open, as in 1111110


def rule_of(name: str) -> Rule:
    return RULES.get(name) or _edges_of_month(name.removeprefix(OPEN_DAY), "open")
