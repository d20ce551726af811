from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from priorcast.errors import InvalidInput

WEEKS = [(date(2020, 8, 3) + timedelta(weeks=n)).isocalendar()[:2] for n in range(230)]
MONTHS = [(year, month) for year in (2022, 2023, 2024) for month in range(1, 13)]
THIRTEEN = [(year, period) for year in (2019, 2020, 2021) for period in range(1, 14)]
FROM_APRIL = ["Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec", "Jan", "Feb", "Mar"]


def values(count, seed=0):
    return np.random.default_rng(seed).integers(400, 600, count).tolist()


def table(heading, form, periods, separator=";"):
    cells = (form.format(y=y, n=n, yy=y % 100, next=(y + 1) % 100) for y, n in periods)
    rows = (f"{cell};{y}" for cell, y in zip(cells, values(len(periods)), strict=True))
    return "\n".join([f"{heading};Amount", *rows]).replace(";", separator)


WEEK_FORMS = [
    ("yearweek", "{y}{n:02}"),
    ("code", "{y}{n:02}"),
    ("ds", "{y}-{n:02}"),
    ("Kalenderwoche", "{n:02}.{y}"),
    ("KW", "{n}/{y}"),
    ("Uke", "{yy}{n:02}.0"),
    ("Vecka", "{y}.{n:02}"),
    ("Woche", "KW {n} {y}"),
    ("Semaine", "{y}-S{n:02}"),
    ("Semana", "Sem. {n:02} {y}"),
    ("周", "{y}年第{n}周"),
    ("when", "Wk{n} '{yy}"),
    ("ds", "{y}-W{n:02}"),
    ("Year;Calendar Week", "{y};{n}"),
    ("Week No.;ISO Year", "{n};{y}"),
    ("Jahr;Kalenderwoche", "{y};KW{n:02}"),
    ("Año;Nº de semana", "{y};{n}"),
    ("Anno;Trimestre;Settimana", "{y};1;{n}"),
    ("Year;Period", "{y};{n}"),
    ("Year;Week", "{y}.0;{n}.0"),
    ("Year;Week", "{yy};{n}"),
    ("Week", "W{n:02}-{yy}"),
    ("Week", "{n:02}{y}"),
    ("KW", "{n}{y}"),
    ("wm_yr_wk", "1{yy}{n:02}"),
    ("yearweek", "{y}{n:02}.0"),
    ("Year;Year Week", "{y};{y}{n:02}"),
]


@pytest.mark.parametrize(("heading", "form"), WEEK_FORMS)
def test_weeks_are_read_however_they_are_labelled(intake, heading, form):
    for separator in ",;\t":
        found = intake(table(heading, form, WEEKS, separator))
        assert (len(found.grids), found.y, found.grid.x) == (1, values(230), {})
        assert (found.grid.freq, found.next, found.period) == ("W-MON", "2024-12-30", "2025-W01")


@pytest.mark.parametrize("form", ["{n}.{y}", "{y}.{n:02}"])
def test_labels_that_a_spreadsheet_took_for_numbers_are_still_read(intake, form):
    rows = (f"{float(form.format(y=y, n=n))},1" for y, n in WEEKS)
    found = intake("\n".join(["Week,Sales", *rows]))
    assert (found.y, found.next) == ([1] * 230, "2024-12-30")


@pytest.mark.parametrize(
    ("heading", "form"),
    [
        ("Geschäftsjahr/Periode", "{n:03}.{y}"),
        ("Fiscal year/period", "{y}{n:03}"),
        ("Fiscal Year;Period", "{y};{n}"),
        ("FY;Period", "FY{yy};P{n:02}"),
        ("Exercice;Période", "{y};{n}"),
        ("Year;Period", "{y}/{next};Period {n}"),
        ("when", "FY{yy} P{n}"),
        ("when", "P{n:02}-{y}"),
    ],
)
def test_fiscal_periods_continue_and_say_which_dates_they_were_given(intake, heading, form):
    for periods, following in [(MONTHS, "2025-P01"), (THIRTEEN, "2022-P01")]:
        file = table(heading, form, periods)
        found = intake(file)
        assert (len(found.grids), found.y, found.period) == (1, values(len(periods)), following)
        assert found.next == ("2025-01-01" if periods is MONTHS else "2022-01-03")
        for remedy in found.warnings["calendar_assumed"]["remedies"]:
            chosen = intake(file, **remedy["options"])
            assert (chosen.y, chosen.period) == (found.y, following)
            assert "calendar_assumed" not in chosen.warnings


def test_four_periods_a_year_are_quarters(intake):
    quarters = [(year, n) for year in (2022, 2023) for n in (1, 2, 3, 4)]
    for heading, form in [("Fiscal Year;Period", "{y};{n}"), ("ds", "FY{yy} Q{n}")]:
        assert intake(table(heading, form, quarters)).period == "2024-Q1"
    assert intake(table("ds", "FY{yy} Q{n}", quarters), freq="FQ-SEP").next == "2023-10-01"
    assert intake(table("Year Quarter", "{y}{n}", quarters)).next == "2024-01-01"


def test_named_months_of_a_fiscal_year_stay_in_their_order(intake):
    long = table(
        "Financial Year;Month", "{y}/{next};{n}", [(y, m) for y in (2022, 2023) for m in FROM_APRIL]
    )
    rows = (",".join(map(str, [2022 + n, *values(24)[12 * n :][:12]])) for n in (0, 1))
    for file in (long, "\n".join([",".join(["Fiscal Year", *FROM_APRIL]), *rows])):
        found = intake(file)
        assert (found.y, found.next, found.period) == (values(24), "2024-04-01", "2024-P01")
    numbered = [(y, (n + 3) % 12 + 1) for y in (2022, 2023) for n in range(12)]
    with pytest.raises(InvalidInput, match="where the fiscal year turns"):
        intake(table("Fiscal Year;Month", "{y};{n}", numbered))


def test_years_and_periods_under_unknown_headings_are_offered_as_the_time(intake):
    for periods, following in [(WEEKS, "2024-12-30"), (MONTHS, "2025-01-01")]:
        with pytest.raises(InvalidInput) as refused:
            intake(file := table("Tahun;Ke", "{y};{n}", periods))
        assert intake(file, **refused.value.remedies[0]["options"]).next == following


def test_labels_alone_are_not_forecast(intake):
    with pytest.raises(InvalidInput, match="no column of numbers"):
        intake("\n".join(["Kalenderwoche", *(f"{n:02}.{y}" for y, n in WEEKS)]))


def test_labels_may_run_across_the_page(intake):
    for form in ("{}{:02}", "{}-{:02}", "{1:02}.{0}"):
        headings = ",".join(form.format(*week) for week in WEEKS)
        found = intake(f"SKU,{headings}\na,{','.join(map(str, values(230)))}")
        assert (found.y, found.next) == (values(230), "2024-12-30")
    rows = [["Year", *(f"P{n}" for n in range(1, 14))], [2023, *range(13)], [2024, *range(13, 20)]]
    found = intake("\n".join(",".join(map(str, row)) for row in rows))
    assert (found.y, found.period) == (list(range(20)), "2024-P08")


def test_weeks_that_could_be_months_say_so(intake):
    file = table("code", "{y}{n:02}", MONTHS[:10])
    months, weeks = intake(file).warnings["calendar_assumed"]["remedies"]
    assert intake(file).next == intake(file, **months["options"]).next == "2022-11-01"
    assert intake(file, **weeks["options"]).next == intake(file, freq="W").next == "2022-03-14"
    assert intake(table("week", "{y}-{n:02}", MONTHS[:10])).next == "2022-03-14"
    for plain in (table("code", "{y}{n:02}", MONTHS), table("ds", "{y}-{n:02}", MONTHS[:10])):
        assert (intake(plain).warnings, intake(plain).period) == ({}, None)


@pytest.mark.parametrize("numbers", [[13], [31], [13, 14, 15, 16]])
def test_a_slip_or_an_adjustment_among_months_makes_no_weeks_of_them(intake, numbers):
    periods = [*MONTHS[:24], *((2023, n) for n in numbers), *MONTHS[24:]]
    with pytest.raises(InvalidInput, match=r"Line (26|29) has"):
        intake(table("Period", "{y}-{n:02}", periods))


@pytest.mark.parametrize(
    ("week_of", "freq"),
    [
        (lambda day: int(f"{day:%U}") + (date(day.year, 1, 1).weekday() != 6), "FW-US"),
        (lambda day: int(f"{day:%U}"), "FW-F-DEC-SAT"),
        (lambda day: int(f"{day:%W}"), "FW-F-DEC-SUN"),
    ],
)
def test_weeks_that_are_not_isos_are_offered_their_calendar(intake, week_of, freq):
    first = date(2021, 2, 7) + timedelta(days=freq.endswith("SUN"))
    days = [first + timedelta(days=n) for n in range(7 * 180)]
    weeks = [(day.year, week_of(day)) for day in days]
    file = "Year,Week,Sold\n" + "\n".join(
        f"{y},{n},{weeks.count((y, n))}" for y, n in dict.fromkeys(weeks)
    )
    with pytest.raises(InvalidInput, match="counted otherwise") as refused:
        intake(file)
    [remedy] = [each for each in refused.value.remedies if each["value"] == freq]
    found = intake(file, **remedy["options"])
    assert (found.y, found.next) == ([7] * 180, str(days[-1] + timedelta(days=1)))


def test_a_missing_week_53_is_pointed_out(intake):
    file = table("Year;Week", "{y};{n}", [week for week in WEEKS[:60] if week[1] != 53])
    _, *others = intake(file).warnings["calendar_assumed"]["remedies"]
    assert others
    assert all(intake(file, **each["options"]).y == values(59) for each in others)


def test_labels_beside_dates_are_no_series_and_codes_are_no_labels(intake):
    days = [date.fromisocalendar(*week, 1) for week in WEEKS[:30]]
    rows = (f"{d},{y}{n:02},{y},{n},{n + 500}" for d, (y, n) in zip(days, WEEKS, strict=False))
    found = intake("\n".join(["Date,YW,Fiscal Year,Fiscal Week,Amount", *rows]))
    assert (list(found.grids), found.grid.x) == (["Amount"], {})
    rows = (f"4711-{n:03},{day},5" for day in days[:3] for n in range(1, 9))
    assert len(intake("\n".join(["Artikel,Tag der Lieferung,Menge", *rows])).grids) == 8
    rows = (f"P{n:02}-2023,{day},5" for day in days[:3] for n in range(1, 9))
    assert len(intake("\n".join(["Campaign,Date,Clicks", *rows])).grids) == 8


@pytest.mark.parametrize(
    ("heading", "form", "periods", "options", "following"),
    [
        ("yearweek", "{y}{n:02}", WEEKS[-30:], {}, ["2024-12-30", "2025-01-06", "2025-01-13"]),
        (
            "ds",
            "{y}-{n:02}",
            WEEKS[-30:],
            {"freq": "FW-NRF"},
            ["2025-02-02", "2025-02-09", "2025-02-16"],
        ),
        ("FY;Period", "{y};{n}", THIRTEEN, {}, ["2022-01-03", "2022-01-31", "2022-02-28"]),
        (
            "ds",
            "{n:03}.{y}",
            MONTHS,
            {"freq": "FM-MAR"},
            ["2025-04-01", "2025-05-01", "2025-06-01"],
        ),
    ],
)
def test_later_files_land_on_the_steps_of_the_stored_calendar(
    api, heading, form, periods, options, following
):
    def later(number, value):
        return f"{heading};{value[0]}\n{form.format(y=periods[-1][0] + 1, n=number)};{value[1]}"

    name = f"labelled-{following[0]}"
    url, model = f"/v1/series/{name}", '{"type": "dlm", "components": [{"type": "trend"}]}'
    options = options | {"model": model, "replace": "true"}
    api.put(url, params=options, content=table(heading, form, periods)).raise_for_status()
    copy = api.put(f"{url}-copy", json=api.get(f"{url}/export").json())
    for path in (url, f"{url}-copy"):
        copy.raise_for_status()
        api.post(f"{path}/observations", content=later(1, ("Amount", 555))).raise_for_status()
        stored = api.get(f"{path}/observations").json()
        assert (stored["ds"][-1], stored["y"][-2:]) == (
            following[0],
            [values(len(periods))[-1], 555],
        )
    override = later(3, ("value", 7))
    api.post("/v1/overrides", params={"series_id": name}, content=override).raise_for_status()
    forecast = api.get(f"{url}/forecast?h=2").json()["forecast"]
    assert (forecast["ds"], forecast["yhat"][1]) == (following[1:], 7)
    assert [label[-2:] for label in forecast["period"]] == ["02", "03"]


def test_a_plan_and_a_regressor_of_an_earlier_release_go_by_labels_too(api):
    url = "/v1/series/labelled-plan"
    model = '{"type": "dlm", "components": [{"type": "trend"}, {"type": "regression"}]}'
    rows = (
        f"{y},{n},{v},{v % 2},{n // 5}" for (y, n), v in zip(WEEKS[-30:], values(30), strict=True)
    )
    file = "\n".join(["Year,Week,Sales,promo,Fiscal Month", *rows])
    options = {"model": model, "freq": "FW-NRF", "x_cols": "promo,Fiscal Month"}
    api.put(url, params=options, content=file).raise_for_status()
    later = "Year,Week,y,promo,Fiscal Month\n2025,1,500,1,1"
    api.post(f"{url}/observations", content=later).raise_for_status()
    assert api.get(f"{url}/observations").json()["x"]["Fiscal Month"][-1] == 1
    plan = "unique_id,Year,Week,promo\nlabelled-plan,2025,2,0\nlabelled-plan,2025,3,1"
    api.post("/v1/plans", content=plan).raise_for_status()
    planned = api.get(f"{url}/plan").json()
    assert (planned["ds"], planned["x"]["promo"]) == (["2025-02-09", "2025-02-16"], [0, 1])


def test_a_forecast_as_a_table_ends_in_its_labels(api):
    file, url = table("Year;Week", "{y};{n}", WEEKS[-12:]), "/v1/forecast?h=1"
    heading, row = api.post(url, content=file, headers={"Accept": "text/csv"}).text.split()
    assert (heading.split(",")[-1], row.split(",")[-1]) == ("period", "2025-W01")
    reply = api.post(url, content=file, headers={"Accept": "application/vnd.apache.parquet"})
    assert pl.read_parquet(reply.content)["period"].to_list() == ["2025-W01"]


def refusal(intake, file, **options):
    with pytest.raises(InvalidInput) as caught:
        intake(file, **options)
    return caught.value


@pytest.mark.parametrize("heading", ["Week", "Vecka", "Year Week"])
@pytest.mark.parametrize("weeks", [WEEKS, WEEKS[25:60]], ids=["years", "within 2021"])
def test_a_week_of_four_digits_is_neither_a_year_nor_a_value(intake, heading, weeks):
    found = intake(table(heading, "{yy}{n:02}", weeks))
    after = date.fromisocalendar(*weeks[-1], 1) + timedelta(weeks=1)
    assert (len(found.grids), found.y, found.next) == (1, values(len(weeks)), str(after))


@pytest.mark.parametrize("cell", ["n/a", "2060"])
def test_a_bad_cell_among_weeks_of_four_digits_is_named(intake, cell):
    file = table("Vecka", "{yy}{n:02}", WEEKS).replace("2040;", f"{cell};")
    assert f"Line 10 has '{cell}'" in refusal(intake, file).detail


def test_one_week_of_four_digits_updates_a_stored_series(api):
    url = "/v1/series/four-digits"
    api.put(url, content=table("Vecka", "{yy}{n:02}", WEEKS[:30])).raise_for_status()
    answer = api.post(f"{url}/observations", content=table("Vecka", "{yy}{n:02}", WEEKS[30:31]))
    [row] = answer.raise_for_status().json()["results"]
    assert (row["status"], row["t"]) == ("appended", 31)


@pytest.mark.parametrize("counted", [range(1001, 1040), range(2030, 2070)])
def test_a_running_count_of_weeks_is_no_label(intake, counted):
    assert intake(table("Week", "{n}", [(0, n) for n in counted])).period is None


@pytest.mark.parametrize("weekday", [0, 4, 6])
@pytest.mark.parametrize("order", [1, -1])
def test_a_calendar_year_beside_an_iso_week_leaves_no_week_a_year_away(intake, weekday, order):
    days = [date(2019, 6, 3) + timedelta(7 * n + weekday) for n in range(300)]
    rows = [
        f"{day.year};{day.isocalendar().week};{shop};{y}"
        for day, y in zip(days, values(300), strict=True)
        for shop in ("north", "south")
    ]
    found = intake("\n".join(["Jahr;KW;Filiale;Menge", *rows[::order]]))
    assert [grid.y.tolist() for grid in found.grids.values()] == [values(300)] * 2
    assert "where the rows around it are" in found.warnings["calendar_assumed"]["message"]


def test_a_series_that_begins_with_week_1_below_another_keeps_its_year(intake):
    rows = [f"{shop},2023,{n},{n}" for shop in "ab" for n in range(1, 53)]
    found = intake("\n".join(["Shop,Year,Week,Sales", *rows]))
    assert (found.grids["b"].y.tolist(), found.next) == (list(range(1, 53)), "2024-01-01")
    assert "calendar_assumed" not in found.warnings


def test_a_year_of_unknown_heading_is_offered_as_part_of_the_time(intake):
    file = table("Vuosi;Viikko", "{y};{n}", WEEKS)
    found = intake(file, **refusal(intake, file).remedies[0]["options"])
    assert (found.y, found.period) == (values(230), "2025-W01")


def test_a_week_within_its_period_is_not_offered_as_the_week_of_the_year(intake):
    weeks = [(year, f"{period};{n}") for year, period in THIRTEEN for n in range(1, 5)]
    error = refusal(intake, table("Year;Period;Week", "{y};{n}", weeks))
    assert "time_col" not in [each["option"] for each in error.remedies]


@pytest.mark.parametrize(
    "file",
    [
        table("Exercice;Période", "{y};{n}", MONTHS),
        table("Period", "{y}/{next} P{n}", MONTHS),
        table("Quarter", "FY{y} Q{n}", [each for each in MONTHS if each[1] < 5]),
        table("Fiscal Year;Month", "{y};{n}", [(y, m) for y in (2022, 2023) for m in FROM_APRIL]),
        table(
            "Start",
            "{n}",
            [(0, date(2023, 1, 29) + timedelta(7 * (13 * n // 3))) for n in range(14)],
        ),
    ],
    ids=["periods", "spanning", "quarters", "months", "dates"],
)
def test_calendars_are_offered_in_words_that_tell_them_apart(intake, file):
    choices = intake(file).warnings["calendar_assumed"]["remedies"]
    assert len({each["label"] for each in choices}) == len(choices) > 1
    assert [each for each in choices if each["value"] in each["label"]] == []


def test_weeks_with_a_century_are_known_though_spaced_as_thousands(intake):
    rows = [f"12 2{week:02};{400 + week % 7}" for week in range(1, 30)]
    assert intake("\n".join(["wm_yr_wk;Sales", *rows])).period == "2022-W30"
