"""The stretch of time that each step covers, and the longer periods that steps fall in."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats, Ints
from priorcast.data.calendar import Calendar
from priorcast.data.fiscal import cut_into, fiscal_of
from priorcast.data.frequency import DAY, WEEK, parse_frequency
from priorcast.data.labels import days_of
from priorcast.data.rules import month_of, time_of, weekday_of
from priorcast.data.spacing import aligned
from priorcast.data.stamps import parse_stamp, write_stamp
from priorcast.errors import InvalidInput, remedies


class Periods(NamedTuple):
    """Whole periods. A share is the part of a step's time that lies in one."""

    ds: list[str]
    period: Ints  # these three have an entry for each share
    t: Ints
    share: Floats


def spans(calendar: Calendar, t: Ints) -> tuple[Ints, Ints]:
    """Return the local times at which steps begin, and those at which they are over.

    A week begins at its stamp, unless it was gathered from the days up to that.
    """
    (rule, stride, _), clock = parse_frequency(calendar.freq), calendar.clock(t)
    midnight = clock - clock % DAY
    if fiscal := fiscal_of(rule):
        number = fiscal.number_of(clock // DAY)
        return fiscal.start(number) * DAY, fiscal.start(number + 1) * DAY
    if rule == "fixed":
        ends_there = stride % WEEK == 0 and calendar.lead == stride - DAY
        start = clock if stride % DAY else midnight - calendar.lead * ends_there
        return start, start + stride
    if rule == "B" and stride == 1:
        return midnight, midnight + DAY
    if rule in ("B", "SMS"):
        return midnight, calendar.clock(t + 1) - clock % DAY
    if rule == "SME":
        return calendar.clock(t - 1) - clock % DAY + DAY, midnight + DAY
    month = month_of(clock // DAY) - calendar.lead
    return time_of("MS", month), time_of("MS", month + stride)


@lru_cache(maxsize=20_000)
def step_holding(calendar: Calendar, ds: str, *, last: bool = False) -> int:
    """Return the step in whose time a stamp lies: of several in a date, the first or `last`."""
    if days := days_of(ds, calendar.alias):
        ds = write_stamp(days[last] * DAY, "YYYY-MM-DD")
    near = int(calendar.steps([ds], snap=True)[0])
    clock, timed = parse_stamp(ds)[0], ":" in ds
    if timed and calendar.step_seconds <= DAY / 1e6:
        return near
    if last and not timed:
        clock += _length_of(ds, clock) - 1
    reach = 2 + int((clock - parse_stamp(ds)[0]) / (1e6 * calendar.step_seconds) * 1.1)
    t = near + np.arange(-1, min(reach, 10**6) + 1)
    start, end = spans(calendar, t)
    return int(t[start <= clock][-1] if last else t[end > clock][0])


def _length_of(ds: str, clock: int) -> int:
    """Return how long the day, month or year is that a stamp with no time names."""
    months = {4: 12, 7: 1}.get(len(ds.strip()), 0)
    return time_of("MS", month_of(clock // DAY) + months) - clock if months else DAY


def steps_in_period(calendar: Calendar, freq: str) -> int:
    """Return at least as many steps as a period of this frequency can touch."""
    return int(1.2 * parse_frequency(freq).length / parse_frequency(calendar.freq).length) + 3


def _check_nested(calendar: Calendar, freq: str) -> None:
    """Periods of several weeks are not shared out among months or years that they straddle."""
    own, longer = calendar.fiscal, fiscal_of(freq)
    if own is None or own.weekday is None or own.kind == "W":
        return
    numbers = np.arange(2000 * own.count, 2030 * own.count)

    def holds_whole(alias: str) -> bool:
        other = fiscal_of(alias)
        first, last = own.start(numbers), own.start(numbers + 1) - 1
        return bool(other and (other.number_of(first) == other.number_of(last)).all())

    if longer is None or not holds_whole(freq):
        fitting = list(filter(holds_whole, (cut_into(calendar.freq, kind) for kind in "QY")))
        detail = f"rollup is {freq!r}, whose periods cut through the series' own. For those of its "
        detail += f"business calendar, give {' or '.join(f'rollup={each}' for each in fitting)}."
        raise InvalidInput("invalid_request", detail, ("rollup",), remedies("rollup", *fitting))


def whole_periods(calendar: Calendar, steps: range, freq: str) -> Periods:
    """Return the periods that end within these steps. The first may begin before them."""
    _check_nested(calendar, freq)
    first = steps.start - steps_in_period(calendar, freq)
    t = np.arange(first, steps.stop + 1)
    start, end = spans(calendar, t)
    frequency, at = parse_frequency(freq), steps.start - first
    if frequency.length < DAY:  # on the series' own clock, where no hour comes twice
        own = calendar.origin + (t - 1) * (end - start)
        longer = replace(calendar, freq=freq, origin=int(own[at] - start[at] % DAY), lead=0)
        start, end, reach = own, own + (end - start), DAY // frequency.stride + 1
    else:
        spacing = aligned(start[at : at + 1], frequency)
        day = spacing.point // DAY
        alias = frequency.alias(weekday_of(day), month_of(day) % 12)
        longer, reach = Calendar(alias, spacing.point, lead=spacing.lead), 1
    numbers = np.arange(0, reach + int((end[-1] - start[at]) / frequency.length) + 3)
    if frequency.length < DAY:
        opens = longer.origin + (numbers - 1) * frequency.stride
        closes = opens + frequency.stride
    else:
        opens, closes = spans(longer, numbers)
    kept = (closes > start[at]) & (closes <= start[-1])
    opens, closes, start, end = opens[kept], closes[kept], start[:-1], end[:-1]
    parts = []
    for period in (opens.searchsorted(start, "right") + offset for offset in (-1, 0, 1)):
        which = np.flatnonzero((period >= 0) & (period < len(opens)))
        period, since, until = period[which], start[which], end[which]
        inside = np.minimum(until, closes[period]) - np.maximum(since, opens[period])
        parts.append([each[inside > 0] for each in (period, t[which], inside / (until - since))])
    return Periods(longer.stamps(numbers[kept]), *map(np.concatenate, zip(*parts, strict=True)))
