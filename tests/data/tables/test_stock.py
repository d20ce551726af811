"""The columns `censored` and `in_stock`, and those of the same names that mean something else."""

import io
import json

import openpyxl
import polars as pl
import pytest

from priorcast.data.intake import from_json, from_table
from priorcast.errors import InvalidInput
from priorcast.forecasting.schemas.requests import BatchRequest, FitRequest, ForecastRequest

Y = [20, 23, 9, 21, 0, 22]
OUT = [False, False, True, False, True, False]
DS = [f"2024-06-{day:02}" for day in range(3, 9)]


def table(headings, *columns):
    return "\n".join([headings, *(";".join(map(str, row)) for row in zip(*columns, strict=True))])


def cells(out, not_out):
    return [out if flag else not_out for flag in OUT]


def request(text, schema=FitRequest, **options):
    return from_table(text.encode(), options, schema).request


@pytest.mark.parametrize(
    ("heading", "out", "not_out"),
    [
        ("censored", 1, 0),
        ("Censored", "TRUE", ""),
        ("is_censored", "yes", "n/a"),
        ("in_stock", 0, 1),
        ("In stock", "No", "Yes"),
        ("InStock?", "N", "Y"),
        ("IN-STOCK", "false", ""),
        ("in_stock", "0,00", "1,00"),
        ("in_stock", "FALSCH", "WAHR"),
        ("in_stock", "Sold out", "In stock"),
    ],
)
def test_flags_are_read_in_their_usual_spellings(read, heading, out, not_out):
    found = read(table(f"Date;Sold;{heading}", DS, Y, cells(out, not_out)))
    assert found.series == [{"id": "Sold", "ds": DS, "y": Y, "censored": OUT}]
    assert found.codes == ["censored_read"]


def test_a_workbook_parquet_and_records_give_the_same():
    columns = {"ds": DS, "y": Y, "in_stock": cells(False, True)}
    book, parquet = openpyxl.Workbook(), io.BytesIO()
    for row in [list(columns), *zip(*columns.values(), strict=True)]:
        book.active.append(row)
    book.save(workbook := io.BytesIO())
    pl.DataFrame(columns).write_parquet(parquet)
    records = json.dumps(pl.DataFrame(columns).to_dicts()).encode()
    intakes = [from_table(file.getvalue(), {}, FitRequest) for file in (workbook, parquet)]
    for found, warnings, *_ in [*intakes, from_json(records, {}, FitRequest)]:
        assert (found.censored, found.x) == (OUT, None)
        assert "Where it is false (2 of 6 rows)" in warnings[0]["message"]


def test_a_slip_among_flags_is_refused_by_its_line(read):
    for heading, slip in [("in_stock", "mabye"), ("censored", 2)]:
        with pytest.raises(InvalidInput, match=f"Line 4 has '{slip}' in column") as error:
            read(table(f"ds;y;{heading}", DS, Y, [1, 1, slip, 1, 0, 1]))
        assert error.value.code == "invalid_flag"
        assert [each["options"] for each in error.value.remedies] == [{"censored_col": "none"}]


def test_both_columns_may_be_there_if_they_agree(read):
    both = table("ds;y;censored;in_stock", DS, Y, [0, "", 1, 0, "", 0], [1, 1, "", 1, 0, 1])
    assert read(both).censored == OUT
    clash = table("ds;y;censored;in_stock", DS, Y, cells(1, 0), [1, 1, 1, 1, 0, 1])
    with pytest.raises(InvalidInput, match="Line 4 has '1' in column 'censored', so stock ran out"):
        read(clash)
    assert read(clash, censored_col="censored").censored == OUT


@pytest.mark.parametrize(
    "options",
    [
        {"x_cols": "in_stock"},
        {"censored_col": "none"},
        {"model": {"type": "auto", "regressors": {"in_stock": {"sign": "positive"}}}},
        {"model": {"type": "dlm", "components": [{"type": "regression", "columns": "in_stock"}]}},
        {"model": {"type": "dlm", "components": [{"type": "regression"}]}},
    ],
)
def test_a_column_that_is_asked_for_as_a_regressor_is_one(options):
    found = request(table("ds;y;in_stock", DS, Y, cells(0, 1)), **options)
    assert (found.x, found.censored) == ({"in_stock": cells(0, 1)}, None)


def test_quantities_and_other_words_are_no_flags(read):
    on_hand = [1, 1, 0, 7, 0, 1]
    found = read(table("ds;y;in_stock", DS, Y, on_hand))
    assert (found.series[0], found.codes) == ({"id": "y", "ds": DS, "y": Y, "x": found.x}, [])
    assert found.x == {"in_stock": on_hand}
    assert read(table("ds;y;in_stock", DS, Y, cells("low", "high"))).codes == ["columns_ignored"]


def test_flags_are_the_values_if_there_are_no_others(read):
    assert read(table("ds;in_stock", DS, cells(0, 1))).y == cells(0, 1)


def test_flags_still_show_that_other_numbers_are_regressors(read):
    found = read(table("ds;sales;price;in_stock", DS, Y, [5, 5, 4, 5, 4, 5], cells(0, 1)))
    assert (len(found.series), found.id, list(found.x)) == (1, "sales", ["price"])


def test_any_column_can_be_named(read):
    found = read(table("ds;y;ran out", DS, Y, cells("y", "")), censored_col="ran out")
    assert (found.censored, found.codes) == (OUT, [])


def test_flags_follow_their_rows_in_a_long_table(read):
    rows = [["a"] * 6 + ["b"] * 6, DS * 2, Y * 2, cells("N", "Y") + ["Y"] * 6]
    a, b = read(table("sku;ds;y;in_stock", *(column[::-1] for column in rows))).series[::-1]
    assert (a["id"], a["censored"], "censored" in b) == ("a", OUT, False)


@pytest.mark.parametrize("times", [[DS[i] for i in (0, 1, 1, 2, 4, 5)], [1, 2, 2, 3, 5, 6]])
@pytest.mark.parametrize(("duplicates", "second"), [("sum", True), ("last", False)])
def test_flags_go_through_repeats_and_gaps(times, duplicates, second):
    text = table("time;y;censored", times, Y, [0, 1, 0, 1, 0, 1])
    grid = request(text, duplicates=duplicates, absent="zero").grid
    assert grid.censored.tolist() == [False, second, True, False, False, True]


def test_the_zero_that_brings_a_series_to_the_common_end_is_not_censored():
    rows = ["a"] * 6 + ["b"] * 3, DS + DS[:3], Y + Y[:3], OUT + OUT[:3]
    b = request(table("id;ds;y;censored", *rows), BatchRequest, absent="zero").series[1]
    assert (b["y"], b["censored"]) == ([20, 23, 9, 0], [False, False, True, False])


def test_future_rows_keep_their_dates_and_need_no_flags():
    y = [*Y[:4], "", ""]
    plain = request(table("ds;y;in_stock", DS, y, [1, 1, 0, 1, 1, 1]), ForecastRequest)
    assert (plain.ds, plain.censored, plain.h, plain.x_future) == (DS[:4], OUT[:4], 2, None)
    text = table("ds;y;in_stock;promo", DS, y, [1, 1, 0, 1, "", ""], [0, 1, 0, 0, 1, 0])
    planned = request(text, ForecastRequest)
    assert (planned.censored, planned.x_future) == (OUT[:4], {"promo": [1, 0]})
