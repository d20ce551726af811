"""Edits too long for one transaction, which are made beside the series and then take its place."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from sqlalchemy import func, select

from priorcast.service.storage.tables import observations, series
from tests.support.models import dlm
from tests.support.stored import Stored, key

STEPS = 45_000
MODEL = dlm(
    {"type": "trend", "W": 0.01, "m0": 0, "C0": 9},
    {"type": "regression", "columns": ["price"], "discount": 1, "m0": 0, "C0": 9},
    variance={"V": 1},
)


@pytest.fixture
def long(new):
    rng = np.random.default_rng(0)
    y, price = rng.normal(size=(2, STEPS)).round(2).tolist()
    y[100] = y[44_000] = 50
    stored = new().put(y=y, x={"price": price}, model=MODEL, monitor="alert", tags=["long"])
    stored.headers = key()
    stored.send("POST", "observations", headers=stored.headers, y=1, t=5, merge="add")
    y[4] += 1
    return stored, y, price


def assert_is(stored, y, price):
    page = stored.get("observations", limit=10**6)
    assert (page["y"], page["x"]["price"]) == (y, price)
    stored.observe(y=y[-1], t=page["t"][-1])
    assert stored.get()["tags"] == ["long"]


def assert_forecasts_as(stored, y, price):
    future = {"x_future": {"price": [1, 2]}}
    sent = stored.client.post(
        "/v1/forecast",
        json={"y": y, "x": {"price": price}, "model": MODEL, "monitor": "alert"} | future,
    )
    ours = stored.post("forecast", **future)["forecast"]["yhat"]
    assert ours == pytest.approx(sent.json()["forecast"]["yhat"], rel=1e-9)


def rows_left(tables, stored):
    """Count the series' observations, and those of hidden rows."""
    mine = (series.c.id == stored.id) | (series.c.id < " ")
    with tables.read() as connection:
        return connection.scalar(
            select(func.count()).select_from(observations.join(series)).where(mine)
        )


def test_a_long_cut_keeps_the_rest_with_its_alerts_corrections_and_keys(long, tables):
    stored, y, price = long
    assert stored.cut(before=51, after=1000)["n"] == 1000
    assert_is(stored, y[50:1000], price[50:1000])
    assert_forecasts_as(stored, y[:1000], price[:1000])
    statuses = {each["t"]: each["status"] for each in stored.alerts()["alerts"]}
    assert (statuses[101], statuses[44_001]) == ("raised", "retracted")
    assert [each["y"] for each in stored.get("export")["corrections"]] == y[1000:]
    assert rows_left(tables, stored) == 950
    again = stored.send("POST", "observations", headers=stored.headers, y=1, t=5, merge="add")
    assert again["version"] == 2
    stored.send("DELETE", "", 204)
    assert rows_left(tables, stored) == 0


def test_a_long_start_is_deleted_before_the_answer(long, tables):
    stored, y, price = long
    stored.cut(before=44_901)
    assert rows_left(tables, stored) == 100
    assert_forecasts_as(stored, y, price)


def test_a_long_regressor_is_replaced_whole_and_only_if_it_differs(long, tables):
    stored, y, price = long
    assert stored.patch(x={"price": price})["version"] == 2
    price = price[::-1]
    assert stored.patch(x={"price": price})["version"] == 3
    stored.observe(y=3, t=30_000)
    y[29_999] = 3
    assert_is(stored, y, price)
    assert_forecasts_as(stored, y, price)
    assert [each["t"] for each in stored.get("corrections")["corrections"]] == [5, 30_000]
    assert rows_left(tables, stored) == STEPS


@pytest.mark.parametrize("t", [7, None])
def test_what_arrives_during_a_long_cut_is_not_lost(long, twin, t):
    stored, y, _ = long
    other, sent = Stored(twin.client, stored.id), []
    with ThreadPoolExecutor(1) as pool:
        cut = pool.submit(stored.cut, after=1000)
        while not cut.done():
            sent.append(1000.0 + len(sent))
            other.observe(y=sent[-1], t=t, x={"price": 0})
    assert cut.result()["n"] == 1000
    export = stored.get("export")
    on_record = export["y"] + [each["y"] for each in export["corrections"]]
    assert sorted(value for value in on_record if value >= 1000) == sent
    assert len(on_record) == len(y) + 1 + len(sent)
