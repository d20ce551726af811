"""Orders, against closed forms and against a plain simulation of the stock."""

import numpy as np
import pytest
from scipy import stats

from priorcast.core.orders import Stock, order_for


def ordered(demand, on_hand=0.0, arrivals=(), lead_time=0, service=0.9, backorders=False, **terms):
    arriving = np.pad(np.array(arrivals, float), (0, demand.shape[1] - len(arrivals)))
    terms = {"pack": 1.0, "minimum": 0.0, "costed": False} | terms
    return order_for(demand, Stock(on_hand, arriving, lead_time, backorders), service, **terms)


def simulated(demand, quantity, on_hand, arrivals, lead_time, backorders):
    """Each path's unmet demand after the order has arrived, and its stock at the end."""
    unmet, left = [], []
    for path in demand:
        stock, short = on_hand, 0
        for step, wanted in enumerate(path):
            stock += (arrivals[step] if step < len(arrivals) else 0) + quantity * (
                step == lead_time
            )
            short += max(wanted - max(stock, 0), 0) * (step >= lead_time)
            stock = stock - wanted if backorders else max(stock - wanted, 0)
        unmet.append(short)
        left.append(stock)
    return np.array(unmet), np.array(left)


def poisson(mean, steps, paths=2000):
    return np.random.default_rng(0).poisson(mean, (paths, steps)).astype(float)


def test_with_backorders_the_level_is_a_quantile_of_demand_over_lead_time_and_review():
    order = ordered(poisson(4, 5, 200_000), -2, [3, 0, 5], 3, 0.95, backorders=True)
    level = stats.poisson(20).ppf(0.95)
    assert (order.order_up_to, order.quantity) == (level, level - 6)
    assert order.stockout_probability == pytest.approx(stats.poisson(20).sf(level), abs=0.002)
    assert order.demand == pytest.approx(20, rel=0.005)


def test_demand_that_is_lost_before_the_order_arrives_is_not_ordered_for():
    order = ordered(poisson(4, 5, 200_000), lead_time=3, service=0.95)
    assert order.quantity == stats.poisson(8).ppf(0.95)


@pytest.mark.parametrize("backorders", [False, True])
@pytest.mark.parametrize("arrivals", [[], [6, 0], [0, 2, 0, 30]])
def test_the_order_is_the_least_that_gives_the_service(arrivals, backorders):
    demand, stock = poisson(5, 4), (7, arrivals, 2, backorders)
    order = ordered(demand, 7, arrivals, 2, 0.9, backorders)
    unmet, _ = simulated(demand, order.quantity, *stock)
    assert order.stockout_probability == (unmet > 0).mean() <= 0.1
    assert order.fill_rate == pytest.approx(1 - unmet.sum() / demand[:, 2:].sum(), abs=5e-4)
    assert (simulated(demand, order.quantity - 1, *stock)[0] > 0).mean() > 0.1


@pytest.mark.parametrize(("pack", "minimum"), [(1, 0), (4, 0), (6, 0), (1, 9), (5, 12), (1, 60)])
def test_from_costs_the_order_is_the_cheapest_that_packs_and_the_minimum_allow(pack, minimum):
    demand, stock = poisson(5, 3), (8, [3], 2, False)

    def cost(quantity):
        unmet, left = simulated(demand, quantity, *stock)
        return unmet.mean() + 0.25 * left.mean()

    allowed = [q for q in (*range(0, 21, pack), 60) if q == 0 or q >= minimum]
    order = ordered(demand, 8, [3], 2, 0.8, pack=pack, minimum=minimum, costed=True)
    assert order.quantity == min(allowed, key=cost)


def test_packs_and_minimums_round_a_service_order_up_but_make_none_from_nothing():
    steady = np.full((10, 1), 7.0)
    assert ordered(steady, pack=6).quantity == 12
    assert ordered(steady, pack=6, minimum=13).quantity == 18
    assert ordered(steady, on_hand=7, pack=6, minimum=13).quantity == 0
    assert ordered(steady / 10, pack=0.1).quantity == 0.7
    assert ordered(steady / 30, pack=0).quantity == 7 / 30
