"""Overrides change every forecast of a stored series, and nothing that it learns."""

import io

import numpy as np
import openpyxl
import pytest

from tests.support.planning import CSV, WEEKS, N, fleet, override, weekly
from tests.support.plans import statuses
from tests.support.stored import assert_same_forecast, checked, codes, key, numbers
from tests.support.workbooks import cell, ods


def listed(client, **query):
    return checked(client.get("/v1/overrides", params=query))["overrides"]


@pytest.mark.parametrize("counts", [False, True])
def test_intervals_paths_totals_and_orders_follow_an_override(store, new, counts):
    client, series = store.client, new().put(**weekly(20, counts=counts))
    asked = {"h": 4, "paths": 2000, "total": True, "components": True, "point": "mean"}
    item = {"items": [{"id": series.id, "lead_time": 1, "on_hand": 0}]}
    before, order = (
        series.get("forecast", **asked)["forecast"],
        client.post("/v1/orders", json=item),
    )
    override(client, ids=series.id, ds=WEEKS[N + 1], until=WEEKS[N + 2], percent=100)
    override(client, ids=series.id, t=N + 3, value=5)
    after = series.get("forecast", **asked)["forecast"]
    assert after["baseline"] == before["yhat"]
    assert after["yhat"] == [before["yhat"][0], 2 * before["yhat"][1], 5, before["yhat"][3]]
    np.testing.assert_array_equal(numbers(after)[:, [0, 3]], numbers(before)[:, [0, 3]])
    paths, band = np.array(after["paths"]), after["intervals"]["80"]
    np.testing.assert_allclose(paths.mean(axis=0), after["yhat"], rtol=0.04)
    np.testing.assert_allclose(np.quantile(paths, [0.1, 0.9], axis=0), [*band.values()], atol=1)
    assert after["total"]["yhat"] == pytest.approx(sum(after["yhat"]))
    assert after["total"]["intervals"]["80"]["hi"] == pytest.approx(
        np.quantile(paths.sum(axis=1), 0.9), rel=0.02
    )
    np.testing.assert_allclose(np.sum([*after["components"].values()], axis=0), after["yhat"])
    quantities = [
        each.json()["results"][0]["quantity"]
        for each in (order, client.post("/v1/orders", json=item))
    ]
    assert 1.7 < quantities[1] / quantities[0] < 2.05
    assert_same_forecast(
        fleet(client, ids=[series.id], h=4)["results"][0]["forecast"], series.forecast(4)
    )


def test_the_model_never_learns_from_an_override(store, new):
    data = weekly(20, counts=True)
    series, twin = new().put(**data), new().put(**data)
    override(store.client, ids=series.id, t=N + 1, until=N + 2, value=500)
    answers = [each.observe(y=21) for each in (series, twin)]
    assert answers[0]["results"] == answers[1]["results"]
    assert answers[0]["forecast"]["yhat"] == [500]
    assert answers[0]["forecast"]["baseline"] == pytest.approx(answers[1]["forecast"]["yhat"])
    for each in (series, twin):
        each.observe(y=19)
        each.post("refit")
    assert series.forecast() == twin.forecast()


def test_a_group_s_value_is_its_total_shared_in_proportion(store, new):
    client, tag = store.client, f"dept={new().id}"
    members = [new().put(**weekly(mean, count=n), tags=[tag]) for mean, n in ((10, N), (30, N - 2))]
    made = override(client, tags=[tag], ds=WEEKS[N], until=WEEKS[N + 1], value=200, note="=A fair")
    assert (made["series_count"], made["tags"], made["ids"]) == (2, [tag], None)
    small, large = members[0].forecast(2), members[1].forecast(4)
    assert np.add(small["yhat"], large["yhat"][2:]) == pytest.approx([200, 200])
    shares = (
        np.divide(small["yhat"], small["baseline"]),
        np.divide(large["yhat"], large["baseline"]),
    )
    np.testing.assert_allclose(shares[0], shares[1][2:])
    for point in ("mean", "median"):
        joint = fleet(
            client, tags=[tag], h=3, aggregate=[[]], paths=500, components=True, point=point
        )
        total = joint["aggregates"][0]["forecast"]
        assert total["yhat"][:2] == pytest.approx([200, 200], rel=1e-9 if point == "mean" else 0.01)
        assert total["baseline"] == pytest.approx([40] * 3, rel=0.05)
        assert total["intervals"]["80"]["lo"][0] < 200 < total["intervals"]["80"]["hi"][0]
        np.testing.assert_allclose(np.sum([*total["components"].values()], axis=0), total["yhat"])
        paths = np.sum([each["forecast"]["paths"] for each in joint["results"]], axis=0)
        np.testing.assert_allclose(paths, total["paths"])
    assert ",'=A fair," in client.get("/v1/overrides", params={"tag": tag}, headers=CSV).text


def test_deleting_an_override_brings_back_what_it_covered(store, new):
    client, series = store.client, new().put(**weekly(20))
    before = series.forecast()
    made = [override(client, ids=[series.id], t=N + 1, value=value) for value in (30, 40)]
    assert [each["id"] for each in listed(client, series=series.id)] == [
        each["id"] for each in made
    ]
    assert (series.forecast(1)["yhat"], series.get()["version"]) == ([40], 3)
    checked(client.delete(f"/v1/overrides/{made[1]['id']}", headers={"If-Match": '"2"'}), 412)
    checked(client.delete(f"/v1/overrides/{made[1]['id']}", headers={"If-Match": '"3"'}), 204)
    assert series.forecast(1)["yhat"] == [30]
    override(client, 412, {"If-Match": '"3"'}, ids=series.id, t=N + 1, value=1)
    checked(client.delete(f"/v1/overrides/{made[0]['id']}"), 204)
    checked(client.delete(f"/v1/overrides/{made[0]['id']}"), 404)
    assert series.forecast() == before


def test_an_override_keeps_its_dates_through_edits_and_goes_with_its_series(store, new):
    data, tag = weekly(20), new().id
    client, series = store.client, new().put(**data | {"ds": WEEKS[2 : N + 2]}, tags=[tag])
    override(client, tags=[tag], ds="2024-08-24", until=WEEKS[N + 4], value=77, note="A fair")
    series.observe(ds=WEEKS[0], y=20)  # which gives its steps new numbers
    series.patch(id=(renamed := new()).id)
    expected = renamed.forecast(4)
    assert [round(each) == 77 for each in expected["yhat"]] == [False, True, True, False]
    assert_same_forecast(fleet(client, ids=[renamed.id], h=4)["results"][0]["forecast"], expected)
    copy = new().put(**renamed.get("export"))
    assert copy.forecast(4)["yhat"][1:3] == expected["yhat"][1:3]
    assert [each["note"] for each in listed(client, series=copy.id)] == ["A fair"] * 2
    copy.put(200, "?replace=true", **data, tags=[tag])
    renamed.send("DELETE", "", 204)
    assert "baseline" not in copy.forecast()
    assert listed(client, tag=tag) == []


def test_a_bad_override_is_refused_whole_with_its_cause(store, new):
    series, undated = new().put(**weekly(3, counts=True)), new().put(y=[3, 4, 5])
    good = {"ids": [series.id], "ds": WEEKS[N], "value": 4}
    for status, code, change in [
        (404, "series_not_found", {"ids": [series.id, "nobody"]}),
        (404, "series_not_found", {"ids": None, "tags": ["nobody's"]}),
        (422, "invalid_request", {"ids": None}),
        (422, "invalid_request", {"percent": 5}),
        (422, "step_passed", {"ds": WEEKS[N - 1]}),
        (422, "invalid_override", {"until": WEEKS[N - 1]}),
        (422, "invalid_override", {"value": -10}),
        (422, "limit_exceeded", {"until": "2524-01-01"}),
        (422, "series_has_no_dates", {"ids": [series.id, undated.id]}),
    ]:
        assert override(store.client, status, **good | change)["code"] == code
    assert series.get()["version"] == 1
    partly = override(store.client, **good | {"ds": WEEKS[N - 1], "until": WEEKS[N]})
    assert (partly["ds"], codes(partly)) == (WEEKS[N], ["step_passed"])


def test_overrides_come_and_go_as_tables_and_a_bad_row_spoils_no_other(store, new):
    client, series = store.client, new().put(**weekly(20), tags=[tag := new().id])
    lines = [
        "29.07.2024;;12,5;",
        "31.02.2025;;1;",
        "05.08.2024;19.08.2024;;-10%",
        "26.08.2024;;lots;",
    ]
    table = "SKU;Date;Until;Value;Percent\n" + "".join(f"{series.id};{line}\n" for line in lines)
    request = {"content": table + ";26.08.2024;;1;\n", "headers": key()}
    answer = checked(client.post("/v1/overrides", **request))
    expected = ["created", "invalid_timestamp", "created", "invalid_request", "invalid_request"]
    assert statuses(answer) == expected
    assert checked(client.post("/v1/overrides", **request)) == answer
    override(client, tags=[tag], ds=WEEKS[N + 5], percent=5)
    forecast = series.forecast()
    assert forecast["yhat"][0] == 12.5
    assert np.divide(forecast["yhat"], forecast["baseline"])[1:] == pytest.approx(
        [0.9] * 3 + [1, 1.05]
    )
    for accept in ("text/csv", "application/vnd.apache.parquet"):
        file = client.get("/v1/overrides", params={"tag": tag}, headers={"Accept": accept}).content
        for each in listed(client, tag=tag):
            client.delete(f"/v1/overrides/{each['id']}")
        assert statuses(checked(client.post("/v1/overrides", content=file))) == ["created"] * 3
        assert series.forecast() == forecast


def test_a_member_that_has_already_reported_keeps_its_share_of_a_total(store, new):
    tag = new().id
    late, _ = (new().put(**weekly(20, count=count), tags=[tag]) for count in (N, N + 2))
    made = override(store.client, tags=[tag], ds=WEEKS[N], until=WEEKS[N + 2], value=100)
    assert late.forecast(3)["yhat"] == pytest.approx([50] * 3, rel=0.06)
    assert codes(made) == ["step_passed"]


def test_a_figure_for_a_closed_step_is_warned_of_and_one_that_cannot_hold_is_refused(store, new):
    client, tag = store.client, new().id
    closure = {"type": "effect", "t": N + 2, "percent": -100}
    shop = new().put(**weekly(20), interventions=[closure], tags=[tag])
    made = override(client, ids=shop.id, t=N + 1, until=N + 3, value=30)
    for answer in (made, shop.get("forecast", h=3)):
        [warning] = answer["warnings"]
        assert (warning["code"], WEEKS[N + 1] in warning["message"]) == (
            "override_far_from_baseline",
            True,
        )
    new().put(**weekly(20) | {"y": [-9.0, -11.0] * (N // 2)}, tags=[tag])
    assert "sign" in override(client, 422, tags=[tag], t=N + 1, value=50)["detail"]
    total = new().put(y=[1, 4, 6, 9], model={"type": "auto", "cumulative": True})
    assert override(client, 422, ids=total.id, t=5, percent=10)["code"] == "running_total"


def test_a_date_alone_overrides_all_the_hours_of_its_day(store, new):
    ds = [f"2024-01-01T{hour:02}:00" for hour in range(20)]
    series = new().put(**weekly(20, count=20) | {"ds": ds})
    override(store.client, ids=series.id, ds="2024-01-02", value=25)
    assert [each == 25 for each in series.forecast(30)["yhat"]] == [False] * 4 + [True] * 24 + [
        False
    ] * 2


@pytest.mark.parametrize("form", ["xlsx", "ods"])
def test_a_percentage_in_a_workbook_is_the_one_that_its_author_sees(store, new, form):
    series = new().put(**weekly(20))
    rows = [(WEEKS[N], 0.2, "0%"), (WEEKS[N + 1], -0.075, "0.0%"), (WEEKS[N + 2], 15, '0"%"')]
    if form == "xlsx":
        book = openpyxl.Workbook()
        book.active["B2"], book.active["C2"] = "Date", "Percent"
        for line, (date, number, shown) in enumerate(rows, 3):
            book.active.cell(line, 2, date)
            book.active.cell(line, 3, number).number_format = shown
        book.save(file := io.BytesIO())
        content = file.getvalue()
    else:
        lines = [cell("Date") + cell("Percent")] + [
            cell(date) + cell(number, "float" if '"' in shown else "percentage")
            for date, number, shown in rows
        ]
        content = ods("".join(f"<table:table-row>{line}</table:table-row>" for line in lines))
    answer = checked(store.client.post(f"/v1/overrides?ids={series.id}", content=content))
    assert [each["percent"] for each in answer["results"]] == [20, -7.5, 15]


def test_a_fraction_given_as_a_percent_is_warned_of(store, new):
    series = new().put(**weekly(20))
    for percent, expected in ((0.2, ["override_under_one_percent"]), (20, []), (0, [])):
        body = {"ids": [series.id], "ds": WEEKS[N], "percent": percent}
        made = checked(store.client.post("/v1/overrides", json=body), 201)
        assert codes(made) == expected
