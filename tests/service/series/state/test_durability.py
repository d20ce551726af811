import itertools
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import httpx

from tests.support.databases import Relay, scratch_database
from tests.support.models import UCSC
from tests.support.servers import Server, wait_until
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


def test_while_the_database_is_down_callers_get_503_and_then_it_recovers(tmp_path):
    def assert_unavailable():
        for response in (
            server.client.post(f"{stored.path}/observations", json={"y": 1}),
            server.client.get(f"{stored.path}/forecast"),
            server.client.get("/readyz"),
        ):
            assert checked(response, 503)["code"] == "database_unavailable"
            assert response.headers["Retry-After"]
        checked(server.client.get("/healthz"))

    def compiled():
        with suppress(httpx.TransportError):
            return server.client.get("/readyz").json()["code"] != "starting"

    with scratch_database("postgresql") as settings, ExitStack() as stack:
        relay = Relay(settings["database_url"])
        stack.callback(relay.down)
        server = Server(tmp_path, database_url=relay.url).start(wait=False)
        stack.callback(server.stop)
        stored = Stored(server.client)
        wait_until(compiled, 400)
        assert_unavailable()  # it has never been reached, and so is not even migrated
        relay.up()
        wait_until(lambda: server.client.get("/v1/series").is_success)
        stored.put(**history())
        relay.down()
        assert_unavailable()
        relay.up()
        assert stored.observe(y=120)["n"] == 61
        relay.down()
        relay.up()  # an outage that ends before the next request is not even seen
        assert stored.observe(y=121)["n"] == 62
