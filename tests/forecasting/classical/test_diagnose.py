import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import periodogram
from statsmodels.datasets import sunspots
from statsmodels.tsa import stattools

from tests.support.classical import arma_series, as_json, codes, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
Y = 10 + arma_series([0.8, -0.4], [0.3], count=301)
NOISE, T = arma_series(count=400, seed=1), np.arange(400)


def test_correlations_and_their_tests_are_statsmodels(post):
    found = post("/v1/diagnose", y=Y.tolist(), max_lag=40, level=90)
    acf, band, statistics, p_values = stattools.acf(Y, nlags=40, alpha=0.1, qstat=True)
    pacf, white = stattools.pacf(Y, 40, method="ldb", alpha=0.1)
    for ours, theirs in [
        (found["acf"], acf),
        (found["pacf"], pacf),
        (found["autocovariance"], stattools.acovf(Y, nlag=40)),
        (found["bands"]["bartlett"], band[:, 1] - acf),
        (found["bands"]["white_noise"], white[1, 1] - pacf[1]),
        (found["ljung_box"]["statistic"], statistics),
        (found["ljung_box"]["p_value"], p_values),
    ]:
        assert_allclose(ours, theirs, rtol=0, atol=1e-10)


def test_gaps_are_left_out_of_the_correlations(post):
    y = with_gaps(Y, slice(5, None, 7))
    found = post("/v1/diagnose", y=as_json(y), max_lag=20)
    assert_allclose(found["acf"], stattools.acf(y, nlags=20, missing="conservative"), atol=1e-10)
    assert (found["n"], found["observed"], codes(found)) == (301, 258, ["many_gaps"])


def test_the_periodogram_is_scipys_per_radian(post):
    found = post("/v1/diagnose", y=Y.tolist())["periodogram"]
    frequencies, power = periodogram(Y)
    assert_allclose(found["frequency"], frequencies[1:])
    assert_allclose(found["power"], power[1:] / (4 * np.pi))


def test_a_long_periodogram_is_averaged_and_keeps_its_peak(post):
    y = arma_series(count=50_000) + np.sin(2 * np.pi * np.arange(50_000) / 24)
    found = post("/v1/diagnose", y=y.tolist())
    power, period = found["periodogram"]["power"], found["periodogram"]["period"]
    assert len(power) == 10_000
    assert period[np.argmax(power)] == pytest.approx(24, abs=0.05)
    assert found["suggested"]["periods"] == [24]


def test_stationarity_tests_are_statsmodels(post):
    y = Y + 0.0025 * np.arange(len(Y))
    found = post("/v1/diagnose", y=y.tolist())["stationarity"]
    statistic, p_value, *_ = stattools.kpss(y, nlags=found["lags"])
    assert found["statistic"] == pytest.approx(statistic)
    assert 0.01 < p_value < 0.1  # the range of its table
    assert found["p_value"] == pytest.approx(p_value, abs=0.005)
    root = found["dickey_fuller"]
    theirs = stattools.adfuller(y, maxlag=root["lags"], autolag=None)
    assert [root["statistic"], root["critical_value"]] == pytest.approx(
        [theirs[0], theirs[4]["1%"]]
    )


@pytest.mark.parametrize("calendar", [{}, {"freq": "MS"}])
def test_the_airline_series_calls_for_both_differences_and_then_no_more(post, airline, calendar):
    body = {"y": np.exp(airline).tolist(), "transform": "log", **calendar}
    before = post("/v1/diagnose", **body)
    assert not before["stationarity"]["stationary"]
    assert list(before["suggested"].values())[:3] == [1, 1, [12]]
    asked = {"differences": 1, "seasonal_differences": 1, "period": None if calendar else 12}
    after = post("/v1/diagnose", **body, **asked, include_series=True)
    assert after["stationarity"]["stationary"]
    assert list(after["suggested"].values())[:2] == [0, 0]
    assert after["series"]["t"][0] == 14
    assert_allclose(after["series"]["y"], np.diff(airline[12:] - airline[:-12]), atol=1e-12)


@pytest.mark.parametrize(
    ("y", "expected"),
    [
        (NOISE, {"differences": 0, "periods": [], "ar_order": 0}),
        (arma_series([1.4, -0.7], count=400), {"differences": 0, "periods": [], "ar_order": 2}),
        (arma_series([0.6], count=400).cumsum(), {"differences": 1, "periods": [], "ar_order": 1}),
        (NOISE.cumsum().cumsum(), {"differences": 2, "seasonal_differences": 0}),
        (NOISE + np.resize([0, 0, 0, 0, 1, 3, 2], 400), {"periods": [7]}),
        (with_gaps(NOISE + 0.05 * T + np.sin(np.pi * T / 6), T[::11]), {"periods": [12]}),
        (NOISE + 2 * np.sin(2 * np.pi * T / 17.4), {"periods": [pytest.approx(17.4, abs=0.1)]}),
    ],
)
def test_suggestions_recover_what_made_the_series(post, y, expected):
    suggested = post("/v1/diagnose", y=as_json(y))["suggested"]
    assert {name: suggested[name] for name in expected} == expected


@pytest.mark.parametrize(("scale", "shift"), [(1e-200, 0), (1e90, 0), (1, 1e9)])
def test_correlations_are_free_of_the_units(post, scale, shift):
    plain, moved = (post("/v1/diagnose", y=y.tolist()) for y in (Y, Y * scale + shift))
    assert_allclose(moved["pacf"], plain["pacf"], atol=1e-6)
    assert moved["suggested"] == plain["suggested"]


def test_lags_stop_at_the_length_of_the_series(post):
    found = post("/v1/diagnose", y=[1, 3, 2, 5], max_lag=10)
    assert (found["lags"], codes(found)) == ([0, 1, 2, 3], ["max_lag_reduced"])


@pytest.mark.parametrize(
    ("body", "code", "loc"),
    [
        ({"y": [1, None, 2]}, "too_few_points", ["y"]),
        ({"y": [2] * 20}, "constant_series", ["y"]),
        ({"y": (0.1 * T).tolist(), "differences": 1}, "constant_series", ["y"]),
        ({"y": Y.tolist(), "seasonal_differences": 1}, "missing_period", ["period"]),
        ({"y": [1, 3, 2, 5], "seasonal_differences": 1, "period": 12}, "too_few_points", ["y"]),
        ({"y": [1, 2, 0, 4], "transform": "log"}, "not_positive", ["y", 2]),
    ],
)
def test_a_series_with_no_correlations_is_refused_with_the_cause(post, body, code, loc):
    problem = post("/v1/diagnose", 422, **body)
    assert (problem["code"], problem["errors"][0]["loc"]) == (code, loc)


def test_sunspots_have_a_cycle_of_eleven_years_and_need_no_difference(post):
    suggested = post("/v1/diagnose", y=sunspots.load().data.SUNACTIVITY.tolist())["suggested"]
    assert list(suggested.values()) == [0, 0, [pytest.approx(11, abs=0.1)], 9]
