"""Tables in which time runs across the page, turned into long form."""

import re
from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise

import numpy as np

from priorcast.data.tables import names
from priorcast.data.tables.cells import Column, Mask, Texts, key_of, listed, shape_of
from priorcast.data.tables.date_forms import match_date
from priorcast.data.tables.kinds import (
    Kind,
    are_periods,
    are_serial_dates,
    is_serial_date,
    undecorated,
    usual_kind,
)
from priorcast.data.tables.label_columns import year_and_part, years_of
from priorcast.data.tables.totals import total_series
from priorcast.errors import Caveat


def unpivoted(
    columns: list[Column],
    tags: Collection[str],
    separator: str | None,
    warnings: list[Caveat],
    *,
    keep_totals: bool,
    keep_empty: bool,
) -> list[Column] | None:
    """Return columns `unique_id`, `ds`, `y` and the tags; None unless most headings are periods."""
    periods = [column for column in columns if match_date(shape_of(undecorated(column.name)))]
    headings, year, numbered = [undecorated(column.name) for column in periods], None, False
    serials = [column for column in columns if is_serial_date(column.name)]
    if are_serial_dates([column.name for column in serials]):
        periods, headings = serials, [column.name for column in serials]
    elif not are_periods(headings):
        year = next(iter(year_and_part(columns)), None)
        periods = [column for column in columns if _is_part_of_year(column.name)] if year else []
        headings = [column.name for column in periods]
        if len(periods) < 4:
            year, periods, numbered = None, _numbered(columns), True
            headings = [str(step + 1) for step in range(len(periods))]
    if 2 * len(periods) <= len(columns):
        return None

    labels = [column for column in columns[: columns.index(periods[0])] if column is not year]
    if not labels and not year:
        labels = [c for c in columns if c not in periods and usual_kind(c.cells) is Kind.TEXT]
    if unused := set(columns) - {*periods, *labels, year}:
        left = listed(column.name for column in columns if column in unused)
        warnings.append(Caveat(code="columns_ignored", message=f"{left} were not used."))
    lines = columns[0].lines
    ids = ["/".join(filter(None, row)) for row in zip(*(c.cells for c in labels), strict=True)]
    ids = ids or ["y" if year or len(lines) == 1 else f"line{line}" for line in lines]
    ds = np.tile(np.array(headings, object), (len(lines), 1))
    if year:
        ds = ds + " " + years_of(year)[:, None]
    y = np.column_stack([column.cells for column in periods])
    # A year in progress, or a shorter series, ends in blanks that are not missing values.
    kept = np.ones(y.shape, bool) if not (year or numbered) else _before_trailing_blanks(y)
    kept[:, 0] |= keep_empty and numbered
    kept &= ((y != "").any(axis=1) | (np.array(ids, object) != ""))[:, None]
    totals = total_series(labels, periods, separator).tolist()
    read = [row for row in totals if keep_totals and ids[row]]
    skipped = [row for row in totals if not (keep_totals and ids[row])]
    kept[skipped] = False
    for code, which, fate in (
        ("totals_read", read, "read as series"),
        ("lines_skipped", skipped, "passed over"),
    ):
        if which:
            message = f"Lines that hold totals were {fate}: {listed(lines[which].tolist())}."
            warnings.append(Caveat(code=code, message=message))
    rows = np.nonzero(kept)[0]
    if numbered:
        message = f"Each line was read as a series, from column {periods[0].name!r} rightwards."
        warnings.append(Caveat(code="columns_assumed", message=message))
    own = np.tile(np.array([column.name for column in periods], object), (len(lines), 1))[kept]
    named = np.full(len(rows), labels[0].name, object) if labels else None
    long = [
        Column(
            "unique_id", np.array(ids, object)[rows], lines[rows], headings=named, sources=labels
        ),
        Column("ds", ds[kept], lines[rows], headings=own, sources=[year] if year else []),
        Column("y", y[kept], lines[rows], headings=own, sources=periods),
        *(
            replace(column.take(rows), sources=[column])
            for column in labels
            if column.key in map(key_of, tags)
        ),
    ]
    return long if len(rows) else None


def _is_part_of_year(heading: str) -> bool:
    """Say whether it is such as Jan, Q1, P01 or Week 1."""
    match = match_date(shape_of(f"{heading} 2000"))
    return bool(match and heading[:1].isalpha() and "day" not in match.re.groupindex)


def _numbered(columns: list[Column]) -> list[Column]:
    """Return columns such as V2, V3, ... or d_1, d_2, ..., beside rows' names and no time."""
    first = columns[0]
    run = [column for column in columns[1:] if re.fullmatch(r"\D{0,8}[0-9]{1,6}", column.name)]
    if len(run) < 12 or first.key in names.TIMES or usual_kind(first.cells) is not Kind.TEXT:
        return []
    numbers = [int(re.sub(r"\D", "", column.name)) for column in run]
    in_order = all(b == a + 1 for a, b in pairwise(numbers))
    return run if in_order and len(set(first.cells.tolist())) == len(first) else []


def _before_trailing_blanks(cells: Texts) -> Mask:
    return np.logical_or.accumulate((cells != "")[:, ::-1], axis=1)[:, ::-1]
