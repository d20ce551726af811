"""The columns of a Parquet file, or of a folder of them. Arrow is imported only when one is met."""

import io
import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any
from uuid import UUID

import numpy as np

from priorcast.core.arrays import Ints
from priorcast.data.decoding import too_large
from priorcast.data.frequency import DAY, WEEK, parse_frequency
from priorcast.data.rules import time_of
from priorcast.data.stamps import write_stamps
from priorcast.data.tables.cells import CELL_BYTES, Column, Exact, Texts, listed, tidy
from priorcast.data.zones import known_zone
from priorcast.errors import Caveat, InvalidInput, PriorcastError
from priorcast.limits import check_limit, limits, reserve

_BATCH_ROWS = 1024  # few, as one long text may be repeated in every row

Part = tuple[str, bytes, Mapping[str, str]]  # a file's name, its bytes, and its folders' values


def is_parquet(data: bytes) -> bool:
    """Say whether the bytes begin as a Parquet file does, and not as a heading might."""
    return data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\0" in data[:64])


def read_parquet(parts: Iterable[Part], warnings: list[Caveat]) -> list[Column]:
    """Return the columns of the files as one table, with each row's number in place of a line's."""
    table = _Gathered()
    for name, data, shared in parts:
        reserve(40 * len(data))
        with _reporting(name):
            table.add_file(data, shared)
    if not table.rows or not table.pieces:
        raise InvalidInput("no_values", "The table is empty. Send one with a column of numbers.")
    if table.nested:
        message = f"These columns hold lists or records, and were not used: {listed(table.nested)}."
        warnings.append(Caveat(code="columns_ignored", message=message))
    return table.columns()


@contextmanager
def _reporting(name: str) -> Iterator[None]:
    try:
        yield
    except PriorcastError:
        raise
    except BaseException as error:
        # A panic in the library's Rust arrives as a BaseException that cannot be imported.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        detail = (
            f"The Parquet file {f'{name!r} ' * bool(name)}cannot be read ({str(error)[:100]}). "
        )
        raise InvalidInput("unreadable_file", detail + "Write it again, or as CSV.") from None


@dataclass
class _Gathered:
    """Each column's cells so far, in pieces, by the row at which each piece begins."""

    pieces: dict[tuple[str, int], dict[int, Texts]] = field(default_factory=dict)  # names repeat
    zones: dict[str, str | None] = field(default_factory=dict)
    nested: dict[str, None] = field(default_factory=dict)
    rows: int = 0
    size: int = 0

    def add_file(self, data: bytes, shared: Mapping[str, str]) -> None:
        from arro3 import io as arrow
        from arro3.core import DataType

        reader, first = arrow.read_parquet(io.BytesIO(data), batch_size=_BATCH_ROWS), self.rows
        names = reader.schema.names
        fields = [reader.schema.field(at) for at in range(len(names))]
        index = _pandas_index(reader.schema.metadata)
        keys = [(name, names[:at].count(name)) for at, name in enumerate(names)]
        shared = {name: text for name, text in shared.items() if name not in names}
        for key in (*keys, *((name, 0) for name in shared)):
            self.pieces.setdefault(key, {})
        for batch in reader:
            cells = (self.rows + batch.num_rows) * len(self.pieces)
            check_limit(
                "max_values", cells, "The number of cells in the table", (), "Send it in parts."
            )
            for key, own, array in zip(keys, fields, batch.columns, strict=True):
                if DataType.is_nested(array.type):
                    self.nested[key[0]] = None
                    continue
                self.pieces[key][self.rows], length = _cells(array, own.metadata)
                self.zones[key[0]] = known_zone(array.type.tz) if array.type.tz != "UTC" else None
                if (size := self.size + length) > limits().max_body_bytes:
                    raise too_large("The unpacked Parquet file", limits().max_body_bytes)
                self.size = size
            self.rows += batch.num_rows
            reserve(self.size + CELL_BYTES * cells)
        for name, text in shared.items():
            self.pieces[name, 0][first] = np.full(self.rows - first, tidy(text).strip(), object)
        if index and len(index[1]) == self.rows - first and index[0] not in names:
            self.pieces = {(index[0], 0): {}} | self.pieces
            self.pieces[index[0], 0][first] = np.array([Exact(n) for n in index[1]], object)

    def columns(self) -> list[Column]:
        columns, rows = [], np.arange(self.rows) + 1
        for (name, _), pieces in self.pieces.items():
            cells = np.full(self.rows, "", object)
            for start, piece in pieces.items():
                cells[start : start + len(piece)] = piece
            # pandas keeps an index that has no name under one of its own making.
            named, zone = not name.startswith("__index_level_"), self.zones.get(name)
            aside = name in self.nested
            columns.append(Column(tidy(name), cells, rows, named, timezone=zone, aside=aside))
        return columns


def _pandas_index(metadata: Mapping[bytes, bytes]) -> tuple[str, range] | None:
    """Return a named index of consecutive numbers, which pandas only describes."""
    with suppress(KeyError, TypeError, ValueError):
        [index] = json.loads(metadata[b"pandas"])["index_columns"]
        if index["name"] is not None:
            return str(index["name"]), range(index["start"], index["stop"], index["step"])
    return None


def _cells(array: Any, metadata: Mapping[bytes, bytes]) -> tuple[Texts, int]:
    """Return an Arrow array as cells, and the length of its texts together."""
    from arro3.core import DataType

    numeric = DataType.is_numeric(array.type)
    if metadata.get(b"ARROW:extension:name") == b"pandas.period":
        freq, ordinals = (
            json.loads(metadata[b"ARROW:extension:metadata"])["freq"],
            array.to_pylist(),
        )
        starts, numeric = _starts(np.array([n or 0 for n in ordinals], np.int64), freq), False
        stamps = write_stamps(starts, "YYYY-MM-DDThh:mm:ss.ffffff")
        stamps = [text.removesuffix(".000000") for text in stamps]
        width = 10 if parse_frequency(freq).length >= DAY else None
        texts = [
            None if n is None else text[:width] for n, text in zip(ordinals, stamps, strict=True)
        ]
    elif DataType.is_fixed_size_binary(array.type):
        texts = [
            raw and (str(UUID(bytes=raw)) if len(raw) == 16 else raw.hex())
            for raw in array.to_pylist()
        ]
    else:
        texts = array.cast(DataType.large_string()).to_pylist()
    distinct = {
        text: Exact(text.removesuffix(".0")) if numeric else tidy(text).strip()
        for text in set(texts)
        if text is not None
    }
    cells = np.fromiter((distinct.get(text or "", "") for text in texts), object, len(texts))
    return cells, 0 if numeric else sum(map(len, distinct))


def _starts(ordinals: Ints, freq: str) -> Ints:
    """Return when pandas' periods begin. It counts them in their unit, from 1970."""
    rule, stride, anchor = parse_frequency(freq.lstrip("0123456789"))
    if rule == "B":
        return time_of("B", ordinals + 3)
    if rule != "fixed":  # a quarter or a year is anchored by the month that ends the year
        return time_of("MS", 12 * 1970 + stride * ordinals + (stride > 1) * ((anchor or 0) - 11))
    if anchor is not None:  # and a week by its last day
        return (ordinals - 1) * WEEK + ((anchor + 1) % 7 - 3) * DAY
    return ordinals * stride
