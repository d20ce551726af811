"""Stored series that are related, in the words of the tests."""

import itertools

import numpy as np
import pandas as pd
from sqlalchemy import select

from priorcast.service.storage import groups, tables
from priorcast.service.storage import series as series_rows
from tests.support.servers import wait_until
from tests.support.stored import Stored, assert_same_forecast, checked

RELATED = {"type": "auto", "related": ["fleet"]}
WEEKS = 110
_numbers = itertools.count()


def weeks(start, stop):
    every = pd.date_range("2021-01-03", periods=stop, freq="W")
    return every[start:].strftime("%Y-%m-%d").tolist()


def sales(seed, start=0, stop=WEEKS):
    """Weekly values with a season that all share, and a size and noise of their own."""
    rng, t = np.random.default_rng(seed), np.arange(300)
    logs = 4 + 0.2 * (seed % 5) + 0.5 * np.sin(2 * np.pi * t / 52.18) + rng.normal(0, 0.08, 300)
    return {"y": np.exp(logs).round(2)[start:stop].tolist(), "ds": weeks(start, stop)}


class Fleet:
    """Four long series and a short one, by name, under ids and a tag that no other test has."""

    def __init__(self, client):
        self.client, self.name = client, f"f{next(_numbers)}"
        self.tags = [f"fleet={self.name}"]
        self.data = {name: sales(seed) for seed, name in enumerate("abcd")}
        self.data["young"] = sales(4, WEEKS - 10)

    def __getitem__(self, name):
        return Stored(self.client, f"{self.name}-{name}")

    def entries(self, names=None):
        return [{"id": self[n].id, "tags": self.tags, **self.data[n]} for n in names or self.data]

    def put(self, *names):
        for name in names or self.data:
            self[name].put(**{"model": RELATED, "tags": self.tags, **self.data[name]})
        return self

    def put_many(self, *names):
        body = {"series": self.entries(names), "model": RELATED}
        results = checked(self.client.post("/v1/series", json=body))["results"]
        assert {each["status"] for each in results} == {"created"}
        return self

    def delete(self):
        checked(self.client.delete("/v1/series", params={"tag": self.tags}))

    def settled(self):
        for name in self.data:
            wait_until(lambda name=name: self[name].get()["status"] != "fitting")
        return self

    def forecasts(self):
        self.settled()
        return {name: self[name].forecast() for name in self.data}

    def stored(self, status=200, **options):
        body = {"tags": self.tags, "h": 6, **options}
        return checked(self.client.post("/v1/forecast/stored", json=body), status)

    def batch(self, **options):
        body = {"series": self.entries(), "model": RELATED, "h": 6, **options}
        return checked(self.client.post("/v1/forecast/batch", json=body))

    def assert_is_as_its_batch(self):
        self.settled()
        for name, sent in zip(self.data, self.batch()["results"], strict=True):
            ours = self[name].get("forecast", h=6)
            assert_same_forecast(ours["forecast"], sent["forecast"])
            assert ours["chosen"].get("borrowed") == sent["chosen"].get("borrowed")

    def feed(self, names, steps):
        """Send these series their next steps, a step a request."""
        for _ in range(steps):
            rows = []
            for name in names:
                data, at = self.data[name], weeks(0, 300).index(self.data[name]["ds"][-1]) + 1
                step = sales(list(self.data).index(name), at, at + 1)
                data["y"], data["ds"] = data["y"] + step["y"], data["ds"] + step["ds"]
                rows.append({"id": self[name].id, "y": step["y"][0], "ds": step["ds"][0]})
            answer = checked(self.client.post("/v1/observations", json={"observations": rows}))
            assert {each["status"] for each in answer["results"]} == {"appended"}


class Behind:
    """Reads behind the service's back, since asking it would bring the learning forward."""

    def __init__(self, database):
        self.database = database

    def row(self, stored):
        with self.database.read() as connection:
            return series_rows.find(connection, [stored.id])[0]

    def kinship(self, stored):
        with self.database.read() as connection:
            return groups.borrower(connection, self.row(stored).key).kinship

    def versions(self, stored):
        with self.database.read() as connection:
            found = groups.groups_of(connection, self.kinship(stored).key)
        return {each.version for each in found.values()}

    def wait_for(self, fleet):
        """Return once the service has, unasked, learned the fleet's group and all its borrowers."""

        def is_settled(stored):
            with self.database.read() as connection:
                [row] = series_rows.find(connection, [stored.id])
                borrower = groups.borrower(connection, row.key)
            return row.due_at is None and (borrower is None or borrower.kinship.due_at is None)

        for name in fleet.data:
            wait_until(lambda name=name: is_settled(fleet[name]))

    def everything(self, fleet=None):
        """Return by table every row about groups, and those of a fleet's series."""
        keys = [self.row(fleet[name]).key for name in fleet.data] if fleet else []
        shared = ("kinships", "kinship_terms", "groups", "borrowers")
        queries = {name: select(getattr(tables, name)) for name in shared}
        for table in (tables.series, tables.setups, tables.observations):
            queries[table.name] = select(table).where(table.c[0].in_(keys))
        with self.database.read() as connection:
            return {name: set(connection.execute(query)) for name, query in queries.items()}
