"""From a file to its forecasts, through the same operations that the routes use."""

import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import orjson

from priorcast.cli import terminal
from priorcast.data.intake import parse_options
from priorcast.data.tabular import as_blocks, as_csv, warnings_in
from priorcast.errors import InvalidInput, PriorcastError
from priorcast.forecasting.batch import BATCH
from priorcast.forecasting.forecast import FORECAST
from priorcast.forecasting.schemas.requests import BatchRequest, ForecastRequest
from priorcast.library.files import from_file, reporting

_CHARTS = (".png", ".svg", ".pdf")
_FORMS = {".json": "json", ".txt": "table"}


def forecast_file(
    file: Path,
    options: list[tuple[str, str]],
    *,
    output: Path | None,
    form: str | None,
    plot: Path | None,
) -> None:
    """Where some series fail, the others are still written, and then this raises."""
    form = form or (_FORMS.get(output.suffix.lower(), "csv") if output else "table")
    try:
        _check_destinations(file, output, plot)
        fields = parse_options((n, _spec(text) if n == "model" else text) for n, text in options)
        request, warnings, label, _ = from_file(file, fields, ForecastRequest, BatchRequest)
        many = isinstance(request, BatchRequest)
        with terminal.progress(len(request.series) if many else 1) as progress:
            result = (BATCH if many else FORECAST).run(request, progress)
    except PriorcastError as error:
        raise PriorcastError(error.code, terminal.in_flags(error.detail)) from None
    result = {**result, "warnings": [*warnings, *result["warnings"]]}
    parts = result["results"] if many else [{"id": label or "y", **result}]
    good = [part for part in parts if "error" not in part]
    if good:
        terminal.warn(warnings_in(result, as_rows=form == "csv"))
        _write(result, parts, form, output)
    if plot and good:
        from priorcast.library import chart

        with reporting("write", plot):
            terminal.warn(chart.save(request, parts, plot))
    if failed := [part for part in parts if "error" in part]:
        first, cause = failed[0]["id"], terminal.in_flags(failed[0]["error"]["detail"])
        detail = f"{len(failed):,} of {len(parts):,} series failed. The first is {first!r}: {cause}"
        raise PriorcastError("series_failed", detail)


def _check_destinations(file: Path, output: Path | None, plot: Path | None) -> None:
    """A slip here should not cost a long run, or the data."""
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


def _write(result: Mapping[str, Any], parts: list[Any], form: str, output: Path | None) -> None:
    if form == "json":
        data = orjson.dumps(result, option=orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_APPEND_NEWLINE)
    elif form == "csv":
        text = as_csv(as_blocks({"results": parts}, "") or [])
        # Excel takes a file for UTF-8 only if it has a byte-order mark.
        data = text.encode("utf-8-sig" if output and not text.isascii() else "utf-8")
    else:
        encoding = "utf-8" if output else sys.stdout.encoding
        data = terminal.as_table(parts).encode(encoding, "backslashreplace")
    if output is None:
        sys.stdout.buffer.write(data)
        sys.stdout.flush()
        return
    with reporting("write", output):
        output.write_bytes(data)
