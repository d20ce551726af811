"""The cells that a workbook shows as percentages, which calamine does not tell."""

import re
import zipfile
from collections.abc import Iterator
from typing import IO
from xml.etree import ElementTree

from priorcast.data.tables.unpacking import Span, column_of

_BUILT_IN = {"9": "0%", "10": "0.00%"}
_LITERAL = re.compile(r'"[^"]*"|\\.')  # in which a percent sign does not scale the number


def percent_cells(measured: IO[bytes], sheet: str) -> Iterator[Span]:
    """Yield ranges of a sheet's cells, in a workbook whose XML a `Survey` has found safe."""
    with zipfile.ZipFile(measured) as book:
        yield from (_in_ods if "content.xml" in book.namelist() else _in_xlsx)(book, sheet)


def _elements(book: zipfile.ZipFile, ending: str) -> Iterator[tuple[str, dict[str, str]]]:
    """Yield the tags and attributes of a part, if there is one, without their namespaces."""
    for name in [name for name in book.namelist() if name.lower().endswith(ending.lower())][:1]:
        for _, each in ElementTree.iterparse(book.open(name), ("start",)):
            given = {key.rpartition("}")[2]: value for key, value in each.attrib.items()}
            yield each.tag.rpartition("}")[2], given


def _in_xlsx(book: zipfile.ZipFile, sheet: str) -> Iterator[Span]:
    formats, styles = dict(_BUILT_IN), list[bool]()
    for tag, given in _elements(book, "styles.xml"):
        if tag == "numFmt":
            formats[given["numFmtId"]] = _LITERAL.sub("", given["formatCode"])
        elif tag == "cellXfs":
            styles.clear()
        elif tag == "xf":
            styles.append("%" in formats.get(given.get("numFmtId", ""), ""))
    if not (wanted := {str(style) for style, is_percent in enumerate(styles) if is_percent}):
        return
    links = {g["name"]: g["id"] for tag, g in _elements(book, "workbook.xml") if tag == "sheet"}
    parts = {g.get("Id"): g.get("Target", "") for _, g in _elements(book, "workbook.xml.rels")}
    row = column = 0
    for tag, given in _elements(book, parts[links[sheet]].lstrip("/")):
        if tag == "row":
            row, column = int(given.get("r", row + 1)), 0
        elif tag == "c":
            column = column_of(given.get("r", "").rstrip("0123456789")[:8]) or column + 1
            if given.get("s", "0") in wanted:
                yield (row - 1, column - 1), (row - 1, column - 1)


def _in_ods(book: zipfile.ZipFile, sheet: str) -> Iterator[Span]:
    name, top, bottom, right = "", 0, 0, 0
    for tag, given in _elements(book, "content.xml"):
        if tag == "table":
            name, bottom = given.get("name", ""), 0
        elif tag == "table-row":
            top, bottom, right = bottom, bottom + int(given.get("number-rows-repeated", 1)), 0
        elif tag in ("table-cell", "covered-table-cell"):
            left, right = right, right + int(given.get("number-columns-repeated", 1))
            if name == sheet and given.get("value-type") == "percentage":
                yield (top, left), (bottom - 1, right - 1)
