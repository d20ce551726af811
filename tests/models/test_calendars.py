"""Shocks that pass or last, and what the calendar explains. Each is sent whole, and streamed."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.support.business import SEEDS, WEEK, Daily, band, coverage, stamps
from tests.support.stored import Stored, codes, months

STREAMED = 45  # of the last values, posted one at a time


@pytest.fixture(params=[*SEEDS, "streamed"])
def way(request):
    return request.param


@pytest.fixture
def seed(way):
    return len(SEEDS) if way == "streamed" else way


@pytest.fixture
def forecast(api, post, way):
    def send(y, ds, h, **body):
        if way != "streamed":
            return post("/v1/forecast", y=y, ds=ds, h=h, **body)
        first = len(y) - min(STREAMED, len(y) // 2)
        series = Stored(api).put(y=y[:first], ds=ds[:first], **body)
        for value in y[first:]:
            series.observe(y=value)
            series.forecast(1)  # a read waits for learning, which would otherwise race the next
        return series.get("forecast", h=h)

    return send


def usual(series, h, level):
    return level * WEEK[series.days.day_of_week[-h:]]


@pytest.mark.parametrize("share", [0.0, 0.2])
def test_two_odd_days_at_the_end_leave_the_month_s_forecast(forecast, seed, share):
    series = Daily("2023-01-01", "2024-03-01", 60, seed)
    series.y[-30:-28] *= share
    yhat = forecast(**series.body(28), h=28)["forecast"]["yhat"]
    assert np.mean(yhat) == pytest.approx(usual(series, 28, 60).mean(), rel=0.17)


@pytest.mark.parametrize("share", [0.0, 0.2])
def test_a_shock_that_has_ended_leaves_no_mark(forecast, seed, share):
    series = Daily("2023-06-01", "2024-03-01", 60, seed)
    series.y[-48:-34] *= share
    low, yhat, high = band(forecast(**series.body(28), h=28)["forecast"], "80")
    assert_allclose(yhat, usual(series, 28, 60), rtol=0.1)
    assert np.median((high - low) / yhat) < 0.25  # the noise alone makes 0.18


def test_a_real_step_is_followed(forecast, seed):
    series = Daily("2023-06-01", "2024-03-01", 60, seed)
    series.y[-28:] *= 2
    yhat = forecast(**series.body(7), h=7)["forecast"]["yhat"]
    assert np.mean(yhat) == pytest.approx(usual(series, 7, 120).mean(), rel=0.1)


@pytest.mark.parametrize("holidays", [None, "DE"])
def test_a_yearly_shutdown_does_not_drag_january_down(forecast, seed, holidays):
    series = Daily("2021-01-02", "2024-01-29", 300, seed)
    series.y[(series.days + pd.Timedelta(days=8)).day_of_year <= 9] = 0
    model = {"type": "auto", "holidays": holidays}
    ahead = forecast(**series.body(28), h=28, model=model)["forecast"]
    assert np.mean(ahead["yhat"]) == pytest.approx(usual(series, 28, 300).mean(), rel=0.15)
    assert coverage(ahead, series.y[-28:]) >= 0.8


def test_a_peak_in_two_decembers_is_forecast_in_the_third(forecast, seed):
    y = np.random.default_rng(seed).normal(100, 6, 30) * np.where(np.arange(30) % 12 == 11, 9, 1)
    yhat = forecast(y=y.tolist(), ds=months(30), h=12)["forecast"]["yhat"]
    assert 750 < yhat[5] < 1100
    assert_allclose(np.delete(yhat, 5), 100, rtol=0.15)


def test_a_peak_on_a_fixed_date_is_forecast_and_named(forecast, seed):
    series = Daily("2020-01-01", "2024-02-20", 70, seed)
    series.y[(series.days.month == 2) & (series.days.day == 14)] *= 8
    result = forecast(**series.body(14), h=14)
    assert result["forecast"]["yhat"][7] == pytest.approx(8 * usual(series, 14, 70)[7], rel=0.3)
    assert "14 February" in result["chosen"]["summary"]


def test_the_first_of_the_month_is_forecast(forecast, seed):
    series = Daily("2022-01-01", "2024-03-05", 400, seed)
    series.y[series.days.day == 1] *= 2.5
    yhat = np.array(forecast(**series.body(65), h=65)["forecast"]["yhat"])
    assert_allclose(
        yhat, usual(series, 65, 400) * np.where(series.days.day[-65:] == 1, 2.5, 1), rtol=0.2
    )


def test_a_counter_starts_again_each_month(forecast, seed):
    series = Daily("2022-01-01", "2024-01-31", 95, seed)
    series.y = pd.Series(series.y).groupby(series.days.to_period("M")).cumsum().to_numpy()
    yhat = forecast(**series.body(31), h=31)["forecast"]["yhat"]
    assert (yhat[0] < 400, yhat[-1] > 2600) == (True, True)


def test_a_season_seen_once_is_expected_with_doubt(forecast, seed):
    series = Daily("2022-10-01", "2023-12-28", 120, seed)
    series.y[(series.days.month == 12) & (series.days.day >= 10) & (series.days.day < 24)] *= 3
    result = forecast(**series.body(28), h=28)
    low, _, high = band(result["forecast"])[:, 15]
    assert low < usual(series, 28, 120)[15] * 1.3
    assert high > usual(series, 28, 360)[15]
    assert "year_seen_once" in codes(result)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("end", ["2021-04-01", "2023-06-01"])
def test_plain_noise_has_no_calendar(post, seed, end):
    result = post("/v1/forecast", **Daily("2020-01-01", end, 100, seed).body(1), h=1)
    assert (result["chosen"]["calendar"], result["warnings"]) == ([], [])


def test_peaks_that_follow_no_known_rule_are_warned_of(post):
    series = Daily("2021-01-01", "2024-01-01", 100, 0)
    series.y[[100, 454, 809]] *= 6  # a lunar year apart
    (warning,) = post("/v1/forecast", **series.body(1), h=1)["warnings"]
    assert warning["code"] == "unexplained_peaks"
    assert "2023-03-21" in warning["message"]
    assert "model.holidays" in warning["message"]


def test_monthly_totals_follow_their_working_days(post):
    starts = np.arange("2015-01", "2024-02", dtype="M8[M]").astype("M8[D]")
    working = np.busday_count(starts[:-1], starts[1:])
    y = 50 * working * np.random.default_rng(0).lognormal(0, 0.005, len(working))
    result = post(
        "/v1/fit", y=y[:-12].tolist(), ds=months(96, "2015-01-01"), include=["components"]
    )
    assert "trading_days" in result["components"]
    ahead = post("/v1/forecast", y=y[:-12].tolist(), ds=months(96, "2015-01-01"), h=12)["forecast"]
    assert_allclose(ahead["yhat"], 50 * working[-12:], rtol=0.02)


def office_hours(hours, seed):
    """A sharp day, a different weekend, and noise that is large only while people are in."""
    busy = (hours.hour >= 8) & (hours.hour < 17) & (hours.day_of_week < 5)
    mean = np.where(busy, 100.0, 20.0)
    return mean, mean + np.random.default_rng(seed).normal(size=len(hours)) * np.where(busy, 5, 1)


def test_hours_keep_their_shape_and_their_own_noise_across_a_change_of_the_clocks(forecast, seed):
    hours = pd.date_range("2024-01-22", "2024-04-03 23:00", freq="h", tz="Europe/Berlin")
    mean, y = office_hours(hours, seed)
    ds = [hour.isoformat() for hour in hours[:-72]]
    ahead = forecast(y=y[:-72].tolist(), ds=ds, h=72, timezone="Europe/Berlin")["forecast"]
    low, yhat, high = band(ahead)
    assert_allclose(yhat, mean[-72:], rtol=0.1)
    assert (high - low)[12] > 2.5 * (high - low)[3]
    assert coverage(ahead, y[-72:]) > 0.85


def test_a_regressor_s_effect_may_depend_on_the_hour(post):
    hours, rng = pd.date_range("2024-01-01", periods=24 * 60, freq="h"), np.random.default_rng(0)
    heat = rng.normal(0, 3, len(hours))
    mean = 100 + np.where(hours.hour >= 12, 4, 0) * heat
    y = mean + rng.normal(size=len(hours))
    body = {"y": y[:-24].tolist(), "ds": stamps(hours[:-24]), "x": {"heat": heat[:-24].tolist()}}
    ahead = post("/v1/forecast", **body, x_future={"heat": heat[-24:].tolist()}, h=24)["forecast"]
    assert_allclose(ahead["yhat"], mean[-24:], atol=2.5)


def test_the_components_of_hours_add_up_and_name_the_day(post):
    hours = pd.date_range("2024-01-01", periods=24 * 35, freq="h")
    mean, y = office_hours(hours, 0)
    fit = post("/v1/fit", y=y.tolist(), ds=stamps(hours), include=["components"])
    parts = {name: np.array(each["smoothed"]["yhat"]) for name, each in fit["components"].items()}
    assert np.abs(sum(parts.values()) / mean - 1).mean() < 0.05
    assert parts["seasonal_24"][-12] > parts["seasonal_24"][-22] + 25
    assert np.ptp(parts["trend"]) < 10


def readings(steps, seed):
    """The daily cycle of a pump's flow, and the readings of it."""
    mean = 80 + 12 * np.sin(2 * np.pi * np.arange(steps) / 24)
    return mean, mean + np.random.default_rng(seed).normal(0, 1.5, steps)


@pytest.mark.parametrize("since", [10, 40])
def test_a_fall_in_hourly_readings_is_followed_within_hours(forecast, seed, since):
    hours = pd.date_range("2024-01-01", periods=504 + since + 24, freq="h")
    mean, y = (each - 15 * (np.arange(len(hours)) >= 504) for each in readings(len(hours), seed))
    ahead = forecast(y[:-24].tolist(), stamps(hours[:-24]), 24)["forecast"]
    assert_allclose(ahead["yhat"][:3], mean[-24:-21], atol=4.5)
    assert coverage(ahead, y[-24:]) > 0.9


def test_hourly_readings_that_fell_and_came_back_leave_no_mark(forecast, seed):
    hours = pd.date_range("2024-01-01", periods=560, freq="h")
    mean, y = readings(len(hours), seed)
    y[504:518] -= 15
    ahead = forecast(y[:-24].tolist(), stamps(hours[:-24]), 24)["forecast"]
    assert_allclose(ahead["yhat"], mean[-24:], atol=2)


def test_paths_of_hourly_readings_follow_a_fall_as_the_forecast_does(post):
    y = readings(514, 0)[1] - 15 * (np.arange(514) >= 504)
    ahead = post("/v1/forecast", y=y.tolist(), freq="h", h=12, paths=4000)["forecast"]
    drawn = np.quantile(ahead["paths"], [0.1, 0.5, 0.9], axis=0)
    assert_allclose(drawn, band(ahead, "80"), atol=1.5)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_peak_of_three_weeks_is_neither_doubled_nor_broken_as_weekdays_move(post, seed):
    weeks = pd.date_range("2022-01-03", periods=210, freq="W-MON")
    mean = 300 + 300 * ((weeks.month == 12) & (weeks.day > 2) & (weeks.day < 24))
    y = np.random.default_rng(seed).poisson(mean)
    ahead = post("/v1/forecast", y=y[:-8].tolist(), ds=stamps(weeks[:-8]), h=8)["forecast"]
    assert_allclose(ahead["yhat"], mean[-8:], rtol=0.08)
