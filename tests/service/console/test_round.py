"""A planner's week, in Chromium."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.support.pages import drawn, lose_reply, press, saved
from tests.support.stored import checked

WEEKS = pd.date_range("2024-01-01", periods=40, freq="W-MON").strftime("%Y-%m-%d").tolist()
N, TAG, ODD = 30, "round=tea & <jam>", "=<img src=x>"


def store(api, name, size, tag, *, priced=False):
    rng = np.random.default_rng(size)
    price = rng.choice([4.0, 5.0], N)
    y = size * (1 + priced * (5 - price) / 2) * rng.normal(1, 0.03, N)
    series = {"id": name, "y": y.round().tolist(), "ds": WEEKS[:N], "tags": [tag]}
    series |= {"x": {"price": price.tolist()}} if priced else {}
    api.post("/v1/series", json={"series": [series]}).raise_for_status()


def send(page, label, verb, *lines):
    file = {"name": "week.csv", "mimeType": "text/csv", "buffer": "\n".join(lines).encode()}
    page.get_by_label(label).set_input_files(file)
    press(page, verb)


def prices(name, first, last, price=5):
    return [f"{name},{week},{price}" for week in WEEKS[first:last]]


def cells(page, name):
    row = page.get_by_role("row").filter(has=page.get_by_role("link", name=name, exact=True))
    expect(row).to_have_count(1)
    return row.get_by_role("cell").all_inner_texts()


def save_run(page, name):
    press(page, "Runs", "tab")
    page.get_by_label("Name").fill(name)
    page.get_by_label("Steps ahead").fill("4")
    press(page, "Save run")


def override(page, first, figure):
    page.get_by_label("First step").fill(first)
    page.get_by_label("Figure").fill(figure)
    press(page, "Override")


@pytest.mark.usefixtures("questions")
def test_a_week_goes_from_sales_to_orders(visit, server, api, post):
    store(api, "round-tea", 200, TAG, priced=True)
    store(api, ODD, 50, TAG)
    page = visit(server, "/#/round", refusals=[409, 422])
    page.get_by_label("Only with tag").fill(TAG)
    press(page, "Show")
    send(page, "Plan file", "Upload plans", "unique_id,ds,price", *prices("round-tea", N, N + 5))
    expect(page.get_by_text("5 rows: 5 planned.")).to_be_visible()
    save_run(page, "round/1")
    expect(page.get_by_text("Saved 2 series as round/1.")).to_be_visible()
    press(page, "Save run")
    expect(page.get_by_role("alert")).to_contain_text("Use another name")
    press(page, "Accuracy", "tab")
    expect(page.get_by_text("upload the sales when they are in")).to_be_visible()

    press(page, "Upload", "tab")
    sales = [f"{name},{WEEKS[N]},{y}" for name, y in [("round-tea", 170), (ODD, 52), ("rund", 1)]]
    send(page, "Sales file", "Upload sales", "unique_id,ds,y", *sales)
    expect(page.get_by_text("3 rows: 2 appended, 1 failed.")).to_be_visible()
    expect(page.get_by_role("alert")).to_contain_text("no series 'rund'. Check the spelling")
    send(page, "Plan file", "Upload plans", "unique_id,ds,price", f"round-tea,{WEEKS[N + 2]},4")
    expect(page.get_by_text("1 row: 1 planned.")).to_be_visible()

    press(page, "Accuracy", "tab")
    page.reload()
    scores = post("/v1/accuracy", tags=[TAG])
    expect(page.get_by_label("Sales from")).to_have_value(WEEKS[N])
    expect(page.locator(".facts dd").first).to_have_text(f"{scores['overall']['wape']:.1%}")
    worst = scores["results"][0]
    shares = [f"{worst[name]:.1%}" for name in ("wape", "baseline_wape", "naive_wape")]
    assert cells(page, "round-tea")[3:6] == shares
    expect(page.locator("td:first-child a")).to_have_text(["round-tea", ODD])

    page.get_by_role("link", name="Override", exact=True).last.click()
    expect(page.get_by_label("Id or tag")).to_have_value(ODD)
    override(page, WEEKS[N], "50")
    expect(page.get_by_role("alert")).to_contain_text("already has values")
    page.get_by_label("How").select_option("value")
    override(page, WEEKS[N + 1], "80")
    assert cells(page, ODD)[1:3] == [WEEKS[N + 1], "80 a step"]

    def as_job(route):  # which a large run is, unasked
        route.continue_(headers=route.request.headers | {"prefer": "respond-async"})

    page.route("**/v1/runs/round%2F2", as_job, times=1)
    save_run(page, "round/2")
    expect(page.get_by_text("Saved 2 series as round/2.")).to_be_visible()
    expect(page.get_by_text("2 series were compared")).to_be_visible()
    moved = checked(api.get("/v1/runs/round%2F2", params={"since": "round/1"}))["results"]
    for each in moved:
        shown = [float(text.replace(",", "")) for text in cells(page, each["id"])[4:]]
        assert shown == pytest.approx([each["change"], *each["components"].values()], abs=0.5)
    assert [max(each["components"], key=each["components"].get) for each in moved] == [
        "plan",
        "override",
    ]

    press(page, "Orders", "tab")
    page.get_by_label("Lead time").fill("1")
    stock = ["unique_id,on_hand,pack", "round-tea,lots,6", "round-tea,250,12", f"{ODD},10,"]
    send(page, "Stock file", "Work out orders", *stock)
    expect(page.get_by_role("alert").get_by_role("cell")).to_contain_text(
        ["1", "round-tea", "on_hand"]
    )
    items = [{"id": "round-tea", "on_hand": 250, "pack": 12}, {"id": ODD, "on_hand": 10}]
    tea, odd = (
        each["quantity"] for each in post("/v1/orders", items=items, lead_time=1)["results"]
    )
    rows = csv.DictReader(io.StringIO(saved(page, "Save orders.csv")))
    assert [(row["unique_id"], row["quantity"], bool(row["error"])) for row in rows] == [
        ("round-tea", str(tea), False),
        (f"'{ODD}", str(odd), False),
        ("round-tea", "", True),
    ]
    expect(page.locator("main img")).to_have_count(0)
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360

    press(page, "Runs", "tab")
    for name in ("round/1", "round/2"):
        row = page.get_by_role("row", name=name)
        row.get_by_role("button", name="Delete").click()
        expect(row).to_have_count(0)
    assert api.get("/v1/runs/round%2F1").status_code == 404


@pytest.mark.usefixtures("questions")
def test_a_tag_s_total_is_overridden_and_a_file_s_bad_row_is_named(visit, server, api, post):
    for name, size in [("round-a", 30), ("round-b", 60)]:
        store(api, name, size, "round-pair")
    page = visit(server, "/#/round?step=Overrides&tag=round-pair")
    page.get_by_label("How").select_option("value")
    override(page, WEEKS[N], "300")
    expect(page.get_by_text("Overridden in 2 series")).to_be_visible()
    ahead = post("/v1/forecast/stored", tags=["round-pair"])["results"]
    assert sum(each["forecast"]["yhat"][0] for each in ahead) == pytest.approx(300, abs=1)
    press(page, "Delete")
    expect(page.get_by_text("None yet.")).to_be_visible()

    page.get_by_text("Many, from a file").click()
    rows = [f"round-a,{WEEKS[N]},10", f"round-b,{WEEKS[N]},-200"]
    send(page, "Overrides file", "Upload overrides", "unique_id,ds,percent", *rows)
    expect(page.get_by_role("alert").get_by_role("cell")).to_contain_text(["2", "round-b", "-100"])
    assert cells(page, "round-a")[2] == "+10%"


def test_an_override_whose_reply_is_lost_is_made_once_and_shown_beside_its_baseline(
    visit, server, api
):
    store(api, "round-lost", 90, "round-lost")
    page = visit(server, "/#/series?id=round-lost", refusals=[504])
    lose_reply(page, "**/v1/overrides")
    override(page, WEEKS[N + 1], "50")
    expect(page.get_by_role("alert")).to_contain_text("504")
    press(page, "Override")
    expect(page.get_by_text(f"Overridden: {WEEKS[N + 1]}, +50%.")).to_be_visible()
    assert len(checked(api.get("/v1/overrides?series=round-lost"))["overrides"]) == 1

    expect(page.get_by_text("The baseline is the model's own.")).to_be_visible()
    traces = drawn(page, "History and forecast")
    assert traces["Forecast"]["y"][2] == pytest.approx(1.5 * traces["Baseline"]["y"][1], abs=1)
    page.get_by_text("Show as a table").click()
    expect(page.get_by_role("columnheader", name="baseline")).to_be_visible()
    press(page, "Delete")
    expect(page.get_by_text("The baseline is the model's own.")).to_have_count(0)
    assert checked(api.get("/v1/overrides?series=round-lost"))["overrides"] == []


def test_a_series_with_no_plan_is_told_to_get_one_and_then_has_a_total(visit, server, api):
    store(api, "round-unplanned", 70, "round-unplanned", priced=True)
    page = visit(server, "/#/series", refusals=[409, 422])
    page.get_by_label("Tag", exact=True).fill("round-unplanned")
    saved(page, "Save forecasts.csv")
    expect(page.get_by_role("alert")).to_contain_text("It has no plan. Upload a plan that gives")
    press(page, "Upload a plan", "link")
    days = [f"round-unplanned,{pd.Timestamp(week):%d/%m/%Y},5" for week in WEEKS[N + 1 : N + 3]]
    send(page, "Plan file", "Upload plans", "unique_id,ds,price", *days)
    press(page, "The day comes first")
    expect(page.get_by_text("2 rows: 2 planned.")).to_be_visible()
    send(page, "Sales file", "Upload sales", "unique_id,ds,y", f"round-unplanned,{WEEKS[N]},70")
    expect(page.get_by_role("alert")).to_contain_text("It needs its price. Add that column")

    def total():
        press(page, "Totals", "link")
        page.get_by_label("Tag", exact=True).fill("round-unplanned")
        page.get_by_label("Steps ahead").fill("3")
        press(page, "Show")

    total()
    expect(page.get_by_role("alert")).to_contain_text(f"no price for {WEEKS[N]}. Upload a plan")
    press(page, "Upload a plan", "link")
    send(
        page,
        "Plan file",
        "Upload plans",
        "unique_id,ds,price",
        *prices("round-unplanned", N, N + 1),
    )
    expect(page.get_by_text("1 row: 1 planned.")).to_be_visible()
    total()
    expect(page.get_by_role("link", name="round-unplanned")).to_be_visible()


def test_the_columns_of_an_upload_are_given_roles_above_its_rows(visit, server, api):
    store(api, "round-roles", 60, "round-roles")
    page = visit(server, "/#/round", refusals=[422])
    lines = ["sku,ds,shipped,returned", f"round-roles,{WEEKS[N]},61,2"]
    send(page, "Sales file", "Upload sales", *lines)
    expect(page.get_by_role("button", name="Forecast shipped")).to_be_visible()
    page.get_by_text("Say how to read the file").first.click()
    page.get_by_label("Role of shipped").select_option("To forecast")
    page.get_by_label("Role of returned").select_option("Not used")
    press(page, "Upload sales")
    expect(page.get_by_text("1 row: 1 appended.")).to_be_visible()
    assert checked(api.get("/v1/series/round-roles/observations"))["y"][N:] == [61]
