"""However a record comes about, its state and alerts are those of one run through it."""

import numpy as np
import pytest

from tests.support.models import UCSC, dlm, level, monthly
from tests.support.stored import Stored, checked, key, months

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
        self.interventions, self.filling, self.kept, self.keep = {}, False, 0, None
        self.series = Stored(client).put(**self.body())

    def body(self):
        """The whole record, cut steps included, but for a step that is still filling."""
        steps = range(self.first, self.last + 1 - self.filling)
        data = {
            "y": [self.held.get(i) for i in steps],
            "ds": [DATES[i] for i in steps],
            "freq": "MS",
        }
        return {**data, **self.options, "interventions": list(self.interventions.values())}

    def move(self):
        moves = [self.append] * 3 + [self.resend, self.correct, self.anywhere, self.intervene]
        edits = [self.cut_end, self.cut_start, self.bound, self.rename]
        self.rng.choice([*moves, self.add_events, self.add_events, self.rng.choice(edits)])()
        if self.keep and self.last - self.keep >= self.first:
            self.kept = max(self.kept, self.last - self.keep + 1)

    def write(self, method, route, status=200, /, **request):
        """Send a write with a key, and then again, as after a lost answer."""
        headers = key()
        first = self.series.send(method, route, status, headers=headers, **request)
        assert self.series.send(method, route, status, headers=headers, **request) == first
        return first

    def add_events(self):
        steps = [min(self.last + int(d), STEPS - 1) for d in self.rng.integers(-2, 3, 3)]
        steps = [i for i in steps if i >= max(self.first, self.kept)] or [self.last]
        y = self.rng.integers(20, 60, len(steps)).tolist()
        ds = [f"{DATES[i][:8]}{day}T09:30" for i, day in zip(steps, (11, 19, 27), strict=False)]
        self.write("POST", "observations", y=y, ds=ds, merge="add")
        for i, value in zip(steps, y, strict=True):
            self.held[i] = (self.held.get(i) or 0) + value
        self.filling |= max(steps) >= self.last
        self.last = max(self.held)

    def cut_end(self):
        last = max(self.last - int(self.rng.integers(1, 12)), self.kept + 5, self.first + 5)
        if last < self.last:
            self.write("DELETE", "observations", query={"after": DATES[last]})
            self.held = {last: None} | {i: y for i, y in self.held.items() if i <= last}
            self.last, self.filling = last, False

    def cut_start(self):
        kept = int(self.rng.integers(self.first + 1, max(self.first + 2, self.last - 6)))
        self.write("DELETE", "observations", query={"before": kept - self.first + 1})
        self.kept = max(self.kept, kept)

    def bound(self):
        self.keep = self.rng.choice([None, 15, 40])
        self.write("PATCH", "", keep_steps=self.keep)

    def rename(self):
        renamed = Stored(self.series.client)
        self.write("PATCH", "", id=renamed.id, tags=["renamed"])
        self.series = renamed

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
        kept = [n for n, spec in self.interventions.items() if spec["ds"] >= DATES[self.kept]]
        if kept and self.rng.random() < 0.4:
            number = self.rng.choice(kept)
            self.write("DELETE", f"interventions/{number}", 204)
            del self.interventions[number]
            return
        kinds = [{"type": "ignore"}, {"type": "effect", "percent": 20}, {"type": "relearn"}]
        at = np.clip(self.last + self.rng.integers(-5, 6), self.kept, STEPS - 1)
        spec = self.rng.choice(kinds) | {"ds": DATES[at]}
        self.interventions[self.write("POST", "interventions", 201, **spec)["id"]] = spec

    def send(self, values):
        steps = self.rng.permutation(list(values)).tolist()
        if self.rng.random() < 0.5:
            self.series.observe(y=[values[i] for i in steps], ds=[DATES[i] for i in steps])
        else:
            rows = [{"id": self.series.id, "y": values[i], "ds": DATES[i]} for i in steps]
            checked(self.series.client.post("/v1/observations", json={"observations": rows}))
        self.held |= {i: y for i, y in values.items() if i >= self.kept}
        self.filling &= max(values) < self.last
        self.first, self.last = min(self.held), max(self.held)

    def check(self):
        self.series.assert_forecast_is_that_of(**self.body())
        steps = range(max(self.first, self.kept), self.last + 1)
        page = self.series.get("observations")
        assert page["ds"] == [DATES[i] for i in steps]
        held = np.array([self.held.get(i) for i in steps], float)
        np.testing.assert_allclose(np.array(page["y"], float), held, rtol=1e-12)
        copy = Stored(self.series.client).put(**self.series.get("export"))
        copy.assert_forecast_is_that_of(**self.body())
        assert copy.get("export") == self.series.get("export")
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
            for _ in range(10):
                feed.move()
            alerts += feed.check()
    assert alerts > 10
