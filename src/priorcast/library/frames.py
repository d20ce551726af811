"""A pandas or Polars frame to the columns that the table reader takes.

Polars is optional, so it is never imported here: whoever has such a frame has imported it.
"""

import sys
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from priorcast.data.tables.cells import Column, Exact, Texts, tidy
from priorcast.data.tables.layout import Kind, usual_kind
from priorcast.errors import InvalidInput
from priorcast.library.values import plain

Frame = Any  # a pandas or a Polars DataFrame


def is_polars(data: object) -> bool:
    polars = sys.modules.get("polars")
    return bool(polars and isinstance(data, polars.DataFrame | polars.LazyFrame | polars.Series))


def as_pandas(data: Any) -> pd.DataFrame | None:
    """Return a frame or a Series with any telling index among its columns; None for other data."""
    if is_polars(data) and hasattr(data, "lazy"):
        columns = data.lazy().collect().get_columns()
        return pd.DataFrame({column.name: _from_polars(column) for column in columns})
    if isinstance(data, pd.Series):
        data = data.to_frame("y")
    if not isinstance(data, pd.DataFrame):
        return None
    headings = [str(name) for name in data.columns]
    for heading, count in Counter(headings).items():
        if count > 1:
            detail = f"{count} columns have the heading {heading[:40]!r}. Rename all but one."
            raise InvalidInput("ambiguous_columns", detail, (heading,))
    frame = data.set_axis(headings, axis=1).reset_index(drop=True)
    for level, name in reversed(list(enumerate(data.index.names))):
        values = pd.Series(data.index.get_level_values(level))
        if name is None and usual_kind(cells_of(values[:200])) is Kind.DATE:
            name = "ds"
        if name is not None and str(name) not in frame.columns:
            frame.insert(0, str(name), values)
    return frame


def columns_of(frame: pd.DataFrame) -> list[Column]:
    """Return the frame's columns, with each row's position in place of a file's line."""
    if frame.empty:
        raise InvalidInput("no_values", "The frame is empty. Give one with a column of numbers.")
    rows = np.arange(len(frame))
    return [Column(str(name), cells_of(values), rows) for name, values in frame.items()]


def cells_of(values: "pd.Series[Any]") -> Texts:
    """Write each distinct value once, as a workbook's reader would."""
    try:
        codes, distinct = pd.factorize(values)
    except TypeError:  # lists, which cannot be hashed
        codes, distinct = pd.factorize(values.map(str))
    texts = [cell_of(value) for value in distinct.tolist()]
    return np.array([*texts, ""], object)[codes]


def cell_of(value: Any) -> str:
    value = plain(value)
    if isinstance(value, int | float):
        return Exact(repr(value + 0).removesuffix(".0"))  # the sum makes a flag a number
    return "" if value is None else tidy(str(value)).strip()


def with_future(frame: pd.DataFrame, future: pd.DataFrame, id_col: str) -> pd.DataFrame:
    """Return the history followed by the future's rows, which hold no value to forecast."""
    if id_col in frame and id_col not in future:
        future = frame[[id_col]].drop_duplicates().merge(future, how="cross")
    shared = [name for name in future.columns if name in frame.columns]
    return pd.concat([frame, future[shared]], ignore_index=True)


def make_frame(columns: Mapping[str, Any], *, polars: bool) -> Frame:
    """Return a frame of either kind, from columns that pandas can take."""
    frame = pd.DataFrame(columns)
    if not polars:
        return frame
    return sys.modules["polars"].DataFrame([_to_polars(values) for _, values in frame.items()])


def _from_polars(column: Any) -> "pd.Series[Any]":
    """Polars' own conversions need pyarrow, which may be absent."""
    values = pd.Series(column.to_numpy() if column.dtype.is_float() else column.to_list())
    if zone := getattr(column.dtype, "time_zone", None):
        return pd.to_datetime(values, utc=True).dt.tz_convert(zone)
    return values


def _to_polars(values: "pd.Series[Any]") -> Any:
    polars, name = sys.modules["polars"], str(values.name)
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        utc = polars.Series(name, values.dt.tz_convert(None).to_numpy("M8[us]"))
        return utc.dt.replace_time_zone("UTC").dt.convert_time_zone(zone_of(values) or "UTC")
    if values.dtype.kind in "fiM":
        return polars.Series(name, values.to_numpy(), nan_to_null=True)
    return polars.Series(name, [None if pd.isna(each) else each for each in values], strict=False)


def zone_of(values: "pd.Series[Any]") -> str | None:
    """Return the IANA name of the times' zone, if they have one."""
    zone = getattr(values.dtype, "tz", None)
    return getattr(zone, "key", None) or getattr(zone, "zone", None)
