"""The console and the API reference, in Chromium, against real servers."""

import re
from urllib.parse import quote

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.pages import drawn, plot, press, run_in_shell, shown_curl, upload
from tests.support.servers import Server, priorcast

MARKUP = '<img src=x> it\'s $(echo a) "b" & 50%/#?'
SALES = (
    100 + 20 * np.sin(np.arange(60) * np.pi / 6) + np.random.default_rng(0).normal(0, 2, 60)
).round(1)
MONTHS = [f"{2020 + i // 12}-{i % 12 + 1:02}-01" for i in range(60)]


def test_an_ambiguous_file_is_settled_by_a_click_and_charted_as_the_api_forecasts_it(
    visit, server, post
):
    page = visit(server, refusals=[422])
    rows = [f"{ds},{y}" for ds, y in zip(MONTHS, SALES, strict=True)]
    upload(page, ["month,units sold", *rows, f"{MONTHS[-1]},0"], name="<img src=x>.csv")
    expect(page.get_by_role("alert")).to_contain_text("2024-12-01")
    press(page, "Add up the rows of a step")

    traces = drawn(page, "History and forecast")
    expected = post("/v1/forecast", y=SALES.tolist(), ds=MONTHS, h=12)["forecast"]
    assert traces["History"]["y"] == SALES.tolist()
    assert traces["Forecast"]["x"][1:] == expected["ds"]
    assert traces["Forecast"]["y"][1:] == pytest.approx(expected["yhat"])
    assert traces["95%, high"]["y"][1:] == pytest.approx(expected["intervals"]["95"]["hi"])
    assert run_in_shell(shown_curl(page))["forecast"] == expected
    expect(page.get_by_role("heading", level=1)).to_have_text("<img src=x>.csv")

    page.get_by_text("Say how to read the file").click()
    page.get_by_label("Rows of one step").select_option("Are averaged")
    press(page, "Read again")
    expect(page.get_by_label("Rows of one step")).to_be_hidden()
    assert drawn(page, "History and forecast")["History"]["y"][-1] == SALES[-1] / 2


def test_a_remedy_settles_the_order_of_day_and_month(visit, server):
    page = visit(server, refusals=[422])
    upload(page, ["day,y", "01/01/2024,5", "01/02/2024,7", "01/03/2024,6"])
    press(page, "The day comes first")
    history = drawn(page, "History and forecast")["History"]
    assert history["x"] == ["2024-01-01", "2024-02-01", "2024-03-01"]


def test_every_analysis_is_reached_by_keyboard_and_fits_a_narrow_screen(visit, server):
    page = visit(server)
    page.set_viewport_size({"width": 360, "height": 700})
    page.get_by_role("button", name="Monthly sales").press("Enter")
    page.get_by_role("tab", name="Forecast").focus()
    for titles in [
        ["Trend", "Seasonal 12"],
        ["One-step errors, standardised", "Autocorrelation of errors"],
        ["Past forecasts beside what happened"],
        ["Autocorrelation (ACF)", "Partial autocorrelation (PACF)", "Spectrum (periodogram)"],
        ["Log likelihood by discount"],
    ]:
        page.keyboard.press("ArrowRight")
        page.keyboard.press("Enter")
        for title in titles:
            assert all(trace["y"] for trace in drawn(page, title).values())
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_stored_series_shows_updates_alerts_and_interventions_and_text_stays_text(
    visit, server, api
):
    path = f"/v1/series/{quote(MARKUP, safe='')}"
    api.put(path, json={"y": SALES.tolist(), "ds": MONTHS, "tags": [MARKUP]}).raise_for_status()
    page = visit(server, "/#/series")
    page.get_by_label("Search ids").fill("no such series")
    expect(page.get_by_text("No series matches.")).to_be_visible()
    page.get_by_label("Search ids").fill("it's $(")
    page.get_by_role("link", name=MARKUP).first.click()
    expect(page.get_by_role("heading", level=1)).to_have_text(MARKUP)

    page.get_by_label("Value", exact=True).fill("101")
    press(page, "Add value")
    expect(page.get_by_text("Next, 2025-02-01")).to_be_visible()
    api.post(f"{path}/observations", json={"y": 400}).raise_for_status()  # someone else's update
    expect(page.get_by_text("Next, 2025-03-01")).to_be_visible()
    expect(page.get_by_role("row", name="2025-02-01")).to_contain_text("Outlier")
    before = drawn(page, "History and forecast")
    assert before["Alert"]["y"][-1] == 400

    page.get_by_label("From").fill("2025-06-01")
    page.get_by_label("Change", exact=True).fill("50")
    page.get_by_label("Note").fill(MARKUP)
    press(page, "Add intervention")
    expect(page.get_by_role("row", name="Lasting shift")).to_contain_text(MARKUP)
    expect(page.locator("[aria-busy=true]")).to_have_count(0)
    after = drawn(page, "History and forecast")["Forecast"]["y"]
    assert after[0] == pytest.approx(before["Forecast"]["y"][0])
    assert after[3] == pytest.approx(1.5 * before["Forecast"]["y"][3], rel=0.05)
    assert run_in_shell(shown_curl(page))["y"][-2:] == [101, 400]
    expect(page.locator("main img")).to_have_count(0)

    press(page, "Remove")
    expect(page.get_by_text("None yet. Add what the data cannot know")).to_be_visible()
    press(page, "Analyse")
    expect(page.get_by_role("tab", name="Forecast")).to_be_visible()
    assert drawn(page, "History and forecast")["History"]["y"][-1] == 400


def test_a_job_is_followed_to_its_histograms_traces_and_roots(visit, server):
    page = visit(server)
    page.get_by_role("button", name="Drifting cycle").click()
    press(page, "Posterior", "tab")
    press(page, "Start job")
    assert len(drawn(page, "Histogram of phi[1]")["Density"]["y"]) == 30
    expect(plot(page, "Trace of phi[1]").locator(".trace")).to_have_count(8)
    plot(page, "Root intervals; beyond ±1 is explosive")
    period = page.get_by_role("row", name="Cycle 1").get_by_role("cell").nth(3).inner_text()
    assert float(period) == pytest.approx(2 * np.pi / np.arccos(0.8 / 0.88**0.5), rel=0.1)
    press(page, "Jobs", "link")
    row = page.get_by_role("row", name="Drifting cycle")
    expect(row).to_contain_text("Trend with autoregression")


def test_a_running_job_shows_progress_and_can_be_cancelled(visit, server, post):
    model = {"type": "trend_ar", "order": 8, "sampler": {"chains": 4, "draws": 48_000, "thin": 1}}
    job = post("/v1/fit", 202, y=np.tile(SALES, 20).tolist(), model=model)["id"]
    page = visit(server, "/#/jobs")
    press(page, job[:8], "link")
    expect(page.get_by_role("progressbar")).to_have_attribute("value", re.compile(r"0\.\d+"))
    press(page, "Cancel job")
    expect(page.get_by_text("This job was cancelled.")).to_be_visible()


def test_a_name_in_a_chart_label_stays_text(visit, server, api):
    name = "<b>Bold</b> & <a href='/docs'>link</a>"
    trend = {"type": "trend", "name": name, "discount": "auto"}
    body = {"y": SALES.tolist(), "model": {"type": "dlm", "components": [trend]}}
    job = api.post("/v1/tune", json=body, headers={"Prefer": "respond-async"}).json()["id"]
    page = visit(server, f"/#/jobs?id={job}")
    label = plot(page, "Log likelihood by discount").locator(".xtitle")
    expect(label).to_have_text(f"{name} discount")


def test_a_long_series_is_drawn_thinned_with_its_spikes_and_in_full_when_zoomed(visit, server):
    y = np.random.default_rng(1).normal(50, 1, 100_000).round(2)
    y[[12_345, 77_777]] = 90, 10
    page = visit(server, refusals=[422])
    upload(page, ["y", *map(str, y)])
    page.get_by_label("Model").select_option("level")
    whole = drawn(page, "The whole history")["History"]
    assert len(whole["y"]) < 1500
    assert (min(whole["y"]), max(whole["y"])) == (10, 90)

    area = plot(page, "The whole history")
    area.evaluate("area => Plotly.relayout(area, {'xaxis.range': [12001, 12500]}).then(() => {})")
    assert drawn(page, "The whole history")["History"]["y"] == y[11_999:12_500].tolist()
    area.dblclick()
    expect(area.locator(".xtick").last).to_have_text("100k")
    assert drawn(page, "The whole history")["History"] == whole


def test_once_a_key_exists_the_console_and_the_reference_can_both_use_it(visit, tmp_path):
    with Server(tmp_path) as server:
        key = priorcast("keys", "create", "--data-dir", tmp_path / "data").stdout.strip()

        page = visit(server, "/#/series", refusals=[401])
        for attempt, reason in [("wrong", "needs a key"), (key, "unknown or revoked")]:
            expect(page.get_by_role("dialog")).to_contain_text(reason)
            page.get_by_label("Key", exact=True).fill(attempt)
            page.keyboard.press("Enter")
        expect(page.get_by_text("Nothing is stored yet.")).to_be_visible()
        expect(page.get_by_text("No alerts.")).to_be_visible()
        command = shown_curl(page)
        assert key not in command + page.content()
        assert run_in_shell(f"PRIORCAST_KEY={key}; {command}")["series"] == []

        page = visit(server, "/docs")
        page.locator("button.authorize").click()
        page.locator(".auth-container input").fill(key)
        page.locator(".auth-container button.authorize").click()
        page.locator(".auth-container .btn-done").click()
        page.locator(".opblock-post [data-path='/v1/forecast']").click()
        page.get_by_role("button", name="Try it out").click()
        page.get_by_role("button", name="Execute").click()
        answer = page.locator(".live-responses-table .response")
        expect(answer.locator(".response-col_status")).to_have_text("200")
        expect(answer).to_contain_text("yhat")
