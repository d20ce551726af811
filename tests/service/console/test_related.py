"""Related series and stock-outs, in Chromium."""

import uuid
from datetime import date, timedelta

import numpy as np
from playwright.sync_api import expect

from tests.support.pages import drawn, press, upload
from tests.support.stored import Stored, history

DAYS = [str(date(2024, 1, 1) + timedelta(days=i)) for i in range(42)]
DEPT = "<b>dept</b>"


def shelf(prefix):
    """Two departments of different sizes, and a new item in the smaller."""
    rng = np.random.default_rng(0)
    rows = [
        f"{prefix}{item},{dept},{day},{size * rng.normal(1, 0.05):.1f}"
        for item, (dept, size) in enumerate([(30, 50)] * 3 + [(40, 900)] * 3)
        for day in DAYS
    ]
    return [f"sku,{DEPT},ds,y", *rows, f"{prefix}new,30,{DAYS[-1]},"]


def test_series_are_related_by_a_column_and_a_new_one_is_forecast_and_stored(visit, server, api):
    page, prefix = visit(server), f"{uuid.uuid4().hex[:6]}-"
    page.set_viewport_size({"width": 360, "height": 700})
    upload(page, shelf(prefix))
    expect(page.locator("[role=tabpanel] tbody tr")).to_have_count(6)
    page.get_by_label("Steps ahead").fill("3")
    page.get_by_label("Steps ahead").blur()
    with page.expect_request(lambda sent: '"related"' in (sent.post_data or "")) as asked:
        page.get_by_label(f"Within each {DEPT}").click()
    body = asked.value.post_data_json
    assert (body["model"], body["h"]) == ({"type": "auto", "related": [DEPT]}, 3)
    assert body["series"][-1] == {"id": f"{prefix}new", "tags": {DEPT: "30"}, "y": []}
    expect(page.get_by_label("Series learn from one another")).to_be_checked()
    expect(page.locator("[role=tabpanel] tbody tr")).to_have_count(7)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360

    press(page, f"{prefix}new")
    assert 40 < drawn(page, "History and forecast")["Forecast"]["y"][0] < 60
    press(page, "Backtest", role="tab")
    expect(page.get_by_text("This series has no values yet")).to_be_visible()
    page.get_by_role("combobox", name="Series").select_option("0")
    expect(page.get_by_text("Seasonal naive").first).to_be_visible()

    press(page, "Store all 7 series")
    page.wait_for_url("**/#/series")
    stored = api.get(f"/v1/series/{prefix}new").json()
    assert (stored["tags"], stored["model"]["related"]) == ([f"{DEPT}=30"], [DEPT])


def test_a_file_s_stock_outs_are_drawn_and_raise_its_forecast(visit, server):
    page = visit(server)
    cells = ["60,no" if i % 4 == 3 else f"{98 + i % 5},yes" for i in range(len(DAYS))]
    upload(page, ["ds,y,In stock", *map(",".join, zip(DAYS, cells, strict=True))])
    expect(page.get_by_text("10 sold out")).to_be_visible()
    traces = drawn(page, "History and forecast")
    assert traces["Sold out"]["y"] == [60] * 10
    assert min(traces["Forecast"]["y"]) > 95
    press(page, "Read no stock-outs")
    expect(page.get_by_role("tab", name="Scenarios")).to_be_visible()


def test_a_new_value_is_marked_as_sold_out(visit, server, api):
    stored = Stored(api).put(**history())
    page = visit(server, f"/#/series?id={stored.id}")
    page.get_by_label("Value", exact=True).fill("30")
    page.get_by_label("Sold out").check()
    press(page, "Add value")
    expect(page.get_by_text("Appended: at least 30")).to_be_visible()
    expect(page.get_by_label("Sold out")).not_to_be_checked()
    assert api.get(f"/v1/series/{stored.id}/export").json()["censored"][-2:] == [False, True]
