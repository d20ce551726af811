"""Python's, NumPy's and the frame libraries' values, as a JSON request would hold them."""

import math
from collections.abc import Iterable, Mapping
from datetime import date, datetime, time
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

from priorcast.data.tables.data import as_list


def plain(value: Any) -> Any:
    """Return the value as dictionaries, lists, numbers and text, with None for what is missing."""
    if isinstance(value, float | np.floating | Decimal):
        return None if math.isnan(value) else float(value)
    if value is None or isinstance(value, str | int):
        return value
    if value is pd.NA or value is pd.NaT or value is np.ma.masked:
        return None
    if isinstance(value, date | np.datetime64 | pd.Period):
        return _stamp(value)
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json", by_alias=True, exclude_unset=True)
    if isinstance(value, Mapping):
        return {name: plain(each) for name, each in value.items()}
    if hasattr(value, "columns"):
        return {str(name): plain(value[name]) for name in value.columns}
    if type(value) is np.ndarray and value.ndim == 1 and value.dtype.kind == "f":
        return as_list(value)
    if isinstance(value, np.generic | np.ndarray) and not value.ndim:
        return plain(value.item())
    return [plain(each) for each in value] if isinstance(value, Iterable) else value


def _stamp(value: date | np.datetime64 | pd.Period) -> str | None:
    """Write a time in ISO 8601. A period stands for its start, and a midnight for its date."""
    if isinstance(value, np.datetime64):
        return None if np.isnat(value) else _stamp(pd.Timestamp(value))
    if isinstance(value, pd.Period):
        return _stamp(value.start_time)
    if isinstance(value, datetime) and value.tzinfo is None and value.time() == time():
        return value.date().isoformat()
    return value.isoformat()
