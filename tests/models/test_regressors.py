"""Prices, lags, campaigns and gaps, on series whose truth is known."""

import numpy as np
import pytest
from scipy.signal import lfilter

import priorcast
from benchmarks.accuracy import effects, invented
from benchmarks.accuracy.invented import PACES, Business
from tests.support.stored import Stored, codes

LEVELS, ALLOWED = {"amounts": 3000, "counts": 18}, {"amounts": 0.08, "counts": 0.17}


def business(freq="W-MON", kind="amounts", seed=0, **sizes):
    return Business(freq, LEVELS[kind], seed, counts=kind == "counts", **sizes)


def late_spend(series):
    spend = series.rng.uniform(40, 160, len(series.t)) * (series.rng.random(len(series.t)) < 0.25)
    spend[series.n - 1] = 150  # so that the forecast needs the history's last value
    series.x["spend"] = spend
    series.mean *= 1 + lfilter([0, 0, 0.01], 1, spend)


def dip(series):
    series.x["promo"] = 1.0 * (series.rng.random(len(series.t)) < 0.2)
    series.x["promo"][series.n - 1] = 1
    series.mean *= np.exp(lfilter([0.9, -0.7], 1, series.x["promo"]))


def campaigns(series):
    """They differ in length, and peak on their first step and on their last."""
    on, t = np.zeros(len(series.t)), 3
    while (last := t + series.rng.integers(3, 8)) < len(on) - 1:
        on[t : last + 1] = 1
        series.mean[t : last + 1] *= 1.3
        series.mean[[t, last]] *= [2.6, 2.0]
        t = last + series.rng.integers(3, 8)
    series.x["campaign"] = on


def asked(body, **options):
    return body | {"model": {"type": "auto", "regressors": options}}


def effects_of(post, body):
    body = {name: value for name, value in body.items() if name not in ("h", "x_future")}
    return post("/v1/fit", **body, include=["effects"], level=[95])["effects"]


@pytest.mark.parametrize("freq", PACES)
@pytest.mark.parametrize("kind", LEVELS)
@pytest.mark.parametrize("trait", [late_spend, dip, campaigns])
def test_an_effect_that_is_spread_over_time_is_forecast(post, trait, kind, freq):
    series = business(freq, kind, seed=len(freq), steps=max(PACES[freq].steps, 150))
    result = post("/v1/forecast", **series.having(invented.season, trait).request())
    assert series.error(result["forecast"]["yhat"]) < ALLOWED[kind]


def test_spend_that_acts_weeks_later_is_found_in_daily_data(post):
    series = business("D", steps=500)
    series.x["spend"] = 100.0 * (series.rng.random(len(series.t)) < 0.1)
    series.mean *= np.exp(
        lfilter(np.interp(range(25), [13, 18, 23], [0, 0.004, 0]), 1, series.x["spend"])
    )
    assert series.error(post("/v1/forecast", **series.request())["forecast"]["yhat"]) < 0.05


def test_a_plan_that_goes_on_past_the_horizon_says_whether_its_last_step_ends_a_campaign(post):
    series = business("D", h=30).having(campaigns)
    body, on = series.request(), series.x["campaign"][series.n :]
    whole = post("/v1/forecast", **body)["forecast"]["yhat"]
    h = int(np.flatnonzero(np.diff(on) < 0)[1]) + 1
    assert post("/v1/forecast", **body | {"h": h})["forecast"]["yhat"] == pytest.approx(whole[:h])


@pytest.mark.parametrize("trait", [late_spend, campaigns])
def test_a_stored_series_keeps_the_past_that_its_lags_need(api, trait):
    """After updates, a correction and cuts, it is its model run through the record at once."""
    series = business().having(trait)
    body, n = series.request(), series.n
    ((name, x),) = body["x"].items()
    head = {"y": body["y"][:-9], "ds": body["ds"][:-9], "x": {name: x[:-9]}}
    stored, whole = Stored(api).put(**head), priorcast.fit(head)
    for t in range(n - 9, n):
        stored.observe(y=body["y"][t], x={name: 77.0 * (t == n - 1) or x[t]})
    stored.observe(ds=body["ds"][-1], y=body["y"][-1], x={name: x[-1]})
    stored.observe(y=5.0, x={name: 1.0})
    assert api.delete(f"/v1/series/{stored.id}/observations", params={"after": n}).is_success
    whole = whole.update(body["y"][-9:], x={name: x[-9:]}, refit=False)
    ahead = {"h": body["h"], "x_future": body["x_future"]}
    yhat = stored.post("forecast", **ahead)["forecast"]["yhat"]
    assert yhat == pytest.approx(
        whole.forecast(**ahead, details=True)["forecast"]["yhat"], rel=1e-6
    )
    assert api.delete(f"/v1/series/{stored.id}/observations", params={"before": 40}).is_success
    assert series.error(stored.post("forecast", **ahead)["forecast"]["yhat"]) < ALLOWED["amounts"]
    found = stored.get("fit", include="effects")["effects"][name]
    assert len(found.get("by_day_of_campaign", found["by_lag"])) > 1


def test_a_backtest_that_only_updates_carries_the_lags_between_its_windows(post):
    body = business().having(late_spend).request()
    del body["x_future"]
    scores = post("/v1/backtest", **body | {"h": 2, "n_windows": 12, "refit": False})["scores"]
    assert scores["model"]["mae"] < 0.08 * np.mean(body["y"])


def test_a_caller_may_give_the_lags_or_forbid_them(post):
    body = business().having(dip).request()
    given = effects_of(post, asked(body, promo={"lags": 3}))["promo"]["by_lag"]
    assert [each["percent"]["yhat"] for each in given] == pytest.approx([146, -50, 0, 0], abs=6)
    assert len(effects_of(post, asked(body, promo={"lags": 0}))["promo"]["by_lag"]) == 1


def test_options_for_a_regressor_that_is_not_there_are_refused_by_name(api):
    body = asked(business().having(dip).request(), promotion={"lags": 3})
    problem = api.post("/v1/forecast", json=body).json()
    assert problem["code"] == "missing_x"
    assert "'promotion', but x has promo" in problem["detail"]


@pytest.mark.parametrize("kind", LEVELS)
@pytest.mark.parametrize("share", [0.65, 1.3])
def test_an_elasticity_holds_somewhat_beyond_the_prices_seen(post, kind, share):
    series = business(kind=kind, steps=300, h=4)
    shares = np.where(series.t < series.n, series.rng.uniform(0.8, 1.1, len(series.t)), share)
    series.x["price"], series.mean = 0.04 * shares, series.mean * shares**-2
    body = series.request()
    assert series.error(post("/v1/forecast", **body)["forecast"]["yhat"]) < ALLOWED[kind]
    assert effects_of(post, body)["price"]["elasticity"]["yhat"] == pytest.approx(-2, abs=0.3)


@pytest.mark.parametrize("freq", ["h", "W-MON"])
@pytest.mark.parametrize("kind", LEVELS)
@pytest.mark.parametrize("shown", [-1.5, 0.0, 1.5])
def test_a_sign_is_kept_whatever_the_history_shows(post, shown, kind, freq):
    series = business(freq, kind)
    shares = series.rng.uniform(0.8, 1.1, len(series.t))
    series.x["price"], series.mean = 9 * shares, series.mean * shares**shown
    found = effects_of(post, asked(series.request(), price={"sign": "negative"}))["price"]
    assert found["elasticity"]["yhat"] <= 0
    assert found["elasticity"]["yhat"] == pytest.approx(min(shown, 0), abs=0.3)


def test_with_a_sign_a_price_that_has_never_moved_still_lifts_sales_when_it_is_cut(post):
    series = business(h=2)
    series.x["price"] = np.where(series.t > series.n, 8.0, 10.0)
    yhat = post("/v1/forecast", **asked(series.request(), price={"sign": "negative"}))["forecast"][
        "yhat"
    ]
    assert 1.1 < yhat[1] / yhat[0] < 1.6


@pytest.mark.parametrize("kind", LEVELS)
def test_ten_useless_regressors_cost_next_to_nothing(post, kind):
    errors = np.zeros(2)
    for seed in range(6):
        series = business(kind=kind, seed=seed, steps=110).having(invented.season)
        size, late = len(series.t), series.t > series.n - 12
        series.x = {f"index {i}": 100 + series.rng.normal(size=size).cumsum() for i in range(5)}
        series.x |= {f"markdown {i}": series.rng.lognormal(7, 2, size) * late for i in range(5)}
        body = series.request()
        bare = {name: body[name] for name in ("y", "ds", "h")}
        errors += [
            series.error(post("/v1/forecast", **each)["forecast"]["yhat"]) for each in (body, bare)
        ]
    assert errors[0] / 6 < errors[1] / 6 + 0.01


@pytest.mark.parametrize("kind", LEVELS)
@pytest.mark.parametrize("nulls", ["late", "gaps"])
def test_a_regressor_s_nulls_cost_the_series_neither_its_history_nor_the_effect(
    api, post, kind, nulls
):
    series = business("MS", kind, steps=120).having(invented.season, invented.promotions)
    body = series.request()
    unknown = (
        series.t < series.n - 24 if nulls == "late" else series.rng.random(len(series.t)) < 0.4
    )
    body["x"]["promo"] = [
        None if gone else x for x, gone in zip(body["x"]["promo"], unknown, strict=False)
    ]
    result = post("/v1/forecast", **body)
    assert series.error(result["forecast"]["yhat"]) < ALLOWED[kind] + 0.05
    assert "used without it" in str(result["warnings"])
    stored = Stored(api).put(y=body["y"], ds=body["ds"], x=body["x"])
    assert "missing_regressor" in codes(stored.post("forecast", x_future=body["x_future"]))


def test_effects_intervals_hold_the_truth_and_lags_are_seldom_invented():
    verdicts = [effects.judge(seed) for seed in range(5000, 5060)]
    assert np.mean([each.elasticity for each in verdicts]) >= 0.9
    assert np.mean([lag for each in verdicts for lag in each.lags]) >= 0.8
    assert sum(bool(each.invented) for each in verdicts) <= 1


def test_the_effect_in_a_static_regression_is_least_squares_own(post):
    rng = np.random.default_rng(0)
    x = rng.normal(size=80)
    y = 50 + 3 * x + rng.normal(size=80)
    parts = [{"type": each, "W": 0, "m0": 0, "C0": 1e6} for each in ("trend", "regression")]
    model = {"type": "dlm", "variance": {"V": 1}, "components": parts}
    body = {"y": y.tolist(), "x": {"x": x.tolist()}, "model": model, "monitor": "off"}
    amount = effects_of(post, body)["x"]["amount"]
    slope, error = np.polyfit(x, y, 1)[0], 1 / np.sqrt(80 * x.var())
    ends = list(amount["intervals"]["95"].values())
    assert ends == pytest.approx([slope - 1.96 * error, slope + 1.96 * error], abs=0.12 * error)


@pytest.mark.parametrize("kind", LEVELS)
def test_a_regressor_that_has_only_a_future_does_no_harm(post, kind):
    series = business(kind=kind).having(invented.season)
    body = series.request() | {"x": {"price": [None] * series.n}}
    result = post("/v1/forecast", **body, x_future={"price": [490.0] * series.h})
    assert series.error(result["forecast"]["yhat"]) < ALLOWED[kind]
    assert "unused_regressors" in codes(result)


def test_a_stored_series_keeps_the_regressors_that_its_options_name(api):
    stored = Stored(api).put(model={"type": "auto", "regressors": {"promo": {"lags": 1}}})
    stored.observe(y=[5.5, 9.1, 4.2, 5.4, 9.3, 4.1], x={"promo": ["none", "tv", "none"] * 2})
    found = stored.get("fit", include="effects")["effects"]["promo=tv"]
    assert [each["lag"] for each in found["by_lag"]] == [0, 1]
    body = asked(business().having(dip).request(), promo={"sign": "positive"})
    stored = Stored(api).put(**{name: body[name] for name in ("y", "x", "model")})
    assert stored.patch(422, x={"promo": None})["code"] == "regressor_in_use"
