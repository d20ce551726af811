"""A table's series as the `y`, `ds`, `x` and `x_future` that a JSON request would hold."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from priorcast.core.arrays import Floats, Ints
from priorcast.data.calendar import stamps_to_utc
from priorcast.data.grid import Absent, Duplicates, Grid, merge_steps, to_grid, with_zeros
from priorcast.data.stamps import NO_OFFSET, parse_stamps
from priorcast.data.tables.cells import Column, Mask, listed
from priorcast.data.tables.reader import Series, Table
from priorcast.data.zones import offsets_at_clock, zone_name
from priorcast.errors import Caveat, InvalidInput, remedies


@dataclass(frozen=True)
class Timing:
    """The request's own options for putting rows on a grid."""

    freq: str | None
    timezone: str | None
    duplicates: Duplicates
    max_steps: int
    absent: Absent = "missing"

    def of(self, table: Table) -> "Timing":
        """Return these options, with those that the table itself shows."""
        freq, timezone = (table.placing.get(n, getattr(self, n)) for n in ("freq", "timezone"))
        return replace(self, freq=freq, timezone=timezone)


def series_data(
    table: Table, timing: Timing, *, storing: bool = False
) -> tuple[list[dict[str, Any]], list[Caveat]]:
    """Return each series with its `id`. Trailing rows with regressors and no y are `x_future`.

    When `storing` with absent zeros, such rows up to the table's last value are gaps instead:
    if they were left out, the next update would make zeros of them.
    """
    data, unfinished, empty = [], [], []
    timing = timing.of(table)
    # Filling gaps must not turn a small file into a huge request.
    room = timing.max_steps + 4 * sum(len(s.y) * (1 + len(s.x)) for s in table.series)
    last = _last_valued(table.series) if timing.absent == "zero" else None
    for series in table.series:
        past, series = 0, _without_skipped(series, timing.timezone)
        if last is not None:
            series, past = _to_common_end(series, last, storing=storing)
        known = np.flatnonzero(~np.isnan(series.y))
        if not len(known):
            empty.append(series.id)
            continue
        start, valued = int(known[0]), int(known[-1]) + 1
        end = max(valued, past) if storing else valued
        ahead = valued + rows_ahead(series) > end
        if valued < (end if ahead else len(series.y)):
            unfinished.append(series.id)
        # In a column per series, blanks above a late starter are not part of it.
        late = len(table.series) > 1 and not series.x and series.ds is not None
        if late:
            series, end = take_rows(series, slice(start, None)), end - start
        try:
            data.append(_data(series, end if ahead else None, timing, len(table.series) == 1))
        except InvalidInput as error:
            located = _in_lines(error, series, table)
            raise (table.explain(located) if table.explain else located) from None
        data[-1] |= table.placing
        horizon = sum(map(len, data[-1].get("x_future", {}).values()))
        room -= len(data[-1]["y"]) * (1 + len(series.x)) + horizon
        if room < 0:
            detail = f"Up to series {series.id[:40]!r}, the gaps between rows come to over "
            detail += f"{timing.max_steps:,} steps. Correct the times, or give time_col=none."
            raise InvalidInput(
                "too_many_steps", detail, ("time_col",), remedies("time_col", "none")
            )
    if not data:
        raise InvalidInput("no_values", f"Series {listed(empty)} has no values. Choose another.")
    warnings = list(table.warnings)
    if uneven := [s.id for s in table.series if s.t is not None and not _counts_from_one(s.t)]:
        message = (
            f"The steps of {listed(uneven)} do not run 1, 2, 3. Results count them from 1, and "
            "those with no row as missing. Give time_col=none to take the rows as they come."
        )
        warnings.append(
            Caveat(code="steps_renumbered", message=message, remedies=remedies("time_col", "none"))
        )
    if empty:
        message = f"These series have no values and were left out: {listed(empty)}."
        warnings.append(Caveat(code="series_empty", message=message))
    if unfinished:
        message = (
            f"The last rows of {listed(unfinished)} have no value. They count as missing, so a "
            "forecast starts after them. Remove them to have them forecast."
        )
        warnings.append(Caveat(code="trailing_missing", message=message))
    return data, warnings


def rows_ahead(series: Series) -> int:
    """Count the rows after the last value, as far as the last that plans for the future."""
    known = np.flatnonzero(~np.isnan(series.y))
    if series.planned is None or not len(known):
        return 0
    planned = np.flatnonzero(series.planned[known[-1] + 1 :])
    return int(planned[-1]) + 1 if len(planned) else 0


def listed_x(series: Series, x: Mapping[str, Floats]) -> dict[str, list[Any]]:
    """Return a series' regressors as a request has them, with text in place of its codes."""
    columns: dict[str, list[Any]] = {name: as_list(values) for name, values in x.items()}
    for name in columns.keys() & series.texts.keys():
        texts = series.texts[name]
        columns[name] = [None if code is None else str(texts[int(code)]) for code in columns[name]]
    return columns


def as_list(values: Floats) -> list[float | None]:
    cells: list[float | None] = values.tolist()
    for row in np.flatnonzero(np.isnan(values)).tolist():
        cells[row] = None
    return cells


def _without_skipped(series: Series, timezone: str | None) -> Series:
    """Leave out empty rows for times that the clocks skipped, which some exports have."""
    blank = np.flatnonzero(np.isnan(series.y))
    if timezone is None or series.ds is None or not len(blank):
        return series
    clock, offset = parse_stamps(series.ds[blank].tolist())
    skipped = np.less(*offsets_at_clock(clock, zone_name(timezone)))
    skipped &= offset is None or offset == NO_OFFSET
    return take_rows(series, np.delete(np.arange(len(series.y)), blank[skipped]))


def _last_valued(series: list[Series]) -> Series | None:
    """Return the latest row that has a value; None unless there are several series with times."""
    rows = [
        take_rows(one, known[-1:])
        for one in series
        if len(known := np.flatnonzero(~np.isnan(one.y)))
    ]
    if len(rows) < 2 or (series[0].ds is None and series[0].t is None):
        return None
    return max(rows, key=lambda row: times_of(row)[0])


def times_of(series: Series) -> Ints:
    """Return numbers that put the rows of a table's series in order of time."""
    if series.ds is not None:
        return stamps_to_utc(parse_stamps(series.ds.tolist()), None)
    assert series.t is not None
    return series.t


def _to_common_end(one: Series, last: Series, *, storing: bool) -> tuple[Series, int]:
    """Give the series a zero at the time of `last` if it has no row there.

    Also return how many of its rows are then no later than that.
    """
    if not len(known := np.flatnonzero(~np.isnan(one.y))):
        return one, 0
    valued, end = int(known[-1]), times_of(last)[0]
    times = times_of(take_rows(one, slice(valued, None)))
    past = valued + int(np.count_nonzero(times <= end))
    own_future = past > valued + 1 and rows_ahead(one) > 0 and not storing
    if own_future or (times == end).any():
        return one, past
    longer = take_rows(one, np.insert(np.arange(len(one.y)), past, past - 1))
    filled = with_zeros(Grid(longer.y, longer.x), np.arange(len(longer.y)) == past)
    placed: dict[str, Any] = {
        field: np.concatenate([own[:past], getattr(last, field), own[past:]])
        for field, own in (("t", one.t), ("ds", one.ds))
        if own is not None
    }
    if longer.censored is not None:
        longer.censored[past] = False
    return replace(longer, y=filled.y, x=filled.x, **placed), past + 1


def _counts_from_one(t: Ints) -> bool:
    return bool(t[0] == 1 and (np.diff(t) <= 1).all())


def _data(series: Series, end: int | None, timing: Timing, alone: bool) -> dict[str, Any]:
    """`end` is the first row of the future, if there is one."""
    future = {}
    # A lone series is checked here, where its errors can name lines. Among many, a fault is left
    # for the batch to report, so that it spoils no other series.
    if end is not None or alone or series.ds is None:
        grid = _grid(series, timing)
        n = int(np.flatnonzero(~np.isnan(grid.y))[-1]) + 1
        if end is not None:
            if series.t is not None:  # the past may end in gaps
                n = max(n, int(series.t[end - 1] - series.t[0]) + 1)
            elif series.ds is not None and grid.calendar and timing.absent == "zero":
                n = int(grid.calendar.steps(series.ds[:end].tolist(), snap=True).max())
            ahead = {name: ~np.isnan(values[n:]) for name, values in grid.x.items()}
            h = max((int(v.nonzero()[0][-1]) + 1 for v in ahead.values() if v.any()), default=0)
            future = {name: grid.x[name][n : n + h] for name, v in ahead.items() if v.any()}
        if series.ds is None:
            censored = grid.censored if len(grid.censored) else None
            series = replace(series, y=grid.y, x=grid.x, planned=None, censored=censored)
            end = end and n
    series = take_rows(series, slice(end))
    data: dict[str, Any] = {"id": series.id}
    if series.tags:
        data["tags"] = dict(series.tags)
    if series.ds is not None:
        data["ds"] = series.ds.tolist()
    data["y"] = as_list(series.y)
    if series.censored is not None and series.censored.any():
        data["censored"] = series.censored.tolist()
    for field, columns in (("x", series.x), ("x_future", future)):
        if columns:
            data[field] = listed_x(series, columns)
    return data


def take_rows(series: Series, rows: slice | Mask | Ints) -> Series:
    columns: dict[str, Any] = {
        field: values[rows]
        for field in ("y", "ds", "t", "lines", "planned", "censored")
        if (values := getattr(series, field)) is not None
    }
    return replace(series, x={name: values[rows] for name, values in series.x.items()}, **columns)


def _grid(series: Series, timing: Timing) -> Grid:
    grid = _place(series, timing)
    if not series.texts or timing.duplicates not in ("sum", "mean"):
        return grid
    last = _place(series, replace(timing, duplicates="last"))  # codes have no average
    return replace(grid, x=grid.x | {name: last.x[name] for name in series.texts})


def _place(series: Series, timing: Timing) -> Grid:
    if series.t is not None:
        return merge_steps(
            series.t,
            series.y,
            series.x,
            timing.duplicates,
            timing.max_steps,
            timing.absent,
            censored=series.censored,
        )
    return to_grid(
        series.y,
        ds=None if series.ds is None else series.ds.tolist(),
        x=series.x,
        freq=timing.freq,
        timezone=timing.timezone,
        duplicates=timing.duplicates,
        absent=timing.absent,
        censored=series.censored,
        max_steps=timing.max_steps,
    )


def _in_lines(error: InvalidInput, series: Series, table: Table) -> InvalidInput:
    """Return the same error, with the file's lines in place of a request's rows."""

    def line(match: re.Match[str]) -> str:
        row = int(match[1])
        return f"the time on line {series.lines[row]}" if row < len(series.lines) else match[0]

    detail = re.sub(r"\b(?:ds|t)\[([0-9]{1,9})\]", line, error.detail)
    named = len(table.series) > 1
    detail = f"In series {series.id[:40]!r}, {detail}" if named else re.sub("^the", "The", detail)
    choices = error.remedies
    if error.code == "duplicate_timestamps" and not named:
        labels = [c.name for c in table.cast.without_role() if _could_name_series(c)][:4]
        detail += " If the rows belong to different series, give id_col." * bool(labels)
        choices = choices + remedies("id_col", *labels)
    return InvalidInput(error.code, detail, error.loc[:1], choices)


def _could_name_series(column: Column) -> bool:
    distinct = set(column.cells.tolist())
    return 1 < len(distinct) <= len(column) / 2 and "" not in distinct
