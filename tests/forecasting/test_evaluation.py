"""/v1/tune and /v1/backtest."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from tests.support.data import series
from tests.support.models import UCSC, dlm, level, monthly

OPEN_UCSC = {**UCSC, "components": [{**each, "discount": "auto"} for each in UCSC["components"]]}


def test_continuous_tuning_finds_the_known_discounts_above_the_whole_surface(post):
    tuned = post("/v1/tune", **series("published/ucsc_google_trends.csv"), model=OPEN_UCSC)
    assert tuned["discounts"] == pytest.approx({"trend": 0.895, "seasonal": 0.953}, abs=5e-4)
    assert np.shape(tuned["surface"]["scores"]) == (21, 21)
    assert tuned["score"] >= np.max(tuned["surface"]["scores"])


def test_each_point_of_the_surface_is_that_model_s_fit(post):
    data = series("published/ucsc_google_trends.csv")
    tuned = post("/v1/tune", **data, model=OPEN_UCSC, grid=[0.9, 0.95, 1])
    assert tuned["discounts"] == {"trend": 0.9, "seasonal": 0.95}
    assert tuned["surface"]["scores"][0][1] == pytest.approx(-455.066685, abs=1e-6)
    assert post("/v1/fit", **data, model=tuned["model"])["log_likelihood"] == tuned["score"]


def test_least_mse_on_prado_s_grid_is_at_her_discount(post):
    trend = {"type": "trend", "order": 2, "m0": [40, 0], "C0": 100}
    seasonal = {"type": "seasonal", "period": 12, "harmonics": [1, 2, 3, 4], "m0": 0, "C0": 100}
    data = series("published/google_trends_time_series.csv")
    model = dlm(trend, seasonal, discount="auto", variance={"n0": 1, "S0": 10})
    grid = {"start": 0.9, "stop": 1, "step": 0.005}
    tuned = post("/v1/tune", **data, model=model, criterion="mse", grid=grid)
    assert tuned["model"]["discount"] == 0.93
    assert len(tuned["surface"]["grid"]) == 21
    assert tuned["score"] == pytest.approx(post("/v1/fit", **data, model=tuned["model"])["mse"])


def test_tuning_learns_the_rest_of_an_open_model(post):
    model = dlm({"type": "trend", "order": 2, "discount": "auto"}, {"type": "seasonal"})
    tuned = post("/v1/tune", y=monthly(), freq="MS", model=model)
    again = post("/v1/fit", y=monthly(), model=tuned["model"])
    assert tuned["discounts"]["trend"] > 0.9
    assert again["log_likelihood"] == pytest.approx(tuned["score"])


def test_tuning_nothing_is_refused(post):
    assert '"auto"' in post("/v1/tune", 422, y=monthly(), model=UCSC)["detail"]


def test_backtest_scores_equal_a_hand_calculation(post):
    y, model = np.array(monthly(40)), level(V=4, W=9, m0=100, C0=50)
    result = post("/v1/backtest", y=y.tolist(), freq="MS", model=model, h=3, n_windows=2)
    assert [window["origin"] for window in result["windows"]] == [34, 37]
    window, actual = result["windows"][1], y[37:]
    direct = post("/v1/forecast", y=y[:37].tolist(), model=model, h=3)["forecast"]
    assert window["forecast"] == {"yhat": direct["yhat"], "intervals": direct["intervals"]}
    assert_allclose(window["seasonal_naive"]["yhat"], y[25:28])
    assert_allclose(window["naive"]["yhat"], y[36])
    assert result["by_step"][2]["naive"]["mae"] == pytest.approx(np.abs(np.diff(y[33::3])).mean())
    assert result["known_regressors"] == []

    f = np.array(direct["yhat"])
    lo, hi = (np.array(direct["intervals"]["95"][side]) for side in ("lo", "hi"))
    e, sd, scale = actual - f, (hi - f) / norm.ppf(0.975), np.abs(y[12:37] - y[:25]).mean()
    z = e / sd
    crps = sd * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5)
    misses = np.clip(lo - actual, 0, None) + np.clip(actual - hi, 0, None)
    scores = window["scores"]["model"]
    assert scores.pop("coverage")["95"] == np.mean(misses == 0)
    assert scores.pop("crps") == pytest.approx(crps.mean(), rel=0.005)
    assert scores == pytest.approx(
        {
            "mae": np.abs(e).mean(),
            "rmse": np.sqrt((e**2).mean()),
            "smape": np.mean(200 * np.abs(e) / (actual + f)),
            "mase": np.abs(e).mean() / scale,
            "msis": np.mean(hi - lo + 40 * misses) / scale,
        }
    )
    by_step = [step["model"]["mae"] for step in result["by_step"]]
    assert np.mean(by_step) == pytest.approx(result["scores"]["model"]["mae"])


@pytest.mark.parametrize("refit", [True, False])
def test_nothing_after_an_origin_reaches_its_forecast(post, refit):
    y, options = monthly(), {"freq": "MS", "h": 6, "n_windows": 3, "refit": refit}
    later = [{"type": "level_shift", "t": 62, "amount": 50}]
    honest = post("/v1/backtest", y=y, **options)["windows"]
    altered = post("/v1/backtest", y=y[:60] + [-1e4] * 12, **options, interventions=later)
    for i, same in enumerate([True, True, False]):
        assert (altered["windows"][i]["forecast"] == honest[i]["forecast"]) == same


def test_without_refits_a_given_model_gives_the_same_backtest(post):
    y = [None if t in (50, 65) else value for t, value in enumerate(monthly())]
    refitted, updated = (
        post("/v1/backtest", y=y, model=UCSC, h=4, step_size=3, refit=refit)
        for refit in (True, False)
    )
    assert refitted == updated
    assert updated["scores"]["model"]["mae"] > 0


def test_too_many_windows_are_refused_with_the_remedy(post):
    problem = post("/v1/backtest", 422, y=monthly(20), h=6, n_windows=4)
    assert "Lower n_windows" in problem["detail"]
