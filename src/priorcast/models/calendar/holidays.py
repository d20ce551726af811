"""Holidays, by country or by named dates, as columns to regress on."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date

import numpy as np
from numpy.typing import NDArray

from priorcast.core.arrays import Floats
from priorcast.errors import Caveat, InvalidInput, Loc
from priorcast.models.calendar import countries
from priorcast.schema import Name, Strict, spell

NamedDates = dict[Name, list[date]]
Days = NDArray[np.datetime64]

_KNOWN_YEARS = range(1900, 2201)
_ONE_OCCASION = 7  # days: a country's holiday whose dates lie no further apart has come just once


class Holiday(Strict):
    holiday: str
    country: str | None = None
    dates: tuple[date, ...] = ()
    checksum: int | None = None  # of a country's holiday's dates, as they were when it was named
    kind: countries.Kind = "public"

    def is_current(self) -> bool:
        """Return whether its name still means the same days. The `holidays` package renames."""
        if self.country is None:
            return True
        now = countries.recurring(self.country, self.kind).get(self.holiday)
        return now is not None and self.checksum in (None, now)

    def counts(self, days: Days) -> Floats:
        """Count its days in each step, given the steps' dates and that of the next."""
        marked, starts = self.days(days[0], days[-1]), days[:-1]
        stops = np.maximum(days[1:], starts + 1)
        return (np.searchsorted(marked, stops) - np.searchsorted(marked, starts)).astype(float)

    def days(self, first: np.datetime64, last: np.datetime64, *, proper: bool = False) -> Days:
        """Return at least those between the two, without the days in lieu if only the `proper`."""
        dates = list(self.dates)
        if self.country:
            if not self.is_current():
                raise InvalidInput(
                    "unknown_holiday",
                    f"The model was fitted with the holiday {self.holiday!r} of {self.country}, "
                    "which the holidays package has since renamed or moved. Fit it again.",
                    ("model",),
                )
            start, end = np.array([first, last]).astype("M8[Y]").astype(int) + 1970
            for year in range(max(start, _KNOWN_YEARS[0]), min(end, _KNOWN_YEARS[-1]) + 1):
                if own := countries.of_year(self.country, year, self.kind).get(self.holiday):
                    dates += own.proper if proper else own.kept
        return np.unique(np.array(dates, dtype="M8[D]"))

    def beginnings(self, first: np.datetime64, last: np.datetime64) -> Days:
        """Return the first day of each time that it comes between the two."""
        days = self.days(first - 31, last, proper=True)
        apart = np.diff(days.astype(np.int64), prepend=-(10**9))
        days = days[apart > (_ONE_OCCASION if self.country else 1)]
        return days[(first <= days) & (days <= last)]


def of_country(country: str, loc: Loc) -> list[Holiday]:
    """Return the recurring public holidays of an ISO 3166 code: US, or with a region, AU-VIC."""
    if not countries.is_known(code := country.upper()):
        raise _unknown(country, loc)
    return _of_kind(code, "public")


def days_off_of(country: str, loc: Loc) -> list[Holiday]:
    """Return all of a country's days off, and the weekend days that are worked in their place."""
    public, code = of_country(country, loc), country.upper()
    others = [each for kind in ("customary", "other", "worked") for each in _of_kind(code, kind)]
    return public + _new(others, public)


def observances_of(holidays: Sequence[Holiday]) -> list[Holiday]:
    """Return the further days that the countries of these holidays mark, such as Mother's Day."""
    codes = sorted({each.country for each in holidays if each.country})
    return _new([each for code in codes for each in _of_kind(code, "observance")], holidays)


def regional_warnings(columns: Iterable[object]) -> list[Caveat]:
    """Warn of each country whose own calendar lacks holidays that most of its regions keep."""
    codes = {each.country for each in columns if isinstance(each, Holiday) and each.country}
    warnings: list[Caveat] = []
    for code in sorted(codes):
        lacking, region = countries.kept_by_most_regions(code)
        if lacking:
            message = (
                f"The calendar {code} lacks {', '.join(lacking)}, which most of its regions keep. "
                f"Name the region, as in {code}-{region}."
            )
            warnings.append({"code": "regional_holidays", "message": message})
    return warnings


def of_dates(named: Mapping[str, Sequence[date]]) -> list[Holiday]:
    return [Holiday(holiday=name, dates=tuple(dates)) for name, dates in named.items()]


def _of_kind(code: str, kind: countries.Kind) -> list[Holiday]:
    """Days with no lasting name are announced year by year, so they have no checksum."""
    named = kind not in ("other", "worked")
    return [
        Holiday(holiday=name, country=code, checksum=checksum if named else None, kind=kind)
        for name, checksum in sorted(countries.recurring(code, kind).items())
    ]


def _new(holidays: Sequence[Holiday], known: Sequence[Holiday]) -> list[Holiday]:
    return [each for each in holidays if all(each.holiday != other.holiday for other in known)]


def _unknown(code: str, loc: Loc) -> InvalidInput:
    country = code.upper().partition("-")[0]
    remedy = "Give an ISO 3166 code such as US or AU-VIC, or named dates."
    if (regions := countries.regions_of(country)) is not None:
        listed = ", ".join(f"{country}-{each}" for each in regions)
        remedy = f"Give {country}" + (
            f", or a region: {listed}." if regions else ", which has no regions."
        )
    detail = f"{spell(loc)} is {code!r}, whose holidays are not known. {remedy}"
    return InvalidInput("unknown_country", detail, loc)
