import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from statsmodels.tsa.arima_process import ArmaProcess

from tests.support.classical import codes
from tests.support.models import dlm, level, monthly

ARMA = {"type": "arima", "ar": [0.8], "ma": [0.4], "intercept": 10, "variance": 4}


def moments(post, model, n, **fields):
    paths = np.array(post("/v1/simulate", model=model, n=n, paths=20_000, **fields)["paths"])
    return paths.mean(axis=0), np.cov(paths.T)


def test_a_series_repeats_under_its_seed_and_only_then(post):
    first, again, other = (post("/v1/simulate", model=ARMA, n=9, seed=s) for s in (1, 1, 2))
    assert first["t"] == list(range(1, 10))
    assert first["y"] == again["y"] != other["y"]


def test_an_arma_is_stationary_from_its_first_step(post):
    mean, covariance = moments(post, ARMA, 4)
    assert_allclose(mean, 10, atol=0.1)
    assert_allclose(covariance, 4 * toeplitz(ArmaProcess([1, -0.8], [1, 0.4]).acovf(4)), rtol=0.05)


def test_a_random_walk_starts_at_zero_with_its_drift_and_regressors(post):
    model = {"type": "arima", "order": [0, 1, 0], "intercept": 2, "beta": {"promo": 50}}
    mean, covariance = moments(post, model, 3, x={"promo": [0, 1, 0]})
    assert_allclose(mean, [2, 54, 6], atol=0.05)
    assert_allclose(covariance, np.minimum.outer([1, 2, 3], [1, 2, 3]), rtol=0.05)


def test_a_dlm_draws_its_first_state_from_the_prior(post):
    mean, covariance = moments(post, level(V=3, W=2, m0=7, C0=5), 3)
    assert_allclose(mean, 7, atol=0.1)
    expected = 5 + 2 * np.minimum.outer([1, 2, 3], [1, 2, 3]) + 3 * np.eye(3)
    assert_allclose(covariance, expected, rtol=0.05)


def test_an_autoregression_component_starts_from_lags_of_zero(post):
    lags = {"type": "autoregression", "order": 1, "m0": 0.5, "W": 0}
    covariance = moments(post, dlm(lags, variance={"V": 1}), 2)[1]
    assert_allclose(covariance, [[1, 0.5], [0.5, 1.25]], atol=0.04)


def test_a_fit_recovers_the_model_that_was_simulated(post):
    y = post("/v1/simulate", model=ARMA, n=5000)["y"]
    posterior = post("/v1/fit", y=y, model={"type": "arima", "order": [1, 0, 1]})["posterior"]
    for name, value in {"ar[1]": 0.8, "ma[1]": 0.4, "intercept": 10, "variance": 4}.items():
        assert abs(posterior[name]["mean"] - value) < 3 * posterior[name]["sd"] < 0.1 * value + 0.01


@pytest.mark.parametrize(
    "model",
    [
        dlm({"type": "trend", "order": 2}, {"type": "seasonal", "period": 12}),
        {"type": "arima", "order": [1, 0, 0], "seasonal_order": [0, 1, 1, 12]},
    ],
)
def test_the_model_that_a_fit_gives_back_can_be_simulated_and_explained(post, model):
    given = post("/v1/fit", y=monthly(), model=model)["model"]
    assert np.std(post("/v1/simulate", model=given, n=30)["y"]) > 0
    assert post("/v1/explain", model=given)["psi"][0] == 1


def test_explosive_coefficients_warn_until_they_overflow(post):
    model = {"type": "arima", "ar": [1.5]}
    assert codes(post("/v1/simulate", model=model, n=50)) == ["not_stationary"]
    assert post("/v1/simulate", 422, model=model, n=5000)["code"] == "model_overflows"


@pytest.mark.parametrize(
    ("fields", "loc"),
    [({}, ["x", "promo"]), ({"x": {"promo": [1, None]}}, ["x", "promo", 1]), ({"n": 10**9}, ["n"])],
)
def test_a_simulation_that_lacks_regressors_or_is_too_long_is_refused(post, fields, loc):
    body = {"model": {**ARMA, "beta": {"promo": 1}}, "n": 2} | fields
    assert post("/v1/simulate", 422, **body)["errors"][0]["loc"] == loc
