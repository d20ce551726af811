"""One incident for each excursion."""

import numpy as np
import pytest

from tests.support.metrics import HISTORY, STAMPS, Metric, incidents
from tests.support.models import level
from tests.support.stored import checked

on_sqlite = pytest.mark.parametrize("store", ["sqlite"], indirect=True)


@pytest.fixture
def metric(store):
    return lambda seed=0, **body: Metric(store.client).store(seed, **body)


def test_an_excursion_is_one_incident_that_opens_and_ends_and_its_recovery_is_none(metric):
    cpu = metric()
    cpu.go_on(5)
    cursor = checked(cpu.client.get("/v1/incidents", params={"series": cpu.id}))["next_cursor"]
    started = cpu.go_on(36, 12)
    [opened] = cpu.incidents(status="open", cursor=cursor)
    assert (opened["kind"], opened["started"], opened["ended"]) == ("high", started, None)
    assert opened["peak"] in cpu.y[HISTORY + 5 : cpu.n]
    assert 12 < opened["peak"] - opened["expected"] < 17
    cursor = checked(cpu.client.get("/v1/incidents", params={"series": cpu.id}))["next_cursor"]
    ended = cpu.go_on(20)
    assert cpu.spans() == [("high", started, ended)]
    [again] = cpu.incidents(cursor=cursor)
    assert (again["id"], again["status"]) == (opened["id"], "resolved")
    assert cpu.incidents(status="open") == []


@on_sqlite
@pytest.mark.parametrize("together", [1, 7, 60])
def test_the_same_fault_is_an_incident_each_time_however_its_steps_are_sent(metric, together):
    cpu, expected = metric(1), []
    for shift in (-10, -10, 10, -10):
        started = cpu.go_on(8, shift, together=together)
        expected.append(("high" if shift > 0 else "low", started, cpu.go_on(25, together=together)))
    assert cpu.spans() == expected


@on_sqlite
def test_a_flapping_series_has_one_incident_until_it_gets_worse_or_stays_away(metric):
    cpu, started = metric(12), []
    for steps, shift in ((1, 30), (1, 30), (2, 28), (1, 60), (5, 30)):
        started.append(cpu.go_on(steps, shift))
        cpu.go_on(6, together=6)
    assert [each["started"] for each in cpu.incidents()] == [started[0], *started[3:]]


@on_sqlite
def test_a_nightly_job_is_no_incident_once_it_has_run_twice(new):
    y = np.random.default_rng(13).normal(5, 0.3, 900)
    y[[100, 389, 675]] += 20
    disk = new().put(y=y[:600].tolist(), ds=STAMPS[:600])
    for at in range(600, 900, 50):
        disk.observe(y=y[at : at + 50].tolist())
    assert incidents(disk.client, series=disk.id) == []


@on_sqlite
def test_an_outage_stays_one_incident_though_the_model_is_learned_again_during_it(metric):
    cpu = metric(2)
    started = cpu.go_on(2, -cpu.y[HISTORY : HISTORY + 2])
    assert cpu.get()["learned_n"] > HISTORY
    cpu.go_on(40, -cpu.y[cpu.n : cpu.n + 40], together=4)
    ended = cpu.go_on(40, together=4)
    assert cpu.spans() == [("low", started, ended)]


@on_sqlite
def test_a_change_that_lasts_for_a_day_is_the_new_normal(metric):
    cpu = metric(3)
    started = cpu.go_on(400, 40, together=20)
    assert cpu.spans() == [("high", started, STAMPS[HISTORY + 288])]


@on_sqlite
@pytest.mark.parametrize(
    ("alerting", "wanted"),
    [
        ({}, [0, 1, 2]),
        ({"direction": "up"}, [0, 2]),
        ({"direction": "low"}, [1]),
        ({"direction": "none"}, []),
        ({"for": 3}, [1, 2]),
        ({"min_change": 20}, [0]),
    ],
)
def test_alerting_chooses_among_excursions(metric, alerting, wanted):
    cpu, started = metric(4, alerting=alerting), []
    for steps, shift in ((2, 30), (12, -10), (3, 10)):
        started.append(cpu.go_on(steps, shift, together=2))
        cpu.go_on(20, together=5)
    assert [each["started"] for each in cpu.incidents()] == [started[i] for i in wanted]


@on_sqlite
def test_bursts_that_are_routine_raise_none_and_a_larger_one_does(new):
    y = 5 + np.random.default_rng(5).normal(0, 0.3, 1500)
    bursts = np.random.default_rng(6).choice(1500, 40, replace=False)
    y[bursts] += 50
    disk = new().put(y=y[:1000].tolist(), ds=STAMPS[:1000])
    for at in range(1000, 1500, 25):
        disk.observe(y=y[at : at + 25].tolist())
    assert disk.alerts(historical=False)["alerts"]
    assert incidents(disk.client, series=disk.id) == []
    disk.observe(y=100)
    assert [each["peak"] for each in incidents(disk.client, series=disk.id)] == [100]


def test_history_raises_no_incident_but_can_end_one(metric):
    cpu = metric(7)
    cpu.go_on(150, np.where(np.arange(150) // 10 == 5, 30, 0), together=150)
    cpu.observe(t=500, y=200)
    cpu.post("refit")
    assert cpu.incidents() == []
    assert {each["historical"] for each in cpu.alerts()["alerts"]} == {True}
    started = cpu.go_on(1, 60)
    assert [each["ds"] for each in cpu.alerts(historical=False)["alerts"]] == [started]
    ended = cpu.go_on(150, together=150)
    assert cpu.spans() == [("high", started, ended)]


@on_sqlite
def test_planned_steps_and_stock_outs_raise_none(metric):
    cpu = metric(8, interventions=[{"type": "ignore", "t": HISTORY + 1, "until": HISTORY + 3}])
    cpu.go_on(3, 40)
    cpu.observe(y=1, censored=True)
    assert cpu.incidents() == []


def test_a_batch_raises_incidents_for_series_with_no_dates_and_no_monitor(store, new):
    y, tag = np.random.default_rng(9).normal(100, 1, 200).tolist(), new().id
    model = level(V=1, W=0.01, m0=100, C0=1)
    fleet = [new().put(y=y, model=model, monitor="off", tags=[tag]) for _ in range(3)]
    for values in ([100, 100, 100], [100, 90, 100], *[[100, 100, 100]] * 3):
        rows = [{"id": each.id, "y": y} for each, y in zip(fleet, values, strict=True)]
        checked(store.client.post("/v1/observations", json={"observations": rows}))
    [found] = incidents(store.client, tag=tag)
    assert (found["series"], found["started"], found["ended"]) == (fleet[1].id, 202, 203)


def test_an_incident_follows_a_rename_ends_with_a_cut_and_goes_with_its_series(metric, new):
    cpu = metric(10)
    started = cpu.go_on(2, 30)
    moved = Metric(cpu.client, cpu.patch(id=new().id)["id"])
    assert moved.spans() == [("high", started, None)]
    moved.cut(after=HISTORY)
    assert moved.spans() == [("high", started, started)]
    moved.send("DELETE", "", 204)
    assert moved.incidents() == []


def test_alerting_is_patched_exported_and_checked(new):
    alerting = {"direction": "down", "for": 2, "min_change": 0.5, "silent_after": "2h"}
    stored = new().put(y=[1, 2, 3], alerting={"for": 1})
    default = stored.put(200, y=[1, 2, 3]).created["alerting"]
    assert "alerting" not in stored.get("export")
    assert stored.patch(alerting=alerting)["alerting"] == alerting
    assert stored.patch(alerting=alerting)["version"] == stored.patch(tags=[])["version"] == 2
    assert new().put(**stored.get("export")).created["alerting"] == alerting
    for field, value in (("silent_after", "15m"), ("silent_after", "MS"), ("for", 0), ("fro", 1)):
        assert f"alerting.{field}" in stored.patch(422, alerting={field: value})["detail"]
    assert stored.patch(alerting=None)["alerting"] == default


def test_alerts_and_incidents_are_filtered_by_the_date_of_their_step(metric):
    cpu = metric(11)
    first = cpu.go_on(1, 40)
    cpu.go_on(290, together=58)
    second = cpu.go_on(1, 40)
    for query, expected in [
        ({"from": second}, [second]),
        ({"from": first, "until": first}, [first]),
        ({"from": first[:10], "until": first[:10]}, [first]),
        ({"from": f"{first}-00:01", "until": "2024-03"}, [second]),
        ({"until": "2023"}, []),
    ]:
        assert [each["started"] for each in cpu.incidents(**query)] == expected
        alerts = cpu.alerts(**query)["alerts"]
        assert [each["ds"] for each in alerts if each["ds"] in (first, second)] == expected
    refused = checked(cpu.client.get("/v1/alerts", params={"until": "soon"}), 422)
    assert refused["detail"].startswith("until is 'soon'")
