"""Frequencies: their pandas aliases, old and new, their lengths and their seasonal periods."""

import re
from functools import lru_cache
from typing import NamedTuple

from priorcast.data.fiscal import MONTHS, WEEKDAYS, fiscal_of
from priorcast.errors import InvalidInput, remedies

# Times are whole microseconds since 1970, which spans the years 1 to 9999 in 64 bits.
SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
WEEK = 7 * DAY
YEAR = 36525 * DAY // 100

_FIXED = {"D": DAY, "h": HOUR, "min": MINUTE, "s": SECOND, "ms": 1000, "us": 1}
_SPELLINGS = {
    **dict.fromkeys(("D", "DAY", "DAYS", "DAILY"), "D"),
    **dict.fromkeys(("H", "HOUR", "HOURS", "HOURLY"), "h"),
    **dict.fromkeys(("T", "MIN", "MINUTE", "MINUTES"), "min"),
    **dict.fromkeys(("S", "SEC", "SECOND", "SECONDS"), "s"),
    **dict.fromkeys(("WEEK", "WEEKS", "WEEKLY"), "W"),
    **dict.fromkeys(("MONTH", "MONTHS", "MONTHLY"), "MS"),
    **dict.fromkeys(("QUARTER", "QUARTERS", "QUARTERLY"), "QS"),
    **dict.fromkeys(("YEAR", "YEARS", "YEARLY", "ANNUAL"), "YS"),
    **{"L": "ms", "U": "us", "US": "us", "C": "B", "SM": "SME"},
}
_ALIAS = re.compile(r"([0-9]{0,12}) ?([A-Za-z]+)(?:-([0-9A-Za-z]+))?")
_COMPOUND = re.compile(r"(?:[0-9]{1,9}(?:\.[0-9]{1,6})?[A-Za-z]+ ?){1,6}")
_BY_MONTH = re.compile(r"(C?B)?([MQYA])([SE]?)")


class Frequency(NamedTuple):
    """Every `stride`-th point of a rule.

    The rule "fixed" has a point each microsecond, "B" one each business day, "SMS" and "SME" two
    a month, and the rest ("MS", "ME", "BMS", "BME", "WOM-1MON", "LWOM-FRI") one a month. A business
    calendar's rule is its alias.
    `anchor` is the weekday or month, from 0, that an alias names or implies.
    """

    rule: str
    stride: int
    anchor: int | None = None

    @property
    def length(self) -> float:
        """The mean length of a step, in microseconds."""
        if fiscal := fiscal_of(self.rule):
            return WEEK if fiscal.kind == "W" else YEAR / fiscal.count
        units = {"fixed": 1, "B": WEEK / 5, "SMS": YEAR / 24, "SME": YEAR / 24}
        return self.stride * units.get(self.rule, YEAR / 12)

    @property
    def periods(self) -> tuple[float, ...]:
        """Up to three natural cycles, in steps, shortest first."""
        length = self.length
        cycles = [MINUTE] * (length <= SECOND) + [HOUR] * (length <= MINUTE) + [DAY, WEEK, YEAR]
        return tuple(round(cycle / length, 9) for cycle in cycles if cycle >= 2 * length)[:3]

    def alias(self, weekday: int, month: int) -> str:
        """Return pandas' spelling, for a grid through that weekday and month (from 0)."""
        count, name = self.stride, self.rule
        if name == "fixed" and count % WEEK == 0:
            count, name = count // WEEK, f"W-{WEEKDAYS[weekday]}"
        elif name == "fixed":
            name = next(unit for unit, size in _FIXED.items() if count % size == 0)
            count //= _FIXED[name]
        elif name in ("MS", "ME", "BMS", "BME") and count % 12 == 0:
            count, name = count // 12, f"{name.replace('M', 'Y')}-{MONTHS[month]}"
        elif name in ("MS", "ME", "BMS", "BME") and count % 3 == 0:
            month = month % 3 + (9 if name.endswith("E") else 0)
            count, name = count // 3, f"{name.replace('M', 'Q')}-{MONTHS[month]}"
        return name if count == 1 else f"{count}{name}"


@lru_cache(maxsize=256)
def parse_frequency(alias: str) -> Frequency:
    """Read an alias such as "5min", "H", "2W-MON", "M" or "QS-FEB"."""
    text = alias.strip()
    frequency = None
    if fiscal_of(text):
        frequency = Frequency(text.upper(), 1)
    elif match := _ALIAS.fullmatch(text):
        frequency = _simple(int(match[1] or 1), match[2], (match[3] or "").upper())
    elif _COMPOUND.fullmatch(text):
        frequency = _compound(text)
    if frequency is None or not 0 < frequency.length <= 1000 * YEAR:
        raise InvalidInput(
            "invalid_freq",
            f"freq {alias[:40]!r} is not a known frequency. Use a pandas alias such as 's', "
            "'5min', 'h', 'D', 'B', 'W', 'MS', 'ME', 'QS' or 'YS', or leave freq out to have it "
            "inferred from ds.",
            ("freq",),
            remedies("freq", "D", "W", "MS"),
        )
    return frequency


def _unit(name: str) -> str:
    # Case matters twice: "ms" is not "MS", and "5m" could mean minutes or months.
    return name if name in ("ms", "m") else _SPELLINGS.get(name.upper(), name.upper())


def _simple(count: int, name: str, suffix: str) -> Frequency | None:
    unit = _unit(name)
    if unit in _FIXED and not suffix:
        return Frequency("fixed", count * _FIXED[unit])
    if unit == "W" and suffix in ("", *WEEKDAYS):
        return Frequency("fixed", count * WEEK, WEEKDAYS.index(suffix or "SUN"))
    if (unit == "B" and not suffix) or (unit in ("SMS", "SME") and suffix in ("", "15")):
        return Frequency(unit, count)
    if re.fullmatch(f"(WOM-[1-4]|LWOM-)({'|'.join(WEEKDAYS)})", f"{unit}-{suffix}"):
        return Frequency(f"{unit}-{suffix}", count)
    if (match := _BY_MONTH.fullmatch(unit)) and suffix in ("", *MONTHS):
        edge = match[3] or "E"
        months = {"M": 1, "Q": 3}.get(match[2], 12)
        anchor = MONTHS.index(suffix or ("JAN" if edge == "S" else "DEC"))
        return Frequency(f"{'B' if match[1] else ''}M{edge}", count * months, anchor)
    return None


def _compound(text: str) -> Frequency | None:
    """Return a sum of fixed lengths, such as "1h30min" or "1.5h"."""
    parts = [(float(n), _unit(name)) for n, name in re.findall(r"([0-9.]+)([A-Za-z]+)", text)]
    if any(unit not in _FIXED for _, unit in parts):
        return None
    return Frequency("fixed", round(sum(n * _FIXED[unit] for n, unit in parts)))
