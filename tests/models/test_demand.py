"""Counts, zeros, closed times and bounds, as a caller meets them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.support.business import SEEDS, WEEK, Daily, band, coverage, stamps
from tests.support.models import dlm
from tests.support.stored import Stored, codes, days, months

seeded = pytest.mark.parametrize("seed", SEEDS)


@pytest.fixture
def forecast(post):
    def send(y, **body):
        return post("/v1/forecast", y=np.asarray(y, float).tolist(), **body)

    return send


@seeded
def test_the_total_of_lumpy_demand_is_its_rate_times_the_horizon(forecast, seed):
    rng = np.random.default_rng(seed)
    y = (rng.random(600) < 0.05) * rng.integers(20, 40, 600)
    ahead = forecast(y, freq="D", h=28, total=True, paths=20)["forecast"]
    assert ahead["total"]["yhat"] == pytest.approx(28 * y.mean(), rel=0.35)
    assert ahead["total"]["yhat"] == pytest.approx(sum(ahead["yhat"]))
    assert ahead["total"]["intervals"]["95"]["lo"] == 0
    assert (ahead["point"], ahead["counts"]) == ("mean", True)
    assert (np.array(ahead["paths"]) % 1 == 0).all()


@seeded
def test_hours_that_were_always_closed_are_forecast_closed(forecast, seed):
    hours = pd.date_range("2024-01-01", periods=24 * 63, freq="h")
    opened = (hours.hour >= 9) & (hours.hour < 19) & (hours.day_of_week < 6)
    y = opened * np.random.default_rng(seed).normal(100, 10, len(hours))
    low, yhat, _ = band(forecast(y[:-168], ds=stamps(hours[:-168]), h=168)["forecast"])
    assert (yhat[~opened[-168:]] < 2).all()
    assert (low[~opened[-168:]] == 0).all()
    assert_allclose(yhat[opened[-168:]], 100, rtol=0.15)


@seeded
def test_a_flag_for_being_open_closes_its_days(forecast, seed):
    series = Daily("2023-01-01", "2023-12-31", 400, seed)
    opened = 1.0 * (series.rng.random(365) > 0.1)
    series.y *= opened
    x = {"x": {"open": opened[:-3].tolist()}, "x_future": {"open": [1, 0, 1]}}
    low, yhat, _ = band(forecast(**series.body(3), **x, h=3)["forecast"])
    assert (yhat[1] < 10, low[1]) == (True, 0)
    assert_allclose(yhat[::2], 400 * WEEK[series.days.day_of_week[-3::2]], rtol=0.12)


@seeded
def test_days_left_out_of_an_export_are_zeros_on_request(api, forecast, seed):
    series = Daily("2023-01-03", "2023-12-30", 500, seed)
    sold = series.days.day_of_week.isin([1, 3, 5])
    y, ds = series.y[sold].round(2), stamps(series.days[sold])
    week = forecast(y, ds=ds, freq="D", h=7, total=True, absent="zero")["forecast"]
    assert week["total"]["yhat"] == pytest.approx(500 * WEEK[[1, 3, 5]].sum(), rel=0.07)
    warnings = forecast(y, ds=ds, freq="D", h=7)["warnings"]
    assert any('"zero"' in each["message"] and "Monday" in each["message"] for each in warnings)
    table = pd.DataFrame({"ds": ds, "y": y}).to_csv(index=False)
    read = api.post("/v1/forecast?h=7&freq=D&absent=zero", content=table).json()
    assert_allclose(read["forecast"]["yhat"], week["yhat"])


@seeded
def test_nothing_is_forecast_outside_the_bounds(forecast, seed):
    y = np.linspace(5, 92, 30) + np.random.default_rng(seed).normal(0, 0.5, 30)
    model = {"type": "auto", "bounds": [0, 100]}
    ahead = forecast(y, h=24, model=model, total=True, paths=50, point="mean")["forecast"]
    assert 90 <= ahead["yhat"][-1] <= 100
    assert max(band(ahead).max(), np.max(ahead["paths"])) <= 100
    assert 24 * 90 < ahead["total"]["yhat"] <= ahead["total"]["intervals"]["95"]["hi"] <= 2400


@seeded
def test_a_discontinued_item_goes_to_zero_and_a_launch_is_not_held_down(forecast, seed):
    sales = np.random.default_rng(seed).poisson(8, 300)
    assert max(forecast(np.r_[sales, [0] * 40], freq="D", h=28)["forecast"]["yhat"]) < 0.8
    launched = forecast(np.r_[[0] * 200, sales[:15]], freq="D", h=28)["forecast"]
    assert np.mean(launched["yhat"]) == pytest.approx(sales[:15].mean(), rel=0.25)


def test_a_price_that_passes_through_zero_may_be_forecast_below_it(forecast):
    y = 30 + np.random.default_rng(0).normal(0, 3, 900)
    y[[100, 400]], y[[200, 201, 500]], y[-12:] = 0, -8, -20
    result = forecast(y, h=1)
    assert result["chosen"]["gate"] is None
    assert result["forecast"]["yhat"][0] < 0


@pytest.mark.parametrize(
    "model", [{"type": "auto", "family": "count"}, dlm({"type": "trend"}, family="poisson")]
)
@pytest.mark.parametrize(
    ("y", "low", "high"),
    [
        (np.zeros(60), 0, 0.2),
        (np.arange(1000) == 400, 0, 0.02),
        (np.random.default_rng(0).poisson(1e9, 60), 0.99e9, 1.01e9),
        (np.r_[0, 1e9, 0, 3, 1e9, 0, 0, 1e9], 0, 1e100),
    ],
    ids=["all zeros", "one sale", "a billion", "both"],
)
def test_extreme_counts_stay_finite(forecast, model, y, low, high):
    ahead = forecast(y, h=3, model=model, total=True)["forecast"]
    assert np.isfinite(band(ahead).astype(float)).all()
    assert low <= ahead["yhat"][0] <= high


def test_a_promotion_multiplies_counts_and_the_bands_hold(forecast):
    rng = np.random.default_rng(0)
    promoted = rng.random(900) < 0.15
    y = rng.poisson(rate := 3 * WEEK[np.arange(900) % 7] * 3.0**promoted)
    x = {"x": {"promo": (1 * promoted[:800]).tolist()}}
    result = forecast(
        y[:800], ds=days(800), **x, x_future={"promo": (1 * promoted[800:]).tolist()}, h=100
    )
    assert "counts" in result["chosen"]["summary"]
    assert np.abs(result["forecast"]["yhat"] / rate[800:] - 1).mean() < 0.12
    assert coverage(result["forecast"], y[800:]) >= 0.92


def test_the_mean_of_a_skewed_series_lies_above_its_median_by_the_known_factor(forecast):
    y = np.random.default_rng(0).lognormal(3, 0.7, 600)
    mean, median = (forecast(y, h=1, point=each)["forecast"] for each in ("mean", "median"))
    assert mean["yhat"][0] / median["yhat"][0] == pytest.approx(np.exp(0.7**2 / 2), rel=0.05)


def test_a_stored_count_series_absorbs_strays_raises_alerts_and_changes_family(api):
    rng = np.random.default_rng(0)
    series = Stored(api).put(y=rng.poisson(4, 48).tolist(), ds=months(48))
    assert series.get("fit")["chosen"]["family"] == "count"
    for stray in (3.5, -1):
        series.observe(y=stray)
    assert series.forecast()["yhat"][0] == pytest.approx(4, rel=0.3)
    series.observe(y=60)
    assert [each["kind"] for each in series.alerts()["alerts"] if each["t"] == 51] == ["outlier"]
    assert series.forecast()["yhat"][0] == pytest.approx(4, rel=0.3)
    for value in rng.normal(500.5, 20, 40):
        series.observe(y=value)
        series.forecast(1)  # a read waits for learning, which would otherwise race the next
    assert series.get("fit")["chosen"]["family"] == "normal"
    assert series.forecast()["yhat"][0] == pytest.approx(500, rel=0.1)


def test_a_fraction_sent_to_a_model_of_counts_is_named(forecast):
    result = forecast([1, 0, 2.5, 3, 1, 0], h=1, model=dlm({"type": "trend"}, family="poisson"))
    assert "not_counts" in codes(result)


@pytest.mark.parametrize("stock_out", [4, 7, 12])
def test_a_stock_out_does_not_open_the_day_that_was_always_closed(forecast, stock_out):
    opened = np.arange(147 + 56) % 7 != 6
    y = opened * np.random.default_rng(0).normal(80, 8, len(opened))
    y[147 - stock_out : 147] = 0
    high = band(forecast(y[:147], freq="D", h=56)["forecast"])[2]
    assert (high[~opened[147:]] == 0).all()
    assert (high[opened[147:]] > 60).all()
