"""Whole files: encodings, layouts and the roles of columns."""

import csv
import gzip
import io
from datetime import date, timedelta

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from priorcast.errors import InvalidInput, PriorcastError, TooLarge

seeded = settings(
    derandomize=True,
    deadline=None,
    max_examples=300,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
DAYS = ["2024-01-01", "2024-01-02", "2024-01-03"]
CLEAN = "ds,y\n2024-01-01,1\n2024-01-02,2\n2024-01-03,3\n"


@seeded
@given(
    cents=st.lists(st.none() | st.integers(-(10**9), 10**9), min_size=13, max_size=20),
    start=st.dates(date(1950, 1, 1), date(2040, 1, 1)),
    ids=st.lists(st.sampled_from(["Café", "a,b", 'x"y', "007", "NA", "Total"]), unique=True),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    separator=st.sampled_from(",;\t|"),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    dates=st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%b %d, %Y", "%Y%m%d"]),
    marks=st.sampled_from([("", "."), (",", "."), (".", ","), (" ", ","), ("", ",")]),
    money=st.sampled_from(["{}", "€{}", "{} EUR"]),
    missing=st.sampled_from(["", "NA", "#N/A", "null"]),
    habits=st.sets(st.sampled_from(["title", "blank", "margin", "newest", "upper", "spaces"])),
)
def test_a_file_as_people_save_it_reads_as_the_clean_one(
    read, cents, start, ids, encoding, separator, ending, dates, marks, money, missing, habits
):
    y = [None if c is None else c / 100 for c in (150, *cents, 275)]
    days = [start + timedelta(n) for n in range(len(y))]
    swap = str.maketrans(dict(zip(",.", marks, strict=True)))
    texts = [missing if v is None else money.format(f"{v:,.2f}".translate(swap)) for v in y]
    rows = [
        [name] * bool(ids) + [day.strftime(dates), text]
        for name in ids or ["y"]
        for day, text in list(zip(days, texts, strict=True))[:: -1 if "newest" in habits else 1]
    ]
    header = ["unique_id"] * bool(ids) + ["ds", "y"]
    rows.insert(0, [name.upper() for name in header] if "upper" in habits else header)
    if "blank" in habits:
        rows[3:3] = [[], [""] * len(header)]
    if "title" in habits:
        rows[:0] = [["Sales, by day"], ["Exported", "2024-05-01"], []]
    if "spaces" in habits:
        rows = [[f" {cell} " for cell in row] for row in rows]
    if "margin" in habits:
        rows = [["", *row, ""] for row in rows]
    file = io.StringIO()
    csv.writer(file, delimiter=separator, lineterminator=ending).writerows(rows)

    expected = [{"id": name, "ds": [str(day) for day in days], "y": y} for name in ids or ["y"]]
    assert read(file.getvalue().encode(encoding)).series == expected


CELLS = [
    *("", "ds", "y", "t", "unique_id", "year", "month", "day", "hour", "date", "Total", "# a", "a"),
    *("1", "2", "0", "-1", "1.5", "1,234", "1e308", "1e-320", "2024", "2025", "45000", "NA", '"'),
    *("2024-01-01", "2024-01-02", "1/2/24", "0000-00-00", "Jan 24", "9:30", "9999-W52-7", "²", "é"),
    *("2024-01-01 00:00+99", "1700000000", "\x00", "true", "9999-12-31 24:00"),
]


@settings(seeded, max_examples=1500)
@given(
    st.binary(max_size=40)
    | st.builds(
        lambda rows, separator: "\n".join(map(separator.join, rows)).encode(),
        st.lists(st.lists(st.sampled_from(CELLS), min_size=1, max_size=4), max_size=6),
        st.sampled_from(",;"),
    )
)
def test_any_file_gives_series_or_a_clear_error(read, file):
    try:
        table = read(file, duplicates="mean")
    except PriorcastError:
        return
    for series in table.series:
        assert any(value is not None for value in series["y"])
        assert len(series.get("ds", series["y"])) == len(series["y"])


@pytest.mark.parametrize(
    "file",
    [
        f"sep=;\n{CLEAN.replace(',', ';')}",
        CLEAN.replace(",", "   "),
        f"```csv\n{CLEAN}```\n",
        f"{CLEAN}Total,6\nSource: the shop\n",
        CLEAN.replace("y\n", "y\ndate,EUR\n"),
        CLEAN.replace("2\n", "2\nds,y\n# moved, see notes\n"),
        CLEAN.removeprefix("ds,y\n"),
        "Report\n" + CLEAN.removeprefix("ds,y\n"),
        ",ds,y\n0,2024-01-01,1\n1,2024-01-02,2\n2,2024-01-03,3\n",
        "Sales,When,Note\n1,2024-01-01,\n2,2024-01-02,rain\n3,2024-01-03\n",
        "Year,Month,Day,Sales\n2024,1,1,1\n2024,Jan,2,2\n2024,01,3,3\n",
        "id,date,sales\n11,2024-01-01,1\n12,2024-01-02,2\n13,2024-01-03,3\n",
        "item,1 Jan 2024,2 Jan 2024,3 Jan 2024\ntea,1,2,3\n",
        gzip.compress(CLEAN.encode(), mtime=0),
    ],
)
def test_the_table_is_found_within_its_layout(read, file):
    (series,) = read(file).series
    assert (series["ds"], series["y"], series.get("x")) == (DAYS, [1, 2, 3], None)


@pytest.mark.parametrize(
    "file",
    [
        "1.5\n2\n3\n",
        "load\n1.5\n2\n3",
        "Report\nload\n1.5\n2\n3",
        "Menge\n1,5\n2\n3\n",
        "t,y\n3,3\n1,1.5\n2,2\n",
        ",0\n0,1.5\n1,2\n2,3\n",
    ],
)
def test_a_table_without_dates_counts_steps(read, file):
    (series,) = read(file).series
    assert (series["y"], series.get("ds")) == ([1.5, 2, 3], None)


def test_a_missing_value_keeps_its_step_in_a_bare_column(read):
    assert read('y\n1\n""\n3\n4').y == read("t,y\n1,1\n3,3\n4,4").y == [1, None, 3, 4]
    assert read("y\n1\n\n3\n").codes == ["lines_skipped"]


def test_a_date_and_a_time_of_day_are_joined(read):
    table = read("Date,Time,kW\n13/01/2024,23:00,1\n14/01/2024,00:00,2\n")
    assert table.ds == ["2024-01-13T23:00:00", "2024-01-14T00:00:00"]


@pytest.mark.parametrize(
    "file",
    [
        "date,101,102\n2001-01-01,1,\n2002-01-01,2,5\n2003-01-01,3,6\n",
        "store,2001,2002,2003\n101,1,2,3\n102,,5,6\n",
        "store,year,sold\n101,2001,1\n101,2002,2\n102,2002,5\n101,2003,3\n102,2003,6\n",
    ],
)
def test_wide_and_long_forms_give_the_same_series(read, file):
    years = ["2001-01-01", "2002-01-01", "2003-01-01"]
    assert read(file).series == [
        {"id": "101", "ds": years, "y": [1, 2, 3]},
        {"id": "102", "ds": years[1:], "y": [5, 6]},
    ]


def test_several_columns_can_name_a_series(read):
    rows = [f"{day},{shop},{kind},1\n" for day in DAYS for shop in "AB" for kind in ("tea", "jam")]
    table = read("date,shop,kind,sold\n" + "".join(rows))
    assert [series["id"] for series in table.series] == ["A/tea", "A/jam", "B/tea", "B/jam"]


def test_trailing_rows_with_regressors_are_the_future(read):
    table = read("ds,y,promo\n2024-01-04,,no\n2024-01-03,,yes\n2024-01-02,2,no\n2024-01-01,1,no\n")
    assert (table.y, table.x, table.x_future) == ([1, 2], {"promo": [0, 0]}, {"promo": [1, 0]})


def test_sales_beside_a_flag_are_not_two_series(read):
    table = read("date,promo,sales\n2024-01-01,0,5\n2024-01-02,1,9\n")
    assert (table.y, table.x, table.codes) == ([5, 9], {"promo": [0, 1]}, ["columns_assumed"])


def test_a_gap_in_the_future_does_not_move_its_regressors(read):
    table = read("ds,y,p\n2024-01-01,1,0\n2024-01-02,2,0\n2024-01-03,,5\n2024-01-05,,7\n")
    assert table.x_future == {"p": [5, None, 7]}


def test_columns_in_doubt_are_settled_by_the_option_that_the_error_names(read):
    file = "shop,date,in,out\nA,2024-01-01,1,2\nB,2024-01-01,3,4\n"
    file += "A,2024-01-02,5,6\nB,2024-01-02,7,8\n"
    with pytest.raises(InvalidInput, match="target_col=in"):
        read(file)
    table = read(file, target_col="OUT")
    assert (table.id, table.y, table.x) == ("A", [2, 6], {"in": [1, 5]})
    assert "x" not in read(file, target_col="out", x_cols="none").series[0]
    with pytest.raises(InvalidInput, match="Did you mean target_col=out"):
        read(file, target_col="outt")


@pytest.mark.parametrize(
    ("file", "says"),
    [
        ("", "empty"),
        ("ds,y\n", "no rows"),
        ("y\n1\n2\nabc\n4\n", "Line 4 has 'abc'"),
        ("1\n2\nabc\n4\n5\n", "Line 3 has 'abc'"),
        ("ds,y\n2024-01-01,1,234\n2024-01-02,987\n", "Line 2 .* quotes"),
        ('ds,y\n2024-01-01,"1\n2024-01-02,2\n', "Line 2 opens a quote"),
        ("ds,y,Y\n2024-01-01,1,2\n", "'y', 'Y'"),
        ("unique_id,ds,y\na,2024-01-01,1\n,2024-01-02,2\n", "Line 3 has nothing"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\x01\x02\x03\x04\x08\x06", "neither text nor"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "Save it as xlsx"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "cut short"),
    ],
)
def test_a_broken_file_is_refused_with_its_cause(read, file, says):
    with pytest.raises(InvalidInput, match=says):
        read(file)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Crème brûlée", "cp1252"),
        ("Ação", "cp1252"),
        ("Дуде Гумола", "cp1251"),
        ("Молоко пастеризованное", "cp1251"),
        ("東京の店舗です", "cp932"),
    ],
)
def test_a_code_page_is_found_and_reported(read, name, encoding):
    file = f"unique_id,ds,y\n{name},2024-01-01,1\n".encode(encoding)
    assert (read(file).id, read(file).codes) == (name, ["encoding_guessed"])
    assert (read(file, encoding=encoding).id, read(file, encoding=encoding).codes) == (name, [])


def test_gzip_may_not_inflate_past_the_limit(read, limits):
    limits(max_body_bytes=1000)
    with pytest.raises(TooLarge, match="1,000 bytes"):
        read(gzip.compress(b"1\n" * 501, mtime=0))
    assert len(read(gzip.compress(b"1\n" * 500, mtime=0)).y) == 500


@pytest.mark.parametrize(
    ("file", "says"),
    [
        ("1\n" * 101, "MAX_VALUES"),
        ("a,b\n" * 10 + "," * 20, "MAX_VALUES"),
        ("unique_id,y\na,1\nb,2\nc,3\n", "MAX_BATCH"),
        ("unique_id,t,y\na,1,1\na,2,1\na,90000,1\nb,1,1\nb,2,1\nb,90000,1\n", "gaps"),
    ],
)
def test_a_small_table_may_not_grow_past_the_limits(read, limits, file, says):
    limits(max_values=100, max_batch=2)
    with pytest.raises(InvalidInput, match=says):
        read(file)


def test_a_row_for_each_year_is_one_series(read):
    table = read("Year,Q1,Q2,Q3,Q4,Total\n2023,1,2,3,4,10\n2024,5,6,,,11\n")
    assert (table.y, table.ds[-1]) == ([1, 2, 3, 4, 5, 6], "2024-04-01")
    assert table.codes == ["columns_ignored"]


def test_numbered_columns_beside_names_are_a_series_a_row(read):
    rows = [[f"V{n}" for n in range(1, 15)], ["tea", *range(13)], ["jam", *range(9)]]
    table = read("\n".join(",".join(map(str, row)) for row in rows))
    assert table.series == [{"id": "tea", "y": [*range(13)]}, {"id": "jam", "y": [*range(9)]}]


def test_a_column_of_numbers_that_may_name_series_is_asked_about(read):
    rows = [f"{day},{shop},{shop * n}\n" for n, day in enumerate(DAYS, 1) for shop in (7, 9)]
    file = "date,branch,sold\n" + "".join(rows)
    with pytest.raises(InvalidInput, match="id_col=branch"):
        read(file)
    assert read(file, id_col="branch", series_id="9").y == [9, 18, 27]
