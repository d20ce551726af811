"""Find the table within a sheet: its header, its rows of data, and the notes around them."""

import re
from collections.abc import Collection
from itertools import pairwise

import numpy as np

from priorcast.core.arrays import Ints
from priorcast.data.tables import names
from priorcast.data.tables.cells import Column, Mask, Sheet, Texts, key_of, listed, shape_of
from priorcast.data.tables.headings import joined_headings
from priorcast.data.tables.kinds import (
    Kind,
    are_periods,
    are_serial_dates,
    kind_of,
    undecorated,
    usual_kind,
)
from priorcast.data.tables.totals import TOTAL, total_rows
from priorcast.errors import Caveat, InvalidInput

__all__ = ["Kind", "find_columns", "usual_kind"]

_HEADER_WITHIN = 50  # rows
_MOST_COLUMNS = 20_000


def find_columns(
    sheet: Sheet, warnings: list[Caveat], related: Collection[str] = (), *, records: bool = False
) -> list[Column]:
    """Return the table's columns, without the titles, notes and totals around and within it.

    A row with no time or value is no note if it puts a series into a `related` column's group,
    or if the rows are `records`, each of which gets an answer, and it has a name and more.
    """
    filled = sheet.cells != ""
    rows, places = np.flatnonzero(filled.any(axis=1)), np.flatnonzero(filled.any(axis=0))
    if len(places) > _MOST_COLUMNS:
        detail = f"The table has over {_MOST_COLUMNS:,} columns. Give one row to each time."
        raise InvalidInput("unreadable_file", detail)
    cells, lines = sheet.cells, sheet.lines[rows]
    if cells.shape != (len(rows), len(places)):
        cells = cells[np.ix_(rows, places)]
    if not len(rows):
        raise InvalidInput("no_values", "The table is empty. Send one with a column of numbers.")
    # The top may be all titles, so the lower rows say what each column holds.
    lower = cells[min(len(cells) // 2, _HEADER_WITHIN) :]
    kinds = [usual_kind(column) for column in lower.T]
    kinds = [
        _kind_higher_up(cells[1:, at]) if kind in (Kind.EMPTY, Kind.TEXT) else kind
        for at, kind in enumerate(kinds)
    ]
    header = _find_header(cells, lines, kinds)
    if header is None:
        headings, top = [""] * len(kinds), _first_data_row(cells, kinds)
        start = top
    else:
        headings, taken = joined_headings(cells, header, kinds)
        top, start = taken.start, taken.stop
    columns = [
        Column(" ".join(name.split()) or f"column{place + 1}", column, lines[start:], bool(name))
        for name, place, column in zip(headings, places, cells[start:].T, strict=True)
    ]
    notes = _note_rows(columns, kinds, cells[start:])
    if records and header is not None:
        filled = cells[start + notes] != ""
        totals = [any(TOTAL.match(text.lower()) for text in row) for row in cells[start + notes]]
        notes = notes[~filled[:, 0] | (filled.sum(axis=1) < 2) | np.array(totals, bool)]
    if related:
        notes = notes[~_introduces(columns, kinds, cells[start + notes], related)]
    if header is not None and len(kinds) > 1:  # headings that are years look like data
        alike = np.flatnonzero(cells[start:, -1] == cells[header, -1])
        notes = np.union1d(notes, alike[(cells[start + alike] == cells[header]).all(axis=1)])
    data = np.delete(np.arange(len(cells) - start), notes)
    if len(notes):
        columns = [column.take(data) for column in columns]
    if len(sums := total_rows(columns, kinds, sheet.separator)):
        columns = [column.take(np.delete(np.arange(len(data)), sums)) for column in columns]
    skipped = [*range(top), *(start + np.union1d(notes, data[sums])).tolist()]
    if skipped:
        first = " ".join(cell for cell in cells[skipped[0]] if cell)[:60]
        message = (
            f"Lines that hold titles, notes or totals were passed over: "
            f"{listed(lines[skipped].tolist())}. The first is {first!r}."
        )
        warnings.append(Caveat(code="lines_skipped", message=message))
    if not len(columns[0]):
        raise InvalidInput("no_values", "The table has a header but no rows. Add rows of data.")
    if header is not None and sheet.separator == ",":
        _refuse_overflow(columns)
    return [column for column in columns if column.named or (column.cells != "").any()]


def _kind_higher_up(cells: Texts) -> Kind:
    """Return a column's kind by all its rows. A lone date there heads a period with no values."""
    kind = usual_kind(cells)
    if kind is Kind.DATE and len(cells) > 2:
        top = cells[:_HEADER_WITHIN].tolist()
        if sum(kind_of(shape_of(text)) is Kind.DATE for text in top) == 1:
            return Kind.NUMBER
    return kind


def _find_header(cells: Texts, lines: Ints, kinds: list[Kind]) -> int | None:
    """Return the row above the data that has most words where the data has values."""
    valued = [at for at, kind in enumerate(kinds) if kind in (Kind.NUMBER, Kind.DATE)]
    numeric = [at for at in valued if kinds[at] is Kind.NUMBER]
    if cells[0].tolist() == ["", *map(str, range(len(kinds) - 1))]:
        return 0  # as pandas writes columns that have no names
    best, most, data_rows = None, 0.0, 0
    for row, texts in enumerate(cells[:_HEADER_WITHIN].tolist()):
        found = [kind_of(shape_of(text)) for text in texts]
        words = sum(found[at] is Kind.TEXT for at in valued or range(len(kinds)))
        dates = [undecorated(texts[at]) for at in numeric]
        dates = [text for text in dates if text and kind_of(shape_of(text)) is not Kind.TEXT]
        if are_periods(dates) or (best is None and are_serial_dates(dates)):
            words = len(kinds)
        dated = any(found[at] is kinds[at] is Kind.DATE for at in valued)
        if dated or not words:
            data_rows += all(found[at] is kinds[at] for at in valued)
            if data_rows > (best is None and len(valued) > 1 and not dated):
                break
            continue
        filled = sum(map(bool, texts))
        score = words + filled / 100 + 2 * sum(key_of(text) in names.KNOWN for text in texts)
        # Of two equal rows the upper is the header and the lower its units, unless it is a title.
        titled = row > 0 and lines[row] > lines[row - 1] + 1
        titled |= len(kinds) == 1 and "0" not in shape_of(texts[0])
        wide = 2 * filled > len(valued) or (len(valued) == 2 and not texts[0])
        if wide and not texts[0].startswith("```") and (score > most or (score == most and titled)):
            best, most = row, score
    return best


def _first_data_row(cells: Texts, kinds: list[Kind]) -> int:
    """Without a header, only a lone title can stand above the data."""
    for row, texts in enumerate(cells[:_HEADER_WITHIN]):
        if len(kinds) == 1 or any(texts[1:]) or kind_of(shape_of(texts[0])) is not Kind.TEXT:
            return row
    return 0


def _note_rows(columns: list[Column], kinds: list[Kind], cells: Texts) -> Ints:
    """Return rows among the data that are totals, units, remarks or the header over again."""
    kind = Kind.DATE if Kind.DATE in kinds else Kind.NUMBER
    if kind not in kinds:
        return np.empty(0, np.int64)
    valued = [at for at, found in enumerate(kinds) if found in (Kind.NUMBER, Kind.DATE)]
    timed = [at for at in valued if names.is_time(columns[at].key)]
    at = kinds.index(kind) if kind is Kind.DATE or not timed else timed[0]
    dated = kind is Kind.DATE or bool(timed)
    doubtful = (Kind.TEXT, Kind.EMPTY) if dated else (Kind.TEXT,)
    notes = []
    for shape, rows in columns[at].shapes:
        for row in rows.tolist() if kind_of(shape) in doubtful else ():
            texts = cells[row].tolist()
            first = next(text for text in texts if text)
            found = {kind_of(shape_of(texts[place])) for place in valued}
            wordy = found <= {Kind.TEXT, Kind.EMPTY} and (dated or len(valued) > 1)
            remark = first.startswith(("# ", "```")) or texts[at] == columns[at].name
            if not (wordy or remark or any(TOTAL.match(text.lower()) for text in texts)):
                break  # a fault in the data, which the column's reader will name
            notes.append(row)
    return np.array(sorted(notes), np.int64)


def _introduces(
    columns: list[Column], kinds: list[Kind], rows: Texts, related: Collection[str]
) -> Mask:
    """Mark the rows that have just a name and tags."""
    tags = np.array([column.key in map(key_of, related) for column in columns])
    valued = np.array([kind in (Kind.NUMBER, Kind.DATE) for kind in kinds]) & ~tags
    filled = rows != ""
    named = filled[:, tags].all(axis=1) & (filled.sum(axis=1) > 1)
    return np.asarray(named & ~filled[:, valued].any(axis=1))


def _refuse_overflow(columns: list[Column]) -> None:
    """An unquoted 1,234 or 12,5 spills into a column past the header's last."""
    last = max(at for at, column in enumerate(columns) if column.named)
    for before, column in pairwise(columns[last:]):
        for shape, rows in column.shapes:
            if re.fullmatch(r"0+(\.0+)?", shape) and before.cells[rows[0]]:
                raise column.error(
                    "ragged_row",
                    rows[0],
                    ", past the last heading. If a number on that line has a comma in it, put it "
                    "in quotes; otherwise give the column a heading.",
                )
