"""A run is all there or not there and never changes; two of them say what moved, and why."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.jobs import ASYNC, finish
from tests.support.planning import (
    CSV,
    WEEKS,
    N,
    accuracy,
    fleet,
    override,
    read_run,
    save_run,
    weekly,
)
from tests.support.plans import DAYS, shop
from tests.support.servers import Server, wait_until
from tests.support.stored import checked, codes


def forecasts(result):
    return {each["id"]: each.get("forecast") or each["error"] for each in result["results"]}


def rows_in(tables, query):
    with tables.read() as connection:
        return connection.exec_driver_sql(f"SELECT count(*) FROM {query}").scalar()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"level": [50], "quantiles": [0.3], "paths": 2, "total": True},
        {"aggregate": [[]], "level": []},
    ],
)
def test_a_run_gives_for_good_what_was_forecast(store, new, options):
    client, name = store.client, new().id
    members = [new().put(**weekly(9, counts=counts), tags=[name]) for counts in (False, True)]
    override(client, ids=members[0].id, t=N + 2, percent=10)
    body = {"tags": [name], "h": 3, **options}
    read, saved = fleet(client, **body), save_run(client, name, **body)
    assert (saved["saved"], saved["failed"], saved["request"]) == (2, 0, body)
    members[0].observe(y=30)
    members[1].put(200, "?replace=true", **weekly(50))
    assert save_run(client, name, 409, **body)["code"] == "run_exists"
    run = read_run(client, name)
    assert forecasts(run) == forecasts(read)
    assert run.get("aggregates") == read.get("aggregates")
    first = read_run(client, name, limit=1)
    assert (
        first["results"] + read_run(client, name, cursor=first["next_cursor"])["results"]
        == run["results"]
    )
    assert "baseline" in client.get(f"/v1/runs/{name}", headers=CSV).text.splitlines()[0]


def test_a_run_follows_a_rename_and_forgets_a_series_that_is_deleted(store, new):
    client, name = store.client, new().id
    kept, gone = (new().put(**weekly(9), tags=[name]) for _ in range(2))
    save_run(client, name, tags=[name], h=2)
    kept.patch(id=(renamed := new()).id)
    gone.send("DELETE", "", 204)
    gone.put(**weekly(9, count=N + 2))
    assert list(forecasts(read_run(client, name))) == [renamed.id]
    assert accuracy(client, runs=[name])["results"] == []


def test_a_series_that_fails_spoils_no_other_but_a_run_of_none_is_not_made(store, new, tables):
    client, name = store.client, new().id
    good, unplanned = (
        new().put(**weekly(9)),
        new().put(**shop(), x_future={"price": [3], "promo": ["tv"]}),
    )
    assert DAYS[41] in save_run(client, name, 422, ids=[unplanned.id], h=2)["detail"]
    save_run(client, name, 404, tags=[name])
    save_run(client, name, 422, ids=[good.id], limit=1)
    read_run(client, name, 404)
    assert rows_in(tables, "runs WHERE name IS NULL") == 0
    saved = save_run(client, name, ids=[good.id, unplanned.id, "nobody"], h=2)
    errors = [each["error"]["code"] for each in saved["failures"]]
    assert (saved["saved"], errors) == (1, ["missing_x_future", "series_not_found"])
    assert forecasts(read_run(client, name))[unplanned.id]["code"] == "missing_x_future"


def test_a_run_can_be_a_job_and_of_two_at_once_one_is_saved(store, new, tables):
    client, series, names = (
        store.client,
        new().put(**weekly(9)),
        [new().id, "week 1%2Fa " + new().id],
    )
    body = {"ids": [series.id], "h": 2}
    assert (
        finish(client, client.put(f"/v1/runs/{names[0]}", json=body, headers=ASYNC))["saved"] == 1
    )
    with ThreadPoolExecutor(4) as pool:
        answers = pool.map(lambda _: client.put(f"/v1/runs/{names[1]}", json=body), range(4))
    assert sorted(each.status_code for each in answers) == [201, 409, 409, 409]
    newest = [each["name"] for each in checked(client.get("/v1/runs?limit=2"))["runs"]]
    assert newest == [names[1].replace("%2F", "/"), names[0]]
    etag = client.get(path := f"/v1/runs/{names[0]}").headers["etag"]
    checked(client.delete(path, headers={"If-Match": '"0"'}), 412)
    checked(client.delete(path, headers={"If-Match": etag}), 204)
    read_run(client, names[0], 404)
    assert rows_in(tables, f"saved_forecasts WHERE run = {etag[1:-1]}") == 0
    assert rows_in(tables, "runs WHERE name IS NULL") == 0


def test_a_run_expires_with_its_retention(tmp_path):
    with Server(tmp_path, run_retention_seconds=0.5) as server:
        checked(server.client.put("/v1/series/a", json=weekly(9)), 201)
        save_run(server.client, "old")
        wait_until(lambda: server.client.get("/v1/runs/old").status_code == 404)
        assert checked(server.client.get("/v1/series/a"))["n"] == N


def test_a_change_is_put_down_to_what_caused_it(store, new):
    client, tag = store.client, new().id
    ahead = {"price": [4] * 5, "promo": ["none"] * 5}
    series = {cause: new().put(**shop(), x_future=ahead, tags=[tag]) for cause in "abcdefg"}
    save_run(client, f"{tag}-old", tags=[tag], h=4)
    series["a"].observe(y=126)
    series["b"].observe(ds=DAYS[39], y=shop()["y"][39] + 5)
    checked(
        client.post(
            "/v1/plans", json={"rows": [{"id": series["c"].id, "t": 42, "x": {"price": 3}}]}
        )
    )
    series["d"].post("interventions", 201, type="effect", t=43, amount=-50)
    override(client, ids=series["e"].id, t=41, percent=100)
    series["f"].post(
        "refit",
        model={"type": "auto", "periods": [], "regressors": {"price": {"sign": "positive"}}},
    )
    save_run(client, f"{tag}-new", tags=[tag], h=4)
    changes, back = (
        read_run(client, f"{tag}-{a}", since=f"{tag}-{b}")
        for a, b in (("new", "old"), ("old", "new"))
    )
    by_id = {each["id"]: each for each in changes["results"]}
    causes = ["data", "data", "plan", "plan", "override", "learning", None]
    for each, cause in zip(series.values(), causes, strict=True):
        change = by_id[each.id]
        expected = dict.fromkeys(change["components"], 0) | (
            {cause: change["change"]} if cause else {}
        )
        assert change["components"] == pytest.approx(expected, abs=1e-6), cause
        assert (change["change"] != 0) == bool(cause)
    assert (by_id[series["a"].id]["ds"], by_id[series["a"].id]["steps"]) == (DAYS[41], 3)
    assert by_id[series["c"].id]["change"] == pytest.approx(20, rel=0.2)
    sizes = [abs(each["change"]) for each in changes["results"]]
    assert sizes == sorted(sizes, reverse=True)
    for ours, theirs in zip(changes["results"], back["results"], strict=True):
        assert ours["components"] == pytest.approx({k: -v for k, v in theirs["components"].items()})


def test_new_data_and_learning_are_told_apart_when_both_happen(store, new):
    client, name = store.client, new().id
    series, twin, late = (new().put(**weekly(20)) for _ in range(3))
    save_run(client, f"{name}-old", ids=[series.id, late.id], h=4)
    growing = {"type": "dlm", "components": [{"type": "trend", "order": 2}]}
    twin.post("refit", model=growing)
    relearned = sum(twin.forecast(4)["yhat"][1:])
    series.post("refit", model=growing)
    series.observe(ds=WEEKS[N], y=22)
    late.observe(y=[20] * 4)
    save_run(client, f"{name}-new", ids=[series.id, late.id], h=4)
    changes = read_run(client, f"{name}-new", since=f"{name}-old")
    [change] = changes["results"]
    assert change["components"]["learning"] == pytest.approx(relearned - change["before"])
    assert change["components"]["data"] == pytest.approx(change["after"] - relearned)
    assert codes(changes) == ["not_compared"]
    save_run(client, f"{name}-means", ids=[series.id, late.id], h=4, point="mean")
    assert codes(read_run(client, f"{name}-means", since=f"{name}-new")) == ["options_differ"]
