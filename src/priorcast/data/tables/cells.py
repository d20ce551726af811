"""Columns of text cells, and their shapes.

A cell's shape is its text with every digit made 0. A column of a million cells has a handful of
shapes, so patterns are matched once a shape and not once a cell.
"""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from priorcast.core.arrays import Ints
from priorcast.errors import InvalidInput, Remedy

Texts = NDArray[np.object_]
Mask = NDArray[np.bool_]

LONGEST_VALUE = 64  # no number or date is longer, which also bounds the work of a pattern
CELL_BYTES = 100  # that a cell takes while its table is read, roughly
PIECE_ROWS = 100_000  # that are worked on at once, which bounds the copies
_ZEROS = bytes.maketrans(b"123456789", b"000000000")
_PLAIN = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # full-width forms
_PLAIN |= dict.fromkeys((0x2010, 0x2011, 0x2012, 0x2013, 0x2014, 0x2212), ord("-"))
_PLAIN |= {zero + digit: ord("0") + digit for zero in (0x660, 0x6F0) for digit in range(10)}
_UNUSUAL = re.compile(f"[{''.join(map(chr, _PLAIN))}]")


class Exact(str):
    """A workbook's number, which no decimal mark can make ambiguous."""

    __slots__ = ()


class Share(Exact):
    """A workbook's number that is shown as a percentage: 0.2, where its author sees 20%."""

    __slots__ = ()


def tidy(text: str) -> str:
    """Compose accents, make odd spaces plain, and remove what cannot be seen."""
    text = text.replace("\0", "")
    if text.isascii():
        return text
    text = re.sub("[\ufeff\u200b\u200e\u200f]", "", unicodedata.normalize("NFC", text))
    return re.sub("[\xa0\u2007\u2009\u202f]", " ", text)


def plain(text: str) -> str:
    """Return ASCII digits and dashes in place of their look-alikes."""
    return text if text.isascii() else _UNUSUAL.sub(lambda m: chr(_PLAIN[ord(m[0])]), text)


def shape_of(text: str) -> str:
    return plain(text).encode().translate(_ZEROS).decode()


def key_of(name: str) -> str:
    """Return a name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold())


def number_distinct(values: Sequence[object]) -> tuple[Ints, Ints]:
    """Return the row where each distinct value first appears, and each row's place among those."""
    places = {value: place for place, value in enumerate(dict.fromkeys(values))}
    codes = np.fromiter(map(places.__getitem__, values), np.int64, len(values))
    firsts = np.empty(len(places), np.int64)
    firsts[codes[::-1]] = np.arange(len(values))[::-1]
    return firsts, codes


def in_pieces(rows: Ints) -> list[Ints]:
    """Cut a list of rows into pieces that are cheap to copy."""
    return [rows[start : start + PIECE_ROWS] for start in range(0, len(rows), PIECE_ROWS)]


def listed(names: Iterable[object], most: int = 8) -> str:
    texts = [repr(name[:40]) if isinstance(name, str) else str(name) for name in names]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" * (len(texts) > most))


@dataclass(frozen=True)
class Sheet:
    """Stripped cells by row and column, and each row's line in the file.

    `separator` is "" for a file of one column and None for a workbook.
    """

    cells: Texts
    lines: Ints
    separator: str | None


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    cells: Texts
    lines: Ints
    named: bool = True
    headings: Texts | None = None  # of each cell in the file, where the column is made of several
    sources: Sequence["Column"] | None = None  # the file's columns, if it is not one of them
    written: Texts | None = None  # the cells as the file has them, if they have been rewritten
    timezone: str | None = None  # of its times, if its type has one
    aside: bool = False  # it has a role only if an option names it

    @cached_property
    def key(self) -> str:
        return key_of(self.name) if self.named else ""

    @cached_property
    def shapes(self) -> list[tuple[str, Ints]]:
        """Each shape with its rows, in order of first appearance."""
        if not len(self.cells):
            return []
        places: dict[bytes, int] = {}
        codes = np.empty(len(self), np.int32)
        for start in range(0, len(self), PIECE_ROWS):
            rows = slice(start, start + PIECE_ROWS)
            joined = f"{self.joined(rows)}\0".encode().translate(_ZEROS)
            first = joined[: joined.find(b"\0") + 1]
            if len(first) * len(codes[rows]) == len(joined) and joined == first * len(codes[rows]):
                codes[rows] = places.setdefault(first[:-1], len(places))
                continue
            shapes = joined[:-1].split(b"\0")
            for shape in dict.fromkeys(shapes):
                places.setdefault(shape, len(places))
            codes[rows] = np.fromiter(map(places.__getitem__, shapes), np.int32, len(shapes))
        parts = np.split(codes.argsort(kind="stable"), np.bincount(codes).cumsum()[:-1])
        return [(shape.decode(), part) for shape, part in zip(places, parts, strict=True)]

    def __len__(self) -> int:
        return len(self.cells)

    def joined(self, rows: Ints | slice) -> str:
        """Return some cells, with NULs between, in step with their shapes at every character."""
        return plain("\0".join(self.cells[rows].tolist()))

    def take(self, rows: Ints | Mask) -> Self:
        headings = None if self.headings is None else self.headings[rows]
        written = None if self.written is None else self.written[rows]
        cells, lines = self.cells[rows], self.lines[rows]
        return replace(self, cells=cells, lines=lines, headings=headings, written=written)

    def as_written(self, row: int | np.integer) -> str:
        return str((self.cells if self.written is None else self.written)[row])

    def heading(self, row: int | np.integer) -> str:
        """Return the heading that a cell has in the file."""
        return self.name if self.headings is None else str(self.headings[row])

    def at(self, row: int | np.integer) -> str:
        """Return a cell and its place, to open a message."""
        found = repr(self.as_written(row)[:40]) if self.cells[row] else "nothing"
        return f"Line {self.lines[row]} has {found} in column {self.heading(row)[:40]!r}"

    def error(
        self, code: str, row: int | np.integer, rest: str, choices: Sequence[Remedy] = ()
    ) -> InvalidInput:
        """Return an error about a cell. `rest` carries on the sentence that names it."""
        loc = (self.heading(row), int(self.lines[row]))
        return InvalidInput(code, f"{self.at(row)}{rest}", loc, choices)


def ones_beside(column: Column, name: str) -> Column:
    """Return a column that is not in the file, and whose sum is the number of rows."""
    return Column(name, np.full(len(column), "1", object), column.lines, sources=())
