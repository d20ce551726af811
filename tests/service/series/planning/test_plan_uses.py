"""Forecasts, totals and updates do with a plan just what they do when its values are sent."""

import pytest

from tests.support.plans import AHEAD, DAYS, N, plan, rows_of, shop, statuses
from tests.support.stored import assert_same_forecast, checked, codes, days


def fleet(client, status=200, **body):
    return checked(client.post("/v1/forecast/stored", json=body), status)


@pytest.mark.parametrize("dated", [True, False], ids=["dates", "steps"])
def test_a_forecast_takes_from_the_plan_what_is_not_sent(new, dated):
    series, plain = new().put(**shop(dated=dated), x_future=AHEAD), new().put(**shop(dated=dated))
    ours = series.get("forecast", h=4, components=True)["forecast"]
    assert ours == plain.post("forecast", x_future=AHEAD, components=True)["forecast"]
    assert ours["yhat"][0] > ours["yhat"][1] + 30
    assert series.get("forecast")["forecast"]["t"] == [N + 1]
    assert_same_forecast(
        series.post("forecast", h=4, x_future={"price": [None, 3]})["forecast"],
        plain.post("forecast", x_future=AHEAD | {"price": [3, 3, 5, 4.5]})["forecast"],
    )
    problem = series.post("forecast", 422, x_future={"price": [4] * 6})
    assert problem["code"] == "missing_x_future"
    assert f"no promo for {DAYS[N + 4] if dated else f'step {N + 5}'}." in problem["detail"]
    assert series.get("plan")["x"] == AHEAD


def test_many_forecasts_and_their_total_follow_each_series_plan(store, new):
    client, ahead, behind = store.client, new().put(**shop()), new().put(**shop(1))
    ahead.observe(y=180, x={"price": 3, "promo": "tv"})
    ids, later = [ahead.id, behind.id], {name: values[1:] for name, values in AHEAD.items()}
    sent = {"x_future": {ahead.id: later, behind.id: AHEAD}}
    options = [{"ids": ids, "h": 3}, {"ids": ids, "h": 3, "aggregate": [[]]}]
    expected = [fleet(client, **each, **sent) for each in options]
    plan(client, rows_of(ahead) + rows_of(behind))
    for each, theirs in zip(options, expected, strict=True):
        ours = fleet(client, **each)
        assert ours.get("aggregates") == theirs.get("aggregates")
        assert [r["forecast"] for r in ours["results"]] == [
            r["forecast"] for r in theirs["results"]
        ]
    short, whole = fleet(client, ids=ids, h=4)["results"]
    assert DAYS[N + 4] in short["error"]["detail"]
    assert whole["forecast"]["ds"] == DAYS[N : N + 4]
    assert DAYS[N + 4] in fleet(client, 422, ids=ids, h=4, aggregate=[[]])["detail"]


def test_an_update_takes_from_the_plan_what_is_not_sent(new):
    future = AHEAD | {"promo": ["tv", "none", "radio", "none"]}
    series, plain = new().put(**shop(), x_future=future), new().put(**shop())
    ours = series.observe(y=181)
    assert ours["results"] == plain.observe(y=181, x={"price": 3, "promo": "tv"})["results"]
    following = plain.post("forecast", x_future={"price": [4], "promo": ["none"]})
    assert_same_forecast(ours["forecast"], following["forecast"])

    last = series.observe(y=[140, 99, 110], x={"price": [3, None, 4]})
    plain.observe(y=[140, 99, 110], x={"price": [3, None, 4], "promo": future["promo"][1:]})
    assert (last["forecast"], codes(last)) == (None, ["new_category", "plan_ended"])
    assert DAYS[N + 4] in last["warnings"][1]["message"]
    for each in (series, plain):  # a correction keeps what is stored, whatever was planned
        each.observe(t=N + 2, y=141)
    assert series.get("observations") == plain.get("observations")
    problem = series.observe(422, y=100)
    assert (problem["code"], DAYS[N + 4] in problem["detail"]) == ("missing_x", True)


def test_a_batch_uses_plans_and_refuses_only_rows_beyond_them(store, new):
    series = new().put(**shop(), x_future=AHEAD)
    rows = [
        {"ds": DAYS[N], "y": 180},
        {"ds": DAYS[N + 2], "y": 150, "x": {"price": 3.5}},
        {"ds": DAYS[N + 4], "y": 100},
    ]
    body = {"observations": [{"id": series.id} | row for row in rows]}
    answer = checked(store.client.post("/v1/observations", json=body))
    assert statuses(answer) == ["appended", "appended", "missing_x"]
    assert DAYS[N + 4] in answer["results"][2]["error"]["detail"]
    assert series.observe(ds=DAYS[N + 1], y=120)["results"][0]["status"] == "filled"
    x = series.get("observations", last=3)["x"]
    assert (x["price"], x["promo=tv"], x["promo=flyer"]) == ([3, 4, 3.5], [1, 0, 0], [0, 0, 1])


def test_skipped_zeros_and_events_get_their_planned_regressors(store, new):
    series = new().put(**shop(), freq="D", absent="zero", x_future=AHEAD)
    noon = f"{DAYS[N + 2]}T12:00"
    events = [{"ds": noon, "y": 60, "x": {"price": 3.5}}, {"ds": noon, "y": 50}]
    body = {"merge": "add", "observations": [{"id": series.id} | each for each in events]}
    checked(store.client.post("/v1/observations", json=body))
    found = series.get("observations", last=3)
    assert (found["y"], found["x"]["price"]) == ([0, 0, 110], [3, 4, 3.5])
    assert found["x"]["promo=tv"] == [1, 0, 0]
    assert series.forecast(2)["ds"] == series.get("plan")["ds"] == DAYS[N + 2 : N + 4]


def test_an_empty_series_is_planned_before_it_has_a_calendar(store, new):
    series, firsts = new().put(y=[]), ["2024-01-01", "2024-02-01", "2024-03-01", "2024-04-01"]
    rows = [{"id": series.id, "ds": ds, "x": {"price": i}} for i, ds in enumerate(firsts, 1)]
    answer = plan(store.client, [*rows, {"id": series.id, "ds": "soon", "x": {"slip": 1}}])
    assert [row["t"] for row in answer["results"][:4]] == [None] * 4
    assert (series.get()["regressors"], series.get("plan")["ds"]) == (["price"], firsts)
    for ds in firsts[:3]:
        series.observe(ds=ds, y=10)
    assert series.get("observations")["x"] == {"price": [1, 2, 3]}
    assert [series.get("plan")[name] for name in ("t", "x")] == [[4], {"price": [4]}]


@pytest.mark.parametrize("dated", [True, False], ids=["dates", "steps"])
def test_a_series_with_no_values_borrows_the_effects_of_what_it_plans(store, new, dated):
    client, launch = store.client, new()
    related = {"model": {"type": "auto", "related": ["fleet"]}, "tags": [f"fleet={launch.id}"]}
    lenders = [new().put(**shop(i, dated=dated), x_future=AHEAD, **related) for i in range(3)]
    launch.put(y=[], **related)
    steps = [{"ds": DAYS[N + i]} if dated else {"t": i + 1} for i in range(4)]
    xs = [row["x"] for row in rows_of(launch)]
    plan(client, [{"id": launch.id, "x": x, **step} for x, step in zip(xs, steps, strict=True)])
    ours = launch.forecast(4)
    assert ours["yhat"][0] > 1.2 * ours["yhat"][1]
    assert_same_forecast(ours, launch.post("forecast", x_future=AHEAD)["forecast"])
    asked = {"tags": related["tags"], "aggregate": [[]], "h": 4}
    total = fleet(client, **asked)["aggregates"]
    assert total == fleet(client, **asked, x_future={launch.id: AHEAD})["aggregates"]
    if dated:
        for each in lenders:
            each.observe(y=180)
        launch.post("refit")
        assert launch.get("plan")["ds"] == launch.forecast(3)["ds"] == days(N + 4)[N + 1 :]
    launch.observe(y=120, **steps[dated])
    assert launch.get("observations")["x"]["price"] == [AHEAD["price"][dated]]
    checked(client.delete("/v1/series", params={"tag": related["tags"]}))
