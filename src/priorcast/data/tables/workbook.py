"""An xlsx workbook to cells, within a bound on the memory that it may unpack to."""

import zipfile
import zlib
from datetime import datetime, time, timedelta
from functools import lru_cache
from itertools import chain, islice
from xml.parsers import expat

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from priorcast.data.tables.cells import Exact, Sheet, key_of, listed, tidy
from priorcast.data.tables.unpacking import Survey
from priorcast.errors import Caveat, InvalidInput

_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, expat.ExpatError, CalamineError),
    *(EOFError, OSError, RuntimeError, ValueError, LookupError, OverflowError),
)


def read_workbook(data: bytes, sheet: str | None, max_bytes: int, warnings: list[Caveat]) -> Sheet:
    """Read the named sheet, or else the first visible one that holds numbers."""
    try:
        survey = Survey(max_bytes)
        book = CalamineWorkbook.from_filelike(survey.repack(data))
        names = [_named(book.sheet_names, sheet)] if sheet else _visible(book)
        found = Sheet(np.empty((0, 1), object), np.empty(0, np.int64), None)
        for name in names[:20]:
            candidate = _read_sheet(book, name)
            numbers = sum(isinstance(cell, Exact) for cell in candidate.cells[:200].flat)
            if numbers > 2 or not found.cells.size:
                found, chosen = candidate, name
            if numbers > 2:
                break
    except BaseException as error:
        # A panic in calamine's Rust arrives as a BaseException that cannot be imported.
        if not isinstance(error, _DAMAGE) and type(error).__name__ != "PanicException":
            raise
        raise InvalidInput(
            "unreadable_file",
            "The file is a zip archive but not a readable xlsx workbook. Save it again as xlsx or "
            "CSV; if it is an archive of files, unpack it.",
        ) from None
    if len(names) > 1 and found.cells.size:
        others = listed(name for name in names if name != chosen)
        message = f"Sheet {chosen!r} was read, and not {others}. Choose another with sheet=NAME."
        warnings.append(Caveat(code="sheets_ignored", message=message))
    if survey.failures:
        message = f"Formula errors in the workbook count as missing: {listed(survey.failures)}."
        warnings.append(Caveat(code="formula_errors", message=message))
    return found


def _visible(book: CalamineWorkbook) -> list[str]:
    return [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.visible == SheetVisibleEnum.Visible and sheet.typ == SheetTypeEnum.WorkSheet
    ]


def _named(names: list[str], sheet: str) -> str:
    numbered = {str(number): name for number, name in enumerate(names, 1)}
    known = numbered | {key_of(name): name for name in names} | {name: name for name in names}
    if name := known.get(sheet) or known.get(key_of(sheet)):
        return name
    detail = f"The workbook has no sheet {sheet[:40]!r}. Its sheets are {listed(names)}."
    raise InvalidInput("unknown_sheet", detail, ("sheet",))


def _read_sheet(book: CalamineWorkbook, name: str) -> Sheet:
    sheet = book.get_sheet_by_name(name)
    if sheet.start is None:
        return Sheet(np.empty((0, 1), object), np.empty(0, np.int64), None)
    top, height, width = sheet.start[0], sheet.height, sheet.width
    values = chain.from_iterable(islice(sheet.iter_rows(), top, None))
    text = lru_cache(maxsize=100_000, typed=True)(_text)  # equal cells are then one object
    cells = np.fromiter(map(text, values), object, height * width)
    return Sheet(cells.reshape(height, width), top + 1 + np.arange(height), None)


def _text(value: object) -> str:
    if isinstance(value, str):
        return tidy(value).strip()
    if isinstance(value, float | int) and not isinstance(value, bool):
        return Exact(repr(value).removesuffix(".0"))
    if isinstance(value, datetime):
        # A time is stored as a fraction of a day, and filling down lets it drift.
        nearest = (value + timedelta(milliseconds=500)).replace(microsecond=0)
        value = nearest if abs(nearest - value) < timedelta(milliseconds=10) else value
        return value.date().isoformat() if value.time() == time() else value.isoformat()
    return str(value)
