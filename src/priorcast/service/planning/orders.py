"""What to order of stored series, from their forecasts with their plans and overrides."""

from collections import defaultdict, deque
from collections.abc import Callable

from sqlalchemy import Connection

from priorcast.errors import Conflict, InvalidInput, NotFound, as_failure
from priorcast.forecasting.operation import Operation
from priorcast.forecasting.orders.items import (
    UNITS_FROM,
    Ordered,
    forecast_options,
    order_from,
    order_seconds,
    orders_result,
    read_items,
)
from priorcast.forecasting.schemas.orders import Item, OrdersRequest, OrdersResult
from priorcast.models.base import Progress
from priorcast.service.series.queries.fleets import read_each
from priorcast.service.series.queries.forecasts import read_forecast
from priorcast.service.series.schemas import StoredForecastRequest
from priorcast.service.series.state.series import Series, last_values
from priorcast.service.storage.series import SetupRow


def order_stored(request: OrdersRequest, progress: Progress) -> OrdersResult:
    items, failures = read_items(request)
    waiting = defaultdict[str, deque[Item]](deque)  # a series may be asked about on several terms
    for item in items.values():
        waiting[item.id].append(item)

    def read(connection: Connection, series: Series, setup: SetupRow) -> Callable[[], Ordered]:
        item = waiting[series.row.id].popleft()
        options = forecast_options(item, request.seed)
        asked = StoredForecastRequest.model_construct(**options, x_future=item.x_future)
        forecast = read_forecast(connection, series, setup, asked, item.id)
        past = last_values(connection, series, UNITS_FROM)
        return lambda: order_from(item, forecast(), past)

    ordered, ids = {}, [item.id for item in items.values()]
    for at, (name, work) in zip(items, read_each(ids, read, progress), strict=True):
        try:
            ordered[at] = work()
        except (InvalidInput, NotFound, Conflict) as error:
            failures[at] = {"id": name, "error": as_failure(error)}
    return orders_result(items, ordered, failures)


def _seconds(request: OrdersRequest) -> float:
    return order_seconds(read_items(request)[0].values())


ORDERS = Operation("orders", OrdersRequest, OrdersResult, order_stored, _seconds)
