"""Demand, recovered from sales that ran out."""

import numpy as np
import pytest

from tests.support.business import band
from tests.support.panels import SHAPES, panel
from tests.support.stored import codes

BATCH = "/v1/forecast/batch"


def sold(group, stock):
    """The panel's series as sales, which that stock has cut off."""
    sales, out = group._replace(y=np.minimum(group.y, stock)), (group.y >= stock)[:, : -group.h]
    assert out.mean() == pytest.approx(1 / 3, abs=0.07)
    return [sales.series(i, censored=flags.tolist()) for i, flags in enumerate(out)]


def share_of_demand(post, series, group, **options):
    """Their forecasts' sum, over what that would be had stock never run out."""
    whole = [group.series(i) for i in range(len(series))]
    answers = (
        post(BATCH, series=each, h=group.h, point="mean", **options) for each in (series, whole)
    )
    ours, theirs = (np.sum([r["forecast"]["yhat"] for r in each["results"]]) for each in answers)
    return ours / theirs


@pytest.mark.parametrize("kind", ["amounts", "counts"])
@pytest.mark.parametrize("freq", SHAPES)
def test_demand_is_recovered_when_a_third_of_the_steps_ran_out(post, freq, kind):
    group = panel(freq, kind, count=1200 // SHAPES[freq][0])
    stock = np.rint(group.means * np.random.default_rng(1).uniform(0, 3, group.y.shape))
    series = sold(group, stock)
    assert share_of_demand(post, series, group) == pytest.approx(1, abs=0.05)
    unflagged = [each | {"censored": None} for each in series]
    assert share_of_demand(post, unflagged, group) < 0.95


@pytest.mark.parametrize("model", [{"type": "auto"}, {"type": "auto", "related": []}])
def test_demand_is_recovered_under_a_fixed_stock_that_every_peak_meets(post, model):
    group = panel("D", "counts", count=16)
    series = sold(group, np.quantile(group.y, 0.68, axis=1, keepdims=True).round())
    assert share_of_demand(post, series, group, model=model) == pytest.approx(1, abs=0.05)


def test_a_backtest_scores_no_bound_and_learns_from_each(post):
    group = panel("D", count=1)
    (series,) = sold(group, group.means * np.random.default_rng(1).uniform(0, 3, group.y.shape))
    data = {name: series[name] for name in ("y", "ds", "censored")}
    window = post("/v1/backtest", **data, h=14, n_windows=2, refit=False)["windows"][1]
    yhat, exact = np.array(window["forecast"]["yhat"]), ~np.array(data["censored"][-14:])
    assert window["scores"]["model"]["mae"] == pytest.approx(
        np.abs(yhat - window["y"])[exact].mean()
    )
    assert np.mean(yhat / group.means[0, 106:120]) == pytest.approx(1, abs=0.05)


def test_a_step_is_censored_if_a_row_that_counts_is(post):
    data = {"ds": ["2024-01-01", "2024-01-02", "2024-01-02", "2024-01-03"], "freq": "D"}
    rows = {"y": [9, 2, None, 8], "censored": [False, True, False, None], "duplicates": "last"}
    steps = {"ds": data["ds"][::2] + data["ds"][3:], "y": [9, 2, 8], "censored": [0, 1, 0]}
    assert post("/v1/forecast", **data, **rows) == post("/v1/forecast", **data | steps)


def test_flags_of_the_wrong_length_or_nothing_but_idle_bounds_are_refused(post):
    assert post("/v1/forecast", 422, y=[1, 2], censored=[True])["code"] == "length_mismatch"
    assert post("/v1/forecast", 422, y=[0, 0], censored=[True, True])["code"] == "no_values"


@pytest.mark.parametrize("steps", [30, 120])
@pytest.mark.parametrize("level", [20, 2000])
@pytest.mark.parametrize("steady", [True, False])
def test_a_series_that_has_always_run_out_is_above_its_sales_and_warned_of(
    post, steps, level, steady
):
    y = np.full(steps, level) if steady else np.random.default_rng(0).poisson(level, steps)
    result = post("/v1/forecast", y=y.tolist(), censored=[True] * steps, freq="W", h=13)
    low, yhat, high = band(result["forecast"], "80")
    assert "mostly_censored" in codes(result)
    assert level < yhat.min() <= yhat.max() < 3 * level
    assert 0.1 * level < (high - low).min() <= high.max() < 6 * level


def test_a_long_run_of_bounds_is_no_season(post):
    y = np.random.default_rng(0).normal(100, 12, 120).round(1)
    yhat = post("/v1/forecast", y=y.tolist(), censored=[True] * 110 + [False] * 10, freq="W", h=52)
    assert np.ptp(yhat["forecast"]["yhat"]) < 20
