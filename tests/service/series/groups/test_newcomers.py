"""Stored series with no history, which have only their group or those that they are like."""

import numpy as np
import pytest

from tests.support.fleets import RELATED, WEEKS, sales, weeks
from tests.support.models import UCSC
from tests.support.stored import assert_same_forecast, codes, days, numbers

EMPTY, NULLS = {"y": []}, {"y": [None] * 3, "ds": weeks(WEEKS - 3, WEEKS)}


def like(fleet, *names, **more):
    return {"type": "auto", "like": [fleet[name].id for name in names], **more}


@pytest.mark.parametrize("data", [EMPTY, NULLS], ids=["empty", "nulls"])
def test_a_new_product_is_forecast_alone_among_many_and_in_a_total(fleet, data):
    fleet.data = {"new": data} | fleet.data
    fleet.put()
    ours, sent = fleet.stored(aggregate=[[]]), fleet.batch(aggregate=[[]])
    assert_same_forecast(ours["aggregates"][0]["forecast"], sent["aggregates"][0]["forecast"])
    fleet.assert_is_as_its_batch()
    new = fleet["new"].get("forecast", h=6)
    assert (new["n"], new["freq"]) == (len(data["y"]), "W-SUN")
    assert new["forecast"]["ds"] == weeks(WEEKS, WEEKS + 6)
    assert "size" in new["chosen"]["borrowed"]["what"]
    band = new["forecast"]["intervals"]["95"]
    assert band["hi"][0] > 2 * band["lo"][0] > 0
    [among] = [each for each in fleet.stored()["results"] if each["id"] == new["id"]]
    assert among == new


def test_without_dates_it_follows_the_last_step_of_its_group(fleet):
    fleet.data = {name: {"y": fleet.data[name]["y"], "freq": "W"} for name in "abcd"}
    fleet.put().assert_is_as_its_batch()
    without = fleet.stored(aggregate=[[]], h=26)["aggregates"][0]["forecast"]["yhat"]
    new = fleet["new"].put(model=RELATED, tags=fleet.tags, freq="W")
    assert np.corrcoef(new.forecast(26)["yhat"], without)[0, 1] > 0.95
    answer = fleet.stored(aggregate=[[]], h=26)
    assert codes(answer) == []
    assert np.corrcoef(answer["results"][-1]["forecast"]["yhat"], without)[0, 1] > 0.95
    assert new.observe(y=80)["results"][0]["t"] == 1
    assert "related_without_dates" in codes(new.get())


@pytest.mark.parametrize("start", [WEEKS - 30, WEEKS, WEEKS + 5])
def test_it_takes_its_first_values_whatever_their_date_and_goes_on_borrowing(fleet, behind, start):
    fleet.put()
    new = fleet["new"].put(model=RELATED, tags=fleet.tags)
    assert new.get()["status"] == "ready"
    behind.wait_for(fleet)
    groups = behind.everything()["groups"]
    for t in range(1, 5):
        answer = new.observe(**sales(6, start + t - 1, start + t))
        assert (answer["n"], answer["results"][0]["status"]) == (t, "appended")
        if t == 1:
            assert behind.everything()["groups"] == groups
            assert answer["forecast"]["ds"] == weeks(start + 1, start + 2)
        assert new.get()["chosen"]["borrowed"]["series"] == 5
        fleet.data["new"] = sales(6, start, start + t)
        new.post("refit")
        assert_same_forecast(new.forecast(), fleet.batch()["results"][-1]["forecast"])


def test_its_first_values_may_have_another_frequency(fleet):
    new = fleet.put()["new"].put(model=RELATED, tags=fleet.tags)
    assert new.forecast()["ds"] == weeks(WEEKS, WEEKS + 6)
    data = {"y": [4.0, 6.0, 5.0, 7.0, 5.5], "ds": days(5)}
    new.observe(**data)
    new.assert_forecast_is_that_of(**data, model=RELATED)
    assert (new.get()["status"], codes(new.get())[0]) == ("ready", "no_related_series")


def test_it_keeps_its_forecast_while_its_first_step_is_filling(fleet):
    new = fleet.put()["new"].put(model=RELATED, tags=fleet.tags, freq="W")
    before = new.forecast()
    new.observe(y=3, ds=before["ds"][0], merge="add")
    assert_same_forecast(new.forecast(), before)
    assert fleet.stored(aggregate=[[]])["aggregates"][0]["forecast"]["ds"] == before["ds"]


def test_the_first_value_after_many_nulls_has_its_model_learned(fleet):
    fleet.data["new"] = {"y": [None] * WEEKS, "ds": weeks(0, WEEKS)}
    assert fleet.put()["new"].get()["learned_n"] == WEEKS
    fleet["new"].observe(y=500)
    assert fleet["new"].get()["learned_n"] == WEEKS + 1


def test_it_takes_the_effects_of_the_regressors_that_it_names(fleet):
    for seed, data in enumerate(fleet.data.values()):
        promo = np.random.default_rng(seed).random(len(data["y"])) < 0.2
        data |= {"y": (data["y"] * (1 + promo)).tolist(), "x": {"promo": (promo + 0.0).tolist()}}
    new = fleet.put()["new"].put(x={"promo": []}, model=RELATED, tags=fleet.tags)
    off, on = (new.post("forecast", x_future={"promo": [v]})["forecast"]["yhat"][0] for v in (0, 1))
    assert 1.7 < on / off < 2.3


@pytest.mark.parametrize(
    "naming", [{"x": {"shelf": []}}, {"model": RELATED | {"regressors": {"shelf": {}}}}]
)
def test_a_category_that_it_names_counts_in_a_total_too(fleet, naming):
    for seed, data in enumerate(fleet.data.values()):
        front = np.random.default_rng(seed).random(len(data["y"])) < 0.2
        shelf = np.where(front, "front", "back").tolist()
        data |= {"y": (data["y"] * (1 + front)).tolist(), "x": {"shelf": shelf}}
    fleet.data["new"] = {"y": [], **naming}
    fleet.put()

    def forecast(shelf):
        future = {fleet[name].id: {"shelf": [shelf]} for name in fleet.data}
        results = fleet.stored(aggregate=[[]], h=1, x_future=future)["results"]
        return next(each for each in results if each["id"] == fleet["new"].id)["forecast"]["yhat"][
            0
        ]

    assert 1.7 < forecast("front") / forecast("back") < 2.3


def test_scale_is_its_size_over_that_of_those_it_is_like(fleet):
    fleet.data["new"] = {"y": [], "model": like(fleet, "a", "b", scale=3)}
    fleet.put().assert_is_as_its_batch()
    theirs = np.mean([fleet[name].forecast()["yhat"] for name in "ab"])
    assert np.mean(fleet["new"].forecast()["yhat"]) / theirs == pytest.approx(3, rel=0.25)


def test_an_id_that_is_not_stored_is_named_and_lends_once_it_is(fleet):
    new = fleet["new"].put(model=like(fleet, "a", "b"), tags=fleet.tags)
    assert "like_not_stored" in codes(new.created)
    assert fleet["a"].id in new.get("forecast", 409)["detail"]
    assert new.get()["status"] == "waiting"
    assert fleet["a"].id in fleet.stored(409, aggregate=[[]])["detail"]
    fleet.put("a")
    [warning] = new.get("forecast")["warnings"]
    assert fleet["b"].id in warning["message"]
    assert fleet["a"].id not in warning["message"]
    fleet.put("b")
    assert (codes(new.get()), new.get()["chosen"]["borrowed"]["series"]) == ([], 2)
    for name in "ab":
        fleet[name].send("DELETE", "", 204)
    assert new.get("forecast", 409)["code"] == "no_model_yet"


def test_a_long_series_is_followed_through_an_edit_that_moves_it_and_a_rename(fleet):
    y = np.random.default_rng(0).normal(100, 1, 21_000).tolist()
    fleet["a"].put(y=y, model=UCSC, tags=fleet.tags).patch(x={"unused": y})
    new = fleet["new"].put(model=like(fleet, "a"), tags=fleet.tags)
    fleet["a"].patch(id=fleet["z"].id)
    assert "like_renamed" in codes(new.get())


def test_a_renamed_series_goes_on_lending_and_its_borrowers_are_told(fleet):
    fleet.put("a", "b")
    young = fleet["young"].put(**fleet.data["young"], model=like(fleet, "a", "b"), tags=fleet.tags)
    before = young.forecast()
    fleet["a"].patch(id=fleet["y"].id)
    fleet["y"].patch(id=fleet["z"].id)
    assert young.get()["status"] == "ready"
    [answer] = [each for each in fleet.stored()["results"] if each["id"] == young.id]
    np.testing.assert_allclose(numbers(answer["forecast"]), numbers(before), rtol=1e-3)
    [warning] = [each for each in answer["warnings"] if each["code"] == "like_renamed"]
    assert fleet["z"].id in warning["message"]
    fleet["z"].send("DELETE", "", 204)
    assert "like_not_stored" in codes(young.get())
    assert young.get()["chosen"]["borrowed"]["series"] == 1
