"""A folder of Parquet files that are one table, as pandas, Polars and Spark write it."""

from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

from priorcast.data.decoding import too_large
from priorcast.data.tables.parquet_columns import Part, is_parquet
from priorcast.errors import InvalidInput
from priorcast.limits import limits

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_TRANSACTION_LOGS = ("_delta_log", ".hoodie", "metadata/*.metadata.json")


def parts_in(folder: Path) -> Iterator[Part]:
    """Yield each file, with the values that folders named like `store=12` give its rows."""
    if any(any(folder.glob(log)) for log in _TRANSACTION_LOGS):
        detail = (
            f"{str(folder)!r} is a table with versions, whose files include deleted rows. Read "
        )
        raise InvalidInput("unreadable_file", detail + "it with its own library, as a frame.")
    paths = [path.relative_to(folder) for path in sorted(folder.rglob("*")) if path.is_file()]
    paths = [path for path in paths if not any(map(_is_bookkeeping, path.parts))]
    if not paths:
        raise InvalidInput(
            "file_error", f"{str(folder)!r} is a directory with no Parquet file in it."
        )
    room = limits().max_body_bytes
    for path in paths:
        with (folder / path).open("rb") as file:
            data = file.read(room + 1)
        if (room := room - len(data)) < 0:
            raise too_large("The folder", limits().max_body_bytes)
        if not is_parquet(data):
            detail = (
                f"{str(folder)!r} is a directory, and {str(path)!r} in it is not Parquet. Name "
            )
            raise InvalidInput("file_error", detail + "one file, or a folder of Parquet files.")
        pairs = (name.split("=", 1) for name in path.parent.parts if "=" in name)
        yield str(path), data, {unquote(k): "" if v == _NO_VALUE else unquote(v) for k, v in pairs}


def _is_bookkeeping(name: str) -> bool:
    """Such as _SUCCESS, or .part-0.crc."""
    return name.startswith((".", "_")) and "=" not in name
