"""Measuring a zipped workbook before calamine opens it.

calamine cannot be trusted with a size that is merely declared, since it ends the process when an
allocation fails. So it is given a copy of the XML, every byte of which has been counted.
"""

import io
import zipfile
from collections.abc import Iterator
from functools import lru_cache
from xml.parsers import expat

from priorcast.data.decoding import too_large
from priorcast.limits import reserve

_CELL_BYTES = 8  # what a cell of a sheet's rectangle, even an empty one, counts against the limit
_PIECE = 1 << 20
_MOST_NOTED = 100_000
Span = tuple[tuple[int, int], tuple[int, int]]  # the first and last cell of a range, from 0


class Survey:
    """Refuses a sheet that is small as XML but huge once laid out, and notes what calamine hides.

    calamine fills the rectangle between the farthest cells, and copies a shared string into
    every cell that uses it.
    """

    def __init__(self, max_bytes: int) -> None:
        self.max_bytes = max_bytes
        self.lengths: list[int] = []  # of the shared strings
        self.failures: list[str] = []  # cells such as #DIV/0!, which calamine reads as empty
        self.merged: dict[str, list[Span]] = {}  # by sheet, for ods, where calamine gives none
        self.formulas: dict[str, str] = {}  # those that were saved as nothing or 0, by cell
        self.any_result = False

    def unsaved(self) -> list[str]:
        """List the formulas with no value, or all if each has the 0 that some writers save."""
        zeros = not self.any_result and len(self.formulas) > 2
        return [place for place, value in self.formulas.items() if zeros or not value]

    def repack(self, data: bytes) -> io.BytesIO:
        """Return a copy of the workbook's XML, once it is measured."""
        copy = io.BytesIO()
        with (
            zipfile.ZipFile(io.BytesIO(data)) as source,
            zipfile.ZipFile(copy, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as target,
        ):
            parts = {part.filename: part for part in source.infolist() if _is_wanted(part.filename)}
            if (size := sum(part.file_size for part in parts.values())) > self.max_bytes:
                raise too_large("The unpacked workbook", self.max_bytes)
            reserve(16 * size)  # mostly for the time that XML takes
            for name in sorted(parts, key=lambda name: "sharedstrings" not in name.lower()):
                if parts[name].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise zipfile.BadZipFile
                with source.open(parts[name]) as file, target.open(name, "w") as written:
                    pieces = iter(lambda: file.read(_PIECE), b"")
                    written.writelines(
                        pieces if name == "mimetype" else self._measured(name, pieces)
                    )
        copy.seek(0)
        return copy

    def _measured(self, name: str, pieces: Iterator[bytes]) -> Iterator[bytes]:
        self.row = self.cell_row = self.column = self.rows = self.columns = self.copied = 0
        self.shared, self.digits, self.place = False, "", ""
        self.formula = self.result = ""
        self.parser = expat.ParserCreate()
        self.parser.buffer_text = True
        self.parser.StartElementHandler = self._start
        if name.lower().endswith("content.xml"):
            self.parser.StartElementHandler = self._start_in_ods
            self.parser.CharacterDataHandler = self._add_copies
            self.repeats, self.next_row, self.spans = (1, 1), 0, list[Span]()
        self.parser.StartDoctypeDeclHandler = self._refuse_entities
        for piece in pieces:
            self.parser.Parse(piece, False)
            yield piece
        self.parser.Parse(b"", True)
        self._end_cell()
        self._check(self.rows * self.columns * _CELL_BYTES + self.copied)

    def _check(self, size: int) -> None:
        if size > self.max_bytes:
            what = f"A sheet of {self.rows:,} rows by {self.columns:,} columns, laid out,"
            raise too_large(what, self.max_bytes)
        reserve(10 * size)

    def _refuse_entities(self, *_: object) -> None:
        raise expat.ExpatError

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if ":" in tag:
            tag = tag.rpartition(":")[2]
        if self.digits or (self.formula and tag != "v"):
            self._end_cell()
        if tag == "c":
            self.column += 1
            self.cell_row, self.shared, self.place = self.row, False, ""
            if attributes:
                self._place_cell(attributes.get("r", ""), attributes.get("t"))
        elif tag == "v" or tag == "is":
            if self.cell_row > self.rows:
                self.rows = self.cell_row
            if self.column > self.columns:
                self.columns = self.column
            if self.shared:
                self.digits, self.parser.CharacterDataHandler = "0", self._add_digits
            elif self.formula:
                self.parser.CharacterDataHandler = self._add_result
        elif tag == "f" and self.place:
            self.formula = self.place
        elif tag == "row":
            self.row, self.column = int(attributes.get("r", self.row + 1)), 0
        elif tag == "si":
            self.lengths.append(0)
            self.parser.CharacterDataHandler = self._add_length
        elif tag == "sst":
            self._check(int(attributes.get("uniqueCount", 0)) * _CELL_BYTES)

    def _place_cell(self, place: str, kind: str | None) -> None:
        if place:
            letters = place.rstrip("0123456789")
            self.cell_row, self.column = int(place[len(letters) :]), column_of(letters[:8])
        self.shared, self.place = kind == "s", "" if kind == "str" else place
        if kind == "e" and place:
            self.failures.append(place)

    def _add_length(self, text: str) -> None:
        self.lengths[-1] += len(text)

    def _add_digits(self, text: str) -> None:
        self.digits += text.strip()

    def _add_result(self, text: str) -> None:
        self.result += text.strip()

    def _end_cell(self) -> None:
        if self.digits:
            self.copied += self.lengths[int(self.digits)]
        if self.formula:
            self.any_result |= self.result not in ("", "0")
            if self.result in ("", "0") and len(self.formulas) < _MOST_NOTED:
                self.formulas[self.formula] = self.result
        self.digits = self.formula = self.result = ""
        self.parser.CharacterDataHandler = None

    def _start_in_ods(self, tag: str, attributes: dict[str, str]) -> None:
        """Measure an ods file, in which a row or a cell says how many times it is repeated."""
        tag = tag.rpartition(":")[2]
        given = {name.rpartition(":")[2]: value for name, value in attributes.items()}

        def count(name: str) -> int:
            return max(int(given.get(name, 1)), 1)

        if tag == "table":
            self.copied += self.rows * self.columns * _CELL_BYTES  # calamine holds all at once
            self.rows = self.columns = self.next_row = 0
            self.spans = self.merged.setdefault(given.get("name", ""), [])
        elif tag == "table-row":
            self.row, self.column = self.next_row, 0
            self.next_row += count("number-rows-repeated")
        elif tag in ("table-cell", "covered-table-cell"):
            first, self.column = self.column, self.column + count("number-columns-repeated")
            self.repeats = self.next_row - self.row, self.column - first
            height, width = count("number-rows-spanned"), count("number-columns-spanned")
            if height * width > 1:
                self.spans.append(((self.row, first), (self.row + height - 1, first + width - 1)))
            if valued := [value for name, value in given.items() if "value" in name]:
                self._add_copies("".join(valued))
            elif "formula" in given and len(self.formulas) < _MOST_NOTED:
                self.formulas[f"row {self.row + 1}, column {first + 1}"] = ""
        elif tag == "s":
            self.copied += count("c") * self.repeats[0] * self.repeats[1]

    def _add_copies(self, text: str) -> None:
        if self.column and not text.isspace():
            self.rows, self.columns = max(self.rows, self.next_row), max(self.columns, self.column)
            self.copied += len(text) * (self.repeats[0] * self.repeats[1] - 1)


def _is_wanted(name: str) -> bool:
    return name.lower().endswith((".xml", ".rels")) or name == "mimetype"


@lru_cache(maxsize=1024)
def column_of(letters: str) -> int:
    number = 0
    for letter in letters.upper():
        number = 26 * number + abs(ord(letter) - ord("A")) + 1
    return number
