"""What every model type must do, on every route that takes a model."""

from typing import get_args

import numpy as np
import pytest
from numpy.testing import assert_allclose

from priorcast.forecasting.schemas.requests import Section
from priorcast.models.registry import AnyModel
from tests.support.classical import arma_series, as_json, with_gaps
from tests.support.jobs import ASYNC, ended, finish
from tests.support.models import dlm
from tests.support.servers import wait_until
from tests.support.stored import Stored, assert_same_forecast, checked, months, numbers

BRIEF = {"sampler": {"chains": 2, "draws": 60, "warmup": 40}}
CASES = {
    "auto": {"type": "auto"},
    "dlm": dlm({"type": "trend"}, {"type": "arma", "order": [1, 0]}),
    "ar": {"type": "ar", "order": 2},
    "ar by conditional_mle": {"type": "ar", "order": "bic", "method": "conditional_mle"},
    "arima": {"type": "arima", "order": [1, 1, 1]},
    "ar1_noise": {"type": "ar1_noise", **BRIEF},
    "trend_ar": {"type": "trend_ar", "order": 1, **BRIEF},
    "structural": {"type": "structural", "components": [{"type": "trend"}], **BRIEF},
}
Y = as_json(with_gaps(100 + arma_series([0.7], count=66), [20]))
DS, KNOWN = months(66), 60


def head(count=KNOWN, changed=None):
    """The first steps, with any values that are changed, by step."""
    y = [(changed or {}).get(t, value) for t, value in enumerate(Y[:count], start=1)]
    return {"y": y, "ds": DS[:count]}


class Caller:
    """Sends one model. The types that sample must answer with a job, and no others may."""

    def __init__(self, api, model):
        self.api, self.model, self.sampled = api, model, "sampler" in model

    def __call__(self, path, **body):
        response = self.api.post(path, json={"model": self.model, **body})
        return finish(self.api, response) if self.sampled else checked(response)

    def store(self, **body):
        series = Stored(self.api)
        self.settle(self.api.put(series.path, json={"model": self.model, **body}), 201)
        return series

    def settle(self, response, status):
        return finish(self.api, response) if self.sampled else checked(response, status)


@pytest.fixture(scope="module", params=CASES)
def call(request, api):
    return Caller(api, CASES[request.param])


@pytest.fixture(scope="module")
def usual(call):
    return call("/v1/forecast", **head(), h=6)


def test_every_registered_type_has_a_case():
    specs = get_args(get_args(AnyModel)[0])
    registered = {get_args(spec.model_fields["type"].annotation)[0] for spec in specs}
    assert registered == {model["type"] for model in CASES.values()}


def test_a_forecast_continues_the_calendar_with_nested_bands_near_the_data(call, usual):
    forecast = usual["forecast"]
    assert (forecast["t"], forecast["ds"]) == (list(range(61, 67)), DS[KNOWN:])
    yhat, lo80, hi80, lo95, hi95 = numbers(forecast)
    assert (np.diff([lo95, lo80, yhat, hi80, hi95], axis=0) > 0).all()
    assert_allclose(yhat, 100, atol=3)
    # The errors' sd is 1 for a model that finds the autoregression, and 1.4 for one that does not.
    assert 0.8 * 1 < (hi95[0] - lo95[0]) / (2 * 1.96) < 1.2 * 1.4
    assert usual["model"]["type"] == call.model["type"]


def test_paths_quantiles_and_the_total_describe_one_distribution(call):
    asked = {"h": 3, "paths": 4000, "quantiles": [0.1, 0.9], "total": True, "seed": 5}
    forecast = call("/v1/forecast", **head(), **asked)["forecast"]
    paths, quantiles = np.array(forecast["paths"]), list(forecast["quantiles"].values())
    assert_allclose(quantiles, numbers(forecast)[1:3])
    assert_allclose(np.quantile(paths, [0.1, 0.9], axis=0), quantiles, atol=0.2)
    total = list(forecast["total"]["intervals"]["80"].values())
    assert_allclose(np.quantile(paths.sum(axis=1), [0.1, 0.9]), total, atol=0.5)


def test_components_are_named_as_a_fit_s_and_add_up_to_the_forecast(call, usual):
    components = call("/v1/forecast", **head(), h=6, components=True)["forecast"]["components"]
    assert components.keys() == call("/v1/fit", **head(), include="components")["components"].keys()
    assert_allclose(np.sum(list(components.values()), axis=0), usual["forecast"]["yhat"])


def test_the_echoed_model_gives_the_same_forecast(call, usual):
    again = call("/v1/forecast", **head(), h=6, model=usual["model"])
    assert_same_forecast(again["forecast"], usual["forecast"])


def test_a_job_gives_the_same_body(call, usual):
    body = {**head(), "h": 6, "model": call.model}
    assert finish(call.api, call.api.post("/v1/forecast", json=body, headers=ASYNC)) == usual


def test_an_ignored_value_counts_as_a_missing_one(call, usual):
    ignored = [{"type": "ignore", "t": 21}]
    found = call("/v1/forecast", **head(changed={21: 1e4}), h=6, interventions=ignored)
    assert_same_forecast(found["forecast"], usual["forecast"])


def test_a_batch_gives_each_series_its_own_forecast_or_error(call, usual):
    series = [{"id": "empty", "y": [None]}, {"id": "good", **head()}]
    empty, good = call("/v1/forecast/batch", series=series, h=6)["results"]
    assert empty["error"]["code"] == "no_values"
    assert good == {"id": "good", **usual}


def test_short_and_constant_series_get_numbers_or_a_reason(call):
    series = {"one": [4], "three": [4, 6, 5], "constant": [7] * 30, "zeros": [0] * 30}
    batch = call("/v1/forecast/batch", series=[{"id": k, "y": y} for k, y in series.items()], h=3)
    for result in batch["results"]:
        if "error" in result:
            assert result["error"]["code"] == "too_few_points"
            assert result["id"] in ("one", "three")
            continue
        assert np.isfinite(numbers(result["forecast"]).astype(float)).all()
        assert result["warnings"], result["id"]
        if result["id"] in ("constant", "zeros"):
            assert_allclose(result["forecast"]["yhat"], series[result["id"]][0], atol=0.1)


def test_a_fit_has_every_section_for_every_step(call, usual):
    fit = call("/v1/fit", **head(), include=get_args(Section))
    assert fit["log_likelihood"] == pytest.approx(usual["log_likelihood"])
    assert fit["t"] == list(range(fit["t"][0], 61))
    assert fit["t"][0] < 10
    bands = [fit["one_step"], *(each["smoothed"] for each in fit["components"].values())]
    for values in [
        *map(numbers, bands),
        *(np.transpose(fit[k]["m"]) for k in ("filtered", "smoothed")),
    ]:
        assert values.shape[1] == len(fit["t"])
        assert np.isfinite(values.astype(float)).all()
    assert_allclose(fit["smoothed"]["m"][-1], fit["filtered"]["m"][-1], atol=1e-6)
    assert fit["residuals"]["coverage"]["95"] > 0.85


@pytest.mark.parametrize("refit", [True, False])
def test_a_backtest_window_is_the_forecast_from_its_origin(call, usual, refit):
    found = call("/v1/backtest", **head(66), h=3, n_windows=2, refit=refit)
    first, second = (numbers(window["forecast"]) for window in found["windows"])
    # Where steps are simulated, their draws do not depend on the horizon.
    assert_allclose(first, numbers(usual["forecast"])[:, :3], rtol=1e-7)
    errors = np.r_[first[0], second[0]] - Y[KNOWN:]
    assert found["scores"]["model"]["mae"] == pytest.approx(np.abs(errors).mean())


def test_a_stored_series_forecasts_and_reports_as_one_that_is_sent(call, usual):
    series = call.store(**head())
    assert_same_forecast(series.forecast(), usual["forecast"])
    fit = series.get("fit")
    assert fit["model"] == usual["model"]
    assert fit["log_likelihood"] == pytest.approx(usual["log_likelihood"])


def test_streaming_is_the_same_step_by_step_at_once_or_put_right_later(call):
    stepwise, at_once = call.store(**head()), call.store(**head())
    expected = stepwise.forecast(h=1)
    for value in Y[KNOWN:63]:
        update = stepwise.observe(y=value)
        assert update["results"][0]["yhat"] == pytest.approx(expected["yhat"][0])
        expected = update["forecast"]
    at_once.observe(y=[None, Y[61] + 0.3, Y[62]])
    repair = at_once.observe(y=Y[KNOWN:63], ds=DS[KNOWN:63])
    assert [each["status"] for each in repair["results"]] == ["filled", "corrected", "duplicate"]
    assert_same_forecast(at_once.forecast(), stepwise.forecast())
    unrefitted = call("/v1/backtest", **head(66), h=3, n_windows=2, refit=False)["windows"][1]
    assert_allclose(numbers(stepwise.forecast(h=3)), numbers(unrefitted["forecast"]), rtol=1e-7)


def test_a_refit_is_the_fit_of_the_whole_record(call, usual):
    series = call.store(**head(57))
    series.observe(y=Y[57:KNOWN])
    call.settle(call.api.post(f"{series.path}/refit", json={}), 200)
    assert_same_forecast(series.forecast(), usual["forecast"])


def test_a_series_that_starts_empty_gets_its_model_once_it_has_values(call, usual):
    series = Stored(call.api)
    created = call.api.put(series.path, json={"y": [], "model": call.model})
    if created.status_code == 202:
        ended(call.api, created.headers["location"])
    series.observe(**head())
    wait_until(lambda: series.get()["status"] == "ready")
    assert_same_forecast(series.forecast(), usual["forecast"])
