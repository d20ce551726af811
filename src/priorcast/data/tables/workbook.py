"""An xlsx workbook to cells, within a bound on the memory that it may unpack to."""

import io
import zipfile
import zlib
from datetime import datetime, time, timedelta
from xml.parsers import expat

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from priorcast.data.decoding import too_large
from priorcast.data.tables.cells import Exact, Sheet, key_of, listed, tidy
from priorcast.errors import Caveat, InvalidInput

_CELL_BYTES = 8  # what a cell of a sheet's rectangle, even an empty one, counts against the limit
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, expat.ExpatError, CalamineError),
    *(EOFError, OSError, RuntimeError, ValueError, LookupError, OverflowError),
)


def read_workbook(data: bytes, sheet: str | None, max_bytes: int, warnings: list[Caveat]) -> Sheet:
    """The named sheet, or else the first visible one that holds numbers."""
    try:
        extent = _Extent(max_bytes)
        book = CalamineWorkbook.from_filelike(_repack(data, extent))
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
    if extent.failures:
        message = f"Formula errors in the workbook count as missing: {listed(extent.failures)}."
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
    rows = sheet.to_python()
    cells = np.fromiter((_text(value) for row in rows for value in row), object)
    first = sheet.start[0] + 1 if sheet.start else 1
    return Sheet(cells.reshape(len(rows), -1 if rows else 1), first + np.arange(len(rows)), None)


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


def _repack(data: bytes, extent: "_Extent") -> io.BytesIO:
    """A copy of the workbook's XML, measured and uncompressed.

    calamine then meets no size that was merely declared. It cannot be trusted with one, since it
    ends the process when an allocation fails.
    """
    copy, room = io.BytesIO(), extent.max_bytes
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(copy, "w") as target:
        parts = {part.filename: part for part in source.infolist()}
        for name in sorted(parts, key=lambda name: "sharedstrings" not in name.lower()):
            if not name.lower().endswith((".xml", ".rels")):
                continue
            if parts[name].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise zipfile.BadZipFile
            room -= parts[name].file_size
            if room < 0:
                raise too_large("The unpacked workbook", extent.max_bytes)
            with source.open(parts[name]) as file:
                xml = file.read(parts[name].file_size)
            extent.measure(xml)
            target.writestr(name, xml)
    copy.seek(0)
    return copy


class _Extent:
    """Refuses a sheet that is small as XML but huge once laid out.

    calamine fills the rectangle between the farthest cells, and copies a shared string into
    every cell that uses it.
    """

    def __init__(self, max_bytes: int) -> None:
        self.max_bytes = max_bytes
        self.lengths: list[int] = []  # of the shared strings
        self.failures: list[str] = []  # cells such as #DIV/0!, which calamine reads as empty

    def measure(self, xml: bytes) -> None:
        self.row = self.column = self.rows = self.columns = self.copied = 0
        self.shared, self.inside, self.digits = False, "", ""
        self.parser = expat.ParserCreate()
        self.parser.buffer_text = True
        self.parser.StartElementHandler = self._start
        self.parser.CharacterDataHandler = self._characters
        self.parser.StartDoctypeDeclHandler = self._refuse_entities
        self.parser.Parse(xml, True)
        self._count_copy()
        self._check(self.rows * self.columns * _CELL_BYTES + self.copied)

    def _check(self, size: int) -> None:
        if size > self.max_bytes:
            what = f"A sheet of {self.rows:,} rows by {self.columns:,} columns, laid out,"
            raise too_large(what, self.max_bytes)

    def _refuse_entities(self, *_: object) -> None:
        raise expat.ExpatError

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if self.digits:
            self._count_copy()
        if tag == "c":
            self.column += 1
            self.cell_row, self.inside = self.row, ""
            if place := attributes.get("r"):
                letters = place.rstrip("0123456789")
                self.cell_row, self.column = int(place[len(letters) :]), 0
                for letter in letters[:8].upper():
                    self.column = 26 * self.column + abs(ord(letter) - ord("A")) + 1
            self.shared = attributes.get("t") == "s"
            if attributes.get("t") == "e" and place:
                self.failures.append(place)
        elif tag in ("v", "is") and self.column:
            self.rows, self.columns = max(self.rows, self.cell_row), max(self.columns, self.column)
            self.inside = "index" if self.shared else ""
            self.digits = "0" * self.shared
        elif tag == "row":
            self.row, self.column = int(attributes.get("r", self.row + 1)), 0
        elif tag == "si":
            self.lengths.append(0)
            self.inside = "string"
        elif tag == "sst":
            self._check(int(attributes.get("uniqueCount", 0)) * _CELL_BYTES)

    def _characters(self, text: str) -> None:
        if self.inside == "string":
            self.lengths[-1] += len(text)
        elif self.inside == "index":
            self.digits += text.strip()

    def _count_copy(self) -> None:
        if self.digits:
            self.copied += self.lengths[int(self.digits)]
        self.digits = self.inside = ""
