"""A caller's data as the bodies that the routes of stored series take."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, ClassVar

import pandas as pd
from pydantic import BaseModel

from priorcast.data.option_text import Fields
from priorcast.data.tables.reader import StoredRegressors, ZeroFilled
from priorcast.errors import InvalidInput
from priorcast.forecasting.schemas.requests import Modelling
from priorcast.library.frames import as_pandas, cell_of
from priorcast.library.inputs import Data, Input, read
from priorcast.library.orders import read_items_of
from priorcast.library.values import plain
from priorcast.service.planning.schemas import OverridesRequest, PlansRequest
from priorcast.service.series import schemas as stored

_PART_VALUES, _PART_SERIES, _PART_ROWS = 1_000_000, 5000, 20_000


class _ManySeries(stored.ManySeriesRequest):
    """Some series may have a model of their own, and are then sent apart from the rest."""

    takes_own_models: ClassVar[bool] = True


def body_of(request: BaseModel) -> Fields:
    """Return what was given of a request, as JSON."""
    return request.model_dump(exclude_unset=True, by_alias=True, round_trip=True, warnings=False)


def series_to_store(
    data: Data, options: Fields, id: Any, x_future: Any, regressors: StoredRegressors
) -> tuple[Input, list[Fields]]:
    """Read the series, and cut them into bodies for POST /v1/series."""
    given = read(
        data, options, stored.SeriesRequest, _ManySeries, x_future, stored_regressors=regressors
    )
    body = body_of(given.request)
    if isinstance(given.request, stored.SeriesRequest):
        shared = {name: body.pop(name) for name in Modelling.model_fields if name in body}
        body = shared | {"series": [{"id": _lone_id(given, id), **body}]}
    elif id is not None:
        raise InvalidInput("many_series", "The data hold several series, so leave out id.", ("id",))
    for one in body["series"] if given.style.first_steps else ():
        label = one["id"] if id is None else given.label
        _keep_numbers(one, given.style.first_steps.get(label, 1))
    usual = [one for one in body["series"] if "model" not in one]
    bodies = [body | {"series": part} for part in _parts(usual) if part]
    # These come last, so that the series which they are like are there by then.
    own = [one for one in body["series"] if "model" in one]
    return given, bodies + [body | {"model": one.pop("model"), "series": [one]} for one in own]


def rows_to_observe(
    data: Data, options: Fields, id: Any, zero_filled: ZeroFilled, regressors: StoredRegressors
) -> tuple[Input, list[Fields]]:
    """Read the rows, and cut them into bodies for POST /v1/observations."""
    read_rows = partial(read, zero_filled=zero_filled, stored_regressors=regressors)
    if id is None:
        given = read_rows(data, options, stored.ManyUpdatesRequest)
        body = body_of(given.request)
        if any(row["id"] == "y" for row in body["observations"][:1]):
            _lone_id(given, None)
    else:
        alone = data is None or isinstance(data, Real)
        data = [data] if alone else data
        given = read_rows(data, options, stored.UpdateRequest)
        if given.labelled and given.label != cell_of(id):
            detail = f"The rows are of series {given.label!r}, and not of {id!r}. Leave out id."
            raise InvalidInput("wrong_series", detail, ("id",))
        body = body_of(given.request)
        body["observations"] = list(_rows(cell_of(id), body))
    rows = body["observations"]
    starts = range(0, len(rows), _PART_ROWS)
    return given, [body | {"observations": rows[at : at + _PART_ROWS]} for at in starts]


def rows_to_plan(data: Data, options: Fields, id: Any) -> tuple[Input, list[Fields]]:
    """Read the rows, and cut them into bodies for POST /v1/plans."""
    if isinstance(data, list):
        named = {} if id is None else {"id": cell_of(id)}
        data = {"rows": [named | row if isinstance(row, dict) else row for row in data]}
    elif id is not None:
        options = options | {"series_id": cell_of(id)}
    given = read(data, options, PlansRequest)
    rows = body_of(given.request)["rows"]
    return given, [{"rows": rows[at : at + _PART_ROWS]} for at in range(0, len(rows), _PART_ROWS)]


def overrides_to_make(data: Data, options: Fields) -> tuple[Input, Fields]:
    """Read one override from the options, or many from the data, as POST /v1/overrides has them."""
    if isinstance(options.get("ds"), int) and "t" not in options:
        options["t"] = options.pop("ds")
    rows, names = _with_ids_as_text(data, "rows")
    if isinstance(rows, list):
        rows = {"rows": rows}
    given = read({} if rows is None else rows, options, OverridesRequest)
    return _naming(given, names), body_of(given.request)


def items_to_order(items: Data, options: Fields) -> tuple[Input, Fields]:
    """Read the items, as POST /v1/orders has them."""
    rows, names = _with_ids_as_text(items, "items")
    given = read_items_of(rows, options)
    return _naming(given, names), body_of(given.request)


def _with_ids_as_text(data: Data, field: str) -> tuple[Data, dict[str, Any]]:
    """Return dictionaries as a list of rows, and their own ids by text. Other data pass through."""
    if isinstance(data, dict) and field not in data:
        data = [data]
    if not isinstance(data, list):
        return data, {}
    rows, names = [], {}
    for row in data:
        if isinstance(row, dict):
            row = {"id" if name == "unique_id" else name: v for name, v in row.items()}
            if row.get("id") is not None:
                names[text := str(cell_of(row["id"]))] = row["id"]
                row["id"] = text
        rows.append(row)
    return rows, names


def _naming(given: Input, names: Mapping[str, Any]) -> Input:
    return replace(given, style=replace(given.style, ids={**given.style.ids, **names}))


def future_by_id(x_future: Any) -> tuple[Fields, dict[str, list[Any]]]:
    """Return the regressors of each series, and the times that its rows say they are for."""
    if (frame := as_pandas(x_future)) is None:
        return {str(cell_of(key)): plain(x) for key, x in (x_future or {}).items()}, {}
    if "unique_id" not in frame:
        detail = "x_future needs a column unique_id, to say which series each row is for."
        raise InvalidInput("invalid_request", detail, ("x_future",))
    future, times = {}, {}
    for key, rows in (frame.sort_values("ds") if "ds" in frame else frame).groupby("unique_id"):
        name = str(cell_of(key))  # a number's cell is of a subclass, which JSON takes as no key
        future[name] = plain(rows.drop(columns=["unique_id", "ds", "y"], errors="ignore"))
        times[name] = plain(rows["ds"]) if "ds" in rows else []
    return future, times


def check_times(part: Mapping[str, Any], times: list[Any]) -> None:
    """Refuse a forecast whose steps are not those for which its regressors were given."""
    forecast = part.get("forecast", {})
    for ours, theirs in zip(forecast.get("ds") or forecast.get("t", ()), times, strict=False):
        same = ours == theirs
        if isinstance(ours, str) and isinstance(theirs, str):
            a, b = pd.Timestamp(ours), pd.Timestamp(theirs)
            same = a == b if a.tz and b.tz else a.tz_localize(None) == b.tz_localize(None)
        if not same:
            detail = f"x_future of series {part['id']!r} has a row for {theirs} where its forecast "
            detail += f"has {ours}. Give one row for each step after the series' last."
            raise InvalidInput("missing_x_future", detail, ("x_future",))


def _lone_id(given: Input, id: Any) -> str:
    if id is None and not given.labelled and given.label == "y":
        detail = 'The series has no name. Give id="...", or add a column unique_id.'
        raise InvalidInput("missing_id", detail, ("id",))
    return given.label if id is None else cell_of(id)


def _keep_numbers(series: Fields, first: int) -> None:
    """Store numbered rows under their own numbers, by which later rows will be placed."""
    if first < 1:
        detail = f"The steps of {series['id']!r} begin at {first}, but stored ones count from 1. "
        raise InvalidInput("invalid_request", detail + 'Renumber them, or give time_col="none".')
    if first > 1:
        series["first_t"] = first


def _parts(series: list[Fields]) -> Iterator[list[Fields]]:
    part: list[Fields] = []
    values = 0
    for one in series:
        if part and (values >= _PART_VALUES or len(part) == _PART_SERIES):
            yield part
            part, values = [], 0
        part.append(one)
        values += len(one.get("y", ())) * (2 + len(one.get("x") or ()))
    yield part


def _rows(id: str, body: Fields) -> Iterator[Fields]:
    """Take the columns out of one series' update, and yield them as rows."""
    y = body.pop("y")
    count = len(y) if isinstance(y, list) else 1

    def column(name: str, value: Any) -> list[Any]:
        values = value if isinstance(value, list) else [value]
        if len(values) != count:
            detail = f"{name} has {len(values):,} values but y has {count:,}. Give one for each."
            raise InvalidInput("length_mismatch", detail, (name,))
        return values

    given = [name for name in ("ds", "t", "censored") if name in body]
    columns = {"y": column("y", y)} | {name: column(name, body.pop(name)) for name in given}
    x = {name: column(name, value) for name, value in (body.pop("x", None) or {}).items()}
    for i in range(count):
        row = {"id": id} | {name: values[i] for name, values in columns.items()}
        yield row | ({"x": {name: values[i] for name, values in x.items()}} if x else {})
