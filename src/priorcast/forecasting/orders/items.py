"""What to order of each item, whatever its forecast comes from."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.dlm.forecast import SIMULATED_PATHS, SIMULATED_VALUES
from priorcast.core.orders import Stock, order_for
from priorcast.errors import Caveat, InvalidInput, as_failure
from priorcast.forecasting.checks import running_total
from priorcast.forecasting.schemas.orders import (
    Item,
    OrderOutcome,
    OrdersRequest,
    OrdersResult,
    Terms,
)
from priorcast.forecasting.schemas.results import BatchFailure, ForecastResult
from priorcast.forecasting.singles import id_of
from priorcast.forecasting.totals.grouping import named
from priorcast.limits import check_limit, limits
from priorcast.schema import validate

UNITS_FROM = 100  # last values, which show whether the item is sold in whole units
_USUAL_SERVICE = 0.95
_COSTS = ("shortage_cost", "holding_cost")


class Ordered(NamedTuple):
    outcome: OrderOutcome
    freq: str | None
    next_ds: str | None  # of the step after its series' last


def read_items(request: OrdersRequest) -> tuple[dict[int, Item], dict[int, BatchFailure]]:
    """Return the items with their defaults filled in, and the bad ones' errors, by their places."""
    check_limit("max_batch", len(request.items), "The number of items", ("items",))
    defaults = {name: getattr(request, name) for name in Terms.model_fields}
    items: dict[int, Item] = {}
    failures: dict[int, BatchFailure] = {}
    for at, raw in enumerate(request.items):
        try:
            items[at] = _completed(validate(Item, raw), defaults)
        except InvalidInput as error:
            failures[at] = {"id": id_of(raw), "error": as_failure(error)}
    return items, failures


def _completed(item: Item, defaults: Mapping[str, Any]) -> Item:
    costed = item.shortage_cost or item.holding_cost
    displaced = _COSTS if item.service_level else ("service_level",) if costed else ()
    taken = {k: v for k, v in defaults.items() if getattr(item, k) is None and k not in displaced}
    item = item.model_copy(update=taken)
    if item.lead_time is None:
        detail = "lead_time is missing. Give the number of steps that an order takes to arrive."
        raise InvalidInput("invalid_request", detail, ("lead_time",))
    if (item.shortage_cost is None) != (item.holding_cost is None):
        detail = "Give both shortage_cost and holding_cost, or a service_level."
        raise InvalidInput("invalid_request", detail, ("holding_cost",))
    if (item.on_hand or 0) < 0 and not item.backorders:
        detail = "on_hand is negative. Correct it, or give backorders if that much is owed."
        raise InvalidInput("invalid_request", detail, ("on_hand",))
    check_limit("max_horizon", _steps(item), "lead_time plus review", ("lead_time",))
    return item


def _steps(item: Item) -> int:
    return (item.lead_time or 0) + (item.review or 1)


def forecast_options(item: Item, seed: int) -> dict[str, Any]:
    """Return the options of the forecast that an item's order is made from."""
    h, most = _steps(item), limits()
    paths = min(SIMULATED_PATHS, most.max_paths, min(SIMULATED_VALUES, most.max_values) // h)
    return {"h": h, "paths": max(paths, 1), "level": [], "seed": seed}


def order_seconds(items: Iterable[Item]) -> float:
    return sum(5e-3 + 1e-3 * _steps(item) for item in items)


def order_from(item: Item, result: ForecastResult, past: Floats) -> Ordered:
    """Return the order, given a forecast with `forecast_options`, and the series' last values."""
    if result["model"].get("cumulative"):
        raise running_total("an order")
    forecast, lead_time, h = result["forecast"], item.lead_time or 0, _steps(item)
    known = past[-UNITS_FROM:][~np.isnan(past[-UNITS_FROM:])]
    whole = forecast["counts"] or bool(len(known) and (known == np.rint(known)).all())
    paths, arrivals = np.asarray(forecast["paths"], float), np.zeros(h)
    arrivals[: len(item.on_order or ())] = (item.on_order or [])[:h]
    service = item.service_level or _USUAL_SERVICE
    if item.shortage_cost and item.holding_cost:
        service = item.shortage_cost / (item.shortage_cost + item.holding_cost)
    order = order_for(
        np.rint(paths) if whole else paths,
        Stock(item.on_hand or 0.0, arrivals, lead_time, bool(item.backorders)),
        service,
        pack=item.pack or float(whole),
        minimum=item.minimum or 0.0,
        costed=bool(item.shortage_cost),
    )
    warnings = list(result["warnings"])
    if late := sum((item.on_order or [])[h:]):
        message = f"{late:g} units on order arrive after the {h} steps that this order covers."
        warnings.append({"code": "on_order_too_late", "message": message})
    outcome: OrderOutcome = {
        "id": item.id,
        "quantity": _plain(order.quantity),
        "order_up_to": _plain(order.order_up_to),
        "stockout_probability": order.stockout_probability,
        "fill_rate": order.fill_rate,
        "demand": order.demand,
        "t": forecast["t"][lead_time],
        "ds": forecast["ds"][lead_time] if forecast["ds"] else None,
        "warnings": warnings,
    }
    return Ordered(outcome, result["freq"], forecast["ds"][0] if forecast["ds"] else None)


def _plain(quantity: float) -> float:
    return int(quantity) if quantity.is_integer() and quantity < 2**53 else quantity


def orders_result(
    items: Mapping[int, Item],
    ordered: Mapping[int, Ordered],
    failures: Mapping[int, BatchFailure],
) -> OrdersResult:
    """Put the outcomes in the order of their places in the request."""
    outcomes = {at: each.outcome for at, each in ordered.items()} | dict(failures)
    ends = {items[at].id: (each.freq, each.next_ds) for at, each in ordered.items() if each.next_ds}
    warnings: list[Caveat] = []
    if unstocked := [items[at].id for at in ordered if items[at].on_hand is None]:
        message = f"on_hand was not given for {named(unstocked)}, and was taken to be 0."
        warnings.append({"code": "stock_assumed", "message": message})
    if twice := [name for name, n in Counter(items[at].id for at in ordered).items() if n > 1]:
        message = f"Series {named(twice)} has several items, each ordered for all of its demand."
        warnings.append({"code": "repeated_item", "message": message})
    usual = {freq: ds for (freq, ds), _ in reversed(Counter(ends.values()).most_common())}
    if behind := [name for name, (freq, ds) in ends.items() if ds < usual[freq]]:
        message = (
            f"These series end earlier than most, so their orders are for earlier steps: "
            f"{named(behind)}. Post their latest values, or a 0 where nothing was sold."
        )
        warnings.append({"code": "series_behind", "message": message})
    return {"results": [outcomes[at] for at in sorted(outcomes)], "warnings": warnings}
