"""V, W, F and G by step, the full moments of a fit, and the reference prior."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.classical import as_json, codes
from tests.support.data import series
from tests.support.general import General
from tests.support.models import UCSC, dlm, monthly
from tests.support.stored import Stored, assert_same_forecast

MODEL = General.random(0)
Y = np.random.default_rng(1).normal(0, 3, 12)
Y[[0, 5, 6]] = np.nan


def test_a_fit_by_step_has_the_dense_joint_s_moments(post):
    include = ["prior", "filtered", "smoothed", "one_step", "evidence"]
    fit = post("/v1/fit", y=as_json(Y), model=MODEL.spec(), include=include, covariance="full")
    prior, filtered, smoothed = (fit[name] for name in include[:3])
    for i in range(len(Y)):
        for ours, theirs in [
            ((prior["a"][i], prior["R"][i]), MODEL.state(i + 1, Y[:i])),
            ((filtered["m"][i], filtered["C"][i]), MODEL.state(i + 1, Y[: i + 1])),
            ((smoothed["m"][i], smoothed["C"][i]), MODEL.state(i + 1, Y)),
            (smoothed["initial"].values(), MODEL.state(0, Y)),
        ]:
            for own, dense in zip(ours, theirs, strict=True):
                assert_allclose(own, dense, atol=1e-9)
        gain = prior["R"][i] @ MODEL.F[i] / fit["one_step"]["Q"][i]
        assert_allclose(prior["A"][i], gain * ~np.isnan(Y[i]), atol=1e-12)
    assert filtered["S"] == MODEL.V[:12].tolist()
    exact = pytest.approx(MODEL.log_likelihood(Y))
    assert fit["evidence"] == {"log_evidence": exact, "se": 0, "observations": 9}


def test_its_forecast_states_paths_and_total_are_the_dense_joint_s(post):
    asked = {"h": 4, "states": True, "paths": 10_000, "total": True}
    forecast = post("/v1/forecast", y=as_json(Y), model=MODEL.spec(), **asked)["forecast"]
    states, (mean, covariance) = forecast["states"], MODEL.given(Y)
    mean, covariance = mean[-4:], covariance[-4:, -4:]
    assert_allclose([states["f"], states["Q"]], [mean, covariance.diagonal()])
    for j in range(4):
        a, R = MODEL.state(13 + j, Y)
        assert_allclose([states["a"][j], states["R"][j]], [a, R.diagonal()])
    assert_allclose(np.cov(np.array(forecast["paths"]).T), covariance, atol=0.05 * covariance.max())
    width = np.ptp(list(forecast["total"]["intervals"]["95"].values()))
    assert width == pytest.approx(3.92 * covariance.sum() ** 0.5, rel=0.05)


def test_with_v_unknown_the_prior_is_the_last_posterior_evolved(post):
    model = dlm({"type": "trend", "discount": 0.8, "m0": 90, "C0": 50}, variance={"n0": 2, "S0": 5})
    fit = post("/v1/fit", y=monthly(9), model=model, include=["prior", "filtered"])
    assert_allclose(fit["prior"]["a"], [[90], *fit["filtered"]["m"][:-1]])
    assert_allclose(0.8 * np.array(fit["prior"]["R"]), [[50], *fit["filtered"]["C"][:-1]])


def test_a_w_by_step_that_never_changes_is_that_w(post):
    def model(W):
        factors = {"type": "seasonal", "period": 4, "form": "factors", "W": W, "m0": 0, "C0": 9}
        return dlm({"type": "trend", "W": W, "m0": 100, "C0": 9}, factors, variance={"V": 2})

    plain, listed = (
        post("/v1/forecast", y=monthly(20), h=3, model=model(W))["forecast"]
        for W in (0.3, {"by_step": [0.3] * 23})
    )
    assert_same_forecast(listed, plain)


def test_known_variances_weigh_a_stored_series_values_and_can_be_corrected(api):
    y, variances = np.array([10.0, 14, 11, 20, 12]), np.array([1.0, 4, 0.5, 100, 2])
    level = {"type": "trend", "W": 0, "m0": 0, "C0": 1e6}
    model = dlm(level, variance={"V": {"column": "se2"}})
    stored = Stored(api).put(y=y[:3].tolist(), x={"se2": variances[:3].tolist()}, model=model)
    stored.observe(y=20, x={"se2": 7})
    stored.observe(y=12, x={"se2": 2})
    stored.observe(t=4, y=20, x={"se2": 100})
    precision = 1e-6 + (1 / variances).sum()
    ahead = stored.post("forecast", x_future={"se2": [3]}, states=True)["forecast"]["states"]
    assert [*ahead["f"], *ahead["Q"]] == pytest.approx(
        [(y / variances).sum() / precision, 3 + 1 / precision]
    )
    usual = stored.get("forecast", states=True)
    typical = usual["model"]["variance"]["V"]["typical"]
    assert usual["forecast"]["states"]["Q"] == pytest.approx([typical + 1 / precision])
    assert stored.observe(422, y=1, x={"se2": -1})["code"] == "negative_variance"
    assert stored.observe(422, y=1)["code"] == "missing_x"


def test_a_stored_series_steps_through_a_model_listed_by_step(api):
    stored = Stored(api).put(y=as_json(Y[:8]), model=MODEL.spec())
    for value in Y[8:10]:
        stored.observe(y=value)
    stored.assert_forecast_is_that_of(y=as_json(Y[:10]), model=MODEL.spec())


def test_w_is_learned_beside_known_variances_and_the_echo_gives_the_same_forecast(post):
    rng = np.random.default_rng(0)
    V = rng.choice([0.1, 30], 600)
    y = (0.5 * rng.normal(size=600)).cumsum() + np.sqrt(V) * rng.normal(size=600)
    body = {"y": y.tolist(), "x": {"se2": V.tolist()}, "h": 2}
    found = post(
        "/v1/forecast", **body, model=dlm({"type": "trend"}, variance={"V": {"column": "se2"}})
    )
    model = found["model"]
    W = model["components"][0]["W_ratio"] * model["variance"]["V"]["typical"]
    assert (W, codes(found)) == (pytest.approx(0.25, rel=0.25), [])
    assert_same_forecast(post("/v1/forecast", **body, model=model)["forecast"], found["forecast"])


@pytest.mark.parametrize(
    ("route", "body", "code"),
    [
        ("forecast", {"y": as_json(Y), "h": 5, "model": MODEL.spec()}, "too_few_steps"),
        ("explain", {"model": MODEL.spec()}, "model_not_constant"),
        (
            "explain",
            {"model": dlm({"type": "trend", "W": 1}, family="poisson")},
            "model_not_constant",
        ),
        (
            "fit",
            {"y": [1], "model": dlm({"type": "custom", "F": {"by_step": [[1], [1, 2]]}, "G": 1})},
            "wrong_size",
        ),
        (
            "fit",
            {"y": [1], "model": dlm({"type": "trend", "W": {"by_step": [-1]}}, variance={"V": 1})},
            "not_a_covariance",
        ),
        (
            "fit",
            {"y": [1, 2], "model": dlm({"type": "trend", "order": 2}, prior="reference")},
            "too_few_points",
        ),
        (
            "fit",
            {"y": monthly(), "model": dlm({"type": "trend"}, {"type": "trend"}, prior="reference")},
            "too_few_points",
        ),
        ("fit", {"y": monthly(), "model": UCSC | {"prior": "reference"}}, "invalid_request"),
        (
            "simulate",
            {"model": dlm({"type": "trend", "W": 1}, variance={"V": 1}, prior="reference")},
            "model_not_given",
        ),
    ],
)
def test_a_model_that_cannot_serve_is_refused(post, route, body, code):
    assert post(f"/v1/{route}", 422, **body)["code"] == code


def test_the_reference_prior_gives_the_gas_series_f_statistics(post):
    static = [{"type": "trend", "discount": 1}, {"type": "seasonal", "period": 12, "discount": 1}]
    y = series("published/gas_table8_1.csv")["y"]
    fit = post("/v1/fit", y=y, model=dlm(*static, prior="reference"), include=["harmonics"])
    statistics = [each["statistic"] for each in fit["harmonics"]]
    assert statistics == pytest.approx([837.76, 1.18, 6.86, 68.14, 12.13, 0.32], abs=0.005)
    assert fit["t"][0] == 14


@pytest.mark.parametrize("known", [True, False])
def test_the_reference_posterior_is_that_of_generalised_least_squares(post, known):
    """A level that drifts, plus fixed quarterly factors and a regressor that starts late."""
    y, x = 1e6 + np.array(monthly(30)), (np.arange(30) > 17).astype(float)
    y[[1, 9]] = np.nan
    parts = [
        {"type": "trend", "W_ratio": 0.4},
        {"type": "seasonal", "period": 4, "form": "factors", "W_ratio": 0},
        {"type": "regression", "W_ratio": 0},
    ]
    model = dlm(*parts, prior="reference", variance={"V": 3} if known else {})
    body = {"y": as_json(y), "x": {"x": x.tolist()}, "include": ["filtered"]}
    fit, t = post("/v1/fit", **body, model=model), np.flatnonzero(~np.isnan(y))
    X = np.c_[np.eye(4)[t % 4], x[t]]
    weights = np.linalg.inv(np.eye(28) + 0.4 * np.minimum.outer(t + 1, t + 1))
    shape = np.linalg.inv(X.T @ weights @ X)
    beta = shape @ X.T @ weights @ (y[t] - 1e6)
    errors = y[t] - 1e6 - X @ beta
    S = 3 if known else errors @ weights @ errors / 23
    m, C, S_ours, n = (fit["filtered"][name][-1] for name in ("m", "C", "S", "n"))
    assert [m[-1], C[-1], S_ours] == pytest.approx([beta[-1], S * shape[-1, -1], S])
    assert n == (None if known else 23)
    assert_allclose(
        post("/v1/fit", **body, model=fit["model"])["filtered"]["m"], fit["filtered"]["m"]
    )
