"""Results as Parquet. The Arrow library is imported only when one is asked for."""

import io
import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from priorcast.data.stamps import NO_OFFSET, parse_stamps
from priorcast.data.tabular import Block, headings, length_of
from priorcast.errors import Caveat, InvalidInput

MEDIA_TYPE = "application/vnd.apache.parquet"


def as_parquet(blocks: list[Block], warnings: list[Caveat]) -> bytes:
    """Write the blocks as one table, with the warnings in the file's metadata."""
    from arro3 import io as arrow
    from arro3.core import Table

    columns = {}
    for name in headings(blocks):
        parts = [block.get(name, [None] * length_of(block)) for block in blocks]
        columns[name] = _array(name, parts)
    file, notes = io.BytesIO(), {"priorcast.warnings": json.dumps(warnings)}
    table = Table.from_pydict(columns)
    arrow.write_parquet(table, file, compression="snappy", key_value_metadata=notes)
    return file.getvalue()


def _array(name: str, parts: list[Sequence[Any]]) -> Any:
    """Give a column a type: numbers, dates, times, or else text."""
    from arro3.core import Array, DataType

    # Only labels, or a plan or a listing, which is one block, have other text.
    texts = parts if name == "period" or len(parts) == 1 else ()
    wordy = any(isinstance(value, str) for part in texts for value in part)
    if name not in ("unique_id", "ds", "origin", "error") and not wordy:
        numbers = np.concatenate([np.empty(0), *(np.asarray(part, float) for part in parts)])
        if (finite := np.isfinite(numbers)).all():
            return Array(numbers)
        return Array(
            [x if ok else None for x, ok in zip(numbers.tolist(), finite, strict=True)],
            DataType.float64(),
        )
    values = [value for part in parts for value in part]
    given = [value for value in values if value is not None]
    if given and all(isinstance(value, int) for value in given):
        return Array(values, DataType.int64())
    with suppress(InvalidInput):  # steps and dates together stay text
        if (
            name in ("ds", "origin", "until")
            and given
            and all(isinstance(each, str) for each in given)
        ):
            clock, offset = parse_stamps(given)
            if offset is None or (offset != NO_OFFSET).all():
                times = iter((clock if offset is None else clock - offset).tolist())
                whole = [None if value is None else next(times) for value in values]
                stamps = Array(whole, DataType.int64())
                stamps = stamps.cast(DataType.timestamp("us", tz=None if offset is None else "UTC"))
                return stamps.cast(DataType.date32()) if max(map(len, given)) <= 10 else stamps
    return Array([None if value is None else str(value) for value in values], DataType.string())
