"""Business calendars: years of whole weeks or of months, and the periods that they are cut into.

A calendar is named by its frequency, as in F445-N-JAN-SAT: the periods, then how a year ends.
Periods are numbered as the points of other rules are, and days count from 1970-01-01.
"""

import re
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from priorcast.core.arrays import Ints

WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")

NAMED_YEARS = {"ISO": "N-DEC-SUN", "NRF": "N-JAN-SAT", "US": "L-DEC-SAT", "CDC": "N-DEC-SAT"}
# The weeks of each period, in a year of 52.
_WEEKS = {
    "W": (1,) * 52,
    "445": (4, 4, 5) * 4,
    "454": (4, 5, 4) * 4,
    "544": (5, 4, 4) * 4,
    "13": (4,) * 13,
    "Q": (13,) * 4,
    "Y": (52,),
}
# How many days after its month a year may end: on the Last, the Nearest or the Following weekday.
_SLACK = {"L": 0, "N": 3, "F": 6}
_ALIAS = re.compile(
    rf"F(?P<kind>M|{'|'.join(_WEEKS)})(?P<at_end>E?)-(?:(?P<how>[LNF])-)?"
    rf"(?P<month>{'|'.join(MONTHS)})(?(how)-(?P<weekday>{'|'.join(WEEKDAYS)}))"
    r"(?:-P(?P<long>[1-9]|1[0-3]))?(?:-(?P<named>START|END))?"
)


@dataclass(frozen=True)
class Fiscal:
    kind: str  # W, M, Q, Y, 13, or the weeks in a quarter's periods
    at_end: bool  # a period is stamped with its last day
    month: int  # in which, or near whose end, a year ends; from 0
    weekday: int | None  # on which it ends; None for a year of whole months
    slack: int
    long: int  # the period that takes a 53rd week, from 0
    ends_later: bool  # a year ends in the calendar year after the one that it is named for

    @property
    def count(self) -> int:
        """The periods in a year, but for a 53rd week."""
        return 12 if self.kind == "M" else len(_WEEKS[self.kind])

    @property
    def letter(self) -> str:
        """What stands before a period's number in its label."""
        return self.kind if self.kind in ("W", "Q", "Y") else "P"

    def year_start(self, year: Ints) -> Ints:
        after = _first_day(12 * (year - 1 + self.ends_later) + self.month + 1)
        if self.weekday is None:
            return after
        latest = after - 1 + self.slack
        return latest - (latest + 3 - self.weekday) % 7 + 1

    def periods_in(self, year: Ints) -> Ints:
        return self.first_of(year + 1) - self.first_of(year)

    def first_of(self, year: Ints) -> Ints:
        """Return the number of each year's first period."""
        return self.year_start(year) // 7 if self.kind == "W" else year * self.count

    def start(self, number: Ints) -> Ints:
        """Return the first day of each period."""
        if self.kind == "W":
            return 7 * number + self._phase
        year, place = np.divmod(number, self.count)
        first = self.year_start(year)
        if self.weekday is None:
            return _first_day(_month_of(first) + place * (12 // self.count))
        extra = self.year_start(year + 1) - first - 364
        return np.asarray(first + 7 * self._weeks_before[place] + extra * (place > self.long))

    def stamp(self, number: Ints) -> Ints:
        """Return the day that stands for each period."""
        return self.start(number + 1) - 1 if self.at_end else self.start(number)

    def number_of(self, day: Ints) -> Ints:
        """Return the period that holds each day."""
        if self.kind == "W":
            return (day - self._phase) // 7
        year = self.year_of(day)
        first = self.year_start(year)
        if self.weekday is None:
            return year * self.count + (_month_of(day) - _month_of(first)) // (12 // self.count)
        week, long_year = (day - first) // 7, self.year_start(year + 1) - first > 364
        week = week - (long_year & (week >= self._weeks_before[self.long + 1]))
        return np.asarray(year * self.count + self._weeks_before.searchsorted(week, "right") - 1)

    def year_of(self, day: Ints) -> Ints:
        year = _month_of(day) // 12
        return year - (day < self.year_start(year)) + (day >= self.year_start(year + 1))

    def extra_days(self, day: Ints) -> Ints:
        """Return 7 for days whose period has a 53rd week in it, and otherwise 0."""
        if self.weekday is None:
            return np.zeros_like(day)
        number = self.number_of(day)
        usual = 7 * np.diff(self._weeks_before)[number % self.count]
        return np.asarray(self.start(number + 1) - self.start(number) - usual)

    @cached_property
    def _weeks_before(self) -> Ints:
        return np.cumsum((0, *_WEEKS[self.kind]))

    @cached_property
    def _phase(self) -> int:
        return int(self.year_start(np.array(2000))) % 7


@lru_cache(maxsize=4096)
def fiscal_of(alias: str | None) -> Fiscal | None:
    """Return the business calendar that a frequency names, if it names one."""
    kind, _, year = (alias or "").strip().upper().partition("-")
    name, dash, rest = year.partition("-")
    if not (match := _ALIAS.fullmatch(f"{kind}-{NAMED_YEARS.get(name, name)}{dash}{rest}")):
        return None
    kind, month, how = match["kind"], MONTHS.index(match["month"]), match["how"]
    count = len(_WEEKS.get(kind, MONTHS))
    long = int(match["long"] or count) - 1
    if long >= count or (kind not in _WEEKS if how else kind not in ("M", "Q", "Y")):
        return None
    # Unless it is said, a year is named for the calendar year that holds most of it.
    by_start = match["named"] == "START" if match["named"] else month < 5
    weekday = WEEKDAYS.index(match["weekday"]) if how else None
    ends_later = by_start and month != 11
    return Fiscal(kind, bool(match["at_end"]), month, weekday, _SLACK.get(how, 0), long, ends_later)


def stamped(alias: str, *, at_end: bool) -> str:
    """Return the frequency with its periods stamped by their first days, or by their last."""
    kind, _, year = alias.partition("-")
    return f"{kind.removesuffix('E')}{'E' * at_end}-{year}"


def cut_into(alias: str, kind: str) -> str:
    """Return the frequency that has the same years as this one, and other periods."""
    return f"F{kind}-{re.sub('-P[0-9]+', '', alias.partition('-')[2])}"


def _first_day(month: Ints) -> Ints:
    """Months count from January of the year 0."""
    return np.asarray(month - 12 * 1970).astype("M8[M]").astype("M8[D]").astype(np.int64)


def _month_of(day: Ints) -> Ints:
    return np.asarray(day).astype("M8[D]").astype("M8[M]").astype(np.int64) + 12 * 1970
