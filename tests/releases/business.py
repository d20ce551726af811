"""What a record holds from 0.3.0 on: a group, a plan, an override, a run, a feed and an incident.

A second namespace has a series too. Records are never made again, so keep the names and values
here, and add a read or a step only for the releases that have it.
"""

import numpy as np
import pytest

from tests.support.fleets import RELATED, WEEKS, sales, weeks
from tests.support.metrics import incidents
from tests.support.models import monthly
from tests.support.planning import accuracy, override, read_run, save_run
from tests.support.plans import plan, statuses
from tests.support.remote_write import HEADERS, body_of
from tests.support.servers import wait_until
from tests.support.stored import Stored, checked

TAGS = ["fleet=shelf"]
SHELF = {"old 0": 0, "old 1": 0, "old 2": 0, "old 3": 0, "young": WEEKS - 10}  # and first weeks
PLANNED, PAGED, RUN, H = "planned", "paged", "first", 4
PROMOS = [0, 1, 0, 1, 0, 0]  # from the first week after the history
NAMESPACE, NAMESAKE = "second", "auto"  # the first namespace has a series of that id too
FEED, LABELS, FED = "load", {"__name__": "load1", "host": "a"}, 'load:load1{host="a"}'
MINUTES, FIRST_SAMPLE = 40, 1_709_510_400  # at midnight on 4 March 2024


def furnish(client):
    """Store it all, and go a week past the run, which then has an accuracy."""
    for seed, (name, start) in enumerate(SHELF.items()):
        Stored(client, name).put(**sales(seed, start), model=RELATED, tags=TAGS)
    promo, data = np.arange(WEEKS) % 7 == 3, sales(5)
    y = np.round(data["y"] * (1 + 0.5 * promo), 2).tolist()
    Stored(client, PLANNED).put(y=y, ds=data["ds"], x={"promo": (1 * promo).tolist()})
    ahead = zip(weeks(WEEKS, WEEKS + len(PROMOS)), PROMOS, strict=True)
    rows = [{"id": PLANNED, "ds": ds, "x": {"promo": x}} for ds, x in ahead]
    assert not any("error" in row for row in plan(client, rows)["results"])
    override(client, ids=PLANNED, t=WEEKS + 3, percent=20, note="A fair")
    wait_until(lambda: all(Stored(client, name).get()["status"] == "ready" for name in SHELF))
    assert Stored(client, "young").get()["chosen"]["borrowed"]["series"] >= 4
    assert not save_run(client, RUN, ids=[*SHELF, PLANNED], h=H, aggregate=[[]])["failed"]
    _sell(client, WEEKS)

    feed = {"match": {"__name__": LABELS["__name__"]}, "freq": "1min", "grace": "1s"}
    checked(client.put(f"/v1/feeds/{FEED}", json=feed), 201)
    values = np.random.default_rng(0).normal(8, 0.5, 2 * MINUTES).round(2)
    _sample(client, {30 * i: value for i, value in enumerate(values)})
    wait_until(lambda: Stored(client, FED).get()["n"] == MINUTES)

    Stored(client, PAGED).put(y=[20.5, 21.5, 19.5, 20.5, 22.5] * 16).observe(y=[55.5, 61.5])
    assert incidents(client, series=PAGED, status="open")


def furnish_namespace(client):
    Stored(client, NAMESAKE).put(y=[10 * y for y in monthly(48, 1)], freq="MS")


def reads(client):
    """What a caller can see of it all, by path."""
    paths = ["/v1/overrides", "/v1/runs", f"/v1/runs/{RUN}", "/v1/feeds", "/v1/incidents"]
    paths.append(f"{Stored(client, PLANNED).path}/plan")
    seen = {path: checked(client.get(path)) for path in paths}
    return seen | {"/v1/accuracy": accuracy(client)} | _series(client, *SHELF, PLANNED, FED, PAGED)


def namespace_reads(client):
    return {"/v1/series": checked(client.get("/v1/series"))} | _series(client, NAMESAKE)


def assert_goes_on(client):
    _assert_planning_goes_on(client)
    _assert_the_group_lends(client)
    _assert_the_feed_goes_on(client)
    [opened] = incidents(client, series=PAGED)
    Stored(client, PAGED).observe(y=[20.5, 21.5, 19.5, 20.5, 22.5] * 3)
    [ended] = incidents(client, series=PAGED)
    assert (ended["id"], ended["status"]) == (opened["id"], "resolved")


def assert_namespace_goes_on(client):
    assert [each["id"] for each in checked(client.get("/v1/series"))["series"]] == [NAMESAKE]
    assert checked(client.get("/v1/runs"))["runs"] == []
    [result] = Stored(client, NAMESAKE).observe(y=1200)["results"]
    assert (result["t"], result["status"]) == (49, "appended")


def _assert_planning_goes_on(client):
    sold = _sell(client, WEEKS + 1)
    run = {each["id"]: each["forecast"] for each in read_run(client, RUN)["results"]}
    missed = [abs(y - run[name]["yhat"][1]) for name, y in sold.items()]
    scores = accuracy(client, lag=2)["overall"]
    assert (scores["n"], scores["mae"]) == (len(sold), pytest.approx(np.mean(missed), rel=1e-4))
    forecast = Stored(client, PLANNED).forecast(2)  # an overridden week, and then a promoted one
    assert forecast["yhat"][0] == pytest.approx(1.2 * forecast["baseline"][0], rel=1e-4)
    assert forecast["yhat"][1] > 1.2 * forecast["baseline"][0]
    assert override(client, ids=PLANNED, t=WEEKS + 5, value=90)["id"] > 1
    assert save_run(client, "second", ids=list(sold), h=2)["saved"] == len(sold)
    assert read_run(client, "second", since=RUN)["compared"] == len(sold)


def _assert_the_group_lends(client):
    newcomer = Stored(client, "newcomer").put(**sales(6, WEEKS - 3), model=RELATED, tags=TAGS)
    assert newcomer.get("forecast", h=1)["chosen"]["borrowed"]["series"] >= 4


def _assert_the_feed_goes_on(client):
    """A late sample is averaged with the two that the record has of its minute."""
    series, end = Stored(client, FED), 60 * MINUTES
    before = series.get("observations")["y"]
    _sample(client, {end - 15: 11.0, end: 7.0, end + 30: 9.0, end + 60: 8.0})
    after = [*before[:-1], (2 * before[-1] + 11) / 3, 8.0]
    assert series.get("observations")["y"][: MINUTES + 1] == pytest.approx(after)


def _series(client, *names):
    seen = {}
    for series in (Stored(client, name) for name in names):
        seen[series.path] = series.get()
        seen[f"{series.path}/observations"] = series.get("observations")
        seen[f"{series.path}/forecast"] = series.get("forecast", h=H)
    return seen


def _sell(client, week):
    """Post that week of the run's series, and return the values. The plan has the promotion."""
    sold = {name: sales(i, week, week + 1)["y"][0] for i, name in enumerate([*SHELF, PLANNED])}
    sold[PLANNED] *= 1 + 0.5 * PROMOS[week - WEEKS]
    rows = [{"id": name, "y": y, "ds": weeks(week, week + 1)[0]} for name, y in sold.items()]
    answer = checked(client.post("/v1/observations", json={"observations": rows}))
    assert statuses(answer) == ["appended"] * len(rows)
    return sold


def _sample(client, by_second):
    body = body_of([(LABELS, [(FIRST_SAMPLE + at, value) for at, value in by_second.items()])])
    checked(client.post("/v1/prometheus/write", content=body, headers=HEADERS), 204)
