"""Whatever a caller passes as data, with the options, to a validated request."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from priorcast.data.intake import Intake, from_table
from priorcast.data.option_text import Fields
from priorcast.data.tables.options import TableOptions
from priorcast.data.tables.reader import StoredRegressors, ZeroFilled, none_stored, none_zero_filled
from priorcast.data.tables.stock import is_stock_heading
from priorcast.errors import Caveat, InvalidInput
from priorcast.library.files import Request, from_fields, from_file
from priorcast.library.frames import as_pandas, cell_of, columns_of, with_future, zone_of
from priorcast.library.style import Style, time_column
from priorcast.library.values import plain
from priorcast.limits import adopt_from_environment

Data = Any  # a frame, a Series, a list, an array, a request's fields or a file's path
_LINE = re.compile(r"\b([Ll])ine (?=[0-9])|\bline\b")


@dataclass(frozen=True)
class Input:
    """A request, the warnings from reading it, a lone series' name, and how to answer in kind."""

    request: Any
    warnings: list[Caveat]
    label: str
    labelled: bool  # whether the name is from a column of ids
    style: Style


def options_of(given: Mapping[str, Any]) -> Fields:
    """Return the options as JSON. One that is None is left to its default."""
    adopt_from_environment()
    options = {name: plain(value) for name, value in given.items() if value is not None}
    for name in options.keys() & {"like", "scale"}:
        if isinstance(by_id := options[name], dict):  # its keys may be NumPy's numbers
            options[name] = {cell_of(id): value for id, value in by_id.items()}
    if isinstance(options.get("model"), str):
        options["model"] = {"type": options["model"]}
    for name in options.keys() & TableOptions.model_fields.keys():
        names = options[name] if isinstance(options[name], list) else [options[name]]
        options[name] = ",".join(map(str, names)) or "none"
    return options


def read(
    data: Data,
    options: Fields,
    schema: Request,
    many: Request | None = None,
    x_future: Any = None,
    *,
    zero_filled: ZeroFilled = none_zero_filled,
    stored_regressors: StoredRegressors = none_stored,
) -> Input:
    """Read the data as a `schema`, or as a `many` if they hold several series."""
    frame = as_pandas(data)
    if frame is not None:
        intake, options = _from_frame(
            frame, options, schema, many, x_future, zero_filled, stored_regressors
        )
    elif isinstance(data, str | os.PathLike):
        future = _undated(x_future, options)
        intake = from_file(
            Path(data).expanduser(),
            options,
            schema,
            many,
            x_future=future,
            zero_filled=zero_filled,
            stored_regressors=stored_regressors,
        )
    else:
        future = _undated(x_future, options)
        intake = Intake(from_fields(plain(data), options, schema, many, x_future=future), [])
    table, label = intake.table, intake.label or "y"
    style = Style.of(data, frame, table, options)
    labelled = table.series[0].labelled if table else intake.label is not None
    if not labelled and isinstance(data, pd.Series) and data.name is not None:
        style = style.naming(label, data.name)
    # The style carries on the caller's own numbers, so only their gaps are worth a warning.
    warnings = [w for w in intake.warnings if w["code"] != "steps_renumbered" or _has_gaps(intake)]
    return Input(intake.request, warnings, label, labelled, style)


def read_one_or_many(
    data: Data, options: Fields, one: Request, many: Request, x_future: Any = None
) -> Input:
    """Read the data as `one`, unless they hold several series or an option belongs to `many`."""
    for_many = many.model_fields.keys() - one.model_fields.keys()
    return read(data, options, many if for_many & options.keys() else one, many, x_future)


def _from_frame(
    frame: pd.DataFrame,
    options: Fields,
    schema: Request,
    many: Request | None,
    x_future: Any,
    zero_filled: ZeroFilled,
    stored_regressors: StoredRegressors,
) -> tuple[Intake[Any], Fields]:
    options = dict(options)
    frame = _with_columns(frame, options)
    times = time_column(frame, options)
    if times and "timezone" in schema.model_fields and (zone := zone_of(frame[times])):
        options.setdefault("timezone", zone)
    future = as_pandas(x_future)
    named = [] if future is None else list(filter(is_stock_heading, future.columns))
    if future is not None and times and (future_times := time_column(future, options)):
        _check_future(future, options)
        future = future.rename(columns={future_times: times})
        frame, x_future = with_future(frame, future, options.get("id_col", "unique_id")), None
    try:
        future_fields = _undated(x_future, options)
        intake = from_table(
            columns_of(frame),
            options,
            schema,
            many,
            x_future=future_fields,
            regressors=named,
            zero_filled=zero_filled,
            stored_regressors=stored_regressors,
        )
    except InvalidInput as error:
        error.detail = _in_rows(error.detail)
        raise
    warnings = [Caveat(**{**w, "message": _in_rows(w["message"])}) for w in intake.warnings]
    return intake._replace(warnings=warnings), options


def _with_columns(frame: pd.DataFrame, options: Fields) -> pd.DataFrame:
    """Move `ds`, `x` and `censored` from the options to the frame, which may be a Series."""
    x = options.pop("x") if isinstance(options.get("x"), dict) else {}
    columns = x | ({"ds": options.pop("ds")} if "ds" in options else {})
    if isinstance(censored := options.pop("censored", None), str):
        options["censored_col"] = censored
    elif censored is not None:
        options["censored_col"] = name = "censored"
        if name in x:
            options["censored_col"] = name = "censored values"
        columns[name] = [censored] * len(frame) if isinstance(censored, int) else censored
    for name, values in columns.items():
        if not isinstance(values, list) or len(values) != len(frame):
            loc = ("x", name) if name in x else (name,)
            detail = f"{'.'.join(loc)} needs one value for each of the {len(frame):,} rows."
            raise InvalidInput("length_mismatch", detail, loc)
    if x:
        options.setdefault("x_cols", ",".join(x))
    return frame.assign(**columns)


def _check_future(future: pd.DataFrame, options: Fields) -> None:
    """Values to forecast among the future's rows would be taken as history."""
    if (target := options.get("target_col", "y")) in future and future[target].notna().any():
        detail = f"x_future has values in column {target!r}, which is to be forecast. Drop it."
        raise InvalidInput("invalid_request", detail, ("x_future", target))


def _undated(x_future: Any, options: Fields) -> Fields | None:
    """Return the future's regressors by name, to be taken in the order of their rows."""
    if x_future is None:
        return None
    frame = as_pandas(x_future)
    columns = plain(x_future if frame is None else frame)
    if not isinstance(columns, dict) or (frame is not None and time_column(frame, options)):
        raise InvalidInput(
            "invalid_request",
            'x_future must give each regressor by name, as in {"price": [9.5, 9.0]}. It may be a '
            "frame with dates only if the data are one too.",
            ("x_future",),
        )
    return columns


def _has_gaps(intake: Intake[Any]) -> bool:
    series = intake.table.series if intake.table else []
    return any(one.t is not None and (one.t[1:] - one.t[:-1] > 1).any() for one in series)


def _in_rows(message: str) -> str:
    return _LINE.sub(lambda match: {"L": "Row ", "l": "row ", None: "row"}[match[1]], message)
