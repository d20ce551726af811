"""Small fleets of weekly series, and the planning routes, in the words of the tests."""

import numpy as np
import pandas as pd

from tests.support.stored import checked

N = 30
WEEKS = pd.date_range("2024-01-01", periods=N + 30, freq="W-MON").strftime("%Y-%m-%d").tolist()
LEVEL = {"type": "dlm", "components": [{"type": "trend", "order": 1}]}
CSV = {"Accept": "text/csv"}


def weekly(mean, seed=0, count=N, *, counts=False, model=LEVEL):
    rng = np.random.default_rng(seed)
    y = rng.poisson(mean, count) if counts else rng.normal(mean, mean / 20, count).round(2)
    return {"y": y.tolist(), "ds": WEEKS[:count], "model": {"type": "auto"} if counts else model}


def override(client, status=201, headers=None, **body):
    return checked(client.post("/v1/overrides", json=body, headers=headers), status)


def save_run(client, name, status=201, headers=None, **body):
    return checked(client.put(f"/v1/runs/{name}", json=body, headers=headers), status)


def read_run(client, name, status=200, **query):
    return checked(client.get(f"/v1/runs/{name}", params=query), status)


def fleet(client, **body):
    return checked(client.post("/v1/forecast/stored", json=body))


def accuracy(client, status=200, **body):
    return checked(client.post("/v1/accuracy", json=body), status)
