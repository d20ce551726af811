"""What to order, from draws of demand.

An order placed now arrives after L whole steps, and has to last for R more. Each path of demand is
run through the stock on hand and on order, which gives what that path would need.
"""

import math
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats

_SLACK = 1e-9  # of a pack, so that rounding error orders none more


class Stock(NamedTuple):
    on_hand: float
    arrivals: Floats  # at the start of each of the L + R steps
    lead_time: int
    backorders: bool  # unmet demand waits, and is not lost


class Order(NamedTuple):
    quantity: float
    order_up_to: float
    stockout_probability: float
    fill_rate: float
    demand: float


def order_for(
    demand: Floats, stock: Stock, service: float, *, pack: float, minimum: float, costed: bool
) -> Order:
    """Return the order for paths (N, L + R), in whole packs unless `pack` is 0.

    It is the least that gives the `service`. If that is a ratio of costs, it is the cheapest.
    """
    demand = demand.clip(0, None)
    L, left = stock.lead_time, _left_after(demand, stock)
    shortfall = np.cumsum(demand[:, L:] - stock.arrivals[L:], axis=1).max(axis=1) - left
    need = float(np.quantile(shortfall, service, method="inverted_cdf"))
    least = _in_packs(minimum, pack)
    quantity = max(_in_packs(need, pack), least) if need > _SLACK * pack else 0.0
    if costed:
        less = quantity - pack if quantity > least else 0.0
        excess = shortfall.clip(-quantity, 2 * quantity)[:, None] - [less, quantity]
        costs = np.maximum(service * excess, (service - 1) * excess).mean(axis=0)
        quantity = less if costs[0] < costs[1] else quantity
    wanted = demand[:, L:].sum(axis=1)
    unmet = _unmet(demand[:, L:], left + quantity, stock)
    top = np.quantile(wanted, 0.9995)  # a log-t has no mean
    unmet, wanted = np.maximum(unmet - np.maximum(wanted - top, 0), 0), np.minimum(wanted, top)
    return Order(
        quantity,
        max(stock.on_hand + float(stock.arrivals.sum()) + need, 0.0),
        float((shortfall > quantity + _SLACK * pack).mean()),
        1 - float(unmet.sum() / wanted.sum()) if wanted.any() else 1.0,
        float(demand.clip(None, np.quantile(demand, 0.9995, axis=0)).mean(axis=0).sum()),
    )


def _in_packs(quantity: float, pack: float) -> float:
    return float(f"{math.ceil(quantity / pack - _SLACK) * pack:.15g}") if pack else quantity


def _left_after(demand: Floats, stock: Stock) -> Floats:
    """Return each path's stock at the end of the lead time."""
    left, least = np.full(len(demand), stock.on_hand), -np.inf if stock.backorders else 0.0
    for j in range(stock.lead_time):
        left = np.maximum(left + stock.arrivals[j] - demand[:, j], least)
    return left


def _unmet(demand: Floats, left: Floats, stock: Stock) -> Floats:
    """Return each path's demand, over the review period, that is not met at once from stock."""
    unmet, least = np.zeros(len(demand)), -np.inf if stock.backorders else 0.0
    for wanted, arriving in zip(demand.T, stock.arrivals[stock.lead_time :], strict=True):
        unmet += np.maximum(wanted - np.maximum(left + arriving, 0), 0)
        left = np.maximum(left + arriving - wanted, least)
    return unmet
