"""Saying how a file is read, and storing what was read, in Chromium."""

import csv
import json
from itertools import product
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from tests.support.daemons import Nginx, certify
from tests.support.databases import scratch_database
from tests.support.models import monthly
from tests.support.pages import drawn, press, saved, upload
from tests.support.servers import Server
from tests.support.stored import Stored, checked, days, history, months

CHART, HOW = "History and forecast", "Say how to read the file"


def test_roles_are_changed_above_the_rows_and_the_holidays_and_plans_stay(visit, server):
    page = visit(server, refusals=[422])
    page.set_viewport_size({"width": 360, "height": 600})
    rows = [
        f"{day},{40 + 20 * (i % 5 == 0) + i % 3},{int(i % 5 == 0)},{i % 4},x"
        for i, day in enumerate(days(30))
    ]
    upload(page, ['day,sales,promo,"rain, mm",remark', *rows])
    page.get_by_label("Holidays").select_option("US")
    page.get_by_label("Steps ahead").fill("2")
    press(page, "Scenarios", "tab")
    page.get_by_label("promo, A, every step").select_option("1")

    page.get_by_text(HOW).click()
    expect(page.get_by_role("row", name="2024-01-01")).to_contain_text("60")
    page.get_by_label("Role of remark").select_option("Time")
    press(page, "Read again")
    expect(page.get_by_role("alert")).to_be_in_viewport(ratio=1)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.get_by_label("Role of remark").select_option("Not used")
    page.get_by_label("Role of rain, mm").select_option("Not used")
    with page.expect_request(lambda sent: '"holidays"' in (sent.post_data or "")) as asked:
        press(page, "Read again")
    body = asked.value.post_data_json
    assert (body["model"]["holidays"], body["x_future"]) == ("US", {"promo": [1, 1]})
    expect(page.get_by_label("Regressor", exact=False).get_by_role("option")).to_have_text(
        ["promo"]
    )


def test_the_overview_s_warnings_have_buttons_and_name_no_options(visit, server):
    page = visit(server)
    rows = [
        f"{name},{day},{5 + i % 3}" for name in "ab" for i, day in enumerate(days(20)) if i % 6 != 3
    ]
    upload(page, ["unique_id,ds,y", *rows])
    notice = page.get_by_role("tabpanel").locator(".note", has_text="count as missing")
    expect(notice).not_to_contain_text("absent")
    notice.get_by_role("button", name="Count steps with no row as zero").click()
    expect(page.get_by_text("Forget my choices")).to_be_attached()
    press(page, "a")
    assert drawn(page, CHART)["History"]["y"][2:5] == [7, 0, 6]


def test_order_lines_are_added_up_by_one_button(visit, server):
    page = visit(server, refusals=[422])
    times = [
        (day, at) for day in days(12) if day != "2024-01-05" for at in ("09:13", "11:47", "16:02")
    ]
    rows = [f"{1000 + i},{day} {at},{1 + i % 3}" for i, (day, at) in enumerate(times)]
    upload(page, ["order id,date,quantity", *rows])
    expect(page.get_by_role("alert")).to_contain_text("a list of transactions")
    expect(page.get_by_role("alert")).not_to_contain_text("=")
    press(page, "Add up quantity by day")
    assert drawn(page, CHART)["History"]["y"] == [6] * 4 + [0] + [6] * 7


def test_a_business_calendar_s_forecast_is_named_by_its_periods_and_drawn_by_date(visit, server):
    page = visit(server)
    upload(page, ["week,sales", *(f"2020-W{week},{week + week % 3}" for week in range(33, 53))])
    expect(page.get_by_text("Next, 2020-W53")).to_be_visible()
    assert drawn(page, CHART)["Forecast"]["x"][:3] == ["2020-12-21", "2020-12-28", "2021-01-04"]
    rows = list(csv.DictReader(saved(page, "Save forecast.csv").splitlines()))
    assert (rows[1]["period"], rows[1]["ds"]) == ("2021-W01", "2021-01-04")
    page.get_by_text("Show as a table").click()
    expect(page.get_by_role("cell", name="2021-W01")).to_be_visible()


def test_a_file_is_stored_under_its_name_and_a_taken_id_has_ways_on(visit, server, api, questions):
    page, stored = visit(server), Stored(api, "till 7")
    rows = ["ds,y", *map("{},{}".format, months(12), monthly(12))]

    def store():
        page.goto(f"{server.url}/#/")
        upload(page, rows, name="till 7.csv")
        press(page, "Store this series")

    store()
    expect(page.get_by_role("heading", level=1)).to_have_text("till 7")
    stored.cut(after="2000-08-01")
    store()
    expect(page.get_by_role("alert")).to_contain_text("till 7 is stored already")
    press(page, "Replace it with this data")
    expect(page.get_by_text("Next, 2001-01-01")).to_have_count(1)
    page.wait_for_url("**/#/series?id=*")
    assert (stored.get()["n"], len(questions)) == (12, 1)

    rows.pop()
    store()
    press(page, "Keep both, as till 7-2")
    expect(page.get_by_role("heading", level=1)).to_have_text("till 7-2")
    assert (stored.get()["n"], Stored(api, "till 7-2").get()["n"]) == (12, 11)


@pytest.mark.usefixtures("questions")
@pytest.mark.parametrize("ids", [["kiosk"], ["stall", "booth"]])
def test_a_series_that_changed_after_the_clash_was_shown_is_not_replaced(visit, server, api, ids):
    *_, stored = [Stored(api, id).put(**history(24)) for id in ids]
    page = visit(server)
    pairs = list(map("{},{}".format, months(12), monthly(12)))
    upload(page, ["unique_id,ds,y", *(f"{id},{pair}" for id in ids for pair in pairs)])
    page.get_by_role("button", name="Store ").click()
    replace = page.get_by_role("button", name="with this data")
    expect(replace).to_be_visible()
    stored.observe(y=120)
    replace.click()
    expect(page.get_by_role("alert")).to_contain_text(f"{stored.id} has changed since")
    assert stored.get()["n"] == 25
    replace.click()
    page.wait_for_url("**/#/series*")
    assert [Stored(api, id).get()["n"] for id in ids] == [12] * len(ids)


def test_an_export_is_opened_and_stored_again_as_it_was(visit, server, api):
    shift = {"type": "level_shift", "ds": "2002-03-01", "percent": 20}
    stored = Stored(api).put(**history(24), tags=["kept"], interventions=[shift])
    stored.observe(ds="2001-01-01", y=99)
    page = visit(server, f"/#/series?id={stored.id}")
    page.get_by_text("Edit this series").click()
    export = saved(page, "Save its export")
    page.goto(f"{server.url}/#/")
    upload(page, [json.dumps(json.loads(export) | {"ds": [1]})], name="restored.json")
    expect(page.get_by_role("alert")).to_contain_text("restored.json is a damaged export")
    upload(page, [export], name="restored.json")
    assert drawn(page, CHART)["History"]["y"][12] == 99
    press(page, "Store this series")
    page.wait_for_url("**/#/series?id=restored")
    assert Stored(api, "restored").get("export") == stored.get("export")


@pytest.fixture
def proxied(tab, tmp_path):
    """A server on PostgreSQL, which nginx shows under a path prefix."""
    with scratch_database("postgresql") as settings, Server(tmp_path, **settings) as server:
        location = f"""location /apps/plan/ {{
            proxy_pass {server.url}/;
            proxy_set_header Host $http_host;
            proxy_set_header X-Forwarded-Prefix /apps/plan;
        }}"""
        session = tab.context.new_cdp_session(tab)
        session.send("Security.setIgnoreCertificateErrors", {"ignore": True})  # the test's own
        with Nginx(location, certify(tmp_path)) as nginx:
            yield SimpleNamespace(url=f"{nginx.url}/apps/plan", api=server.client)
        session.detach()


def test_on_postgresql_under_a_prefix_a_hierarchy_is_tagged_and_totals_keep_their_place(
    proxied, visit, questions
):
    groups = enumerate(product(["North & East", "South"], ["bread", "tea"], "12"))
    rows = [
        f"S{i},{region} ,{kind},{shop},{ds},{y}"
        for i, (region, kind, shop) in groups
        for ds, y in zip(months(12), monthly(12, i), strict=True)
    ]
    page = visit(proxied)
    upload(page, ["unique_id,region,kind,shop,ds,y", *rows])
    page.get_by_text(HOW).click()
    page.get_by_label("Role of region").select_option("Tag")
    page.get_by_label("Role of shop").select_option("Not used")
    press(page, "Read again")
    expect(page.get_by_text("Tag: region")).to_be_visible()
    page.get_by_label("Tag by shop").uncheck()
    press(page, "Store all 8 series")
    page.wait_for_url("**/apps/plan/#/series")
    assert Stored(proxied.api, "S3").get()["tags"] == ["kind=tea", "region=North & East"]

    Stored(proxied.api, "apart").put(y=[1, 2, 3])
    press(page, "Totals", "link")
    expect(page.get_by_label("Group by")).to_have_value("kind, region")
    expect(page.get_by_text("1 series without these tags is left out: apart.")).to_be_visible()
    press(page, "tea")
    press(page, "North & East")
    page.get_by_label("Steps ahead").fill("3")
    assert len(saved(page, "Save forecast.csv").splitlines()) == 1 + 3

    def is_where_it_was():
        expect(page.get_by_role("heading", level=2)).to_have_text(
            "Total \u203a tea \u203a North & East"
        )
        expect(page.get_by_role("columnheader", name="Over 3 steps")).to_be_visible()

    press(page, "S3", "link")
    expect(page.get_by_role("heading", level=1)).to_have_text("S3")
    page.go_back()
    is_where_it_was()
    press(page, "Jobs", "link")
    press(page, "Totals", "link")
    is_where_it_was()
    page.reload()
    is_where_it_was()

    press(page, "Series", "link")
    expect(page.get_by_role("heading", level=1)).to_have_text("Stored series")  # Totals has a Tag
    page.get_by_label("Tag", exact=True).fill("kind = tea ")
    press(page, "Delete all with this tag")
    expect(page.get_by_text("Deleted 4 series.")).to_be_visible()
    assert questions[0].startswith("Delete the 4 series tagged kind=tea (S2, S3, S6 and more)")
    assert len(checked(proxied.api.get("/v1/series"))["series"]) == 5
