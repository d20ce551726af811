"""The `autoregression` and `arma` components of a `dlm`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.sarimax import SARIMAX

from benchmarks.classical import sound_fit
from tests.support.classical import arma_series, as_json, bounds, with_gaps
from tests.support.data import series
from tests.support.models import dlm


def test_eeg_time_varying_ar12_has_least_error_at_the_published_discount(post):
    data = series("published/eeg_cz_3600.csv", slice(3200))

    def mse(discount):
        lags = {"type": "autoregression", "order": 12, "m0": 0, "C0": 1000, "discount": discount}
        model = dlm(lags, variance={"n0": 1, "S0": 100})
        return post("/v1/fit", **data, model=model, include=[])["mse"]

    assert min(np.arange(990, 1001) / 1000, key=mse) == 0.994


def test_gaps_in_known_lags_are_bridged_exactly(post):
    phi = [1.8, -1.1, 0.2]
    y = with_gaps(arma_series(phi, count=1100), np.r_[10, 12, 13, 50:1050, 1098])
    lags = {"type": "autoregression", "order": 3, "m0": phi, "C0": 0, "W": 0}
    body = {"y": as_json(y), "model": dlm(lags, variance={"V": 1})}
    steps = post("/v1/fit", **body)["one_step"]
    theirs = SARIMAX(y, order=(3, 0, 0)).filter([*phi, 1])
    assert_allclose(steps["f"][3:], theirs.forecasts[0, 3:], atol=1e-8)
    assert_allclose(steps["Q"][3:], theirs.forecasts_error_cov[0, 0, 3:])
    ahead = theirs.get_forecast(4)
    found = bounds(post("/v1/forecast", **body, h=4)["forecast"])
    assert_allclose((found - ahead.conf_int().T) / ahead.se_mean, 0, atol=0.15)


def test_a_changing_coefficient_is_followed_beside_a_seasonal_and_through_gaps(post):
    rng, y = np.random.default_rng(0), [0.0]
    for t in range(1, 1200):
        y.append((0.7 if t < 600 else -0.5) * y[-1] + np.sin(np.pi * t / 2) + rng.normal())
    model = dlm(
        {"type": "autoregression", "order": 1, "discount": 0.99}, {"type": "seasonal", "period": 4}
    )
    y = as_json(with_gaps(y, rng.choice(1200, 60)))
    fit = post("/v1/fit", y=y, model=model, include=["filtered", "residuals"])
    assert [fit["filtered"]["m"][t][0] for t in (590, 1190)] == pytest.approx([0.7, -0.5], abs=0.15)
    assert fit["residuals"]["coverage"]["95"] == pytest.approx(0.95, abs=0.02)


def test_arma_coefficients_alone_are_those_of_maximum_likelihood(post):
    y = arma_series([0.9, -0.4], [0.5], count=300)
    model = dlm({"type": "arma", "order": [2, 1]}, variance={"V": 0})
    (found,) = post("/v1/fit", y=y.tolist(), model=model)["model"]["components"]
    theirs = sound_fit(SARIMAX(y, order=(2, 0, 1)))
    assert_allclose(found["ar"] + found["ma"], theirs.params[:3], atol=0.01)


def test_arma_coefficients_are_estimated_beside_a_trend_and_echoed(post):
    y = (100 + 0.2 * np.arange(400) + arma_series([1.2, -0.7], count=400)).tolist()
    model = dlm({"type": "trend", "order": 2}, {"type": "arma", "order": [2, 0]})
    first = post("/v1/forecast", y=y, model=model, h=5)
    assert first["model"]["components"][1]["ar"] == pytest.approx([1.2, -0.7], abs=0.08)
    assert post("/v1/forecast", y=y, model=first["model"], h=5)["forecast"] == first["forecast"]


def test_explosive_arma_coefficients_are_refused(post):
    problem = post("/v1/fit", 422, y=[1, 2, 3], model=dlm({"type": "arma", "ar": [1.2]}))
    assert problem["code"] == "not_stationary"
    assert problem["errors"][0]["loc"] == ["model", "components", 0, "ar"]
