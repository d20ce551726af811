"""Orders for series that come with the request, each fitted afresh."""

from functools import partial
from typing import Any

from priorcast.errors import InvalidInput, as_failure
from priorcast.forecasting.forecast import forecast_series
from priorcast.forecasting.orders.items import (
    Ordered,
    forecast_options,
    order_from,
    orders_result,
    read_items,
)
from priorcast.forecasting.parallel import in_parallel
from priorcast.forecasting.related.census import seeks_peers
from priorcast.forecasting.related.shares import GROUPS_SHARE, Share, shares_of
from priorcast.forecasting.schemas.orders import Item, OrdersRequest, OrdersResult
from priorcast.forecasting.schemas.requests import BatchRequest, ForecastRequest
from priorcast.forecasting.schemas.results import BatchFailure
from priorcast.forecasting.singles import id_of, single_of, without_series
from priorcast.models.base import Progress, split_progress


def order_sent(batch: BatchRequest, request: OrdersRequest, progress: Progress) -> OrdersResult:
    items, failures = read_items(request)
    learning, progress = split_progress(progress, GROUPS_SHARE * seeks_peers(batch))
    pairs = zip(batch.series, shares_of(batch, learning), strict=True)
    sent = {str(id_of(raw)): (raw, share) for raw, share in pairs}
    work = partial(_order_one, without_series(batch), request.seed)
    sources = [(item, sent.get(item.id)) for item in items.values()]
    ordered = {}
    for at, each in zip(items, in_parallel(work, sources, progress), strict=True):
        if isinstance(each, Ordered):
            ordered[at] = each
        else:
            failures[at] = each
    return orders_result(items, ordered, failures)


def _order_one(
    options: BatchRequest,
    seed: int,
    source: tuple[Item, tuple[Any, Share] | None],
    progress: Progress,
) -> Ordered | BatchFailure:
    item, sent = source
    try:
        if sent is None:
            raise InvalidInput("unknown_series", f"The data have no series {item.id!r}.", ("id",))
        single = single_of(options, sent[0], ForecastRequest).request
        asked = forecast_options(item, seed) | {"x_future": item.x_future or single.x_future}
        single = sent[1].given_to(item.id, single.model_copy(update=asked))
        return order_from(item, forecast_series(single, progress, item.id), single.grid.y)
    except InvalidInput as error:
        return {"id": item.id, "error": as_failure(error)}
