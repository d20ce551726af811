"""Holidays, by country or by named dates, as columns to regress on."""

import re
import zlib
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from priorcast.core.arrays import Floats
from priorcast.errors import Caveat, InvalidInput, Loc
from priorcast.schema import Name, Strict, spell

NamedDates = dict[Name, list[date]]

# A country's holidays are those that recur in these years, which run ahead so as to have new ones.
_USUAL_YEARS = range(2018, 2036)
_LEAST_YEARS = 3
_KNOWN_YEARS = range(1900, 2201)
_QUALIFIER = re.compile(r" \((observed|estimated|observed, estimated)\)$")


class Holiday(Strict):
    holiday: str
    country: str | None = None
    dates: tuple[date, ...] = ()
    checksum: int | None = None  # of a country's holiday's dates, as they were when it was named

    def is_current(self) -> bool:
        """Return whether its name still means the same days. The `holidays` package renames."""
        if self.country is None:
            return True
        now = _recurring(self.country).get(self.holiday)
        return now is not None and self.checksum in (None, now)

    def counts(self, days: NDArray[np.datetime64]) -> Floats:
        """Count its days in each step, given the steps' dates and that of the next."""
        dates = list(self.dates)
        if self.country:
            if not self.is_current():
                raise InvalidInput(
                    "unknown_holiday",
                    f"The model was fitted with the holiday {self.holiday!r} of {self.country}, "
                    "which the holidays package has since renamed or moved. Fit it again.",
                    ("model",),
                )
            first, last = days[[0, -1]].astype("datetime64[Y]").astype(int) + 1970
            for year in range(max(first, _KNOWN_YEARS[0]), min(last, _KNOWN_YEARS[-1]) + 1):
                dates += _of_year(self.country, year).get(self.holiday, [])
        marked = np.unique(np.array(dates, dtype="datetime64[D]"))
        starts = days[:-1]
        stops = np.maximum(days[1:], starts + 1)
        return (np.searchsorted(marked, stops) - np.searchsorted(marked, starts)).astype(float)


def of_country(country: str, loc: Loc) -> list[Holiday]:
    """Return the holidays of an ISO 3166 code, perhaps with a subdivision: US, or AU-VIC."""
    code = country.upper()
    if not (recurring := _recurring(code)) and not _is_known(code):
        raise InvalidInput(
            "unknown_country",
            f"{spell(loc)} is {country!r}, whose holidays are not known. Give an ISO 3166 code "
            "such as US or AU-VIC, or named dates.",
            loc,
        )
    return [Holiday(holiday=n, country=code, checksum=recurring[n]) for n in sorted(recurring)]


def regional_warnings(columns: Iterable[object]) -> list[Caveat]:
    """Warn of each country whose own calendar lacks holidays that most of its regions keep."""
    codes = {each.country for each in columns if isinstance(each, Holiday) and each.country}
    warnings: list[Caveat] = []
    for code in sorted(codes):
        lacking, region = _kept_by_most_regions(code)
        if lacking:
            message = (
                f"The calendar {code} lacks {', '.join(lacking)}, which most of its regions keep. "
                f"Name the region, as in {code}-{region}."
            )
            warnings.append({"code": "regional_holidays", "message": message})
    return warnings


def of_dates(named: Mapping[str, Sequence[date]]) -> list[Holiday]:
    return [Holiday(holiday=name, dates=tuple(dates)) for name, dates in named.items()]


def _is_known(code: str) -> bool:
    try:
        _of_year(code, _USUAL_YEARS[-1])
    except NotImplementedError:
        return False
    return True


@lru_cache(maxsize=512)
def _recurring(code: str) -> dict[str, int]:
    """Return a calendar's recurring holidays, each with a checksum of its dates."""
    by_name: dict[str, list[list[date]]] = {}
    for year in _USUAL_YEARS if _is_known(code) else ():
        for name, days in _of_year(code, year).items():
            by_name.setdefault(name, []).append(days)
    return {
        name: zlib.crc32(" ".join(sorted(str(day) for days in years for day in days)).encode())
        for name, years in by_name.items()
        if len(years) >= _LEAST_YEARS
    }


@lru_cache(maxsize=512)
def _kept_by_most_regions(code: str) -> tuple[list[str], str]:
    """Return the holidays that most regions add to a country's, and a region that has the first."""
    import holidays

    regions, year = holidays.list_supported_countries().get(code, []), _USUAL_YEARS[7]
    national = {day for days in _of_year(code, year).values() for day in days}
    keepers: dict[str, list[str]] = {}
    for region in regions:
        for name, days in _of_year(f"{code}-{region}", year).items():
            if national.isdisjoint(days):
                keepers.setdefault(name, []).append(region)
    lacking = sorted(name for name in keepers if 2 * len(keepers[name]) > len(regions))
    return lacking, keepers[lacking[0]][0] if lacking else ""


@lru_cache(maxsize=4096)
def _of_year(code: str, year: int) -> dict[str, list[date]]:
    import holidays  # slow to import, and seldom needed

    country, _, subdivision = code.partition("-")
    if country not in holidays.list_supported_countries():
        raise NotImplementedError(country)
    # Names would otherwise follow the machine's locale, and stored models refer to them.
    calendar = holidays.country_holidays(country, subdivision or None, year, language="en_US")
    by_name: dict[str, list[date]] = {}
    for day in calendar:
        for name in calendar.get_list(day):
            by_name.setdefault(_QUALIFIER.sub("", name), []).append(day)
    return by_name
