"""Components, effects and what a backtest knew, in Chromium."""

import csv

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.pages import drawn, press, saved, upload
from tests.support.stored import Stored, days

NAME = "=<img src=x>"
RNG = np.random.default_rng(0)
OFFER = (RNG.random(120) < 0.2).astype(int)
UNITS = (200 * 1.5**OFFER * RNG.lognormal(0, 0.03, 120)).round(1)


def test_a_file_s_forecast_is_split_and_its_effects_are_measured(visit, server):
    page = visit(server)
    rows = [*zip(UNITS, OFFER, strict=True), ("", 0), ("", 1)]
    lines = [f"{ds},{y},{x}" for ds, (y, x) in zip(days(122), rows, strict=True)]
    upload(page, [f"ds,y,{NAME}", *lines])
    press(page, "Components", "tab")
    lift = drawn(page, "What is added to the trend")["=&#60;img src=x&#62;"]["y"]
    assert lift == pytest.approx([0, 100], abs=6)
    steps = list(csv.DictReader(saved(page, "Save components.csv").splitlines()))
    assert [float(each[f"'{NAME}"]) for each in steps] == lift
    [effect] = csv.DictReader(saved(page, "Save effects.csv").splitlines())
    assert (effect["name"], float(effect["percent"])) == (f"'{NAME}", pytest.approx(50, abs=4))
    expect(page.get_by_role("cell", name=NAME, exact=True)).to_have_count(2)
    expect(page.locator("main img")).to_have_count(0)


def test_a_stored_series_is_explained_when_asked(visit, server, api):
    x = {"offer": [*OFFER.tolist(), 1]}
    stored = Stored(api).put(y=[*UNITS.tolist(), 300], ds=days(121), x=x)
    page = visit(server, f"/#/series?id={stored.id}")
    page.get_by_text("Explain this forecast").click()
    assert drawn(page, "What is added to the trend")["offer"]["y"][0] == pytest.approx(100, abs=6)
    expect(page.get_by_role("heading", name="Effects of regressors and holidays")).to_be_visible()


def test_a_backtest_says_whose_future_it_knew_and_is_set_beside_the_better_naive(visit, server):
    units = (200 * np.exp(RNG.normal(0, 0.05, 120).cumsum())).round(1)
    page = visit(server)
    lines = [f"{ds},{y},{4.5 * y}" for ds, y in zip(days(120), units, strict=True)]
    upload(page, ["ds,y,Revenue", *lines])
    page.get_by_label("Steps ahead").fill("2")
    press(page, "Backtest", "tab")
    expect(page.get_by_text("was given the true future of Revenue")).to_be_visible()
    expect(page.get_by_text("x.Revenue rises and falls with y")).to_be_visible()
    expect(page.get_by_text("than those of repeating the last value")).to_be_visible()
    expect(page.get_by_text("only the data before it")).to_have_count(0)
    assert list(drawn(page, "Mean absolute error")) == ["Model", "Seasonal naive", "Last value"]
