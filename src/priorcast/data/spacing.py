"""Find the regular grid on which a set of times lies, or most nearly lies."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Ints
from priorcast.data.fiscal import WEEKDAYS, fiscal_of, stamped
from priorcast.data.fiscal_search import fitting_calendars
from priorcast.data.frequency import (
    DAY,
    HOUR,
    MINUTE,
    SECOND,
    WEEK,
    YEAR,
    Frequency,
)
from priorcast.data.rules import day_of_month, number_of, time_of, weekday_of

_MOST = 0.7  # the share of times on a grid at which the rest are strays, not a finer grid
_SPARSEST = 12  # a grid this much finer than the usual gap is jitter, not missing steps
_ROUND_STEPS = (
    *(1000 * n for n in (1, 10, 100, 250, 500)),
    *(unit * n for unit in (SECOND, MINUTE) for n in (1, 2, 5, 10, 15, 20, 30)),
    *(HOUR * n for n in (1, 2, 3, 4, 6, 8, 12)),
    *(DAY, WEEK, 2 * WEEK),
)


class Spacing(NamedTuple):
    """A grid through the time `point`; `exact` if every time is on it. See `Calendar`."""

    frequency: Frequency
    point: int
    exact: bool
    day: int = 1
    lead: int = 0


def find_spacing(times: Ints, frequency: Frequency | None) -> Spacing:
    """Return the grid of sorted, distinct times: two or more, unless the frequency is given."""
    if frequency is None:
        return _infer(times)
    if frequency.rule in ("fixed", "B", "SMS", "SME"):
        candidates = iter([(frequency.rule, 1)])
    elif fiscal := fiscal_of(frequency.rule):
        other = stamped(frequency.rule, at_end=not fiscal.at_end)
        candidates = iter([(frequency.rule, 1), (other, 1)])
    else:
        # The stamps' own day of the month outranks the alias: "M" is often said of month starts.
        candidates = _month_rules(times, first=frequency.rule)
    best, most = None, _MOST
    for rule, day in candidates:
        spacing, share = _through_most(times, frequency._replace(rule=rule), day)
        if share == 1:
            return spacing
        if share > most:
            best, most = spacing, share
    return best or aligned(times, frequency)


def _infer(times: Ints) -> Spacing:
    gaps = times[1:] - times[:-1]
    least, first = int(gaps.min()), int(times[0])
    if least >= 13 * DAY and (spacing := _by_month(times, gaps)):
        return spacing
    if calendars := fitting_calendars(times):
        return Spacing(Frequency(calendars[0], 1), first, True)
    step = int(np.gcd.reduce(gaps))
    if step % DAY == 0 and _business_days(times, gaps):
        return Spacing(Frequency("B", 1), first, True)
    if step == least and 2 * np.count_nonzero(gaps == step) > len(gaps):
        return _fixed(step, first, exact=True)

    usual = int(np.sort(gaps)[(len(gaps) - 1) // 2])
    steady = 2 * np.count_nonzero(np.abs(gaps - usual) <= usual // 5) >= len(gaps)
    if steady and len(gaps) >= 4:
        spacing, share = _through_most(times, Frequency("fixed", usual), 1)
        # Next to the finer grid, only near agreement tells strays from missing steps.
        if share > (_MOST if usual > 3 * step else 0.9) or np.mean(gaps == usual) > 0.9:
            return spacing
    for months in (1, 3, 6, 12) if steady and len(gaps) >= 3 and step % WEEK else ():
        if abs(usual - months * YEAR / 12) <= 4 * DAY:
            return find_spacing(times, Frequency("MS", months, 0))
    sparse = not steady and step >= 5 * MINUTE and step in _ROUND_STEPS
    if sparse or usual <= _SPARSEST * step or step % DAY == 0:
        return _fixed(step, first, exact=True)
    nearest = min(_ROUND_STEPS, key=lambda size: abs(np.log(size / usual)))
    return find_spacing(times, Frequency("fixed", nearest))


def _by_month(times: Ints, gaps: Ints) -> Spacing | None:
    time_of_day = int(times[0]) % DAY
    for rule, day in chain(_month_rules(times, first="MS"), (("SMS", 1), ("SME", 1))):
        if rule not in ("MS", "ME") and ((gaps == gaps[0]).all()):
            return None  # too even to tell a rarer rule from a count of days
        numbers = number_of(rule, times)
        if (time_of(rule, numbers, day) + time_of_day == times).all():
            stride = int(np.gcd.reduce(numbers[1:] - numbers[:-1]))
            frequency = Frequency(rule, stride)
            return Spacing(frequency, int(times[0]), True, day, _month_lead(frequency))
    return None


def _month_rules(times: Ints, first: str) -> Iterator[tuple[str, int]]:
    """Rules of months, each with its day, from the likeliest."""
    yield first, 1
    yield from ((rule, 1) for rule in ("MS", "ME") if rule != first)
    days = day_of_month(times // DAY)
    for day in {int(days.max()): 0, int(np.bincount(days).argmax()): 0}:
        yield "MS", day
    yield from (("BME", 1), ("BMS", 1))
    weekday = WEEKDAYS[weekday_of(int(times[0]) // DAY)]
    if days[0] <= 28:
        yield f"WOM-{(days[0] + 6) // 7}{weekday}", 1
    yield f"LWOM-{weekday}", 1


def _business_days(times: Ints, gaps: Ints) -> bool:
    """Say whether weekends are passed over, and too few other days are for that to be chance."""
    weekdays = weekday_of(times // DAY)
    if (weekdays > 4).any():
        return False
    steps = np.diff(number_of("B", times))
    dense = 2 * np.count_nonzero(steps == 1) >= len(steps)
    plenty = len(steps) >= 20 and steps.min() == 1 and np.bincount(weekdays, minlength=5).min() > 1
    return bool((steps * DAY != gaps).any() and (dense or plenty))


def _through_most(times: Ints, frequency: Frequency, day: int) -> tuple[Spacing, float]:
    """Return the grid of a frequency that holds most of the times, and the share that it holds."""
    rule, stride, _ = frequency
    numbers = number_of(rule, times)
    phases = numbers % stride
    if rule != "fixed":
        time_of_day = times - time_of(rule, numbers, day)
        phases = np.where(time_of_day // DAY == 0, phases * DAY + time_of_day, -1)
    held = phases == phases[0]
    if not held.all():
        values, counts = np.unique(phases, return_counts=True)
        held = phases == values[counts.argmax()]
    row = int(held.argmax())
    share = float(np.count_nonzero(held) / len(held)) if phases[row] >= 0 else 0.0
    if rule == "fixed":
        return _fixed(stride, int(times[row]), exact=share == 1), share
    return Spacing(frequency, int(times[row]), share == 1, day, _month_lead(frequency)), share


def _fixed(step: int, point: int, *, exact: bool) -> Spacing:
    """Return a grid set by the stamps: a stray joins the step of its date, or else the nearest."""
    lead = step // DAY // 2 * DAY + point % DAY if step % DAY == 0 else 0 if exact else step // 2
    return Spacing(Frequency("fixed", step), point, exact, lead=lead)


def _month_lead(frequency: Frequency) -> int:
    return frequency.stride - 1 if frequency.rule in ("ME", "BME") else 0


def aligned(times: Ints, frequency: Frequency) -> Spacing:
    """Return the grid that the alias names, whose steps gather as pandas' `resample` does."""
    rule, stride, anchor = frequency
    midnight = int(times[0]) // DAY * DAY
    if rule == "fixed":
        if anchor is None:
            return Spacing(frequency, midnight, False)
        week_end = midnight + (anchor - weekday_of(midnight // DAY)) % 7 * DAY
        return Spacing(frequency, week_end, False, lead=stride - DAY)
    number, lead = number_of(rule, midnight), _month_lead(frequency)
    if anchor is not None:
        cycle = 12 if stride % 12 == 0 else 3 if stride % 3 == 0 else 1
        number += (anchor - number) % cycle if lead else -((number - anchor) % cycle)
    return Spacing(frequency, time_of(rule, number), False, lead=lead)
