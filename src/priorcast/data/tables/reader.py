"""A file's bytes to the series that it holds."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats, Ints
from priorcast.data.categories import source_of
from priorcast.data.decoding import decode, inflate, is_gzip
from priorcast.data.tables.cast import Cast
from priorcast.data.tables.cells import (
    Column,
    Mask,
    Texts,
    listed,
    number_distinct,
    ones_beside,
)
from priorcast.data.tables.dates import Times
from priorcast.data.tables.delimited import read_delimited
from priorcast.data.tables.layout import find_columns
from priorcast.data.tables.numbers import read_numbers
from priorcast.data.tables.options import ROWS, TableOptions
from priorcast.data.tables.parquet_columns import is_parquet, read_parquet
from priorcast.data.tables.pivots import unpivoted
from priorcast.data.tables.regressors import choose_regressors, coded
from priorcast.data.tables.roles import Roles
from priorcast.data.tables.stacks import choose_table
from priorcast.data.tables.stock import censored_rows, how_read, still_regressor
from priorcast.data.tables.tags import groupings, groupings_across, tag_columns, tags_of
from priorcast.data.tables.times import read_times, with_any_time
from priorcast.data.tables.workbook import is_workbook, read_workbook
from priorcast.errors import Caveat, InvalidInput, remedies
from priorcast.limits import check_limit, limits, reserve

Source = bytes | list[Column]  # a file, or the columns of a data frame
# Given the ids of some series in a table, returns those that already exist with `absent: zero`.
ZeroFilled = Callable[[list[str]], Collection[str]]
# Given the ids of some series in a table, returns the regressors of those that already exist.
StoredRegressors = Callable[[list[str]], Mapping[str, Collection[str]]]


def none_zero_filled(ids: list[str]) -> Collection[str]:
    return ()


def none_stored(ids: list[str]) -> Mapping[str, Collection[str]]:
    return {}


@dataclass(frozen=True)
class Series:
    """One series' rows in order of time. A table may give stamps, step numbers `t`, or neither."""

    id: str
    y: Floats
    x: dict[str, Floats]
    ds: Texts | None
    t: Ints | None
    lines: Ints
    labelled: bool = False  # whether its id is from a column of ids
    planned: Mask | None = None  # the rows that have something which could be a regressor
    texts: Mapping[str, Texts] = field(default_factory=dict)  # by code, for each x that is text
    tags: Mapping[str, str] = field(default_factory=dict)
    censored: Mask | None = None  # None if the table does not say

    @property
    def has_values(self) -> bool:
        return not np.isnan(self.y).all()


@dataclass(frozen=True)
class Table:
    series: list[Series]
    columns: list[str]
    warnings: list[Caveat]
    with_gaps: Collection[str] = ()  # in an update, the series whose empty values are to be kept
    groupings: Sequence[str] = ()  # the columns that could be tags, if the purpose asks
    cast: Cast = field(default_factory=Cast)
    placing: Mapping[str, str] = field(default_factory=dict)  # the freq and timezone that it shows
    explain: Callable[[InvalidInput], InvalidInput] | None = None  # a failure to place its rows


class Purpose(NamedTuple):
    """What the request says that bears on reading its table."""

    named: bool = False  # rows name their series, so an `id` that never repeats is one
    updating: bool = False  # the rows are to be added to series that exist
    regressors: Collection[str] = ()  # those that it asks for by name
    tags: Sequence[str] = ()  # the columns that group its series
    summed: bool = False  # its series are to be added up
    zero_filled: ZeroFilled = none_zero_filled  # asked only if an update has empty values
    stored_regressors: StoredRegressors = none_stored  # asked only for stock-outs and labels
    regresses_on_all: bool = False  # its model takes every column that could be a regressor
    related: Sequence[str] = ()  # the columns by which its series inform one another
    newcomers: bool = False  # a series may have no values, since it can learn from others
    finds_groupings: bool = False
    freq: str | None = None  # which says what labels count
    timezone: str | None = None  # which says what an abbreviation such as CST means


ANY_PURPOSE = Purpose()


def read_table(
    data: Source, options: TableOptions, purpose: Purpose = ANY_PURPOSE, cast: Cast | None = None
) -> Table:
    """Read CSV, TSV, a workbook or Parquet, gzipped or not, or the columns of a data frame.

    A `cast` is filled in with the columns and their roles, even if the reading then fails.
    """
    warnings: list[Caveat] = []
    try:
        return _read(data, options, purpose, warnings, cast or Cast())
    except InvalidInput as error:
        # Cells that look filled in a spreadsheet are empty here, which no other message explains.
        unsaved = (w["message"] for w in warnings if w["code"] == "formulas_unsaved")
        error.detail = " ".join([error.detail, *unsaved])
        raise


def _read(
    data: Source, options: TableOptions, purpose: Purpose, warnings: list[Caveat], cast: Cast
) -> Table:
    columns, separator = columns_in(data, options, purpose.related, warnings)
    headings, as_written = [column.name for column in columns], columns
    cast.columns = columns
    tags = dict.fromkeys(purpose.related, "related") | dict.fromkeys(purpose.tags, "aggregate")
    tags |= dict.fromkeys(tag_columns(options.tag_cols, headings), "tag_cols")
    if options.time_col is None and options.target_col is None:
        keep = not (purpose.summed or tags) or options.series_id is not None
        columns = (
            unpivoted(
                columns, tags, separator, warnings, keep_totals=keep, keep_empty=purpose.newcomers
            )
            or columns
        )

    cast.across = columns is not as_written
    if options.target_col == ROWS and all(column.key != ROWS for column in columns):
        columns = [*columns, ones_beside(columns[0], ROWS)]
    roles = cast.roles = Roles(columns, options, warnings, tags)
    parts = cast.give("time", roles.time(scattered=purpose.updating))
    timed, untimed = with_any_time(parts) if purpose.newcomers else (parts, None)
    times = None
    if parts:
        placing = {"freq": purpose.freq, "timezone": purpose.timezone}
        times = cast.times = read_times(
            timed, options, warnings, updating=purpose.updating, **placing
        )
    marks = roles.stock(headings if purpose.regresses_on_all else purpose.regressors)
    cast.give("censored", [each.column for each in marks])
    id_columns = cast.give(
        "id", roles.ids(times.position if times else None, expected=purpose.named)
    )
    choose = roles.targets_or_empty if purpose.newcomers else roles.targets
    targets = cast.give("target", choose(long_form=bool(id_columns)))
    lines = columns[0].lines
    groups = _rows_by_series(id_columns, times, len(lines))
    check_limit("max_batch", len(groups) * len(targets), "The number of series in the table")
    series_rows = cast.series_rows = [rows for _, rows in groups]
    ids = [[_id_of(label, target, targets) for target in targets] for label, _ in groups]
    every_id = [name for row in ids for name in row]
    kept, wanted = _kept_as_regressors(roles, every_id, purpose), list(purpose.regressors)
    if roles.labels():  # which earlier releases took as regressors
        wanted += [name for x in purpose.stored_regressors(every_id).values() for name in x]
    regressors, wordy, planned = choose_regressors(
        roles, series_rows, targets[0], wanted, every=purpose.updating
    )
    cast.give("regressor", regressors + wordy)
    for name, count in Counter(column.name for column in targets + regressors + wordy).items():
        if count > 1:
            detail = f"{count} columns have the heading {name[:40]!r}. Rename all but one."
            raise InvalidInput("ambiguous_columns", detail, (name,))
    try:
        numbers = read_numbers(targets + regressors, options.decimal, separator, warnings)
    except InvalidInput as error:
        if error.loc[0] in [column.name for column in regressors]:
            error.detail += " To do without regressors, give x_cols=none."
            error.remedies += remedies("x_cols", "none")
        raise
    ys = numbers[: len(targets)]
    xs = {c.name: values for c, values in zip(regressors, numbers[len(targets) :], strict=True)}
    texts = {}
    for column in wordy:
        xs[column.name], texts[column.name] = coded(column)

    if times is None and (gaps := np.flatnonzero(np.diff(lines) > 1)).size:
        message = (
            f"Line {lines[gaps[0]] + 1} holds no data and the table has no dates, so it does not "
            "count as a step. Write NA on a line that stands for a missing value."
        )
        warnings.append(Caveat(code="lines_skipped", message=message))
    series = []
    for (label, places), own_ids in zip(groups, ids, strict=True):
        tagged = tags_of(roles.tags, places)
        if untimed is not None:
            is_new = bool(label) and all(np.isnan(y[places]).all() for y in ys)
            places = _without_untimed(places, untimed, parts[0], is_new=is_new)
        # A long table of one series is most often in order already, and then needs no copy.
        whole = len(places) == len(lines) and (np.diff(places) == 1).all()
        rows = slice(None) if whole else places
        x = {name: values[rows] for name, values in xs.items()}
        ds = times.ds[rows] if times and times.ds is not None else None
        t = times.position[rows] if times and ds is None else None
        rest = bool(label), planned[rows], texts, tagged
        for name, y in zip(own_ids, ys, strict=True):
            own = [each for each in marks if name not in kept[each.column]]
            own_x = {key: v for key, v in x.items() if all(key != m.column.name for m in own)}
            censored = censored_rows(own, places)
            series.append(Series(name, y[rows], own_x, ds, t, lines[rows], *rest, censored))
    with_gaps = _with_gaps(series, purpose, warnings)
    if not (with_gaps or purpose.newcomers) and all(np.isnan(y).all() for y in ys):
        detail = f"Column {targets[0].name!r} has no values. Fill it in, or give target_col."
        choices = remedies("target_col", *(column.name for column in regressors[:8]))
        raise InvalidInput("no_values", detail, (targets[0].name,), choices)
    found = []
    if purpose.finds_groupings and len(groups) > 1:
        others = [column for column in columns if column not in parts + targets]
        found = (
            groupings_across(as_written, columns[1])
            if cast.across
            else groupings(others, series_rows)
        )
    series, shown = _chosen(series, options.series_id), _placing(times, purpose)
    return Table(series, headings, warnings, with_gaps, found, cast, shown)


def _placing(times: Times | None, purpose: Purpose) -> dict[str, str]:
    shown = {"freq": times.freq, "timezone": times.timezone} if times else {}
    return {name: value for name, value in shown.items() if value and not getattr(purpose, name)}


def _without_untimed(rows: Ints, untimed: Mask, column: Column, *, is_new: bool) -> Ints:
    """Only a series with no values may have a row with no time, which just names it."""
    if untimed[rows].any() and not is_new:
        rest = ", where a time belongs. Fill it in, or remove the line."
        raise column.error("invalid_date", rows[untimed[rows]].min(), rest)
    return rows[~untimed[rows]]


def _id_of(label: str, target: Column, targets: list[Column]) -> str:
    name = f"{label}/{target.name}" if label and len(targets) > 1 else label
    return name or (target.name if target.named and target.key != "y" else "y")


def _kept_as_regressors(roles: Roles, ids: list[str], purpose: Purpose) -> dict[Column, set[str]]:
    """For each column that marks stock-outs, return the series that are stored with it as x."""
    if not roles.marks or roles.given["censored_col"]:
        return {marks.column: set() for marks in roles.marks}
    stored, kept = purpose.stored_regressors(ids), {}
    for marks in roles.marks:
        column = marks.column
        kept[column] = {i for i, x in stored.items() if column.name in map(source_of, x)}
        if len(kept[column]) < len(ids):
            roles.warnings.append(how_read(marks))
        if kept[column]:
            roles.give_back(column)
        if kept[column] and not purpose.updating:
            roles.warnings.append(still_regressor(marks, len(kept[column])))
    return kept


def _with_gaps(series: list[Series], purpose: Purpose, warnings: list[Caveat]) -> set[str]:
    """Return the series in which a row with no value would become a zero if it were left out."""
    # A formula whose result was not saved only looks empty.
    if not purpose.updating or any(each["code"] == "formulas_unsaved" for each in warnings):
        return set()
    ids = [one.id for one in series if np.isnan(one.y).any()]
    return set(purpose.zero_filled(ids) if ids else ())


def _chosen(series: list[Series], name: str | None) -> list[Series]:
    if name is None:
        return series
    if named := [one for one in series if one.id == name.strip()]:
        return named
    detail = f"The table has no series {name[:40]!r}. It has {listed(one.id for one in series)}."
    raise InvalidInput(
        "unknown_series", detail, ("series_id",), remedies("series_id", *(s.id for s in series[:8]))
    )


def columns_in(
    data: Source,
    options: TableOptions,
    related: Sequence[str],
    warnings: list[Caveat],
    *,
    records: bool = False,
) -> tuple[list[Column], str | None]:
    """Return the columns, and the separator if they are from text. `records` each stand alone."""
    if isinstance(data, list):
        return data, None
    max_bytes = limits().max_body_bytes
    if is_gzip(data):
        data = inflate(data, max_bytes)
    if is_parquet(data):
        return read_parquet([("", data, {})], warnings), None
    if is_workbook(data):
        sheet = read_workbook(data, options.sheet, max_bytes, warnings, shares=records)
    else:
        reserve(4 * len(data))
        sheet = read_delimited(decode(data, options.encoding, warnings), decimal=options.decimal)
    table = choose_table(sheet, options.table, warnings)
    return find_columns(table, warnings, related, records=records), sheet.separator


def labels_of(ids: list[Column]) -> Texts:
    """Return the name of each row's series."""
    for column in ids:
        if (empty := column.cells == "").any():
            rest = ", which names each row's series. Fill it in on every line."
            raise column.error("missing_id", empty.argmax(), rest)
    labels = ids[0].cells
    for column in ids[1:]:
        labels = labels + "/" + column.cells
    return labels


def _rows_by_series(ids: list[Column], times: Times | None, n: int) -> list[tuple[str, Ints]]:
    """Return each series' name and its rows by time, in the order that the series appear."""
    groups = [("", np.arange(n))]
    if ids:
        labels = labels_of(ids)
        firsts, codes = number_distinct(labels.tolist())
        check_limit("max_batch", len(firsts), "The number of series in the table")
        parts = np.split(codes.argsort(kind="stable"), np.bincount(codes).cumsum()[:-1])
        groups = list(zip(map(str, labels[firsts]), parts, strict=True))
    return [(name, _by_time(rows, times.position) if times else rows) for name, rows in groups]


def _by_time(rows: Ints, position: Ints) -> Ints:
    if position[rows[0]] > position[rows[-1]]:
        rows = rows[::-1]  # newest first, so of two rows at one time the upper is the later
    return rows[position[rows].argsort(kind="stable")]
