"""Seasons and days as real histories have them, in small counts and in large amounts."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.accuracy import invented
from benchmarks.accuracy.invented import Business
from tests.support.stored import codes


@pytest.fixture(params=[(False, 0), (False, 1), (True, 2), (True, 3)], ids=str)
def business(request):
    counts, seed = request.param
    return lambda freq, **more: Business(freq, 15 if counts else 3000, seed, counts=counts, **more)


@pytest.fixture
def holds(post):
    def check(series, focus=slice(None)):
        """The forecast is near the truth, and so is its sum over the steps that matter."""
        result = post("/v1/forecast", **series.request())
        yhat, allowed = np.array(result["forecast"]["yhat"]), 0.22 if series.counts else 0.12
        assert series.error(yhat) < allowed
        assert yhat[focus].sum() == pytest.approx(series.truth[focus].sum(), rel=allowed)
        return result

    return check


@pytest.mark.parametrize("rest", [0, 0.02])
@pytest.mark.parametrize(("freq", "steps"), [("W-MON", 210), ("D", 1400)])
def test_summer_trade_opens_again(business, holds, freq, steps, rest):
    series = business(freq, steps=steps, end="2025-09-01", h=26 if freq == "W-MON" else 150)
    summer = series.times.month.isin(range(5, 10))
    warmth = np.sin(np.pi * (series.times.day_of_year.to_numpy() - 118) / 158)
    series.mean *= np.where(summer, 2 * warmth if series.counts and rest else 2, rest)
    holds(series, series.truth > series.truth.mean())


def test_a_season_survives_a_long_collapse(business, holds):
    series = business("W-MON").having(invented.season)
    series.upsets[110:126] = 0.1
    holds(series)


def test_a_year_seen_for_little_more_than_one_cycle_is_not_taken_for_a_trend(business, post):
    series = business("D", steps=500, end="2025-06-01")
    series.mean *= 1 + 0.6 * np.sin(2 * np.pi * (series.t - series.n + 30) / 365.25)
    yhat = post("/v1/forecast", **series.request() | {"h": 300})["forecast"]["yhat"]
    assert max(yhat) < 1.25 * series.mean.max()
    assert yhat[240] < 0.7 * series.mean.mean()


def test_every_second_friday_is_a_season(business, holds):
    series = business("D")
    paid = (series.times.day_of_week == 4) & (series.t // 7 % 2 == 0)
    series.mean[paid] *= 3
    result = holds(series, paid[series.n :])
    assert 14 in result["model"]["periods"]
    assert "unexplained_peaks" not in codes(result)


def test_weekends_that_changed_some_weeks_ago_are_forecast_as_they_now_are(business, holds):
    series = business("D", steps=600)
    series.mean *= 2
    weekend = series.times.day_of_week > 4
    series.mean[weekend & (series.t > series.n - 84)] *= 0.4
    holds(series, weekend[series.n :])


@pytest.mark.parametrize("days", [10, 28])
def test_a_rush_keeps_its_local_hour_when_the_clocks_change(business, holds, days):
    series = business("h", steps=24 * days, end="2025-04-01", tz="Europe/Paris")
    series.mean[rush := series.times.hour == 7] *= 6
    holds(series, rush[series.n :])


def test_a_weekend_has_a_shape_of_its_own(business, holds):
    series = business("h", end="2025-06-15 23:00")
    weekend, hour = series.times.day_of_week > 4, series.times.hour
    series.mean[np.where(weekend, (hour > 12) & (hour < 16), (hour > 6) & (hour < 10))] *= 4
    holds(series, ((hour > 12) & (hour < 16))[series.n :])


def test_a_sunday_that_closes_early_is_closed_then(business, post):
    series = business("h", steps=24 * 42, end="2025-06-15 23:00")
    closing = np.where(series.times.day_of_week == 6, 13, 20)
    series.mean *= (series.times.hour >= 8) & (series.times.hour < closing)
    yhat = np.array(post("/v1/forecast", **series.request())["forecast"]["yhat"])
    assert yhat[series.truth == 0].max() < 0.1 * series.truth.max()
    assert series.error(yhat) < 0.15


def test_open_hours_that_are_all_alike_are_forecast_alike(business, post):
    series = business("h")
    series.mean *= (series.times.hour >= 9) & (series.times.hour < 18)
    series.noise = 0.15
    yhat = np.array(post("/v1/forecast", **series.request())["forecast"]["yhat"])
    assert yhat[series.truth > 0] == pytest.approx(series.truth.max(), rel=0.1)


def test_minutes_share_slots_and_still_name_the_day(post):
    minutes = np.arange(1440 * 5)
    mean = 100 + 60 * (abs(minutes % 1440 - 600) < 120)
    y = mean + np.random.default_rng(0).normal(0, 4, len(mean))
    result = post("/v1/forecast", y=y[:-1440].tolist(), freq="min", h=1440)
    assert np.abs(result["forecast"]["yhat"] - mean[-1440:]).mean() < 2
    assert [each["name"] for each in result["chosen"]["seasonals"]] == ["seasonal_1440"]


def five_minutes(post, y, h=288):
    ds = pd.date_range("2024-03-04", periods=len(y), freq="5min").astype(str).tolist()
    return post("/v1/forecast", y=np.asarray(y).tolist(), ds=ds, h=h)


@pytest.mark.parametrize("seed", range(2))
def test_a_metric_that_has_stepped_twice_stays_at_its_new_level(post, seed):
    y = np.repeat([14.0, 17.0, 28.0], [950, 1640, 350]) + np.random.default_rng(seed).normal(
        0, 0.7, 2940
    )
    assert five_minutes(post, y)["forecast"]["yhat"] == pytest.approx(np.full(288, 28), rel=0.1)


def test_an_incident_on_one_day_is_not_that_weekday_s_shape(post):
    y = np.random.default_rng(0).normal(90, 2, 288 * 13)
    y[288 * 6 + 60 : 288 * 6 + 190] -= 65
    assert min(five_minutes(post, y)["forecast"]["yhat"]) > 80


@pytest.mark.parametrize(("steps", "size"), [(600, 40), (1073, 10), (1073, -20), (2016, 40)])
def test_a_recent_excursion_does_not_collapse_the_intervals(post, steps, size):
    """The noise's own 95% interval is 3.92 wide."""
    y = 50 + 15 * np.sin(2 * np.pi * np.arange(steps) / 288)
    y += np.random.default_rng(0).normal(size=steps)
    y[-75:-39] += size
    band = five_minutes(post, y)["forecast"]["intervals"]["95"]
    widths = np.subtract(band["hi"], band["lo"])
    assert widths.min() > 3.92 / 2
    assert 0.75 * 3.92 < np.median(widths) < 2 * 3.92


def test_a_queue_that_drains_each_weekend_is_forecast_to(post):
    """It moves too smoothly for counts, and it empties at a somewhat different time each week."""
    rng, days = np.random.default_rng(1), np.arange(288 * 26) / 288
    late = np.interp(days, 7 * np.arange(5), rng.normal(0, 0.15, 5))
    y = np.rint((12 + 18 * np.sin(2 * np.pi * (days - 0.6 + late) / 7)).clip(0))
    result = five_minutes(post, y, h=288 * 3)
    yhat = np.array(result["forecast"]["yhat"])
    assert result["chosen"]["family"] == "normal"
    assert yhat[150:330].max() < 2
    assert yhat[-1] == pytest.approx(18, abs=6)
