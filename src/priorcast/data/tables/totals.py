"""Rows of totals that show themselves by adding up, where a label is absent or no proof."""

import re
from contextlib import suppress

import numpy as np

from priorcast.core.arrays import Floats, Ints
from priorcast.data.tables import names
from priorcast.data.tables.cells import Column, Mask
from priorcast.data.tables.kinds import Kind
from priorcast.data.tables.numbers import read_numbers
from priorcast.errors import InvalidInput

_FEWEST = 5  # values that an undated total must add up, or it could be chance
_NEIGHBOURS = 100  # subtotals that a higher total may span, unless it reaches an end of the table
TOTAL = re.compile(
    r"(grand |sub-?)?(totals?|totale|totaal|sum|summe|gesamt|average|mean)\b|合計|合计"
)


def total_rows(columns: list[Column], kinds: list[Kind], separator: str | None) -> Ints:
    """Return the rows with no time that sum others, or an end row that sums the rest."""
    pairs = list(zip(columns, kinds, strict=True))
    timed = [
        c for c, kind in pairs if kind is Kind.DATE or names.is_time(c.key) or c.key in names.STEPS
    ]
    numeric = [c for c, kind in pairs if kind is Kind.NUMBER and c not in timed][-12:]
    if timed:
        rows = np.flatnonzero(timed[0].cells == "")
        for other in (c for c, kind in pairs if kind is Kind.DATE and len(rows)):
            # A row that was ordered but not yet paid has a time. Its month alone is none.
            if 2 * len(set(other.cells.tolist())) >= len(set(timed[0].cells.tolist())):
                rows = rows[other.cells[rows] == ""]
        columns_read = (_numbers(column, separator) for column in numeric if len(rows))
        found = [_summing(values, rows) for values in columns_read]
        return np.unique(np.concatenate([rows[:0], *found]))
    for row in (len(columns[0]) - 1, 0) if len(columns[0]) > _FEWEST else ():
        filled = [column for column in numeric if column.cells[row]]
        if filled and all(_sums_the_rest(column, row, separator) for column in filled[::-1]):
            return np.array([row])
    return np.empty(0, np.int64)


def total_series(labels: list[Column], periods: list[Column], separator: str | None) -> Ints:
    """Return the rows that total others, in a table with a series on each row.

    A name such as "Total Wine" proves nothing, so a row that is named like a total, or not at all,
    has to add up. Only at the foot of the table is the bare word enough.
    """
    varying = [column for column in labels if (column.cells != column.cells[:1]).any()]
    if not varying:
        return np.empty(0, np.int64)
    texts = [" ".join(row).strip().lower() for row in zip(*(c.cells for c in varying), strict=True)]
    rows = np.flatnonzero([not text or bool(TOTAL.search(text)) for text in texts])
    foot = len(texts)
    while foot and TOTAL.fullmatch(texts[foot - 1].rstrip(":")):
        foot -= 1
    footers = np.arange(foot if foot > 1 else len(texts), len(texts))
    if not len(rows):
        return footers
    sample = periods[:: -(-len(periods) // 12)]
    values = np.column_stack([_numbers(column, separator) for column in sample])
    fewest = np.array([1 if texts[row] else 2 for row in rows])
    return np.union1d(footers, rows[_sum_a_span(values, rows, fewest)])


def _sum_a_span(values: Floats, rows: Ints, fewest: Ints) -> Mask:
    """Mark those of the rows that, in every column, sum the others from there to one of them."""
    is_part = np.ones(len(values), bool)
    is_part[rows] = False
    # Running sums and counts of the parts: at the top, at each of the rows, and at the bottom.
    running = np.column_stack([values * is_part[:, None], is_part]).cumsum(axis=0)
    edges = np.vstack([np.zeros_like(running[0]), running[rows], running[-1]])
    own, places = values[rows], np.arange(1, len(rows) + 1)
    reach = min(len(rows), _NEIGHBOURS)
    found = np.zeros(len(rows), bool)
    for offset in (-len(rows), *range(-reach, reach + 1), len(rows)):
        span = np.sign(offset) * (edges[(places + offset).clip(0, len(rows) + 1)] - edges[places])
        alike = _near(own, span[:, :-1]) | (own == span[:, :-1])
        found |= alike.all(axis=1) & (span[:, -1] >= fewest)
    return np.asarray(found & own.any(axis=1))


def _numbers(column: Column, separator: str | None) -> Floats:
    for decimal in (None, "point"):  # a sum holds under either reading of 1,234
        with suppress(InvalidInput):
            return np.nan_to_num(read_numbers([column], decimal, separator, [])[0])
    return np.zeros(len(column))


def _summing(values: Floats, rows: Ints) -> Ints:
    """Return those of the rows that total the run above them, the run below, or all runs."""
    data = values.copy()
    data[rows] = 0
    edges = np.concatenate([[-1], rows, [len(values)]])
    sums = np.diff(np.concatenate([[0], data.cumsum()[rows], [data.sum()]]))
    counts = np.diff(edges) - 1
    found = np.zeros(len(rows), bool)
    for total, count in (
        (sums[:-1], counts[:-1]),
        (sums[1:], counts[1:]),
        (sums.sum(), counts.sum()),
    ):
        found |= (count > 1) & _near(values[rows], total)
    return rows[found]


def _sums_the_rest(column: Column, row: int, separator: str | None) -> bool:
    sample = np.unique(np.linspace(0, len(column) - 1, 200).astype(np.int64))
    sizes = np.abs(_numbers(column.take(sample), separator))
    if np.sort(sizes)[-2] * 2.5 >= sizes[-1 if row else 0]:
        return False  # which spares reading a long column twice
    values = _numbers(column, separator)
    rest = np.delete(values, row)
    return bool(np.count_nonzero(rest) >= _FEWEST and _near(values[row], rest.sum(), 1e-3))


def _near(value: Floats, total: Floats, tolerance: float = 5e-3) -> Mask:
    """The parts are often shown rounded, while the total was taken before that."""
    return np.asarray((value != 0) & (np.abs(value - total) <= tolerance * np.abs(value)))
