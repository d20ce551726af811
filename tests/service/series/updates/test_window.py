"""No single update pushes history out of `keep_steps` for good."""

import pandas as pd
import pytest

from tests.support.models import level, monthly
from tests.support.stored import assert_same_forecast, codes

HOURS = pd.date_range("2024-03-01", periods=1200, freq="h").strftime("%Y-%m-%dT%H:%M:%S").tolist()
LEVEL = level(V=1, W=1, m0=100, C0=9)


@pytest.mark.parametrize("model", [LEVEL, {"type": "auto"}])
@pytest.mark.parametrize("absent", ["missing", "zero"])
def test_a_mistyped_month_is_undone_as_the_answer_says(new, model, absent):
    y = monthly(400)
    series = new().put(y=y, ds=HOURS[:400], keep_steps=672, model=model, absent=absent)
    before = series.forecast()
    answer = series.observe(y=200, ds=HOURS[400].replace("-03-", "-04-"))
    assert {"missing_steps", "window_paused"} <= set(codes(answer))
    series.post("refit")
    assert series.get("observations")["y"][:400] == y
    assert new().put(**series.get("export")).get("observations")["y"][:400] == y
    series.send(
        "DELETE",
        "observations",
        query={"after": answer["warnings"][0]["message"].split("=")[-1][:-1]},
    )
    assert series.get("observations")["y"] == y
    series.post("refit")
    assert_same_forecast(series.forecast(), before)


def test_after_a_real_outage_the_window_moves_on(new):
    series = new().put(y=monthly(40), keep_steps=40, model=LEVEL)
    series.observe(y=100, t=70)
    assert [series.observe(y=[100] * 10) and series.get()["first_t"] for _ in range(4)] == [
        1,
        1,
        61,
        71,
    ]


def test_a_feed_that_always_has_gaps_stays_bounded(new):
    series = new().put(y=monthly(40), keep_steps=40, model=LEVEL)
    for t in range(60, 600, 20):
        series.observe(y=100, t=t)
        assert t - series.get()["first_t"] < 3 * 40


def test_a_flood_of_values_moves_the_window_and_can_be_undone(new):
    y = monthly(40)
    series = new().put(y=y, keep_steps=40, model=LEVEL)
    series.observe(y=[1] * 600)
    assert series.get()["first_t"] == 601
    series.cut(after=40)
    assert series.get("observations")["y"] == y
    series.assert_forecast_is_that_of(y=y, model=LEVEL)


def test_a_date_from_before_the_window_is_dropped_and_renumbers_nothing(new):
    series = new().put(y=monthly(40), ds=HOURS[100:140], keep_steps=50, model=LEVEL)
    assert series.observe(y=1, ds=HOURS[0])["results"][0]["status"] == "dropped"
    assert series.get()["n"] == 40
