"""Headings that tell a column's role, in the form that `cells.key_of` gives them."""

import re
from functools import lru_cache
from typing import NamedTuple

YEARS = {"year", "yr", "fiscalyear", "jahr", "année", "annee", "año", "ano", "anno", "jaar", "年"}
# With the letter that each has in a label.
PARTS_OF_YEAR = {
    **dict.fromkeys(("month", "monat", "mois", "mes", "mese", "maand", "月"), "P"),
    **dict.fromkeys(("quarter", "qtr", "quartal", "trimestre"), "Q"),
    **dict.fromkeys(("week", "woche", "kw", "semaine", "semana"), "W"),
}
DAYS = {"day", "tag", "jour", "día", "dia", "giorno", "dag", "日"}
HOURS = {"hour", "hr", "stunde", "heure", "hora"}
STEPS = {"t", "step", "index", "idx", "obs", "row", "unnamed0", "rownames", "timeidx"}
STEPS |= {"nthday", "nthweek", "nthmonth", "nthhour", "dayindex"}  # as Google Analytics counts
WEEKDAYS = {"weekday", "dayofweek", "dow", "dayname", "monthname", "wochentag"}
TIMES = {
    *("ds", "date", "dates", "time", "datetime", "timestamp", "ts", "period", "yearmonth"),
    *("datum", "zeit", "fecha", "data", "période", "periode", "periodo", "дата", "日期", "日付"),
    *YEARS,
    *PARTS_OF_YEAR,
    *DAYS,
}
SURE_IDS = {"uniqueid", "id", "series", "seriesid", "seriesname"}
IDS = {
    *SURE_IDS,
    *("name", "key", "sku", "item", "itemid", "product", "productid"),
    *("store", "storeid", "sensor", "sensorid"),
}
TARGETS = {"y", "target", "value"}
LIKELY_TARGETS = {"sales", "demand", "quantity", "qty", "units", "count", "volume", "revenue"}
CENSORED = {"censored", "iscensored"}
IN_STOCK = {"instock", "isinstock"}
KNOWN = STEPS | TIMES | IDS | TARGETS | LIKELY_TARGETS
START = re.compile("^(start|begin|from|von|anfang|d[eé]but|ini[cz]io)|(start|begin|from|von)$")

# The words that headings such as "Fiscal Year", "Week No." and "Geschäftsjahr/Periode" are made of.
_FISCAL_YEARS = {"fy", "gj", "exercice", "ejercicio", "esercizio", "exercício", "年度"}
_YEARS = YEARS - {"fiscalyear"} | _FISCAL_YEARS | {"år", "rok", "год", "y\u0131l", "gjahr", "yyyy"}
_PARTS = PARTS_OF_YEAR | {
    **dict.fromkeys(("mês", "månad", "miesiąc", "месяц", "mm"), "P"),
    **dict.fromkeys(("kwartaal", "kvartal", "квартал"), "Q"),
    **dict.fromkeys(("wk", "cw", "fw", "ww", "settimana", "vecka", "uke", "uge", "viikko"), "W"),
    **dict.fromkeys(("wochen", "tydzień", "hafta", "týden", "неделя", "周", "週"), "W"),
    **dict.fromkeys(("period", "periode", "période", "periodo", "período", "okres", "период"), "#"),
}
_FISCAL = _FISCAL_YEARS | {"fw", "fiscal", "fiscale", "fisc", "financial", "fin", "accounting"}
_FISCAL |= {"posting", "retail", "geschäfts", "geschaefts", "wirtschafts", "buchungs", "fiskal"}
_FISCAL |= {"comptable", "contable", "contabile", "boek"}
_FILLERS = {
    "wm",
    "calendar",
    "calendario",
    "kalender",
    "cal",
    "iso",
    "reporting",
    "of",
    "de",
    "del",
    "du",
}
_FILLERS |= {"no", "nr", "num", "number", "nummer", "numero", "numéro", "número", "id", "key", "nº"}
_WORD = re.compile("|".join(sorted({*_YEARS, *_PARTS, *_FISCAL, *_FILLERS}, key=len, reverse=True)))


class PeriodHeading(NamedTuple):
    """Whether a heading names a year, the letter of the part that it names, and if it is fiscal."""

    year: bool
    letter: str
    fiscal: bool


@lru_cache(maxsize=1024)
def period_heading(key: str) -> PeriodHeading | None:
    """Return what a heading says, if it names nothing but a year, a part of one, or both."""
    words = _WORD.findall(key[:64])
    letters = {_PARTS[word] for word in words if word in _PARTS}
    year, letter = not _YEARS.isdisjoint(words), max(letters, key="#QPW".index, default="")
    if "".join(words) != key or not (year or letter) or key in ("mm", "ww"):
        return None
    return PeriodHeading(year, letter, not _FISCAL.isdisjoint(words))


def is_time(key: str) -> bool:
    return key in TIMES or period_heading(key) is not None
