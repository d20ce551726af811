"""Files as other programs export them: stacked, totalled, decorated, and in other formats."""

import io
import json
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
import xlwt

from priorcast.data.decoding import decode
from priorcast.data.intake import from_json, from_table
from priorcast.data.json_text import looks_like_json
from priorcast.errors import InvalidInput, TooLarge
from priorcast.forecasting.schemas.requests import BatchRequest, ForecastRequest
from priorcast.forecasting.schemas.totals import BatchBacktestRequest
from priorcast.service.series.schemas import UpdateRequest
from tests.support.workbooks import cell, ods

DAYS = [f"2024-01-{day:02}" for day in range(1, 13)]


def numbers(seed, low=100):
    return np.random.default_rng(seed).integers(low, 2 * low, len(DAYS)).tolist()


def lines(*columns):
    return "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def by_id(table):
    return {one["id"]: one["y"] for one in table.series}


A, B = numbers(0), numbers(1, 1000)
STEPS = [f"{step:04}" for step in range(len(DAYS))]


@pytest.mark.parametrize(
    "file",
    [
        f"# Report\n#\nNth day,Users\n{lines(STEPS, A)}\n# Next\nNth day,New\n{lines(STEPS, B)}",
        f"Date,Users\n{lines(DAYS, A)}Date,Revenue\n{lines(DAYS, B)}",
        f"Date,Users\n{lines(DAYS, A)}\nDatum,Umsatz\n{lines(DAYS, B)}".replace("01-", "02-", 12),
        f"North\nDate,Sales\n{lines(DAYS, A)}Total,1\n\nSouth\nDate,Sales\n{lines(DAYS, B)}",
        f"Users\n{lines(A)}\nRevenue\n{lines(B)}",
        f"Date,Users\n{lines(DAYS, A)}\n\nPage,Views,Note\n{lines('abcdefghijkl', B, 'x' * 12)}",
        "".join(f"Shop,{','.join(DAYS)}\nn,{','.join(map(str, y))}\n\n" for y in (A, B)),
    ],
    ids=["analytics", "no gap", "other days", "titled", "one column", "wider", "time across"],
)
def test_of_stacked_tables_the_first_is_read_and_the_next_can_be_chosen(read, file):
    assert (read(file).y, len(read(file).series)) == (A, 1)
    assert "tables_ignored" in read(file).codes
    assert read(file, table=2).y == B
    with pytest.raises(InvalidInput, match="the file has 2"):
        read(file, table=3)


def test_a_small_table_of_particulars_above_the_data_is_passed_over(read):
    assert read(f"latitude,longitude\n52.5,13.4\n\ntime,rain\n{lines(DAYS, A)}").y == A


@pytest.mark.parametrize("between", ["\nPage 2\nDate,Users\n", "Date,Users\n", "\nSee,below\n"])
def test_a_page_break_or_a_remark_begins_no_table(read, between):
    table = read(f"Date,Users\n{lines(DAYS[:6], A[:6])}{between}{lines(DAYS[6:], A[6:])}")
    assert (table.y, table.codes) == (A, ["lines_skipped"])


@pytest.mark.parametrize("seed", range(3))
def test_a_total_with_no_label_is_no_value(read, seed):
    y, z = numbers(seed), numbers(seed + 9)
    months = [f"m{chr(97 + i)}" for i in range(12)]
    for file in (
        f"Date,Sales\n{lines(DAYS, y)},{sum(y)}\n",
        f"Date,Sales\n,{sum(y)}\n{lines(DAYS, y)}",
        f"Sales\n{lines(y)}{sum(y)}\n",
        f"t,Sales\n{lines(range(1, 13), y)},{sum(y)}\n",
        f"Label,Sales\n{lines(months, y)}All,{sum(y)}\n",
    ):
        assert read(file).y == y, file
        assert "lines_skipped" in read(file).codes
    groups = f"{lines('a' * 12, DAYS, y)},,{sum(y)}\n{lines('b' * 12, DAYS, z)},,{sum(z)}\n"
    assert by_id(read(f"id,ds,y\n{groups},,{sum(y + z)}\n")) == {"a": y, "b": z}


def across(*rows):
    """A table with a column for each day. A row is its labels, then the series that it sums."""
    heading = ",".join(["Region", "Shop"][: rows[0][0].count(",") + 1] + DAYS)
    sums = (",".join([name, *map(str, np.sum(parts, axis=0))]) for name, *parts in rows)
    return "\n".join([heading, *sums])


C, D = numbers(2), numbers(3)


@pytest.mark.parametrize(
    "rows",
    [
        [("a", A), ("b", B), ("Total", A, B)],
        [("TOTAL", A, B), ("a", A), ("b", B)],
        [("a", A), ("b", B), ("", A, B)],
        [("a", A), ("b", B), ("Grand Total", A, B, C), ("Average:", D)],
        [("a", A), ("East total", A), ("b", B), ("Total West", B), ("Total all", A, B)],
    ],
)
def test_with_time_across_a_row_of_totals_is_named_and_is_left_out_of_sums(read, rows):
    table, whole = read(across(*rows), summed=True), read(across(*rows))
    assert (by_id(table), table.codes) == ({"a": A, "b": B}, ["lines_skipped"])
    named = [name for name, *_ in rows if name]
    assert list(by_id(whole)) == named
    assert whole.codes == ["totals_read" if len(named) > 2 else "lines_skipped"]


def test_with_time_across_subtotals_are_passed_over_unless_asked_for(read):
    east = [("E,a", A), ("E,b", B), ("E,Total", A, B)]
    file = across(*east, ("W,c", C), ("W,d", D), ("W Total,", C, D), ("Total,", A, B, C, D))
    assert by_id(read(file, summed=True)) == {"E/a": A, "E/b": B, "W/c": C, "W/d": D}
    assert read(file, series_id="E/Total").y == np.add(A, B).tolist()


@pytest.mark.parametrize(
    "rows",
    [
        [("Total", A)],
        [("a", A), ("b", B), ("Total Wine", C)],
        [("Total", A), ("Men", C), ("Women", D)],
        [("Total revenue", B), ("Total cost", A)],
        [("Total,a", A), ("Total,b", B), ("Total,c", C)],
    ],
)
def test_with_time_across_a_series_that_is_only_named_like_a_total_is_kept(read, rows):
    table = read(across(*rows), summed=True)
    assert by_id(table) == {name.replace(",", "/"): y for name, y in rows}


@pytest.mark.parametrize("freq", ["D", "B", "W", "MS", "ME", "QS", "YS"])
def test_dates_across_that_have_lost_their_format_are_still_dates(read, freq):
    dates = pd.date_range("2012-01-02", periods=12, freq=freq)
    serials = (dates - pd.Timestamp("1899-12-30")).days
    table = read(lines(["Shop", "a", "b"], *zip(serials, A, B, strict=True)))
    assert (by_id(table), table.codes) == ({"a": A, "b": B}, ["dates_from_numbers"])
    assert table.ds == dates.strftime("%Y-%m-%d").tolist()


def test_a_row_of_values_that_look_like_serial_dates_is_no_heading(read):
    file = "Label,a,b,c,d\nx,30001,30002,30003,30004\ny,1,2,3,4\nz,5,6,7,8\n"
    assert by_id(read(file, time_col="none", id_col="none"))["a"] == [30001, 1, 5]


@pytest.mark.parametrize("remark", ["```json", "// exported today", "# one\n# two"])
def test_json_under_a_remark_is_refused_for_that_remark(remark):
    data = f'{remark}\n[{{"ds": "2024-01-01", "y": 1}}]'.encode()
    assert looks_like_json(data)
    assert not looks_like_json(f"{remark}\nds,y\n2024-01-01,1".encode())
    with pytest.raises(InvalidInput, match=f"line 1, near '{remark[:4]}"):
        from_json(data, {}, ForecastRequest, None)


@pytest.mark.parametrize("y", [[1, 1, 2, 4, 8, 16, 32, 64], [0, 0, 3, 0, 0, 0, 3], [*A, 5000]])
def test_a_large_last_value_is_kept(read, y):
    assert read(f"Sales\n{lines(y)}").y == y


@pytest.mark.parametrize(
    ("cells", "values", "code"),
    [
        ("<1|<1|3|>100", [0.5, 0.5, 3, 100], "bounds_read"),
        (": c|5.0 b|5.1|5.2 ep", [None, 5, 5.1, 5.2], "flags_ignored"),
        ("7*|8 (p)|9[r]|6e", [7, 8, 9, 6], "flags_ignored"),
        ("905 MiB|1000 MiB|1.5 GiB|2 GiB", [905, 1000, 1536, 2048], "units_read"),
        ("2 s|900 ms|1.5 min|1 s", [2000, 900, 90_000, 1000], "units_read"),
        ("950|1.2K|3.5K|1.1M", [950, 1200, 3500, 1_100_000], "units_read"),
        ("$1.5M|$2M|$900k|$1.2B", [1.5e6, 2e6, 9e5, 1.2e9], "units_read"),
        ("290.5 K|291 K|289 K|288 K", [290.5, 291, 289, 288], "units_read"),
        ("-2.5 °C|0 °C|3 °C|4 °C", [-2.5, 0, 3, 4], "units_read"),
        ("12 crates|13 crates|9 crates|8 crates", [12, 13, 9, 8], "units_read"),
        ("500 g|1.5 kg|2 kg|700 g", [500, 1500, 2000, 700], "units_read"),
    ],
)
def test_units_flags_and_bounds_in_cells_are_read_and_reported(read, cells, values, code):
    table = read(f"Day,Load\n{lines(DAYS[:4], cells.split('|'))}")
    assert (table.y, table.codes) == (pytest.approx(values), [code])


def test_units_that_do_not_convert_are_refused_by_their_line(read):
    with pytest.raises(InvalidInput, match=r"Line 4 has '3 km'.*one unit"):
        read(f"ds,y\n{lines(DAYS[:4], ['1 kg', '2 kg', '3 km', '4 kg'])}")


def test_pack_sizes_still_name_series(read):
    file = f"Size,Day,Sold\n{lines(['500g'] * 12, DAYS, A)}{lines(['1kg'] * 12, DAYS, B)}"
    assert by_id(read(file)) == {"500g": A, "1kg": B}


@pytest.mark.parametrize("form", ["{0} [YR{0}]", "X{0}", "{0}*", "{0} (est.)", "FY{0}", "{0}e"])
def test_decorated_years_are_years_across_or_down(read, form):
    years = [form.format(year) for year in range(2010, 2022)]
    across = f"Country,{','.join(years)}\nN,{','.join(map(str, A))}\n,,\nSource: us,,\n"
    down = f"Year,N\n{lines([*range(2010, 2021), years[-1]], A)}"
    for file in (across, down):
        assert (read(file).y, read(file).ds[-1]) == (A, "2021-01-01")


def test_time_across_survives_a_title_an_empty_period_and_names_on_the_right(read):
    rows = [f":,{str(y[1:])[1:-1]},{name}\n" for name, y in (("n", A), ("s", B), ("w", A))]
    table = read(f"Report\n\n{','.join(DAYS)},Shop\n{''.join(rows)}")
    assert by_id(table) == {"n": A[1:], "s": B[1:], "w": A[1:]}


def test_an_error_names_the_column_that_the_file_has(read):
    with pytest.raises(InvalidInput, match="Line 2 has 'lots' in column '2024-01-03'") as raised:
        read(f"Shop,{','.join(DAYS[:5])}\nn,1,2,lots,4,5\ns,1,2,3,4,5\n")
    assert raised.value.loc == ("2024-01-03", 2)


@pytest.mark.parametrize(
    "file",
    [
        "ds,y\n01/02/2024,1\n02/03/2024,2\n05/03/2024,2\n",
        'ds,y\n2024-01-01,"1,234"\n2024-01-02,"2,345"\n',
        "ds,y\n2024-01-01,1\n2024-01-01,2\n2024-01-02,2\n2024-01-03,2\n",
        f"id,ds,a,b\n{lines('n' * 12, DAYS, A, B)}",
    ],
)
def test_each_remedy_of_an_error_settles_it(read, file):
    with pytest.raises(InvalidInput) as raised:
        read(file)
    assert len(raised.value.remedies) >= 2
    for remedy in raised.value.remedies:
        assert read(file, **{remedy["option"]: remedy["value"]}).y


def two_levels():
    columns = pd.MultiIndex.from_product([["Close", "Volume"], ["ABC", "XYZ"]], names=["P", "T"])
    values = np.transpose([numbers(seed) for seed in range(4)])
    return pd.DataFrame(values, pd.DatetimeIndex(DAYS, name="Date"), columns)


def as_excel(frame):
    frame.to_excel(file := io.BytesIO())
    return file.getvalue()


def test_series_are_named_from_every_row_of_headings(read):
    frame = two_levels()
    expected = {"/".join(name): frame[name].tolist() for name in frame}
    spanning = ",Close,,Volume,\nDate,ABC,XYZ,ABC,XYZ\n" + frame.to_csv(header=False)
    for file in (frame.to_csv(), as_excel(frame), spanning):
        assert by_id(read(file)) == expected
        assert "lines_skipped" not in read(file).codes


def test_years_over_quarters_are_periods(read):
    file = f",2021,,,,2022,,,,2023,,,\nShop{',Q1,Q2,Q3,Q4' * 3}\n"
    table = read(file + "".join(f"{n},{','.join(map(str, y))}\n" for n, y in (("n", A), ("s", B))))
    assert (by_id(table), table.ds[5]) == ({"n": A, "s": B}, "2022-04-01")


def test_merged_cells_of_a_two_level_index_are_filled(read):
    index = pd.MultiIndex.from_product([["n", "s"], pd.to_datetime(DAYS)], names=["shop", "ds"])
    assert by_id(read(as_excel(pd.DataFrame({"y": A + B}, index)))) == {"n": A, "s": B}


def saved(rows, merged=()):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(file)
    return file.getvalue()


def test_a_merged_title_is_not_taken_for_the_headings(read):
    rows = [["Sales"], ["When", "North", "South"], *zip(DAYS, A, B, strict=True)]
    assert by_id(read(saved(rows, ["A1:C1"]))) == {"North": A, "South": B}


def test_a_formula_with_no_saved_value_is_reported(read):
    rows = [["ds", "y"], *zip(DAYS, [*A[:5], "=B6*2", *A[6:]], strict=True)]
    assert (read(saved(rows)).y[5], read(saved(rows)).codes) == (None, ["formulas_unsaved"])
    with pytest.raises(InvalidInput, match="never calculated, in 'B2'"):
        read(saved([["ds", "y"], *([day, "=1+1"] for day in DAYS)]))


def test_an_old_xls_workbook_is_read_with_its_dates_and_merged_cells(read):
    book, file = xlwt.Workbook(), io.BytesIO()
    book.add_sheet("Cover").write(0, 0, "Read me")
    sheet, dated = book.add_sheet("Data"), xlwt.easyxf(num_format_str="DD/MM/YYYY")
    for at, name in enumerate(("shop", "ds", "y")):
        sheet.write(0, at, name)
    for top, name, y in ((1, "n", A), (13, "s", B)):
        sheet.write_merge(top, top + 11, 0, 0, name)
        for row, (day, value) in enumerate(zip(DAYS, y, strict=True), top):
            sheet.write(row, 1, pd.Timestamp(day).date(), dated)
            sheet.write(row, 2, value)
    book.save(file)
    table = read(file.getvalue())
    assert (by_id(table), table.ds, table.codes) == ({"n": A, "s": B}, DAYS, ["sheets_ignored"])
    with pytest.raises(InvalidInput, match="damaged"):
        read(file.getvalue()[:600])


def test_an_ods_workbook_is_read_with_its_merged_cells_and_within_bounds(read):
    def row(*cells, more=""):
        return f"<table:table-row {more}>{''.join(cells)}</table:table-row>"

    rows = row(*map(cell, ("shop", "ds", "y")))
    for name, y in (("n", A), ("s", B)):
        firsts = [cell(name, more='table:number-rows-spanned="12"')]
        firsts += ["<table:covered-table-cell/>"] * 11
        for first, day, value in zip(firsts, DAYS, y, strict=True):
            rows += row(first, cell(day, "date"), cell(value, "float"))
    wide, long = 'table:number-columns-repeated="16000"', 'table:number-rows-repeated="1000000"'
    padded = read(ods(rows + row(f"<table:table-cell {wide}/>", more=long)))
    assert (by_id(padded), padded.ds) == ({"n": A, "s": B}, DAYS)
    with pytest.raises(TooLarge):
        read(ods(rows + row(cell(1, "float", wide), more=long)))


def test_parquet_is_read_with_its_types(read, limits):
    frame = pl.DataFrame({"unique_id": ["n"] * 12, "ds": DAYS, "y": [None, *A[1:]]})
    frame = frame.with_columns(
        pl.col("unique_id").cast(pl.Categorical), pl.col("ds").str.to_date(), price=pl.lit(1.234)
    )
    frame.write_parquet(file := io.BytesIO())
    [one] = read(file.getvalue()).series
    assert one == {"id": "n", "ds": DAYS, "y": [None, *A[1:]], "x": {"price": [1.234] * 12}}
    with pytest.raises(InvalidInput, match="Parquet file cannot be read"):
        read(file.getvalue()[:-9])
    limits(max_values=20)
    with pytest.raises(InvalidInput, match="PRIORCAST_MAX_VALUES"):
        read(file.getvalue())


FRAME = pd.DataFrame({"ds": DAYS, "y": A})


@pytest.mark.parametrize(
    "text",
    [
        *(
            FRAME.to_json(orient=form)
            for form in ("records", "split", "table", "columns", "values")
        ),
        FRAME.to_json(orient="records", lines=True),
        FRAME.set_index("ds").to_json(),
        json.dumps({"page": 1, "rows": [{"date": d, "of": {"sold": v}} for d, v in FRAME.values]}),
        json.dumps([["date", "sold"], *FRAME.values.tolist()]),
    ],
    ids=lambda text: text[:20],
)
def test_a_table_written_as_json_is_read(text):
    request = from_json(text.encode(), {"h": "3"}, ForecastRequest, BatchRequest).request
    assert (request.ds, request.y, request.h) == (DAYS, A, 3)


@pytest.mark.parametrize(
    ("page", "names"),
    [
        (
            "gbk",
            [
                "北京",
                "上海",
                "销售额",
                "苹果",
                "华东区",
                "牛奶",
                "张伟",
                "深圳店",
                "可口可乐",
                "联想",
            ],
        ),
        (
            "gbk",
            ["广州", "矿泉水", "洗发水", "东北", "杭州", "数量", "门店一", "咖啡", "成都"],
        ),
        ("cp950", ["台北", "銷售額", "高雄店", "蘋果", "數量"]),
        ("cp932", ["東京", "売上", "りんご", "大阪支店", "コーヒー"]),
        ("cp949", ["서울", "매출", "부산점", "사과", "판매량"]),
        ("cp1251", ["Москва", "продажи", "Молоко", "Хлеб белый", "Выручка"]),
        ("cp1253", ["Πωλήσεις", "Θεσσαλονίκη"]),
        ("cp1252", ["Zürich", "São João", "ação", "Größe", "café €", "Malmö", "é"]),
    ],
)
def test_one_name_is_enough_to_find_its_code_page(page, names):
    for shown in (*([name] for name in names), names):
        text, warnings = f"ds,{','.join(shown)}\n2024-01-01,1\n", []
        assert decode(text.encode(page), None, warnings) == text
        assert repr(shown[0]) in warnings[0]["message"]


def test_the_steps_of_an_update_are_taken_as_written():
    assert from_table(b"t,y\n101,5\n103,6\n", {}, UpdateRequest).request.t == [101, 103]


NORTH, SOUTH = (("n" * 12, [1] * 12, DAYS, A), ("s" * 12, [2] * 12, DAYS, B))


@pytest.mark.parametrize(
    ("file", "ids"),
    [
        (f"State,Zone,ds,y\n{lines(*NORTH)}{lines(*SOUTH)}", ["n/1", "s/2"]),
        (f"sku,State,Zone,ds,y\n{lines('a' * 12, *NORTH)}{lines('b' * 12, *SOUTH)}", ["a", "b"]),
        (f"State,Zone,{','.join(DAYS)}\nn,1,{str(A)[1:-1]}\ns,2,{str(B)[1:-1]}\n", ["n/1", "s/2"]),
    ],
    ids=["tags alone", "with ids", "time across"],
)
def test_the_columns_that_aggregate_names_are_tags(file, ids):
    options = {"aggregate": [[], ["state"], ["state", "zone"]]}
    series = from_table(file.encode(), options, ForecastRequest, BatchRequest).request.series
    assert series == [
        {"id": ids[0], "tags": {"state": "n", "zone": "1"}, "ds": DAYS, "y": A},
        {"id": ids[1], "tags": {"state": "s", "zone": "2"}, "ds": DAYS, "y": B},
    ]


def test_a_tag_that_is_absent_or_changes_within_a_series_is_refused():
    file = f"unique_id,state,ds,y\n{lines('a' * 12, 'n' * 11 + 's', DAYS, A)}".encode()
    for name, says in (("state", "Line 13 has 's'.*one group"), ("zone", "no column has that")):
        with pytest.raises(InvalidInput, match=says):
            from_table(file, {"aggregate": [[name]]}, BatchRequest)


def test_a_backtest_of_many_series_keeps_regressors_that_have_no_future():
    file = f"unique_id,ds,y,price\n{lines('a' * 12, DAYS, A, B)}".encode()
    assert from_table(file, {}, BatchBacktestRequest).request.series[0]["x"] == {"price": B}


@pytest.mark.parametrize(("name", "zones"), [("IST", 3), ("CST", 2), ("AST", 2)])
def test_each_zone_offered_for_an_abbreviation_settles_it_in_its_own_way(intake, name, zones):
    file = "\n".join(["time,kw", *(f"2024-07-01 {hour:02}:00 {name},5" for hour in range(12))])
    choices = intake(file).warnings["timezone_assumed"]["remedies"]
    readings = [intake(file, **each["options"]) for each in choices]
    assert not any("timezone_assumed" in each.warnings for each in readings)
    assert len({datetime.fromisoformat(each.next) for each in readings}) == zones
