"""A running total is forecast by its increases."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import nbinom

from tests.support.business import band
from tests.support.stored import Stored, assert_same_forecast, days

TOTALS = (1000 + np.random.default_rng(0).poisson(6, 400).cumsum()).tolist()
BODY = {"y": TOTALS, "ds": days(400), "h": 20}


def test_a_total_of_poisson_counts_has_about_the_exact_forecast(post):
    result = post("/v1/forecast", **BODY, paths=50)
    low, yhat, high = band(result["forecast"]) - TOTALS[-1]
    seen, h = TOTALS[-1] - TOTALS[0], np.arange(1, 21)
    exact = nbinom(seen, 399 / (399 + h))
    assert_allclose(yhat, exact.mean(), rtol=0.05)
    ratios = (high - low) / (exact.ppf(0.975) - exact.ppf(0.025))
    assert 0.9 < ratios.min() < ratios.max() < 1.8  # it also allows that the rate may wander
    assert np.diff(result["forecast"]["paths"], prepend=TOTALS[-1]).min() >= 0
    assert (result["chosen"]["cumulative"], result["model"]["cumulative"]) == (True, True)


def test_the_caller_may_say_whether_it_is_one(post):
    short = post("/v1/forecast", y=[3, 9, 10, 18], h=5, model={"type": "auto", "cumulative": True})
    assert band(short["forecast"]).min() >= 18
    assert not post("/v1/forecast", y=[3, 9, 10, 18])["chosen"]["cumulative"]
    model = {"type": "auto", "cumulative": False}
    assert not post("/v1/forecast", **BODY, model=model)["chosen"]["cumulative"]
    model = {"type": "auto", "cumulative": True, "bounds": [0, 1e6]}
    assert "bounds" in post("/v1/forecast", 422, **BODY, model=model)["detail"]


def test_a_gap_at_the_end_is_forecast_through(post):
    whole = band(post("/v1/forecast", **BODY)["forecast"])
    gappy = post("/v1/forecast", y=TOTALS + [None] * 10, ds=days(410), h=10)
    low, yhat, high = band(gappy["forecast"])
    assert_allclose(yhat, whole[1, 10:], atol=1e-6)
    assert_allclose(high - low, (whole[2] - whole[0])[10:], rtol=0.35)


def test_a_stored_total_is_the_same_step_by_step_as_all_at_once(api, post):
    y = [*TOTALS[380:385], None, None, *TOTALS[387:]]
    one, other = (Stored(api).put(y=TOTALS[:380], ds=days(380)) for _ in range(2))
    other.observe(y=y)
    for value in y:
        post("/v1/observations", observations=[{"id": one.id, "y": value}])
    (in_bulk,) = post("/v1/forecast/stored", ids=[one.id], h=6)["results"]
    assert_same_forecast(in_bulk["forecast"], other.forecast())
    assert other.forecast()["yhat"][0] == pytest.approx(TOTALS[-1] + 6, abs=1)


@pytest.mark.parametrize("stated", [True, None])
def test_a_fall_starts_a_stated_total_again_and_ends_one_that_was_inferred(api, stated):
    series = Stored(api).put(y=TOTALS, ds=days(400), model={"type": "auto", "cumulative": stated})
    series.observe(y=[4, 11, 16])
    result = series.get("forecast")
    assert result["chosen"]["cumulative"] == bool(stated)
    assert result["forecast"]["yhat"][0] == pytest.approx(22, abs=1 if stated else 400)


def test_interventions_move_the_total_and_not_its_rate(post):
    plain = np.array(post("/v1/forecast", **BODY)["forecast"]["yhat"])
    plan = [
        {"type": "level_shift", "t": 406, "amount": -500},
        {"type": "effect", "t": 403, "amount": 50},
    ]
    moved = post("/v1/forecast", **BODY, interventions=plan)["forecast"]["yhat"]
    assert_allclose(moved - plain, [0, 0, 50, 0, 0] + [-500] * 15, atol=1e-6)


def test_a_fit_follows_the_total_and_its_components_add_up(post):
    fit = post("/v1/fit", y=TOTALS, ds=days(400), include=["one_step", "components"])
    assert_allclose(fit["one_step"]["yhat"][30:], np.add(TOTALS[29:-1], 6), atol=2)
    assert fit["one_step"]["yhat"][0] is None
    parts = np.array([each["smoothed"]["yhat"] for each in fit["components"].values()], float)
    assert_allclose(parts.sum(axis=0)[30:], np.add(TOTALS[29:-1], 6), atol=2)
