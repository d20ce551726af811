"""The sampled model types, through the operations that jobs run."""

import tracemalloc
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import orjson
import pytest
from scipy.special import ndtr

from priorcast.core.dlm.filter import run
from priorcast.errors import InvalidInput
from priorcast.forecasting.fit_report import fit
from priorcast.forecasting.fitted import fit_series
from priorcast.forecasting.forecast import forecast_from, forecast_series
from priorcast.forecasting.schemas.requests import FitRequest, ForecastOptions, ForecastRequest
from priorcast.models.base import PosteriorOptions, no_progress
from priorcast.schema import validate
from tests.support.data import series
from tests.support.jobs import finish
from tests.support.models import monthly

with warnings.catch_warnings(action="ignore"):
    import arviz

BRIEF = {"draws": 30, "warmup": 30}
MODERATE = {"draws": 300, "warmup": 200}
MODELS = {
    "ar1_noise": {"type": "ar1_noise"},
    "trend_ar": {"type": "trend_ar", "order": 2},
    "structural": {
        "type": "structural",
        "components": [{"type": "trend", "order": 2}, {"type": "seasonal", "period": 4}],
    },
}
every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def fitted(y, model, sampler=BRIEF, **fields):
    body = {"y": list(y), "model": {"sampler": sampler, **model}, **fields}
    return fit(validate(FitRequest, body), no_progress)


def parameters(posterior):
    return {name: each for name, each in posterior.items() if "mean" in each}


def interval(parameter):
    return parameter["quantiles"]["0.025"], parameter["quantiles"]["0.975"]


def assert_converged(result):
    for name, each in parameters(result["posterior"]).items():
        assert each["rhat"] < 1.02, name
        assert each["ess"] > 400, name
    assert result["warnings"] == []


def cycle(count, seed=0):
    """A line, an AR(2) with roots of modulus 0.9 and period 10, and noise."""
    rng, x = np.random.default_rng(seed), [0.0, 0.0]
    for shock in rng.normal(size=count):
        x.append(1.8 * np.cos(np.pi / 5) * x[-1] - 0.81 * x[-2] + shock)
    return 20 + 0.05 * np.arange(1, count + 1) + x[2:] + rng.normal(0, 0.7, count)


@cache
def ucsc(order):
    priors = {
        "v": {"shape": 0.5, "scale": 0.5},
        "w": {"shape": 2, "scale": 1},
        "initial": {"sd": 1},
    }
    model = {"type": "trend_ar", "order": order, "state_variance": 30, "priors": priors}
    return fitted(series("published/ucsc_google_trends.csv")["y"], model, {})


# The known intervals come from one chain of plain Gibbs, which mixes slowly at order 15.
@pytest.mark.parametrize(
    ("order", "alpha", "beta", "v", "w", "slack"),
    [
        (2, (80.7, 86.4), (-0.306, -0.242), (24.8, 49.7), (12.9, 168), 0.05),
        (15, (79.8, 89.5), (-0.46, -0.14), (0.4, 5.4), (157, 5850), 0.12),
    ],
)
def test_trend_ar_gives_the_known_intervals_for_web_searches(order, alpha, beta, v, w, slack):
    result = ucsc(order)
    assert_converged(result)
    for name, known, scale in (
        *(("alpha", alpha, np.array), ("beta", beta, np.array)),
        *(("v", v, np.log), ("w", w, np.log)),
    ):
        found, known = scale(interval(result["posterior"][name])), scale(known)
        np.testing.assert_allclose(found, known, atol=slack * np.ptp(known), err_msg=name)


def test_roots_come_longest_period_first_and_find_the_year():
    pairs = ucsc(15)["posterior"]["roots"]["complex"]
    periods = [pair["period"]["quantiles"]["0.5"] for pair in pairs]
    assert periods == sorted(periods, reverse=True)
    assert any(11 < lo < 12 < hi < 13 for lo, hi in (interval(pair["period"]) for pair in pairs))


def test_ar1_noise_on_austin_agrees_with_maximum_likelihood_and_forecasts_20_days():
    data = series("published/austin_daily.csv", slice(-1000, None))
    request = validate(ForecastRequest, {**data, "model": MODELS["ar1_noise"], "h": 20})
    fits = fit_series(request.grid, request)
    posterior = request.model.posterior(fits.model, fits.bank, PosteriorOptions([95], False, 0))
    assert_converged({"posterior": posterior, "warnings": fits.warnings})
    known = {"alpha": (5.39, 0.97), "beta": (0.924, 0.015), "state_variance": (28.4, 1.8)}
    for name, (estimate, error) in known.items():
        assert posterior[name]["mean"] == pytest.approx(estimate, abs=0.3 * error)
        assert posterior[name]["sd"] == pytest.approx(error, rel=0.3)
    assert interval(posterior["noise_variance"])[1] < 2 * 0.8

    ahead = forecast_of(fits.bank, fits.model, h=20)
    mean, decay = 5.39 / (1 - 0.924), 0.924 ** np.arange(1, 21)
    np.testing.assert_allclose(ahead["yhat"], mean + decay * (data["y"][-1] - mean), atol=0.5)
    reach = 1.96 * np.sqrt(28.4 * (1 - decay**2) / (1 - 0.924**2))
    found = np.subtract(ahead["intervals"]["95"]["hi"], ahead["yhat"])
    np.testing.assert_allclose(found, reach, rtol=0.04)


def forecast_of(bank, model, h):
    options = ForecastOptions(h=h)
    return forecast_from(bank, model.inputs, None, options, x_future=None, interventions={})


def test_trend_plus_twelve_converges_with_default_settings():
    components = [{"type": "trend", "order": 2}, {"type": "seasonal", "period": 12}]
    y = series("published/ucsc_google_trends.csv")["y"]
    assert_converged(fitted(y, {"type": "structural", "components": components}, {}))


def test_a_local_level_matches_quadrature_in_its_variances_bands_and_forecast():
    rng, T = np.random.default_rng(3), 15
    y = rng.normal(size=T).cumsum() + rng.normal(size=T)
    y[6], seen = np.nan, np.arange(T) != 6
    V, W = (each.ravel() for each in np.meshgrid(*[np.geomspace(0.02, 40, 70)] * 2))
    steps = np.arange(1, T + 2)
    K = 9 + W[:, None, None] * np.minimum.outer(steps, steps)
    cross = K[:, :, np.flatnonzero(seen)]
    inverse = np.linalg.inv(cross[:, :T][:, seen] + V[:, None, None] * np.eye(T - 1))
    log_weight = 0.5 * (np.linalg.slogdet(inverse)[1] - inverse @ y[seen] @ y[seen])
    weight = np.exp(log_weight - 2 * np.log(V * W) - 1 / V - 1 / W)
    weight /= weight.sum()
    mean = cross @ inverse @ y[seen]
    variance = np.einsum("kii->ki", K - cross @ inverse @ cross.mT)

    prior = {"shape": 2, "scale": 1}
    model = {
        "type": "structural",
        "components": [{"type": "trend", "m0": 0, "C0": 9}],
        "priors": {"V": prior, "W": {"trend": prior}},
    }
    posterior = fitted(y, model, {}, level=[90, 95])["posterior"]
    assert posterior["V"]["mean"] == pytest.approx(weight @ V, rel=0.04)
    assert posterior["W[trend]"]["mean"] == pytest.approx(weight @ W, rel=0.04)
    for band in (posterior["fitted"], posterior["states"]["trend"]):
        bounds = {0.05: band["intervals"]["90"]["lo"], 0.975: band["intervals"]["95"]["hi"]}
        for p, bound in (bounds | {0.5: band["yhat"]}).items():
            below = weight @ ndtr((bound - mean[:, :T]) / np.sqrt(variance[:, :T]))
            np.testing.assert_allclose(below, p, atol=4 * np.sqrt(p * (1 - p) / 4000))

    request = validate(ForecastRequest, {"y": list(y), "model": model, "quantiles": [0.1, 0.99]})
    for p, (bound,) in forecast_series(request, no_progress)["forecast"]["quantiles"].items():
        below = weight @ ndtr((bound - mean[:, T]) / np.sqrt(variance[:, T] + V))
        assert below == pytest.approx(float(p), abs=0.003 if p == "0.99" else 0.01)


@every_model
def test_a_posterior_streamed_through_50_points_agrees_with_a_fresh_fit(model):
    y, options = cycle(200), PosteriorOptions([80], False, 0)
    early = validate(FitRequest, {"y": list(y[:150]), "model": {**model, "sampler": MODERATE}})
    before = fit_series(early.grid, early)
    bank = before.bank
    assert np.ptp(bank.weights) == 0
    for value in y[150:]:
        bank = run(bank, np.array([value])).bank
    whole = validate(FitRequest, {"y": list(y), "model": before.model.spec})
    after = fit_series(whole.grid, whole)

    streamed = early.model.posterior(before.model, bank, options)
    fresh = whole.model.posterior(after.model, after.bank, options)
    assert streamed["sampler"]["streamed"] == 50
    effective = streamed["sampler"]["effective_members"]
    assert 40 < effective < 250
    for name, each in parameters(fresh).items():
        error = np.sqrt(1 / effective + 1 / each["ess"])
        width = [p["quantiles"]["0.9"] - p["quantiles"]["0.1"] for p in (streamed[name], each)]
        if name == "w":  # one draw can move its mean, so its median is held, to a median's error
            found, expected = (p["quantiles"]["0.5"] for p in (streamed[name], each))
            error *= np.sqrt(np.pi / 2) * width[1] / (2 * 1.2816)
        else:
            found, expected, error = streamed[name]["mean"], each["mean"], error * each["sd"]
        assert found == pytest.approx(expected, abs=3.5 * error), name
        assert width[0] == pytest.approx(width[1], rel=0.35), name
    a, b = forecast_of(bank, before.model, 6), forecast_of(after.bank, after.model, 6)
    width = np.subtract(b["intervals"]["95"]["hi"], b["intervals"]["95"]["lo"])
    for side in ("lo", "hi"):
        gap = np.subtract(a["intervals"]["95"][side], b["intervals"]["95"][side])
        assert np.abs(gap / width).max() < 0.025


def test_streaming_moves_the_summaries_towards_the_new_data():
    y, options = cycle(80), PosteriorOptions([80], True, 0)
    model = {**MODELS["trend_ar"], "sampler": MODERATE}
    request = validate(FitRequest, {"y": list(y), "model": model})
    fits = fit_series(request.grid, request)
    noisier = 20 + 0.05 * np.arange(81, 181) + np.random.default_rng(0).normal(0, 3, 100)
    before, after = (
        request.model.posterior(fits.model, bank, options)
        for bank in (fits.bank, run(fits.bank, noisier).bank)
    )
    assert after["v"]["mean"] > before["v"]["mean"] + before["v"]["sd"]
    assert after["beta"]["sd"] < 0.7 * before["beta"]["sd"]
    assert after["sampler"]["effective_members"] < 20
    assert np.mean(after["draws"]["v"]) == pytest.approx(after["v"]["mean"])


def test_a_stationary_model_draws_no_explosive_root():
    y = 1.04 ** np.arange(80) + np.random.default_rng(0).normal(0, 0.2, 80)
    free, held = (
        fitted(y, {**MODELS["trend_ar"], "stationary": held})["posterior"]["roots"]
        for held in (False, True)
    )
    assert free["stationary_probability"] < 0.5
    assert held["stationary_probability"] == 1


@every_model
@pytest.mark.parametrize("unit", [2.0**-100, 2.0**100])
def test_default_priors_are_free_of_the_datas_units(model, unit):
    y = cycle(60)
    plain, scaled = (fitted(y * each, model)["one_step"]["intervals"]["95"] for each in (1, unit))
    np.testing.assert_allclose(np.divide(scaled["hi"], unit), plain["hi"], rtol=1e-4)


@every_model
def test_a_series_far_from_zero_is_fitted_as_well(model):
    y = cycle(100)
    near, far = (fitted(y + each, model, MODERATE)["posterior"]["fitted"] for each in (0, 1e9))
    assert np.abs(np.subtract(far["yhat"], near["yhat"]) - 1e9).mean() < 0.1


@every_model
def test_the_echoed_model_and_seed_repeat_the_result_and_another_seed_does_not(model):
    y = cycle(40)
    first = fitted(y, model)
    again, other = fitted(y, first["model"]), fitted(y, model, {**BRIEF, "seed": 1})
    assert again["model"] == first["model"]
    for name, each in parameters(first["posterior"]).items():
        assert again["posterior"][name]["mean"] == pytest.approx(each["mean"], rel=1e-6)
        assert other["posterior"][name]["mean"] != each["mean"]


@every_model
@pytest.mark.parametrize(
    "y",
    [
        [5.0] * 30,
        [0.0] * 30,
        list(range(30)),
        [None, *[1.0, None, 3.0] * 6, None],
        [0] * 29 + [1e6],
    ],
    ids=["constant", "zero", "line", "gaps", "spike"],
)
def test_awkward_series_get_finite_answers(model, y):
    result = fitted(y, model, include=["posterior", "components", "one_step"])
    assert np.isfinite(result["one_step"]["intervals"]["95"]["hi"]).all()
    assert b"null" not in orjson.dumps(result["posterior"])


def test_every_kind_of_component_can_be_sampled():
    rng, count = np.random.default_rng(0), 120
    promo = rng.normal(size=count)
    y = np.exp(np.log(monthly(count)) + 0.05 * promo).tolist()
    x = {"promo": [None, *promo[1:]], "price": (1e6 * rng.random(count)).tolist()}
    y[50] = None
    components = [
        {"type": "trend", "order": 2, "damping": 0.9, "name": "base"},
        {"type": "seasonal", "period": 12, "harmonics": [1], "W": 0},
        {"type": "regression"},
        {"type": "holidays", "dates": {"fair": ["2020-01-10", "2020-03-01"]}},
        {"type": "autoregression", "order": 1, "W_ratio": 0},
        {"type": "arma", "ar": [0.5]},
        {"type": "custom", "F": [1], "G": -0.5},
    ]
    model = {"type": "structural", "components": components, "transform": "log"}
    ds = (np.datetime64("2020-01-01") + np.arange(count)).astype(str).tolist()
    result = fitted(y, model, {"draws": 60, "warmup": 60}, x=x, ds=ds)
    posterior = result["posterior"]
    keys = ["base[0]", "base[1]", "regression[0]", "regression[1]", "holidays", "arma", "custom"]
    assert list(parameters(posterior)) == ["V", *(f"W[{key}]" for key in keys)]
    assert np.corrcoef(posterior["states"]["regression"]["yhat"][1:], promo[1:])[0, 1] > 0.95
    assert "base[1]" in posterior["states"]
    misfit = np.array(posterior["fitted"]["yhat"]) - np.array(y, float)
    assert np.flatnonzero(np.isnan(misfit)).tolist() == [0, 50, 51]
    assert np.nanstd(misfit) < 1.5
    validate(FitRequest, {"y": y, "model": result["model"]})


def test_too_few_draws_bring_a_plain_warning():
    (warning,) = fitted(cycle(40), MODELS["ar1_noise"])["warnings"]
    assert warning["code"] == "poor_convergence"
    assert "Raise sampler.draws" in warning["message"]


def test_arviz_loads_the_draws_and_finds_the_same_diagnostics():
    sampler = {"chains": 3, "draws": 250, "warmup": 50, "thin": 2}
    posterior = fitted(cycle(40), MODELS["trend_ar"], sampler, draws=True)["posterior"]
    page, names = (
        Path(__file__).parents[2] / "docs" / "mcmc.md",
        {"result": {"posterior": posterior}},
    )
    exec(page.read_text().split("```python\n")[1].split("```")[0], names)
    loaded = names["posterior"]
    assert dict(loaded.sizes) == {"chain": 3, "draw": 250}
    for name, each in parameters(posterior).items():
        assert each["rhat"] == pytest.approx(float(arviz.rhat(loaded)[name]), rel=1e-6)
        assert each["ess"] == pytest.approx(float(arviz.ess(loaded)[name]), rel=0.01)
        assert each["trace"][1] == posterior["draws"][name][1][::2]
        histogram = each["histogram"]
        assert np.diff(histogram["edges"]) @ histogram["density"] == pytest.approx(0.99, abs=0.005)


def test_progress_rises_at_every_sweep_and_can_stop_the_run():
    request = validate(
        FitRequest, {"y": monthly(), "model": {"type": "ar1_noise", "sampler": BRIEF}}
    )
    shares = []
    request.model.learn(request.grid, shares.append)
    assert shares == sorted(shares)
    assert set(shares) == {i / 60 for i in range(61)}

    def cancel(share):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        request.model.learn(request.grid, cancel)


def test_memory_does_not_grow_with_draws_times_steps():
    def peak(draws):
        model = {"type": "ar1_noise", "sampler": {"draws": draws, "warmup": 10}}
        request = validate(FitRequest, {"y": list(cycle(1000)), "model": model})
        tracemalloc.start()
        request.model.learn(request.grid, no_progress)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    fitted(cycle(20), MODELS["ar1_noise"])  # so that no kernel is loaded while memory is traced
    paths = 8 * 100 * 1000 * 8
    assert peak(110) - peak(10) < paths / 20


def structural(*components, **fields):
    return {"type": "structural", "components": list(components), **fields}


IG = {"shape": 1, "scale": 1}


@pytest.mark.parametrize(
    ("model", "code", "words"),
    [
        ({"type": "ar1_noise", "sampler": {"draws": 10**6}}, "limit_exceeded", "MAX_DRAWS"),
        ({"type": "ar1_noise", "sampler": {"thin": 10**4}}, "limit_exceeded", "MAX_DRAWS"),
        ({"type": "trend_ar", "order": 10**5}, "limit_exceeded", "MAX_STATES"),
        ({"type": "trend_ar", "order": 30}, "too_few_points", "y has 40 values"),
        ({"type": "trend_ar", "priors": {"phi": {"sd": [1, 1]}}}, "wrong_size", "priors.phi.sd"),
        ({"type": "ar1_noise", "priors": {"beta": {"sd": 0}}}, "invalid_request", "beta.sd"),
        (
            {"type": "trend_ar", "state_variance": 1, "priors": {"state_variance": IG}},
            "invalid_request",
            "either",
        ),
        (structural({"type": "trend", "discount": 0.9}), "invalid_request", "discount"),
        (structural({"type": "trend"}, priors={"W": {"level": IG}}), "invalid_model", "['trend']"),
        (structural({"type": "custom", "F": [1], "G": 1e200}), "sampler_diverged", "explosive"),
    ],
)
def test_a_model_that_cannot_be_sampled_is_refused_with_its_cause(model, code, words):
    with pytest.raises(InvalidInput) as refusal:
        fitted(cycle(40), model)
    assert refusal.value.code == code
    assert words in refusal.value.detail


@every_model
def test_the_service_answers_with_a_job_whose_result_is_the_same(api, model):
    y = cycle(40).tolist()
    body = {"y": y, "model": {**model, "sampler": BRIEF}}
    result = finish(api, api.post("/v1/fit", json=body))
    for name, each in parameters(fitted(y, model)["posterior"]).items():
        assert result["posterior"][name]["mean"] == pytest.approx(each["mean"], rel=1e-6)
