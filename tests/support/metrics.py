"""A made-up metric in five-minute steps, stored on a server and then sent as it comes."""

import numpy as np
import pandas as pd

from tests.support.stored import Stored, checked

HISTORY = 900
STAMPS = pd.date_range("2024-03-04", periods=3000, freq="5min").strftime("%Y-%m-%dT%H:%M").tolist()


def incidents(client, **query):
    return checked(client.get("/v1/incidents", params={"limit": 1000, **query}))["incidents"]


class Metric(Stored):
    """A daily wave of 15 around 50, with noise of 1."""

    def store(self, seed=0, **body):
        wave = 50 + 15 * np.sin(np.arange(len(STAMPS)) * 2 * np.pi / 288)
        self.y, self.n = wave + np.random.default_rng(seed).normal(size=len(wave)), HISTORY
        return self.put(y=self.y[:HISTORY].tolist(), ds=STAMPS[:HISTORY], **body)

    def go_on(self, steps, shift=0.0, *, together=1):
        """Send the next steps with a shift, and return the stamp of the first."""
        first, self.n = self.n, self.n + steps
        self.y[first : self.n] += shift
        for at in range(first, self.n, together):
            self.observe(y=self.y[at : min(at + together, self.n)].tolist())
        return STAMPS[first]

    def incidents(self, **query):
        return incidents(self.client, series=self.id, **query)

    def spans(self):
        return [(each["kind"], each["started"], each["ended"]) for each in self.incidents()]
