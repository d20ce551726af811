"""A borrower's export carries its loan, which serves until stored series lend."""

import copy

import numpy as np
import pytest

from tests.support.fleets import RELATED, WEEKS, sales
from tests.support.jobs import ASYNC, finish
from tests.support.stored import assert_same_forecast, checked, codes, days, numbers

HOSTILE = (0, -1, 1e-300, 1e99, -1e99, 1e308, 2**40, 10**6)


def leaves(tree, path=()):
    """The paths to a tree's numbers, with only the first of each list of them."""
    if isinstance(tree, dict):
        return [leaf for name in tree for leaf in leaves(tree[name], (*path, name))]
    if isinstance(tree, list):
        some = tree[:1] if len(tree) > 2 and not isinstance(tree[0], dict) else tree
        return [leaf for i, each in enumerate(some) for leaf in leaves(each, (*path, i))]
    return [path] if type(tree) in (int, float) else []


def changed(export, path, value):
    place = (export := copy.deepcopy(export))["borrowed"]
    for part in path[:-1]:
        place = place[part]
    place[path[-1]] = value
    return export


@pytest.mark.parametrize("dated", [True, False])
def test_a_copy_with_no_peers_forecasts_as_the_original_did(fleet, dated):
    fleet.data |= {"new": {"y": []}, "first": sales(5, WEEKS - 1)}
    if not dated:
        fleet.data = {name: {"y": data["y"]} for name, data in fleet.data.items()}
    fleet.put_many()
    exports = {name: fleet[name].get("export") for name in ("a", "young", "new", "first")}
    expected = fleet.forecasts()
    for name, export in exports.items():
        fleet.delete()
        stored = fleet[name].put(**export)
        assert_same_forecast(stored.forecast(), expected[name])
        assert stored.put(200, **export).get("export") == export
        assert stored.post("refit")["chosen"]["borrowed"]["series"] == 5 + (name == "new")
        assert_same_forecast(stored.forecast(), expected[name])


def test_stored_peers_take_over_from_a_carried_loan(fleet):
    export, expected = fleet.put()["young"].get("export"), fleet["young"].forecast()
    fleet.delete()
    young = fleet["young"]
    finish(fleet.client, fleet.client.put(young.path, json=export, headers=ASYNC))
    assert_same_forecast(young.forecast(), expected)
    fleet.data = {name: fleet.data[name] for name in ("a", "b", "young")}
    fleet.put("a", "b").assert_is_as_its_batch()
    for name in "ab":
        fleet[name].send("DELETE", "", 204)
    assert "borrowed" not in young.get("export")
    young.assert_forecast_is_that_of(**fleet.data["young"], model=RELATED)


def test_a_fleet_moves_whole_in_one_request(fleet):
    expected = fleet.put().forecasts()
    series = [{"id": fleet[name].id, **fleet[name].get("export")} for name in fleet.data]
    shared = [
        {name: each.pop(name) for name in ("model", "monitor", "sensitivity")} for each in series
    ]
    fleet.delete()
    checked(fleet.client.post("/v1/series", json={"series": series, **shared[0]}))
    assert fleet.forecasts() == expected


def test_a_series_that_only_lends_exports_nothing_of_its_group(fleet):
    plain = fleet["plain"].put(**sales(9), tags=fleet.tags)
    alone = plain.get("export")
    fleet.put().settled()
    assert plain.get("export") == alone
    assert "borrowed" not in alone


@pytest.mark.parametrize("edit", [{"model": {"type": "auto"}}, {"ds": days(10), "freq": "D"}])
def test_a_loan_that_no_longer_fits_is_ignored_with_a_warning(fleet, edit):
    export = fleet.put()["young"].get("export") | edit
    fleet.delete()
    assert "borrowed_ignored" in codes(fleet["young"].put(**export).created)
    assert fleet["young"].get()["chosen"]["borrowed"] is None


@pytest.mark.parametrize("name", ["young", "new"])
def test_no_number_in_a_loan_breaks_the_service(fleet, name):
    for seed, data in enumerate(fleet.data.values()):
        price = np.random.default_rng(seed).uniform(1, 2, len(data["y"]))
        data |= {"y": (data["y"] / price).tolist(), "x": {"price": price.tolist()}}
    fleet.data["new"] = {"y": [], "x": {"price": []}}
    model = RELATED | {"regressors": {"price": {"lags": 1}}}
    for data in fleet.data.values():
        data["model"] = model
    export, stored = fleet.put()[name].get("export"), fleet[name]
    assert export["borrowed"]["loan"]["effects"]
    fleet.delete()
    edits = [(path, value) for path in leaves(export["borrowed"]) for value in HOSTILE][::5]
    edits += [(("loan", "first"), text) for text in ("soon", "0001-01-01", "2021-01-03T00:00Z")]
    edits += [(("next_ds",), "9999-12-26"), (("next_ds",), ""), (("timezone",), "Mars/Olympus")]
    edits += [(("loan", "columns"), export["borrowed"]["loan"]["columns"][::-1])]
    statuses = set()
    for path, value in edits:
        body = changed(export, path, value)
        answer = fleet.client.put(stored.path, params={"replace": True}, json=body)
        if answer.is_success:
            future = {"x_future": {"price": [1.5, 1.2]}}
            answer = fleet.client.post(f"{stored.path}/forecast", json=future)
            assert not answer.is_success or np.isfinite(numbers(answer.json()["forecast"])).all()
        assert answer.status_code in (200, 422), (path, value, answer.text)
        statuses.add(answer.status_code)
    assert statuses == {200, 422}
