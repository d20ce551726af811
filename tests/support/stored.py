"""A client for stored series, in the words of the tests."""

import itertools
from urllib.parse import quote

import numpy as np
import pandas as pd

from tests.support.models import UCSC, monthly

_numbers = itertools.count()


def months(count, start="2000-01-01"):
    return pd.date_range(start, periods=count, freq="MS").strftime("%Y-%m-%d").tolist()


def history(count=60, seed=0):
    return {"y": monthly(count, seed), "ds": months(count), "model": UCSC}


def days(count, start="2024-01-01"):
    return pd.date_range(start, periods=count).strftime("%Y-%m-%d").tolist()


def key():
    return {"Idempotency-Key": f"key-{next(_numbers)}"}


def codes(result):
    return [warning["code"] for warning in result["warnings"]]


def checked(response, status=200):
    assert response.status_code == status, response.text[:2000]
    return response.json() if response.content else None


def numbers(forecast):
    intervals = sorted(forecast["intervals"].items())
    bounds = [interval[side] for _, interval in intervals for side in ("lo", "hi")]
    return np.array([forecast["yhat"], *bounds])


def assert_same_forecast(ours, theirs):
    assert (ours["t"], ours["ds"]) == (theirs["t"], theirs["ds"])
    np.testing.assert_allclose(numbers(ours), numbers(theirs), rtol=1e-9, atol=1e-9)


class Stored:
    """One series on a server, under an id of its own unless one is given."""

    def __init__(self, client, name=None):
        self.client, self.id = client, name or f"series-{next(_numbers)}"
        self.path = f"/v1/series/{quote(self.id, safe='')}"

    def put(self, status=201, query="", /, **body):
        self.created = checked(self.client.put(self.path + query, json=body), status)
        return self

    def post(self, route, status=200, /, **body):
        return checked(self.client.post(f"{self.path}/{route}", json=body), status)

    def get(self, route="", status=200, /, **query):
        return checked(self.client.get(f"{self.path}/{route}".rstrip("/"), params=query), status)

    def send(self, method, route="", status=200, /, *, headers=None, query=None, **body):
        """Any request, whose response is kept as `response`."""
        url = f"{self.path}/{route}".rstrip("/")
        self.response = self.client.request(
            method, url, json=body or None, params=query, headers=headers
        )
        return checked(self.response, status)

    def patch(self, status=200, /, **body):
        return self.send("PATCH", "", status, **body)

    def cut(self, status=200, /, **query):
        return self.send("DELETE", "observations", status, query=query)

    def observe(self, status=200, /, **body):
        return self.post("observations", status, **body)

    def forecast(self, h=6):
        return self.get("forecast", h=h)["forecast"]

    def alerts(self, **query):
        query = {"series": self.id, "limit": 10_000, **query}
        return checked(self.client.get("/v1/alerts", params=query))

    def assert_forecast_is_that_of(self, **body):
        """That is, the forecast of the same data when it is sent all at once."""
        whole = checked(self.client.post("/v1/forecast", json={**body, "h": 6}))
        assert_same_forecast(self.forecast(), whole["forecast"])
