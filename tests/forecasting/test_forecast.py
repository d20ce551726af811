"""/v1/forecast, its batch, and /v1/fit: what they give, and what they refuse."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from tests.support.models import UCSC, dlm, level, monthly

Y = [3.0, 5.0, 4.0, 6.0]
TREND, SEASONAL = {"type": "trend", "order": 2}, {"type": "seasonal", "period": 12}
REGRESSION = dlm(TREND, {"type": "regression"})
DAYS = ["2024-01-01", "2024-01-02", "2024-01-03", "2024-01-04"]


def test_quantiles_paths_and_total_of_a_random_walk_are_the_textbook_ones(post):
    options = {"h": 3, "level": 90, "quantiles": [0.1], "total": True, "paths": 4000}
    model = level(V=0, W=4, m0=0, C0=100)
    forecast = post("/v1/forecast", y=Y, model=model, **options)["forecast"]
    sd = 2 * np.sqrt([1, 2, 3])
    assert (forecast["t"], forecast["ds"]) == ([5, 6, 7], None)
    assert_allclose(forecast["quantiles"]["0.1"], norm(6, sd).ppf(0.1))
    assert_allclose(forecast["total"]["intervals"]["90"]["hi"], norm(18, 2 * 14**0.5).ppf(0.95))
    assert_allclose(np.std(forecast["paths"], axis=0), sd, rtol=0.05)
    assert post("/v1/forecast", y=Y, model=model, **options)["forecast"] == forecast
    reseeded = post("/v1/forecast", y=Y, model=model, seed=1, **options)["forecast"]
    assert reseeded["paths"] != forecast["paths"]


def test_a_log_model_forecasts_the_exponential_of_the_model_of_the_logs(post):
    y = np.array(monthly())
    logged = post("/v1/forecast", y=np.log(y).tolist(), model=UCSC, h=3)
    direct = post("/v1/forecast", y=y.tolist(), model={**UCSC, "transform": "log"}, h=3)
    bounds = [result["forecast"]["intervals"]["95"]["hi"] for result in (direct, logged)]
    assert_allclose(bounds[0], np.exp(bounds[1]))
    assert_allclose(direct["log_likelihood"], logged["log_likelihood"] - np.log(y).sum())


def test_open_variances_are_learned_close_to_the_maximum_likelihood_of_the_nile(post):
    from statsmodels.datasets import nile

    y = nile.load().data.volume.tolist()
    fit = post("/v1/fit", y=y, model=dlm({"type": "trend"}), include=["filtered"])
    V, ratio = fit["filtered"]["S"][-1], fit["model"]["components"][0]["W_ratio"]
    assert pytest.approx(15099, rel=0.1) == V
    assert V * ratio == pytest.approx(1469.1, rel=0.25)


@pytest.mark.parametrize("model", [dlm(TREND, SEASONAL), dlm(SEASONAL, TREND, transform="log")])
def test_components_and_harmonics_add_up_in_the_data_s_units(post, model):
    y = monthly()
    fit = post("/v1/fit", y=y, model=model, include=["components", "harmonics", "residuals"])
    trend, seasonal = (fit["components"][name] for name in ("trend", "seasonal"))
    harmonics = [each["smoothed"]["yhat"] for each in seasonal["harmonics"].values()]
    assert_allclose(np.sum(harmonics, axis=0), seasonal["smoothed"]["yhat"], atol=1e-9)
    assert_allclose(trend["smoothed"]["yhat"], 100 + 0.3 * np.arange(72), atol=1)
    assert np.std(np.add(trend["smoothed"]["yhat"], seasonal["smoothed"]["yhat"]) - y) < 1.1
    assert fit["harmonics"][0]["retention"] > 0.999
    assert fit["residuals"]["ljung_box"]["p_value"] > 0.01
    assert fit["residuals"]["coverage"]["95"] > 0.9


def test_a_harmonic_s_amplitude_and_phase_continue_the_wave(post):
    fit = post("/v1/fit", y=monthly(), model=dlm(TREND, SEASONAL), include=["harmonics"])
    first, h = fit["harmonics"][0], np.arange(1, 13)
    wave = first["amplitude"] * np.cos(2 * np.pi * h / 12 + first["phase"])
    assert_allclose(wave, 8 * np.sin(2 * np.pi * (71 + h) / 12), atol=0.6)


@pytest.mark.parametrize(
    "holidays",
    [{"country": "US"}, {"dates": {"fourth": [f"{y}-07-04" for y in range(2021, 2025)]}}],
)
def test_a_holiday_s_effect_is_learned_and_forecast(post, holidays):
    days = np.arange("2021-01-01", "2024-07-02", dtype="datetime64[D]").astype(str)
    y = np.random.default_rng(0).normal(50, 1, len(days)) - 20 * np.char.endswith(days, "07-04")
    model = dlm({"type": "trend"}, {"type": "holidays", **holidays})
    forecast = post("/v1/forecast", y=y.tolist(), ds=days.tolist(), model=model, h=4)["forecast"]
    assert forecast["ds"][2] == "2024-07-04"
    assert_allclose(forecast["yhat"], [50, 50, 30, 50], atol=6 if "country" in holidays else 2)


def test_regressors_that_are_unused_or_null_are_reported(post):
    x = {"promo": [0, None, 1, 0], "price": [1, 2, 3, 4]}
    model = dlm(TREND, {"type": "regression", "columns": ["promo"]})
    warnings = post("/v1/fit", y=Y, x=x, model=model)["warnings"]
    assert {"unused_regressors", "missing_regressor"} <= {each["code"] for each in warnings}


def component(**fields):
    return {"y": Y, "model": dlm({**TREND, **fields})}


@pytest.mark.parametrize(
    ("body", "loc", "words"),
    [
        ({"y": [1, 2, "many"]}, ["y", 2], ["y[2]", "many", "null"]),
        ({"y": [1, 1e200]}, ["y", 1], ["y[1]", "Rescale"]),
        ({"y": Y, "ds": DAYS[:3]}, ["ds"], ["3", "4"]),
        ({"y": Y, "x": {"promo": [1]}}, ["x", "promo"], ["promo", "4"]),
        ({"y": []}, ["y"], ["no values", "Send"]),
        ({"y": [None, None]}, ["y"], ["no values"]),
        ({"h": 3}, ["y"], ["required"]),
        ({"y": Y, "x": {"a": Y}, "model": REGRESSION}, ["x_future", "a"], ["Send x_future"]),
        (
            {"y": Y, "x": {"a": Y}, "x_future": {"a": [1, None]}},
            ["x_future", "a", 1],
            ["x_future.a[1]"],
        ),
        ({"y": Y, "level": 0.95}, ["level"], ["percent", "send 95"]),
        ({"y": Y, "level": [80, 0.95]}, ["level", 1], ["percent", "send 95"]),
        ({"y": Y, "levle": [80]}, ["levle"], ["did you mean 'level'"]),
        (component(dicount=0.9), ["model", "components", 0, "dicount"], ["'discount'"]),
        (component(discount=2), ["model", "components", 0, "discount"], ["less than or equal"]),
        (component(C0=[[1, 2], [2, 1]]), ["model", "components", 0, "C0"], ["not a covariance"]),
        (component(C0=[[1, 0.5], [0, 1]]), ["model", "components", 0, "C0"], ["row 0, column 1"]),
        (component(W_ratio=[1, -1]), ["model", "components", 0, "W_ratio"], ["row 1"]),
        (component(m0=[1, 2, 3]), ["model", "components", 0, "m0"], ["3 entries", "or 2"]),
        (component(W=1), ["model"], ["known V", "W_ratio"]),
        (component(W_ratio=1, discount=0.9), ["model", "components", 0], ["at most one"]),
        ({"y": Y, "model": {"type": "dml"}}, ["model"], ["'dlm'"]),
        ({"y": [3, -1, 4], "model": dlm(TREND, transform="log")}, ["y", 1], ["y[1]", '"none"']),
        (
            {"y": [3, 2, 0, 4], "ds": DAYS, "model": dlm(TREND, transform="log")},
            ["y"],
            ["2024-01-03"],
        ),
        (
            {"y": Y, "h": 500, "model": dlm({"type": "custom", "F": [1], "G": 50})},
            ["model"],
            ["explosive"],
        ),
        (
            {"y": Y, "ds": DAYS, "model": dlm({"type": "holidays", "country": "Atlantis"})},
            ["model", "components", "country"],
            ["ISO 3166"],
        ),
    ],
)
def test_bad_input_is_refused_with_its_place_and_the_remedy(api, body, loc, words):
    response = api.post("/v1/forecast", json=body)
    problem = response.json()
    assert response.status_code == problem["status"] == 422
    assert response.headers["content-type"] == "application/problem+json"
    assert problem["errors"][0]["loc"] == loc
    assert all(word in problem["detail"] for word in words), problem["detail"]


def test_one_bad_series_spoils_no_other_in_a_batch(post):
    series = [
        {"id": "good", "y": Y, "ds": DAYS},
        {"id": "text", "y": [1, "x"]},
        {"id": "empty", "y": []},
        "not a series",
        {"id": 7, "y": monthly()},
    ]
    results = post("/v1/forecast/batch", series=series, model=UCSC, h=2)["results"]
    assert [each["id"] for each in results] == ["good", "text", "empty", None, 7]
    assert [each["error"]["code"] for each in results[1:3]] == ["invalid_request", "no_values"]
    assert results[0] == {"id": "good", **post("/v1/forecast", y=Y, ds=DAYS, model=UCSC, h=2)}
    assert results[4] == {"id": 7, **post("/v1/forecast", y=monthly(), model=UCSC, h=2)}


def test_an_unknown_route_is_a_problem_too(api):
    assert api.get("/v1/nothing").json()["code"] == "not_found"
    assert api.get("/v1/forecast").json()["code"] == "method_not_allowed"
