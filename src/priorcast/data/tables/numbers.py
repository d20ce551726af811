"""Cells to numbers: decimal marks, thousands, currency signs and spellings of "missing"."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats, Ints
from priorcast.data.tables.cells import LONGEST_VALUE, Column, Exact, in_pieces
from priorcast.data.tables.units import FLAG, Conversion, conversion, is_familiar
from priorcast.errors import Caveat, Remedy, remedies

_MISSING = {
    *("", "na", "n/a", "n.a.", "n.a", "n/d", "n.d.", "k.a.", "nan", "-nan", "nat", "<na>", "\\n"),
    *("null", "(null)", "none", "nil", "missing", "undefined", "no data", "(blank)"),
    *("-", "--", "---", ".", "..", "...", "…", ":", "?", "#n/a", "#na", "#nv", "#n/a n/a"),
}
_FORMULA_ERROR = re.compile(r"#[A-Z/0]{3,8}[!?]")
_NO_NUMBER = ", which is not a number. Correct it, or empty the cell if it is missing."
_FLAGGED_MISSING = re.compile(rf"(?::|\.\.\.?)(?:{FLAG})|\[[a-z]\]")
_FLAGS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_CURRENCY = (
    r"[A-Z]{0,2}[$¢£¤¥\u20a0-\u20c0円元￥]|USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|INR|BRL|MXN|SEK|NOK"
    r"|DKK|PLN|CZK|HUF|ZAR|kr\.?|zł|Kč|Ft|Fr\.|Rs\.?"
)
_NUMBER = re.compile(
    rf"""(?:'|=")?(?P<bound>[<>≤≥~≈]=?)?(?P<before>(?:[-+( ]|{_CURRENCY})*)"""
    r"(?P<digits>[.,]?0(?:[0.,'\u2019 ]*0)?[.,]?)(?P<exponent>[eE][-+]?0+)?"
    rf"""(?P<after>(?:[-)% ]|{_CURRENCY})*?)"""
    rf"""(?P<tail>{FLAG}| ?(?!{_CURRENCY})(?:[^\W\d_]|°)(?:[^\W\d_]|[/²³.]){{0,11}}|)"?"""
)
_ACCOUNTING_ZERO = re.compile(rf"({_CURRENCY}) *-|- +({_CURRENCY})")
_WHOLE = r"(?:0*|0{{1,3}}(?:[{0}'\u2019 ]000)+|00?(?:[{0}]00)+[{0}]000)"  # the last is Indian
_DIGITS = {
    "point": re.compile(_WHOLE.format(",") + r"(?:\.0*)?"),
    "comma": re.compile(_WHOLE.format(".") + r"(?:,0*)?"),
}
_TO_PYTHON = {
    "point": str.maketrans("", "", ",'\u2019 "),
    "comma": str.maketrans(",", ".", ".'\u2019 "),
}


class _Form(NamedTuple):
    """How to read the cells of one shape: as a constant, or from a span of their text."""

    constant: float | None = None
    span: slice = slice(None)
    sign: int = 1
    bare: bool = False  # nothing but a sign stands around the span
    unit: str = ""
    marks: tuple[str, ...] = ()  # the decimal marks under which it is a number
    doubtful: str = ""  # the "," or "." that the two marks read differently
    bound: str = ""  # as in <1
    tail: str = ""  # a unit or a flag


def _floats(joined: str, mark: str) -> Floats:
    return np.fromiter(map(float, joined.translate(_TO_PYTHON[mark]).split("\0")), np.float64)


def is_missing(shape: str) -> bool:
    """Say whether a cell stands for no value."""
    if shape.lower() in _MISSING:
        return True
    return bool(_FORMULA_ERROR.fullmatch(shape) or _FLAGGED_MISSING.fullmatch(shape))


def is_number(shape: str) -> bool:
    """Say whether a cell is a number, with nothing beside it that could make it a name."""
    form = None if is_missing(shape) else _form(shape[: LONGEST_VALUE + 1])
    return form is not None and (not form.tail or is_familiar(form.tail))


def has_unit(shape: str) -> bool:
    """Say whether a cell is a number with letters after it, as a pack's size is too."""
    form = _form(shape[: LONGEST_VALUE + 1])
    return form is not None and bool(form.tail)


@lru_cache(maxsize=4096)
def _form(shape: str) -> _Form | None:
    if is_missing(shape):
        return _Form(np.nan)
    if shape.lower() in _FLAGS:
        return _Form(_FLAGS[shape.lower()])
    if _ACCOUNTING_ZERO.fullmatch(shape):
        return _Form(0.0)
    if len(shape) > LONGEST_VALUE or not (match := _NUMBER.fullmatch(shape)):
        return None
    digits, around = match["digits"], match["before"] + match["after"]
    marks = tuple(mark for mark, pattern in _DIGITS.items() if pattern.fullmatch(digits))
    minuses = around.count("-") + around.count("(")
    if not marks or minuses + around.count("+") > 1 or around.count("(") != around.count(")"):
        return None
    if match["exponent"] and len(marks) == 2:
        marks = ("comma",) if "," in digits else ("point",) if "." in digits else marks
    doubtful = digits.strip("0'\u2019 ")[:1] if len(marks) == 2 else ""
    span = slice(match.start("digits"), match.start("after"))
    bare = shape[: span.start] in ("", "-", "+") and span.stop == len(shape)
    unit = re.sub(r"[-+() ]", "", around)
    return _Form(
        None,
        span,
        -1 if minuses else 1,
        bare,
        unit,
        marks,
        doubtful,
        match["bound"] or "",
        match["tail"],
    )


def read_numbers(
    columns: Sequence[Column], decimal: str | None, separator: str | None, warnings: list[Caveat]
) -> list[Floats]:
    """Return columns as numbers. One that does not show its decimal mark follows those that do."""
    readers = [_Reader(column, workbook=separator is None) for column in columns]
    marks = [decimal or reader.shown_mark() for reader in readers]
    shown = {mark for mark in marks if mark}
    shared = shown.pop() if len(shown) == 1 else None
    return [
        reader.read(mark or shared or reader.likely_mark(separator, warnings), warnings)
        for reader, mark in zip(readers, marks, strict=True)
    ]


class _Reader:
    def __init__(self, column: Column, *, workbook: bool) -> None:
        self.column = column
        self.values = np.full(len(column), np.nan)
        self.groups = list(self._written(workbook))
        self.conversion = self._conversion()

    def _conversion(self) -> Conversion:
        tails: Counter[str] = Counter()
        for form, rows in self.groups:
            tails[form.tail] += len(rows)
        if any(tails) and not np.isnan(self.values).all():  # a workbook's own numbers
            tails[""] += int((~np.isnan(self.values)).sum())
        if isinstance(found := conversion(tails), Conversion):
            return found
        row = min(rows[0] for form, rows in self.groups if form.tail == found)
        other = ", whose unit is not that of the other cells. Write them all in one unit."
        raise self.column.error("invalid_number", row, other if is_familiar(found) else _NO_NUMBER)

    def _written(self, workbook: bool) -> Iterator[tuple[_Form, Ints]]:
        """Fill in the cells that need no decimal mark, and give the rest by shape."""
        column = self.column
        for shape, rows in column.shapes:
            form = _form(shape[: LONGEST_VALUE + 1])
            if form is None:
                raise column.error("invalid_number", rows[0], _NO_NUMBER)
            if form.constant is not None:
                self.values[rows] = form.constant
                continue
            if workbook:
                exact = np.array([isinstance(cell, Exact) for cell in column.cells[rows]])
                self.values[rows[exact]] = column.cells[rows[exact]].astype(np.float64)
                rows = rows[~exact]
            if len(rows):
                yield form, rows

    def _digits(self, span: slice, rows: Ints) -> list[str]:
        return [text[span] for text in self.column.joined(rows).split("\0")]

    def shown_mark(self) -> str | None:
        """Return the mark that most of the telling cells show."""
        votes = {"point": 0, "comma": 0}
        for form, rows in self.groups:
            if len(form.marks) == 1:
                votes[form.marks[0]] += len(rows)
        if any(votes.values()):
            return max(votes, key=votes.__getitem__)
        for form, rows in self.groups:
            if form.doubtful and any(text[0] == "0" for text in self._digits(form.span, rows)):
                return "point" if form.doubtful == "." else "comma"
        return "point" if any(form.unit in ("$", "£") for form, _ in self.groups) else None

    def likely_mark(self, separator: str | None, warnings: list[Caveat]) -> str:
        """Return the mark when every cell with one looks like 1,234 or like 1.234."""
        doubts = [(form.doubtful, rows) for form, rows in self.groups if form.doubtful]
        if not doubts:
            return "point"
        signs, row = {sign for sign, _ in doubts}, doubts[0][1][0]
        hundreds = any(
            not form.doubtful and len(self.column.cells[rows[0]][form.span]) == 3
            for form, rows in self.groups
        )
        if signs == {"."} and (separator == "," or (separator != ";" and not hundreds)):
            return "point"
        if signs == {","} and separator != ";" and hundreds:
            message = (
                f"{self.column.at(row)}. Its comma was read as marking thousands, since other "
                "values are whole hundreds. If it marks decimals, give decimal=comma."
            )
            other = remedies("decimal", "comma")
            warnings.append(Caveat(code="decimal_assumed", message=message, remedies=other))
            return "point"
        sign = doubts[0][0]
        thousands, decimals = ("point", "comma") if sign == "," else ("comma", "point")
        raise self.column.error(
            "ambiguous_number",
            row,
            f", and nothing in the file shows whether {sign!r} marks thousands or decimals. Give "
            f"decimal={thousands} if it marks thousands, or decimal={decimals} if decimals.",
            remedies("decimal", thousands, decimals),
        )

    def read(self, mark: str, warnings: list[Caveat]) -> Floats:
        column, values = self.column, self.values
        bare = np.zeros(len(column), bool)
        for form, rows in self.groups:
            if mark not in form.marks:
                rest = f", but the numbers are read with decimal={mark}. Write them all alike."
                raise column.error("invalid_number", rows[0], rest, self._other_marks())
            if form.bare:
                bare[rows] = True
                continue
            factor = form.sign * self.conversion.factors[form.tail]
            factor /= 2 if form.bound.startswith(("<", "≤")) and form.sign > 0 else 1
            for some in in_pieces(rows):
                values[some] = factor * _floats("\0".join(self._digits(form.span, some)), mark)
        for some in in_pieces(np.flatnonzero(bare)):
            values[some] = _floats(column.joined(some), mark)
        if np.isinf(values).any():
            rest = ", which is too large a number. Correct it."
            raise column.error("invalid_number", np.isinf(values).argmax(), rest)
        warnings.extend(self._caveats())
        return values

    def _other_marks(self) -> list[Remedy]:
        fitting = (mark for mark in _DIGITS if all(mark in form.marks for form, _ in self.groups))
        return remedies("decimal", *fitting)

    def _caveats(self) -> Iterator[Caveat]:
        column = self.column
        units = {form.unit: rows[0] for form, rows in self.groups if form.unit}
        if len(units) > 1:
            message = f"Column {column.name!r} mixes {' and '.join(units)}; none was converted."
            yield Caveat(code="mixed_units", message=message)
        elif "%" in units:
            message = f"{column.at(units['%'])}. Percentages are kept as written: 5% is 5."
            yield Caveat(code="percentages", message=message)
        yield from self._caveats_of_marks()
        failed = [rows for shape, rows in column.shapes if _FORMULA_ERROR.fullmatch(shape)]
        if failed:
            count = sum(map(len, failed))
            message = f"{column.at(failed[0][0])}. Formula errors ({count:,}) count as missing."
            yield Caveat(code="formula_errors", message=message)

    def _caveats_of_marks(self) -> Iterator[Caveat]:
        factors, unit, flags = self.conversion
        marked = {
            "bounds_read": [rows for form, rows in self.groups if form.bound],
            "flags_ignored": [rows for form, rows in self.groups if form.tail in flags],
            "units_read": [r for form, r in self.groups if form.tail and form.tail not in flags],
        }
        converted = ", to which the others were converted" * (set(factors.values()) != {1})
        readings = {
            "bounds_read": "A value below a bound counts as half of it, and any other as written",
            "flags_ignored": "The flags beside such numbers were passed over",
            "units_read": f"The values are in {unit}{converted}" if unit else "It was written out",
        }
        for code, parts in marked.items():
            if parts:
                count = sum(map(len, parts))
                message = f"{self.column.at(parts[0][0])}. {readings[code]} ({count:,} cells)."
                yield Caveat(code=code, message=message)
