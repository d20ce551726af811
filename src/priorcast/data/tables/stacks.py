"""Several tables in one sheet, one under the other."""

from itertools import pairwise

import numpy as np

from priorcast.core.arrays import Ints
from priorcast.data.tables import names
from priorcast.data.tables.cells import (
    PIECE_ROWS,
    Column,
    Mask,
    Sheet,
    Texts,
    key_of,
    listed,
    shape_of,
)
from priorcast.data.tables.kinds import Kind, are_periods, kind_of
from priorcast.errors import Caveat, InvalidInput, remedies

_VALUES = (Kind.NUMBER, Kind.DATE)
_MOST_CANDIDATES = 20_000


def choose_table(sheet: Sheet, number: int | None, warnings: list[Caveat]) -> Sheet:
    """Return the table with this number; by default, the first that is not just a preamble."""
    bounds = _bounds(sheet)
    if number is not None and number > len(bounds):
        detail = f"table is {number}, but the file has {len(bounds)}. Give a lower number."
        choices = remedies("table", *range(1, min(len(bounds), 8) + 1))
        raise InvalidInput("unknown_table", detail, ("table",), choices)
    if len(bounds) == 1:
        return sheet
    lengths = [stop - heading for _, heading, stop in bounds]
    chosen = next(at for at, rows in enumerate(lengths) if rows >= min(max(lengths) / 3, 20))
    start, _, stop = bounds[chosen if number is None else number - 1]
    if number is None:
        others = [at for at in range(len(bounds)) if at != chosen]
        headings = (" ".join(filter(None, sheet.cells[bounds[at][1]])) for at in others)
        message = (
            f"The file holds {len(bounds)} tables, one under the other. Only lines "
            f"{sheet.lines[start]} to {sheet.lines[stop - 1]} were read, and not those under "
            f"{listed(headings)}. Choose another, as in table={others[0] + 1}."
        )
        choices = remedies("table", *(at + 1 for at in others[:8]))
        warnings.append(Caveat(code="tables_ignored", message=message, remedies=choices))
    return Sheet(sheet.cells[start:stop], sheet.lines[start:stop], sheet.separator)


def _bounds(sheet: Sheet) -> list[tuple[int, int, int]]:
    """Return each table's first row, the row of its headings, and the row after its last."""
    data = _rows_of_data(sheet)
    starts, first = [(0, max(int(data[0]) - 1, 0) if len(data) else 0)], 0
    for at in (np.flatnonzero(np.diff(data) > 1) + 1)[:_MOST_CANDIDATES].tolist():
        between = range(data[at - 1] + 1, data[at])
        heading = _heading_among(sheet, between, starts[-1][1], data[first:at], data[at:])
        if heading is not None:
            starts.append((between.start, heading))
            first = at
    return [(*this, after[0]) for this, after in pairwise([*starts, (len(sheet.cells), 0)])]


def _rows_of_data(sheet: Sheet) -> Ints:
    """Return the rows that hold a number or a date, but for periods that head columns."""
    wordy = np.flatnonzero(~_between_digits(sheet.cells[:, -1]))  # which settles nearly all rows
    for cells in sheet.cells.T[::-1]:
        shapes = Column("", cells[wordy], wordy).shapes
        rest = [wordy[rows] for shape, rows in shapes if kind_of(shape) not in _VALUES]
        if not len(wordy := np.sort(np.concatenate([wordy[:0], *rest]))):
            break
    is_data = np.ones(len(sheet.cells), bool)
    is_data[wordy] = False
    if sheet.cells.shape[1] > 3:
        opening = is_data & ~np.append(False, is_data[:-1] & (np.diff(sheet.lines) == 1))
        for row in np.flatnonzero(opening)[:200].tolist():
            cells = [text for text in sheet.cells[row].tolist() if text]
            is_data[row] = not are_periods(cells[len(cells) // 2 - 1 :])
    return np.flatnonzero(is_data)


def _between_digits(cells: Texts) -> Mask:
    """Mark the cells that begin and end with a digit, which is quick to see."""
    marks = [np.empty(0, bool)]
    for start in range(0, len(cells), PIECE_ROWS):
        joined = "\0".join(cells[start : start + PIECE_ROWS].tolist())
        codes = np.frombuffer(f"\0{joined}\0".encode(), np.uint8)
        breaks, digits = np.flatnonzero(codes == 0), codes - ord("0") < 10
        marks.append(digits[breaks[:-1] + 1] & digits[breaks[1:] - 1])
    return np.concatenate(marks)


def _heading_among(sheet: Sheet, rows: range, old: int, above: Ints, below: Ints) -> int | None:
    """Return the row that heads a new table, among the rows between two runs of data.

    A remark, or the same headings at the top of each page, does not begin one.
    """
    cells = sheet.cells
    before, after = _kinds(sheet, above[-1]), _kinds(sheet, below[0])
    width = sum(map(bool, cells[below[0]]))
    for row in rows:
        texts = cells[row].tolist()
        filled = sum(map(bool, texts))
        parted = row > rows.start or sheet.lines[row] > sheet.lines[row - 1] + 1
        words = all(texts[at] or not at for at, kind in enumerate(after) if kind in _VALUES)
        words &= sum(kind is not Kind.EMPTY for kind in _kinds(sheet, row)) >= min(2, len(texts))
        if not words or filled < width - 1 or texts[0].startswith("#"):
            continue
        if any(text and text == near for text, near in zip(texts, cells[above[-1]], strict=True)):
            continue  # a row of data with a slip in it
        restarts = _leads(sheet, above[:2]) == _leads(sheet, below[: len(above[:2])])
        shared = [key_of(a) == key_of(b) for a, b in zip(texts, cells[old], strict=True) if a]
        if all(shared) and filled == sum(map(bool, cells[old])):
            if parted and restarts:
                return row
        elif len(texts) == 1:
            if parted and len(below) > 1:
                return row
        elif (
            restarts
            or any(shared)
            or any(key_of(text) in names.KNOWN for text in texts)
            or (parted and before != after)
        ):
            return row
    return None


def _kinds(sheet: Sheet, row: int | np.integer) -> list[Kind]:
    return [kind_of(shape_of(text)) for text in sheet.cells[row].tolist()]


def _leads(sheet: Sheet, rows: Ints) -> list[list[str]]:
    """Return what identifies each row: its first cell, and its names and dates."""
    leads = []
    for row in rows:
        first, *rest = zip(sheet.cells[row].tolist(), _kinds(sheet, row), strict=True)
        leads.append([first[0], *(text for text, kind in rest if kind in (Kind.TEXT, Kind.DATE))])
    return leads
