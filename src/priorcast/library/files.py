"""Reading a request from a file, for the library and the command line."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from priorcast.data.decoding import inflate, is_gzip, too_large
from priorcast.data.intake import Intake, from_table, json_fields, table_in_json, takes_relations
from priorcast.data.json_text import looks_like_json
from priorcast.data.option_text import Fields
from priorcast.data.relations import RelationOptions, apply_relations, relations_in
from priorcast.data.tables.parquet_columns import read_parquet
from priorcast.data.tables.reader import StoredRegressors, ZeroFilled, none_stored, none_zero_filled
from priorcast.errors import Caveat, InvalidInput
from priorcast.library.folders import parts_in
from priorcast.limits import limits
from priorcast.schema import validate

Request = type[BaseModel]


@contextmanager
def reporting(verb: str, path: Path) -> Iterator[None]:
    """Turn the system's error about a file into one that names it."""
    try:
        yield
    except OSError as error:
        detail = f"Cannot {verb} {str(path)!r}: {error.strerror}."
        raise InvalidInput("file_error", detail) from None


def from_file(
    file: Path,
    options: Fields,
    schema: Request,
    many: Request | None = None,
    *,
    x_future: Fields | None = None,
    zero_filled: ZeroFilled = none_zero_filled,
    stored_regressors: StoredRegressors = none_stored,
) -> Intake[Any]:
    """Read a table or a JSON request, whose fields the options replace.

    "-" is standard input, and a folder holds a table in Parquet files.
    """
    as_table = partial(
        from_table, x_future=x_future, zero_filled=zero_filled, stored_regressors=stored_regressors
    )
    warnings: list[Caveat] = []
    if str(file) != "-" and os.path.isdir(file):
        with reporting("read", file):
            intake = as_table(read_parquet(parts_in(file), warnings), options, schema, many)
        return intake._replace(warnings=warnings + intake.warnings)
    limit = limits().max_body_bytes
    with reporting("read", file), sys.stdin.buffer if str(file) == "-" else file.open("rb") as f:
        data = f.read(limit + 1)
    if len(data) > limit:
        raise too_large("The file", limit)
    data = inflate(data, limit) if is_gzip(data) else data
    if not looks_like_json(data):
        return as_table(data, options, schema, many)
    fields = json_fields(data, {}, warnings)
    if (columns := table_in_json(fields, schema)) is not None:
        intake = as_table(columns, options, schema, many)
        return intake._replace(warnings=warnings + intake.warnings)
    return Intake(from_fields(fields, options, schema, many, x_future=x_future), warnings)


def from_fields(
    fields: Any,
    options: Fields,
    schema: Request,
    many: Request | None = None,
    *,
    x_future: Fields | None = None,
) -> BaseModel:
    """Validate a request's fields, or a bare list of values, together with the options."""
    fields = fields if isinstance(fields, dict) else {"y": fields}
    future = {} if x_future is None else {"x_future": x_future}
    schema, fields = many if many and "series" in fields else schema, fields | options | future
    if takes_relations(schema) and not options.keys().isdisjoint(RelationOptions.model_fields):
        series = []
        if isinstance(fields.get("series"), list):
            fields["series"] = series = list(map(copy, fields["series"]))
        apply_relations(relations_in(fields), fields, series)
    return validate(schema, fields)
