"""A workbook's sheet to cells: xlsx, ods or xls."""

import zipfile
import zlib
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, time, timedelta
from functools import lru_cache, partial
from itertools import chain, islice
from typing import IO, Any, NamedTuple
from xml.etree.ElementTree import ParseError
from xml.parsers import expat

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from priorcast.data.tables import legacy
from priorcast.data.tables.cells import Exact, Share, Sheet, Texts, key_of, listed, tidy
from priorcast.data.tables.percent_cells import percent_cells
from priorcast.data.tables.unpacking import Span, Survey
from priorcast.errors import Caveat, InvalidInput, remedies
from priorcast.limits import check_limit, reserve

_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, expat.ExpatError, ParseError, CalamineError),
    *(EOFError, OSError, RuntimeError, ValueError, LookupError, OverflowError),
)


class _Tab(NamedTuple):
    visible: bool
    read: Callable[[], Sheet]


def is_workbook(data: bytes) -> bool:
    """Say whether the bytes begin as a workbook of any kind does."""
    return data.startswith((_ZIP, _COMPOUND_FILE))


def read_workbook(
    data: bytes, sheet: str | None, max_bytes: int, warnings: list[Caveat], *, shares: bool = False
) -> Sheet:
    """Read the named sheet, or else the first visible one that holds numbers.

    With `shares`, which takes a second pass, a number that is shown as a percentage is a `Share`.
    """
    if data.startswith(_COMPOUND_FILE):
        return _choose(_legacy_tabs(data), sheet, warnings)
    survey = Survey(max_bytes)
    try:
        book = CalamineWorkbook.from_filelike(measured := survey.repack(data))
        tabs = {
            about.name: _Tab(
                about.visible == SheetVisibleEnum.Visible and about.typ == SheetTypeEnum.WorkSheet,
                partial(_read_sheet, book, about.name, survey, measured if shares else None),
            )
            for about in book.sheets_metadata
        }
        found = _choose(tabs, sheet, warnings)
    except BaseException as error:
        # A panic in calamine's Rust arrives as a BaseException that cannot be imported.
        if not isinstance(error, _DAMAGE) and type(error).__name__ != "PanicException":
            raise
        raise InvalidInput(
            "unreadable_file",
            "The file is a zip archive but not a readable xlsx or ods workbook. Save it again as "
            "xlsx or CSV; if it is an archive of files, unpack it.",
        ) from None
    if survey.failures:
        message = f"Formula errors in the workbook count as missing: {listed(survey.failures)}."
        warnings.append(Caveat(code="formula_errors", message=message))
    if unsaved := survey.unsaved():
        message = (
            f"The workbook has formulas that were never calculated, in {listed(unsaved)}. They "
            "read as empty, or as 0. Open it in a spreadsheet program and save it again."
        )
        warnings.append(Caveat(code="formulas_unsaved", message=message))
    return found


def _legacy_tabs(data: bytes) -> dict[str, _Tab]:
    reserve(min(60 * len(data), legacy.MEMORY_BYTES))
    if (pages := legacy.read_pages(data)) is None:
        detail = "The file is an .xls workbook that is damaged, too large or locked by a password. "
        raise InvalidInput("unreadable_file", detail + "Save it as xlsx or CSV, with no password.")

    def read(page: legacy.Page) -> Sheet:
        shape = len(page.rows), len(page.rows[0]) if page.rows else 0
        check_limit("max_values", shape[0] * shape[1], "The number of cells in the table")
        return _laid_out(page.rows, page.start, shape, page.merged)

    return {page.name: _Tab(page.visible, partial(read, page)) for page in pages}


def _choose(tabs: dict[str, _Tab], sheet: str | None, warnings: list[Caveat]) -> Sheet:
    names = [_named(list(tabs), sheet)] if sheet else [n for n, tab in tabs.items() if tab.visible]
    found = _laid_out([], None, (0, 0), [])
    for name in names[:20]:
        candidate = tabs[name].read()
        numbers = sum(isinstance(cell, Exact) for cell in candidate.cells[:200].flat)
        if numbers > 2 or not found.cells.size:
            found, chosen = candidate, name
        if numbers > 2:
            break
    if len(names) > 1 and found.cells.size:
        others = [name for name in names if name != chosen]
        message = (
            f"Sheet {chosen!r} was read, and not {listed(others)}. Choose another with sheet=NAME."
        )
        choices = remedies("sheet", *others[:8])
        warnings.append(Caveat(code="sheets_ignored", message=message, remedies=choices))
    return found


def _named(names: list[str], sheet: str) -> str:
    numbered = {str(number): name for number, name in enumerate(names, 1)}
    known = numbered | {key_of(name): name for name in names} | {name: name for name in names}
    if name := known.get(sheet) or known.get(key_of(sheet)):
        return name
    detail = f"The workbook has no sheet {sheet[:40]!r}. Its sheets are {listed(names)}."
    raise InvalidInput("unknown_sheet", detail, ("sheet",), remedies("sheet", *names[:8]))


def _read_sheet(book: CalamineWorkbook, name: str, survey: Survey, xml: IO[bytes] | None) -> Sheet:
    sheet = book.get_sheet_by_name(name)
    rows = islice(sheet.iter_rows(), sheet.start[0], None) if sheet.start else ()
    merged = sheet.merged_cell_ranges or survey.merged.get(name, [])
    found = _laid_out(rows, sheet.start, (sheet.height, sheet.width), merged)
    if xml and sheet.start:
        for ends in percent_cells(xml, name):
            top, left = (max(at, 0) for at in np.subtract(ends[0], sheet.start))
            bottom, right = (max(at + 1, 0) for at in np.subtract(ends[1], sheet.start))
            area = found.cells[top:bottom, left:right]
            for at, cell in np.ndenumerate(area):
                area[at] = Share(cell) if isinstance(cell, Exact) else cell
    return found


def _laid_out(
    rows: Iterable[list[Any]],
    start: tuple[int, int] | None,
    shape: tuple[int, int],
    merged: Sequence[Span],
) -> Sheet:
    if start is None:
        return Sheet(np.empty((0, 1), object), np.empty(0, np.int64), None)
    text = lru_cache(maxsize=100_000, typed=True)(_text)  # equal cells are then one object
    cells = np.fromiter(map(text, chain.from_iterable(rows)), object, shape[0] * shape[1])
    _fill_merged(cells.reshape(shape), start, merged)
    return Sheet(cells.reshape(shape), start[0] + 1 + np.arange(shape[0]), None)


def _fill_merged(cells: Texts, start: tuple[int, int], merged: Sequence[Span]) -> None:
    """Give every cell of a merged range its value, but for a title or a total's label."""
    room = 2 * cells.size  # ranges do not overlap, unless the file is made to waste time
    if not merged:
        return
    alone = (cells != "").sum(axis=1) < 2
    for first, last in merged:
        top, left, bottom, right = (at - start[i % 2] for i, at in enumerate((*first, *last)))
        if 0 <= top < len(cells) and 0 <= left < cells.shape[1] and room > 0:
            right = left if alone[top] or not left else right
            area = cells[top : bottom + 1, left : right + 1]
            room -= area.size
            area.fill(cells[top, left])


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
