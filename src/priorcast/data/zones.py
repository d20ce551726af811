"""Local clocks and UTC, across daylight saving."""

from collections.abc import Callable
from datetime import datetime, timedelta
from difflib import get_close_matches
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from priorcast.core.arrays import Ints
from priorcast.data.frequency import DAY
from priorcast.data.stamps import EARLIEST, EPOCH, LATEST, MICROSECOND
from priorcast.errors import InvalidInput, remedies

# A well-known zone for each set of rules in wide use, to offer where stamps do not name theirs.
_WELL_KNOWN = (
    *("UTC", "Europe/Paris", "Europe/London", "Europe/Athens", "Europe/Moscow"),
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
    *("America/Anchorage", "America/Halifax", "America/St_Johns", "America/Phoenix"),
    *("America/Mexico_City", "America/Bogota", "America/Santiago", "America/Sao_Paulo"),
    *("Pacific/Honolulu", "Africa/Lagos", "Africa/Johannesburg", "Africa/Cairo", "Asia/Jerusalem"),
    *("Asia/Dubai", "Asia/Karachi", "Asia/Kolkata", "Asia/Bangkok", "Asia/Shanghai", "Asia/Tokyo"),
    *("Australia/Sydney", "Australia/Adelaide", "Australia/Brisbane", "Pacific/Auckland"),
)
_MOST_OFFERED = 3


@cache
def _names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}


def known_zone(name: str | None) -> str | None:
    """Return the IANA zone that a name is, or that a zone file's path ends in, if there is one."""
    parts = (name or "").lower().split("/")
    endings = ("/".join(parts[at:]) for at in range(len(parts)))
    return next((_names()[ending] for ending in endings if ending in _names()), None)


def zone_name(timezone: str) -> str:
    """Return the IANA spelling of a zone given in any letter case."""
    key = timezone.strip().lower()[:64]
    if key in _names():
        return _names()[key]
    near = [name for name in _names() if name.endswith("/" + key.replace(" ", "_"))]
    near = near or get_close_matches(key, _names(), 1)
    raise InvalidInput(
        "invalid_timezone",
        f"timezone {timezone[:64]!r} is not an IANA zone. Use a name such as "
        f"{_names()[near[0]] if near else 'Europe/Paris'!r}.",
        ("timezone",),
        remedies("timezone", _names()[near[0]] if near else "UTC"),
    )


def zones_with(clock: Ints, offset: Ints) -> list[str]:
    """Return well-known zones that have these offsets at these local times."""
    changes = np.flatnonzero(np.diff(offset))[:10]
    rows = np.unique([0, len(clock) - 1, *changes, *(changes + 1)])
    utc, offset = (clock - offset)[rows], offset[rows]
    return [z for z in _WELL_KNOWN if (offsets_at_utc(utc, z) == offset).all()][:_MOST_OFFERED]


def zones_repeating(clock: int) -> list[str]:
    """Return well-known zones in which this local time came twice."""
    time = np.array([clock], np.int64)
    return [z for z in _WELL_KNOWN if np.greater(*offsets_at_clock(time, z))[0]][:_MOST_OFFERED]


def offsets_at_utc(utc: Ints, timezone: str) -> Ints:
    zone = ZoneInfo(timezone)
    return _offsets(utc, lambda moment: zone.fromutc(moment.replace(tzinfo=zone)).utcoffset())


def offsets_at_clock(clock: Ints, timezone: str) -> tuple[Ints, Ints]:
    """Return the offsets at local times, by the rules before and after any change of the clocks.

    The first is larger where the time occurs twice, and smaller where it is skipped.
    """
    zone = ZoneInfo(timezone)
    return (
        _offsets(clock, zone.utcoffset),
        _offsets(clock, lambda moment: zone.utcoffset(moment.replace(fold=1))),
    )


def local_to_utc(clock: Ints, timezone: str) -> Ints:
    """Of a time that occurs twice, the first row is the earlier, or the later if rows run back."""
    before, after = offsets_at_clock(clock, timezone)
    utc = clock - before
    rows = np.flatnonzero(before > after)
    seen = set()
    for row in rows if clock[0] <= clock[-1] else rows[::-1]:
        if clock[row] in seen:
            utc[row] = clock[row] - after[row]
        seen.add(clock[row])
    return utc


def _offsets(times: Ints, offset_at: Callable[[datetime], timedelta | None]) -> Ints:
    def each(values: Ints) -> Ints:
        inside = (min(max(v, EARLIEST + 2 * DAY), LATEST - 2 * DAY) for v in values.tolist())
        found = (offset_at(EPOCH + timedelta(microseconds=v)) or timedelta() for v in inside)
        return np.array([offset // MICROSECOND for offset in found], np.int64)

    if len(times) < 64:
        return each(times)
    # Clocks change at most once a day, so only the days whose ends differ need a closer look.
    days, day = np.unique(times // DAY, return_inverse=True)
    offsets = each(days * DAY)[day]
    changing = offsets != each((days + 1) * DAY)[day]
    offsets[changing] = each(times[changing])
    return offsets
