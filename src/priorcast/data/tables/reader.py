"""A file's bytes to the series that it holds."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from priorcast.core.arrays import Floats, Ints
from priorcast.data.decoding import decode, inflate, is_gzip
from priorcast.data.tables.cells import (
    Column,
    Sheet,
    Texts,
    listed,
    number_distinct,
)
from priorcast.data.tables.dates import Times
from priorcast.data.tables.delimited import read_delimited
from priorcast.data.tables.layout import find_columns
from priorcast.data.tables.numbers import read_numbers
from priorcast.data.tables.options import TableOptions
from priorcast.data.tables.pivots import unpivoted
from priorcast.data.tables.roles import Roles
from priorcast.data.tables.times import read_times
from priorcast.data.tables.workbook import read_workbook
from priorcast.errors import Caveat, InvalidInput
from priorcast.limits import check_limit, limits, reserve

Source = bytes | list[Column]  # a file, or the columns of a data frame


@dataclass(frozen=True)
class Series:
    """One series' rows in order of time. A table may give stamps, step numbers `t`, or neither."""

    id: str
    y: Floats
    x: dict[str, Floats]
    ds: Texts | None
    t: Ints | None
    lines: Ints
    labelled: bool = False  # whether its id is from a column of ids


@dataclass(frozen=True)
class Table:
    series: list[Series]
    columns: list[str]
    warnings: list[Caveat]


def read_table(data: Source, options: TableOptions, *, named: bool = False) -> Table:
    """Read CSV, TSV or xlsx, gzipped or not, or the columns of a data frame.

    With `named`, rows are expected to name their series, so an `id` that never repeats is one.
    """
    warnings: list[Caveat] = []
    if isinstance(data, list):
        columns, separator = data, None
    else:
        sheet = _read_sheet(data, options, warnings)
        columns, separator = find_columns(sheet, warnings), sheet.separator
    headings = [column.name for column in columns]
    if options.time_col is None and options.target_col is None:
        columns = unpivoted(columns, warnings) or columns

    roles = Roles(columns, options, warnings)
    parts = roles.time()
    times = read_times(parts, options, warnings) if parts else None
    id_columns = roles.ids(times.position if times else None, expected=named)
    targets = roles.targets(long_form=bool(id_columns))
    regressors = roles.regressors()
    for name, count in Counter(column.name for column in targets + regressors).items():
        if count > 1:
            detail = f"{count} columns have the heading {name[:40]!r}. Rename all but one."
            raise InvalidInput("ambiguous_columns", detail, (name,))
    try:
        numbers = read_numbers(targets + regressors, options.decimal, separator, warnings)
    except InvalidInput as error:
        if error.loc[0] not in [column.name for column in regressors]:
            raise
        remedy = "To do without regressors, give x_cols=none."
        raise InvalidInput(error.code, f"{error.detail} {remedy}", error.loc) from None
    ys, xs = numbers[: len(targets)], numbers[len(targets) :]
    if all(np.isnan(y).all() for y in ys):
        detail = f"Column {targets[0].name!r} has no values. Fill it in, or give target_col."
        raise InvalidInput("no_values", detail, (targets[0].name,))

    lines = columns[0].lines
    if times is None and (gaps := np.flatnonzero(np.diff(lines) > 1)).size:
        message = (
            f"Line {lines[gaps[0]] + 1} holds no data and the table has no dates, so it does not "
            "count as a step. Write NA on a line that stands for a missing value."
        )
        warnings.append(Caveat(code="lines_skipped", message=message))
    series = []
    groups = _rows_by_series(id_columns, times, len(lines))
    check_limit("max_batch", len(groups) * len(targets), "The number of series in the table")
    for label, rows in groups:
        x = {column.name: values[rows] for column, values in zip(regressors, xs, strict=True)}
        ds = times.ds[rows] if times and times.ds is not None else None
        t = times.position[rows] if times and ds is None else None
        for target, y in zip(targets, ys, strict=True):
            name = f"{label}/{target.name}" if label and len(targets) > 1 else label
            name = name or (target.name if target.named and target.key != "y" else "y")
            series.append(Series(name, y[rows], x, ds, t, lines[rows], bool(label)))
    return Table(_chosen(series, options.series_id), headings, warnings)


def _chosen(series: list[Series], name: str | None) -> list[Series]:
    if name is None:
        return series
    if named := [one for one in series if one.id == name.strip()]:
        return named
    detail = f"The table has no series {name[:40]!r}. It has {listed(one.id for one in series)}."
    raise InvalidInput("unknown_series", detail, ("series_id",))


def _read_sheet(data: bytes, options: TableOptions, notes: list[Caveat]) -> Sheet:
    max_bytes = limits().max_body_bytes
    if is_gzip(data):
        data = inflate(data, max_bytes)
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(data, options.sheet, max_bytes, notes)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        detail = "The file is an old .xls workbook, or has a password. Save it as xlsx or CSV."
        raise InvalidInput("unreadable_file", detail)
    reserve(4 * len(data))
    text = decode(data, options.encoding, notes)
    return read_delimited(text, decimal=options.decimal)


def _rows_by_series(ids: list[Column], times: Times | None, n: int) -> list[tuple[str, Ints]]:
    """Each series' name and its rows by time, the series in the order in which they appear."""
    for column in ids:
        if (empty := column.cells == "").any():
            rest = ", which names each row's series. Fill it in on every line."
            raise column.error("missing_id", empty.argmax(), rest)
    groups = [("", np.arange(n))]
    if ids:
        labels = ids[0].cells
        for column in ids[1:]:
            labels = labels + "/" + column.cells
        firsts, codes = number_distinct(labels.tolist())
        check_limit("max_batch", len(firsts), "The number of series in the table")
        parts = np.split(codes.argsort(kind="stable"), np.bincount(codes).cumsum()[:-1])
        groups = list(zip(map(str, labels[firsts]), parts, strict=True))
    return [(name, _by_time(rows, times.position) if times else rows) for name, rows in groups]


def _by_time(rows: Ints, position: Ints) -> Ints:
    if position[rows[0]] > position[rows[-1]]:
        rows = rows[::-1]  # newest first, so of two rows at one time the upper is the later
    return rows[position[rows].argsort(kind="stable")]
