"""Orders for stored series."""

import io

import pandas as pd
import pytest

import priorcast
from tests.support.jobs import ASYNC, finish
from tests.support.planning import CSV, N, weekly
from tests.support.plans import DAYS, shop
from tests.support.stored import checked, codes


@pytest.mark.filterwarnings("ignore::priorcast.PriorcastWarning")
def test_the_service_a_job_and_the_library_order_the_same(store, new):
    client, data = store.client, weekly(4, counts=True)
    series = new().put(**data)
    items = [{"id": series.id, "on_hand": 3, "service_level": level} for level in (0.5, 0.98)]
    body = {"items": items, "lead_time": 2, "review": 2, "on_order": [4]}
    answer = checked(client.post("/v1/orders", json=body))
    assert answer == finish(client, client.post("/v1/orders", json=body, headers=ASYNC))
    sent = {"series": [{"id": series.id, **data}]}
    assert answer == dict(priorcast.orders(sent, **body, details=True))
    low, high = answer["results"]
    assert low["quantity"] < high["quantity"] == high["order_up_to"] - 7
    assert high["stockout_probability"] <= 0.02
    assert (codes(answer), series.get()["version"]) == (["repeated_item"], 1)


def test_orders_use_the_plan_and_a_table_s_bad_row_spoils_no_other(store, new):
    plans = ({"price": [4, price], "promo": ["none"] * 2} for price in (3, 5))
    cheap, dear = (new().put(**shop(), x_future=plan) for plan in plans)
    rows = [(cheap.id, 1), (dear.id, 1), (dear.id, 2), ("nobody", 1), (cheap.id, -1)]
    table = "id,lead_time,on_hand\n" + "".join(f"{name},{lead},0\n" for name, lead in rows)
    answer = store.client.post("/v1/orders?service_level=0.5", content=table, headers=CSV)
    orders = pd.read_csv(io.StringIO(answer.text))
    assert orders.quantity[:2].tolist() == pytest.approx([140, 100], rel=0.05)
    errors = zip((DAYS[42], "no series", "lead_time"), orders.error[2:], strict=True)
    assert all(words in error for words, error in errors)


def test_a_series_that_is_behind_the_others_is_named(store, new):
    series = [new().put(**weekly(20, count=count)) for count in (N, N - 3, N)]
    body = {"items": [{"id": each.id} for each in series], "lead_time": 1, "on_hand": 0}
    [warning] = checked(store.client.post("/v1/orders", json=body))["warnings"]
    assert (warning["code"], repr(series[1].id) in warning["message"]) == ("series_behind", True)


def test_a_bad_first_row_is_answered_and_not_taken_for_a_title(store, new):
    a, b, c = (new().put(**weekly(20)).id for _ in range(3))
    table = f"unique_id,on_hand,pack\n{a},lots,\n{b},250,12\n{c},10,\nTotal,,\n"
    answer = checked(store.client.post("/v1/orders?lead_time=1", content=table))
    assert [(each["id"], "error" in each) for each in answer["results"]] == [
        (a, True),
        (b, False),
        (c, False),
    ]
