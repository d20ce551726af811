"""What the `holidays` package knows of a country or a region, by a code such as US or AU-VIC."""

import re
import zlib
from datetime import date
from functools import lru_cache
from typing import Any, Literal, NamedTuple

# Days off by law that recur; days off by custom; all other days off, which have no lasting name;
# weekend days that are worked in their place; and days that are marked, but are no days off.
Kind = Literal["public", "customary", "other", "worked", "observance"]
OTHER, WORKED = "Other days off", "Weekend days worked in lieu"

# A country's holidays are those that recur in these years, which run ahead so as to have new ones.
USUAL_YEARS = range(2018, 2036)
_LEAST_YEARS = 3
_QUALIFIER = re.compile(r" \((observed|estimated|observed, estimated)\)$")
_CATEGORIES = {
    "public": ("public",),
    "customary": ("de_facto",),
    "observance": ("bank", "unofficial"),
}


class Dates(NamedTuple):
    """One holiday's, in one year."""

    kept: list[date]  # with those observed in its place
    proper: list[date]


@lru_cache(maxsize=8192)
def of_year(code: str, year: int, kind: Kind = "public") -> dict[str, Dates]:
    """Return the days of this kind by name. The code has to be known."""
    if kind == "worked":
        days = sorted(each for each in _calendar(code, year).weekend_workdays if each.year == year)
        return {WORKED: Dates(days, days)} if days else {}
    if kind == "other":
        named, usual = of_year(code, year).items(), recurring(code)
        taken = {day for name, own in named if name in usual for day in own.kept}
        days = sorted({day for _, own in named for day in own.kept} - taken)
        return {OTHER: Dates(days, days)} if days else {}
    offered, by_name = _calendar(code).supported_categories, dict[str, Dates]()
    categories = tuple(each for each in _CATEGORIES[kind] if each in offered)
    if not categories:
        return {}
    for day in (calendar := _calendar(code, year, categories)):
        for name in calendar.get_list(day):
            own = by_name.setdefault(_QUALIFIER.sub("", name), Dates([], []))
            own.kept.append(day)
            own.proper.extend([] if "(observed" in name else [day])
    return by_name


@lru_cache(maxsize=1024)
def recurring(code: str, kind: Kind = "public") -> dict[str, int]:
    """Return the names of this kind that recur, each with a checksum of its dates."""
    by_name: dict[str, list[list[date]]] = {}
    for year in USUAL_YEARS if is_known(code) else ():
        for name, own in of_year(code, year, kind).items():
            by_name.setdefault(name, []).append(own.kept)
    return {
        name: zlib.crc32(" ".join(sorted(str(day) for days in years for day in days)).encode())
        for name, years in by_name.items()
        if len(years) >= (1 if kind in ("other", "worked") else _LEAST_YEARS)
    }


def is_known(code: str) -> bool:
    try:
        _calendar(code)
    except NotImplementedError:
        return False
    return True


def regions_of(country: str) -> list[str] | None:
    """Return the codes of its regions, or None if the country is not known."""
    import holidays  # slow to import, and seldom needed

    return holidays.list_supported_countries().get(country)


def weekend_of(code: str) -> set[int]:
    """Return its weekend's days, of which Monday is 0."""
    return set(_calendar(code).weekend)


@lru_cache(maxsize=512)
def kept_by_most_regions(code: str) -> tuple[list[str], str]:
    """Return the holidays that most regions add to a country's, and a region that has the first."""
    regions, year = regions_of(code) or [], USUAL_YEARS[7]
    national = {day for own in of_year(code, year).values() for day in own.kept}
    keepers: dict[str, list[str]] = {}
    for region in regions:
        for name, own in of_year(f"{code}-{region}", year).items():
            if national.isdisjoint(own.kept):
                keepers.setdefault(name, []).append(region)
    lacking = sorted(name for name in keepers if 2 * len(keepers[name]) > len(regions))
    return lacking, keepers[lacking[0]][0] if lacking else ""


@lru_cache(maxsize=256)
def _calendar(code: str, year: int | None = None, categories: tuple[str, ...] | None = None) -> Any:
    import holidays

    country, _, region = code.partition("-")
    if (regions := regions_of(country)) is None:
        raise NotImplementedError(country)
    region = next((each for each in regions if each.upper() == region), region)
    # Names would otherwise follow the machine's locale, and stored models refer to them.
    return holidays.country_holidays(
        country, region or None, year, language="en_US", categories=categories
    )
