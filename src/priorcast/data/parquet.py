"""Parquet files, in and out. The Arrow library is imported only when one is met."""

import io
import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from priorcast.data.decoding import too_large
from priorcast.data.stamps import NO_OFFSET, parse_stamps
from priorcast.data.tables.cells import CELL_BYTES, Column, Exact, Texts, tidy
from priorcast.data.tabular import Block, headings, length_of
from priorcast.errors import Caveat, InvalidInput, PriorcastError
from priorcast.limits import check_limit, limits, reserve

MEDIA_TYPE = "application/vnd.apache.parquet"
_BATCH_ROWS = 1024  # few, as one long text may be repeated in every row


def is_parquet(data: bytes) -> bool:
    """Say whether the bytes begin as a Parquet file does, and not as a heading might."""
    return data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\0" in data[:64])


def read_parquet(data: bytes) -> list[Column]:
    """Return the file's columns, with each row's number in place of a line's."""
    from arro3 import io as arrow

    reserve(40 * len(data))
    try:
        reader = arrow.read_parquet(io.BytesIO(data), batch_size=_BATCH_ROWS)
        names, cells, size = reader.schema.names, 0, 0
        pieces: list[list[Texts]] = [[] for _ in names]
        for batch in reader:
            cells += batch.num_rows * len(names)
            what = "The number of cells in the table"
            check_limit("max_values", cells, what, (), "Send it in parts.")
            for piece, array in zip(pieces, batch.columns, strict=True):
                texts, length = _cells(array)
                piece.append(texts)
                if (size := size + length) > limits().max_body_bytes:
                    raise too_large("The unpacked Parquet file", limits().max_body_bytes)
            reserve(size + CELL_BYTES * cells)
    except PriorcastError:
        raise
    except BaseException as error:
        # A panic in the library's Rust arrives as a BaseException that cannot be imported.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        detail = f"The Parquet file cannot be read ({str(error)[:100]}). Write it again, or as CSV."
        raise InvalidInput("unreadable_file", detail) from None
    if not cells:
        raise InvalidInput("no_values", "The table is empty. Send one with a column of numbers.")
    rows = np.arange(cells // len(names)) + 1
    return [
        # pandas keeps an index that has no name under one of its own making.
        Column(tidy(name), np.concatenate(piece), rows, not name.startswith("__index_level_"))
        for name, piece in zip(names, pieces, strict=True)
    ]


def _cells(array: Any) -> tuple[Texts, int]:
    """Return an Arrow array as cells, and the length of its texts together."""
    from arro3.core import DataType

    numeric = DataType.is_numeric(array.type)
    texts = array.cast(DataType.large_string()).to_pylist()
    distinct = {
        text: Exact(text.removesuffix(".0")) if numeric else tidy(text).strip()
        for text in set(texts) - {None}
    }
    cells = np.fromiter((distinct.get(text, "") for text in texts), object, len(texts))
    return cells, 0 if numeric else sum(map(len, distinct))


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
