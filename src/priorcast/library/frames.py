"""A pandas or Polars frame to the columns that the table reader takes.

Polars is optional, so it is never imported here: whoever has such a frame has imported it.
"""

import sys
from collections import Counter
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from priorcast.data.tables.cells import Column, Exact, Texts, tidy
from priorcast.data.tables.layout import Kind, usual_kind
from priorcast.data.zones import known_zone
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
    except (TypeError, NotImplementedError):  # lists, which neither Python nor Arrow can hash
        codes, distinct = pd.factorize(values.astype(object).map(str, na_action="ignore"))
    texts = [cell_of(value) for value in distinct.tolist()]
    return np.array([*texts, ""], object)[codes]


def cell_of(value: Any) -> str:
    if isinstance(value, Decimal) and value.is_finite() and abs(value.adjusted()) < 40:
        whole, _, fraction = f"{value:f}".partition(".")  # a float would merge long ids
        return Exact(f"{whole}.{fraction}".rstrip("0").rstrip("."))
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


def with_types(frame: Frame, types: Mapping[str, Any]) -> Frame:
    """Give a Polars frame's columns these types, where they are of that kind and lose nothing."""
    for name in types.keys() & set(frame.columns):
        own, wanted = frame[name], types[name]
        kinds = {(each.is_temporal(), each.is_numeric()) for each in (own.dtype, wanted)}
        if len(kinds) == 1 and not (own.dtype.is_object() or wanted.is_object()):
            cast = own.cast(wanted, strict=False)  # an Enum has no place for a total's name
            frame = frame.with_columns(cast) if cast.null_count() == own.null_count() else frame
    return frame


def _from_polars(column: Any) -> "pd.Series[Any]":
    """Polars' own conversions need pyarrow, which may be absent."""
    if column.dtype.is_integer() and column.has_nulls():  # as floats, long ids would merge
        return pd.Series(column.to_list(), dtype=object)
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
    some = values.dropna().unique().tolist() if values.dtype == object else [first_value(values)]
    zones = {_name_of(getattr(each, "tzinfo", None)) for each in some}
    return zones.pop() if len(zones) == 1 else None


def _name_of(zone: Any) -> str | None:
    """zoneinfo, pytz and dateutil each keep it under another attribute."""
    names = (getattr(zone, attribute, None) for attribute in ("key", "zone", "_filename"))
    return known_zone(next(filter(None, names), None))


def first_value(values: "pd.Series[Any]") -> Any:
    """Return a column's first value that is not missing, which shows its type; or else None."""
    known = values.notna().to_numpy()
    return values.iloc[int(known.argmax())] if known.any() else None
