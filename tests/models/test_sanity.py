"""Nothing runs away, short histories get honest intervals, and what is doubtful is warned of."""

import numpy as np
import pytest
from scipy.stats import poisson

from benchmarks.accuracy import invented
from benchmarks.accuracy.invented import Business
from tests.support.business import band
from tests.support.data import table
from tests.support.stored import Stored, codes, days

kinds = pytest.mark.parametrize(("level", "counts"), [(20, True), (5000, False)])


@kinds
@pytest.mark.parametrize("planned", [0.5, 1.2, 50])
def test_a_price_that_had_barely_moved_cannot_run_away(api, post, level, counts, planned):
    body = Business("D", level, 0, counts=counts).request() | {"point": "mean"}
    body["x"] = {"price": [10.0] * 150 + [10.02] * 130}
    usual = post("/v1/forecast", **body, x_future={"price": [10.02] * 21})
    body["x_future"] = {"price": [10 * planned] * 21}
    result = post("/v1/forecast", **body)
    assert result["forecast"]["yhat"] == pytest.approx([level] * 21, rel=0.5)
    widths = [np.ptp(band(each["forecast"]), axis=0).mean() for each in (usual, result)]
    assert widths[1] > 1.1 * widths[0]
    assert (codes(usual), codes(result)) == ([], ["regressor_out_of_range"])
    stored = Stored(api).put(y=body["y"], ds=body["ds"], x=body["x"])
    assert stored.post("forecast", x_future=body["x_future"])["warnings"] == result["warnings"]


def test_no_pasta_item_has_an_absurd_mean_under_either_plan(post):
    items = table("business/pasta_daily.csv").groupby("unique_id")
    plan = {"promo": [0] * 14 + [1] * 14}
    for name in ["B2_43", *list(items.groups)[::6]]:
        rows = items.get_group(name)
        body = {"y": rows.y.tolist(), "ds": rows.ds.tolist(), "x": {"promo": rows.promo.tolist()}}
        assert max(post("/v1/forecast", **body, x_future=plan)["forecast"]["yhat"]) < rows.y.max()


@pytest.mark.parametrize("last", [[10, 18], [0, 25, 40], [60]])
def test_sales_at_the_end_of_a_lumpy_history_are_no_leap_in_its_rate(post, last):
    rng = np.random.default_rng(0)
    y = [*((rng.random(70) < 0.2) * rng.geometric(0.2, 70)).tolist(), *last]
    assert max(post("/v1/forecast", y=y, freq="MS", h=12)["forecast"]["yhat"]) < max(last)


@kinds
def test_a_strong_effect_levels_off_soon_beyond_its_range(post, level, counts):
    series = Business("D", level, 0, counts=counts)
    series.x["spend"] = series.rng.random(len(series.t))
    series.mean *= 30 ** (series.x["spend"] - 0.5)
    ahead = post("/v1/forecast", **series.request() | {"x_future": {"spend": [1, 9]}, "h": 2})
    assert 1 < np.divide(*ahead["forecast"]["yhat"][::-1]) < 3


def test_a_forecast_far_beyond_the_history_is_warned_of_unless_it_was_planned(post):
    y = (1.1 ** np.arange(30)).tolist()
    assert codes(post("/v1/forecast", y=y, h=3)) == []
    assert codes(post("/v1/forecast", y=y, h=20)) == ["implausible_forecast"]
    plan = [{"type": "level_shift", "t": 31, "percent": 500}]
    assert codes(post("/v1/forecast", y=y, h=3, interventions=plan)) == []


@pytest.mark.parametrize("y", [[2, 5, 9, 14], [3, 4, 3, 5, 4], [20, 25, 31, 33]])
def test_a_few_counts_get_an_interval_no_narrower_than_a_poisson_s(post, y):
    low, yhat, high = band(post("/v1/forecast", y=y, h=3)["forecast"])
    assert (high - low >= poisson.ppf(0.975, yhat) - poisson.ppf(0.025, yhat)).all()


def test_a_few_zeros_leave_room_for_a_sale(post):
    _, yhat, high = band(post("/v1/forecast", y=[0, 0, 0, 0], h=3)["forecast"])
    assert yhat.tolist() == [0, 0, 0]
    assert ((high >= 1) & (high <= 5)).all()


@pytest.mark.parametrize("y", [[200, 150, 115], [50.5, 80, 130], [900, 790, 700, 580]])
def test_the_trend_of_a_few_values_is_damped(post, y):
    yhat = np.array(post("/v1/forecast", y=y, freq="W", h=12)["forecast"]["yhat"])
    assert abs(yhat[-1] - y[-1]) < 3 * abs(y[-1] - y[-2])
    assert yhat.min() > y[-1] / 4


@kinds
def test_a_fit_s_first_intervals_are_of_the_size_of_the_data(post, level, counts):
    body = Business("MS", level, 0, counts=counts).having(invented.season).request()
    steps = post("/v1/fit", y=body["y"], ds=body["ds"])["one_step"]
    assert max(steps["intervals"]["95"]["hi"]) < 10 * max(body["y"])


@kinds
@pytest.mark.parametrize("stored", [False, True])
def test_an_uplift_that_did_not_come_leaves_the_level_alone(api, post, level, counts, stored):
    body = Business("D", level, 0, counts=counts).request()
    plan = [{"type": "effect", "t": 260, "until": 280, "percent": 40}]
    if stored:
        series = Stored(api).put(y=body["y"][:258], ds=body["ds"][:258], interventions=plan)
        series.observe(y=body["y"][258:])
    ahead = (
        series.forecast()
        if stored
        else post("/v1/forecast", **body, interventions=plan)["forecast"]
    )
    assert np.mean(ahead["yhat"]) == pytest.approx(level, rel=0.05)


@pytest.mark.parametrize("freq", ["h", "D", "W-MON"])
@pytest.mark.parametrize("ago", [4, 30])
def test_a_one_off_drop_does_not_end_a_steady_rise(post, freq, ago):
    t = np.arange(240)
    mean = 400 + 2 * t - 250 * (t >= 200 - ago)
    y = mean + np.random.default_rng(0).normal(0, 1.5, len(t))
    yhat = post("/v1/forecast", y=y[:200].tolist(), freq=freq, h=40)["forecast"]["yhat"]
    assert yhat[-1] - yhat[0] > 0.7 * (mean[-1] - mean[200])


@pytest.mark.parametrize(("level", "counts"), [(35, True), (5000, False)])
def test_a_last_step_that_looks_incomplete_is_warned_of_until_it_is_whole(api, post, level, counts):
    body = Business("MS", level, 0, counts=counts).request()
    whole, body["y"][-1] = body["y"][-1], level // 7
    result = post("/v1/forecast", **body)
    assert codes(result) == ["last_step_incomplete"]
    assert result["forecast"]["yhat"][0] > 0.8 * level
    series = Stored(api).put(y=body["y"][:-1], ds=body["ds"][:-1])
    series.observe(y=body["y"][-1])
    assert codes(series.get("forecast")) == ["last_step_incomplete"]
    series.observe(y=whole, ds=body["ds"][-1])
    assert codes(series.get("forecast")) == []


@pytest.mark.parametrize(
    "model", [{"type": "auto"}, {"type": "dlm", "components": [{"type": "trend"}]}]
)
@pytest.mark.parametrize(
    ("y", "code"),
    [
        ([4.5, 6, 5], "short_series"),
        ([7.5] * 20, "constant_series"),
        ([5.5, 7, 6, 8, 5, 7] + [None] * 20, "stale_series"),
    ],
)
def test_a_stored_series_is_warned_of_as_a_sent_one_is(api, post, model, y, code):
    body = {"y": y, "ds": days(len(y)), "model": model}
    sent = [each for each in post("/v1/forecast", **body)["warnings"] if each["code"] == code]
    series = Stored(api).put(**body)
    (in_bulk,) = post("/v1/forecast/stored", ids=[series.id])["results"]
    assert len(sent) == 1
    for answer in (series.get("forecast"), series.get(), series.get("fit"), in_bulk):
        assert answer["warnings"].count(sent[0]) == 1


@pytest.mark.parametrize("x", [[0] * 40, [0, 1, None, 0] * 10])
def test_a_stored_series_regressors_are_warned_of_as_a_sent_one_s_are(api, post, x):
    body = {"y": Business("D", 500, 0, counts=False, steps=40).request()["y"], "x": {"promo": x}}
    sent = post("/v1/forecast", **body, x_future={"promo": [0]})["warnings"]
    assert len(sent) == 1
    assert Stored(api).put(**body).post("forecast", x_future={"promo": [0]})["warnings"] == sent
