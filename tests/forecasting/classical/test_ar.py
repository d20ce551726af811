import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.arima.model import ARIMA

from benchmarks.classical import is_sound
from tests.support.classical import arma_series, as_json, bounds, codes, with_gaps
from tests.support.data import series, table

METHODS = ["bayes", "conditional_mle", "full_mle"]
Y = 20 + arma_series([1.1, -0.5], count=120)


def ar(order, **fields):
    return {"type": "ar", "order": order, **fields}


def least_squares(y, order, first=None):
    """The estimates, s^2, (X'X)^-1 and the degrees of freedom, from the complete rows."""
    rows = np.array([[1, *y[t - order : t][::-1], y[t]] for t in range(first or order, len(y))])
    rows = rows[~np.isnan(rows).any(axis=1)]
    X, target = rows[:, :-1], rows[:, -1]
    estimates, dof = np.linalg.lstsq(X, target)[0], len(X) - order - 1
    return estimates, np.sum((target - X @ estimates) ** 2) / dof, np.linalg.inv(X.T @ X), dof


@pytest.mark.parametrize("method", METHODS[:2])
def test_eeg_ar8_has_the_known_coefficients_and_roots(post, method):
    model = ar(8, intercept=False, method=method)
    fit = post("/v1/fit", **series("published/eeg_400.csv"), model=model)
    phi = [0.2722, 0.0683, -0.1302, -0.1478, -0.1085, -0.1478, -0.2260, -0.1364]
    assert_allclose(fit["chosen"]["phi"], phi, atol=5e-5)
    assert fit["chosen"]["s2"] == pytest.approx(3784.70, abs=0.005)
    largest = fit["chosen"]["roots"][0]
    assert largest["modulus"] == pytest.approx(0.9699, abs=5e-5)
    assert largest["period"] == pytest.approx(12.73, abs=0.005)
    roots = fit["posterior"]["roots"]
    period = roots["complex"][0]["period"]["quantiles"]
    assert 12 < period["0.025"] < 12.73 < period["0.975"] < 13.5
    assert roots["stationary_probability"] > 0.99
    spectrum = fit["posterior"]["spectrum"]
    assert 1 / spectrum["frequency"][np.argmax(spectrum["yhat"])] == pytest.approx(12.73, abs=0.3)
    assert "intercept" not in fit["posterior"]


def test_full_likelihood_gives_statas_estimates(post):
    y = np.diff(table("published/stata_wpi1_ar3.csv").wpi).tolist()
    chosen = post("/v1/fit", y=y, model=ar(3, intercept=False, method="full_mle"))["chosen"]
    assert_allclose(chosen["phi"], [0.52707154, 0.09526127, 0.25803547], atol=2e-5)
    assert chosen["variance"] == pytest.approx(0.53074593, abs=2e-5)


@pytest.mark.parametrize("gaps", [[], [0, 4, 30, 31, 60]])
def test_the_posterior_is_that_of_the_reference_prior(post, gaps):
    y = with_gaps(Y, gaps)
    estimates, s2, inverse, dof = least_squares(y, 2)
    posterior = post("/v1/fit", y=as_json(y), model=ar(2), draws=True)["posterior"]
    laws = [*map(stats.t, [dof] * 3, estimates, np.sqrt(s2 * np.diag(inverse)))]
    laws.append(stats.invgamma(dof / 2, scale=dof * s2 / 2))
    names = ["intercept", "phi[1]", "phi[2]", "variance"]
    for name, law in zip(names, laws, strict=True):
        found = posterior[name]
        assert [found["mean"], found["sd"]] == pytest.approx([law.mean(), law.std()], rel=1e-8)
        assert found["quantiles"]["0.975"] == pytest.approx(law.ppf(0.975), rel=1e-8)
        assert stats.kstest(posterior["draws"][name], law.cdf).pvalue > 0.001
    scales = np.sqrt(np.diag(inverse))
    draws = [posterior["draws"][name] for name in names[:3]]
    assert_allclose(np.corrcoef(draws), inverse / np.outer(scales, scales), atol=0.05)


def test_each_one_step_forecast_is_that_of_a_fit_to_the_values_before_it(post):
    fit = post("/v1/fit", y=Y.tolist(), model=ar(2))
    assert len(fit["t"]) > 110
    for t, f, Q, n in zip(fit["t"], *map(fit["one_step"].get, "fQn"), strict=True):
        estimates, s2, inverse, dof = least_squares(Y[: t - 1], 2)
        F = np.array([1, Y[t - 2], Y[t - 3]])
        assert [f, Q, n] == pytest.approx([F @ estimates, s2 * (1 + F @ inverse @ F), dof], 1e-7)


def test_forecasts_carry_the_uncertainty_of_the_parameters(post):
    y, rng, count = Y[:16], np.random.default_rng(1), 200_000
    estimates, s2, inverse, dof = least_squares(y, 1)
    sd = np.sqrt(dof * s2 / rng.chisquare(dof, count))
    c, phi = estimates[:, None] + sd * rng.multivariate_normal([0, 0], inverse, count).T
    value = y[-1]
    for _ in range(4):
        value = c + phi * value + sd * rng.normal(size=count)
    bayes, plugged = (
        bounds(post("/v1/forecast", y=y.tolist(), model=ar(1, method=m), h=4)["forecast"], "80")
        for m in METHODS[:2]
    )
    assert_allclose(bayes[:, -1], np.quantile(value, [0.1, 0.9]), atol=0.1 * value.std())
    assert (np.ptp(bayes, axis=0) > 1.1 * np.ptp(plugged, axis=0)).all()


def test_conditional_likelihood_is_statsmodels(post):
    ours = post("/v1/forecast", y=Y.tolist(), model=ar(3, method="conditional_mle"), h=6)
    theirs = AutoReg(Y, 3).fit()
    assert_allclose([ours["chosen"]["intercept"], *ours["chosen"]["phi"]], theirs.params)
    assert ours["log_likelihood"] == pytest.approx(theirs.llf)
    assert_allclose(bounds(ours["forecast"]), theirs.get_prediction(120, 125).conf_int().T)


def test_full_likelihood_is_statsmodels(post):
    ours = post("/v1/forecast", y=Y.tolist(), model=ar(2, method="full_mle"), h=6)
    theirs = ARIMA(Y, order=(2, 0, 0)).fit()
    assert is_sound(theirs)
    assert ours["log_likelihood"] == pytest.approx(theirs.llf, abs=1e-5)
    assert_allclose(bounds(ours["forecast"]), theirs.get_forecast(6).conf_int().T, atol=1e-3)


@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_orders_are_compared_on_the_same_rows(post, criterion):
    fit = post("/v1/fit", y=Y.tolist(), model=ar(criterion, max_order=6))
    penalty = 2 if criterion == "aic" else np.log(114)
    expected = [114 * np.log(least_squares(Y, p, first=6)[1]) + penalty * p for p in range(7)]
    assert_allclose(fit["chosen"]["orders"][criterion], expected)
    assert fit["model"]["order"] == np.argmin(expected) == 2
    assert_allclose(fit["chosen"]["phi"], least_squares(Y, 2)[0][1:])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("scale", "shift"), [(1e-8, 0), (1e12, 0), (1, 1e9)])
def test_forecasts_follow_the_units_of_y(post, method, scale, shift):
    plain, moved = (
        bounds(post("/v1/forecast", y=y.tolist(), model=ar(2, method=method), h=5)["forecast"])
        for y in (Y, Y * scale + shift)
    )
    # A shift changes which states are drawn, so later steps agree to Monte Carlo error.
    tolerance = 0.3 if shift and method == "bayes" else 1e-4
    assert_allclose((moved - shift) / scale, plain, atol=tolerance)
    assert_allclose((moved[:, 0] - shift) / scale, plain[:, 0], atol=1e-4)


def test_a_random_walk_is_not_surely_stationary(post):
    y = np.cumsum(0.3 + arma_series(count=60, seed=3))
    posterior = post("/v1/fit", y=y.tolist(), model=ar(1))["posterior"]
    estimates, s2, inverse, dof = least_squares(y, 1)
    expected = stats.t.cdf(1, dof, estimates[1], np.sqrt(s2 * inverse[1, 1]))
    assert 0.05 < expected < 0.99
    assert posterior["roots"]["stationary_probability"] == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize("y", [Y[:7], with_gaps(Y, slice(None, None, 3))], ids=["short", "gappy"])
def test_too_few_rows_for_the_order_are_refused(post, y):
    problem = post("/v1/forecast", 422, y=as_json(y), model=ar(3))
    assert problem["code"] == "too_few_points"
    assert "8 values in a row" in problem["detail"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("y", "code", "following"),
    [
        (np.full(40, 7.0), "constant_series", 7),
        (np.zeros(40), "exact_fit", 0),
        (np.resize([1.0, 5.0], 40), "collinear_lags", 1),
        (1.2 ** np.arange(40) + arma_series(count=40), "not_stationary", None),
    ],
)
def test_a_degenerate_series_gets_a_warning_and_finite_numbers(post, method, y, code, following):
    body = {"y": y.tolist(), "model": ar(3, method=method)}
    result = post("/v1/forecast", **body, h=5)
    assert code in codes(result)
    assert np.isfinite(bounds(result["forecast"])).all()
    if following is not None:
        assert result["forecast"]["yhat"][0] == pytest.approx(following, abs=1e-3)
    assert np.isfinite(post("/v1/fit", **body)["posterior"]["variance"]["mean"])
