"""Rows for many series: a bad one spoils no other, and a key holds across pieces and servers."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from priorcast.service.storage import receipts
from priorcast.service.storage import series as series_rows
from tests.support.models import UCSC, level
from tests.support.stored import checked, codes, days, history, key

LEVEL = level(V=1, W=1, m0=5, C0=9)


def send(server, rows, headers=None, **fields):
    body = {"observations": rows, **fields}
    return checked(server.client.post("/v1/observations", json=body, headers=headers))


def outcomes(answer):
    return [each.get("error", {}).get("code", each["status"]) for each in answer["results"]]


@pytest.mark.parametrize("stored", [0, 2, 5])
@pytest.mark.parametrize(
    ("odd", "total"),
    [({"ds": "2024-02-30"}, 15), ({"ds": "2124-01-06"}, 15), ({"t": 6}, 31), ({"t": 7}, 15)],
)
def test_a_steps_rows_are_merged_whatever_lies_between_them(store, new, stored, odd, total):
    series = new().put(y=[1] * stored, ds=days(stored), freq="D", duplicates="sum", model=LEVEL)
    rows = [{"ds": day, "y": 1} for day in days(5)[stored:]]
    day = [{"ds": f"2024-01-06T0{y}:00", "y": y} for y in (1, 2, 4, 8)]
    rows += [*day[:3], odd | {"y": 16}, day[3]]
    answer = send(store, [row | {"id": series.id} for row in rows])
    assert [each["status"] == "failed" for each in answer["results"]].count(True) == ("ds" in odd)
    assert series.get("observations")["y"][:6] == [1, 1, 1, 1, 1, total]


def test_each_row_is_judged_by_its_own_regressors_and_value(store, new):
    data = history() | {"x": {"price": [1.0, 2.0] * 30, "promo": ["tv", "none", "none"] * 20}}
    regression = {"type": "regression", "m0": 0, "C0": 1, "discount": 1}
    model = UCSC | {"transform": "log", "components": [*UCSC["components"], regression]}
    series, x = new().put(**data | {"model": model}), {"price": 3, "promo": "tv"}
    rows = [
        {"y": 120, "x": x},
        {"y": 120, "x": x | {"rain": 1}},
        {"y": 120, "x": {"price": 3}},
        {"y": 120, "x": x | {"price": "dear"}},
        {"y": -1, "x": x},
        {"y": 99, "t": 2, "x": {"price": 7}},
        {"y": 121, "x": x | {"price": "NA"}},
    ]
    assert outcomes(send(store, [row | {"id": series.id} for row in rows])) == [
        *("appended", "unknown_regressor", "missing_x", "invalid_number", "not_positive"),
        *("corrected", "appended"),
    ]
    page = series.get("observations")
    assert (page["y"][1], page["y"][60:]) == (99, [120, 121])
    assert (page["x"]["price"][1], page["x"]["price"][60:]) == (7, [3, None])
    assert page["x"]["promo=tv"][:3] == [1, 0, 0]


def test_thousands_of_bad_rows_leave_the_good_ones_among_them(store, new):
    series = new().put(y=[1], model=LEVEL)
    rows = [{"id": series.id, "y": i} | ({"x": {"rain": 1}} if i % 3 else {}) for i in range(6000)]
    answer = send(store, rows)
    assert outcomes(answer) == ["appended", "unknown_regressor", "unknown_regressor"] * 2000
    assert series.get("observations")["y"] == [1, *range(0, 6000, 3)]


def test_a_sum_that_passes_the_limit_is_refused_alone(store, new):
    series = new().put(y=[1], duplicates="sum", model=LEVEL)
    rows = [{"id": series.id, "t": t, "y": y} for t, y in [(2, 1), (3, 9e99), (3, 9e99), (4, 2)]]
    assert outcomes(send(store, rows)) == ["appended", *["value_too_large"] * 2, "appended"]
    assert new().put(**series.get("export")).get("observations")["y"] == [1, 1, None, 2]
    new().put(422, y=[9e99] * 2, ds=["2024-01-01"] * 2, freq="D", duplicates="sum", model=LEVEL)


def test_a_later_request_that_replaces_a_mean_is_warned(store, new):
    series = new().put(y=[1, 2, 3], ds=days(3), duplicates="mean", model=LEVEL)
    assert codes(series.observe(y=[4, 6], ds=["2024-01-04"] * 2)) == []
    assert codes(series.observe(y=[4, 6], ds=["2024-01-04"] * 2)) == []
    assert codes(series.observe(y=9, ds="2024-01-04")) == ["mean_replaced"]
    assert codes(send(store, [{"id": series.id, "t": 4, "y": 1}])) == ["mean_replaced"]


def test_a_keyed_batch_is_added_once_by_rival_servers_though_its_first_ids_are_unknown(
    store, twin, new
):
    series = new().put(y=[0], model=LEVEL)
    ids = [*(f"absent-{i}" for i in range(450)), series.id]
    rows = [{"id": name, "t": 1, "y": 1} for name in ids]
    with ThreadPoolExecutor(4) as pool:
        for _ in range(5):
            headers = key()
            sent = [pool.submit(send, s, rows, headers, merge="add") for s in (store, twin) * 2]
            assert all(each.result() == sent[0].result() for each in sent)
    assert series.get("observations")["y"] == [5]


def test_the_receipts_of_release_0_2_0_still_hold(store, new, tables):
    series, headers = new().put(y=[1], model=LEVEL), key()
    row = {"id": series.id, "y": 2.0, "ds": None, "t": None, "x": None}
    whole = {"results": [{"id": series.id, "status": "appended"}], "warnings": []}
    single = series.observe(y=5)
    issued = [
        ("", [{series.id: [[0, row]]}, {}, 1, False], whole, None),
        (series.id, [[5.0], None, None, {}, False], single, series.id),
    ]
    with tables.write() as connection:
        for scope, request, answer, name in issued:
            keyed = receipts.idempotency_key(headers["Idempotency-Key"], (scope,), request)
            owner = name and series_rows.find(connection, [name])[0].key
            receipts.save(connection, [receipts.receipt_for(keyed, answer, 4e9, series=owner)])
    assert send(store, [{"id": series.id, "y": 2.0}], headers) == whole
    assert series.send("POST", "observations", headers=headers, y=5.0) == single
    assert series.get("observations")["y"] == [1, 5]
