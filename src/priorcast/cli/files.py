"""What the commands on files share: their options, their destinations and their output."""

import os
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import orjson

from priorcast.data.option_text import Fields, parse_options
from priorcast.data.parquet import as_parquet
from priorcast.data.tabular import as_blocks, as_csv, warnings_in
from priorcast.errors import InvalidInput
from priorcast.library.files import reporting

_CHARTS = (".png", ".svg", ".pdf")
_FORMS = {".json": "json", ".txt": "table", ".parquet": "parquet"}


def form_of(form: str | None, output: Path | None) -> str:
    """Return the format that was asked for, or else the one that the destination implies."""
    return form or (_FORMS.get(output.suffix.lower(), "csv") if output else "table")


def options_from(pairs: list[tuple[str, str]]) -> Fields:
    """Return the request's options, as a query gives them, but that a model may be a file."""
    return parse_options((name, _spec(text) if name == "model" else text) for name, text in pairs)


def check_destinations(file: Path, output: Path | None, plot: Path | None) -> None:
    """Refuse a destination that would cost a long run, or the data."""
    if plot and plot.suffix.lower() not in _CHARTS:
        raise InvalidInput("invalid_option", "--plot takes a file ending in .png, .svg or .pdf.")
    if output and output.suffix.lower() in (".xlsx", ".xls"):
        raise InvalidInput("invalid_option", "--output writes no workbooks. End it in .csv.")
    for path in filter(None, (output, plot)):
        if not path.parent.is_dir():
            raise InvalidInput("invalid_option", f"The folder {str(path.parent)!r} does not exist.")
        if path.exists() and file.exists() and path.samefile(file):
            raise InvalidInput("invalid_option", f"{str(path)!r} is the input. Write elsewhere.")


def _spec(text: str) -> str:
    if text.lstrip().startswith("{") or not (text.endswith(".json") or os.path.isfile(text)):
        return text
    with reporting("read", Path(text)):
        return Path(text).read_text("utf-8-sig", "replace")


def write(
    result: Mapping[str, Any],
    label: str,
    form: str,
    output: Path | None,
    as_text: Callable[[], str],
) -> None:
    if form == "json":
        data = orjson.dumps(result, option=orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_APPEND_NEWLINE)
    elif form == "parquet":
        data = as_parquet(as_blocks(result, label, periods=True) or [], warnings_in(result))
    elif form == "csv":
        text = as_csv(as_blocks(result, label, periods=True) or [])
        # Excel takes a file for UTF-8 only if it has a byte-order mark.
        data = text.encode("utf-8-sig" if output and not text.isascii() else "utf-8")
    else:
        encoding = "utf-8" if output else sys.stdout.encoding
        data = as_text().encode(encoding, "backslashreplace")
    if output is None:
        sys.stdout.buffer.write(data)
        sys.stdout.flush()
        return
    with reporting("write", output):
        output.write_bytes(data)
