"""A file's bytes and some options, to a validated request. Routes and the command line share it.

What a table becomes is read from the fields of the request's schema: one series (`y`), many
(`series`), rows to add to stored series (`t`, `observations`), or their plans (`rows`). Any other
schema that takes a table describes its rows as `records`.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from difflib import get_close_matches
from typing import Any, Generic, NamedTuple

import numpy as np
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from priorcast.data.categories import Incidental
from priorcast.data.json_tables import columns_in
from priorcast.data.json_text import read_json
from priorcast.data.named_columns import (
    named_columns,
    regressions_in,
    tag_names,
    untagged,
    variance_column,
)
from priorcast.data.option_text import Fields
from priorcast.data.relations import (
    RelationOptions,
    apply_relations,
    relations_in,
)
from priorcast.data.tables.cast import Cast
from priorcast.data.tables.cells import Column, key_of, listed
from priorcast.data.tables.data import Timing, as_list, listed_x, rows_ahead, series_data, take_rows
from priorcast.data.tables.newcomers import with_newcomers
from priorcast.data.tables.options import TableOptions
from priorcast.data.tables.order_lines import find_order_lines
from priorcast.data.tables.plans import read_plan_rows
from priorcast.data.tables.reader import (
    ANY_PURPOSE,
    Purpose,
    Series,
    Source,
    StoredRegressors,
    Table,
    ZeroFilled,
    none_stored,
    none_zero_filled,
    read_table,
)
from priorcast.data.tables.records import Records, read_records
from priorcast.data.tables.schemas import TableRequest
from priorcast.errors import Caveat, InvalidInput, remedies
from priorcast.limits import check_limit, limits
from priorcast.schema import IN_THE_MODEL, Schema, as_tags, validate

_DATA_FIELDS = frozenset({"y", "ds", "t", "x", "x_future", "censored", "series", "observations"})
_DATA_FIELDS |= {"rows", "plan"}
_NOT_IN_PLANS = frozenset({"target_col", "tag_cols", "censored_col"})
_MEANT = {"horizon": "h", "x": "x_cols", "y": "target_col", "ds": "time_col", "id": "id_col"}
_MEANT |= {"censored": "censored_col"}


class Intake(NamedTuple, Generic[Schema]):
    """`warnings` are about the reading, and `label` is a lone series' name in its table."""

    request: Schema
    warnings: list[Caveat]
    label: str | None = None
    table: Table | None = None


def takes_tables(schema: type[BaseModel]) -> bool:
    fields = schema.model_fields.keys()
    return bool(records_of(schema) or fields & {"y", "series", "observations", "rows"})


def records_of(schema: type[BaseModel]) -> Records | None:
    return getattr(schema, "records", None)


def takes_relations(schema: type[BaseModel]) -> bool:
    return "monitor" in schema.model_fields  # as a request with any of the models has


def table_options(schema: type[BaseModel]) -> dict[str, FieldInfo]:
    """Return what may go with a table: the request's own options, then those of reading."""
    relating = RelationOptions.model_fields if takes_relations(schema) else {}
    fields = schema.model_fields | relating | TableOptions.model_fields
    left_out = _DATA_FIELDS | _NOT_IN_PLANS if "rows" in fields else _DATA_FIELDS
    if records := records_of(schema):
        left_out |= _NOT_IN_PLANS | {records.field, "x_cols", "time_col"}
    return {f.alias or name: f for name, f in fields.items() if name not in left_out}


def json_fields(data: bytes, options: Fields, warnings: list[Caveat]) -> Any:
    """Parse a request's JSON, and add the options to it."""
    return _with_options(read_json(data, warnings), options)


def _with_options(fields: Any, options: Fields) -> Any:
    if not options or not isinstance(fields, dict):
        return fields
    for name in options.keys() & fields.keys():
        detail = f"{name} is given both in the JSON and as an option. Leave out one of them."
        raise InvalidInput("invalid_request", detail, (name,))
    return fields | options


def from_json(
    data: bytes,
    options: Fields,
    schema: type[Schema],
    many: type[Schema] | None = None,
    *,
    zero_filled: ZeroFilled = none_zero_filled,
    stored_regressors: StoredRegressors = none_stored,
) -> Intake[Schema]:
    """Read a request, or a table that is written as JSON."""
    warnings: list[Caveat] = []
    fields = read_json(data, warnings)
    if (columns := table_in_json(fields, schema)) is None:
        return Intake(validate(schema, _with_options(fields, options)), warnings)
    del fields
    intake = from_table(
        columns, options, schema, many, zero_filled=zero_filled, stored_regressors=stored_regressors
    )
    return intake._replace(warnings=warnings + intake.warnings)


def table_in_json(value: Any, schema: type[BaseModel]) -> list[Column] | None:
    """Return the columns of parsed JSON that is a table; None if it is meant as a request."""
    if isinstance(value, dict) and not isinstance(value.get("y", {}), dict):
        return None  # the usual request, known at a glance
    return columns_in(value, {*schema.model_fields, "series"}) if takes_tables(schema) else None


def open_table(
    data: Source, options: Fields, purpose: Purpose = ANY_PURPOSE, cast: Cast | None = None
) -> tuple[Table, Timing]:
    """Read a table under those of the options that are about reading."""
    request = validate(TableRequest, options)
    purpose, cast = purpose._replace(freq=request.freq, timezone=request.timezone), cast or Cast()
    try:
        table = read_table(data, request, purpose, cast)
    except InvalidInput as error:
        if purpose.updating or not (orders := find_order_lines(cast, request)):
            raise
        raise orders.explain(error) from None
    if not purpose.updating and (orders := find_order_lines(cast, request)):
        many, summing = len(table.series) > 1, request.duplicates == "sum"
        if orders.misread and orders.sure and many and not summing:
            raise orders.refusal()
        worth_saying = orders.misread and (orders.sure or many or summing)
        warnings = table.warnings + [orders.warning()] * worth_saying
        table = replace(table, warnings=warnings, explain=orders.explain)
    timing = Timing(
        request.freq, request.timezone, request.duplicates, limits().max_points, request.absent
    )
    return table, timing


def from_table(
    data: Source,
    options: Fields,
    schema: type[Schema],
    many: type[Schema] | None = None,
    *,
    x_future: Fields | None = None,
    regressors: Collection[str] = (),
    zero_filled: ZeroFilled = none_zero_filled,
    stored_regressors: StoredRegressors = none_stored,
) -> Intake[Schema]:
    """A table of several series becomes a `many` where `schema` has room for only one.

    `x_future` gives a lone series the future of its regressors, in place of rows that do.
    `zero_filled` says in which series an update's rows with no value are gaps, and not passed over.
    A column such as `in_stock` marks stock-outs, unless it is among the `regressors` that the
    caller names, or a series' `stored_regressors`.
    """
    if many is not None and "aggregate" in options:
        schema = many
    known = schema.model_fields.keys()
    _check_names(options, schema)
    if records := records_of(schema):
        reading = {name: v for name, v in options.items() if name in TableOptions.model_fields}
        fields = {name: v for name, v in options.items() if name not in reading}
        rows, warnings = read_records(data, validate(TableRequest, reading), records, fields)
        return Intake(validate(schema, fields | {records.field: rows}), warnings)
    if "rows" in known:
        rows, warnings = read_plan_rows(data, validate(TableRequest, options))
        return Intake(validate(schema, {"rows": rows}), warnings)
    reading = {name: v for name, v in options.items() if name in TableRequest.model_fields}
    fields = {name: v for name, v in options.items() if name not in TableOptions.model_fields}
    updating, chosen = "observations" in known or "t" in known, "x_cols" in options
    relations = relations_in(fields)
    storing = "keep_steps" in known
    forecasting = not storing and ("x_future" in known or {"series", "paths"} <= known)
    wanted = [*named_columns(fields.get("model")), *(x_future or ()), *regressors]
    aggregate = fields.get("aggregate")
    purpose = Purpose(
        named="observations" in known,
        updating=updating,
        regressors=wanted,
        tags=tag_names(aggregate),
        summed=aggregate is not None,
        zero_filled=zero_filled,
        stored_regressors=stored_regressors,
        regresses_on_all=any(p.get("columns") is None for p in regressions_in(fields.get("model"))),
        related=untagged(relations.of("", "related") or [], fields.get("tags")),
        newcomers=relations.exist,
    )
    table, timing = open_table(data, reading, purpose)
    if updating:
        table = _without_blanks(table)
    if "observations" in known:
        rows = [row for series in table.series for row in _observations(series, chosen)]
        return Intake(validate(schema, fields | {"observations": rows}), table.warnings)
    if "t" in known:
        _check_alone([series.id for series in table.series])
        [one] = table.series
        label = one.id if one.labelled and "series_id" not in options else None
        return Intake(validate(schema, fields | _columns(one, chosen)), table.warnings, label)

    if len(table.series) == 1 and (lone := table.series[0]).ds is not None:
        values = np.count_nonzero(~np.isnan(lone.y))  # a refusal should not wait for the calendar
        check_limit("max_points", int(values), "The number of values in the table", ("y",))
    if storing or forecasting:
        series, warnings = with_newcomers(table, timing, relations, storing=storing)
    else:  # a series with no values has nothing to fit or to score
        series, warnings = series_data(table, timing)
        ids = {one["id"] for one in series}
        relations = relations._replace(own={i: m for i, m in relations.own.items() if i in ids})
    apply_relations(relations, fields, series)
    if x_future is not None:
        _check_alone([one["id"] for one in series])
        series[0]["x_future"] = x_future
    _spell_as_model_does(series, fields.get("model"))
    if forecasting:
        warnings += _settle_future(series, fields, chosen=chosen)
        if h := _steps_ahead(table, series, newcomers=relations.exist):
            fields.setdefault("h", h)
    elif not storing:
        warnings += _drop_future(series)
    if len(series) > 1 and many is not None:
        schema = many
    if "series" in schema.model_fields:
        if storing and relations.own and not getattr(schema, "takes_own_models", False):
            detail = "Series that are stored together share one model. Store a series that is like "
            detail += "others by itself, with like=OLD1,OLD2."
            raise InvalidInput("invalid_request", detail, ("like",))
        return Intake(validate(schema, fields | {"series": series}), warnings, None, table)
    if len(series) > 1 and getattr(schema, "takes_controls", False):
        raise _which_is_treated([one["id"] for one in series], table.series[0].labelled)
    _check_alone([one["id"] for one in series])
    label, tags = series[0].pop("id"), series[0].pop("tags", None)
    if tags and "tags" in known:
        given = as_tags(fields.get("tags", []))
        fields["tags"] = given + as_tags(tags) if isinstance(given, list) else given
    return Intake(validate(schema, fields | series[0]), warnings, label, table)


def _check_names(options: Mapping[str, Any], schema: type[BaseModel]) -> None:
    if not takes_tables(schema):
        detail = "This route takes no series, so its body must be JSON and not a table."
        raise InvalidInput("invalid_json", detail)
    known = table_options(schema).keys()
    for name in sorted(options.keys() - known):
        near = get_close_matches(_MEANT.get(name, name[:80].lower()), known, 1)
        hint = f"Did you mean {near[0]}?" if near else f"Use {listed(sorted(known), most=40)}."
        if name in IN_THE_MODEL and "model" in known:
            hint = f"Here, {IN_THE_MODEL[name]}."
        raise InvalidInput("invalid_request", f"{name[:80]!r} is not an option. {hint}", (name,))


def _check_alone(ids: list[str]) -> None:
    if len(ids) > 1:
        raise InvalidInput(
            "many_series",
            f"The table holds {len(ids):,} series ({listed(ids, most=4)}), but this takes only "
            f"one. Choose it, as in series_id={ids[0][:200]}.",
            ("series_id",),
            remedies("series_id", *ids[:8]),
        )


def _which_is_treated(ids: list[str], labelled: bool) -> InvalidInput:
    """Return the error for several series, of which `series_id` would leave no controls."""
    detail = f"The table holds {len(ids):,} series ({listed(ids, most=4)}). "
    if labelled:
        detail += "For the others to serve as controls, give each series a column of its own, and "
        detail += f"target_col. To measure one with no controls, give series_id={ids[0][:200]}."
    else:
        detail += f"Name the one that the event touched, as in target_col={ids[0][:200]}. The "
        detail += "others are then its controls."
    option = "series_id" if labelled else "target_col"
    return InvalidInput("many_series", detail, (option,), remedies(option, *ids[:8]))


def _without_blanks(table: Table) -> Table:
    """An empty cell should neither erase a stored value nor move a series into its future.

    But where a step with no row is zero, only the row tells a gap from that, so it stays.
    """
    series = [
        one
        if (one.ds is None and one.t is None) or one.id in table.with_gaps
        else take_rows(one, ~np.isnan(one.y))
        for one in table.series
    ]
    blanks = sum(len(a.y) - len(b.y) for a, b in zip(table.series, series, strict=True))
    skipped = Caveat(code="lines_skipped", message=f"Empty values ({blanks:,}) were passed over.")
    return Table(series, table.columns, table.warnings + [skipped] * bool(blanks))


def _columns(series: Series, chosen: bool) -> Fields:
    """Return rows as they stand, since a stored series has its own calendar to place them on."""
    fields: Fields = {"y": as_list(series.y)}
    for name, values in (("ds", series.ds), ("t", series.t), ("censored", series.censored)):
        if values is not None:
            fields[name] = values.tolist()
    if series.x:
        fields["x"] = x = listed_x(series, series.x)
        for name in () if chosen else series.texts:
            x[name] = list(map(Incidental, x[name]))
    return fields


def _observations(series: Series, chosen: bool) -> list[Fields]:
    columns = _columns(series, chosen)
    x = columns.pop("x", {})
    return [
        {"id": series.id}
        | {name: values[row] for name, values in columns.items()}
        | ({"x": {name: values[row] for name, values in x.items()}} if x else {})
        for row in range(len(series.y))
    ]


def _spell_as_model_does(series: list[Fields], model: Any) -> None:
    """A heading in another letter case is still the column that the model names."""
    names = {key_of(name): name for name in named_columns(model)}
    for one in series if names else ():
        for field in one.keys() & {"x", "x_future"}:
            columns = one[field]
            renamed = {names.get(key_of(name), name): v for name, v in columns.items()}
            one[field] = renamed if len(renamed) == len(columns) else columns


def _settle_future(series: list[Fields], fields: Fields, *, chosen: bool) -> list[Caveat]:
    """Leave out regressors that have no future, unless the user asked for them."""
    chosen = chosen or bool(regressions_in(fields.get("model")))
    dropped: dict[str, None] = {}
    variances = variance_column(fields.get("model"))  # whose future is optional
    for one in series if not chosen else ():
        for name in [name for name in one.get("x", ()) if name not in one.get("x_future", ())]:
            if name != variances:
                del one["x"][name]
                dropped[name] = None
    if len(series) == 1 and any(name != variances for name in series[0].get("x", ())):
        rows = max(map(len, series[0].get("x_future", {}).values()), default=0)
        h = str(fields.get("h", 1))
        if h.isdecimal() and rows < int(h[:12]):
            raise InvalidInput(
                "missing_x_future",
                f"A forecast of {h[:12]} steps needs the regressors {listed(series[0]['x'])} for "
                f"each, but the table has {rows} rows with regressors and no value to forecast. "
                "Add such rows at its end, ask for fewer steps, or give x_cols=none.",
                ("x_cols",),
                remedies("x_cols", "none"),
            )
    if not dropped:
        return []
    message = (
        f"{listed(dropped)} could not serve as regressors, for want of future values. To use "
        "them, end the table with rows that give them and leave the value to forecast empty."
    )
    return [Caveat(code="regressors_ignored", message=message)]


def _steps_ahead(table: Table, series: list[Fields], *, newcomers: bool) -> int:
    """Return the horizon that the future's rows set, or 0 if each series' `x_future` tells it."""
    rows = [max(map(len, one.get("x_future", {}).values()), default=0) for one in series]
    if not any(rows):  # the rows set it, whichever columns are used
        counted = (one for one in table.series if one.has_values or not newcomers)
        return min(map(rows_ahead, counted), default=0)
    has_new = not all(one["y"] for one in series)
    return min(filter(None, rows)) if has_new and not all(rows) else 0


def _drop_future(series: list[Fields]) -> list[Caveat]:
    if not (ids := [one["id"] for one in series if one.pop("x_future", None)]):
        return []
    message = f"The future rows of {listed(ids)} were left out, since no forecast is made here."
    return [Caveat(code="future_ignored", message=message)]
