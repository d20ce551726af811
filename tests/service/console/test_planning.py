"""A file of several products: the overview, scenarios and holidays, in Chromium."""

import csv
import io
from datetime import date, timedelta

import holidays
import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.pages import drawn, press, saved, upload

DAYS = [str(date(2024, 8, 21) + timedelta(days=i)) for i in range(120)]  # to 18 December
FORMULA = '=1+1, "<img src=x>"'


def product(name, size, days=DAYS):
    """A promotion adds half, and Labor Day, Columbus Day and others take half away."""
    rng = np.random.default_rng(size)
    promo = (np.arange(len(days)) % 9 == 4).astype(int)
    closed = np.array([day in holidays.US() for day in days])
    y = size * (1 + promo / 2) * (1 - closed / 2) * rng.normal(1, 0.01, len(days))
    return {"id": name, "ds": days, "y": y.round(1).tolist(), "x": {"promo": promo.tolist()}}


PRODUCTS = [product("P10", 90), product("P2", 1200), product(FORMULA, 300, DAYS[:-2])]


def lines_of(headings, rows):
    text = io.StringIO()
    csv.writer(text).writerows([headings, *rows])
    return text.getvalue().splitlines()


@pytest.fixture
def page(visit, server):
    page = visit(server, refusals=[422])
    page.set_viewport_size({"width": 360, "height": 700})
    return page


def open_products(page):
    rows = [
        (one["id"], *row)
        for one in PRODUCTS
        for row in zip(one["ds"], one["y"], one["x"]["promo"], strict=True)
    ]
    upload(page, lines_of(["unique_id", "ds", "y", "promo"], rows))


def records(text):
    """The rows of a CSV, with numbers as numbers, since 1.0 may be written as 1."""
    return [
        {
            name: float(cell) if name[:2] in ("yh", "lo", "hi") else cell
            for name, cell in row.items()
        }
        for row in csv.DictReader(io.StringIO(text))
    ]


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth") <= 360


def test_the_overview_sorts_every_series_and_saves_what_the_api_gives(page, api):
    open_products(page)
    names = page.locator("[role=tabpanel] tbody td:first-child")
    expect(page.get_by_text("Left out of 3 series")).to_contain_text("promo")
    press(page, "Total")
    expect(names).to_have_text(["P2", FORMULA, "P10"])
    page.keyboard.press("Enter")
    expect(names).to_have_text(["P10", FORMULA, "P2"])
    press(page, "Series")
    expect(names).to_have_text([FORMULA, "P2", "P10"])
    expect(page.get_by_role("row", name="P2")).to_contain_text(
        f"{sum(PRODUCTS[1]['y'][-12:]):,.0f}"
    )
    expect(page.locator("main img")).to_have_count(0)
    assert fits(page)

    body = {"series": [one | {"x": None} for one in PRODUCTS], "h": 12}
    expected = api.post("/v1/forecast/batch", json=body, headers={"Accept": "text/csv"}).text
    assert records(saved(page, "Save forecasts.csv")) == records(expected)
    press(page, "P2")
    assert drawn(page, "History and forecast")["History"]["y"] == PRODUCTS[1]["y"]


def test_a_promotion_is_planned_compared_and_copied_to_the_series_with_the_same_dates(page, post):
    open_products(page)
    press(page, "Fill in future values")
    expect(page.get_by_text("Give scenario A a value at every step.")).to_be_visible()
    press(page, "Fill blanks in all series")
    page.get_by_label("promo, B, 2024-12-20").select_option(label="1")
    traces = drawn(page, "Two scenarios")
    history = {name: PRODUCTS[0][name] for name in ("y", "ds", "x")}
    for name, promo in [("A", [0] * 12), ("B", [0, 1] + [0] * 10)]:
        expected = post("/v1/forecast", **history, x_future={"promo": promo})["forecast"]
        assert traces[f"Scenario {name}"]["y"] == pytest.approx(expected["yhat"])
    assert fits(page)

    press(page, "Copy B to all series")
    expect(page.get_by_text("to 1 other series. Not copied to 1")).to_be_visible()
    press(page, "Overview", "tab")
    press(page, "B minus A")
    expect(page.locator("[role=tabpanel] tbody td:first-child")).to_have_text(
        ["P2", "P10", FORMULA]
    )
    rows = records(saved(page, "Save forecasts.csv"))
    A, B = ([row for row in rows if row["scenario"] == name] for name in "AB")
    assert len(A) == 36
    lifts = {
        (a["unique_id"], a["ds"]): b["yhat"] / a["yhat"]
        for a, b in zip(A, B, strict=True)
        if a["yhat"] != b["yhat"]
    }
    assert lifts == pytest.approx({("P10", "2024-12-20"): 1.5, ("P2", "2024-12-20"): 1.5}, rel=0.1)


def test_prices_and_categories_start_from_the_files_future_and_holidays_are_kept(page, api, post):
    rng = np.random.default_rng(0)
    price, advert = rng.uniform(4, 6, 120).round(2), rng.choice(["none", "none", "tv"], 120)
    y = (200 - 20 * price + 30 * (advert == "tv") + rng.normal(0, 1, 120)).round(1)
    rows = [*zip(DAYS, y, price, advert, strict=True), ("2024-12-19", "", 4.5, "tv")]
    upload(page, lines_of(["ds", "y", "price", "advert"], rows))
    page.get_by_label("Steps ahead").fill("8")
    page.keyboard.press("Enter")
    page.get_by_label("Holidays").select_option(label="Australia")
    page.get_by_label("Region code").fill("nowhere")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("AU-NOWHERE")
    page.get_by_label("Region code").fill("vic")
    page.keyboard.press("Enter")

    press(page, "Fill in future values")
    press(page, "Fill blanks")
    page.get_by_label("price, B, every step").fill("3.5")
    page.keyboard.press("Enter")
    traces = drawn(page, "Two scenarios")
    model = {"type": "auto", "holidays": "AU-VIC"}
    x = {"price": price.tolist(), "advert": advert.tolist()}
    for name, prices in [("A", [4.5] + [price[-1]] * 7), ("B", [3.5] * 8)]:
        future = {"price": prices, "advert": ["tv"] + ["none"] * 7}
        expected = post("/v1/forecast", y=y.tolist(), ds=DAYS, x=x, x_future=future, model=model)
        assert traces[f"Scenario {name}"]["y"] == pytest.approx(expected["forecast"]["yhat"])
    assert len(records(saved(page, "Save scenarios.csv"))) == 16

    page.get_by_label("Id", exact=True).fill("planned-with-holidays")
    press(page, "Store this series")
    expect(page.get_by_role("heading", level=1)).to_have_text("planned-with-holidays")
    expect(page.get_by_text("Next, 2024-12-19")).to_be_visible()
    assert api.get("/v1/series/planned-with-holidays").json()["model"]["holidays"] == "AU-VIC"
    page.locator("a.brand").click()  # or the page would ask after a series that is gone
    expect(page.get_by_text("Drop a file here")).to_be_visible()
    api.delete("/v1/series/planned-with-holidays").raise_for_status()


def test_a_series_that_fails_spoils_no_other_and_every_country_offered_is_known(page):
    rows = [("north", "tea", day, 50 + i % 3) for i, day in enumerate(DAYS[:20])]
    rows += [("south", "tea", DAYS[i], y) for i, y in [(0, 5), (0, 6), (1, 5), (2, 7)]]
    rows += [("north", "jam", day, 9 + i % 2) for i, day in enumerate(DAYS[:20])]
    upload(page, lines_of(["store", "item", "ds", "y"], rows))
    expect(page.get_by_text("1 series could not be forecast.")).to_contain_text(DAYS[0])
    *good, bad = csv.DictReader(io.StringIO(saved(page, "Save forecasts.csv")))
    assert len(good) == 24
    assert "south" in bad["unique_id"]
    assert DAYS[0] in bad["error"]
    page.locator("[role=tabpanel] tbody button").first.click()
    assert len(drawn(page, "History and forecast")["History"]["y"]) == 20

    codes = page.get_by_label("Holidays").evaluate("select => [...select].map(each => each.value)")
    assert {"US", "GB", "JP"} < set(codes[1:]) <= set(holidays.list_supported_countries())
