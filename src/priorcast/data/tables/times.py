"""A table's time columns to stamps, or to step numbers."""

import re
from dataclasses import replace

import numpy as np

from priorcast.core.arrays import Floats, Ints
from priorcast.data.tables import names
from priorcast.data.tables.cells import Column, Mask
from priorcast.data.tables.date_forms import match_date
from priorcast.data.tables.dates import Times, read_counted_dates, read_dates
from priorcast.data.tables.kinds import Kind, undecorated, usual_kind
from priorcast.data.tables.label_columns import in_digits, joined
from priorcast.data.tables.numbers import read_numbers
from priorcast.data.tables.options import TableOptions
from priorcast.data.zones import zone_name
from priorcast.errors import Caveat, remedies


def read_times(
    parts: list[Column],
    options: TableOptions,
    warnings: list[Caveat],
    *,
    updating: bool = False,
    freq: str | None = None,
    timezone: str | None = None,
) -> Times:
    """Read the times. Rows that are `updating` a series number its own steps, however sparsely."""
    column = _without_footnotes(as_one_column(parts))
    numeric = usual_kind(column.cells) is Kind.NUMBER
    labels = in_digits(column, scattered=updating) if numeric else None
    if labels or not numeric or _are_digit_dates(column):
        order, zone = options.date_order, timezone and zone_name(timezone)
        return read_dates(
            labels or column, order, warnings, freq=freq, timezone=zone, keep_labels=updating
        )
    comma = any("," in shape for shape, _ in column.shapes)
    (values,) = read_numbers([column], "comma" if comma else "point", ",", warnings)
    if np.isnan(values).any():
        rest = ", where a time belongs. Fill it in, or remove the line."
        raise column.error("invalid_date", np.isnan(values).argmax(), rest)
    if column.key not in names.STEPS and (times := read_counted_dates(column, values, warnings)):
        return times
    if updating and not (values % 1).any() and np.abs(values).max() <= 1e15:
        return Times(values.astype(np.int64), None)
    return Times(_step_numbers(column, values), None)


def with_any_time(parts: list[Column]) -> tuple[list[Column], Mask | None]:
    """Give another row's time to those that have none, and mark them if there are any."""
    blank: Mask = np.all([part.cells == "" for part in parts], axis=0)
    if not blank.any() or blank.all():
        return parts, None
    rows = np.where(blank, blank.argmin(), np.arange(len(blank)))
    return [replace(part, cells=part.cells[rows]) for part in parts], blank


def _without_footnotes(column: Column) -> Column:
    marked = [rows for s, rows in column.shapes if undecorated(s) != s and not match_date(s)]
    if not marked:
        return column
    cells, rows = column.cells.copy(), np.concatenate(marked)
    cells[rows] = [undecorated(text) for text in cells[rows]]
    return replace(column, cells=cells)


def as_one_column(parts: list[Column]) -> Column:
    """Return one column from a year and its parts, or from a date and a time of day."""
    if len(parts) == 1:
        return parts[0]
    cells = parts[0].cells
    for part in parts[1:]:
        if part.key in names.HOURS or ":" in part.cells[0]:
            tails = [f" {text}" if ":" in text else f" {text}:00" for text in part.cells]
            cells = cells + np.array(tails, object)
        else:
            cells = joined(*parts) if len(parts) == 2 else cells + "-" + part.cells
    return replace(parts[0], name=", ".join(part.name for part in parts), cells=cells)


def _are_digit_dates(column: Column) -> bool:
    """Say whether bare numbers are years, or run together as 202401 or 20240131."""
    heading = names.period_heading(column.key)
    year = (
        "[0-9]{4}" if heading and heading.year and not heading.letter else "(1[5-9]|2[01])[0-9]{2}"
    )
    form = re.compile(rf"{year}(\.?(0[1-9]|1[0-2])([0-3][0-9])?)?")
    sample = column.cells[:: max(len(column) // 100, 1)].tolist()
    dated = sum(bool(form.fullmatch(text)) for text in sample) > 0.9 * len(sample)
    return dated and column.key not in names.STEPS


def _step_numbers(column: Column, values: Floats) -> Ints:
    """Return numbers such as 1, 2, 3 or 0.0, 0.5, 1.0, counted in their own step."""
    if np.abs(values).max() > 1e15:
        raise column.error("invalid_date", np.abs(values).argmax(), ", which is no time. Fix it.")
    gaps = np.diff(np.unique(values))
    whole = not (values % 1).any()
    if whole:
        step = float(np.gcd.reduce(gaps.astype(np.int64))) if len(gaps) else 1.0
    else:
        # Such times are rounded, so the step is the mean of the single gaps.
        step = float(gaps[gaps < 1.5 * gaps.min()].mean()) if len(gaps) else 1.0
    counts = (values - values.min()) / max(step, 1e-12)
    if (off := (np.abs(counts - np.round(counts)) > 0.25) | (counts > 1e15)).any():
        rest = ", which is neither a date nor an even step. Correct it, or give time_col=none."
        raise column.error("invalid_date", off.argmax(), rest, remedies("time_col", "none"))
    if whole and step == 1:
        return values.astype(np.int64)
    return np.array(np.round(counts) + 1, np.int64)
