"""The ways in which dates are written, as patterns over a cell's shape (every digit a 0)."""

import re
import unicodedata
from functools import lru_cache

from priorcast.data.tables.cells import LONGEST_VALUE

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
    r" ?(?P<half>[ap]\.?m\.?)? ?(?P<zone>z|utc|gmt)? ?(?P<offset>[-+]00(?::?00)?)?"
)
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
    rf"{_Y}年 ?第?{_NUMBER}(?P<W>[周週])",
    rf"{_FY}{_Y}年?",
    rf"{_BUSINESS_YEAR}[-/ ]{_NUMBER}",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,? )?"
_FORMS = [
    *(re.compile(rf"'?{_WEEKDAY}{day}(?:(?:t|,? +| at |_){_TIME})?", re.I) for day in _DAYS),
    *(re.compile(rf"'?{period}", re.I) for period in _PERIODS),
]


@lru_cache(maxsize=1024)
def month_named(name: str) -> int | None:
    start = unicodedata.normalize("NFD", name.lower()).encode("ascii", "ignore").decode()
    months = [n for n, names in enumerate(_MONTH_NAMES, 1) if f" {start}" in f" {names}"]
    return months[0] if len(start) >= 3 and len(months) == 1 else None


def match_date(shape: str) -> re.Match[str] | None:
    """Say where a shape's year, month and so on stand. `first` and `middle` are day and month."""
    return _match(shape) if len(shape) <= LONGEST_VALUE and "00" in shape else None


@lru_cache(maxsize=4096)
def _match(shape: str) -> re.Match[str] | None:
    for form in _FORMS:
        match = form.fullmatch(shape)
        if match and ("name" not in form.groupindex or month_named(match["name"])):
            return match
    return None


def is_time_of_day(shape: str) -> bool:
    return ":" in shape and bool(re.fullmatch(_TIME, shape, re.I))
