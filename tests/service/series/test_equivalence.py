"""However a record comes about, its state and alerts are those of one run through it."""

import numpy as np
import pytest

from tests.support.models import UCSC, dlm, level, monthly
from tests.support.stored import Stored, checked, months

STEPS = 330  # past the first checkpoint
DATES = months(STEPS)
AUTOREGRESSION = dlm(
    {"type": "autoregression", "order": 2, "discount": 0.99, "m0": [0.6, 0.4], "C0": 0.1},
    variance={"n0": 2, "S0": 20},
)
MODELS = [UCSC, level(V=9, W=4, m0=100, C0=50), UCSC | {"transform": "log"}, AUTOREGRESSION]


class Feed:
    """A stored series beside a dictionary of what it should hold, changed by the same moves."""

    def __init__(self, client, seed):
        self.rng, self.truth = np.random.default_rng(seed), monthly(STEPS, seed)
        self.options = {"model": MODELS[seed % 4], "monitor": ("adapt", "alert", "off")[seed % 3]}
        self.first, self.last = 20, int(self.rng.choice([25, 60, 265]))
        self.held = {i: self.truth[i] for i in range(self.first, self.last + 1)}
        self.interventions = {}
        self.series = Stored(client).put(**self.body())

    def body(self):
        steps = sorted(self.held)
        data = {"y": [self.held[i] for i in steps], "ds": [DATES[i] for i in steps], "freq": "MS"}
        return {**data, **self.options, "interventions": list(self.interventions.values())}

    def move(self):
        moves = [self.append] * 3 + [self.resend, self.correct, self.anywhere, self.intervene]
        self.rng.choice(moves)()

    def append(self):
        start = min(self.last + int(self.rng.choice([1, 1, 1, 3])), STEPS - 4)
        self.send({i: self.truth[i] for i in range(start, start + self.rng.integers(1, 4))})

    def resend(self):
        self.send({i: self.held.get(i, self.truth[i]) for i in range(self.last - 4, self.last + 1)})

    def correct(self):
        i = int(self.rng.integers(self.first, self.last + 1))
        self.send({i: self.rng.choice([None, self.truth[i], self.truth[i] + 60])})

    def anywhere(self):
        steps = self.rng.integers(max(0, self.first - 3), self.last + 1, 3).tolist()
        self.send({i: self.truth[i] + 1 for i in [*steps, max(0, self.first - 1)]})

    def intervene(self):
        if self.interventions and self.rng.random() < 0.4:
            number = self.rng.choice(list(self.interventions))
            checked(self.series.client.delete(f"{self.series.path}/interventions/{number}"), 204)
            del self.interventions[number]
            return
        kinds = [{"type": "ignore"}, {"type": "effect", "percent": 20}, {"type": "relearn"}]
        at = min(self.last + self.rng.integers(-5, 6), STEPS - 1)
        spec = self.rng.choice(kinds) | {"ds": DATES[at]}
        self.interventions[self.series.post("interventions", 201, **spec)["id"]] = spec

    def send(self, values):
        steps = self.rng.permutation(list(values)).tolist()
        if self.rng.random() < 0.5:
            self.series.observe(y=[values[i] for i in steps], ds=[DATES[i] for i in steps])
        else:
            rows = [{"id": self.series.id, "y": values[i], "ds": DATES[i]} for i in steps]
            checked(self.series.client.post("/v1/observations", json={"observations": rows}))
        self.held |= values
        self.first, self.last = min(self.held), max(self.held)

    def check(self):
        self.series.assert_forecast_is_that_of(**self.body())
        fit = checked(self.series.client.post("/v1/fit", json=self.body()))
        assert self.series.get()["log_likelihood"] == pytest.approx(fit["log_likelihood"], rel=1e-9)
        standing = [each for each in self.series.alerts()["alerts"] if each["status"] == "raised"]
        for ours, theirs in zip(sorted(standing, key=lambda a: a["t"]), fit["alerts"], strict=True):
            assert ours["yhat"] == pytest.approx(theirs["yhat"], rel=1e-9)
            assert all(ours[name] == theirs[name] for name in ("t", "ds", "kind", "direction", "y"))
        return len(standing)


def test_streaming_in_any_order_and_across_a_restart_equals_one_fit(store):
    feeds, alerts = [Feed(store.client, seed) for seed in range(8)], 0
    for round_ in range(4):
        if round_ == 2:
            store.stop()
            store.start()
        for feed in feeds:
            for _ in range(7):
                feed.move()
            alerts += feed.check()
    assert alerts > 10
