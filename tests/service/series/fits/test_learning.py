"""Models that come from the data, and so are learned again as it arrives."""

import numpy as np
import pytest

from priorcast.service.storage import series as series_rows
from tests.support.jobs import ASYNC, ended, finish
from tests.support.models import dlm, monthly
from tests.support.servers import wait_until
from tests.support.stored import assert_same_forecast, checked, codes, months, numbers

QUICK = {"type": "ar1_noise", "sampler": {"chains": 2, "draws": 200, "warmup": 100}}


def head_of(tables, stored):
    """Read behind the service's back, since asking it would bring the learning forward."""
    with tables.read() as connection:
        return series_rows.find(connection, [stored.id])[0]


def noisy_ar1(count, seed=0):
    rng, x = np.random.default_rng(seed), [0.0]
    for shock in rng.normal(size=count - 1):
        x.append(0.8 * x[-1] + shock)
    return (10 + np.array(x) + 0.5 * rng.normal(size=count)).tolist()


def test_an_empty_automatic_series_forecasts_at_once_and_learns_its_season(new, tables):
    stored, y, ds = new().put(), monthly(60), months(60)
    assert stored.get("forecast", 409)["code"] == "no_model_yet"
    for value, stamp in zip(y[:48], ds, strict=False):
        assert stored.observe(y=value, ds=stamp)["forecast"]
    wait_until(lambda: head_of(tables, stored).learned_n > 48 / 1.15)
    assert stored.get()["version"] == 49
    assert np.abs(np.array(stored.forecast(12)["yhat"]) - y[48:]).mean() < 2.5


def test_an_update_that_brings_most_of_a_series_is_answered_by_its_model(new):
    stored = new().put(y=monthly(3), ds=months(3))
    assert_same_forecast(stored.observe(y=monthly(60)[3:])["forecast"], stored.forecast(1))
    stored.assert_forecast_is_that_of(y=monthly(60), ds=months(60))


def test_learning_that_was_due_when_a_server_died_is_done_by_any_other(new, tables):
    stored = new().put(y=monthly(40), ds=months(40))
    stored.observe(y=monthly(42)[40:])
    with tables.write() as connection:
        [row] = series_rows.find(connection, series_rows.lock(connection, [stored.id]))
        series_rows.save(connection, [(row, row._replace(due_at=0.0))])
    wait_until(lambda: head_of(tables, stored).learned_n == 42)
    stored.assert_forecast_is_that_of(y=monthly(42), ds=months(42))


def test_a_model_that_needs_more_values_waits_for_them(new):
    model, y = {"type": "ar", "order": 3}, noisy_ar1(30)
    stored = new().put(y=y[:2], model=model)
    assert stored.created["status"] == "waiting"
    assert stored.observe(y=y[2])["forecast"] is None
    assert stored.get("forecast", 409)["code"] == "too_few_points"
    assert stored.observe(y=y[3:])["forecast"]
    stored.assert_forecast_is_that_of(y=y, model=model)


def test_a_model_that_cannot_be_learned_says_why_until_the_record_is_put_right(new):
    stored = new().put(model=dlm({"type": "trend"}, transform="log"))
    stored.observe(y=[5, 6, -1, 7])
    assert "positive" in stored.get("forecast", 409)["detail"]
    stored.observe(y=6, t=3)
    assert 4 < stored.forecast(1)["yhat"][0] < 8


@pytest.mark.parametrize("value", [0, -5])
def test_a_series_that_favoured_logs_absorbs_a_value_that_has_no_log(new, tables, value):
    rng, t = np.random.default_rng(0), np.arange(96)
    y = np.exp(0.04 * t + 0.5 * np.sin(2 * np.pi * t / 12) + 0.05 * rng.normal(size=96)).tolist()
    stored = new().put(y=y, ds=months(96))
    assert stored.created["chosen"]["transform"] == "log"
    assert np.isfinite(numbers(stored.observe(y=value)["forecast"])).all()
    wait_until(lambda: head_of(tables, stored).learned_n == 97)
    stored.assert_forecast_is_that_of(y=[*y, value], ds=months(97))


def test_correcting_a_wild_value_also_undoes_what_was_learned_from_it(new):
    y = monthly(60)
    stored = new().put(y=[*y[:20], 1e6, *y[21:]], ds=months(60))
    stored.observe(y=y[20], t=21)
    stored.assert_forecast_is_that_of(y=y, ds=months(60))


def sampler_of(stored):
    return stored.get("fit", include="posterior")["posterior"]["sampler"]


def test_a_posterior_is_stored_by_a_job_and_then_reweighted_in_line(new):
    stored, y = new(), noisy_ar1(110)
    body = {"y": y[:100], "model": QUICK}
    assert finish(stored.client, stored.client.put(stored.path, json=body))["status"] == "ready"
    stored.put(200, **body)
    assert all(stored.observe(y=value)["forecast"] for value in y[100:])
    sampler = sampler_of(stored)
    assert (sampler["sampled_until"], sampler["streamed"]) == (100, 10)
    assert sampler["effective_members"] < sampler["members"]


def test_when_few_draws_count_one_refit_is_queued_and_the_old_ones_serve(new):
    stored, y = new(), noisy_ar1(40)
    finish(stored.client, stored.client.put(stored.path, json={"y": y, "model": QUICK}))
    wild = (10 + 8 * np.random.default_rng(1).normal(size=15)).tolist()
    collapsed = stored.observe(y=wild)
    assert collapsed["forecast"]
    assert "posterior_collapsed" in codes(collapsed)
    fit = stored.get("fit", include="posterior")
    refitted = fit["posterior"]["sampler"]["sampled_until"] == 55
    assert ("posterior_collapsed" in codes(fit)) != refitted
    for _ in range(3):
        assert stored.observe(y=None)["forecast"]
    wait_until(lambda: sampler_of(stored)["sampled_until"] == 55, 170)
    assert stored.forecast(1)["t"] == [59]
    assert "posterior_collapsed" not in codes(stored.get("forecast"))
    jobs = checked(stored.client.get("/v1/jobs", params={"series_id": stored.id}))["jobs"]
    assert [job["status"] for job in jobs] == ["succeeded"] * 2


@pytest.mark.parametrize("correcting", [False, True])
def test_what_arrives_during_a_fit_is_in_the_state_that_it_leaves(new, correcting):
    stored, y = new(), noisy_ar1(252)
    slow = QUICK | {"sampler": {"chains": 2, "draws": 200, "thin": 40}}
    response = stored.client.put(stored.path, json={"y": y[:250], "model": slow})
    url = response.headers["location"]
    wait_until(lambda: stored.client.get(url).json()["progress"] > 0, 170)
    stored.observe(y=[*y[250:], *[None] * 8, 12])
    if correcting:
        stored.observe(y=11, t=249)
    assert finish(stored.client, response)["n"] == 261
    # The forecast comes from the stored state, and the fit from a run through the whole record.
    before = stored.forecast(1)["yhat"]
    stored.observe(y=None)
    assert stored.get("fit")["one_step"]["yhat"][-1:] == pytest.approx(before, rel=1e-9)
    assert sampler_of(stored)["sampled_until"] == 250


def test_any_put_or_refit_can_be_a_job_and_a_failed_one_changes_nothing(store, new):
    stored, data = new(), {"y": monthly(40), "ds": months(40)}
    assert finish(store.client, store.client.put(stored.path, json=data, headers=ASYNC))["n"] == 40
    bad = {"model": dlm({"type": "regression", "columns": ["absent"]})}
    response = store.client.post(f"{stored.path}/refit", json=bad, headers=ASYNC)
    assert ended(store.client, response.headers["location"])["status"] == "failed"
    stored.assert_forecast_is_that_of(**data)
    refit = store.client.post(f"{stored.path}/refit", json={"model": QUICK})
    assert finish(store.client, refit)["model_type"] == "ar1_noise"
    many = store.client.post(
        "/v1/series", json={"series": [{"id": new().id, **data}]}, headers=ASYNC
    )
    assert finish(store.client, many)["results"][0]["status"] == "created"


def test_a_refit_whose_numbers_overflow_is_refused_and_changes_nothing(new):
    stored = new().put(y=list(range(30)))
    model = dlm({"type": "arma", "variance": 1e250}, discount=0.99)
    assert stored.post("refit", 422, model=model)["code"] == "model_overflows"
    stored.assert_forecast_is_that_of(y=list(range(30)))
