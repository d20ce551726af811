"""Monitoring and interventions on series that are sent with the request."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from tests.support.business import band
from tests.support.data import series
from tests.support.models import UCSC, dlm, level, monthly

TREND, SEASONAL = {"type": "trend", "order": 2}, {"type": "seasonal", "period": 12}
MODELS = [{"type": "auto"}, dlm(TREND, SEASONAL), dlm(TREND, SEASONAL, transform="log")]
MONTHS = [f"{2018 + t // 12}-{t % 12 + 1:02}-01" for t in range(72)]


@pytest.mark.parametrize(
    "intervention",
    [
        {"type": "add", "h": 143, "H": 900 - 5},  # with W = 5, the evolution is N(143, 900)
        {"type": "level_shift", "amount": 143, "sd": 895**0.5},
        {"type": "set", "a": 143.0523 + 143, "R": 20.7367 + 900},
    ],
)
def test_kurit_with_a_competitor_s_withdrawal_equals_the_hand_calculation(post, intervention):
    y = [*series("published/kurit_table2_1.csv", slice(1, 10))["y"], 326]
    fit = post(
        "/v1/fit",
        y=y,
        model=level(V=100, W=5, m0=130, C0=400),
        interventions=[{"t": 10, **intervention}],
        include=["one_step", "filtered", "smoothed", "alerts"],
    )
    a, R = 143.0523 + 143, 20.7367 + 900
    A = R / (R + 100)
    found = [fit["one_step"][key][9] for key in "fQ"] + [fit["filtered"][key][9][0] for key in "mC"]
    assert_allclose(found, [a, R + 100, a + A * (326 - a), 100 * A], atol=1e-3)
    assert fit["smoothed"]["m"][8][0] < 150
    assert fit["alerts"] == []


def test_the_telephone_series_fall_is_reported_within_five_steps(post):
    alerts = post("/v1/fit", **series("monitoring/telephone_calls.csv"))["alerts"]
    falls = [a["t"] for a in alerts if (a["kind"], a["direction"]) == ("level_change", "down")]
    assert any(147 <= t <= 152 for t in falls), alerts


def test_the_nile_s_fall_is_reported_at_sensitivity_three(post):
    alerts = post("/v1/fit", **series("published/nile.csv"), sensitivity=3)["alerts"]
    falls = [a["ds"] for a in alerts if (a["kind"], a["direction"]) == ("level_change", "down")]
    assert any("1899" <= ds[:4] <= "1904" for ds in falls), alerts


def test_each_intervention_on_cp6_raises_the_predictive_density(post):
    trend = {**TREND, "m0": [600, 10], "C0": [10_000, 25], "discount": 0.9}
    request = series("published/cp6_table11_1.csv")
    request["model"] = dlm(trend, variance={"n0": 1, "S0": 100})
    known = [
        {"type": "effect", "t": 12, "amount": 100, "sd": 50},
        {"type": "relearn", "t": 25},
        {"type": "relearn", "t": 37, "component": "trend"},
    ]
    densities = [
        post("/v1/fit", **request, interventions=known[:count])["log_likelihood"]
        for count in range(4)
    ]
    assert (np.diff(densities) > 0).all(), densities


@pytest.mark.parametrize("model", MODELS)
def test_ignored_steps_are_as_good_as_missing_and_stay_on_record(post, model):
    y, closure = monthly(), {"type": "ignore", "ds": "2022-03-01", "until": "2022-05-01"}
    common = {"ds": MONTHS, "model": model}
    closed = post("/v1/fit", y=y[:50] + [0] * 3 + y[53:], **common, interventions=[closure])
    missing = post("/v1/fit", y=y[:50] + [None] * 3 + y[53:], **common)
    assert closed["one_step"] == missing["one_step"]
    assert closed["mse"] == missing["mse"]
    assert closed["y"][50] == 0


@pytest.mark.parametrize("model", MODELS)
def test_future_shifts_last_and_effects_do_not(post, model):
    def forecast(*interventions):
        body = {"y": monthly(), "ds": MONTHS, "model": model, "h": 4}
        found = post("/v1/forecast", **body, interventions=interventions)["forecast"]
        return np.array(found["yhat"]), np.subtract(found["intervals"]["95"]["hi"], found["yhat"])

    plain, width = forecast()
    shifted, wider = forecast({"type": "level_shift", "ds": "2024-02-01", "percent": 10, "sd": 3})
    assert_allclose(shifted / plain, [1, 1.1, 1.1, 1.1], atol=0.008)
    assert_allclose(wider[1], np.hypot(width[1], norm.ppf(0.975) * 0.03 * plain[1]), rtol=0.1)
    promoted, _ = forecast({"type": "effect", "t": 74, "until": 75, "amount": 30})
    assert_allclose(promoted - plain, [0, 30, 30, 0], atol=0.1)


@pytest.mark.parametrize("form", ["fourier", "factors"])
def test_a_relearned_seasonal_takes_up_a_new_pattern(post, form):
    wave = 8 * np.sin(2 * np.pi * np.arange(96) / 12)
    y = np.array(monthly(96)) - 2 * wave * (np.arange(96) >= 60)
    vague = {"m0": 0, "C0": 1e4, "W_ratio": 0}
    model = dlm({**TREND, **vague}, {**SEASONAL, **vague, "form": form}, variance={"V": 1})
    relearn = [{"type": "relearn", "t": 61, "component": "seasonal"}]
    for interventions, close in ((relearn, True), ([], False)):
        found = post(
            "/v1/forecast", y=y[:84].tolist(), model=model, h=12, interventions=interventions
        )
        assert (np.abs(found["forecast"]["yhat"] - y[84:]).mean() < 1.5) == close


def test_adapting_is_the_automatic_model_s_default_and_the_smoother_follows_it(post):
    y = monthly()
    y[60] += 40
    fit = post("/v1/fit", y=y, ds=MONTHS, include=["alerts", "components"])
    assert [(a["t"], a["ds"], a["kind"]) for a in fit["alerts"]] == [(61, MONTHS[60], "outlier")]
    assert fit["components"]["trend"]["smoothed"]["yhat"][60] == pytest.approx(118, abs=1)


def test_alerting_is_the_default_for_a_given_model(post):
    y = [*monthly(), 500]
    default, off, adapting = (
        post("/v1/forecast", y=y, model=UCSC, monitor=mode)["forecast"]
        for mode in (None, "off", "adapt")
    )
    assert default == off != adapting
    assert post("/v1/fit", y=y, model=UCSC)["alerts"][-1]["t"] == 73


@pytest.mark.parametrize(
    ("intervention", "words"),
    [
        ({"type": "ignore"}, "either t or ds"),
        ({"type": "ignore", "ds": "2020-01-01"}, "the series has none"),
        ({"type": "ignore", "t": 5, "until": 3}, "before"),
        ({"type": "level_shift", "t": 5}, "amount or percent"),
        ({"type": "relearn", "t": 5, "component": "season"}, "['trend', 'seasonal']"),
        ({"type": "add", "t": 5, "component": "trend", "h": [1, 2, 3]}, "interventions[0].h"),
    ],
)
def test_a_faulty_intervention_is_refused(post, intervention, words):
    problem = post("/v1/forecast", 422, y=monthly(), model=UCSC, interventions=[intervention])
    assert words in problem["detail"]


STEADY = np.tile([100.0, 101, 99, 100, 102, 98], 17)
LEARNED = [dlm({"type": "trend"}), {"type": "arima", "order": [0, 0, 0]}]


def assert_near(result, level):
    forecast = result["forecast"]
    assert forecast["yhat"][0] == pytest.approx(level, abs=1)
    assert forecast["intervals"]["95"]["hi"][0] - forecast["yhat"][0] < 5


@pytest.mark.parametrize("model", [*LEARNED, {"type": "auto", "periods": []}])
def test_a_past_shift_is_counted_once_and_is_not_learned_as_noise(post, model):
    y, shift = STEADY + 50 * (np.arange(102) >= 60), {"type": "level_shift", "t": 61, "amount": 50}
    assert_near(post("/v1/forecast", y=y.tolist(), model=model, interventions=[shift]), 150)


@pytest.mark.parametrize("model", LEARNED)
def test_adapting_keeps_a_spike_out_of_what_is_learned(post, model):
    y = STEADY + 900 * (np.arange(102) == 80)
    assert_near(post("/v1/forecast", y=y.tolist(), model=model, monitor="adapt"), 100)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("size", [{"percent": -100}, {"percent": -90}, {"amount": -500}])
@pytest.mark.parametrize("kind", ["effect", "level_shift"])
def test_a_fall_to_nothing_keeps_its_upper_bound_below_the_old_level(post, model, size, kind):
    fall = [{"type": kind, "t": 73, **size}]
    found = post("/v1/forecast", y=monthly(), ds=MONTHS, model=model, interventions=fall)
    assert found["forecast"]["yhat"][0] < 15
    assert found["forecast"]["intervals"]["95"]["hi"][0] < 80


@pytest.mark.parametrize(
    ("unit", "says"),
    [(1, "71.2, where 86.7"), (1e5, "7123456, where 8667760"), (1e-3, "0.0712, where 0.0867")],
)
def test_an_alert_s_message_has_the_figures_that_matter(post, unit, says):
    level = {"type": "trend", "order": 1, "m0": 86.6776 * unit, "C0": unit**2, "discount": 1}
    model = {"type": "dlm", "components": [level], "variance": {"V": unit**2}}
    y = [86.6776 * unit] * 30 + [71.23456 * unit]
    [alert] = post("/v1/fit", y=y, model=model, monitor="alert")["alerts"]
    assert alert["message"].endswith(f": {says} was expected.")


@pytest.mark.parametrize("model", [*MODELS, {"type": "auto", "family": "count"}])
def test_an_effect_of_minus_100_percent_is_a_certain_zero_and_teaches_nothing(post, model):
    y = np.round(monthly(60))
    y[40] = 0
    body = {"y": y.tolist(), "freq": "MS", "model": model, "h": 3, "paths": 50}
    closures = [{"type": "effect", "percent": -100, "t": t} for t in (41, 62)]
    closed = post("/v1/forecast", interventions=closures, **body)["forecast"]
    usual = post("/v1/forecast", interventions=[{"type": "ignore", "t": 41}], **body)["forecast"]
    assert_allclose(band(closed), band(usual) * [1, 0, 1])
    assert np.any(closed["paths"], axis=0).tolist() == [True, False, True]
