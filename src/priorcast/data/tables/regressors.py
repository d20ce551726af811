"""A table's regressors, of numbers and of text, and the rows in which they plan ahead."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats, Ints
from priorcast.data.categories import MOST_CATEGORIES, are_categories
from priorcast.data.tables.cells import Column, Mask, Texts, key_of, listed, number_distinct
from priorcast.data.tables.kinds import Kind, kind_of, usual_kind
from priorcast.data.tables.numbers import is_missing
from priorcast.data.tables.roles import Roles
from priorcast.errors import Caveat, remedies


class Choice(NamedTuple):
    """`planned` marks the rows in which any column that could be a regressor is filled in.

    It does not depend on which are chosen, so that leaving one out moves no forecast's dates.
    """

    numeric: list[Column]
    wordy: list[Column]
    planned: Mask


def choose_regressors(
    roles: Roles, series_rows: list[Ints], target: Column, wanted: Collection[str], *, every: bool
) -> Choice:
    """Choose by the options, or else all numbers, and text that is `wanted` or has a future.

    With `every`, all text is chosen. Columns that are left with no role are reported.
    """
    (numeric, wordy), given = roles.spare(wanted), roles.given["x_cols"]
    mixed = [column for column in numeric if holds_categories(column)]
    numeric = [column for column in numeric if column not in mixed]
    varying = [column for column in wordy + mixed if _varies(column, series_rows)]
    planned = np.zeros(len(target), bool)
    for column in numeric + roles.labels() + varying + (given or []):
        planned |= _filled(column, wordy=column in varying or holds_categories(column))
    for marks in roles.marks if not roles.given["censored_col"] else ():
        planned |= marks.filled
    if given is not None:
        wordy = [column for column in given if holds_categories(column)]
        return Choice([column for column in given if column not in wordy], wordy, planned)

    last_rows = np.array([rows[-1] for rows in series_rows])
    ahead = (planned & ~_filled(target, wordy=False))[last_rows].any() if varying else False
    usable = [column for column in varying if _has_few_values(column)]
    keys = set(map(key_of, wanted))
    chosen = [c for c in wordy + mixed if every or c.key in keys or (ahead and c in usable)]
    if left := [column for column in roles.free if column not in numeric + chosen]:
        more = [column for column in usable if column not in chosen]
        roles.warnings.append(_not_used(left, more, numeric + chosen))
    return Choice(numeric, chosen, planned)


def _not_used(left: list[Column], usable: list[Column], chosen: list[Column]) -> Caveat:
    message = f"These columns were not used: {listed(column.name for column in left)}."
    if not usable:
        return Caveat(code="columns_ignored", message=message)
    message += " Name one in x_cols if its texts bear on the values."
    choices = remedies("x_cols", ",".join(column.name for column in chosen + usable))
    return Caveat(code="columns_ignored", message=message, remedies=choices)


def coded(column: Column) -> tuple[Floats, Texts]:
    """Return a column of text as numbers, and the text of each. The most common is 0."""
    firsts, codes = number_distinct(column.cells.tolist())
    order = np.argsort(-np.bincount(codes), kind="stable")
    return order.argsort()[codes].astype(float), column.cells[firsts[order]]


def holds_categories(column: Column) -> bool:
    if not any(kind_of(shape) is Kind.TEXT for shape, _ in column.shapes):
        return usual_kind(column.cells) is Kind.EMPTY and "none" in map(str.lower, column.cells[:9])
    distinct = set(column.cells.tolist())
    return are_categories([text for text in distinct if not is_missing(text)])


def _varies(column: Column, series_rows: list[Ints]) -> bool:
    """A column that is the same throughout each series describes it, and explains nothing."""
    return any((column.cells[rows] != column.cells[rows[0]]).any() for rows in series_rows)


def _has_few_values(column: Column) -> bool:
    count = len(set(column.cells.tolist()))
    return count <= min(MOST_CATEGORIES, max(len(column) // 3, 2))


def _filled(column: Column, *, wordy: bool) -> Mask:
    """Mark the cells that hold something. Among text, "none" does."""
    if wordy:
        return np.asarray(column.cells != "")
    filled = np.ones(len(column), bool)
    for shape, rows in column.shapes:
        if is_missing(shape):
            filled[rows] = False
    return filled
