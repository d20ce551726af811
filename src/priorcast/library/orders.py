"""What to order, with no server."""

from dataclasses import replace
from typing import Any

from priorcast.data.option_text import Fields
from priorcast.forecasting.orders.sent import order_sent
from priorcast.forecasting.schemas.orders import OrdersRequest
from priorcast.forecasting.schemas.requests import BatchRequest, BatchSeries, ForecastRequest
from priorcast.forecasting.singles import id_of
from priorcast.library.frames import Frame, cell_of
from priorcast.library.inputs import Data, Input, options_of, read, read_one_or_many
from priorcast.library.notices import progress_bar
from priorcast.library.verbs import conclude, shows_progress


def orders(
    data: Data,
    items: Data = None,
    *,
    x_future: Any = None,
    details: bool = False,
    progress: bool | None = None,
    **options: Any,
) -> Frame:
    """Work out what to order of each series in the data.

        priorcast.orders(frame, lead_time=2, on_hand=10, service_level=0.95)
        priorcast.orders(frame, stock)      # with unique_id, lead_time, on_hand, on_order_1

    Args:
        data: The sales, as for `forecast`.
        items: A frame, a file or a list of dictionaries, with the terms of each series that is to
            be ordered for. By default there is an item for every series.
        x_future: The regressors, over the lead time and the review period.
        details: Whether to return a `Result`, which has the API's whole answer.
        progress: Whether to show a bar. By default only a sampled model does.
        **options: The items' defaults, as in POST /v1/orders, and the options of `forecast`.

    Returns:
        A frame with a row for each item: unique_id, quantity, order_up_to, ...
    """
    options = options_of(options)
    terms = {name: options.pop(name) for name in OrdersRequest.model_fields if name in options}
    given = read_one_or_many(data, options, ForecastRequest, BatchRequest, x_future)
    batch = _as_batch(given)
    ids = [str(id_of(raw)) for raw in batch.series]
    if items is None or isinstance(items, dict):
        items = [{"id": name} | (items or {}) for name in ids]
    asked = read_items_of(items, terms, ids[0] if len(ids) == 1 else None)
    given = replace(given, warnings=given.warnings + asked.warnings)
    with progress_bar("Ordering", shown=shows_progress(batch, progress)) as bar:
        result = conclude(order_sent(batch, asked.request, bar), given)
    return result if details else result.frame


def read_items_of(items: Data, options: Fields, lone: str | None = None) -> Input:
    """Read the items of an order. Those that name no series are for the `lone` one."""
    if isinstance(items, list):
        named = {} if lone is None else {"id": lone}
        items = {"items": [named | each if isinstance(each, dict) else each for each in items]}
        for each in (each for each in items["items"] if isinstance(each, dict) and "id" in each):
            each["id"] = str(cell_of(each["id"]))
    return read(items, options, OrdersRequest)


def _as_batch(given: Input) -> BatchRequest:
    request = given.request
    if isinstance(request, BatchRequest):
        return request
    fields = request.model_dump(exclude_unset=True, by_alias=True, round_trip=True, warnings=False)
    series = {name: fields.pop(name) for name in BatchSeries.model_fields if name in fields}
    shared = {name: getattr(request, name) for name in ("model", *fields)}
    lone: Any = {"id": given.label, **series}
    return BatchRequest.model_construct(**shared, series=[lone])
