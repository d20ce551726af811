import io
import zipfile
from datetime import date, datetime

import openpyxl
import pytest

from priorcast.errors import InvalidInput, TooLarge

ROWS = [["ds", "y"], [date(2024, 1, 1), 1.234], [date(2024, 1, 2), 2], [date(2024, 1, 3), 3]]
SHEET = "xl/worksheets/sheet1.xml"


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def rewritten(data, changes):
    """The workbook with the XML of some parts passed through functions."""
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(file, "w", 8) as new:
        for name in {*old.namelist(), *changes}:
            xml = old.read(name).decode() if name in old.namelist() else ""
            new.writestr(name, changes.get(name, str)(xml))
    return file.getvalue()


def with_rows(xml):
    return lambda sheet: sheet.replace("</sheetData>", f"{xml}</sheetData>")


def test_a_sheet_reads_as_its_csv_does(read):
    sheet = [["Sales"], [], *([None, *row] for row in ROWS), [None, "Total", 6.234]]
    csv = "ds,y\n2024-01-01,1.234\n2024-01-02,2\n2024-01-03,3\n"
    assert read(workbook(Data=sheet)).series == read(csv).series


def test_midnight_is_written_like_the_other_hours(read):
    times = [datetime(2024, 1, 1, 23), datetime(2024, 1, 1, 23, 59, 59, 997000)]
    table = read(workbook(Data=[["ds", "y"], *([time, 1] for time in times)]))
    assert table.ds == ["2024-01-01T23:00:00", "2024-01-02T00:00:00"]


def test_a_decimal_comma_in_text_leaves_true_numbers_alone(read):
    assert read(workbook(Data=[*ROWS, ["04.01.2024", "4,5"]])).y == [1.234, 2, 3, 4.5]


def test_the_first_sheet_with_numbers_is_read_and_the_rest_are_named(read):
    file = workbook(Cover=[["Read me"]], Data=ROWS, More=[["y"], [7], [8]])
    assert (read(file).y, read(file).codes) == ([1.234, 2, 3], ["sheets_ignored"])
    assert read(file, sheet="more").y == read(file, sheet="3").y == [7, 8]
    with pytest.raises(InvalidInput, match="'Cover', 'Data', 'More'"):
        read(file, sheet="Less")


def test_a_formula_error_is_missing_and_reported(read):
    table = read(workbook(Data=[*ROWS, [date(2024, 1, 4), "#DIV/0!"], [date(2024, 1, 5), 5]]))
    assert (table.y[-2:], table.codes) == ([None, 5], ["formula_errors"])


@pytest.mark.parametrize(
    "changes",
    [
        {SHEET: with_rows(" " * 2_000_000)},
        {SHEET: with_rows('<row r="9000"><c r="ZZ9000"><v>1</v></c></row>')},
        {SHEET: with_rows("<row/>" * 900 + "<row>" + "<c/>" * 900 + "<c><v>1</v></c></row>")},
        {"xl/sharedStrings.xml": lambda _: '<sst uniqueCount="9000000"></sst>'},
        {
            "xl/sharedStrings.xml": lambda _: (
                "<sst>" + f"<si><t>{'a' * 9000}</t></si>" * 2 + "</sst>"
            ),
            SHEET: with_rows('<row><c t="s"><v>0</v></c></row>' * 500),
        },
    ],
    ids=["long XML", "far cell", "far unnumbered cell", "declared strings", "repeated string"],
)
def test_a_small_file_may_not_unpack_past_the_limit(read, limits, changes):
    limits(max_body_bytes=1_000_000)
    file = rewritten(workbook(Data=ROWS), changes)
    assert len(file) < 20_000
    with pytest.raises(TooLarge, match="PRIORCAST_MAX_BODY_BYTES"):
        read(file)


def test_formatting_far_from_the_data_is_no_size(read):
    far = with_rows('<row r="1048576"><c r="XFD1048576" s="1"/></row>')
    assert read(rewritten(workbook(Data=ROWS), {SHEET: far})).y == [1.234, 2, 3]


@pytest.mark.parametrize("damage", [lambda xml: xml[:-30], lambda xml: "<!DOCTYPE a>" + xml])
def test_a_damaged_workbook_is_refused(read, damage):
    for file in (rewritten(workbook(Data=ROWS), {SHEET: damage}), workbook(Data=ROWS)[:900]):
        with pytest.raises(InvalidInput, match="not a readable xlsx"):
            read(file)
