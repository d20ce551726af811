"""A table whose rows stand alone, such as items to order. A bad cell spoils only its own row."""

import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from priorcast.data.tables import names
from priorcast.data.tables.cells import Column, Share, key_of, listed, shape_of
from priorcast.data.tables.data import as_list
from priorcast.data.tables.kinds import Kind, kind_of
from priorcast.data.tables.label_columns import year_and_part
from priorcast.data.tables.numbers import is_missing, read_numbers
from priorcast.data.tables.options import TableOptions
from priorcast.data.tables.reader import Source, columns_in
from priorcast.data.tables.roles import Roles
from priorcast.data.tables.times import as_one_column, read_times
from priorcast.data.tables.totals import TOTAL
from priorcast.errors import Caveat, InvalidInput, remedies
from priorcast.limits import check_limit

_NUMBERED = re.compile(r"(.*?)([0-9]{1,3})")


class Records(NamedTuple):
    """The field of a request that a table's rows fill, and their own fields by kind.

    A list's items are in numbered columns, or in one cell. `headings` gives fields other names.
    """

    field: str
    numbers: Sequence[str] = ()
    lists: Sequence[str] = ()
    times: Sequence[str] = ()
    texts: Sequence[str] = ()
    percents: Sequence[str] = ()  # the numbers for which 20% is 20
    headings: Mapping[str, str] = {}
    example: str = ""


def read_records(
    data: Source, options: TableOptions, records: Records, defaults: Collection[str] = ()
) -> tuple[list[dict[str, Any]], list[Caveat]]:
    """Return a row for each line, with its series as `id`. An empty cell leaves its field out.

    `defaults` are the fields that are given beside the table, which may say whom it is for.
    """
    warnings: list[Caveat] = []
    columns, separator = columns_in(data, options, (), warnings, records=True)
    check_limit("max_batch", len(columns[0]), "The number of rows in the table")
    roles = Roles(columns, options, warnings, {})
    named = [column for column in roles.free if column.named]
    labels, when = _period_labels(named, records)
    found, items = _by_field([column for column in named if column not in labels], records)
    found |= {"ds": when} if when else {}
    taken = [
        *labels,
        *found.values(),
        *(column for each in items.values() for column in each.values()),
    ]
    free = [column for column in roles.free if column not in taken]
    chosen = "ids" in defaults or "tags" in defaults
    lone = [] if chosen or len(free) > 1 else free
    ids = roles.given["id_col"] or ([] if options.series_id else _id_column(free) or lone)
    if not (ids or options.series_id or chosen or "tags" in found):
        detail = "The table needs a column for the series' ids. Head one unique_id, or give "
        detail += f"id_col. The columns are {listed((c.name for c in columns), most=20)}."
        choices = remedies("id_col", *(column.name for column in free[:8]))
        raise InvalidInput("unknown_column", detail, ("id_col",), choices)
    if unused := [column.name for column in free if column not in ids and column.named]:
        message = f"These columns were not used: {listed(unused)}."
        warnings.append({"code": "columns_ignored", "message": message})

    numeric = [c for name, c in found.items() if name in (*records.numbers, *records.lists)]
    numeric += [column for each in items.values() for column in each.values()]
    numbers = dict(
        zip(numeric, lenient_numbers(numeric, options, separator, warnings), strict=True)
    )
    cells = {name: numbers.get(c) or c.cells.tolist() for name, c in found.items()}
    for name in set(records.percents) & found.keys():
        pairs = zip(found[name].cells, cells[name], strict=True)
        cells[name] = [round(100 * v, 10) if isinstance(cell, Share) else v for cell, v in pairs]
    if timed := [name for name in records.times if name in found]:
        times = lenient_times([found[name] for name in timed], options, warnings)
        cells |= zip(timed, times, strict=True)
    for name in set(records.lists) & cells.keys():
        cells[name] = [re.split(r"[;|\s]+", v) if isinstance(v, str) else v for v in cells[name]]
    for name, each in items.items():
        blank = [None] * len(columns[0])
        parts = [numbers[each[i]] if i in each else blank for i in range(1, max(each) + 1)]
        cells[name] = [[v or 0 for v in row] for row in zip(*parts, strict=True)]
    cells["id"] = lenient_ids(ids) if ids else [(options.series_id or "").strip()] * len(columns[0])
    rows = [
        {name: v for name, v in zip(cells, row, strict=True) if v not in (None, "")}
        for row in zip(*cells.values(), strict=True)
    ]
    notes = _notes(cells["id"], list(numbers.values())) if ids and "tags" not in found else []
    if notes:
        lines = listed(columns[0].lines[notes].tolist())
        message = f"Lines that hold notes or totals were passed over: {lines}."
        warnings.append({"code": "lines_skipped", "message": message})
    return [row for at, row in enumerate(rows) if at not in notes], warnings


def _notes(ids: list[str], numbers: list[list[Any]]) -> list[int]:
    """Return a first row of units, and a last one that closes the table or is named just Total."""
    if len(ids) < 3:
        return []
    units = not ids[0] and not any(isinstance(values[0], float) for values in numbers)
    closing = ids[-1].startswith("```") or TOTAL.fullmatch(ids[-1].lower().rstrip(":"))
    return [0] * units + [len(ids) - 1] * bool(closing)


def _period_labels(columns: list[Column], records: Records) -> tuple[list[Column], Column | None]:
    """Return columns such as Year and Week, and the one that they make if no other has the time."""
    labels = [column for column in columns if names.period_heading(column.key)]
    if "ds" not in records.times or not labels:
        return [], None
    if _by_field([c for c in columns if c not in labels], records)[0].keys() & {"ds", "t"}:
        return labels, None
    parts = year_and_part(labels, scattered=True)
    return labels, as_one_column(parts if len(parts) > 1 else labels[-1:])


def _by_field(
    columns: Sequence[Column], records: Records
) -> tuple[dict[str, Column], dict[str, dict[int, Column]]]:
    """Return the column of each field, and the numbered columns of lists."""
    own = (*records.numbers, *records.lists, *records.times, *records.texts)
    fields = {**records.headings, **{key_of(name): name for name in own}}
    found: dict[str, Column] = {}
    items: dict[str, dict[int, Column]] = {}
    for column in columns:
        match = _NUMBERED.fullmatch(column.key)
        if match and int(match[2]) and (name := fields.get(match[1], "")) in records.lists:
            rival = items.setdefault(name, {}).setdefault(int(match[2]), column)
            rival = found.get(name, rival)
        elif name := fields.get(column.key, ""):
            rival = found.setdefault(name, column)
            rival = next(iter(items.get(name, {}).values()), rival)
        else:
            continue
        if rival is not column:
            detail = f"Both {rival.name!r} and {column.name!r} could hold {name}. Keep one."
            raise InvalidInput("ambiguous_columns", detail)
    return found, items


def _id_column(free: Sequence[Column]) -> list[Column]:
    for keys in ({"uniqueid"}, names.SURE_IDS, names.IDS - {"name"}, names.IDS):
        if len(headed := [column for column in free if column.key in keys]) > 1:
            both = [column.name for column in headed]
            detail = f"Any of the columns {listed(both)} could hold the series' ids, or all "
            detail += f"together. Choose, as in id_col={','.join(both)}."
            choices = remedies("id_col", ",".join(both), *both)
            raise InvalidInput("ambiguous_columns", detail, ("id_col",), choices)
        if headed:
            return headed
    return []


def lenient_ids(columns: Sequence[Column]) -> list[str]:
    """Return the name of each row's series, or "" where a part of it is missing."""
    rows = zip(*(column.cells.tolist() for column in columns), strict=True)
    return ["/".join(parts) if all(parts) else "" for parts in rows]


def lenient_numbers(
    columns: Sequence[Column], options: TableOptions, separator: str | None, warnings: list[Caveat]
) -> list[list[Any]]:
    """Read columns of numbers. A stray word is kept as it is, so that only its own row fails."""
    words = [np.zeros(len(column), bool) for column in columns]
    for column, marked in zip(columns, words, strict=True):
        for shape, rows in column.shapes:
            marked[rows] = kind_of(shape) in (Kind.TEXT, Kind.DATE) and not is_missing(shape)
    pairs = list(zip(columns, words, strict=True))
    bare = [replace(column, cells=np.where(marked, "", column.cells)) for column, marked in pairs]
    numbers = read_numbers(bare, options.decimal, separator, warnings)
    return [
        np.where(marked, column.cells, np.array(as_list(values), object)).tolist()
        for (column, marked), values in zip(pairs, numbers, strict=True)
    ]


def lenient_times(
    columns: Sequence[Column], options: TableOptions, warnings: list[Caveat]
) -> list[list[Any]]:
    """Read columns of stamps or steps that are written alike. What is neither is kept as it is."""
    cells, lines = (np.concatenate([getattr(c, n) for c in columns]) for n in ("cells", "lines"))
    whole, values = replace(columns[0], cells=cells, lines=lines), cells.copy()
    kinds = [kind_of(shape_of(text)) for text in cells.tolist()]
    kind = Kind.DATE if Kind.DATE in kinds else Kind.NUMBER
    rows = np.flatnonzero([each is kind for each in kinds])

    def read(at: Any, chosen: TableOptions, notes: list[Caveat]) -> Any:
        times = read_times([whole.take(at)], chosen, notes, updating=True)
        return times.position.tolist() if times.ds is None else times.ds

    def is_time(row: int) -> bool:
        for order in [options.date_order] if options.date_order else ["dmy", "mdy"]:
            with suppress(InvalidInput):
                return len(read([row], options.model_copy(update={"date_order": order}), [])) > 0
        return False

    try:
        values[rows] = read(rows, options, warnings) if len(rows) else []
    except InvalidInput:
        good = {
            text: is_time(row)
            for text, row in dict(zip(cells[rows], rows.tolist(), strict=True)).items()
        }
        rows = rows[[good[text] for text in cells[rows]]]
        values[rows] = read(rows, options, warnings) if len(rows) else []
    return [part.tolist() for part in np.split(values, len(columns))]
