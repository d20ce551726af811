"""JSON that is a table and not a request: records, rows, and the forms that pandas writes."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from priorcast.data.metric_replies import Metric, metrics_in
from priorcast.data.tables.cells import CELL_BYTES, Column, Exact, tidy
from priorcast.limits import check_limit, reserve

_SCALARS = (str, int, float, type(None))


def columns_in(value: Any, fields: Collection[str]) -> list[Column] | None:
    """Return the table that parsed JSON holds; None if it may be a request with these fields."""
    if isinstance(value, dict):
        if metrics := metrics_in(value):
            return _of_metrics(metrics)
        if value and all(
            isinstance(column, dict) and _is_flat(column) for column in value.values()
        ):
            return _by_index(value) if value.keys() - fields or "y" in value else None
        if not value.keys().isdisjoint(fields):
            return None
        if isinstance(value.get("columns"), list) and _are_rows(value.get("data")):
            return _split(value)
        tables = [each for each in value.values() if _are_records(each)]
        return _records(tables[0]) if len(tables) == 1 else None
    if _are_records(value):
        return _records(value)
    return _rows(None, value) if _are_rows(value) else None


def _of_metrics(metrics: list[Metric]) -> list[Column]:
    """Their labels are columns too, for `tag_cols` to name."""
    labels = dict.fromkeys(name for metric in metrics for name in metric.labels)
    _check_size((3 + len(labels)) * sum(len(metric.times) for metric in metrics))
    rows = [metric for metric in metrics for _ in metric.times]
    return [
        _column("unique_id", [metric.id for metric in rows]),
        _column("ds", [time for metric in metrics for time in metric.times]),
        _column("y", [value for metric in metrics for value in metric.values]),
        *(replace(_column(n, [m.labels.get(n) for m in rows]), aside=True) for n in labels),
    ]


def _is_flat(record: dict[str, Any]) -> bool:
    return all(isinstance(cell, _SCALARS) for cell in record.values())


def _are_records(value: Any) -> bool:
    """A list of whole series, each with a list of values, is not a table."""
    if not value or not isinstance(value, list) or not all(type(row) is dict for row in value):
        return False
    return not isinstance(value[0].get("y"), list)


def _are_rows(value: Any) -> bool:
    if not value or not isinstance(value, list) or not all(type(row) is list for row in value):
        return False
    return len(set(map(len, value))) == 1 and len(value[0]) > 0


def _records(records: list[dict[str, Any]]) -> list[Column] | None:
    """The fields of an object within a record, such as its regressors, are columns too."""
    if any(isinstance(cell, dict) for cell in records[0].values()):
        records = [_flattened(record) for record in records]
    names = dict.fromkeys(name for record in records for name in record)
    _check_size(len(names) * len(records))
    return [_column(name, [record.get(name) for record in records]) for name in names] or None


def _flattened(record: dict[str, Any]) -> dict[str, Any]:
    flat = {name: cell for name, cell in record.items() if not isinstance(cell, dict)}
    for outer, inner in record.items():
        for name, cell in inner.items() if isinstance(inner, dict) else ():
            flat[f"{outer}.{name}" if name in flat else name] = cell
    return flat


def _rows(names: list[Any] | None, rows: list[list[Any]]) -> list[Column] | None:
    if names is None and len(rows) > 1 and all(isinstance(cell, str) for cell in rows[0]):
        wordy = not any(character.isdigit() for cell in rows[0] for character in cell[:1])
        names, rows = (rows[0], rows[1:]) if wordy else (None, rows)
    if names is not None and len(names) != len(rows[0]):
        return None
    _check_size(len(rows) * len(rows[0]))
    return [
        _column(str(names[at]) if names else f"column{at + 1}", cells, named=bool(names))
        for at, cells in enumerate(zip(*rows, strict=True))
    ]


def _split(value: dict[str, Any]) -> list[Column] | None:
    columns, index = _rows(value["columns"], value["data"]), value.get("index")
    if columns and isinstance(index, list) and len(index) == len(value["data"]):
        return _index(index) + columns
    return columns


def _by_index(columns: dict[str, dict[str, Any]]) -> list[Column] | None:
    index = list(dict.fromkeys(key for column in columns.values() for key in column))
    _check_size(len(index) * len(columns))
    found = [_column(name, list(map(column.get, index))) for name, column in columns.items()]
    return _index(index) + found if index else None


def _index(keys: list[Any]) -> list[Column]:
    """Return a frame's index as its column of times, unless it only numbers the rows."""
    numbered = all(str(key).isdecimal() and len(str(key)) < 8 for key in keys)
    years = numbered and all(1700 <= int(key) < 2100 for key in keys)
    return [] if numbered and not years else [_column("time", keys)]


def _check_size(cells: int) -> None:
    check_limit("max_values", cells, "The number of cells in the table", (), "Send it in parts.")
    reserve(2 * CELL_BYTES * cells)


def _column(name: str, values: Collection[Any], *, named: bool = True) -> Column:
    cells = np.fromiter(map(_cell, values), object, len(values))
    return Column(" ".join(tidy(name).split()), cells, np.arange(len(cells)) + 1, named)


def _cell(value: Any) -> str:
    if isinstance(value, int | float):
        return Exact(repr(value + 0).removesuffix(".0"))  # the sum makes a flag a number
    return "" if value is None else tidy(str(value)).strip()
