"""A saved file has the edit that was still being typed when its button was pressed."""

import csv

from playwright.sync_api import expect

from tests.support.pages import plot, press, upload
from tests.support.stored import days


def rows_saved(page, button):
    """A person's click takes long enough for a quick answer to come between its two halves."""
    with page.expect_download() as started:
        page.get_by_role("button", name=button).click(delay=300)
    return list(csv.DictReader(started.value.path().read_text().splitlines()))


def test_a_forecast_has_the_new_horizon_and_scenarios_the_last_change(visit, server):
    page = visit(server)
    prices = [4 + i % 3 for i in range(24)]
    past = [
        f"{day},{200 - 20 * p + i % 2},{p}"
        for i, (day, p) in enumerate(zip(days(24), prices, strict=True))
    ]
    upload(page, ["ds,y,price", *past, *(f"{day},,5" for day in days(27)[24:])])
    plot(page, "History and forecast")
    page.get_by_label("Steps ahead").fill("2")
    assert len(rows_saved(page, "Save forecast.csv")) == 2

    press(page, "Scenarios", "tab")
    page.get_by_label("price, B, 2024-01-25").fill("4")
    page.keyboard.press("Tab")
    expect(page.get_by_role("button", name="Save scenarios.csv")).to_be_visible()
    page.get_by_label("price, B, 2024-01-26").fill("6")
    _, second_a, _, second_b = (
        float(row["yhat"]) for row in rows_saved(page, "Save scenarios.csv")
    )
    assert second_b < second_a - 10
