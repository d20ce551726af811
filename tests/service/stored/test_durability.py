import itertools
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx
import pytest
from sqlalchemy import make_url

from tests.support.databases import administer
from tests.support.models import UCSC
from tests.support.servers import wait_until
from tests.support.stored import Stored, checked, history

CLIENTS = 16


def test_clients_of_two_servers_on_one_series_lose_and_double_nothing(store, twin, new):
    stored = new().put(model=UCSC)

    def send(client):
        """Each value goes to both servers under one key, as a retry would."""
        steps = {}
        for i in range(8):
            y, key = 100 + client + i / 10, {"Idempotency-Key": f"{client}-{i}"}
            first, again = (
                checked(
                    server.client.post(f"{stored.path}/observations", json={"y": y}, headers=key)
                )
                for server in (store, twin)[:: 1 if client % 2 else -1]
            )
            assert first == again
            steps[first["results"][0]["t"]] = y
        return steps

    with ThreadPoolExecutor(CLIENTS) as pool:
        told = sorted(pair for steps in pool.map(send, range(CLIENTS)) for pair in steps.items())
    page = stored.get("observations")
    assert list(zip(page["t"], page["y"], strict=True)) == told
    assert stored.get()["version"] == 1 + len(told) == 1 + 8 * CLIENTS
    stored.assert_forecast_is_that_of(y=page["y"], model=UCSC)


def test_rivals_create_a_series_once_and_take_a_keyed_update_once(store, twin):
    name = Stored(store.client).path

    def race(method, path, body):
        def send(i):
            client, headers = (store, twin)[i % 2].client, {"Idempotency-Key": "same"}
            return client.request(method, path, json=body, headers=headers).status_code

        with ThreadPoolExecutor(8) as pool:
            return sorted(pool.map(send, range(8)))

    assert race("PUT", name, history()) == [200] * 7 + [201]
    assert race("POST", f"{name}/observations", {"y": 1}) == [200] * 8
    assert checked(twin.client.get(name))["n"] == 61


def test_kill_9_under_load_loses_no_acknowledged_observation(store, new):
    fleet, acknowledged = [new().put(model=UCSC) for _ in range(4)], []
    killed = threading.Event()

    def send(client):
        stored = fleet[client % 4]
        with suppress(httpx.TransportError):
            for i in itertools.takewhile(lambda _: not killed.is_set(), itertools.count()):
                y = 100 + client + i / 1000
                acknowledged.append((stored, stored.observe(y=y)["results"][0]["t"], y))

    with ThreadPoolExecutor(CLIENTS) as pool:
        senders = [pool.submit(send, client) for client in range(CLIENTS)]
        try:
            wait_until(lambda: len(acknowledged) >= 200)
        finally:
            store.kill()
            killed.set()
    store.start()
    assert [sender.result() for sender in senders] == [None] * CLIENTS
    kept = {stored: stored.get("observations")["y"] for stored in fleet}
    assert all(kept[stored][t - 1] == y for stored, t, y in acknowledged)
    for stored, y in kept.items():
        stored.assert_forecast_is_that_of(y=y, model=UCSC)


@pytest.mark.parametrize("store", ["postgresql"], indirect=True)
def test_while_the_database_is_down_callers_get_503_and_then_it_recovers(store, new):
    stored, name = new().put(**history()), make_url(store.settings["database_url"]).database
    cut = f"SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = '{name}'"
    try:
        administer(f"ALTER DATABASE {name} ALLOW_CONNECTIONS false", cut)
        for response in (
            store.client.post(f"{stored.path}/observations", json={"y": 1}),
            store.client.get(f"{stored.path}/forecast"),
            store.client.get("/readyz"),
        ):
            assert checked(response, 503)["code"] == "database_unavailable"
            assert response.headers["Retry-After"]
        checked(store.client.get("/healthz"))
    finally:
        administer(f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")
    assert stored.observe(y=120)["n"] == 61
    administer(cut)  # an outage that ends before the next request is not even seen
    assert stored.observe(y=121)["n"] == 62
