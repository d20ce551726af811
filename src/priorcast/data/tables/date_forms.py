"""The ways in which dates are written, as patterns over a cell's shape (every digit a 0)."""

import re
import unicodedata
from functools import lru_cache

from priorcast.data.tables.cells import LONGEST_VALUE
from priorcast.data.tables.zone_names import ABBREVIATIONS

# English, German, French, Spanish, Italian, Portuguese and Dutch; any unique start of 3 letters.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)

_Y, _YY, _NAME = r"(?P<year>0000)", r"(?P<year>0000|00)", r"(?P<name>[^\W\d_]{3,10})\.?"
_DAY, _GAP = r"(?P<day>00?)(?:st|nd|rd|th|er)?", r"(?: de |[-/., ']{0,2})"
_TIME = (
    r"(?P<hour>00?)(?:[:.h](?P<minute>00)(?:[:.](?P<second>00)(?:[.,](?P<fraction>0{1,9}))?)?)?"
    rf" ?(?P<half>[ap]\.?m\.?|uhr)? ?(?:\(?(?P<zone>z|utc|{'|'.join(ABBREVIATIONS)})\)?)?"
    # After an offset, a zone's name adds nothing.
    r"(?: ?(?P<offset>[-+](?(zone)00?|00)(?::?00)?)(?: [a-z]{2,5}| ?[(\[][\w /]+[)\]])?)?"
    r"(?: (?P<place>[a-z]+(?:/[a-z_-]+){1,2}))?"
)
_UNTIL = re.compile(r" ?(?:--?|~|/) ?| (?:to|until|through|bis|à|au|a|al|até|tot|t/m) ", re.I)
_DAYS = (
    rf"{_Y}(?:[-/.]|[.年년] ?)(?P<month>00?)(?:[-/.]|[.月월] ?)(?P<day>00?)[.日일]?",
    rf"(?P<first>00?)(?P<mark>[-/.]) ?(?P<middle>00?)(?P=mark) ?{_YY}",
    rf"{_DAY}{_GAP}{_NAME}{_GAP}{_YY}",
    rf"{_NAME}{_GAP}{_DAY}[-/., ]{{1,2}}{_YY}",
    rf"{_Y}{_GAP}{_NAME}{_GAP}{_DAY}",
    rf"{_Y}(?P<month>00)(?P<day>00)",
)
# A label is a year and a `number`. A group named W, P or Q says what that counts.
_W = r"(?P<W>w|wk|kw|cw|fw|week|woche|semaine|semana|settimana|vecka|uke|uge|(?:s|sem)(?=\.? ?00))"
_P, _Q = r"(?P<P>p|fp|fm|per|p[eé]r[ií]od[eo]?)", r"(?P<Q>q|fq|qtr|quarter|quartal|t)"
_PART = rf"(?:{_W}|{_P}|{_Q})\.?[ _]?(?P<number>(?(Q)0|0{{1,3}}))"
_NUMBER, _FY = r"(?P<number>0{1,3})", r"(?P<fiscal>(?:fy|gj)[ ']?)?"
_BUSINESS_YEAR = rf"{_FY}(?P<year>0000|(?(fiscal)00|(?!)))(?P<spanning>[-/](?:00|0000))?"
_PERIODS = (
    rf"{_Y}(?:年 ?|[- ]?m)(?P<month>00?)月?",
    rf"{_Y}(?:[-/_ ]|\.(?=00)|(?=00))(?P<number>0{{1,3}})",
    rf"{_NUMBER}[-/.]{_Y}",
    rf"{_NAME}{_GAP}{_YY}",
    rf"{_NAME}{_GAP}{_BUSINESS_YEAR}",
    rf"{_BUSINESS_YEAR}{_GAP}{_NAME}",
    rf"{_Y}{_GAP}{_W} ?(?P<number>00)-?(?P<weekday>0)",
    rf"{_BUSINESS_YEAR}(?:{_GAP}|_){_PART}",
    rf"{_PART}[-/., _]{{1,2}}{_BUSINESS_YEAR}",
    rf"{_Q} ?(?P<number>0){_GAP}{_FY}{_YY}",
    rf"(?P<number>0)(?P<Q>q){_GAP}{_FY}{_YY}",
    rf"{_PART} ?'(?P<year>00)",
    rf"{_W} ?(?P<number>00)[-/. ](?P<year>00)",
    rf"(?P<year>00)[- ]?{_W}(?P<number>00)",
    rf"{_Y}年 ?第?{_NUMBER}(?P<W>[周週])",
    rf"{_FY}{_Y}年?",
    rf"{_BUSINESS_YEAR}[-/ ]{_NUMBER}",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,? )?"
_FORMS = [
    *(re.compile(rf"'?{_WEEKDAY}{day}(?:(?:t|,? +| at |_){_TIME})?", re.I) for day in _DAYS),
    *(re.compile(rf"'?{period}", re.I) for period in _PERIODS),
    re.compile(rf"{_WEEKDAY}{_NAME} +{_DAY} {_TIME} {_Y}", re.I),  # as Unix writes it
    # Ranges of days, whose one year is that of their end.
    re.compile(rf"{_NAME} {_DAY} ?- ?(?:(?P<end>[^\W\d_]{{3,10}})\.? )?00?,? {_Y}", re.I),
    re.compile(rf"{_DAY}\.? {_NAME} ?- ?00?\.? (?P<end>[^\W\d_]{{3,10}})\.? {_Y}", re.I),
    re.compile(rf"(?P<day>00?)\.(?P<month>00?)\.? ?- ?00?\.(?P<last>00?)\.{_Y}"),
]


@lru_cache(maxsize=1024)
def month_named(name: str) -> int | None:
    start = unicodedata.normalize("NFD", name.lower()).encode("ascii", "ignore").decode()
    months = [n for n, names in enumerate(_MONTH_NAMES, 1) if f" {start}" in f" {names}"]
    return months[0] if len(start) >= 3 and len(months) == 1 else None


def match_date(shape: str) -> re.Match[str] | None:
    """Say where a shape's year, month and so on stand. `first` and `middle` are day and month.

    Of a range of time, only the start is matched.
    """
    if len(shape) > LONGEST_VALUE or "00" not in shape:
        return None
    return _match(shape) or _match_start(shape)


@lru_cache(maxsize=4096)
def _match_start(shape: str) -> re.Match[str] | None:
    for until in _UNTIL.finditer(shape):
        start, end = _match(shape[: until.start()]), shape[until.end() :]
        parts = start.groupdict() if start else {}
        if parts.get("hour") and is_time_of_day(end):
            return start
        if (parts.get("day") or parts.get("first")) and len(end) > 5 and _match(end):
            return start
    return None


@lru_cache(maxsize=4096)
def _match(shape: str) -> re.Match[str] | None:
    for form in _FORMS:
        match = form.fullmatch(shape)
        if match and ("name" not in form.groupindex or month_named(match["name"])):
            return match
    return None


def is_time_of_day(shape: str) -> bool:
    """A range, such as 09:00 - 10:00, is one too."""
    parts = [shape] if re.fullmatch(_TIME, shape, re.I) else _UNTIL.split(shape, maxsplit=1)
    return all(":" in part and re.fullmatch(_TIME, part, re.I) for part in parts)
