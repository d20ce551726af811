"""Orders with no server, and the tables that give their items."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import priorcast

pytestmark = pytest.mark.filterwarnings("ignore::priorcast.PriorcastWarning")
STEADY = {
    "type": "dlm",
    "variance": {"V": 1e-6},
    "components": [{"type": "trend", "m0": 10, "C0": 1e-9, "W": 0}],
}


def sales(ids=(1, 2, 3)):
    ds = pd.date_range("2024-01-01", periods=5, freq="W-MON")
    return pd.concat(pd.DataFrame({"unique_id": i, "ds": ds, "y": 10}) for i in ids)


def test_an_item_takes_the_defaults_that_it_does_not_displace():
    items = [
        {"id": 1, "on_hand": 15, "on_order": [0, 8]},
        {"id": 2, "on_hand": 15, "lead_time": 0, "review": 3, "pack": 4},
        {"id": 3, "on_hand": -5, "backorders": True, "shortage_cost": 3, "holding_cost": 1},
        {"id": 4, "on_hand": 1},
        {"id": 1, "on_hand": -5},
        {"id": 1, "on_hand": 0, "shortage_cost": 3},
    ]
    orders = priorcast.orders(sales(), items, model=STEADY, lead_time=2, service_level=98)
    assert orders["unique_id"].tolist()[:3] == [1, 2, 3]
    assert orders["quantity"].tolist()[:3] == [7, 16, 35]
    assert orders["ds"].tolist()[:2] == [pd.Timestamp("2024-02-19"), pd.Timestamp("2024-02-05")]
    errors = zip(("no series '4'", "backorders", "holding_cost"), orders["error"][3:], strict=True)
    assert all(words in error for words, error in errors)


@pytest.mark.parametrize(
    "table",
    [
        "unique_id,lead_time,on_hand,on_order_1,on_order_2\n1,2,15,,8\n2,1,1500,0,0\n3,two,0,,\n",
        "SKU;Lead time;Stock;On order;Name\n1;2;15,0;0 8;Tea\n2;1;1.500,0;;Rice\n3;two;0;;Oil\n",
        "item\tOn hand\tOn order 2\tLead-time\n1\t15\t8\t2\n2\t1500\t\t1\n3\t0\t\ttwo\n",
    ],
)
def test_a_table_of_items_is_read_and_a_bad_row_spoils_no_other(table, tmp_path):
    (file := tmp_path / "stock.csv").write_text(table)
    orders = priorcast.orders(sales(), file, model=STEADY)
    assert orders["quantity"].tolist()[:2] == [7, 0]
    assert "lead_time" in orders["error"][2]


def test_a_lone_list_and_polars_frames_work_too():
    with pytest.warns(priorcast.PriorcastWarning, match="on_hand was not given"):
        assert priorcast.orders([10, 10], model=STEADY, lead_time=1)["quantity"].tolist() == [10]
    frame = pl.DataFrame({"unique_id": ["a"] * 3 + ["b"] * 3, "ds": [1, 2, 3] * 2, "y": [10] * 6})
    stock = pl.DataFrame({"unique_id": ["b"], "on_hand": [14]})
    orders = priorcast.orders(frame, stock, model=STEADY, lead_time=1)
    assert orders.select("unique_id", "quantity").rows() == [("b", 6)]


def test_amounts_in_fractions_are_not_rounded_to_units():
    y = np.random.default_rng(0).normal(0.3, 0.02, 60)
    [quantity] = priorcast.orders(y, lead_time=0, on_hand=0, service_level=0.9)["quantity"]
    assert quantity == pytest.approx(stats.norm(0.3, 0.02).ppf(0.9), abs=0.01)


def test_a_running_total_is_refused():
    with pytest.raises(priorcast.InvalidInput, match="running total"):
        priorcast.orders([1, 4, 6, 9], model={"type": "auto", "cumulative": True}, lead_time=1)
