"""Delimited text to cells."""

import csv
import io
import re
from array import array
from collections import Counter
from collections.abc import Iterator

import numpy as np

from priorcast.core.arrays import Ints
from priorcast.data.tables.cells import CELL_BYTES, Sheet, Texts, tidy
from priorcast.errors import InvalidInput, remedies
from priorcast.limits import check_limit, reserve

_SEPARATORS = "\t;|,"  # a tie goes to the earlier, since commas also stand inside numbers
_PIECE, _SHARED_FROM = 1 << 20, 1 << 25  # characters
_MOST_SHARED = 200_000
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', re.I)
_SPACED = re.compile(r" *[0-9]{4}-[0-9]{2}[-0-9T:Z]*( +-?[0-9.]+)+ *")
_DIGITS_AROUND_COMMA = re.compile(r"-?[0-9]{1,15},[0-9]+")
_COMMA_NUMBER = re.compile(r"[^\w,]{0,3}[0-9][0-9. ]*(,[0-9]{3})*(,[0-9]+|\.[0-9]+)?[^\w,]{0,3}")


def read_delimited(text: str, *, decimal: str | None) -> Sheet:
    if len(re.findall(r"[\x01-\x08\x0e-\x19\ufffd]", text[:2000])) > 3 + len(text[:2000]) / 50:
        detail = "The file is neither text nor a workbook nor Parquet. Save it as CSV or xlsx."
        raise InvalidInput("unreadable_file", detail)
    text = tidy(text).rstrip("\x1a")
    if declared := _DECLARED.match(text):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _find_separator(text, decimal)
    breaks = max(text.count("\n"), text.count("\r"))
    _check_cells(count := breaks + (text.count(separator) if separator else 0))
    reserve(3 * len(text) + CELL_BYTES * count)
    if '"' in text or separator == " " or not separator.isascii():
        flat, counts, lines = _split_quoted(text, separator)
    else:
        flat, counts, lines = _split_plain(text, separator)
    width = int(counts.max(initial=1))
    if len(flat) == width * len(counts):
        return Sheet(flat.reshape(-1, width), lines, separator)
    _check_cells(width * len(counts))
    table = np.full((len(counts), width), "", object)
    table[np.arange(width) < counts[:, None]] = flat
    return Sheet(table, lines, separator)


def _check_cells(count: int) -> None:
    check_limit("max_values", count, "The number of cells in the table", (), "Send it in parts.")


def _split_plain(text: str, separator: str) -> tuple[Texts, Ints, Ints]:
    """Return all cells in one array, with each row's count of them and its line.

    Without quotes, this is several times as fast as the csv module.
    """
    separator = separator or "\0"
    text = text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
    store, counts = _CellStore(len(text)), []
    for piece in _whole_lines(text):
        codes = np.frombuffer(f"{piece}\n".encode(), np.uint8)
        ends = codes[(codes == ord(separator)) | (codes == ord("\n"))] == ord("\n")
        counts.append(np.diff(np.flatnonzero(ends), prepend=-1))
        store.add(piece.replace("\n", separator).split(separator))
    widths = np.concatenate(counts)
    return store.cells(), widths, np.arange(len(widths)) + 1


def _whole_lines(text: str) -> Iterator[str]:
    """Cut the text at line breaks into pieces, and leave out the breaks at its end."""
    start, stop = 0, len(text)
    while stop and text[stop - 1] == "\n":
        stop -= 1
    while (end := text.find("\n", start + _PIECE, stop)) >= 0:
        yield text[start:end]
        start = end + 1
    yield text[start:stop]


class _CellStore:
    """Gathers stripped cells. In a large file equal ones are one object, at an eighth the size."""

    def __init__(self, characters: int) -> None:
        self._sharing = characters > _SHARED_FROM
        self._seen: dict[str, str] = {}
        self._pieces: list[Texts] = []

    def add(self, raw: list[str]) -> None:
        cells = map(str.strip, raw)
        if self._sharing:
            if len(self._seen) > _MOST_SHARED:
                self._seen.clear()
            stripped = list(cells)
            cells = map(self._seen.setdefault, stripped, stripped)
        self._pieces.append(np.fromiter(cells, object, len(raw)))

    def cells(self) -> Texts:
        return np.concatenate(self._pieces)


def _split_quoted(text: str, separator: str) -> tuple[Texts, Ints, Ints]:
    try:
        cells, widths, ends = _parse(text, separator, strict=True)
    except InvalidInput:
        # Text after a closing quote is harmless; a quote that swallows the next lines is not.
        cells, widths, ends = _parse(text, separator, strict=False)
        if any("\n" in cell or "\r" in cell for cell in cells.tolist()):
            raise
    if not separator and '""' in text:
        # A quoted empty cell is how pandas writes a missing value; a blank line is no row.
        cells[cells == ""] = "NA"
    counts, lines = np.array(widths, np.int64), np.append(0, ends)[:-1].astype(np.int64) + 1
    return cells, counts[counts > 0], lines[counts > 0]


def _parse(text: str, separator: str, *, strict: bool) -> tuple[Texts, list[int], "array[int]"]:
    """Return all cells in one array, with each row's count of them and its last line."""
    # A StringIO would hold four bytes a character.
    file = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", newline="")
    cells: list[str] = []
    store, widths, ends = _CellStore(len(text)), [], array("q")
    try:
        reader = csv.reader(file, delimiter=separator or "\0", skipinitialspace=True, strict=strict)
        for row in reader:
            cells += row
            widths.append(len(row))
            ends.append(reader.line_num)
            if len(cells) > _MOST_SHARED:
                store.add(cells)
                cells = []
    except (csv.Error, ValueError):
        raise InvalidInput(
            "unreadable_file",
            f"Line {ends[-1] + 1 if ends else 1} opens a quote that is not closed, or holds a "
            "cell of over 131,072 characters. Close the quote, or shorten the cell.",
        ) from None
    store.add(cells)
    return store.cells(), widths, ends


def _find_separator(text: str, decimal: str | None) -> str:
    """Return the separator that gives most lines the same number of cells."""
    lines = [line for line in re.split(r"[\r\n]+", text[:100_000], maxsplit=200) if line.strip()]
    lines = lines[:-1] if len(lines) > 20 else lines  # the last may be cut short
    best, most = "", 0.0
    for separator in _SEPARATORS:
        rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        widths = Counter(len(row) for row in rows if len(row) > 1)
        # Lines that are split at all count too, for files whose rows leave off their empty ends.
        score = max(widths.values(), default=0) / 4 + widths.total()
        if score > most and (widths.total() >= min(len(lines) / 3, 3) or separator == ","):
            best, most = separator, score
    if not best and sum(bool(_SPACED.fullmatch(line)) for line in lines) > len(lines) / 2:
        return " "
    return "" if best == "," and _is_one_column(lines, decimal) else best


def _is_one_column(lines: list[str], decimal: str | None) -> bool:
    """Say whether the only commas are inside numbers, under a heading that has none."""
    numeric = [len(line) < 64 and bool(_COMMA_NUMBER.fullmatch(line.strip())) for line in lines]
    if sum(numeric) < len(lines) / 2:
        return False
    first = numeric.index(True)
    if first:
        return "," not in lines[first - 1]
    if decimal is None and all(_DIGITS_AROUND_COMMA.fullmatch(line.strip()) for line in lines):
        firsts = [int(line.partition(",")[0]) for line in lines]
        if abs(np.sign(np.diff(firsts)).sum()) < len(firsts) - 1:  # so they are no steps or years
            raise InvalidInput(
                "ambiguous_number",
                f"The lines, such as {lines[0].strip()!r}, may be one column with decimal commas "
                "or two columns. Give decimal=comma for one, or add a line of headings.",
                ("decimal",),
                remedies("decimal", "comma"),
            )
    return decimal == "comma" or any("," not in line for line in lines)
