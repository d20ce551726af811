"""The client against a running service: the library's answers, stored series, jobs and retries."""

import socket
import ssl
import threading
import uuid
from contextlib import contextmanager, suppress
from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_frame_equal

import priorcast
from priorcast.client import Client, payloads
from priorcast.errors import Conflict, NotFound, Unauthenticated, Unavailable
from tests.support.daemons import Nginx, certify
from tests.support.models import UCSC, monthly
from tests.support.servers import Server, free_port, wait_until

MONTHS = pd.date_range("2018-01-01", periods=72, freq="MS")


@pytest.fixture
def tag():
    return uuid.uuid4().hex[:8]


@pytest.fixture
def shops(tag):
    parts = [{"unique_id": f"{tag}/{i}", "ds": MONTHS, "y": monthly(seed=i)} for i in range(3)]
    return pd.concat(map(pd.DataFrame, parts), ignore_index=True)


def test_the_verbs_give_what_the_library_s_do(client, shops):
    for verb, options in (("forecast", {"paths": 2}), ("backtest", {"n_windows": 2})):
        ours, theirs = (getattr(each, verb)(shops, h=3, **options) for each in (client, priorcast))
        assert_frame_equal(ours, theirs)
    one = shops[:72]
    assert_frame_equal(client.fit(one).frame, priorcast.fit(one).report().frame)
    numbered = pd.DataFrame({"ds": range(72), "y": one.y})
    found = [each.impact(numbered, start=60, model=UCSC).frame for each in (client, priorcast)]
    assert_frame_equal(*found)
    assert client.forecast(pl.DataFrame({"y": monthly()}), h=2)["ds"].to_list() == [73, 74]


def test_errors_and_warnings_are_the_library_s(client):
    with pytest.raises(priorcast.InvalidInput, match="needs positive values") as raised:
        client.forecast([3, -1, 4], model=UCSC | {"transform": "log"})
    assert (raised.value.code, raised.value.loc) == ("not_positive", ("y", 1))
    with pytest.warns(priorcast.PriorcastWarning, match="only 2 values"):
        client.forecast([3, 4])
    with pytest.raises(NotFound):
        client.observe(1, id="never stored")
    with pytest.raises(priorcast.InvalidInput, match="no name"):
        client.store([1, 2, 3])


def test_storing_then_observing_forecasts_as_the_whole_does(client, shops, tag, monkeypatch):
    monkeypatch.setattr(payloads, "_PART_SERIES", 2)
    monkeypatch.setattr(payloads, "_PART_ROWS", 7)
    monkeypatch.setattr("priorcast.client.stored.PAGE", 2)
    past = shops.ds < "2023-06-01"
    stored = client.store(shops[past], model=UCSC, tags=[tag])
    assert (stored.status.tolist(), stored.n.tolist()) == (["created"] * 3, [65] * 3)
    outcomes = client.observe(shops[~past])
    columns = ["unique_id", "ds", "y"]
    assert_frame_equal(outcomes[columns], shops[~past].reset_index(drop=True), check_dtype=False)
    assert set(outcomes.status) == {"appended"}
    assert set(client.observe(shops[~past]).status) == {"duplicate"}
    assert client.observe(shops[:0]).empty
    expected = priorcast.forecast(shops, h=4, model=UCSC)
    assert_frame_equal(client.forecast_stored(4, tags=[tag]), expected)
    with pytest.raises(Conflict):
        client.store(shops, model=UCSC)
    client.delete(f"{tag}/0")
    assert client.series(tags=tag).unique_id.tolist() == [f"{tag}/1", f"{tag}/2"]


def test_alerts_are_read_on_from_a_cursor(server, client, tag):
    client.store(monthly(), id=tag, model=UCSC)
    seen = client.alerts(ids=tag, details=True)
    assert client.observe(900, id=tag).alert.tolist() == ["outlier"]
    with Client(server.url, frames="polars", trust_env=False) as other:
        later = other.alerts(ids=tag, cursor=seen.cursor, details=True)
    assert later.frame.select("unique_id", "ds", "kind", "y").rows() == [(tag, 73, "outlier", 900)]
    assert client.alerts(ids=tag, cursor=later.cursor).empty


@pytest.fixture
def proxied(server, tmp_path):
    """A client behind nginx, which takes far shorter URLs than the service does."""
    with Nginx(f"location / {{ proxy_pass {server.url}; }}", certify(tmp_path)) as nginx:
        trusting = ssl.create_default_context(cafile=tmp_path / "server.pem")
        with Client(nginx.url, verify=trusting, trust_env=False) as connected:
            yield connected


@pytest.mark.parametrize("count", [100, 500, 5000])
def test_alerts_of_any_number_of_series_come_in_the_feed_s_order(proxied, tag, count, monkeypatch):
    monkeypatch.setattr("priorcast.client.stored.PAGE", 2)
    a, b, c, other = names = [f"{tag}/é{i}" for i in range(4)]
    ids = [a, *(f"{i:036}" for i in range(count - 3)), b, c]
    for name in names:
        proxied.store(monthly(), id=name, model=UCSC, tags=tag)
    for name in (a, c, other, b):
        proxied.observe(900, id=name)
    proxied.observe([122], id=c, t=[73])
    seen = proxied.alerts(ids=ids, details=True)
    rows = list(zip(seen.frame.unique_id, seen.frame.status, strict=True))
    assert rows == [(a, "raised"), (b, "raised"), (c, "retracted")]
    assert_frame_equal(seen.frame, proxied.alerts(ids=[a, b, c]))
    assert proxied.alerts(ids=ids, kinds=["level_change"] * 1000).empty
    for name in (other, a):
        proxied.observe([122], id=name, t=[73])
    later = proxied.alerts(ids=ids, tags=tag, cursor=seen.cursor, details=True)
    assert later.frame.unique_id.tolist() == [a]
    assert proxied.alerts(ids=ids, cursor=later.cursor).empty


def test_stored_forecasts_of_many_ids_come_in_their_order(proxied, tag):
    ids = [f"{tag}-{i:027}" for i in range(1200)]
    for name in (ids[-1], ids[0]):
        proxied.store(monthly(), id=name, model=UCSC)
    with pytest.warns(priorcast.PriorcastWarning):
        assert proxied.forecast_stored(1, ids=ids).unique_id.tolist() == ids


def test_a_row_that_fails_spoils_no_other(client, tag):
    client.store(monthly(), id=tag, model=UCSC)
    with pytest.warns(priorcast.PriorcastWarning, match="absent"):
        rows = client.observe(pd.DataFrame({"unique_id": [tag, "absent"], "y": [120, 1]}))
    assert (rows.status.tolist(), rows.error.isna().tolist()) == (
        ["appended", "failed"],
        [True, False],
    )


def test_numbered_rows_keep_their_numbers(client, tag):
    rows = pd.DataFrame({"unique_id": tag, "ds": range(101, 173), "y": monthly()})
    client.store(rows[:70], model=UCSC)
    assert client.observe(rows[70:]).status.tolist() == ["appended"] * 2
    assert_frame_equal(client.forecast_stored(2, ids=tag), priorcast.forecast(rows, 2, model=UCSC))


def test_future_regressors_must_be_for_the_steps_that_are_forecast(client, tag):
    promo = 1 * (np.arange(72) % 5 == 0)
    client.store(pd.DataFrame({"ds": MONTHS, "y": monthly() + 50 * promo, "promo": promo}), id=tag)
    days = [date(2024, 2, 1), date(2024, 1, 1)]
    future = pd.DataFrame({"unique_id": tag, "ds": days, "promo": [1, 0]})
    plain = client.forecast_stored(ids=tag, x_future={tag: {"promo": [0, 0]}}).yhat
    lift = client.forecast_stored(ids=tag, x_future=future).yhat - plain
    assert lift.tolist() == pytest.approx([0, 50], abs=8)
    with pytest.raises(priorcast.InvalidInput, match="has a row for 2024-02-01 where"):
        client.forecast_stored(ids=tag, x_future=future[:1])


@contextmanager
def losing_first_answer(port):
    """A way to the server that passes the first request on, and hangs up as its answer comes."""

    def copy(source, sink, lose):
        with suppress(OSError):
            while (data := source.recv(65536)) and not lose:
                sink.sendall(data)
            sink.shutdown(socket.SHUT_RDWR)

    def accept():
        with suppress(OSError):
            while True:
                ours, theirs = listener.accept()[0], socket.create_connection(("127.0.0.1", port))
                opened.extend((ours, theirs))
                for ends in ((ours, theirs, False), (theirs, ours, len(opened) == 2)):
                    threading.Thread(target=copy, args=ends, daemon=True).start()

    opened = []
    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=accept, daemon=True).start()
        yield f"http://127.0.0.1:{listener.getsockname()[1]}", opened
        listener.shutdown(socket.SHUT_RDWR)
    for each in opened:
        each.close()


def test_a_write_whose_answer_is_lost_is_repeated_and_takes_effect_once(server, client, tag):
    client.store(monthly(), id=tag, model=UCSC, tags=tag)
    with losing_first_answer(server.port) as (url, opened), Client(url, trust_env=False) as lossy:
        assert lossy.observe(120, id=tag).ds.tolist() == [73]
        assert len(opened) == 4
    assert client.series(tags=tag).n.tolist() == [73]


def test_it_waits_for_a_starting_service_and_sends_refused_work_as_a_job(tmp_path, shops):
    def listens():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", server.port)) == 0

    key = "a-key-of-twenty-letters"
    server = Server(tmp_path, max_inline_seconds=1e-9, bootstrap_key=key).start(wait=False)
    try:
        wait_until(listens, 400)
        with Client(server.url, key, patience=400, trust_env=False) as client:
            ours = client.forecast(shops, h=2, progress=False)
            assert client.request("GET", "/v1/jobs")["jobs"][0]["kind"] == "batch"
        assert_frame_equal(ours, priorcast.forecast(shops, h=2))
        with Client(server.url, "wrong", trust_env=False) as other, pytest.raises(Unauthenticated):
            other.series()
    finally:
        server.stop()


def test_a_service_that_is_not_there_is_named():
    client = Client(f"http://127.0.0.1:{free_port()}", patience=0.5, trust_env=False)
    with client, pytest.raises(Unavailable, match=r"127\.0\.0\.1 did not answer"):
        client.series()
