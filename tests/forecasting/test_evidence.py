"""Evidence against quadrature and closed forms, and draws of parameters and states."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp, softmax
from statsmodels.datasets import macrodata

from priorcast.core.mcmc.priors import Normal
from priorcast.core.mcmc.trend_ar import _log_stationary_mass
from priorcast.forecasting.fit_report import FIT
from priorcast.models.base import no_progress
from tests.support.classical import arma_series, as_json, codes
from tests.support.models import dlm, monthly
from tests.support.stored import Stored

INFLATION = macrodata.load().data.infl.to_numpy()
BRIEF = {"draws": 100, "warmup": 150}
LEVEL = {"type": "structural", "components": [{"type": "trend"}], "sampler": BRIEF}


def fit(y, model, include="evidence", **options):
    return FIT.run(
        FIT.request(y=as_json(np.array(y)), model=model, include=include, **options), no_progress
    )


def log_likelihood(y, alpha, beta, W, V, m, C):
    """Of an AR(1) under noise, for arrays of parameters."""
    total = 0.0
    for value in y:
        a, R = alpha + beta * m, beta**2 * C + W
        total = total - (np.log(2 * np.pi * (R + V)) + (value - a) ** 2 / (R + V)) / 2
        m, C = a + R / (R + V) * (value - a), R * V / (R + V)
    return total


def quadrature(log_density, *axes):
    cell = np.prod([axis[1] - axis[0] for axis in axes])
    return logsumexp(log_density(*np.meshgrid(*axes))) + np.log(cell)


def inverse_gamma(log_x, prior):
    return stats.invgamma(prior["shape"], scale=prior["scale"]).logpdf(np.exp(log_x)) + log_x


def assert_near(evidence, exact):
    assert 0 < evidence["se"] < 0.05
    assert evidence["log_evidence"] == pytest.approx(exact, abs=0.1)


def test_a_structural_level_s_evidence_is_that_of_quadrature():
    found = fit(INFLATION, LEVEL)
    priors, [trend] = found["model"]["priors"], found["model"]["components"]

    def density(W, V):
        prior = inverse_gamma(W, priors["W"]["trend"]) + inverse_gamma(V, priors["V"])
        return prior + log_likelihood(INFLATION, 0, 1, *np.exp([W, V]), trend["m0"][0], trend["C0"])

    exact = quadrature(density, np.linspace(-3, 2, 40), np.linspace(0, 2.5, 40))
    assert exact == pytest.approx(-466.4, abs=0.1)
    assert_near(found["evidence"], exact)


def test_an_ar1_under_noise_s_evidence_is_that_of_quadrature():
    found = fit(INFLATION, {"type": "ar1_noise", "sampler": BRIEF})
    priors = found["model"]["priors"]

    def density(at_four, beta, W, V):
        alpha, start = at_four - 4 * beta, priors["initial"]
        prior = inverse_gamma(W, priors["state_variance"]) + inverse_gamma(
            V, priors["noise_variance"]
        )
        prior += stats.norm(0, priors["alpha"]["sd"]).logpdf(alpha) + stats.norm.logpdf(beta)
        moments = *np.exp([W, V]), start["mean"], start["sd"] ** 2
        return prior + log_likelihood(INFLATION, alpha, beta, *moments)

    ranges = (3.6, 4.4, 15), (0.7, 1.05, 18), (-1.8, 1.5, 13), (0.3, 1.9, 13)
    exact = quadrature(density, *(np.linspace(*each) for each in ranges))
    assert exact == pytest.approx(-474.6, abs=0.1)
    assert_near(found["evidence"], exact)


def test_a_learned_dlm_s_evidence_integrates_over_what_was_left_open():
    y, roughness = INFLATION, np.mean(np.diff(INFLATION) ** 2)

    def cut_normal(x, low, guess, sd):
        ends = (np.log([low, 10]) - np.log(guess)) / sd
        return stats.truncnorm(*ends, np.log(guess), sd).logpdf(x)

    def density(W, V):
        prior = cut_normal(W, 1e-9, 0.1, 5) + cut_normal(V, 1e-7, 0.3, 3)
        return prior + log_likelihood(y, 0, 1, *roughness * np.exp([W, V]), 0, 20)

    found = fit(y, dlm({"type": "trend", "m0": 0, "C0": 20}))
    assert_near(
        found["evidence"], quadrature(density, np.linspace(-5, 0, 40), np.linspace(-2, 0.5, 40))
    )


def test_an_autoregression_s_evidence_covers_its_first_values_too():
    y, prior = arma_series([0.6], count=40), {"m0": 0.2, "C0": 0.5, "n0": 4, "S0": 2}
    found = fit(y, {"type": "ar", "order": 1, "intercept": False, "prior": prior})

    def density(phi, log_v):
        prior = inverse_gamma(log_v, {"shape": 2, "scale": 4})
        prior += stats.norm(0.2, np.sqrt(np.exp(log_v) * 0.5 / 2)).logpdf(phi)
        return prior + log_likelihood(y, 0, phi, np.exp(log_v), 0, y.mean(), y.var())

    assert_near(
        found["evidence"], quadrature(density, np.linspace(-1, 2, 60), np.linspace(-2, 2, 60))
    )
    assert found["evidence"]["observations"] == 40


@pytest.mark.parametrize("seed", range(3))
def test_the_evidence_prefers_the_model_that_made_the_series(seed):
    rng = np.random.default_rng(seed)
    models = [
        *({"type": "ar", "order": order, "prior": {}} for order in (1, 2, 6)),
        dlm({"type": "trend"}),
        dlm({"type": "trend"}, {"type": "seasonal", "period": 4}),
    ]
    level = 0.3 * rng.normal(size=200).cumsum() + rng.normal(size=200)
    made = {
        1: arma_series([1.2, -0.6], count=200, seed=seed),
        3: level,
        4: level + np.resize([2, 0, 1, -3], 200),
    }
    for true, y in made.items():
        evidence = [fit(y, model)["evidence"] for model in models]
        assert np.argmax([each["log_evidence"] for each in evidence]) == true
        assert {each["observations"] for each in evidence} == {200}


def test_trend_ar_s_evidence_is_the_mean_likelihood_under_its_prior():
    firm = {"shape": 20, "scale": 20}
    priors = {"v": firm, "w": firm, "phi": {"sd": 1}, "alpha_mean": 0, "initial": {"sd": 1}}
    model = {"type": "trend_ar", "state_variance": 1, "stationary": True, "priors": priors}
    y, t = arma_series([0.5], count=12), np.arange(1, 13)
    rng = np.random.default_rng(0)
    v, w = stats.invgamma(20, scale=20).rvs((2, 4000, 1, 1), rng)
    phi = stats.truncnorm(-1, 1).rvs((4000, 1, 1), rng)
    gaps = t[:, None] - np.arange(13)
    loadings = np.where(gaps >= 0, phi ** gaps.clip(0), 0)
    shape = loadings @ loadings.mT + v * np.eye(12) + v * w * (1 + np.outer(t, t))
    deviance = np.linalg.slogdet(2 * np.pi * shape)[1] + np.linalg.solve(shape, y) @ y
    assert_near(
        fit(y, model | {"sampler": BRIEF})["evidence"], logsumexp(-deviance / 2) - np.log(4000)
    )


def test_a_flat_prior_on_the_stationary_region_has_that_region_s_volume():
    volumes = [_log_stationary_mass(Normal(np.zeros(p), np.full(p, np.inf))) for p in (1, 2, 3)]
    assert np.exp(volumes) == pytest.approx([2, 4, 16 / 3])


@pytest.mark.parametrize(
    ("model", "says"),
    [
        ({"type": "ar"}, "improper"),
        ({"type": "trend_ar", "sampler": {"draws": 10, "warmup": 10}}, "improper"),
        (dlm({"type": "trend"}, prior="reference"), "improper"),
        ({"type": "arima", "order": [0, 1, 1]}, "improper"),
        ({"type": "arima", "order": [1, 0, 0]}, "no prior"),
        ({"type": "auto"}, "no prior"),
    ],
)
def test_where_there_is_no_evidence_the_reason_is_given(model, says):
    found = fit(monthly(), model)
    assert (found["evidence"]["log_evidence"], "evidence_undefined" in codes(found)) == (None, True)
    assert says in found["evidence"]["reason"]


@pytest.mark.parametrize("shift", [0, 1e4])
def test_a_conjugate_prior_gives_the_closed_form_posterior_and_order_probabilities(post, shift):
    y, C0 = shift + arma_series([0.7, -0.3], count=60), 0.3 * (np.eye(3) + 0.5)
    prior = {
        "m0": [0.5, 0, 0.1],
        "C0": C0.tolist(),
        "n0": 3,
        "S0": 2,
        "intercept_m0": 0.6 * shift,
        "intercept_C0": 1e6,
    }
    model = {"type": "ar", "order": "probability", "max_order": 3, "prior": prior}
    found = post("/v1/fit", y=y.tolist(), model=model)
    m0, shape = np.r_[0.6 * shift, prior["m0"]], np.pad(C0, (1, 0)) / 2
    shape[0, 0] = 1e6 / 2

    def update(p, first):
        X = np.column_stack([np.ones(60 - first), *(y[first - j : -j] for j in range(1, p + 1))])
        root = np.linalg.inv(np.linalg.cholesky(shape[: p + 1, : p + 1]))
        rows, target = np.vstack([X, root]), np.r_[y[first:], root @ m0[: p + 1]]
        mean, [squares], _, singular = np.linalg.lstsq(rows, target, rcond=0)
        n = 3 + len(X)
        return (
            mean,
            (6 + squares) / n,
            np.log(np.diag(root) / singular).sum() - n / 2 * np.log(6 + squares),
        )

    chosen, chances = found["chosen"], softmax([update(p, 3)[2] for p in range(4)])
    assert_allclose(chosen["orders"]["probability"], chances, atol=1e-6)
    mean, s2, _ = update(order := chances.argmax(), order)
    assert_allclose([chosen["intercept"], *chosen["phi"], chosen["s2"]], [*mean, s2], rtol=1e-5)
    assert post("/v1/fit", y=y.tolist(), model=found["model"])["chosen"]["phi"] == chosen["phi"]


def test_an_arima_s_draws_are_joint_and_a_dlm_s_are_of_its_last_state_and_v(post):
    y = arma_series([0.8], [-0.4], count=400).tolist()
    found = post("/v1/fit", y=y, model={"type": "arima", "order": [1, 0, 1]}, draws=True)
    draws, errors = found["posterior"]["draws"], found["chosen"]["standard_errors"]
    assert {name: np.std(each) for name, each in draws.items()} == pytest.approx(errors, rel=0.05)
    phi, theta = found["model"]["ar"][0], found["model"]["ma"][0]
    known = -np.sqrt((1 - phi**2) * (1 - theta**2)) / (1 + phi * theta)
    assert np.corrcoef(draws["ar[1]"], draws["ma[1]"])[0, 1] == pytest.approx(known, abs=0.07)

    found = post("/v1/fit", y=y, model=dlm({"type": "trend"}), draws=True, include="filtered")
    draws, last = found["posterior"]["draws"], {k: v[-1] for k, v in found["filtered"].items()}
    assert np.mean(draws["V"]) == pytest.approx(last["S"], rel=0.02)
    assert np.var(draws["trend[0]"]) == pytest.approx(last["C"][0], rel=0.08)
    assert "no_draws" in codes(post("/v1/fit", y=y, draws=True))


def test_a_sampled_model_s_state_draws_fill_the_sampler_s_own_bands():
    found = fit(INFLATION[:60], LEVEL, ["posterior"], paths=1000, level=80)
    draws, band = np.array(found["state_draws"]), found["posterior"]["states"]["trend"]
    assert (draws.shape, found["states"]) == ((1000, 60, 1), ["trend[0]"])
    lo, hi = band["intervals"]["80"].values()
    assert np.mean((lo < draws[..., 0]) & (draws[..., 0] < hi)) == pytest.approx(0.8, abs=0.03)


@pytest.mark.parametrize(
    "model",
    [
        {"type": "auto"},
        dlm({"type": "trend"}, family="poisson"),
        {"type": "ar"},
        {"type": "arima", "order": [1, 1, 1]},
    ],
)
def test_state_draws_of_a_learned_model_scatter_about_its_smoothed_states(post, model):
    y = np.random.default_rng(0).poisson(np.array(monthly(40))).tolist()
    found = post("/v1/fit", y=y, model=model, include="smoothed", paths=400)
    m, C = (np.array(found["smoothed"][name]) for name in "mC")
    assert (np.abs(np.mean(found["state_draws"], axis=0) - m) <= 0.5 * np.sqrt(C) + 1e-3).all()
    assert np.var(found["state_draws"], axis=0).sum() == pytest.approx(C.sum(), rel=0.35)


def test_a_stored_series_has_the_evidence_and_state_draws_of_the_same_values_sent_whole(api, post):
    y, model = (
        monthly(40),
        dlm({"type": "trend", "W_ratio": 1, "m0": 99, "C0": 9}, variance={"S0": 4}),
    )
    stored = Stored(api).put(y=y[:38], model=model)
    stored.observe(y=y[38:])
    ours, whole = (
        stored.get("fit", include="evidence", paths=3),
        post("/v1/fit", y=y, model=model, include="evidence", paths=3),
    )
    assert ours["evidence"] == pytest.approx(whole["evidence"])
    assert_allclose(ours["state_draws"], whole["state_draws"])
