"""Dates and numbers, as people write them."""

import pytest

from priorcast.errors import InvalidInput

DAYS = ["2024-01-30", "2024-01-31", "2024-02-01"]
MONTHS = ["2023-12-01", "2024-01-01", "2024-02-01"]
QUARTERS = ["2023-10-01", "2024-01-01", "2024-04-01"]
HOURS = ["2024-01-31T11:30:00", "2024-01-31T12:30:00", "2024-01-31T13:30:00"]


def dated(cells):
    return "date;y\n" + "".join(f"{cell};{n}\n" for n, cell in enumerate(cells.split("|")))


def valued(cells, separator=";"):
    rows = [f'{n}{separator}"{cell}"\n' for n, cell in enumerate(cells.split("|"), 1)]
    return f"t{separator}y\n" + "".join(rows)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("30/01/2024|31/01/2024|01/02/2024", DAYS),
        ("1/30/2024|1/31/2024|2/1/2024", DAYS),
        ("30.1.24|31.1.24|1.2.24", DAYS),
        ("30/01/24|31/01/24|01/02/24", DAYS),
        ("2024/1/30|2024/1/31|2024/2/1", DAYS),
        ("30-Jan-24|31-JAN-24|1-feb-24", DAYS),
        ("Tuesday, January 30th, 2024|Wed Jan 31 2024|Feb. 1, 2024", DAYS),
        ("30. Januar 2024|31 de enero de 2024|1er février 2024", DAYS),
        ("2024年1月30日|2024年1月31日|2024年2月1日", DAYS),
        ("20240130|20240131|20240201", DAYS),
        ("45321|45322|45323", DAYS),
        ("Dec 2023|Jan 2024|February 2024", MONTHS),
        ("Dec-23|Jan-24|Feb-24", MONTHS),
        ("2023-12|2024-01|2024-02", MONTHS),
        ("12/2023|1/2024|2/2024", MONTHS),
        ("202312|202401|202402", MONTHS),
        ("2023M12|2024M01|2024M02", MONTHS),
        ("2023.12|2024.01|2024.02", MONTHS),
        ("2023-Q4|2024q1|2024 Q2", QUARTERS),
        ("Q4 2023|Q1/2024|2Q24", QUARTERS),
        ("2020-W53|2021-W01|2021W2", ["2020-12-28", "2021-01-04", "2021-01-11"]),
        ("1999|2000|2001", ["1999-01-01", "2000-01-01", "2001-01-01"]),
        ("2010/11|2011/12|2012/13", ["2010-01-01", "2011-01-01", "2012-01-01"]),
        ("1/31/2024 11:30 AM|1/31/2024 12:30 PM|1/31/2024 1:30 pm", HOURS),
        ("45322.4792|45322.5208|45322.5625", HOURS),
        ("1706700600|1706704200|1706707800", [f"{hour}Z" for hour in HOURS]),
        ("2024-01-31 11:30:00 UTC|2024-01-31 12:30:00+00", [f"{hour}Z" for hour in HOURS[:2]]),
        ("31/01/2024 11:30 -0330", [f"{HOURS[0]}-03:30"]),
        ("31.01.2024 23:00|31.01.2024 24:00", ["2024-01-31T23:00:00", "2024-02-01T00:00:00"]),
    ],
)
def test_dates_are_read_however_written(read, cells, expected):
    assert read(dated(cells)).ds == expected


def test_day_and_month_in_doubt_need_date_order(read):
    file = dated("01/02/2024|01/03/2024|01/04/2024")
    with pytest.raises(InvalidInput, match="date_order=dmy for 2024-02-01, or date_order=mdy"):
        read(file)
    assert read(file, date_order="dmy").ds[-1] == "2024-04-01"
    assert read(file, date_order="mdy").ds[-1] == "2024-01-04"


def test_an_order_shown_only_by_even_spacing_is_reported(read):
    table = read(dated("01/11/2023|01/12/2023|01/01/2024|01/02/2024"))
    assert (table.ds[1:], table.codes) == (MONTHS, ["date_order_assumed"])


@pytest.mark.parametrize(
    ("cells", "says"),
    [
        ("2024-02-28|2024-02-29|2024-02-30", "Line 4 has '2024-02-30'"),
        ("13/01/2024|14/01/2024|01/15/2024", "Line 4 .* under date_order=dmy"),
        ("2021-W52|2021-W53", "Line 3"),
        ("2024-Q4|2024-Q5", "Line 3"),
        ("2024-01-01||2024-01-03", "Line 3 has nothing"),
        ("2024-01-01|soon|2024-01-03", "Line 3 has 'soon'"),
        ("Jan 24|Jan 25|Jan 26", "no year"),
        ("2024-01-01|2024-01-02|2024-01-02", "line 3 and the time on line 4 .* duplicates="),
    ],
)
def test_a_bad_date_is_refused_by_its_line(read, cells, says):
    with pytest.raises(InvalidInput, match=says):
        read(dated(cells))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("1,5|1.234,25|-2", [1.5, 1234.25, -2]),
        ("1,234.5|12,345,678|1,234", [1234.5, 12345678, 1234]),
        ("1\u202f234,5|1\xa0000|1'000", [1234.5, 1000, 1000]),
        ("12,34,567.5|.5|1E+03", [1234567.5, 0.5, 1000]),
        ("$1,234|($56)|-$7|$ -", [1234, -56, -7, 0]),
        ("12,50 €|\u22123 €|4,5- €", [12.5, -3, -4.5]),
        ("0,125|1,250", [0.125, 1.25]),
        ("\uff11\uff12|'13", [12, 13]),
        ("1|NA|n/a|#N/A|null|-|NaN||2", [1, *[None] * 7, 2]),
    ],
)
def test_numbers_are_read_however_written(read, cells, expected):
    table = read(valued(cells))
    assert (table.y, table.codes) == (expected, [])


@pytest.mark.parametrize(("cell", "separator"), [("1,234", ","), ("1,234", ";"), ("1.234", ";")])
def test_a_mark_in_doubt_needs_decimal(read, cell, separator):
    file = valued(cell, separator)
    with pytest.raises(InvalidInput, match=r"Line 2 .* decimal=point"):
        read(file)
    readings = [read(file, decimal=mark).y for mark in ("point", "comma")]
    assert readings == ([[1234], [1.234]] if "," in cell else [[1.234], [1234]])


def test_another_column_can_show_the_mark(read):
    assert read("t;y;price\n1;1.234;2,5\n2;1.250;2,75\n").y == [1234, 1250]


@pytest.mark.parametrize("cell", ["about 3", "inf", "1e999", "1_000", "1,2,3", "2,5", "3-4", "5x"])
def test_what_is_no_number_is_refused_by_its_line(read, cell):
    with pytest.raises(InvalidInput, match="Line 4 has") as caught:
        read(valued(f"1.5|2.5|{cell}|4.5"))
    assert caught.value.loc == ("y", 4)


@pytest.mark.parametrize(
    ("cells", "code"),
    [("5%|6%", "percentages"), ("$5|6 €", "mixed_units"), ("5|#DIV/0!|6", "formula_errors")],
)
def test_what_might_surprise_is_reported(read, cells, code):
    table = read(valued(cells))
    assert (table.y[0], table.y[-1], table.codes) == (5, 6, [code])
