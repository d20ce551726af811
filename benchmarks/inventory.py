"""The VN2 inventory challenge (Vandeput, 2025), played through the API of a running service.

Before each of six weeks, 599 items are ordered for the week after next. A unit left at a week's end
costs 0.2, and a unit of lost demand 1. The player sees only its sales, which its stock limits.
The first two weeks are settled by the opening stock, and are not scored.

    python -m benchmarks.inventory [--origins 105 149] [--related department]

Origin 157 is the challenge itself. An earlier one opens with the last quarter's mean week on hand,
and as much on order for each of two weeks.
"""

import argparse
import gzip
import json
import tempfile
import time
import warnings
from collections.abc import Iterable, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import priorcast
from benchmarks.accuracy.competitions import data_folder
from benchmarks.report import show
from tests.support.servers import Server

CHALLENGE, WEEKS, LEAD_TIME, HOLDING, SHORTAGE = 157, 8, 2, 0.2, 1.0
OPENING_COST, ORGANISERS, WINNER = 913.8, 4334.0, 3763.2
# These two were chosen on the eight weeks from origins 105, 121 and 149.
RELATED, SERVICE = ["department"], 0.75
AIMS = {
    "the costs": {"shortage_cost": SHORTAGE, "holding_cost": HOLDING},
    f"a service level of {SERVICE}": {"service_level": SERVICE},
}


class Items(NamedTuple):
    ids: list[str]
    tags: list[dict[str, str]]
    ds: list[str]
    demand: np.ndarray  # (items, weeks)
    in_stock: np.ndarray
    stock: np.ndarray  # on hand, and arriving in the challenge's first two weeks


def read_items() -> Items:
    with gzip.open(data_folder() / "retail" / "vn2_W.jsonl.gz", "rt") as lines:
        rows = [json.loads(line) for line in lines]
    weeks = pd.date_range(rows[0]["start"], periods=len(rows[0]["y"]), freq=rows[0]["freq"])
    ids, tags = [row["id"] for row in rows], [row["tags"] for row in rows]
    columns = (np.array([row[name] for row in rows]) for name in ("y", "in_stock", "stock"))
    return Items(ids, tags, weeks.strftime("%Y-%m-%d").tolist(), *columns)


def store(
    client: priorcast.Client, items: Items, origin: int, related: Sequence[str] | None
) -> None:
    series = [
        {
            "id": name,
            "tags": tags,
            "ds": items.ds[:origin],
            "y": y[:origin].tolist(),
            "censored": (in_stock[:origin] == 0).tolist(),
        }
        for name, tags, y, in_stock in zip(
            items.ids, items.tags, items.demand, items.in_stock, strict=True
        )
    ]
    client.store({"series": series}, model={"type": "auto", "related": related}, progress=False)


def play(client: priorcast.Client, items: Items, origin: int, aim: dict[str, float]) -> np.ndarray:
    """Return each week's costs of holding and of shortage."""
    usual = np.ceil(items.demand[:, origin - 13 : origin].mean(axis=1, keepdims=True))
    opening = items.stock if origin == CHALLENGE else np.tile(usual, 3)
    on_hand, arriving = opening[:, 0].astype(int), np.zeros((len(opening), WEEKS + LEAD_TIME), int)
    arriving[:, :LEAD_TIME], costs = opening[:, 1:], []
    for week in range(WEEKS):
        if week + LEAD_TIME < WEEKS:
            on_order = arriving[:, week : week + LEAD_TIME].tolist()
            stock = zip(items.ids, on_hand.tolist(), on_order, strict=True)
            arriving[:, week + LEAD_TIME] = _order(client, stock, aim)
        available, demand = on_hand + arriving[:, week], items.demand[:, origin + week]
        sales = np.minimum(available, demand)
        on_hand = available - sales
        costs.append([HOLDING * on_hand.sum(), SHORTAGE * (demand - sales).sum()])
        # Before the challenge, the record has no demand for a week that was out of stock.
        out = (on_hand == 0) | (origin + week < CHALLENGE) & (items.in_stock[:, origin + week] == 0)
        rows = {"unique_id": items.ids, "ds": items.ds[origin + week], "y": sales, "censored": out}
        client.observe(pd.DataFrame(rows))
    return np.array(costs)


def _order(client: priorcast.Client, stock: Iterable[Any], aim: dict[str, float]) -> list[int]:
    while any(client.request("GET", "/v1/jobs", status=s)["jobs"] for s in ("queued", "running")):
        time.sleep(0.5)  # as a night passes between a week's sales and its orders
    items = [{"id": name, "on_hand": held, "on_order": due} for name, held, due in stock]
    body = {"items": items, "lead_time": LEAD_TIME, **aim}
    results = client.request("POST", "/v1/orders", body)["results"]
    return [each["quantity"] for each in results]


def main(origins: Sequence[int] = (CHALLENGE,), related: Sequence[str] | None = RELATED) -> None:
    items = read_items()
    warnings.simplefilter("ignore", priorcast.PriorcastWarning)
    for origin, aim in product(origins, AIMS):
        with tempfile.TemporaryDirectory() as folder, Server(folder) as server:
            client = priorcast.Client(server.url)
            store(client, items, origin, related)
            costs = play(client, items, origin, AIMS[aim])
        (holding, shortage), real = costs[LEAD_TIME:].sum(axis=0), origin == CHALLENGE
        note = f"{holding:,.1f} holding and {shortage:,.0f} lost"
        if real:
            assert round(costs[:LEAD_TIME].sum(), 1) == OPENING_COST
            note += f"; the organisers' benchmark {ORGANISERS:,.0f}, the winner {WINNER:,.0f}"
        what = f"VN2 from week {origin + 1}, ordering by {aim}"
        show(what, holding + shortage, "", at_most=3950 if real else None, note=note)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--origins", type=int, nargs="+", default=[CHALLENGE])
    parser.add_argument("--related", nargs="*", default=RELATED, help="tag names, or 'none'")
    options = parser.parse_args()
    main(options.origins, None if options.related == ["none"] else options.related)
