"""From the rows of a request, and what is stored, to one reading for each step."""

from collections.abc import Mapping, Sequence
from math import fsum, isnan

import numpy as np
from sqlalchemy import Connection

from priorcast.data.categories import source_of
from priorcast.data.grid import with_zeros
from priorcast.errors import InvalidInput
from priorcast.schema import LARGEST_INPUT
from priorcast.service.series.state.series import Series, grid_of
from priorcast.service.series.updates import refusals
from priorcast.service.series.updates.steps import NewObservations
from priorcast.service.storage.record import Reading

_NEARBY_STEPS = 1000


def readings_of(
    series: Series, steps: Sequence[int], sent: NewObservations, old: Mapping[int, Reading]
) -> dict[int, Reading]:
    """Return what each step is to hold. A regressor that is not sent keeps its stored value.

    `censored` belongs to the value that it came with, and so is replaced along with that.
    """
    names = series.config.regressors
    rows: dict[int, list[Reading]] = {}
    for i, (t, y) in enumerate(zip(steps, sent.y, strict=True)):
        earlier = rows[t][-1] if sent.adding and t in rows else old.get(t)
        named = sent.named[i] if sent.named else None
        x = [
            sent.x[name][i]
            if name in sent.x and (named is None or name in named or source_of(name) in named)
            else earlier.x[j]
            if earlier
            else _absent(series, name, t, y)
            for j, name in enumerate(names)
        ]
        rows.setdefault(t, []).append(Reading(y, tuple(x), sent.is_censored(i)))
    if sent.adding:
        return {
            t: _added(series, t, old.get(t), each, sent.merge == "add") for t, each in rows.items()
        }
    return {t: each[0] if len(each) == 1 else _merged(series, t, each) for t, each in rows.items()}


def zeros_between(
    connection: Connection, series: Series, new: Mapping[int, Reading], start: int
) -> dict[int, Reading]:
    """Return a zero for each step that the new ones skip. The series so far runs from `start`.

    Their regressors are filled in as in a series that is sent whole, from the steps nearby.
    """
    last, names = max(series.last, *new), series.config.regressors
    skipped = [t for t in (*range(1, start), *range(series.last + 1, last)) if t not in new]
    if not (skipped and names):
        return dict.fromkeys(skipped, Reading(0.0, ()))
    first = max(series.first, skipped[0] - _NEARBY_STEPS)
    grid = grid_of(connection, series, first, last)
    for t, reading in new.items():
        for name, value in zip(names, reading.x, strict=True) if t >= first else ():
            grid.x[name][t - first] = np.nan if value is None else value
    x = with_zeros(grid, np.isin(np.arange(first, last + 1), skipped)).x
    rows = np.column_stack([x[name] for name in names])[np.array(skipped) - first].tolist()
    return {
        t: Reading(0.0, tuple(None if isnan(value) else value for value in row))
        for t, row in zip(skipped, rows, strict=True)
    }


def _absent(series: Series, name: str, t: int, y: float | None) -> float | None:
    if y is not None and (series.model is None or name in series.model.inputs.regressors):
        raise refusals.missing_x(series, name, t)
    return None


def _added(
    series: Series, t: int, old: Reading | None, events: list[Reading], summed: bool
) -> Reading:
    """Add events to a step. A null adds nothing, and each regressor takes its latest value.

    Unless they are `summed`, the value is left for `merges` to find.
    """
    rows = [old, *events] if old else events
    values = [row.y for row in rows if row.y is not None]
    columns = zip(*(row.x for row in reversed(rows)), strict=True)
    x = tuple(next((each for each in column if each is not None), None) for column in columns)
    censored = any(row.censored for row in rows)
    return Reading(_sum(series, t, values) if values and summed else None, x, censored)


def _merged(series: Series, t: int, rows: Sequence[Reading]) -> Reading:
    """Merge a step's rows by the series' rule. Regressors are averaged, never summed."""

    def merge(column: Sequence[float | None], how: str) -> float | None:
        if not (values := [value for value in column if value is not None]):
            return None
        if how == "error" and len(set(values)) > 1:
            raise refusals.clash(series, t, values)
        if how in ("sum", "mean"):
            return _sum(series, t, values) if how == "sum" else fsum(values) / len(values)
        return values[-1]

    how = series.config.duplicates
    columns = zip(*(row.x for row in rows), strict=True)
    x = tuple(merge(column, "mean" if how == "sum" else how) for column in columns)
    counted = ([row for row in rows if row.y is not None] or rows)[-1:] if how == "last" else rows
    return Reading(merge([row.y for row in rows], how), x, any(row.censored for row in counted))


def _sum(series: Series, t: int, values: Sequence[float]) -> float:
    if abs(total := fsum(values)) > LARGEST_INPUT:
        detail = f"The sum at step {series.name_of(t)} would pass {LARGEST_INPUT:g}. Rescale y."
        raise InvalidInput("value_too_large", detail, ("y",))
    return total
