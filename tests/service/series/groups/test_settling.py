"""Related series, once stored, come to forecast as they do when sent together."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from priorcast.service.storage import tables as schema
from tests.support.fleets import RELATED, WEEKS, sales
from tests.support.jobs import ASYNC, finish
from tests.support.models import UCSC, monthly
from tests.support.servers import wait_until
from tests.support.stored import Stored, assert_same_forecast, checked, codes, days, months, numbers


def group_jobs(fleet):
    """The ids of the jobs that have learned the fleet's group."""
    query = {"kind": "group", "status": "succeeded", "limit": 1000}
    ids = [each["id"] for each in checked(fleet.client.get("/v1/jobs", params=query))["jobs"]]
    results = {each: checked(fleet.client.get(f"/v1/jobs/{each}/result")) for each in ids}
    return {each for each in ids if results[each]["group"] == fleet.tags[0]}


def test_a_few_series_are_stored_and_at_once_forecast_as_their_batch_is(fleet):
    fleet.put("a", "b", "c", "d")
    created = fleet["young"].put(**fleet.data["young"], model=RELATED, tags=fleet.tags).created
    assert (created["status"], codes(created)) == ("fitting", ["group_pending"])
    young, sent = fleet["young"].get("forecast", h=6), fleet.batch()["results"]
    assert young["chosen"]["borrowed"]["series"] == 4
    assert "pattern" in young["chosen"]["borrowed"]["what"]
    assert codes(young) == codes(sent[-1])
    for ours, theirs in zip(fleet.stored()["results"], sent, strict=True):
        assert_same_forecast(ours["forecast"], theirs["forecast"])
        assert ours["chosen"]["borrowed"] == theirs["chosen"]["borrowed"]
    assert {(fleet[n].get()["status"], fleet[n].get()["version"]) for n in "abcd"} == {("ready", 1)}


def test_forecasts_do_not_depend_on_the_order_or_manner_of_storing(fleet, twin):
    expected = fleet.put().forecasts()

    def with_reads_between():
        for name in reversed(fleet.data):
            fleet.put(name)[name].forecast()

    def mixed():
        fleet.put("c").put_many("young", "a")["young"].forecast()
        body = {**fleet.data["d"], "model": RELATED, "tags": fleet.tags}
        finish(fleet.client, fleet.client.put(fleet["d"].path, json=body, headers=ASYNC))
        fleet.put("b")

    def at_once_on_two_servers():
        def put(name, client):
            stored = Stored(client, fleet[name].id)
            stored.put(**fleet.data[name], model=RELATED, tags=fleet.tags).forecast()

        with ThreadPoolExecutor(5) as pool:
            list(pool.map(put, fleet.data, [fleet.client, twin.client] * 3))

    for storing in (with_reads_between, fleet.put_many, mixed, at_once_on_two_servers):
        fleet.delete()
        storing()
        assert fleet.forecasts() == expected, storing.__name__


def test_many_members_are_learned_by_few_jobs_with_nobody_asking(fleet, behind):
    fleet.data = {str(i): sales(i, WEEKS - 30) for i in range(25)}
    behind.wait_for(fleet.put())
    assert 1 <= len(wait_until(lambda: group_jobs(fleet))) <= 3
    before = {name: behind.row(fleet[name]).model for name in fleet.data}
    fleet.assert_is_as_its_batch()
    assert {name: behind.row(fleet[name]).model for name in fleet.data} == before


def test_a_slow_group_is_left_to_a_job_while_the_old_model_serves(fleet):
    t, rng = np.arange(4000), np.random.default_rng(0)
    season = 50 + 10 * np.sin(2 * np.pi * t / 7)
    plain = [
        {
            "id": fleet[i].id,
            "y": (season + rng.normal(size=4000)).round(1).tolist(),
            "ds": days(4000),
        }
        for i in range(40)
    ]
    body = {"series": plain, "tags": fleet.tags, "model": UCSC}
    checked(fleet.client.post("/v1/series", json=body))
    young = fleet["young"].put(y=[25, 26, 29], ds=days(4000)[-3:], model=RELATED, tags=fleet.tags)
    waiting = young.get()
    assert (waiting["status"], codes(waiting)) == ("fitting", ["short_series", "group_pending"])
    assert checked(fleet.client.get(f"/v1/jobs/{waiting['job']}"))["kind"] == "group"
    assert np.isfinite(numbers(young.forecast())).all()
    wait_until(lambda: young.get()["status"] == "ready")
    assert young.get()["chosen"]["borrowed"]["series"] == 40


def test_an_update_is_one_step_of_the_stored_model_and_writes_only_its_own_series(fleet, behind):
    behind.wait_for(fleet.put().settled())
    expected, before, row = fleet["a"].forecast(1), behind.everything(fleet), behind.row(fleet["a"])
    answer = fleet["a"].observe(y=expected["yhat"][0])
    assert answer["results"][0]["yhat"] == pytest.approx(expected["yhat"][0])
    assert_same_forecast(answer["forecast"], fleet["a"].forecast(1))
    for table, rows in behind.everything(fleet).items():
        own = {row.key} if table in ("series", "setups", "observations") else set()
        assert {each[0] for each in rows ^ before[table]} <= own, table
    fleet["a"].observe(y=expected["yhat"][0])
    after = behind.row(fleet["a"])
    assert (after.model, after.due_at) == (row.model, None)
    # A what-if on the first step runs the stored model through the whole record again.
    nothing = {"type": "level_shift", "t": 1, "percent": 0, "sd": 0}
    again = fleet["a"].post("forecast", h=6, interventions=[nothing])
    assert_same_forecast(again["forecast"], fleet["a"].forecast())


def test_borrowers_take_the_bulk_path(fleet, behind):
    fleet.put().settled()
    waited = set()
    for _ in range(2):
        fleet.feed("abcd", 1)
        waited |= {name for name in "abcd" if behind.row(fleet[name]).recent}
    assert waited == set("abcd")


def test_long_daily_borrowers_take_it_too_and_it_gives_what_the_general_path_does(fleet, behind):
    t, rng = np.arange(802), np.random.default_rng(0)
    logs = 4 + 0.3 * np.sin(2 * np.pi * t / 7) + 0.4 * np.sin(2 * np.pi * t / 365.25)
    y = {name: np.exp(logs + rng.normal(0, 0.1, 802)).round(2).tolist() for name in "abcd"}
    fleet.data = {name: {"y": y[name][:800], "ds": days(800)} for name in y}
    fleet.put().settled()
    waited = False
    for value in y["a"][800:]:
        expected, answer = fleet["a"].forecast(1), fleet["a"].observe(y=value)
        assert answer["results"][0]["yhat"] == pytest.approx(expected["yhat"][0], rel=1e-9)
        assert_same_forecast(answer["forecast"], fleet["a"].forecast(1))
        waited |= bool(behind.row(fleet["a"]).recent)
    assert waited
    assert fleet.stored(h=30)["results"][0] == fleet["a"].get("forecast", h=30)


def test_four_more_weeks_have_a_job_learn_the_group_and_fewer_do_not(fleet, behind):
    del fleet.data["young"]
    fleet.data["new"] = {"y": []}
    behind.wait_for(fleet.put().settled())
    versions, jobs = behind.versions(fleet["a"]), group_jobs(fleet)
    fleet.feed("abcd", 3)
    # An empty member is moved on by the same look that finds no need to learn.
    wait_until(lambda: fleet["new"].forecast(1)["ds"] == sales(0, WEEKS + 3, WEEKS + 4)["ds"])
    assert behind.versions(fleet["a"]) == versions
    fleet.feed("abcd", 1)
    wait_until(lambda: group_jobs(fleet) - jobs and behind.versions(fleet["a"]) != versions)
    behind.wait_for(fleet)
    assert behind.row(fleet["a"]).learned_n == WEEKS + 4
    fleet.assert_is_as_its_batch()


@pytest.mark.parametrize(
    "change", ["young member grows", "wild value is corrected", "first values"]
)
def test_other_updates_that_matter_are_found_too(fleet, behind, change):
    true = fleet.data["b"]["y"][50]
    fleet.data["b"]["y"][50] = 1e5 if change == "wild value is corrected" else true
    fleet.data["late"] = {"y": []}
    behind.wait_for(fleet.put().settled())
    versions = behind.versions(fleet["a"])
    if change == "young member grows":
        fleet.feed(["young"], 2)
    elif change == "first values":
        fleet.data["late"] = sales(7, WEEKS - 40)
        fleet["late"].observe(**fleet.data["late"])
    else:
        fleet.data["b"]["y"][50] = true
        fleet["b"].observe(y=true, t=51)
    wait_until(lambda: behind.versions(fleet["a"]) != versions)
    fleet.assert_is_as_its_batch()


def test_a_refit_first_brings_the_group_up_to_date(fleet):
    fleet.put().settled().feed("abcd", 1)
    assert fleet["young"].post("refit")["status"] == "ready"
    assert_same_forecast(fleet["young"].forecast(), fleet.batch()["results"][-1]["forecast"])


def test_a_refit_joins_a_group_or_leaves_it(fleet, behind):
    before = behind.everything()["kinships"]
    for name, data in fleet.data.items():
        fleet[name].put(**data, tags=fleet.tags)
    young, alone = fleet["young"], fleet["young"].forecast()
    job = fleet.client.post(f"{young.path}/refit", json={"model": RELATED}, headers=ASYNC)
    assert finish(fleet.client, job)["chosen"]["borrowed"]["series"] == 4
    assert_same_forecast(young.forecast(), fleet.batch()["results"][-1]["forecast"])
    assert young.post("refit", model={"type": "auto"})["status"] == "ready"
    assert young.forecast() == alone
    assert behind.everything()["kinships"] == before


def test_borrowers_are_left_alone_when_the_group_comes_out_the_same(fleet, behind):
    fleet.put().settled().feed(["a"], 1)
    fleet["a"].cut(after=WEEKS)
    fleet["young"].observe(y=None)
    fleet["young"].cut(after=10)
    behind.wait_for(fleet)
    before = behind.everything()
    fleet["b"].patch(tags=[*fleet.tags, "seen"])
    fleet["other"].put(y=monthly(30), ds=months(30), tags=fleet.tags)
    assert behind.kinship(fleet["a"]).due_at is not None
    assert fleet["a"].get()["status"] == "ready"
    assert {behind.row(fleet[name]).due_at for name in fleet.data} == {None}
    assert behind.everything()["borrowers"] == before["borrowers"]


def test_each_edit_of_a_member_reaches_the_others(fleet):
    fleet.put().settled()
    fleet.data["a"] = sales(11)
    fleet["a"].put(200, "?replace=true", **fleet.data["a"], model=RELATED, tags=fleet.tags)
    fleet.assert_is_as_its_batch()
    fleet["b"].cut(after=WEEKS - 20)
    fleet.data["b"] = sales(1, 0, WEEKS - 20)
    fleet.assert_is_as_its_batch()
    fleet["c"].patch(id=fleet["z"].id)
    fleet.data["z"] = fleet.data.pop("c")
    fleet.assert_is_as_its_batch()
    ignore = {"type": "ignore", "t": 30, "until": 60}
    fleet["z"].post("interventions", 201, **ignore)
    fleet.data["z"]["interventions"] = [ignore]
    fleet.assert_is_as_its_batch()
    fleet["d"].patch(tags=[])
    left = fleet.data.pop("d")
    fleet.assert_is_as_its_batch()
    fleet["d"].assert_forecast_is_that_of(**left, model=RELATED)
    assert "no_related_series" in codes(fleet["d"].get())
    fleet["d"].patch(tags=fleet.tags)
    fleet.data["d"] = left
    fleet.assert_is_as_its_batch()


def test_a_deleted_series_leaves_its_group_unasked_and_the_last_borrower_takes_it_away(
    fleet, behind
):
    before = behind.everything()
    fleet["plain"].put(**sales(9), tags=fleet.tags)
    behind.wait_for(fleet.put().settled())
    assert fleet["a"].get()["chosen"]["borrowed"]["series"] == 5
    fleet["plain"].send("DELETE", "", 204)
    behind.wait_for(fleet)
    assert not [row for row in behind.everything()["groups"] if fleet["plain"].id in row.basis]
    fleet.assert_is_as_its_batch()
    fleet.delete()
    for table in ("kinships", "kinship_terms", "groups", "borrowers"):
        assert behind.everything()[table] == before[table]


def test_series_without_dates_stay_in_line_when_their_starts_are_cut(fleet):
    fleet.data = {name: {"y": fleet.data[name]["y"], "freq": "W"} for name in "abcd"}
    uncut = np.array(fleet.put().forecasts()["a"]["yhat"])
    fleet["a"].cut(before=WEEKS - 20)
    np.testing.assert_allclose(fleet.forecasts()["a"]["yhat"], uncut, rtol=0.1)
    assert fleet["a"].get()["chosen"]["borrowed"]["weight"] > 0.7


def test_each_frequency_has_its_own_group_and_any_model_lends(fleet):
    for i in range(3):
        fleet.data[f"m{i}"] = {"y": monthly(40, i), "ds": months(40)}
    fleet.data["a"]["model"] = UCSC
    fleet.put().settled()
    for name, sent in zip(fleet.data, fleet.batch()["results"], strict=True):
        assert_same_forecast(fleet[name].forecast(), sent["forecast"])
    assert [fleet[n].get()["chosen"]["borrowed"]["series"] for n in ("b", "m0")] == [4, 2]


@pytest.mark.parametrize(
    "y", [[1e99, 1e-99] * 55, [0.0] * 110, [-1e6, *[5.0] * 108, 1e12]], ids=["huge", "zero", "wild"]
)
def test_one_wild_member_leaves_the_others_their_forecasts(fleet, y):
    usual = np.array(fleet.put().forecasts()["a"]["yhat"])
    fleet["wild"].put(y=y, ds=fleet.data["a"]["ds"], tags=fleet.tags, model=UCSC)
    np.testing.assert_allclose(fleet.forecasts()["a"]["yhat"], usual, rtol=0.15)


def test_a_member_whose_model_cannot_be_learned_settles_with_its_reason(fleet):
    fleet.put()
    broken = fleet["broken"].put(model=RELATED | {"regressors": {"price": {}}}, tags=fleet.tags)
    broken.observe(**sales(8))
    wait_until(lambda: broken.get()["status"] != "fitting")
    assert "price" in broken.get("forecast", 409)["detail"]
    wait_until(lambda: fleet["a"].get()["chosen"]["borrowed"]["series"] == 5)


def test_an_unreadable_group_is_learned_again(fleet, behind, tables):
    expected, groups = fleet.put().forecasts(), schema.groups
    behind.wait_for(fleet)
    with tables.write() as connection:
        own = groups.c.kinship == behind.kinship(fleet["a"]).key
        connection.execute(groups.update().where(own).values(packed=b"\1\0rubbish", version="lost"))
    assert fleet.forecasts() == expected
    assert "lost" not in behind.versions(fleet["a"])
