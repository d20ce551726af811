"""Units, awkward series and diverging models all give usable forecasts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.data import series
from tests.support.models import dlm, monthly

TREND, SEASONAL = {"type": "trend", "order": 2}, {"type": "seasonal", "period": 12}
MODELS = {
    "auto": {"type": "auto"},
    "learned": dlm(TREND, SEASONAL),
    "discounted": dlm({**TREND, "discount": 0.9}, {**SEASONAL, "discount": 0.98}),
    "factors": dlm({**TREND, "damping": 0.9}, {**SEASONAL, "form": "factors"}),
    "arma": dlm(TREND, {"type": "arma", "ar": [1.2, -0.6], "ma": [0.3]}),
    "custom": dlm(
        {"type": "trend"}, {"type": "custom", "F": [1, 0], "G": [[0.8, 0.4], [-0.4, 0.8]]}
    ),
    "log": dlm(TREND, SEASONAL, transform="log"),
}
ADDITIVE = [name for name in MODELS if name not in ("auto", "log")]


def band(result):
    """The 95% bounds around the median, as rows."""
    forecast = result.get("forecast") or result["one_step"]
    bounds = forecast["intervals"]["95"]
    return np.array([bounds["lo"], forecast["yhat"], bounds["hi"]], dtype=float)


def codes(result):
    return {warning["code"] for warning in result["warnings"]}


@pytest.fixture
def forecast(post):
    return lambda y, model, **rest: post(
        "/v1/forecast", y=list(y), model=model, freq="MS", h=6, **rest
    )


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("factor", [1e-8, 1e12])
def test_rescaling_y_rescales_the_forecast(forecast, name, factor):
    y = np.array(monthly())
    expected = factor * band(forecast(y, MODELS[name]))
    assert_allclose(band(forecast(factor * y, MODELS[name])), expected, rtol=1e-7)


@pytest.mark.parametrize("name", ADDITIVE)
def test_shifting_y_shifts_the_forecast(forecast, name):
    y = np.array(monthly())
    shifted = band(forecast(y + 1e9, MODELS[name])) - 1e9
    assert_allclose(shifted, band(forecast(y, MODELS[name])), atol=1e-4)


@pytest.mark.parametrize("evolution", [{}, {"discount": 0.9}, None])
@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_rescaling_a_regressor_changes_nothing(forecast, evolution, factor):
    x = np.random.default_rng(1).normal(20, 3, 206) * (np.arange(206) // 100 != 1)
    y = monthly(200) + 2 * x[:200]
    regression = {"type": "regression", **(evolution or {})}
    model = MODELS["auto"] if evolution is None else dlm(TREND, SEASONAL, regression)
    plain, rescaled = (
        forecast(y, model, x={"x": list(k * x[:200])}, x_future={"x": list(k * x[200:])})
        for k in (1, factor)
    )
    assert_allclose(band(rescaled), band(plain), rtol=1e-7)


@pytest.mark.parametrize("name", [name for name in MODELS if name != "auto"])
def test_posting_the_echoed_model_back_gives_the_same_numbers(forecast, name):
    first = forecast(monthly(), MODELS[name])
    assert forecast(monthly(), first["model"]) == first


@pytest.mark.parametrize("name", ["auto", "learned", "discounted"])
@pytest.mark.parametrize(
    ("y", "warning"),
    [
        ([7.0] * 50, "constant_series"),
        ([0.0] * 50, "constant_series"),
        ([7.0], "short_series"),
        ([7.0, 8.0], "short_series"),
        ([7.0, 8.0, 6.5], "short_series"),
    ],
)
def test_degenerate_series_get_a_usable_interval_and_a_warning(forecast, name, y, warning):
    result = forecast(y, MODELS[name])
    lo, yhat, hi = band(result)[:, 0]
    assert lo <= y[-1] <= hi
    assert 0 < hi - lo < 50
    assert abs(yhat - y[-1]) < 2
    assert warning in codes(result)


@pytest.mark.parametrize("name", ["auto", "learned", "discounted", "log"])
def test_a_forecast_recovers_from_a_gap_of_1000_steps(forecast, name):
    truth = monthly(1126)
    y = np.array(truth[:60] + [np.nan] * 1000 + truth[1060:1120])
    y = np.exp(y / 100) if name == "log" else y
    found = band(forecast(np.where(np.isnan(y), None, y), MODELS[name]))
    lo, _, hi = 100 * np.log(found) if name == "log" else found
    assert (lo < truth[1120:]).all()
    assert (hi > truth[1120:]).all()
    assert (hi - lo < 30).all()


@pytest.mark.parametrize("before", [0, 30])
def test_a_discounted_regressor_that_rests_at_zero_stays_usable(post, before):
    x = np.r_[np.arange(before) % 2, np.zeros(1000), np.ones(3)]
    y = 50 + 10 * x + np.random.default_rng(0).normal(size=len(x))
    model = dlm({"type": "trend", "discount": 0.98}, {"type": "regression", "discount": 0.9})
    fit = post("/v1/fit", y=y.tolist(), x={"promo": x.tolist()}, model=model)
    lo, _, hi = band(fit)
    resting = {"y": y[:-3].tolist(), "x": {"promo": x[:-3].tolist()}}
    first_use = band(post("/v1/forecast", **resting, x_future={"promo": [1]}, model=model))
    assert np.ptp(first_use) < 40
    assert (hi - lo)[-1] < 8
    assert lo[-1] < 60 < hi[-1]
    assert "discount_limited" in codes(fit)


def diverging(trend, *seasonals):
    parts = [
        {"type": "seasonal", "period": period, "harmonics": harmonics, "discount": discount}
        for period, harmonics, discount in seasonals
    ]
    return dlm({**TREND, "discount": trend}, *parts)


@pytest.mark.parametrize(
    "model",
    [
        diverging(0.8, (12, None, 0.8)),
        diverging(0.95, (7, None, 0.98), (365.25, [1, 2, 3, 4], 0.98)),
        diverging(0.9, (24, None, 0.99), (168, [1, 2, 3, 4, 5, 6], 0.99)),
    ],
)
def test_diverging_discounts_are_held_back_with_a_warning(post, model):
    y = np.random.default_rng(0).normal(100, 1, 5000)
    fit = post("/v1/fit", y=y.tolist(), model=model)
    lo, _, hi = band(fit)[:, 2500:]
    assert 0.9 < np.mean((lo < y[2500:]) & (y[2500:] < hi)) < 0.99
    assert (hi - lo).max() < 20
    assert "discount_limited" in codes(fit)


def test_seasonals_that_share_a_frequency_lose_the_twin(post):
    model = diverging(0.95, (4, None, 0.98), (12, None, 0.98))
    result = post("/v1/forecast", y=monthly(500), model=model)
    assert result["model"]["components"][2]["harmonics"] == [1, 2, 4, 5]
    assert codes(result) == {"harmonics_dropped"}


@pytest.mark.parametrize("harmonics", [None, [1, 2, 3, 4]])
def test_diverging_discounts_give_usable_intervals_on_real_daily_data(post, harmonics):
    model = diverging(0.95, (7, None, 0.98), (365.25, harmonics, 0.98))
    fit = post("/v1/fit", **series("business/wp_log_peyton_manning.csv"), model=model)
    y = np.array(fit["y"], dtype=float)
    half = ~np.isnan(y) & (np.arange(len(y)) >= len(y) // 2)
    lo, _, hi = band(fit)
    assert 0.90 <= np.mean(((lo <= y) & (y <= hi))[half]) <= 0.99
    assert hi[-1] - lo[-1] < 4


def test_a_prior_too_vague_to_compute_with_is_narrowed_with_a_warning(post):
    def fit(C0):
        given = {"m0": 0, "C0": C0, "W": 0.01}
        model = dlm({**TREND, **given}, {**SEASONAL, **given}, variance={"V": 1})
        return post("/v1/fit", y=monthly(), model=model)

    vague, sound = fit(1e15), fit(1e6)
    assert_allclose(band(vague)[:, 30:], band(sound)[:, 30:], atol=1e-3)
    assert "prior_narrowed" in codes(vague)
    assert post("/v1/fit", y=monthly(), model=vague["model"])["one_step"] == vague["one_step"]
