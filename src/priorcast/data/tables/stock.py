"""Columns that mark values as lower bounds on demand: `censored`, and its opposite `in_stock`."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats, Ints
from priorcast.data.tables import names
from priorcast.data.tables.cells import Column, Mask, key_of, number_distinct, shape_of
from priorcast.data.tables.numbers import is_missing, is_number
from priorcast.errors import Caveat, remedies

# With the words that spreadsheets write in the languages whose months are understood.
_YES = {"true", "t", "yes", "y", "wahr", "ja", "vrai", "oui", "verdadero", "sí", "si", "sì"}
_YES |= {"vero", "verdadeiro", "sim", "waar"}
_NO = {"false", "f", "no", "n", "falsch", "nein", "faux", "non", "falso", "não", "onwaar", "nee"}
_RAN_OUT = {"outofstock", "soldout"}
_DIGIT = re.compile(r"""(?:'|=")?\+?([01])(?:[.,]0{1,2}|\.0{4,})?"?""")  # 1,000 is a thousand
_NO_FLAG = -1.0


class Marks(NamedTuple):
    """A column, and what each cell says: 1 is censored, 0 is not, NaN is blank, -1 is no flag."""

    column: Column
    says: Floats

    @property
    def filled(self) -> Mask:
        return ~np.isnan(self.says)


def is_stock_heading(name: str) -> bool:
    return key_of(name) in names.CENSORED | names.IN_STOCK


def marks_of(column: Column) -> Marks:
    firsts, codes = number_distinct(column.cells.tolist())
    opposite = column.key in names.IN_STOCK
    return Marks(column, np.array([_says(text, opposite) for text in column.cells[firsts]])[codes])


def are_flags(marks: Marks) -> bool:
    """Tell flags, even with a slip among them, from quantities and from other words."""
    others = marks.column.cells[marks.says == _NO_FLAG].tolist()
    if marks.column.key in names.IN_STOCK and any(is_number(shape_of(t)) for t in set(others)):
        return False  # units on hand, however seldom there are more than one
    return 2 * len(others) < max(int(marks.filled.sum()), 1)


def censored_rows(all_marks: Sequence[Marks], rows: Ints) -> Mask | None:
    """Return which of a series' rows are censored; None if no column speaks of that."""
    for column, says in all_marks:
        if (odd := says[rows] == _NO_FLAG).any():
            rest = ", which says whether stock ran out. Write 1 or 0, true or false, or yes or no, "
            rest += "or leave it empty. If the column means something else, give censored_col=none."
            choices = remedies("censored_col", "none")
            raise column.error("invalid_flag", rows[odd].min(), rest, choices)
    if not all_marks:
        return None
    said = np.array([marks.says[rows] for marks in all_marks])
    censored: Mask = (said == 1).any(axis=0)
    if (clash := censored & (said == 0).any(axis=0)).any():
        at = int(clash.argmax())
        one, other = (all_marks[int((said[:, at] == flag).argmax())].column for flag in (1, 0))
        rest = f", so stock ran out, but {other.cells[rows[at]]!r} in column {other.name[:40]!r}, "
        rest += f"so it did not. Correct one, or choose, as in censored_col={one.name}."
        choices = remedies("censored_col", one.name, other.name)
        raise one.error("conflicting_flags", rows[at], rest, choices)
    return censored


def how_read(marks: Marks) -> Caveat:
    column, count = marks.column, np.count_nonzero(marks.says == 1)
    flag = "false" if column.key in names.IN_STOCK else "true"
    message = (
        f"Column {column.name!r} was read as marking stock-outs, and is no regressor. Where it is "
        f"{flag} ({count:,} of {len(column):,} rows), the value is only a lower bound on demand."
    )
    return Caveat(code="censored_read", message=message, remedies=remedies("censored_col", "none"))


def still_regressor(marks: Marks, count: int) -> Caveat:
    name = marks.column.name
    message = (
        f"Column {name!r} stays a regressor of the {count:,} series that are stored with it. To "
        f"read it as marking stock-outs, give censored_col={name}."
    )
    return Caveat(code="columns_assumed", message=message, remedies=remedies("censored_col", name))


def _says(text: str, opposite: bool) -> float:
    word = text.casefold()
    if is_missing(shape_of(text)):
        return np.nan
    if key_of(text) in _RAN_OUT | names.IN_STOCK:  # these mean the same under either heading
        return float(key_of(text) in _RAN_OUT)
    if digit := _DIGIT.fullmatch(text):
        return float((digit[1] == "1") != opposite)
    return float((word in _YES) != opposite) if word in _YES or word in _NO else _NO_FLAG
