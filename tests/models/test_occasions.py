"""Run-ups, aftermaths and days off, at every frequency and for both kinds of value."""

import holidays
import numpy as np
import pandas as pd
import pytest

from tests.support.occasions import LEVELS, OFFICE, Dated, firsts, miss
from tests.support.stored import Stored

ALLOWED = {"amounts": 0.1, "counts": 0.2}
# A country, a holiday, the offsets and factors of its curve, and the days that are forecast.
CURVES = {
    "a run-up": ("IN", "Diwali", [-18, -1], [1, 3], "2025-09-22", "2025-11-09"),
    "a slump": (
        "CN",
        "Chinese New Year (Spring Festival)",
        [-8, 0, 6, 20],
        [1, 0.25, 0.25, 1],
        "2025-01-06",
        "2025-03-02",
    ),
    "a month of fasting": (
        "SA",
        "Eid al-Fitr Holiday",
        [-29, -1],
        [0.55, 0.55],
        "2025-02-17",
        "2025-04-13",
    ),
    "Christmas": ("DE", "Christmas Day", [-22, -2], [1, 2.8], "2025-11-24", "2026-01-11"),
    "Easter": ("FR", "Easter Monday", [-9, -2], [2.2, 2.2], "2025-03-31", "2025-05-04"),
}


@pytest.mark.parametrize("kind", LEVELS)
@pytest.mark.parametrize("freq", [None, "W-MON"])
@pytest.mark.parametrize("curve", CURVES)
def test_a_curve_around_a_holiday_is_forecast_on_time(post, curve, freq, kind):
    country, name, offsets, factors, origin, end = CURVES[curve]
    start = "2016-06-01" if freq else "2021-06-01"
    series = Dated(start, end, kind, seed=len(curve)).around(
        firsts(country, name), offsets, factors
    )
    body, truth = series.case(origin, country, freq)
    assert miss(post("/v1/forecast", **body), truth) < ALLOWED[kind]


@pytest.mark.parametrize("kind", LEVELS)
def test_a_run_up_is_found_in_hours(post, kind):
    series = Dated("2022-09-01", "2024-11-04", kind, seed=1, hourly=True)
    series.mean *= 1 + 0.5 * np.sin(series.times.hour.to_numpy() / 24 * 2 * np.pi)
    body, truth = series.around(firsts("IN", "Diwali"), [-10, -1], [2, 2]).case("2024-10-18", "IN")
    assert miss(post("/v1/forecast", **body), truth) < ALLOWED[kind]


def test_a_moving_holiday_is_shared_between_months_by_its_days(post):
    series = Dated("2010-01-01", "2026-01-01", "amounts", seed=2, week=np.ones(7))
    series.around(firsts("CN", "Chinese New Year (Spring Festival)"), [-20, -1], [2.5, 2.5])
    body, truth = series.case("2025-01-01", "CN", "MS")
    assert miss(post("/v1/forecast", **body), truth, slice("2025-01", "2025-02")) < 0.07


def test_a_season_from_one_holiday_to_another_has_each_year_s_own_length(post):
    series = Dated("2019-01-01", "2024-12-31", "amounts", seed=3)
    for first in firsts("US", "Thanksgiving Day"):
        series.mean[(series.days > first) & (series.days < f"{first.year}-12-25")] *= 2
    body, truth = series.case("2024-11-10", "US")
    result = post("/v1/forecast", **body)
    assert np.abs(result["forecast"]["yhat"] / truth - 1).max() < 0.15


@pytest.mark.parametrize("seed", range(3))
def test_a_run_up_is_credited_to_its_own_holiday_and_no_other_gets_one(post, seed):
    series = Dated("2021-06-01", "2025-06-01", "amounts", seed)
    body, _ = series.around(firsts("US", "Christmas Day"), [-11, -1], [1.1, 2]).case(
        "2025-06-01", "US"
    )
    del body["h"]
    effects = post("/v1/fit", **body, include=["effects"])["effects"]
    spread = {name: each["by_lag"] for name, each in effects.items() if len(each["by_lag"]) > 1}
    assert spread.keys() == {"Christmas Day"}
    by_lag = {each["lag"]: each["percent"]["yhat"] for each in spread["Christmas Day"]}
    assert by_lag[-2] == pytest.approx(91, abs=12)


def test_a_collapse_that_met_a_holiday_once_does_not_come_with_it_again(post):
    series = Dated("2019-06-01", "2025-05-20", "amounts", seed=4)
    series.around([pd.Timestamp("2020-04-12")], [-20, 25], [0.3, 0.3])
    body, truth = series.case("2025-03-20", "DE")
    assert miss(post("/v1/forecast", **body), truth) < 0.04


@pytest.mark.parametrize("kind", LEVELS)
@pytest.mark.parametrize("named", [False, True])
def test_a_day_off_on_a_saturday_is_not_cut_twice(post, kind, named):
    series = Dated("2022-06-01", "2026-07-10", kind, seed=5, week=OFFICE)
    days = [f"{year}-07-04" for year in range(2022, 2027)]
    off = pd.DatetimeIndex(days if named else list(holidays.US(years=range(2022, 2027))))
    series.mean[series.days.isin(off)] = 0.3 * LEVELS[kind]
    body, truth = series.case("2026-06-29", {"fourth": days} if named else "US")
    assert (
        miss(post("/v1/forecast", **body), truth, slice("2026-07-03", "2026-07-04")) < ALLOWED[kind]
    )


@pytest.mark.parametrize("kind", LEVELS)
@pytest.mark.parametrize("start", ["2024-01-08", "2024-04-01"], ids=["seen", "never seen"])
def test_a_day_off_has_the_weekend_s_hours(api, kind, start):
    series = Dated(start, "2024-05-28", kind, seed=6, week=np.ones(7), hourly=True)
    hours = series.times.hour
    off = series.days.isin(pd.DatetimeIndex(list(holidays.US(years=2024)))) | (
        series.times.day_of_week > 4
    )
    series.mean *= np.where(
        off, 0.4 + 1.6 * ((hours > 11) & (hours < 17)), 0.4 + 2.6 * hours.isin([7, 8, 17, 18])
    )
    body, truth = series.case("2024-05-26", "US")
    h = body.pop("h")
    result = Stored(api).put(**body).post("forecast", h=h)
    assert miss(result, truth, "2024-05-27") < (0.2 if start < "2024-02" else 0.4)


def test_holidays_that_the_series_ignores_are_not_made_like_its_weekend(post):
    body, truth = Dated("2023-08-01", "2024-07-07", "amounts", 7, week=OFFICE).case(
        "2024-06-10", "US"
    )
    assert miss(post("/v1/forecast", **body), truth, ["2024-06-19", "2024-07-04"]) < 0.1


@pytest.mark.parametrize("kind", LEVELS)
def test_substituted_days_are_off_and_the_weekend_days_in_their_place_are_worked(post, kind):
    series = Dated("2022-06-01", "2025-10-12", kind, seed=8, week=OFFICE)
    china = holidays.CN(years=range(2022, 2026))
    series.mean[series.days.isin(pd.DatetimeIndex(list(china)))] = 0.3 * LEVELS[kind]
    series.mean[series.days.isin(pd.DatetimeIndex(list(china.weekend_workdays)))] = LEVELS[kind]
    body, truth = series.case("2025-09-25", "CN")
    result = post("/v1/forecast", **body)
    for days in (["2025-10-07", "2025-10-08"], ["2025-09-28", "2025-10-11"]):
        assert miss(result, truth, days) < ALLOWED[kind]


def test_a_shop_that_shuts_on_sundays_shuts_on_a_customary_day_off(post):
    series = Dated(
        "2022-01-01", "2024-06-25", "amounts", 9, week=np.array([1, 1, 1, 1, 1.2, 1.3, 0])
    )
    off = holidays.SE(years=range(2022, 2025), categories=("public", "de_facto"))
    series.mean[series.days.isin(pd.DatetimeIndex(list(off)))] = 0
    body, truth = series.case("2024-06-15", "SE")
    result = post("/v1/forecast", **body)
    assert truth["2024-06-21"] == 0
    assert miss(result, truth) < 0.05


@pytest.mark.parametrize("kind", LEVELS)
@pytest.mark.parametrize("closed", [[6], [4, 5]])
def test_the_last_open_day_of_a_month_is_found_when_the_month_ends_closed(post, kind, closed):
    series = Dated("2021-01-01", "2024-09-05", kind, 10, week=1.0 - np.isin(range(7), closed))
    opens = series.days[series.mean > 0].to_series()
    lasts = pd.DatetimeIndex(opens.groupby(opens.dt.to_period("M")).max()[:-1])
    series.mean[series.days.isin(lasts)] *= 3
    body, truth = series.case("2024-05-20", None)
    assert miss(post("/v1/forecast", **body), truth, lasts[-4:]) < ALLOWED[kind]
