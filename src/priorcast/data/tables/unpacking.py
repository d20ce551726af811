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


class Survey:
    """Refuses a sheet that is small as XML but huge once laid out, and notes what calamine hides.

    calamine fills the rectangle between the farthest cells, and copies a shared string into
    every cell that uses it.
    """

    def __init__(self, max_bytes: int) -> None:
        self.max_bytes = max_bytes
        self.lengths: list[int] = []  # of the shared strings
        self.failures: list[str] = []  # cells such as #DIV/0!, which calamine reads as empty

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
                    written.writelines(self._measured(iter(lambda: file.read(_PIECE), b"")))
        copy.seek(0)
        return copy

    def _measured(self, pieces: Iterator[bytes]) -> Iterator[bytes]:
        self.row = self.cell_row = self.column = self.rows = self.columns = self.copied = 0
        self.shared, self.digits = False, ""
        self.parser = expat.ParserCreate()
        self.parser.buffer_text = True
        self.parser.StartElementHandler = self._start
        self.parser.StartDoctypeDeclHandler = self._refuse_entities
        for piece in pieces:
            self.parser.Parse(piece, False)
            yield piece
        self.parser.Parse(b"", True)
        self._count_copy()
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
        if self.digits:
            self._count_copy()
        if tag == "c":
            self.column += 1
            self.cell_row, self.shared = self.row, False
            if attributes:
                self._place_cell(attributes.get("r", ""), attributes.get("t"))
        elif tag == "v" or tag == "is":
            if self.cell_row > self.rows:
                self.rows = self.cell_row
            if self.column > self.columns:
                self.columns = self.column
            if self.shared:
                self.digits, self.parser.CharacterDataHandler = "0", self._add_digits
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
            self.cell_row, self.column = int(place[len(letters) :]), _column_of(letters[:8])
        self.shared = kind == "s"
        if kind == "e" and place:
            self.failures.append(place)

    def _add_length(self, text: str) -> None:
        self.lengths[-1] += len(text)

    def _add_digits(self, text: str) -> None:
        self.digits += text.strip()

    def _count_copy(self) -> None:
        if self.digits:
            self.copied += self.lengths[int(self.digits)]
        self.digits, self.parser.CharacterDataHandler = "", None


def _is_wanted(name: str) -> bool:
    return name.lower().endswith((".xml", ".rels"))


@lru_cache(maxsize=1024)
def _column_of(letters: str) -> int:
    number = 0
    for letter in letters.upper():
        number = 26 * number + abs(ord(letter) - ord("A")) + 1
    return number
