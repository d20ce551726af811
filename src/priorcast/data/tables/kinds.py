"""What a cell, a column or a row of headings holds: nothing, text, numbers or dates."""

import re
from collections import Counter
from collections.abc import Iterable
from enum import Enum
from itertools import pairwise

from priorcast.data.tables.cells import LONGEST_VALUE, Texts, shape_of
from priorcast.data.tables.date_forms import match_date
from priorcast.data.tables.label_columns import are_labels_in_digits
from priorcast.data.tables.numbers import is_missing, is_number

# As in 2005 [YR2005], 2023 (provisional), 2023*, 2024e, 2022 Actual, and R's X2005 or X2005.01.
_DECORATED = re.compile(
    r"(?:(?:[XYF]|YR|CY|FY|Year)[ _]?(?=[0-9]{4}))?(.*?[0-9A-Za-z])"
    r"(?: ?[(\[].*[)\]]| ?[*†‡]+|(?<=[0-9]{4})(?: ?[aefpr]| actuals?| estimate| prov\.?))?",
    re.I,
)
_STEPS_IN_DAYS = ({1}, {1, 3}, {7}, {28, 29, 30, 31}, {90, 91, 92}, {365, 366})


class Kind(Enum):
    EMPTY = 0
    TEXT = 1
    NUMBER = 2
    DATE = 3


def kind_of(shape: str) -> Kind:
    if is_missing(shape):
        return Kind.EMPTY
    if is_number(shape):
        return Kind.NUMBER
    return Kind.DATE if match_date(shape) else Kind.TEXT


def usual_kind(cells: Texts) -> Kind:
    """Return what most of a column's filled cells are, from a sample. Values win a tie."""
    sample = cells[:: max(len(cells) // 100, 1)].tolist()
    kinds: Counter[Kind] = Counter()
    for shape, count in Counter(shape_of("\0".join(sample)).split("\0")).items():
        kinds[kind_of(shape)] += count
    del kinds[Kind.EMPTY]
    if not kinds and len(filled := cells[cells != ""]) < len(cells):
        return usual_kind(filled) if len(filled) else Kind.EMPTY
    return max(kinds, key=lambda kind: (kinds[kind], kind.value), default=Kind.EMPTY)


def undecorated(text: str) -> str:
    """Return a period's heading or cell without the codes and footnotes around it."""
    match = _DECORATED.fullmatch(text) if len(text) <= LONGEST_VALUE else None
    return match[1] if match and match_date(shape_of(match[1])) else text


def are_periods(headings: Iterable[str]) -> bool:
    """Say whether headings are dates, or years in a run, as when time goes across the sheet."""
    texts = list(map(undecorated, headings))
    if len(texts) < 3:
        return False
    if all(re.fullmatch("(1[89]|2[01])[0-9]{2}", text) for text in texts):
        return {int(b) - int(a) for a, b in pairwise(texts)} in ({1}, {-1})
    return all(kind_of(shape_of(t)) is Kind.DATE for t in texts) or are_labels_in_digits(texts)


def is_serial_date(text: str) -> bool:
    """Say whether it could be a day from 1954 to 2064, as a spreadsheet counts them."""
    return bool(re.fullmatch("[2-5][0-9]{4}", text))


def are_serial_dates(texts: list[str]) -> bool:
    """Say whether these are dates that have lost their format, by their steps of a calendar."""
    if len(texts) < 4 or not all(map(is_serial_date, texts)):
        return False
    steps = {int(b) - int(a) for a, b in pairwise(texts)}
    return any(steps <= usual for usual in _STEPS_IN_DAYS)
