"""Series with regressors, and their plans, in the words of the tests."""

import numpy as np

from tests.support.stored import checked, days

N = 40
DAYS = days(N + 20)
AHEAD = {"price": [3.0, 4.0, 5.0, 4.5], "promo": ["tv", "none", "flyer", "none"]}


def shop(seed=0, *, dated=True):
    """Sales that depend on a price, and on a promotion that is given as text."""
    rng = np.random.default_rng(seed)
    price = rng.choice([3.0, 4.0, 5.0], N)
    promo = np.resize(["none", "none", "tv", "none", "flyer"], N)
    y = 200 - 20 * price + 40 * (promo == "tv") + 15 * (promo == "flyer") + rng.normal(0, 2, N)
    data = {"y": y.round(2).tolist(), "x": {"price": price.tolist(), "promo": promo.tolist()}}
    return data | ({"ds": DAYS[:N]} if dated else {})


def rows_of(series, columns=AHEAD, start=N):
    steps = enumerate(zip(*columns.values(), strict=True), start)
    return [
        {"id": series.id, "ds": DAYS[i], "x": dict(zip(columns, x, strict=True))} for i, x in steps
    ]


def plan(client, rows, status=200, headers=None):
    return checked(client.post("/v1/plans", json={"rows": rows}, headers=headers), status)


def statuses(answer):
    return [row["error"]["code"] if "error" in row else row["status"] for row in answer["results"]]
