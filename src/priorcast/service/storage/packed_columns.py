"""The stored form of the columns that a group has lent to a model.

They are long, and each borrower's are its own. So they are kept out of the model's header.
"""

import struct
from typing import Any

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.models.calendar.shared import Shared
from priorcast.models.inputs import Inputs

TAG = b"L"  # which no deflated stream begins with
# The start, cycle and length; then, for values kept as small integers, their divisor and the least.
_COLUMN = struct.Struct("<qqIdd")
_SMALL, _FLOAT = np.dtype("<u2"), np.dtype("<f8")
_HOLLOW: dict[str, Any] = {"start": 0, "cycle": 1, "by_step": (0.0,)}
_MOST_DIGITS = 15


def take_lent(inputs: Inputs) -> tuple[Inputs, bytes]:
    """Return the inputs with their lent columns hollow, and the bytes that fill those again."""
    if not (lent := [each for each in inputs.columns if isinstance(each, Shared)]):
        return inputs, b""
    columns = tuple(
        each.model_copy(update=_HOLLOW) if isinstance(each, Shared) else each
        for each in inputs.columns
    )
    return inputs.model_copy(update={"columns": columns}), TAG + b"".join(map(_packed, lent))


def with_lent(inputs: Inputs, packed: bytes) -> Inputs:
    """Fill the hollow columns."""
    columns, at = list(inputs.columns), len(TAG)
    for j, column in enumerate(columns):
        if isinstance(column, Shared):
            start, cycle, length, divisor, least = _COLUMN.unpack_from(packed, at)
            if min(cycle, length) < 1:
                raise ValueError("a lent column is empty")
            values = np.frombuffer(packed, _SMALL if divisor else _FLOAT, length, at + _COLUMN.size)
            at += _COLUMN.size + values.nbytes
            values = _restored(values, divisor, least) if divisor else values
            by_step = tuple(values.tolist())
            columns[j] = column.model_copy(
                update={"start": start, "cycle": cycle, "by_step": by_step}
            )
    if at != len(packed):
        raise ValueError("the lent columns are not those of the model")
    return inputs.model_copy(update={"columns": tuple(columns)})


def without_tables(column: Any) -> Any:
    """Return a column of a model's header less any table of the values that it takes."""
    if not isinstance(column, dict):
        return column
    if "shapes" in column:
        return column | {"shapes": ["list"]}
    return column | {"seen": ["list"]} if column.get("component") == "last_year" else column


def _packed(column: Shared) -> bytes:
    """Lent values have four digits or so, and then take two bytes each with nothing lost."""
    values, place = np.array(column.by_step), (column.start, column.cycle, len(column.by_step))
    for divisor in 10.0 ** np.arange(_MOST_DIGITS + 1):
        whole = np.rint(values * divisor)
        if np.ptp(whole) > np.iinfo(_SMALL).max:
            break
        small = (whole - whole.min()).astype(_SMALL)
        if np.array_equal(_restored(small, divisor, whole.min()), values):
            return _COLUMN.pack(*place, divisor, whole.min()) + bytes(small.data)
    return _COLUMN.pack(*place, 0.0, 0.0) + values.astype(_FLOAT).tobytes()


def _restored(small: np.ndarray[Any, Any], divisor: float, least: float) -> Floats:
    return np.asarray((small.astype(float) + least) / divisor)
