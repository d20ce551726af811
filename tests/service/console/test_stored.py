"""Editing stored series and working with fleets of them, in Chromium."""

import csv
import json
from itertools import product

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.models import monthly
from tests.support.pages import drawn, plot, press, saved, upload
from tests.support.plans import AHEAD, DAYS, N, shop
from tests.support.stored import Stored, checked, days, history, months


def test_a_series_is_cut_given_events_and_a_regressor_renamed_and_deleted(
    visit, server, api, questions
):
    data = history() | {"model": {"type": "auto"}}
    stored, renamed = Stored(api).put(**data, tags=["old"]), Stored(api)
    stored.observe(y=None, ds="2007-01-01")
    page = visit(server, f"/#/series?id={stored.id}", refusals=[404, 422])
    expect(page.get_by_text("The forecast starts after 25 missing steps")).to_be_visible()
    page.get_by_text("Edit this series", exact=True).click()
    page.get_by_label("At", exact=True).fill("2004-12-01")
    press(page, "Cut")
    expect(page.get_by_text("Next, 2005-01-01")).to_be_visible()

    page.get_by_label("It is").select_option("add")
    for value, total in [(30, 30), (20, 50)]:
        page.get_by_label("Value", exact=True).fill(str(value))
        page.get_by_label("Date", exact=True).fill("2005-01-09")
        press(page, "Add value")
        expect(page.get_by_text(f"The filling step has {total} so far.")).to_be_visible()
    assert drawn(page, "History and forecast")["History"]["y"] == data["y"]

    page.get_by_label("Regressor", exact=True).fill("promo")
    page.get_by_label("Its values").fill("1\n0\n")
    press(page, "Apply")
    expect(page.get_by_role("alert")).to_contain_text("now has 61 steps")
    page.get_by_label("Its values").fill("\n" + "1\n0\n0\n" * 20)
    press(page, "Apply")
    expect(page.get_by_text("holds each regressor at its latest value: promo")).to_be_visible()
    assert json.loads(saved(page, "Save its export"))["x"]["promo"] == [None, *[1, 0, 0] * 20]

    page.get_by_label("Id", exact=True).fill(renamed.id)
    page.get_by_label("Tags").fill("region=north, east\nnew")
    page.get_by_label("Steps to keep").fill("40")
    press(page, "Save")
    expect(page.get_by_role("heading", level=1)).to_have_text(renamed.id)
    detail = renamed.get()
    assert (detail["tags"], detail["first_t"]) == (["new", "region=north, east"], 22)
    page.get_by_text("Edit this series", exact=True).click()
    press(page, "Delete series")
    expect(page.get_by_role("heading", level=1)).to_have_text("Stored series")
    renamed.get("", 404)
    assert [question.split()[0] for question in questions] == ["Cut", "Delete", "Delete"]


@pytest.mark.usefixtures("questions")
def test_a_fleet_s_forecasts_are_saved_and_the_fleet_deleted(visit, server, api):
    fleet = [Stored(api, f"=fleet-{i}").put(**history(seed=i), tags=["fleet"]) for i in range(3)]
    other = Stored(api).put(**history())
    page = visit(server, "/#/series")
    expect(page.get_by_role("button", name="Delete all with this tag")).to_be_disabled()
    page.get_by_label("Tag", exact=True).fill("fleet")
    page.get_by_label("Steps ahead").fill("2")
    rows = list(csv.DictReader(saved(page, "Save forecasts.csv").splitlines()))
    assert [(row["unique_id"], float(row["yhat"])) for row in rows] == [
        (f"'{each.id}", y) for each in fleet for y in each.forecast(2)["yhat"]
    ]
    press(page, "Delete all with this tag")
    expect(page.get_by_text("Deleted 3 series.")).to_be_visible()
    assert checked(api.get("/v1/series?tag=fleet"))["series"] == []
    assert other.get()["n"] == 60


def test_counts_are_drawn_in_whole_steps_around_the_point_that_is_chosen(visit, server, api):
    stored = Stored(api).put(y=np.random.default_rng(0).poisson(1.4, 90).tolist(), ds=days(90))
    page = visit(server, f"/#/series?id={stored.id}")
    expect(page.get_by_text("Next, 2024-03-31 (mean)")).to_be_visible()
    shapes = plot(page, "History and forecast").evaluate(
        "a => a.data.map(each => each.line?.shape)"
    )
    assert set(shapes) - {None} == {"hvh"}
    page.get_by_label("Forecast as").first.select_option("median")
    expect(page.get_by_text("Next, 2024-03-31", exact=True)).to_be_visible()
    traces, median = (
        drawn(page, "History and forecast"),
        stored.get("forecast", h=12, point="median"),
    )
    assert traces["Forecast"]["y"] == median["forecast"]["yhat"]
    assert all(isinstance(bound, int) for bound in traces["95%, high"]["y"])


def test_a_total_is_shown_and_leads_down_through_its_parts_to_a_series(visit, server, api):
    for i, (region, kind) in enumerate(
        product(["<b>North</b>", "South"], ["bread", "cake", "tea"])
    ):
        tags = ["chain", f"region={region}", f"kind={kind}"]
        Stored(api, f"{region} {kind}").put(y=monthly(48, i), ds=months(48), tags=tags)
    page = visit(server, "/#/totals", refusals=[409, 422])
    page.get_by_label("Group by").fill("region, kind")
    page.get_by_label("Tag").fill("chain")
    press(page, "Show")
    body = {"tags": ["chain"], "h": 12, "aggregate": [[], ["region"], ["region", "kind"]]}
    total, north, *_ = checked(api.post("/v1/forecast/stored", json=body))["aggregates"]
    expect(page.get_by_role("row", name="South")).to_contain_text("50%")
    traces = drawn(page, "History and forecast")
    assert traces["History"]["y"] == pytest.approx(
        np.sum([monthly(48, i) for i in range(6)], axis=0)
    )
    assert traces["Forecast"]["y"][1:] == total["forecast"]["yhat"]
    press(page, "<b>North</b>")
    expect(page.get_by_role("heading", level=2)).to_have_text("Total \u203a <b>North</b>")
    assert drawn(page, "History and forecast")["Forecast"]["y"][1:] == north["forecast"]["yhat"]
    press(page, "tea")
    press(page, "<b>North</b> tea", "link")
    expect(page.get_by_role("heading", level=1)).to_have_text("<b>North</b> tea")


def test_a_file_s_future_rows_serve_its_stored_forecast_and_its_fleet_s(visit, server, api):
    data = shop()
    past = zip(data["ds"], data["y"], *data["x"].values(), strict=True)
    future = zip(DAYS[N : N + 4], [""] * 4, *AHEAD.values(), strict=True)
    page, stored = visit(server, "/", refusals=[409, 422]), Stored(api)
    upload(page, ["ds,y,price,promo", *(",".join(map(str, row)) for row in (*past, *future))])
    page.get_by_label("Id", exact=True).fill(stored.id)
    press(page, "Store this series")
    expect(page.get_by_text("The plan ends after 4 steps")).to_be_visible()
    yhat = stored.forecast(4)["yhat"]
    assert drawn(page, "History and forecast")["Forecast"]["y"][1:] == yhat

    stored.patch(tags=["planned"])
    page.goto(f"{server.url}/#/series")
    page.get_by_label("Tag", exact=True).fill("planned")
    page.get_by_label("Steps ahead").fill("4")
    rows = csv.DictReader(saved(page, "Save forecasts.csv").splitlines())
    assert [float(row["yhat"]) for row in rows] == yhat
    page.goto(f"{server.url}/#/totals")
    page.get_by_label("Group by").wait_for()
    page.get_by_label("Tag").fill("planned")
    page.get_by_label("Steps ahead").fill("4")
    press(page, "Show")
    expect(page.get_by_role("link", name=stored.id)).to_be_visible()
    total = drawn(page, "History and forecast")["Forecast"]["y"][1:]
    assert total == pytest.approx(yhat, rel=0.02)
