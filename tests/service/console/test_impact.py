"""The console's Impact tab, in Chromium."""

import pytest
from playwright.sync_api import expect

from tests.support.impact import campaign
from tests.support.pages import drawn, press, upload


def test_the_tab_shows_the_route_s_answer_and_a_refusal_s_cause(visit, server, post):
    body, page = campaign(2, controls=1)[0], visit(server, refusals=[422])
    rows = ["y,<b>north</b>", *map("{},{}".format, body["y"], body["x"]["c0"])]
    upload(page, rows)
    page.get_by_role("tab", name="Impact").click()
    page.get_by_label("Event starts").fill("9999")
    page.get_by_role("button", name="Measure").click()
    expect(page.get_by_role("alert")).to_contain_text("after the series' last step")

    page.get_by_label("Event starts").fill(str(body["start"]))
    page.get_by_role("button", name="Measure").click()
    routed = post("/v1/impact", **body | {"freq": None})
    expect(page.get_by_text(routed["summary"])).to_be_visible()
    expect(page.get_by_role("cell", name="<b>north</b>")).to_be_visible()
    effects = drawn(page, "Effect so far")["Sum of effects"]["y"]
    assert effects == pytest.approx(routed["steps"]["cumulative"]["yhat"])


def test_the_event_is_kept_through_another_tab_going_back_and_a_reload(visit, server):
    body, page = campaign(2, controls=1)[0], visit(server)
    rows = ["y,north", *map("{},{}".format, body["y"], body["x"]["c0"])]
    upload(page, rows)
    press(page, "Impact", "tab")
    page.get_by_label("Event starts").fill(str(body["start"]))
    press(page, "Measure")
    effects = drawn(page, "Effect so far")

    press(page, "Posterior", "tab")
    press(page, "Impact", "tab")
    assert drawn(page, "Effect so far") == effects
    press(page, "Posterior", "tab")
    page.go_back()
    assert drawn(page, "Effect so far") == effects
    page.reload()
    assert drawn(page, "Effect so far") == effects

    page.evaluate("sessionStorage.clear()")  # as when the address is opened in another tab
    page.reload()
    expect(page.get_by_text("Open sales.csv again")).to_be_visible()
    upload(page, rows)
    assert drawn(page, "Effect so far") == effects
