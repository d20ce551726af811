import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.sarimax import SARIMAX

from benchmarks.classical import comparisons, is_sound, sound_fit
from tests.support.classical import arma_series, as_json, bounds, codes, with_gaps
from tests.support.data import table

AIRLINE = {"type": "arima", "order": [0, 1, 1], "seasonal_order": [0, 1, 1, 12]}
Y = 50 + np.cumsum(0.4 + arma_series([0.6], [0.3], count=120))


def arima(*order, **fields):
    return {"type": "arima", "order": order, **fields}


def test_the_airline_model_has_the_known_estimates(post, airline):
    fit = post("/v1/fit", y=airline.tolist(), model=AIRLINE)
    model, chosen = fit["model"], fit["chosen"]
    # SARIMAX's approximate start gives -0.4017; the exact peak is at -0.40182.
    assert model["ma"] == [pytest.approx(-0.4017, abs=1.5e-4)]
    assert model["seasonal_ma"] == [pytest.approx(-0.5569, abs=5e-5)]
    assert model["variance"] == pytest.approx(0.001348, abs=5e-7)
    orders = {"order": (0, 1, 1), "seasonal_order": (0, 1, 1, 12)}
    peer = SARIMAX(airline, **orders, simple_differencing=True)
    theirs = peer.smooth(
        [*model["ma"], *model["seasonal_ma"], model["variance"]], cov_type="approx"
    )
    found = [fit["log_likelihood"], chosen["aic"], chosen["aicc"], chosen["bic"]]
    assert found == pytest.approx([theirs.llf, theirs.aic, theirs.aicc, theirs.bic], abs=1e-4)
    assert fit["log_likelihood"] >= sound_fit(peer).llf - 1e-5
    errors = [fit["posterior"][name]["sd"] for name in ("ma[1]", "seasonal_ma[1]", "variance")]
    assert_allclose(errors, theirs.bse, rtol=0.02)
    assert fit["warnings"] == []


def test_statas_ar3_has_its_estimates_forecasts_and_errors(post):
    stata = table("published/stata_wpi1_ar3.csv")
    phi, variance, y = [0.52707154, 0.09526127, 0.25803547], 0.53074593, stata.wpi.tolist()
    found = post("/v1/fit", y=y, model=arima(3, 1, 0))["model"]
    assert_allclose([*found["ar"], found["variance"]], [*phi, variance], atol=2e-5)
    steps = post("/v1/fit", y=y, model=arima(3, 1, 0, ar=phi, variance=variance))["one_step"]
    assert_allclose(np.subtract(steps["f"], y[:-1]), stata.dep1[1:], atol=1e-5)
    assert_allclose(np.subtract(y[1:], steps["f"]) / np.sqrt(steps["Q"]), stata.sr1[1:], atol=2e-5)


def test_fits_of_m3_series_are_as_likely_as_sarimaxs_and_forecast_alike():
    found = list(comparisons(6))
    assert len(found) > 36
    assert [each for each in found if not each.advantage >= -0.01] == []
    assert [each for each in found if not each.forecast_gap < 1e-3] == []


def test_a_collapsed_sarimax_is_not_taken_for_an_oracle():
    peer = SARIMAX(Y, order=(1, 1, 0))
    assert is_sound(peer.filter([0.6, 1.0], cov_type="none"))
    peer.ssm.initialize_known(np.zeros(2), np.zeros((2, 2)))  # as rounding leaves a unit root
    assert not is_sound(peer.filter([0.6, 1.0], cov_type="none"))


@pytest.mark.parametrize("gaps", [[40, 41, 90, 143], [0, 1, 5, 17, 60]], ids=["late", "early"])
def test_gaps_are_bridged_as_by_an_exact_diffuse_filter(post, airline, gaps):
    y = with_gaps(airline, gaps)
    ours = post("/v1/forecast", y=as_json(y), model=AIRLINE, h=14)
    peer = SARIMAX(y, order=(0, 1, 1), seasonal_order=(0, 1, 1, 12), use_exact_diffuse=True)
    found = [*ours["model"]["ma"], *ours["model"]["seasonal_ma"], ours["model"]["variance"]]
    theirs = peer.filter(found)
    assert_allclose(bounds(ours["forecast"]), theirs.get_forecast(14).conf_int().T, atol=1e-6)
    proper = theirs.filter_results.forecasts_error_diffuse_cov[0, 0] < 1e-9
    assert ours["log_likelihood"] == pytest.approx(theirs.llf_obs[proper].sum(), abs=1e-4)
    assert ours["chosen"]["aic"] == pytest.approx(6 - 2 * ours["log_likelihood"], abs=1e-4)
    assert theirs.llf >= sound_fit(peer).llf - 1e-4


@pytest.mark.parametrize("gaps", [[], [10, 11, 70]])
def test_drift_and_regressors_are_estimated_with_the_errors(post, gaps):
    x = np.random.default_rng(2).normal(size=126)
    y = with_gaps(Y + 3 * x[:120], gaps)
    data = {"y": as_json(y), "x": {"price": x[:120].tolist()}, "x_future": {"price": [*x[120:]]}}
    ours = post("/v1/forecast", **data, model=arima(1, 1, 1, intercept=True))
    exog = np.column_stack([np.arange(126.0), x])
    peer = SARIMAX(y, exog[:120], order=(1, 1, 1), use_exact_diffuse=True)
    theirs, model = sound_fit(peer, cov_type="approx"), ours["model"]
    found = [model["intercept"], model["beta"]["price"], *model["ar"], *model["ma"]]
    assert_allclose([*found, model["variance"]], theirs.params, atol=2e-3)
    errors = map(ours["chosen"]["standard_errors"].get, ["intercept", "beta[price]", "ar[1]"])
    assert_allclose(list(errors), theirs.bse[:3], rtol=0.03)
    ahead = peer.filter([*found, model["variance"]]).get_forecast(6, exog=exog[120:])
    assert_allclose(bounds(ours["forecast"]), ahead.conf_int().T, atol=1e-6)


def test_what_is_given_is_kept_and_the_rest_estimated(post):
    fit = post("/v1/fit", y=Y.tolist(), model=arima(1, 1, 1, ma=[0.25], intercept=0.4))
    assert (fit["model"]["ma"], fit["model"]["intercept"]) == ([0.25], 0.4)
    assert list(fit["posterior"]) == ["ar[1]", "variance"]
    peer = SARIMAX(np.diff(Y) - 0.4, order=(1, 0, 1), enforce_invertibility=False)
    theirs = peer.fit_constrained({"ma.L1": 0.25}, disp=False)
    assert is_sound(theirs)
    assert fit["model"]["ar"] == [pytest.approx(theirs.params[0], abs=1e-3)]


@pytest.mark.parametrize(("scale", "shift"), [(1e-8, 0), (1e12, 0), (1, 1e9)])
@pytest.mark.parametrize("d", [0, 1])
def test_forecasts_follow_the_units_of_y(post, scale, shift, d):
    plain, moved = (
        bounds(post("/v1/forecast", y=y.tolist(), model=arima(1, d, 1), h=5)["forecast"])
        for y in (Y, Y * scale + shift)
    )
    assert_allclose((moved - shift) / scale, plain, atol=1e-3)


def test_a_level_shift_moves_every_later_forecast(post):
    shift = {"type": "level_shift", "t": 122, "amount": 10}
    plain, shifted = (
        post("/v1/forecast", y=Y.tolist(), model=arima(1, 1, 1), h=4, interventions=known)
        for known in ([], [shift])
    )
    moves = np.subtract(shifted["forecast"]["yhat"], plain["forecast"]["yhat"])
    assert_allclose(moves, [0, 10, 10, 10], atol=1e-9)


def test_estimates_stay_invertible_when_the_peak_is_on_the_boundary(post):
    fit = post("/v1/fit", y=arma_series(count=80).tolist(), model=arima(0, 1, 1))
    assert -1 < fit["model"]["ma"][0] < -0.999
    assert codes(fit) == ["nearly_not_invertible"]


def test_estimates_stay_stationary_for_an_explosive_series(post):
    y = 1.05 ** np.arange(100) + 0.1 * arma_series(count=100)
    model = post("/v1/fit", y=y.tolist(), model=arima(2, 0, 0))["model"]
    assert post("/v1/explain", model=model)["stationary"]


def test_a_regressor_that_repeats_another_is_left_at_zero(post):
    x = arma_series(count=120, seed=5)
    columns = {"a": x.tolist(), "twice": (2 * x).tolist(), "flat": [1] * 120}
    fit = post("/v1/fit", y=(Y + x).tolist(), x=columns, model=arima(1, 1, 0))
    assert fit["model"]["beta"] == {"a": pytest.approx(1, abs=0.2), "twice": 0, "flat": 0}
    assert codes(fit) == ["collinear_regressors", "constant_regressor"]
    assert "x.twice, x.flat" in fit["warnings"][0]["message"]


@pytest.mark.parametrize("order", [(1, 0, 1), (1, 1, 1)])
def test_a_constant_series_is_forecast_as_itself(post, order):
    result = post("/v1/forecast", y=[3.3] * 30, model=arima(*order), h=3)
    assert_allclose(bounds(result["forecast"]), 3.3)
    assert codes(result) == ["exact_fit", "constant_series"]


@pytest.mark.parametrize(
    ("count", "model", "code", "words"),
    [
        (16, AIRLINE, "too_few_points", "needs 17"),
        (50, arima(1, 0, 0, ar=[1.1]), "not_stationary", "model.ar is not stationary"),
        (50, arima(2, 0, 0, ar=[0.5]), "invalid_request", "order calls for 2"),
        (50, {"type": "arima"}, "invalid_request", "[p, d, q]"),
        (50, arima(0, 0, 0, seasonal_order=[1, 0, 0, 1]), "invalid_request", "period"),
        (50, arima(0, 0, 0, seasonal_order=[1, 1, 0, 365]), "limit_exceeded", "MAX_STATES"),
        (50, arima(0, 0, 0, beta={"price": 2}), "missing_x", "x.price"),
    ],
)
def test_a_model_that_cannot_be_fitted_is_refused_with_its_cause(post, count, model, code, words):
    problem = post("/v1/forecast", 422, y=Y[:count].tolist(), model=model)
    assert problem["code"] == code
    assert words in problem["detail"]
