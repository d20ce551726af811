"""Many stored series at once: forecasting them, deleting them, and not waiting for one another."""

import csv
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from priorcast.service.storage import series as series_rows
from priorcast.service.storage.tables import counters
from tests.support.databases import scratch_database
from tests.support.jobs import ASYNC, finish
from tests.support.models import UCSC, dlm, monthly
from tests.support.servers import Server, wait_until
from tests.support.stored import Stored, assert_same_forecast, checked, codes, history, key, months


@pytest.fixture
def fleet(new):
    tag = new().id
    members = [new().put(**history(40 + i, i), tags=[tag, f"{tag}-{i % 2}"]) for i in range(5)]
    return tag, sorted(members, key=lambda each: each.id)


def forecasts(store, status=200, /, **body):
    return checked(store.client.post("/v1/forecast/stored", json=body), status)


def test_a_fleet_s_forecasts_are_those_of_its_series_page_by_page(store, fleet):
    tag, members = fleet
    members[0].observe(y=120)
    own = [each.get("forecast", h=3) for each in members]
    assert forecasts(store, tags=[tag], h=3) == {
        "results": own,
        "next_cursor": None,
        "warnings": [],
    }
    for choice, expected in [
        ({"tags": [tag]}, own),
        ({"ids": [m.id for m in members[::-1]]}, own[::-1]),
    ]:
        first = forecasts(store, h=3, limit=3, **choice)
        second = forecasts(store, h=3, limit=3, cursor=first["next_cursor"], **choice)
        assert (first["results"] + second["results"], second["next_cursor"]) == (expected, None)
    assert {each.id for each in members} <= {each["id"] for each in forecasts(store)["results"]}
    assert codes(forecasts(store, tags=["nobody's"])) == ["no_series"]
    forecasts(store, 422, tags=[tag], ids=["a"])


def test_a_fleet_s_forecasts_come_as_csv_or_from_a_job(store, fleet):
    body = {"tags": [fleet[0]], "h": 2}
    plain = forecasts(store, **body)
    table = store.client.post("/v1/forecast/stored", json=body, headers={"Accept": "text/csv"})
    rows = [(row["unique_id"], float(row["yhat"])) for row in csv.DictReader(table.iter_lines())]
    assert rows == [(one["id"], y) for one in plain["results"] for y in one["forecast"]["yhat"]]
    job = store.client.post("/v1/forecast/stored", json=body, headers=ASYNC)
    assert finish(store.client, job) == plain


def test_a_series_that_cannot_be_forecast_spoils_no_other(store, new):
    model, data = dlm({"type": "trend"}, {"type": "regression"}), {"x": {"price": monthly(30, 1)}}
    priced, unpriced = (new().put(y=monthly(30), model=model, **data) for _ in range(2))
    ids, future = [priced.id, unpriced.id, new().put().id, "absent"], {"price": [100, 90]}
    first, *others = forecasts(store, ids=ids, x_future={priced.id: future})["results"]
    assert first == priced.post("forecast", x_future=future)
    errors = [each["error"]["code"] for each in others]
    assert errors == ["missing_x_future", "no_model_yet", "series_not_found"]


def test_deleting_by_tag_needs_a_tag_and_its_retry_spares_newer_series(store, new, fleet):
    tag, _ = fleet
    for query in ({}, {"tag": ""}, {"tag": tag, "tags": "x"}):
        checked(store.client.delete("/v1/series", params=query), 422)
    request = {"params": {"tag": [tag, f"{tag}-0"]}, "headers": key()}
    assert checked(store.client.delete("/v1/series", **request)) == {"deleted": 3}
    new().put(tags=[tag, f"{tag}-0"])
    assert checked(store.client.delete("/v1/series", **request)) == {"deleted": 3}
    assert checked(store.client.delete("/v1/series", params={"tag": tag})) == {"deleted": 3}


def test_a_bulk_correction_that_is_run_outside_the_writer_keeps_what_arrives_meanwhile(store, new):
    y = monthly(5000)
    fleet = [new().put(y=y, model=UCSC) for _ in range(6)]
    body = {"observations": [{"id": each.id, "t": 3, "y": 150} for each in fleet]}
    arrived = []
    with ThreadPoolExecutor(1) as pool:
        correction = pool.submit(store.client.post, "/v1/observations", json=body)
        while not correction.done() or not arrived:
            arrived.append(1600.0 + len(arrived))
            fleet[-1].observe(y=arrived[-1])
    results = checked(correction.result())["results"]
    assert {(each["status"], each["yhat"]) for each in results} == {
        ("corrected", results[0]["yhat"])
    }
    y[2] = 150
    fleet[-2].assert_forecast_is_that_of(y=y, model=UCSC)
    fleet[-1].assert_forecast_is_that_of(y=y + arrived, model=UCSC)


@pytest.mark.parametrize("store", ["postgresql"], indirect=True)  # SQLite locks no rows
@pytest.mark.parametrize("held", ["series", "alerts"])
def test_an_update_does_not_wait_behind_those_that_a_frozen_server_holds_up(
    store, new, tables, held
):
    stuck, bystander, free = (new().put(**history()) for _ in range(3))
    rows = [{"id": each.id, "y": 900} for each in (stuck, bystander)]
    with ThreadPoolExecutor(13) as pool:
        with tables.write() as connection:
            if held == "series":
                series_rows.lock(connection, [stuck.id])
            else:
                connection.execute(counters.update().values(value=counters.c.value))
            waiting = [pool.submit(stuck.observe, y=900) for _ in range(12)]
            bulk = pool.submit(store.client.post, "/v1/observations", json={"observations": rows})
            for y in monthly(70)[60:]:
                free.observe(y=y)
            assert not any(each.done() for each in [*waiting, bulk])
        assert len({each.result()["n"] for each in waiting}) == 12
        checked(bulk.result())
    assert (stuck.get()["n"], bystander.get()["n"]) == (73, 61)


def test_alerts_and_corrections_expire_and_an_expired_alert_is_not_raised_again(store, tmp_path):
    backend = "postgresql" if store.settings else "sqlite"
    retention = {"alert_retention_seconds": 0.1, "correction_retention_seconds": 0.1}
    with scratch_database(backend) as where, Server(tmp_path, **where, **retention) as server:
        stored = Stored(server.client).put(**history())
        assert stored.observe(y=[900, 100], t=[61, 2])["results"][0]["alert"]
        wait_until(lambda: not stored.alerts()["alerts"] + stored.get("corrections")["corrections"])
        cursor = stored.alerts()["next_cursor"]
        stored.observe(y=101, t=2)
        assert stored.alerts()["next_cursor"] == cursor


def test_stored_totals_are_those_of_a_batch_and_follow_updates_with_no_refit(store, new):
    tag, ds = new().id, months(60)
    series = [
        {
            "id": new().id,
            "y": monthly(60 - 6 * i, i),
            "ds": ds[6 * i :],
            "tags": [tag, f"side={i % 2}"],
        }
        for i in range(4)
    ]
    checked(store.client.post("/v1/series", json={"series": series}))
    options = {"h": 3, "aggregate": [[], ["side"]]}
    batch = checked(store.client.post("/v1/forecast/batch", json={"series": series, **options}))
    before = forecasts(store, tags=[tag], **options)
    for ours, theirs in zip(before["aggregates"], batch["aggregates"], strict=True):
        assert_same_forecast(ours["forecast"], theirs["forecast"])

    rows = [{"id": each["id"], "y": 122} for each in series[1:]]
    checked(store.client.post("/v1/observations", json={"observations": rows}))
    after = forecasts(store, tags=[tag], limit=1, history=2, **options)
    assert (len(after["results"]), codes(after)) == (1, ["series_behind"])
    assert series[0]["id"] in after["warnings"][0]["message"]
    total = after["aggregates"][0]
    assert total["forecast"]["ds"] == months(64)[61:]
    assert total["history"]["y"] == [pytest.approx(sum(each["y"][-1] for each in series)), None]
    assert [new(each["id"]).get()["learned_n"] for each in series] == [60, 54, 48, 42]

    empty = new().put(tags=[tag, "side=0"])
    assert empty.id in forecasts(store, 409, tags=[tag], **options)["detail"]
    assert "absent" in forecasts(store, 404, ids=["absent"], **options)["detail"]


def test_stored_totals_take_cut_series_and_steps_that_are_filling(store, new):
    tag = new().id
    fleet = [new().put(**history(seed=i), tags=[tag], keep_steps=30) for i in range(2)]
    fleet[0].observe(y=3, ds="2005-01-02", merge="add")
    [total] = forecasts(store, tags=[tag], h=6, aggregate=[[]])["aggregates"]
    alone = np.sum([each.forecast()["yhat"] for each in fleet], axis=0)
    assert total["forecast"]["ds"][0] == "2005-01-01"
    assert total["forecast"]["yhat"] == pytest.approx(alone, rel=1e-6)
