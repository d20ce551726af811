"""From remote write to steps."""

import math
import re
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.support.metrics import incidents
from tests.support.remote_write import (
    HEADERS,
    STALE,
    Feed,
    body_of,
    compressed,
    field,
    hours_ago,
    varint,
)
from tests.support.servers import wait_until
from tests.support.stored import Stored, checked

START = hours_ago(5)
on_sqlite = pytest.mark.parametrize("store", ["sqlite"], indirect=True)


def every_15s(values, start=START):
    return [(start + 15 * i, value) for i, value in enumerate(values)]


def counted(client, status):
    found = re.search(rf'samples_total{{status="{status}"}} (\S+)', client.get("/metrics").text)
    return float(found[1]) if found else 0


@pytest.mark.parametrize(
    ("merge", "of"),
    [("mean", np.mean), ("max", max), ("min", min), ("sum", sum), ("last", lambda y: y[-1])],
)
def test_steps_do_not_depend_on_the_order_or_repeats_of_samples(feed, merge, of):
    rng, fed = np.random.default_rng(0), feed(merge=merge)
    samples = every_15s((y := rng.normal(size=25)).tolist())
    for piece in np.array_split(rng.permutation([*range(25), *range(0, 25, 2)]), 6):
        fed.send([samples[i] for i in piece])
    assert fed.values() == pytest.approx([of(step) for step in y[:24].reshape(6, 4)])


def test_a_counter_s_rate_is_a_second_s_and_survives_a_reset(feed):
    fed, counts = feed(merge="rate"), [1000, 1030, 1060, 1090, 1120, 1150, 30, 60]
    fed.send([*every_15s(counts), (START + 135, 180), (START + 600, 0)])
    assert fed.values() == pytest.approx([2, 2, 4])


def test_servers_that_are_sent_the_same_samples_at_once_count_each_once(store, twin, feed):
    fed = feed(merge="sum", max_series=6)
    series = [({"__name__": fed.name, "pod": str(i)}, every_15s([1.0] * 9)) for i in range(6)]

    def send(i):
        client, body = (store.client, twin.client)[i % 2], body_of(series[i:] + series[:i])
        return client.post("/v1/prometheus/write", content=body, headers=HEADERS).status_code

    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(send, range(6))) == [204] * 6
    assert [each.get("observations")["y"] for each in fed.series()] == [[4, 4]] * 6


def test_a_step_completes_by_the_clock_and_then_takes_late_samples_but_not_very_late_ones(feed):
    fed, waiting = feed(grace="1s"), feed(freq="1D", grace="1s")
    waiting.send([(time.time() + 60, 1.0)])
    fed.send(every_15s([1.0, 2.0]))
    assert wait_until(fed.values) == [1.5]
    fed.send([(START + 45, 6.0), (START + 7200, 1.0)])
    before = counted(fed.client, "too_late")
    fed.send([(START + 30, 100.0)])
    assert (fed.values()[0], counted(fed.client, "too_late")) == (3, before + 1)
    assert waiting.values() == []


def test_stale_markers_are_no_samples_and_end_no_silence(feed):
    fed = feed(alerting={"silent_after": "1s"}, grace="3s")
    fed.send([(START, STALE)], pod="gone")
    fed.send(every_15s([4.0, STALE, math.inf, math.nan]))
    [series] = fed.series()
    wait_until(lambda: incidents(fed.client, series=series.id))
    fed.send([(START + 60, STALE)])
    assert wait_until(fed.values) == [4]
    assert [each["status"] for each in incidents(fed.client, series=series.id)] == ["open"]
    fed.send([(START + 61, 5.0)])
    assert incidents(fed.client, series=series.id, status="resolved")


@on_sqlite
def test_a_backlog_raises_no_incident_and_a_live_step_does(feed):
    fed, y = feed(), np.random.default_rng(1).normal(50, 1, 601)
    y[400:420] += 30
    fed.send(every_15s(y.tolist()))
    [series] = fed.series()
    assert series.get()["status"] == "ready"
    fed.send(every_15s([90.0] * 4, START + 15 * 601))
    [found] = incidents(fed.client, series=series.id)
    assert (found["kind"], found["started"]) == ("high", series.get()["last_ds"])


@on_sqlite
def test_a_step_that_lacks_samples_is_stored_but_raises_no_incident(feed):
    fed = feed(merge="sum")
    fed.send(every_15s(np.random.default_rng(2).normal(50, 1, 601).tolist()))
    [series] = fed.series()
    assert series.get()["status"] == "ready"
    fed.send(every_15s([50.0] * 4 + [0.0] * 4, START + 15 * 604))
    assert fed.values()[-2] < 60
    assert incidents(fed.client, series=series.id) == []
    fed.send([(START + 15 * 612, 0.0)])
    assert [each["peak"] for each in incidents(fed.client, series=series.id)] == [0]


def learned(fed, samples):
    fed.send(samples)
    [series] = fed.series()
    wait_until(lambda: series.get()["status"] == "ready")
    return series


def steady(merge, shift=0.0):
    """Twenty samples to a step, for 160 steps. The last ten steps have the shift."""
    y = np.random.default_rng(3).normal(50, 0.2, 3201)
    y[3000:] += shift
    return every_15s((y.cumsum() if merge == "rate" else y).tolist(), hours_ago(15))


@on_sqlite
@pytest.mark.parametrize("merge", ["mean", "max", "rate"])
def test_an_excursion_that_costs_a_quarter_of_the_scrapes_is_still_an_incident(feed, merge):
    fed, samples = feed(merge=merge, freq="5min"), steady(merge, shift=100)
    series = learned(fed, samples[:3001])
    fed.send([each for i, each in enumerate(samples[3001:3041]) if i % 4 != 1])
    [found] = incidents(fed.client, series=series.id)
    assert (found["kind"], found["started"]) == ("high", series.get("observations")["ds"][150])


@on_sqlite
@pytest.mark.parametrize("merge", ["sum", "rate"])
@pytest.mark.parametrize("lost", [range(3018, 3020), range(3020, 3023), range(2720, 3030)], ids=str)
def test_a_scraper_that_stops_for_seconds_or_an_hour_pages_nobody(feed, merge, lost):
    fed, samples = feed(merge=merge, freq="5min", grace="1s"), steady(merge)
    series = learned(fed, samples[:2701])
    fed.send(samples[2701 : lost.start])
    wait_until(lambda: series.get()["n"] == math.ceil(lost.start / 20))
    fed.send(samples[lost.stop :])
    values = [y for y in fed.values() if y]
    assert min(values) < 0.95 * np.median(values)
    assert incidents(fed.client, series=series.id) == []


@on_sqlite
def test_last_week_s_samples_raise_no_incident_however_few_come_at_a_time(feed):
    fed, y = feed(), np.random.default_rng(4).normal(50, 1, 700)
    y[620:660] += 30
    samples = every_15s(y.tolist(), hours_ago(168))
    series = learned(fed, samples[:601])
    fed.send(samples[601:])
    assert incidents(fed.client, series=series.id) == []
    alerts = checked(fed.client.get("/v1/alerts", params={"series": series.id}))["alerts"]
    assert {alert["historical"] for alert in alerts} == {True}


def test_a_sample_that_is_too_late_is_the_feed_s_last_error(feed):
    fed = feed()
    fed.send([(START + 7200, 1.0)])
    assert fed.get()["last_error"] is None
    fed.send([(START, 1.0)])
    assert "too late" in fed.get()["last_error"]


@pytest.mark.parametrize(("of_feed", "kept"), [(3, 3), (None, 8)])
def test_a_series_that_is_taken_over_gets_the_feed_s_keep_steps_if_any(feed, new, of_feed, kept):
    fed = feed(keep_steps=of_feed)
    ds = [time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(START - 60 * i)) for i in range(6, 0, -1)]
    series = new(f"{fed.name}:{fed.name}")
    series.put(y=[1, 2, 3, 4, 5, 6], ds=ds, tags=[f"feed={fed.name}"], keep_steps=8)
    fed.send(every_15s([7.0] * 5))
    assert (series.get()["keep_steps"], fed.values()) == (kept, [1, 2, 3, 4, 5, 6, 7][-kept:])


def test_a_flood_of_labels_is_refused_and_costs_the_known_series_nothing(feed):
    fed = feed(max_series=2)
    fed.send([(START, 1.0)], pod="known")
    flood = [({"pod": str(i)}, [(START, 1.0)]) for i in range(3000)]
    refused = fed.write(*flood, ({"pod": "known"}, [(START + 60, 1.0)]), status=400)
    assert refused["detail"].startswith("2,999 samples were refused, and 2 stored.")
    assert "max_series" in fed.get()["last_error"]
    assert [each.get()["n"] for each in fed.series()] == [0, 1]


@on_sqlite
def test_a_bad_sample_spoils_no_other_and_one_that_matches_nothing_is_counted(feed):
    fed = feed(model={"type": "dlm", "transform": "log", "components": [{"type": "trend"}]})
    name, good = [("__name__", fed.name)], ({"__name__": fed.name}, every_15s([1.0, 2.0] * 20))
    for labels, seconds, why in [
        ([*name, ("a", "1"), ("a", "2")], START, "twice"),
        ([*name, ("a", b"\xff")], START, "UTF-8"),
        ([*name, *((f"a{i}", "1") for i in range(99))], START, "over 99 labels"),
        (name, time.time() + 1e4, "seconds from now"),
        (name, -1, "before 1970"),
    ]:
        body = body_of([(labels, [(seconds, 9.0)]), good])
        answer = fed.client.post("/v1/prometheus/write", content=body, headers=HEADERS)
        assert why in checked(answer, 400)["detail"]
    assert fed.values() == [1.5] * 9
    assert fed.series()[0].get()["status"] == "ready"
    fed.send(every_15s([-1.0] * 4 + [2.0] * 5, START + 600))
    assert fed.values()[9:] == [1.5, None, 2]
    assert "was not stored" in fed.get()["last_error"]
    before = counted(fed.client, "unmatched")
    fed.send(every_15s([1.0, 2.0]), __name__="other")
    assert counted(fed.client, "unmatched") == before + 2


@on_sqlite
@pytest.mark.parametrize(
    ("body", "headers", "status"),
    [
        (compressed(b""), {}, 204),
        (compressed(field(3, field(2, "only metadata"))), {}, 204),
        (b"", {}, 400),
        (b"\x05not snappy", {}, 400),
        (compressed(b"\x0a\xff"), {}, 400),
        (compressed(field(1, b"") * 100_001), {}, 400),
        (compressed(field(1, field(2, b"") * 1_000_001)), {}, 413),
        (compressed(bytes(20_000_000)), {}, 413),
        (varint(4_000_000_000) + b"\0a", {}, 413),
        (compressed(b""), {"Content-Encoding": "gzip"}, 415),
        (
            b"\0",
            {"Content-Type": "application/x-protobuf;proto=io.prometheus.write.v2.Request"},
            415,
        ),
    ],
    ids=range(11),
)
def test_a_body_that_no_retry_could_mend_gets_a_4xx(store, body, headers, status):
    checked(
        store.client.post("/v1/prometheus/write", content=body, headers=HEADERS | headers), status
    )


def test_labels_become_tags_and_distinct_ids_whatever_they_hold(feed):
    fed, long = feed(), "x" * 300
    odd = {"feed": "theirs", "path": 'a/"b"\n\\é', "empty": ""}
    fed.write(*((each, [(START, 1.0)]) for each in (odd, {"v": long}, {"v": long + "\0"})))
    first, *others = fed.series()
    assert first.id == rf'{fed.name}:{fed.name}{{feed="theirs",path="a/\"b\"\n\\é"}}'
    tags = f"__name__={fed.name}", "exported_feed=theirs", f"feed={fed.name}", f"path={odd['path']}"
    assert first.get()["tags"] == list(tags)
    assert [len(each.id) for each in others] == [200, 200]


def test_a_series_is_fed_through_a_rename_made_again_and_taken_over(store, feed, new):
    fed = feed()
    fed.send(every_15s([1.0] * 5))
    [series] = fed.series()
    renamed = Stored(store.client, series.patch(id=new().id)["id"])
    fed.send([(START + 120, 2.0)])
    export = renamed.get("export")
    assert export["y"] == [1, 1]
    renamed.send("DELETE", "", 204)
    series.put(y=[5])
    assert "Rename or delete it" in fed.send([(START + 135, 3.0)], 400)["detail"]
    series.put(200, "?replace=true", **export)
    fed.send([(START + 135, 3.0), (START + 180, 0.0)])
    assert fed.values() == [1, 1, 3]
    series.send("DELETE", "", 204)
    fed.send([(START + 240, 7.0), (START + 300, 0.0)])
    assert fed.values() == [7]


def test_a_feed_passes_changes_on_and_leaves_its_series_when_it_goes(store, feed):
    fed = feed()
    fed.send(every_15s([1.0] * 21))
    [series] = fed.series()
    assert fed.put(409, merge="max")["code"] == "feed_in_use"
    assert fed.put(keep_steps=3, alerting={"for": 2, "silent_after": "1h"})["series"] == 1
    assert (fed.values(), series.get()["alerting"]["silent_after"]) == ([1] * 3, "1h")
    assert fed.get() in checked(store.client.get("/v1/feeds"))["feeds"]
    checked(store.client.delete(fed.path), 204)
    fed.send([(START + 600, 1.0)])
    assert fed.get(404)["code"] == "feed_not_found"
    detail = series.get()
    assert (detail["n"], detail["alerting"]["for"], detail["alerting"]["silent_after"]) == (
        5,
        2,
        None,
    )
    fed.put(201)
    fed.send([(START + 300, 2.0), (START + 360, 0.0)])
    assert fed.values() == [1, 1, 2]


@on_sqlite
def test_a_feed_that_could_not_work_is_refused(store):
    fed = Feed(store.client)
    for name, value in [("freq", "7min"), ("freq", "MS"), ("merge", "median"), ("grace", "soon")]:
        assert fed.put(422, **{name: value})["errors"][0]["loc"] == [name]
    assert "sampled" in fed.put(422, model={"type": "ar1_noise"})["detail"]
