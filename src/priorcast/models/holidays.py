"""Holidays, by country or by named dates, as columns to regress on."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import date
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from priorcast.core.arrays import Floats
from priorcast.errors import InvalidInput, Loc
from priorcast.schema import Name, Strict, spell

NamedDates = dict[Name, list[date]]

_USUAL_YEARS = range(2018, 2026)  # a country's holidays are those that recur in these years
_KNOWN_YEARS = range(1900, 2201)
_QUALIFIER = re.compile(r" \((observed|estimated|observed, estimated)\)$")


class Holiday(Strict):
    holiday: str
    country: str | None = None
    dates: tuple[date, ...] = ()

    def counts(self, days: NDArray[np.datetime64]) -> Floats:
        """How many of its days fall in each step, given the steps' dates and that of the next."""
        dates = list(self.dates)
        if self.country:
            first, last = days[[0, -1]].astype("datetime64[Y]").astype(int) + 1970
            for year in range(max(first, _KNOWN_YEARS[0]), min(last, _KNOWN_YEARS[-1]) + 1):
                dates += _of_year(self.country, year).get(self.holiday, [])
        marked = np.unique(np.array(dates, dtype="datetime64[D]"))
        starts = days[:-1]
        stops = np.maximum(days[1:], starts + 1)
        return (np.searchsorted(marked, stops) - np.searchsorted(marked, starts)).astype(float)


def of_country(country: str, loc: Loc) -> list[Holiday]:
    """For an ISO 3166 code, perhaps with a subdivision: US, or AU-VIC."""
    try:
        seen = Counter(name for year in _USUAL_YEARS for name in _of_year(country.upper(), year))
    except NotImplementedError:
        raise InvalidInput(
            "unknown_country",
            f"{spell(loc)} is {country!r}, whose holidays are not known. Give an ISO 3166 code "
            "such as US or AU-VIC, or named dates.",
            loc,
        ) from None
    return [Holiday(holiday=n, country=country.upper()) for n in sorted(seen) if seen[n] >= 3]


def of_dates(named: Mapping[str, Sequence[date]]) -> list[Holiday]:
    return [Holiday(holiday=name, dates=tuple(dates)) for name, dates in named.items()]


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
