"""Work out a series' calendar from its stamps: the grid, the clock it keeps, and its pattern."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from priorcast.core.arrays import Ints
from priorcast.data import zones
from priorcast.data.calendar import Calendar, stamps_to_local, stamps_to_utc
from priorcast.data.fiscal import fiscal_of
from priorcast.data.fiscal_search import fitting_calendars
from priorcast.data.frequency import DAY, HOUR, MINUTE, SECOND, Frequency, parse_frequency
from priorcast.data.labels import CALENDAR_MONTHS, ISO_WEEKS, calendar_remedies
from priorcast.data.rules import month_of, weekday_of
from priorcast.data.spacing import Spacing, find_spacing
from priorcast.data.stamps import NO_OFFSET, Stamps, pattern_of, write_offset
from priorcast.errors import Caveat, InvalidInput, remedies

_PRECISIONS = ((DAY, 10), (MINUTE, 16), (SECOND, 19), (1000, 23), (1, 26))
# Series in these business calendars mix with others that have the same dates.
_USUAL_NAMES = {ISO_WEEKS: "W-MON", CALENDAR_MONTHS: "MS", "FQ-DEC": "QS-JAN"}


def infer_calendar(
    stamps: Stamps, ds: Sequence[str], freq: str | None, timezone: str | None
) -> tuple[Calendar, list[Caveat]]:
    """Return a calendar whose origin is some step near the first stamp."""
    last = int(stamps.clock.argmax())
    pattern = pattern_of(ds[last])
    frequency = None if freq is None else parse_frequency(freq)
    local = _distinct(stamps_to_local(stamps, timezone))
    if frequency is None and len(local) == 1:
        frequency = _likeliest(int(local[0]), pattern)
    suffix = _suffix(stamps, ds, last, timezone)
    moved = False
    if suffix and timezone is None:
        local, moved = _without_daylight_saving(local)
    spacing, utc = find_spacing(local, frequency), False

    if suffix or (timezone and len(pattern) > 10):
        instants = _distinct(stamps_to_utc(stamps, timezone))
        if len(instants) > 1 or frequency:
            in_utc = find_spacing(instants, frequency)
            if _keeps_utc(spacing, in_utc, suffix, timezone):
                spacing, utc = in_utc, True

    day = spacing.point // DAY
    alias = spacing.frequency.alias(weekday_of(day), month_of(day) % 12)
    pattern = _wide_enough(pattern, spacing, timed=bool(suffix) or utc)
    calendar = Calendar(
        alias, spacing.point, pattern, suffix, timezone, utc, spacing.day, spacing.lead
    )
    if alias in _USUAL_NAMES:
        lead = spacing.point % DAY * (alias == ISO_WEEKS)  # a week gathers from its midnight
        calendar = replace(calendar, freq=_USUAL_NAMES[alias], lead=lead, labelled=alias)
    warnings = []
    if freq is None and fiscal_of(alias) and (rivals := fitting_calendars(local)[1:4]):
        message = (
            f"The dates are periods of a business calendar, which was taken to be {alias}. Others "
            "fit them too, and begin the year or place a 53rd week elsewhere. If yours does, give "
            f"its freq, such as {rivals[0]}."
        )
        choices = calendar_remedies(alias, *rivals)
        warnings.append(Caveat(code="calendar_assumed", message=message, remedies=choices))
    if freq is None and len(local) < 3:
        message = f"freq was taken to be {alias!r} from very few stamps. Give freq if it is not."
        choices = calendar_remedies(*dict.fromkeys((alias, "D")))
        warnings.append(Caveat(code="freq_assumed", message=message, remedies=choices))
    if timezone is None and stamps.offset is not None and (moved or np.ptp(stamps.offset)):
        message = (
            "The stamps seem to follow daylight saving, but no timezone was given, so every stamp "
            f"in the result keeps the latest one's offset ({suffix}). Give timezone, such as "
            "'Europe/Paris', to follow the clocks."
        )
        choices = remedies("timezone", *zones.zones_with(stamps.clock, stamps.offset) or ["UTC"])
        warnings.append(Caveat(code="timezone_unknown", message=message, remedies=choices))
    return calendar, warnings


def _distinct(times: Ints) -> Ints:
    if (times[1:] > times[:-1]).all():
        return times
    times = np.sort(times)
    return times.compress(np.append(True, times[1:] > times[:-1]))


def _likeliest(time: int, pattern: str) -> Frequency:
    """Return the frequency of a lone stamp: the largest unit that it is a whole number of."""
    if len(pattern) < 10:
        return Frequency("MS", 12 if len(pattern) == 4 else 1)
    units = (DAY, HOUR, MINUTE) if len(pattern) == 10 else (HOUR, MINUTE)
    return Frequency("fixed", next((unit for unit in units if time % unit == 0), SECOND))


def _suffix(stamps: Stamps, ds: Sequence[str], last: int, timezone: str | None) -> str:
    clock, offset = stamps
    if offset is None:
        return ""
    bare = offset == NO_OFFSET
    if timezone is None and bare.any():
        row, other = int(bare.argmax()), int(bare.argmin())
        raise InvalidInput(
            "mixed_timezones",
            f"ds[{row}] is {ds[row]!r}, with no offset from UTC, but ds[{other}] is "
            f"{ds[other]!r}. Write them all alike, or give timezone for those without one.",
            ("ds", row),
            remedies("timezone", *zones.zones_with(clock[~bare], offset[~bare]) or ["UTC"]),
        )
    if ds[last].rstrip()[-1] in "Zz":
        return "Z"
    if timezone and (bare.any() or np.ptp(offset)):
        return "local"
    if timezone and (zones.offsets_at_utc(clock - offset, timezone) == offset).all():
        return "local"
    return write_offset(int(offset[last]))


def _without_daylight_saving(times: Ints) -> tuple[Ints, bool]:
    """Move to the latest one's time of day stamps, days apart, that are an hour from it."""
    if len(times) < 3 or np.diff(times).min() < DAY - HOUR:
        return times, False
    shifts = (times - times[-1] + DAY // 2) % DAY - DAY // 2
    if np.ptp(shifts) != HOUR or (shifts % HOUR).any():
        return times, False
    return times - shifts, True


def _keeps_utc(local: Spacing, utc: Spacing, suffix: str, timezone: str | None) -> bool:
    """Say whether steps are even in UTC rather than on the local clock."""
    length = local.frequency.length
    if length <= HOUR and utc.frequency.length <= HOUR:
        return True
    if local.exact != utc.exact:
        return utc.exact
    if not local.exact:
        return False
    if length != utc.frequency.length:
        return utc.frequency.length > length
    if timezone is None or suffix in ("", "local"):
        return False
    return local.point % DAY != 0 and (length < DAY or utc.point % DAY == 0)


def _wide_enough(pattern: str, spacing: Spacing, *, timed: bool) -> str:
    """Return the user's pattern, lengthened if it could not tell the steps apart."""
    rule, stride, _ = spacing.frequency
    if len(pattern) < 10 and rule == "MS" and spacing.day == 1 and spacing.point % DAY == 0:
        yearly = stride % 12 == 0 and month_of(spacing.point // DAY) % 12 == 0
        return pattern if yearly else "YYYY-MM"
    step = stride if rule == "fixed" else DAY
    width = next(n for unit, n in _PRECISIONS if step % unit == spacing.point % unit == 0)
    if width <= len(pattern) and (len(pattern) > 10 or not timed):
        return pattern
    width = max(width, 19) if width > 10 or timed else 10
    return f"YYYY-MM-DD{pattern[10:11] or 'T'}hh:mm:ss.ffffff"[:width]
