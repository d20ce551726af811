import pytest

from priorcast.data.intake import from_table
from priorcast.forecasting.schemas.orders import OrdersRequest

HEADING, ITEMS = "unique_id,lead_time,on_hand", ["tea,2,90", "Total Wine,3,15", "milk,1,0"]


@pytest.mark.parametrize(
    "lines", [[*ITEMS, "Total,,105"], [",,kg", *ITEMS], [*ITEMS, "```"]], ids=str
)
def test_totals_and_notes_are_no_items(lines):
    request, warnings, *_ = from_table("\n".join([HEADING, *lines]).encode(), {}, OrdersRequest)
    assert [item["id"] for item in request.items] == ["tea", "Total Wine", "milk"]
    assert [warning["code"] for warning in warnings] == ["lines_skipped"]
