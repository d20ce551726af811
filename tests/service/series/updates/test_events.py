"""Values that are added to their steps, and the step that is still filling."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.models import level
from tests.support.stored import checked, codes, days, key

MODEL = level(V=4, W=1, m0=100, C0=50)
DAYS, Y = days(40), [100 + (t * t) % 7 for t in range(30)]


@pytest.fixture
def shop(new):
    return new().put(y=Y, ds=DAYS[:30], model=MODEL, duplicates="sum")


def add(stored, y, ds):
    return stored.observe(y=y, ds=ds, merge="add")


def test_a_filling_step_is_neither_forecast_from_nor_alerted_on_until_the_next_begins(shop):
    first = add(shop, [30, 20], [f"{DAYS[30]}T09:00", f"{DAYS[30]}T10:15"])
    assert [(each["status"], each["y"]) for each in first["results"]] == [
        ("appended", 50),
        ("added", 50),
    ]
    assert (first["n"], first["forecast"]["ds"], codes(first)) == (31, [DAYS[30]], ["step_filling"])
    shop.assert_forecast_is_that_of(y=Y, ds=DAYS[:30], model=MODEL)
    assert add(shop, 55, f"{DAYS[30]}T17:00")["results"][0]["y"] == 105
    add(shop, 9, f"{DAYS[31]}T08:00")
    assert shop.alerts()["alerts"] == shop.get("corrections")["corrections"] == []
    shop.assert_forecast_is_that_of(y=[*Y, 105], ds=DAYS[:31], model=MODEL)
    add(shop, 0, DAYS[32])
    assert [(each["ds"], each["y"]) for each in shop.alerts()["alerts"]] == [(DAYS[31], 9)]


def test_a_step_s_own_total_completes_it(shop):
    add(shop, 101, DAYS[30])
    closed = shop.observe(y=101, ds=DAYS[30])
    assert (closed["forecast"]["ds"], closed["warnings"]) == ([DAYS[31]], [])
    assert closed["results"][0]["p_value"] > 0.1


def test_an_event_shows_that_the_last_step_of_a_history_was_not_complete(new):
    stored = new().put(y=[*Y, 20], ds=DAYS[:31])
    add(stored, 10, f"{DAYS[30]}T11:00")
    stored.assert_forecast_is_that_of(y=Y, ds=DAYS[:30])
    assert all(each["status"] == "retracted" for each in stored.alerts()["alerts"])


def test_a_stamp_inside_a_step_that_replaces_a_sum_is_warned_of(shop):
    assert shop.observe(y=[30, 20], ds=[f"{DAYS[30]}T09:00", f"{DAYS[30]}T10:00"])["warnings"] == []
    [warning] = shop.observe(y=55, ds=f"{DAYS[30]}T17:00")["warnings"]
    assert warning["code"] == "sum_replaced"
    assert "sum of 50" in warning["message"]
    assert '"merge": "add"' in warning["message"]
    assert shop.observe(y=105, ds=DAYS[30])["warnings"] == []


def test_the_first_events_of_a_series_fall_into_whole_steps(new):
    stored = new().put(freq="h", model=MODEL)
    add(stored, 1, "2024-01-01T10:45:10")
    add(stored, [2, 4, 8], ["2024-01-01T10:05:00", "2024-01-01T11:05:00", "2024-01-01T08:59:00"])
    page = stored.get("observations")
    assert (page["ds"][0], page["y"]) == ("2024-01-01T08:00:00", [8, None, 3, 4])
    event = {"y": 1, "merge": "add"}
    assert new().put().observe(422, ds="2024-01-01T10:45", **event)["code"] == "freq_required"
    assert "ds or t" in stored.observe(422, **event)["detail"]


def test_events_from_two_servers_with_retries_are_each_counted_once(store, twin, shop):
    def send(number):
        row, headers = {"y": number, "ds": f"{DAYS[30 + number % 2]}T12:00"}, key()
        path, body = f"{shop.path}/observations", row
        if number % 3 == 0:
            path, body = "/v1/observations", {"observations": [row | {"id": shop.id}]}
        for server in (store, twin):
            checked(server.client.post(path, json=body | {"merge": "add"}, headers=headers))

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(send, range(1, 41)))
    assert shop.get("observations")["y"][30:] == [420, 400]
    shop.assert_forecast_is_that_of(y=[*Y, 420], ds=DAYS[:31], model=MODEL)


def test_where_absent_steps_are_zeros_a_skipped_one_is_and_a_null_is_not(new):
    x = {"promo": [1, 0, 1], "price": [3, 4, 5]}
    stored = new().put(y=[2, 1, 3], ds=[DAYS[2], DAYS[3], DAYS[5]], x=x, freq="D", absent="zero")
    stored.observe(y=[4, None], ds=[DAYS[7], DAYS[9]], x={"promo": [1, 0], "price": [6, 7]})
    stored.observe(y=5, ds=DAYS[0], x={"promo": 1, "price": 2})
    page = stored.get("observations")
    assert page["y"] == [5, 0, 2, 1, 0, 3, 0, 4, 0, None]
    assert page["x"] == {
        "promo": [1, 0, 1, 0, 0, 1, 0, 1, 0, 0],
        "price": [2, 2, 3, 4, 4, 5, 5, 6, 6, 7],
    }
    copy = new().put(**stored.get("export"))
    copy.observe(y=1, ds=DAYS[11], x={"promo": 0, "price": 7}, merge="add")
    assert copy.get("observations")["y"][8:] == [0, None, 0, 1]
