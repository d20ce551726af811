"""New rows of a fitted series, and rows of its future, placed on its steps."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from priorcast.core.arrays import NO_FLAGS, Flags, Ints
from priorcast.data.categories import members, new_category_warnings, source_of
from priorcast.data.grid import Absent, Duplicates, Grid, merge_steps, with_zeros
from priorcast.data.option_text import Fields
from priorcast.data.series import Columns, Values, as_columns, as_floats
from priorcast.data.tables.data import as_list
from priorcast.data.tables.options import TableOptions
from priorcast.errors import InvalidInput
from priorcast.library.frames import as_pandas
from priorcast.library.inputs import Data, Input, read
from priorcast.library.notices import warn
from priorcast.library.style import time_column
from priorcast.library.values import plain
from priorcast.limits import check_limit, limits
from priorcast.schema import Strict


class Rows(Strict):
    """Values with their dates or their step numbers; with neither, they follow the last step."""

    y: Values
    ds: list[str] | None = None
    t: list[int] | None = None
    x: Columns | None = None
    censored: bool | list[bool | None] | None = None  # one flag stands for every value


def read_rows(data: Data, options: Fields, origin: Input, grid: Grid) -> Input:
    """Read more rows of the series that `origin` began. `options` are those of that reading."""

    def zero_filled(ids: list[str]) -> list[str]:
        return ids if origin.request.absent == "zero" else []

    def regressors(ids: list[str]) -> dict[str, list[str]]:
        return {name: list(grid.x) for name in ids}

    def read_table(table: Data, reading: Fields) -> Input:
        return read(table, reading, Rows, zero_filled=zero_filled, stored_regressors=regressors)

    if np.isscalar(data) and not isinstance(data, str):
        data = [data]
    frame = as_pandas(data)
    if frame is not None and frame.empty:
        data, frame = [], None
    if frame is not None:
        given = _read_frame(frame, options, grid, read_table)
    elif isinstance(data, str | os.PathLike):
        given = read_table(data, options)
    else:
        own = {name: v for name, v in options.items() if name not in TableOptions.model_fields}
        given = read(data, own, Rows)
    if given.labelled and origin.labelled and given.label != origin.label:
        detail = f"The rows are of series {given.label!r}, but the model is of {origin.label!r}."
        raise InvalidInput("unknown_series", detail, ("unique_id",))
    return given


def _read_frame(
    frame: pd.DataFrame, options: Fields, grid: Grid, read_table: Callable[[Data, Fields], Input]
) -> Input:
    """A row or two would not show which columns are regressors, or that 2024 is a step's number."""
    if "x" in options:
        return read_table(frame, options)
    names, times = _regressors_in(frame, grid), time_column(frame, options)
    if grid.calendar or times is None or frame[times].dtype.kind not in "iu":
        chosen = {"x_cols": ",".join(names)} if names else {}
        return read_table(frame, chosen | options)
    untimed = {"time_col": "none", "x_cols": ",".join([*names, times])}
    given = read_table(frame, options | untimed)
    x = dict(given.request.x)
    t = [int(step) for step in x.pop(times)]
    return replace(given, request=given.request.model_copy(update={"t": t, "x": x}))


def place(rows: Rows, grid: Grid, duplicates: Duplicates, first_step: int) -> tuple[Ints, Grid]:
    """Return the distinct steps of the rows, in order, and the values at each.

    `first_step` is the caller's number for step 1.
    """
    y, x = as_floats(rows.y, ("y",)), as_columns(rows.x, "x", grid.x)
    flags = [rows.censored] * len(y) if isinstance(rows.censored, bool) else rows.censored
    columns: dict[str, Any] = {"ds": rows.ds, "t": rows.t, "censored": flags}
    columns |= {f"x.{name}": values for name, values in x.items()}
    for name, values in columns.items():
        if values is not None and len(values) != len(y):
            detail = f"{name} has {len(values):,} values but y has {len(y):,}. Give one for each."
            raise InvalidInput("length_mismatch", detail, tuple(name.split(".", 1)))
    t = _steps(rows, grid, duplicates, first_step)
    check_limit("max_points", t.max(), "The number of steps in the series", ("y",))
    order, steps = t.argsort(kind="stable"), np.unique(t)
    x = {name: values[order] for name, values in x.items()}
    censored = None if flags is None else np.array(flags, bool)[order]
    merged = merge_steps(t[order], y[order], x, duplicates, limits().max_points, censored=censored)
    at = steps - steps[0]
    x = {name: values[at] for name, values in merged.x.items()}
    return steps, Grid(merged.y[at], x, censored=censored_steps(merged)[at])


def censored_steps(grid: Grid) -> Flags:
    """Return a flag for each step, even of a grid that has none."""
    return grid.censored if len(grid.censored) else np.zeros(len(grid.y), bool)


def written(grid: Grid, steps: Ints, new: Grid, needed: list[str], absent: Absent) -> Grid:
    """Return the grid with these values at these steps.

    A regressor that is not given keeps its value, but a value is censored only if it says so.
    """
    if unknown := [name for name in new.x if name not in grid.x]:
        detail = f"x.{unknown[0]} is not among the series' regressors, which are {list(grid.x)}. "
        raise InvalidInput("unknown_regressor", detail + "Leave it out.", ("x", unknown[0]))
    appended = ~np.isnan(new.y[steps > len(grid.y)])
    for name in needed if appended.any() else ():
        if name not in new.x:
            name = source_of(name)
            detail = f"x.{name} is missing. Give it with each value, or None if it is not known."
            raise InvalidInput("missing_x", detail, ("x", name))
    room = np.full(max(steps[-1] - len(grid.y), 0), np.nan)
    y, x = np.append(grid.y, room), {name: np.append(v, room) for name, v in grid.x.items()}
    y[steps - 1] = new.y
    for name, values in new.x.items():
        x[name][steps - 1] = values
    censored = np.append(censored_steps(grid), np.zeros(len(room), bool))
    censored[steps - 1] = censored_steps(new)
    skipped = np.arange(len(y)) >= len(grid.y)
    skipped[steps - 1] = False
    whole = replace(grid, y=y, x=x, censored=censored if censored.any() else NO_FLAGS)
    return with_zeros(whole, skipped & (absent == "zero"))


def future_of(x_future: Any, options: Fields, origin: Input, grid: Grid, first_step: int) -> Any:
    """Return the regressors from the next step on. Rows with times go to their own steps."""
    frame = as_pandas(x_future)
    if frame is None:
        return plain(x_future)
    if time_column(frame, options) is None:
        return plain(frame[_regressors_in(frame, grid)])
    frame = frame.assign(y=pd.Series(0.0, frame.index))  # the reader wants values to forecast
    reading = {"target_col": "y", "censored_col": "none"}
    rows = read_rows(frame, options | reading, origin, grid).request
    if not rows.y:
        return None
    warn(new_category_warnings(rows.x, grid.x))
    (steps, placed), n = place(rows, grid, "error", first_step), len(grid.y)
    future = {name: np.full(max(steps[-1] - n, 0), np.nan) for name in placed.x}
    for name, values in placed.x.items():
        future[name][steps[steps > n] - n - 1] = values[steps > n]
    return {name: as_list(values) for name, values in future.items()}


def _regressors_in(frame: pd.DataFrame, grid: Grid) -> list[str]:
    return [name for name in frame.columns if name in grid.x or members(name, grid.x)]


def _steps(rows: Rows, grid: Grid, duplicates: Duplicates, first_step: int) -> Ints:
    n = len(grid.y)
    if rows.ds is not None:
        if grid.calendar is None:
            detail = "The rows have dates, but the series has none. Leave them out."
            raise InvalidInput("series_has_no_dates", detail, ("ds",))
        t = grid.calendar.steps(rows.ds, snap=duplicates != "error")
    elif rows.t is not None:
        t = np.array(rows.t, float).clip(-1e15, 1e15).astype(np.int64) - (first_step - 1)
    else:
        return np.arange(n + 1, n + 1 + len(rows.y))
    if t.min() < 1:
        detail = "A row lies before the series' first step. Fit the whole of it again."
        raise InvalidInput("before_start", detail, ("ds",))
    return t
