"""A table of regressors' future values, to the rows of a plan. It has nothing to forecast."""

from typing import Any

from priorcast.data.categories import Incidental
from priorcast.data.tables.cells import listed, number_distinct
from priorcast.data.tables.options import TableOptions
from priorcast.data.tables.reader import Source, columns_in
from priorcast.data.tables.records import lenient_ids, lenient_numbers, lenient_times
from priorcast.data.tables.regressors import holds_categories
from priorcast.data.tables.roles import Roles
from priorcast.data.tables.times import as_one_column
from priorcast.errors import Caveat, InvalidInput, remedies
from priorcast.limits import check_limit


def read_plan_rows(
    data: Source, options: TableOptions
) -> tuple[list[dict[str, Any]], list[Caveat]]:
    """Return a row for each line. `series_id` names the series of a table that has no ids."""
    warnings: list[Caveat] = []
    columns, separator = columns_in(data, options, (), warnings)
    check_limit("max_batch", len(columns[0]), "The number of rows in the table")
    roles = Roles(columns, options, warnings, {})
    if not (parts := roles.time(scattered=True)):
        raise _lacking("the dates or steps", "ds", "time_col", roles)
    [when] = lenient_times([as_one_column(parts)], options, warnings)
    if id_columns := roles.ids(number_distinct(when)[1], expected=True):
        ids = lenient_ids(id_columns)
    elif options.series_id is not None:
        ids = [options.series_id.strip()] * len(columns[0])
    else:
        raise _lacking("the series' ids", "unique_id", "id_col", roles)
    given, (numeric, wordy) = roles.given["x_cols"], roles.spare()
    chosen = [c for c in numeric + wordy if c.key != "y"] if given is None else given
    if not chosen:
        raise _lacking("a regressor", "with its name", "x_cols", roles)
    if len({column.name for column in chosen}) < len(chosen):
        detail = f"The headings {listed(c.name for c in chosen)} repeat. Rename all but one."
        raise InvalidInput("ambiguous_columns", detail, ("x_cols",))
    as_text = Incidental if given is None else str
    x = {c.name: list(map(as_text, c.cells.tolist())) for c in chosen if holds_categories(c)}
    numeric = [column for column in chosen if column.name not in x]
    numbers = lenient_numbers(numeric, options, separator, warnings)
    cells = x | {column.name: values for column, values in zip(numeric, numbers, strict=True)}
    field = "t" if any(isinstance(at, int) for at in when) else "ds"
    rows = [
        {"id": id, field: at, "x": {k: v[i] for k, v in cells.items() if v[i] is not None}}
        for i, (id, at) in enumerate(zip(ids, when, strict=True))
        if options.series_id is None or id == options.series_id.strip()
    ]
    if not rows:
        detail = f"The table has no series {str(options.series_id)[:40]!r}."
        raise InvalidInput("unknown_series", detail, ("series_id",))
    return rows, warnings


def _lacking(what: str, heading: str, option: str, roles: Roles) -> InvalidInput:
    detail = f"A plan needs a column for {what}. Head one {heading}, or give {option}. The columns "
    detail += f"are {listed((column.name for column in roles.columns), most=20)}."
    choices = remedies(option, *(column.name for column in list(roles.free)[:8]))
    return InvalidInput("unknown_column", detail, (option,), choices)
