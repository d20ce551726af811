"""A forecast's components add up to it, and each is the size that made the series."""

import csv

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import priorcast
from priorcast import limits
from tests.support.business import WEEK, stamps
from tests.support.models import dlm, level, monthly
from tests.support.stored import Stored, days

H, N = 14, 400
PROMO = (np.random.default_rng(0).random(N + H) < 0.2).astype(float)
FAIR = np.arange(N + H) % 45 == 0
DAYS = np.array(days(N + H))
SHAPE = WEEK[np.arange(N + H) % 7]


def parts(forecast):
    components = {name: np.array(values) for name, values in forecast["components"].items()}
    assert_allclose(sum(components.values()), forecast["yhat"], atol=1e-9)
    return components


def shop(size=200.0, seed=1):
    """A promotion adds 50%, and a fair 30%."""
    mean, rng = size * SHAPE * 1.5**PROMO * 1.3**FAIR, np.random.default_rng(seed)
    y = rng.poisson(mean) if size < 50 else mean * rng.lognormal(0, 0.03, N + H)
    holidays = {"Fair": DAYS[FAIR].tolist(), "Gone": [DAYS[10]]}
    return {
        "y": y[:N].tolist(),
        "ds": DAYS[:N].tolist(),
        "x": {"promo": PROMO[:N].tolist()},
        "model": {"type": "auto", "holidays": holidays},
    }


AHEAD = {"x_future": {"promo": PROMO[N:].tolist()}, "components": True}


@pytest.mark.parametrize("point", ["median", "mean"])
def test_each_regressor_holiday_and_season_adds_what_it_was_made_to(post, point):
    found = parts(post("/v1/forecast", **shop(), **AHEAD, point=point)["forecast"])
    usual, fair, promo = 200 * SHAPE[N:], 1.3 ** FAIR[N:], 1.5 ** PROMO[N:]
    assert PROMO[N:].any()
    assert FAIR[N:].any()
    assert_allclose(found["promo"], usual * fair * (promo - 1), rtol=0.1)
    assert_allclose(found["Fair"], usual * (fair - 1), rtol=0.2)
    assert_allclose(found["trend"] + found["seasonal_7"], usual, rtol=0.03)
    assert_allclose(found["trend"], 202, rtol=0.03)
    assert "Gone" not in found


def test_a_regressor_adds_the_difference_from_a_forecast_without_it_for_counts_too(post):
    with_it = post("/v1/forecast", **shop(size=6), **AHEAD)["forecast"]
    without = post("/v1/forecast", **shop(size=6), **AHEAD | {"x_future": {"promo": [0] * H}})
    assert with_it["counts"]
    assert_allclose(
        parts(with_it)["promo"], np.subtract(with_it["yhat"], without["forecast"]["yhat"])
    )
    assert not parts(without["forecast"])["promo"].any()


def test_a_quantity_at_its_usual_value_adds_nothing_though_its_response_bends(post):
    rng = np.random.default_rng(2)
    heat = rng.uniform(0, 30, 301)
    y = 100 + 3 * np.abs(heat - np.quantile(heat, 0.2)) + rng.normal(size=301)
    usual = float(np.median(heat))
    future = {"heat": [usual, usual + 10]}
    result = post(
        "/v1/forecast", y=y.tolist(), x={"heat": heat.tolist()}, x_future=future, components=True
    )
    assert_allclose(parts(result["forecast"])["heat"], [0, 30], atol=1.5)


def test_a_lag_is_its_regressor_s_and_a_day_off_and_a_run_up_are_their_holiday_s(post):
    dates, rng = pd.date_range("2015-01-01", "2019-12-31"), np.random.default_rng(6)
    offer, december = rng.random(len(dates)) < 0.1, dates.month == 12
    offer[-22:] = np.arange(22) == 1  # the last step of the history
    christmas, run_up = december & (dates.day == 25), december & np.isin(dates.day, range(18, 25))
    week = np.where((dates.day_of_week > 4) | christmas, 0.4, 1.0)
    y = 200 * week * 1.5 ** (offer + 0.5 * np.roll(offer, 1)) * 1.3**run_up
    body = {"y": (y * rng.lognormal(0, 0.03, len(y)))[:-20].tolist(), "ds": stamps(dates[:-20])}
    body |= {"x": {"offer": (1 * offer[:-20]).tolist()}, "x_future": {"offer": [0] * 20}}
    model = {"type": "auto", "holidays": {"Christmas": dates[christmas].strftime("%F").tolist()}}
    found = parts(post("/v1/forecast", **body, model=model, components=True)["forecast"])
    assert_allclose(found["offer"], 45 * (np.arange(20) == 0), atol=5)
    assert_allclose(found["Christmas"], (60 * week * run_up - 120 * christmas)[-20:], atol=15)
    assert "days_off" not in found


def test_closures_take_a_closed_day_away_and_an_intervention_is_apart(post):
    body, closed = shop(), np.arange(N + H) % 7 == 6
    body["y"] = (body["y"] * ~closed[:N]).tolist()
    sale = [{"type": "effect", "t": N + 3, "amount": 80}]
    found = parts(post("/v1/forecast", **body, **AHEAD, interventions=sale)["forecast"])
    assert_allclose(found["interventions"], 80 * (np.arange(H) == 2), atol=2)
    assert (found["closures"][closed[N:]] < -100).all()
    assert_allclose(found["closures"][~closed[N:]], 0, atol=1)


def test_hourly_data_have_the_shape_of_a_day_apart_from_a_level_trend(post):
    hours, rng = (
        pd.date_range("2024-01-01", periods=24 * 30 + 5, freq="h"),
        np.random.default_rng(3),
    )
    day = 10 * np.sin(np.arange(len(hours) + 30) * np.pi / 12)
    y = day[:-30] + rng.normal(0, 0.5, len(hours)) - 3
    result = post("/v1/forecast", y=y.tolist(), ds=stamps(hours), h=30, components=True)
    found = parts(result["forecast"])
    assert_allclose(found["seasonal_24"], day[-30:], atol=0.6)
    assert_allclose(found["trend"], -3, atol=0.2)


def test_in_a_running_total_what_a_regressor_has_added_stays(post):
    totals = np.cumsum(50 + 20 * PROMO + np.random.default_rng(4).normal(size=N + H))[:N]
    result = post("/v1/forecast", y=totals.tolist(), x={"promo": PROMO[:N].tolist()}, **AHEAD)
    found = parts(result["forecast"])
    assert_allclose(found["carried"], totals[-1])
    assert_allclose(found["promo"], 20 * PROMO[N:].cumsum(), rtol=0.05)
    assert_allclose(found["trend"], 50 * np.arange(1, H + 1), rtol=0.03)


def test_a_linear_model_s_components_are_those_of_its_states(post):
    names = [{"type": "trend", "order": 2}, {"type": "seasonal", "period": 4, "name": "quarter"}]
    model = dlm(*names, {"type": "regression"})
    body = {"y": monthly(), "x": {"promo": PROMO[:72].tolist()}, "model": model}
    forecast = post("/v1/forecast", **body, **AHEAD, states=True)["forecast"]
    a, found = np.array(forecast["states"]["a"]), parts(forecast)
    assert list(found) == ["trend", "quarter", "promo"]
    assert_allclose(list(found.values()), [a[:, 0], a[:, 2] + a[:, 4], a[:, 5] * PROMO[N:]])


def test_categories_count_as_one_and_no_name_hides_another(post, api):
    rng = np.random.default_rng(5)
    kind = rng.choice(["none", "tv", "flyer"], 103, p=[0.6, 0.2, 0.2])
    x = {"kind": kind, **{n: rng.integers(2, size=103) for n in ("trend", "=a=b", "a=1", "yhat")}}
    lift = 30 * (kind == "tv") + 10 * (kind == "flyer")
    y = 100 + lift + 5 * x["trend"] + rng.normal(0, 0.1, 103)
    body = {
        "y": y[:100].tolist(),
        "x": {name: values[:100].tolist() for name, values in x.items()},
        "x_future": {name: [1, 1, 0] for name in x} | {"kind": ["tv", "flyer", "none"]},
        "model": dlm({"type": "trend"}, {"type": "regression"}),
        "components": True,
    }
    found = parts(post("/v1/forecast", **body)["forecast"])
    assert list(found) == ["trend", "kind", "x.trend", "=a=b", "a=1", "yhat"]
    assert_allclose([found["kind"], found["x.trend"]], [[30, 10, 0], [5, 5, 0]], atol=0.3)
    table = api.post("/v1/forecast", json=body, headers={"Accept": "text/csv"}).text
    headings = next(csv.reader(table.splitlines()))
    assert headings[7:] == ["trend", "kind", "x.trend", "'=a=b", "a=1", "components.yhat"]


def test_stored_series_have_the_components_of_sent_ones_alone_and_in_bulk(post, api):
    body = {"y": monthly(), "freq": "MS"}
    sent = parts(post("/v1/forecast", **body, h=3, components=True)["forecast"])
    series = Stored(api).put(**body)
    [bulk] = post("/v1/forecast/stored", ids=[series.id], h=3, components=True)["results"]
    for result in (series.get("forecast", h=3, components=True), bulk):
        assert_allclose(list(parts(result["forecast"]).values()), list(sent.values()), atol=1e-8)
    shift = [{"type": "level_shift", "t": 74, "amount": 20}]
    what_if = series.post("forecast", h=3, components=True, interventions=shift)
    assert_allclose(parts(what_if["forecast"])["interventions"], [0, 20, 20], atol=1)


@pytest.mark.parametrize("point", ["median", "mean"])
def test_a_group_s_components_are_its_series_summed_by_name(post, point):
    promoted = {"x": {"promo": PROMO[:72].tolist()}, "x_future": {"promo": [0, 1, 0]}}
    series = [
        {"id": "a", "y": (monthly() + 20 * PROMO[:72]).tolist(), **promoted},
        {"id": "b", "y": monthly(71, seed=1)},
    ]
    asked = {"freq": "MS", "h": 3, "components": True, "point": point}
    result = post("/v1/forecast/batch", series=series, aggregate=[[]], **asked)
    a, b, total = (parts(each["forecast"]) for each in result["results"] + result["aggregates"])
    for name in total.keys() - {"reconciliation"}:
        assert_allclose(total[name], a.get(name, 0) + b.get(name, 0))
    assert_allclose(total["promo"], [0, 20, 0], atol=2)
    assert_allclose(total["reconciliation"], 0, atol=0.5)


def test_a_frame_has_a_column_for_each_component_with_zeros_where_a_series_lacks_it():
    series = [{"id": "a", "y": monthly(), "freq": "MS"}, {"id": "b", "y": monthly(8)}]
    frame = priorcast.forecast({"series": series}, h=2, level=[], components=True)
    assert (frame["seasonal_12"] != 0).tolist() == [True, True, False, False]
    assert_allclose(frame.iloc[:, 3:].to_numpy().sum(axis=1), frame["yhat"])
    alone = priorcast.fit(monthly(), freq="MS").forecast(2, components=True)
    assert_allclose(alone["seasonal_12"], frame["seasonal_12"][:2])


def test_components_count_toward_the_limit_on_values(monkeypatch):
    monkeypatch.setattr(limits, "_in_force", limits.limits())  # so that they are put back
    monkeypatch.setenv("PRIORCAST_MAX_VALUES", "1000")
    series = [{"id": i, "y": monthly(9)} for i in range(2)]
    model = level(V=1, W=1, m0=0, C0=1)
    assert len(priorcast.forecast({"series": series}, h=400, model=model)) == 800
    for data, asked in (({"series": series}, 400), (monthly(9), 2000)):
        with pytest.raises(priorcast.InvalidInput, match="PRIORCAST_MAX_VALUES"):
            priorcast.forecast(data, h=asked, model=model, components=True)
