"""Abbreviations of time zones, such as PST, to offsets from UTC and to the zone itself."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Ints
from priorcast.data.frequency import HOUR
from priorcast.data.zones import offsets_at_clock, offsets_at_utc
from priorcast.errors import Caveat, remedies

# Hours ahead of UTC, or None to follow the clocks. Of zones with one name, the likelier is first.
_ZONES: dict[str, dict[str, float | None]] = {
    "America/Los_Angeles": {"PST": -8, "PDT": -7, "PT": None},
    "America/Denver": {"MST": -7, "MDT": -6, "MT": None},
    "America/Chicago": {"CST": -6, "CDT": -5, "CT": None},
    "America/New_York": {"EST": -5, "EDT": -4, "ET": None},
    "America/Halifax": {"AST": -4, "ADT": -3},
    "America/St_Johns": {"NST": -3.5, "NDT": -2.5},
    "America/Anchorage": {"AKST": -9, "AKDT": -8},
    "Pacific/Honolulu": {"HST": -10},
    "America/Sao_Paulo": {"BRT": -3, "BRST": -2},
    "America/Argentina/Buenos_Aires": {"ART": -3},
    "America/Santiago": {"CLT": -4, "CLST": -3},
    "America/Bogota": {"COT": -5},
    "Europe/London": {"GMT": 0, "BST": 1},
    "Europe/Lisbon": {"WET": 0, "WEST": 1},
    "Europe/Paris": {"CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "MET": 1, "MEST": 2},
    "Europe/Athens": {"EET": 2, "EEST": 3, "OEZ": 2, "OESZ": 3},
    "Europe/Moscow": {"MSK": None},
    "Europe/Istanbul": {"TRT": 3},
    "Africa/Lagos": {"WAT": 1},
    "Africa/Johannesburg": {"SAST": 2},
    "Africa/Nairobi": {"EAT": 3},
    "Asia/Riyadh": {"AST": 3},
    "Asia/Dubai": {"GST": 4},
    "Asia/Karachi": {"PKT": 5},
    "Asia/Kolkata": {"IST": 5.5},
    "Asia/Jerusalem": {"IST": 2, "IDT": 3},
    "Europe/Dublin": {"GMT": 0, "IST": 1},
    "Asia/Bangkok": {"ICT": 7},
    "Asia/Jakarta": {"WIB": 7},
    "Asia/Shanghai": {"CST": 8},
    "Asia/Hong_Kong": {"HKT": 8},
    "Asia/Singapore": {"SGT": 8},
    "Asia/Manila": {"PHT": 8},
    "Asia/Tokyo": {"JST": 9},
    "Asia/Seoul": {"KST": 9},
    "Australia/Perth": {"AWST": 8},
    "Australia/Adelaide": {"ACST": 9.5, "ACDT": 10.5},
    "Australia/Sydney": {"AEST": 10, "AEDT": 11},
    "Pacific/Auckland": {"NZST": 12, "NZDT": 13},
}
ABBREVIATIONS = sorted({name for names in _ZONES.values() for name in names}, key=len, reverse=True)


class Zoned(NamedTuple):
    """Each row's offset, and the zone whose clocks the rows follow, if there is one."""

    offset: Ints
    timezone: str | None


def read_abbreviations(
    rows_by_name: Mapping[str, Ints], clock: Ints, timezone: str | None, warnings: list[Caveat]
) -> Zoned:
    """Return the offsets of these rows. `timezone` settles a name that several zones have."""
    rows = np.concatenate(list(rows_by_name.values()))

    def offsets_in(zone: str) -> Ints:
        offset = np.zeros(len(clock), np.int64)
        for name, at in rows_by_name.items():
            own = next(each for each in (zone, *_ZONES) if name in _ZONES[each])
            hours = _ZONES[own][name]
            offset[at] = offsets_at_clock(clock[at], own)[0] if hours is None else hours * HOUR
        return offset

    def follows(offset: Ints, zone: str) -> bool:
        return bool((offsets_at_utc((clock - offset)[rows], zone) == offset[rows]).all())

    zones = [zone for zone, names in _ZONES.items() if rows_by_name.keys() <= names.keys()]
    readings = {zone: offsets_in(zone) for zone in zones}
    fitting = [zone for zone in zones if follows(readings[zone], timezone or zone)]
    if timezone in zones and timezone not in fitting:  # as when CST is written all the year
        return Zoned(readings[timezone], None)
    zone = (fitting or zones or list(_ZONES))[0]
    if len(zones) > 1 and not (timezone and fitting):
        message = (
            f"{next(iter(rows_by_name))} was read as the time of {zone}, but other zones have that "
            f"name too. If it is another, give timezone, such as {zones[zones[0] == zone]}."
        )
        choices = remedies("timezone", *dict.fromkeys((zone, *zones)))
        warnings.append(Caveat(code="timezone_assumed", message=message, remedies=choices))
    return Zoned(offsets_in(zone), zone if fitting else None)


def zone_in_heading(heading: str) -> str | None:
    """Return the zone whose winter and summer times a heading names, as Time (CET/CEST) does."""
    words = set(re.findall("[A-Z]{3,4}", heading))
    return next((zone for zone, names in _ZONES.items() if len(words & names.keys()) > 1), None)
