"""Whatever mix of writes arrives, at whichever server, the record is that of a plain model."""

from collections import Counter
from statistics import fmean

import numpy as np
import pytest

from tests.support.models import level
from tests.support.stored import Stored, checked, days, key

DAYS = [None, *days(900)]  # by step
MERGES = {"sum": sum, "mean": fmean, "last": lambda y: y[-1], "error": lambda y: y[-1]}
BAD = [
    {"ds": "2024-02-30"},
    {"ds": "2124-01-01"},
    {"t": 90_000},
    {"t": 3, "x": {"price": 1}},
    {"y": "much"},
]


class Plain:
    """What one series should hold."""

    def __init__(self, duplicates, keep):
        self.duplicates, self.keep = duplicates, keep
        self.values = {t: 10.0 + t for t in range(1, 31)}

    @property
    def last(self):
        return max(self.values)

    def take(self, rows, adding):
        for t in {t for t, _ in rows}:
            y = [value for step, value in rows if step == t]
            self.values[t] = (
                self.values.get(t, 0) + sum(y) if adding else MERGES[self.duplicates](y)
            )


class Fleet:
    def __init__(self, clients, seed):
        self.clients, self.rng = clients, np.random.default_rng(seed)
        self.plain, self.etags, self.made = {}, {}, Counter()
        self.retries = []  # requests that were answered, each with the series that it was for
        for duplicates in MERGES:
            self.create(Stored(clients[0]).id, duplicates)

    def pick(self, choices):
        return list(choices)[self.rng.integers(len(choices))]

    def request(self, method, path, status=200, **options):
        return checked(self.pick(self.clients).request(method, path, **options), status)

    def create(self, name, duplicates):
        plain = self.plain[name] = Plain(duplicates, self.pick([None, 30, 40]))
        body = {"y": list(plain.values.values()), "ds": DAYS[1:31], "duplicates": duplicates}
        body |= {"keep_steps": plain.keep, "model": level(V=9, W=4, m0=20, C0=50)}
        self.request("PUT", f"/v1/series/{name}", 201, json=body)

    def steps(self, name, count):
        last = self.plain[name].last
        return [(last + int(self.rng.integers(-3, 4)), self.amount()) for _ in range(count)]

    def amount(self):
        return float(self.rng.integers(1, 99))

    def keyed(self, path, body, names):
        headers = key()
        answer = self.request("POST", path, json=body, headers=headers)
        self.retries.append((path, body, headers, answer, {n: self.plain[n] for n in names}))
        return answer

    def single(self):
        name, adding = self.pick(self.plain), self.rng.random() < 0.4
        rows = self.steps(name, 1 if self.plain[name].duplicates == "error" else 3)
        body = {"ds": [DAYS[t] for t, _ in rows], "y": [y for _, y in rows]}
        self.keyed(
            f"/v1/series/{name}/observations", body | {"merge": "add"} if adding else body, [name]
        )
        self.plain[name].take(rows, adding)

    def bulk(self):
        adding, sent, good = self.rng.random() < 0.4, [], {name: [] for name in self.plain}
        latest = {name: plain.last for name, plain in self.plain.items()}
        for _ in range(self.rng.integers(1, 24)):
            name, chance = self.pick(self.plain), self.rng.random()
            [(t, y)] = self.steps(name, 1)
            if chance < 0.2:
                sent.append(({"id": name, "y": y} | self.pick([*BAD, {"id": "nobody"}]), None))
                continue
            place = self.pick([{"ds": DAYS[t]}, {"t": t}])
            if chance < 0.3 and not adding:
                t, place = latest[name] + 1, {}
            elif chance < 0.5 and (adding or self.plain[name].duplicates != "error"):
                place = {"ds": f"{DAYS[t]}T09:30"}
            latest[name] = max(latest[name], t)
            sent.append(({"id": name, "y": y, **place}, t))
            good[name].append((t, y))
        body = {"observations": [row for row, _ in sent], "merge": "add" if adding else "replace"}
        answer = self.keyed("/v1/observations", body, self.plain)
        assert [each.get("t") for each in answer["results"]] == [t for _, t in sent]
        for name, rows in good.items():
            self.plain[name].take(rows, adding)

    def retry(self):
        """Send again an earlier request, none of whose series has been deleted since."""
        alive = list(self.plain.values())
        for path, body, headers, answer, series in self.retries[-6:]:
            if all(p in alive and self.plain.get(n, p) is p for n, p in series.items()):
                assert self.request("POST", path, json=body, headers=headers) == answer

    def rename(self):
        """Rename a series, and repeat its last update under the new id."""
        old, new = self.pick(self.plain), Stored(self.clients[0]).id
        self.request("PATCH", f"/v1/series/{old}", json={"id": new}, headers=key())
        self.plain[new] = self.plain.pop(old)
        for path, body, headers, answer, _ in self.retries:
            if path == f"/v1/series/{old}/observations" and _[old] is self.plain[new]:
                assert (
                    self.request("POST", path.replace(old, new), json=body, headers=headers)
                    == answer
                )

    def recreate(self):
        """A series that takes a deleted one's id has used no key, and has none of its ETags."""
        name, headers = self.pick(self.plain), key()
        body = {"observations": [{"id": name, "t": 30, "y": 5}], "merge": "add"}
        self.request("POST", "/v1/observations", json=body, headers=headers)
        self.request("DELETE", f"/v1/series/{name}", 204)
        self.create(name, self.plain[name].duplicates)
        for etag in self.etags.pop(name, ()):
            self.request("DELETE", f"/v1/series/{name}", 412, headers={"If-Match": etag})
        self.request("POST", "/v1/observations", json=body, headers=headers)
        self.plain[name].take([(30, 5)], adding=True)

    def slip(self):
        """A date far ahead, with the feed going on as before, and then the cut that undoes it."""
        plain = self.plain[name := self.pick(self.plain)]
        path, t = f"/v1/series/{name}/observations", plain.last + 1
        self.request("POST", path, json={"ds": DAYS[t + int(self.pick([15, 45, 150]))], "y": 1})
        self.request("POST", path, json={"ds": DAYS[t], "y": 7})
        self.request("DELETE", path, params={"after": DAYS[t]})
        plain.take([(t, 7)], adding=False)

    def move(self):
        moves = [
            self.single,
            self.bulk,
            self.bulk,
            self.retry,
            self.rename,
            self.recreate,
            self.slip,
        ]
        (move := self.pick(moves + moves[:4]))()
        self.made[move.__name__] += 1

    def check(self):
        for name, plain in self.plain.items():
            response = self.pick(self.clients).get(f"/v1/series/{name}/observations")
            self.etags.setdefault(name, set()).add(response.headers["ETag"])
            page, first = checked(response), max(1, plain.last - (plain.keep or 999) + 1)
            assert page["t"] == list(range(first, plain.last + 1))
            assert page["y"] == pytest.approx([plain.values.get(t) for t in page["t"]])


@pytest.mark.parametrize("seed", range(2))
def test_any_mix_of_writes_leaves_the_record_of_a_plain_model(store, twin, seed):
    fleet = Fleet([store.client, twin.client], seed)
    for _ in range(80):
        fleet.move()
        fleet.check()
    assert len(fleet.made) == 6
