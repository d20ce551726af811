import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_are
from scipy.signal import freqz
from statsmodels.tsa.arima_process import ArmaProcess

from tests.support.classical import codes
from tests.support.models import UCSC, dlm, level, monthly

KNOWN = {"variance": {"V": 2}}
TREND = {"type": "trend", "order": 2, "W": [1, 0.1]}


@pytest.mark.parametrize(
    ("fields", "ar", "ma"),
    [
        ({"ar": [1.2, -0.6]}, [1, -1.2, 0.6], [1]),
        ({"ma": [0.5, -0.3]}, [1], [1, 0.5, -0.3]),
        ({"ar": [-0.7], "ma": [0.4, 0.2, 0.1]}, [1, 0.7], [1, 0.4, 0.2, 0.1]),
        (
            {
                "ar": [0.5],
                "seasonal_order": [1, 0, 1, 3],
                "seasonal_ar": [0.4],
                "seasonal_ma": [0.2],
            },
            [1, -0.5, 0, -0.4, 0.2],
            [1, 0, 0, 0.2],
        ),
    ],
)
def test_an_arma_has_the_properties_that_statsmodels_finds(post, fields, ar, ma):
    found = post("/v1/explain", model={"type": "arima", "variance": 3, **fields}, max_lag=20)
    theirs = ArmaProcess(ar, ma)
    assert_allclose(found["psi"], theirs.arma2ma(21), atol=1e-12)
    assert_allclose(found["autocovariance"], 3 * theirs.acovf(21), atol=1e-10)
    assert_allclose(found["acf"], theirs.acf(21), atol=1e-10)
    assert_allclose(found["pacf"], theirs.pacf(21), atol=1e-10)
    gain = np.abs(freqz(ma, ar, found["spectrum"]["frequency"], fs=1)[1]) ** 2
    assert_allclose(found["spectrum"]["density"], 3 * gain / (2 * np.pi))
    for side, polynomial in (("ar", ar), ("ma", ma)):
        roots = [complex(root["real"], root["imaginary"]) for root in found["roots"][side]]
        assert_allclose(np.poly(roots), polynomial, atol=1e-12)
    assert (found["stationary"], found["invertible"], found["warnings"]) == (True, True, [])


def test_a_complex_pair_has_its_modulus_and_period(post):
    ar = [2 * 0.9 * np.cos(2 * np.pi / 12), -0.81]
    root = post("/v1/explain", model={"type": "arima", "ar": ar})["roots"]["ar"][0]
    assert [root["modulus"], root["period"]] == pytest.approx([0.9, 12])


@pytest.mark.parametrize("ar", [[1.1], [1.0], [0.5, 0.5], [2, -1]])
def test_a_root_on_or_outside_the_circle_leaves_no_correlations(post, ar):
    found = post("/v1/explain", model={"type": "arima", "ar": ar, "ma": [-1]})
    assert (found["stationary"], found["invertible"], found["acf"]) == (False, False, None)
    assert codes(found) == ["not_stationary", "not_invertible"]


def test_differences_enter_the_psi_weights_but_not_the_correlations(post):
    found = post(
        "/v1/explain", model={"type": "arima", "order": [0, 1, 1], "ma": [-0.5]}, max_lag=3
    )
    assert (found["psi"], found["stationary"]) == ([1, 0.5, 0.5, 0.5], False)
    assert found["acf"] == pytest.approx([1, -0.4, 0, 0])


@pytest.mark.parametrize(("V", "W"), [(1, 1), (15099, 1469.1), (1e-16, 1e-22)])
def test_the_level_model_tends_to_arima_011_with_the_closed_form_gain(post, V, W):
    found = post("/v1/explain", model=level(V=V, W=W, m0=0, C0=V))
    A = (np.sqrt(1 + 4 * V / W) - 1) / (2 * V / W)
    limit, arima = found["limit"], found["arima"]
    ours = [limit["A"][0], limit["Q"], limit["C"][0][0], limit["R"][0][0], arima["variance"]]
    assert_allclose(ours, [A, V / (1 - A), A * V, A * V + W, V / (1 - A)], rtol=1e-10)
    assert (arima["order"], arima["ma"]) == ([0, 1, 1], [pytest.approx(A - 1, rel=1e-10)])


def test_a_linear_trend_tends_to_arima_022(post):
    found = post("/v1/explain", model=dlm(TREND, **KNOWN))
    F, G = np.array([[1.0], [0.0]]), np.array([[1.0, 1.0], [0.0, 1.0]])
    assert (found["F"], found["G"], found["observable"]) == ([1, 0], G.tolist(), True)
    assert_allclose(found["limit"]["R"], solve_discrete_are(G.T, F, np.diag([1, 0.1]), 2))
    first, second = found["limit"]["A"]
    assert found["arima"]["order"] == [0, 2, 2]
    assert found["arima"]["ma"] == pytest.approx([first + second - 2, 1 - first])


def test_a_discounted_trend_tends_to_browns_double_smoothing(post):
    found = post("/v1/explain", model=dlm({"type": "trend", "order": 2, "discount": 0.9}))
    assert found["limit"]["A"] == pytest.approx([1 - 0.9**2, 0.1**2])
    assert found["arima"]["ma"] == pytest.approx([-2 * 0.9, 0.9**2])


@pytest.mark.parametrize(
    "components",
    [
        [TREND, {"type": "seasonal", "period": 12, "W": 0.1}],
        [TREND, {"type": "seasonal", "period": 4, "form": "factors", "W": 0.5}],
        [{**TREND, "damping": 0.8}, {"type": "arma", "ar": [-0.5], "ma": [0.3], "variance": 1}],
        [{"type": "custom", "F": [1], "G": 0.5, "offset": 50, "W": 1}],
        [{**each, "m0": None, "C0": None} for each in UCSC["components"]],
    ],
    ids=["fourier", "factors", "damped", "offset", "discounts"],
)
def test_the_equivalent_arima_forecasts_as_the_dlm_comes_to(post, components):
    model = dlm(*components, **KNOWN)
    explained = post("/v1/explain", model=model)
    assert explained["observable"]
    own, equivalent = (
        post("/v1/fit", y=monthly(1500), model=each)["one_step"]
        for each in (model, explained["arima"])
    )
    assert_allclose(own["f"][-20:], equivalent["f"][-20:], rtol=1e-6)
    assert_allclose([own["Q"][-1], equivalent["Q"][-1]], explained["limit"]["Q"], rtol=1e-6)


def test_an_arma_component_is_explained_by_itself_too(post):
    model = dlm(TREND, {"type": "arma", "ar": [0.5], "variance": 3}, **KNOWN)
    found = post("/v1/explain", model=model, max_lag=2)["components"]["arma"]
    assert found["autocovariance"] == pytest.approx([4, 2, 1])


@pytest.mark.parametrize(
    ("components", "observable"),
    [
        ([TREND, {"type": "trend", "W": 1}], False),
        ([{**each, "discount": 0.8} for each in UCSC["components"]], True),
    ],
    ids=["two levels", "diverging discounts"],
)
def test_a_model_with_no_limit_says_so(post, components, observable):
    found = post("/v1/explain", model=dlm(*components, **KNOWN))
    assert (found["observable"], found["limit"], codes(found)) == (observable, None, ["no_limit"])


@pytest.mark.parametrize("path", ["/v1/explain", "/v1/simulate"])
@pytest.mark.parametrize(
    ("model", "words"),
    [
        ({"type": "arima", "order": [1, 0, 0]}, "model.ar is left"),
        (dlm({"type": "trend"}, **KNOWN), "model.components[0] is left"),
        (dlm({"type": "arma", "order": [1, 0], "variance": 1}, **KNOWN), "model.components[0]"),
        ({"type": "ar", "order": 2}, '"ar": [...]'),
    ],
)
def test_a_model_with_something_left_to_learn_is_refused(post, path, model, words):
    assert words in post(path, 422, model=model)["detail"]


def test_a_regression_has_no_constant_form(post):
    model = dlm({"type": "regression", "columns": ["price"], "W": 1}, **KNOWN)
    assert post("/v1/explain", 422, model=model)["code"] == "model_not_constant"


@pytest.mark.parametrize(
    "model",
    [
        {"type": "ar", "phi": [1.2, -0.6], "intercept": 3, "variance": 2},
        {"type": "arima", "order": [1, 1, 1], "ar": [0.5], "ma": [0.3], "variance": 2},
    ],
)
def test_f_g_and_w_carry_an_innovation_as_the_psi_weights_do(post, model):
    found = post("/v1/explain", model=model, max_lag=8)
    F, G, W = (np.array(found[name]) for name in "FGW")
    responses = [F @ np.linalg.matrix_power(G, lag) @ W @ F / 2 for lag in range(9)]
    assert responses == pytest.approx(found["psi"])
    assert found["psi"][1] == pytest.approx(1.2 if model["type"] == "ar" else 1.8)
