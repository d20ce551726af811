"""A table's series that have no values yet, and are to be forecast from those that have."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from priorcast.data.relations import Relations
from priorcast.data.tables.cells import listed
from priorcast.data.tables.data import Timing, listed_x, series_data, take_rows, times_of
from priorcast.data.tables.reader import Series, Table
from priorcast.errors import Caveat


def with_newcomers(
    table: Table, timing: Timing, relations: Relations, *, storing: bool = False
) -> tuple[list[dict[str, Any]], list[Caveat]]:
    """Do as `series_data` does, but where series are related keep those with no values.

    One that is said to be like others needs no row at all.
    """
    if not relations.exist:
        return series_data(table, timing, storing=storing)
    timing = timing.of(table)
    valued = [one for one in table.series if one.has_values]
    data: list[dict[str, Any]] = []
    warnings = list(table.warnings)
    if valued:
        data, warnings = series_data(replace(table, series=valued), timing, storing=storing)
    by_id, model_for = {one["id"]: one for one in data}, _latest_relative(valued, relations)
    for one in table.series:
        if not one.has_values:
            parts: dict[str, Any] = {"tags": dict(one.tags), **table.placing}
            if storing and one.ds is not None:  # its group may move on before it begins
                parts["plan"] = _dated_rows(one)
            elif one.x and valued:
                parts["x_future"] = _future(one, model_for(one), timing)
            by_id[one.id] = {"id": one.id, "y": []} | {k: v for k, v in parts.items() if v}
    absent = [id for id, model in relations.own.items() if id not in by_id and "like" in model]
    if absent:
        message = f"The table has no row of {listed(absent)}. Each is taken as a new series."
        warnings.append(Caveat(code="series_added", message=message))
    added: list[dict[str, Any]] = [{"id": id, "y": []} for id in absent]
    return [by_id[one.id] for one in table.series] + added, warnings


def _latest_relative(valued: list[Series], relations: Relations) -> Callable[[Series], Series]:
    """Return what finds the history that ends last in a series' group, or else in the table."""

    @cache
    def latest(like: tuple[str, ...], tags: tuple[tuple[str, str | None], ...]) -> Series:
        group = [
            one
            for one in valued
            if (not like or one.id in like) and all(one.tags.get(k) == v for k, v in tags)
        ]
        return max(map(_history, group or valued), key=_end)

    def relative(one: Series) -> Series:
        like = tuple(map(str, relations.of(one.id, "like") or ()))
        names = [] if like else map(str, relations.of(one.id, "related") or ())
        return latest(like, tuple((name, one.tags.get(name)) for name in names))

    return relative


def _dated_rows(one: Series) -> list[dict[str, Any]]:
    if one.ds is None or one.planned is None or not one.x:
        return []
    x = listed_x(one, one.x)
    return [
        {"ds": str(one.ds[row]), "x": {name: values[row] for name, values in x.items()}}
        for row in np.flatnonzero(one.planned).tolist()
    ]


def _history(one: Series) -> Series:
    return take_rows(one, slice(int(np.flatnonzero(~np.isnan(one.y))[-1]) + 1))


def _end(one: Series) -> int:
    timed = one.ds is not None or one.t is not None
    return int(times_of(take_rows(one, slice(-1, None)))[0]) if timed else len(one.y)


def _future(one: Series, past: Series, timing: Timing) -> Any:
    """Return a new series' regressors by step, from the one after its relative's last."""
    if not len(one.y):
        return None
    if one.ds is None and one.t is None:
        ahead = take_rows(one, slice(len(past.y) * (len(one.y) > len(past.y)), None))
    else:
        ahead = take_rows(one, times_of(one) > _end(past))
    blank = np.full(len(past.y), np.nan)
    columns: dict[str, Any] = {
        field: np.concatenate([getattr(past, field), rows])
        for field in ("y", "ds", "t", "lines", "planned")
        if (rows := getattr(ahead, field)) is not None
    }
    x = {name: np.append(blank, values) for name, values in ahead.x.items()}
    joined = replace(one, x=x, censored=None, **columns)
    [data], _ = series_data(Table([joined], [], []), replace(timing, absent="missing"))
    return data.get("x_future")
