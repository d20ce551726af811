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
_PERIODS = (
    rf"{_Y}(?:[-/_ 年]|[- ]?m)(?P<month>00?)月?",
    rf"(?P<month>00?)[-/.]{_Y}",
    rf"{_NAME}{_GAP}{_YY}",
    rf"{_Y}{_GAP}{_NAME}",
    rf"{_Y}{_GAP}(?:q|qtr ?|t)(?P<quarter>0)",
    rf"(?:q|qtr ?|quarter |t)(?P<quarter>0){_GAP}{_YY}",
    rf"(?P<quarter>0)q{_GAP}{_YY}",
    rf"{_Y}{_GAP}(?:w|wk|kw|week) ?(?P<week>00?)(?:-?(?P<weekday>0))?",
    rf"(?:w|wk|kw|week) ?(?P<week>00?)[-/., ]{{1,2}}{_Y}",
    rf"(?:fy ?)?{_Y}年?",
    rf"{_Y}\.?(?P<month>00)",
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
