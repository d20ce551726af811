"""What the command shows: text on standard output, progress and warnings on standard error."""

import math
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rich.cells import cell_len

from priorcast.data.tables.options import TableOptions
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


def aligned(rows: list[list[str]], *, labels: int) -> str:
    """Return lines in which the first `labels` columns are set to the left, and the rest right."""
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]

    def padded(at: int, text: str) -> str:
        return text + " " * (widths[at] - cell_len(text)) if at < labels else text.rjust(widths[at])

    lines = ("  ".join(padded(*cell) for cell in enumerate(row)) for row in rows)
    return "".join(line.rstrip() + "\n" for line in lines)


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
