"""Reading an old .xls workbook, in a process whose memory is bounded.

Its format cannot be measured beforehand as XML can, and calamine lays out every sheet as it opens
the file. This module is also that process' program, so it imports nothing of ours.
"""

import io
import pickle
import subprocess
import sys
from contextlib import suppress
from typing import Any, NamedTuple

MEMORY_BYTES = 800_000_000


class Page(NamedTuple):
    """A sheet's values from its first filled cell, and its merged ranges, counted from A1."""

    name: str
    visible: bool
    start: tuple[int, int] | None
    rows: list[list[Any]]
    merged: list[tuple[tuple[int, int], tuple[int, int]]]


def read_pages(data: bytes) -> list[Page] | None:
    """Return the workbook's sheets, or None if it is damaged, locked or too large."""
    done = subprocess.run([sys.executable, "-P", __file__], input=data, capture_output=True)
    return None if done.returncode else [Page(*page) for page in pickle.loads(done.stdout)]


def _main() -> None:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with suppress(ImportError, ValueError):  # not every system has such a limit
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_BYTES, MEMORY_BYTES))
    book, pages = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read())), []
    for about in book.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet:
            sheet = book.get_sheet_by_name(about.name)
            visible, merged = about.visible == SheetVisibleEnum.Visible, sheet.merged_cell_ranges
            pages.append((about.name, visible, sheet.start, sheet.to_python(), merged or []))
    pickle.dump(pages, sys.stdout.buffer)


if __name__ == "__main__":
    _main()
