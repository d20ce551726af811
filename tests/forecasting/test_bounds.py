"""No use of a single series takes a lower bound for a value."""

import numpy as np
import pytest

from tests.support.models import dlm, level, sold_out
from tests.support.stored import codes

LEVEL = level(V=20, W=0.01, m0=20, C0=50)
DATA = sold_out(150)
CENSORED = np.array(DATA["censored"])
GAPPY = {"ds": DATA["ds"], "y": np.where(CENSORED, None, DATA["y"]).tolist()}


def test_a_fit_s_states_are_those_of_its_forecast(post):
    include = ["filtered", "smoothed", "components", "state_draws"]
    fit = post("/v1/fit", **DATA, model=LEVEL, include=include)
    [yhat] = post("/v1/forecast", **DATA, model=LEVEL, h=1)["forecast"]["yhat"]
    assert fit["censored"] == DATA["censored"]
    assert fit["filtered"]["m"][-1] == pytest.approx([yhat], rel=1e-9)
    for levels in (fit["smoothed"]["m"], fit["state_draws"]):
        assert np.mean(levels) == pytest.approx(20, abs=1)


def test_a_bound_has_no_residual(post):
    fit = post("/v1/fit", **DATA, model=LEVEL, include=["residuals", "one_step"])
    assert [z is None for z in fit["residuals"]["standardised"]] == DATA["censored"]
    errors = np.subtract(DATA["y"], fit["one_step"]["yhat"])
    assert fit["mse"] == pytest.approx(np.mean(errors[~CENSORED] ** 2))


def test_the_evidence_of_a_given_model_is_its_likelihood_of_the_bounds(post):
    fit = post("/v1/fit", **DATA, model=LEVEL, monitor="off", include=["evidence"])
    assert fit["evidence"]["log_evidence"] == pytest.approx(fit["log_likelihood"])


def test_an_effect_is_on_demand(post):
    """Taken as exact, these sales show a rise of about 35%."""
    found = []
    for rng in map(np.random.default_rng, range(6)):
        offer = 1.0 * (rng.random(300) < 0.3)
        demand = rng.poisson(20 * (1 + 0.5 * offer))
        data = {"y": demand.clip(max=29).tolist(), "censored": (demand >= 29).tolist()}
        fit = post("/v1/fit", **data, x={"offer": offer.tolist()}, include=["effects"])
        found.append(fit["effects"]["offer"]["percent"]["yhat"])
    assert np.mean(found) == pytest.approx(50, abs=5)


@pytest.mark.parametrize("transform", ["none", "log"])
def test_tuning_scores_bounds_by_their_likelihood(post, transform):
    model = dlm({"type": "trend", "discount": "auto"}, transform=transform)
    tuned = post("/v1/tune", **DATA, model=model)
    fit = post("/v1/fit", **DATA, model=tuned["model"], monitor="off")
    assert tuned["score"] == pytest.approx(fit["log_likelihood"])
    refused = post("/v1/tune", 422, **DATA, model=model, criterion="mse")
    assert '"likelihood"' in refused["detail"]


@pytest.mark.parametrize(
    ("route", "options", "field"),
    [("/v1/diagnose", {"transform": "log"}, "acf"), ("/v1/impact", {"start": 130}, "total")],
)
def test_methods_for_exact_values_leave_bounds_out_and_say_so(post, route, options, field):
    result = post(route, **DATA, **options)
    assert result[field] == post(route, **GAPPY, **options)[field]
    assert "censored_left_out" in codes(result)


def test_an_impact_needs_an_exact_value_after_its_start(post):
    flags = [False] * 140 + [True] * 10
    refused = post("/v1/impact", 422, y=DATA["y"], censored=flags, start=141)
    assert "no uncensored values" in refused["detail"]
