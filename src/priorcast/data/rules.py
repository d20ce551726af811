"""The points of each frequency rule, numbered so that a grid is an arithmetic progression.

Everything here takes one integer or an array of them: one stamp then costs no array calls.
"""

from functools import lru_cache
from typing import TypeVar

import numpy as np

from priorcast.core.arrays import Ints
from priorcast.data.fiscal import WEEKDAYS, fiscal_of
from priorcast.data.frequency import DAY

Whole = TypeVar("Whole", int, Ints)

# The first day of each month from January of year 0, so that a month's number is 12 year + month.
_FIRSTS = np.arange("0000-01", "10001-02", dtype="M8[M]").astype("M8[D]").view(np.int64)


def weekday_of(day: Whole) -> Whole:
    """Monday is 0. Days count from 1970-01-01, a Thursday."""
    return (day + 3) % 7


def month_of(day: Whole) -> Whole:
    if isinstance(day, int):
        return int(_FIRSTS.searchsorted(day, "right")) - 1
    return _FIRSTS.searchsorted(day, "right") - 1


def day_of_month(day: Ints) -> Ints:
    return day - _FIRSTS[month_of(day)] + 1


def number_of(rule: str, time: Whole) -> Whole:
    """Return the number of the rule's point whose day, half month or month holds `time`."""
    if rule == "fixed":
        return time
    day = time // DAY
    if fiscal := fiscal_of(rule):
        number = fiscal.number_of(np.asarray(day))
        return int(number) if isinstance(time, int) else number
    if rule == "B":
        weekday = weekday_of(day)
        return (day + 3) // 7 * 5 + weekday - (weekday > 4) * (weekday - 4)
    month = month_of(day)
    if rule in ("SMS", "SME"):
        into_month = day - time_of("MS", month) // DAY
        return 2 * month + (into_month >= (14 if rule == "SMS" else 15))
    return month


def time_of(rule: str, number: Whole, day: int = 1) -> Whole:
    """Return the start of the rule's point of that number. `day` moves "MS" into the month."""
    if rule == "fixed":
        return number
    if rule == "B":
        return (number // 5 * 7 + number % 5 - 3) * DAY
    if fiscal := fiscal_of(rule):
        time = fiscal.stamp(np.asarray(number)) * DAY
        return int(time) if isinstance(number, int) else time
    days = _days(rule, day)
    if isinstance(number, int):
        return int(days.item(min(max(number, 0), len(days) - 1))) * DAY
    return days.take(number, mode="clip") * DAY


@lru_cache(maxsize=16)
def _days(rule: str, day: int) -> Ints:
    """Every day that a rule of months picks."""
    first, last = _FIRSTS[:-1], _FIRSTS[1:] - 1
    if rule == "MS":
        return np.minimum(first + day - 1, last)
    if rule == "ME":
        return last
    if rule == "BMS":
        return np.where(weekday_of(first) > 4, first + 7 - weekday_of(first), first)
    if rule == "BME":
        return last - np.maximum(weekday_of(last) - 4, 0)
    if rule in ("SMS", "SME"):
        return np.column_stack((first, first + 14) if rule == "SMS" else (first + 14, last)).ravel()
    weekday = WEEKDAYS.index(rule[-3:])
    if rule.startswith("LWOM"):
        return last - (weekday_of(last) - weekday) % 7
    return first + (weekday - weekday_of(first)) % 7 + 7 * (int(rule[-4]) - 1)
