"""Columns that describe a table's series, and so can give them tags."""

import numpy as np

from priorcast.core.arrays import Ints
from priorcast.data.tables.cells import Column


def tag_columns(text: str | None, headings: list[str]) -> list[str]:
    """Return the names in `tag_cols`. A heading may itself hold a comma."""
    if text is None or text in headings:
        return [text] if text else []
    names = [name.strip() for name in text.split(",") if name.strip()]
    return [] if names == ["none"] else names


def tags_of(columns: dict[str, Column], rows: Ints) -> dict[str, str]:
    """Return a series' tags. A tag may be left blank on some of its rows, but may not change."""
    tags = {}
    for name, column in columns.items():
        filled = rows[column.cells[rows] != ""]
        if len(filled):
            tags[name] = str(column.cells[filled[0]])
            if (differing := column.cells[filled] != tags[name]).any():
                rest = f", but the same series has {tags[name][:40]!r} on line "
                rest += f"{column.lines[filled[0]]}. A series belongs to one group; correct it."
                raise column.error("invalid_tags", filled[differing.argmax()], rest)
    return tags


def groupings(columns: list[Column], series_rows: list[Ints]) -> list[str]:
    """Return the columns in which each series has one value, which some share but not all."""
    return [column.name for column in columns if column.named and _groups(column, series_rows)]


def groupings_across(columns: list[Column], periods: Column) -> list[str]:
    """Do the same where each row is a series. `periods` was made from the columns of times."""
    headings = set(() if periods.headings is None else periods.headings.tolist())
    labels = [column for column in columns if column.name not in headings]
    return groupings(labels, list(np.arange(len(columns[0]))[:, None]))


def _groups(column: Column, series_rows: list[Ints]) -> bool:
    values: list[str] = []
    for rows in series_rows:
        if len(own := set(column.cells[rows].tolist()) - {""}) > 1:
            return False
        values += own
    return 1 < len(set(values)) < len(values)
