"""What the command shows: a table on standard output, progress and warnings on standard error."""

import math
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rich.cells import cell_len

from priorcast.data.tables.options import TableOptions
from priorcast.data.tabular import as_blocks, headings, rows_of
from priorcast.errors import Caveat, PriorcastError
from priorcast.library.notices import printable, progress_bar
from priorcast.models.base import Progress

_MOST_WARNINGS = 10
_OPTIONS = "|".join((*TableOptions.model_fields, "duplicates", "absent"))
_OPTION = re.compile(rf"\b({_OPTIONS})=|\b(\w+_cols?|series_id|date_order)\b(?!')")


def in_flags(message: str) -> str:
    """Return a message on one line, with `target_col=sales` spelled `--target-col sales`."""

    def flag(match: re.Match[str]) -> str:
        name = match[1] or match[2]
        if not match[1] and name not in TableOptions.model_fields:
            return name
        return f"--{name.replace('_', '-')}{' ' if match[1] else ''}"

    return printable(re.sub(r"^h\b", "--horizon", _OPTION.sub(flag, message)))


@contextmanager
def errors_in_flags() -> Iterator[None]:
    try:
        yield
    except PriorcastError as error:
        raise PriorcastError(error.code, in_flags(error.detail)) from None


def warn(warnings: list[Caveat]) -> None:
    for warning in warnings[:_MOST_WARNINGS]:
        print(f"warning: {in_flags(warning['message'])}", file=sys.stderr)
    if (more := len(warnings) - _MOST_WARNINGS) > 0:
        print(f"warning: and {more:,} more, which --format json holds.", file=sys.stderr)


@contextmanager
def progress(count: int, title: str) -> Iterator[Progress]:
    """Show a bar on a terminal; in a log, write a line for each tenth of many series."""
    tenths = 0

    def log(share: float) -> None:
        nonlocal tenths
        if count >= 10 and int(10 * share + 1e-9) > tenths:
            tenths = int(10 * share + 1e-9)
            print(f"{int(share * count + 1e-6):,} of {count:,} series", file=sys.stderr)

    watched = sys.stderr.isatty()
    with progress_bar(title, shown=watched) as bar:
        yield bar if watched else log
    if not watched:
        log(1)


def as_table(parts: list[Any]) -> str:
    """Return the series that succeeded, each rounded to suit the size of its own numbers."""
    good = [_with_total(part) for part in parts if "error" not in part]
    blocks = as_blocks({"results": good}, "") or []
    rows = [list(map(printable, headings(blocks)))]
    for part, block in zip(good, blocks, strict=True):
        numbers, forecast = list(rows_of([block])), part["forecast"]
        width = 1 + 2 * len(forecast["intervals"]) + len(forecast["quantiles"])
        places = decimal_places(numbers[0][2 : 2 + width])
        rows += [
            [printable(str(row[0])), str(row[1]), *(rounded(value, places) for value in row[2:])]
            for row in numbers
        ]
    if len(parts) == 1:
        rows = [row[1:] for row in rows]
    return aligned(rows, labels=1 if len(parts) == 1 else 2)


def aligned(rows: list[list[str]], *, labels: int) -> str:
    """Return lines in which the first `labels` columns are set to the left, and the rest right."""
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]

    def padded(at: int, text: str) -> str:
        return text + " " * (widths[at] - cell_len(text)) if at < labels else text.rjust(widths[at])

    return "".join("  ".join(padded(*cell) for cell in enumerate(row)) + "\n" for row in rows)


def _with_total(part: Any) -> Any:
    """Return the total over the horizon as one more row."""
    forecast = part["forecast"]
    if not (total := forecast.get("total")):
        return part
    longer = {
        "t": [*forecast["t"], "total"],
        "ds": forecast["ds"] and [*forecast["ds"], "total"],
        "yhat": [*forecast["yhat"], total["yhat"]],
        "intervals": {
            level: {end: [*band[end], total["intervals"][level][end]] for end in band}
            for level, band in forecast["intervals"].items()
        },
        "quantiles": {p: [*values, None] for p, values in forecast["quantiles"].items()},
        "components": {
            name: [*values, sum(values) if forecast["point"] == "mean" else None]
            for name, values in forecast.get("components", {}).items()
        },
    }
    return {"id": part["id"], "forecast": longer}


def decimal_places(values: tuple[float | None, ...]) -> int:
    """Return decimal places that show three digits of the first step's widest interval."""
    known = [value for value in values if value is not None]
    size = max(map(abs, known))
    spread = max(max(known) - min(known), 1e-4 * size) or 1
    return max(2 - math.floor(math.log10(spread)), 0)


def rounded(value: float | None, places: int) -> str:
    if value is None:
        return ""
    if isinstance(value, int):  # a count
        return f"{value:,}"
    return f"{value:.6g}" if places > 9 or abs(value) >= 1e15 else f"{value:z,.{places}f}"
