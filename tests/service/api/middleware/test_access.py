"""Keys, and what a service without any allows."""

import re
import time

import pytest

from priorcast.service.api.app import create_app
from priorcast.service.keyring import REFRESH_SECONDS
from priorcast.service.storage import keys
from tests.support.databases import open_database
from tests.support.servers import Server, free_port, priorcast, wait_until

PUBLIC = {"/", "/healthz", "/readyz", "/openapi.json", "/docs"}
BODY = {"y": [1, 2, 3]}


def walk(routes):
    for route in routes:
        if hasattr(route, "methods"):
            yield from ((method, route.path) for method in route.methods)
        elif hasattr(route, "original_router"):
            yield from walk(route.original_router.routes)
        else:
            yield "GET", route.path + "/x"


@pytest.fixture(scope="module")
def routes():
    """Every route that serves data, documented or not, with its parameters filled in."""
    found = {(m, re.sub(r"{.*?}", "x", path)) for m, path in walk(create_app().routes)}
    found = {(m, p) for m, p in found if p not in PUBLIC and not re.match("/(docs|console)/", p)}
    assert {("POST", "/v1/forecast"), ("DELETE", "/v1/series/x"), ("GET", "/metrics")} <= found
    return sorted(found)


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("guarded")) as server:
        server.keys = lambda *args: priorcast("keys", *args, "--data-dir", server.folder / "data")
        assert server.client.post("/v1/forecast", json=BODY).status_code == 200
        server.reader = server.keys("create", "--scope", "read", "--name", "reports").stdout.strip()
        wait_until(lambda: server.client.post("/v1/forecast", json=BODY).status_code == 401)
        server.writer = server.keys("create").stdout.strip()
        wait_until(lambda: server.client.get("/v1/jobs", headers=bearer(server.writer)).is_success)
        yield server


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


@pytest.mark.parametrize("headers", [{}, bearer("pc_wrong"), {"Authorization": "Basic eDp5"}])
def test_every_route_needs_a_key_once_one_exists(guarded, routes, headers):
    for method, path in routes:
        response = guarded.client.request(method, path, headers=headers)
        assert response.status_code == 401, (method, path)
        assert response.headers["www-authenticate"] == "Bearer"
    assert all(guarded.client.get(path).status_code == 200 for path in PUBLIC)


def test_no_host_is_allowed_for_webhooks_by_default(guarded):
    body = {"url": guarded.url}
    refusal = guarded.client.post("/v1/webhooks", json=body, headers=bearer(guarded.writer))
    assert refusal.json()["code"] == "host_not_allowed"


def test_a_read_key_can_compute_and_look_but_change_nothing(guarded, routes):
    for method, path in routes:
        stored = re.match(
            "/v1/(series|observations|plans|overrides|runs|jobs|feeds|prometheus)", path
        )
        stored = stored and not path.endswith("/forecast")
        reader, writer = (
            guarded.client.request(method, path, headers=bearer(token)).status_code
            for token in (guarded.reader, guarded.writer)
        )
        hidden = path.startswith("/v1/webhooks")
        assert (reader == 403) == bool(hidden or (stored and method != "GET")), (method, path)
        assert writer not in (401, 403)


def test_a_revoked_key_is_refused_and_no_key_is_kept_or_logged(guarded):
    token = guarded.keys("create").stdout.strip()
    wait_until(lambda: guarded.client.get("/v1/series", headers=bearer(token)).status_code == 200)
    assert guarded.keys("revoke", token.split("_")[1]).returncode == 0
    wait_until(lambda: guarded.client.get("/v1/series", headers=bearer(token)).status_code == 401)
    assert guarded.client.get("/v1/series", headers=bearer(token)).json()["code"] == "invalid_key"
    listed = guarded.keys("list").stdout
    assert re.search(r"read +active .* reports", listed)
    assert re.search(token.split("_")[1] + " +write +revoked", listed)
    kept = b"".join(path.read_bytes() for path in guarded.folder.rglob("*") if path.is_file())
    assert token.split("_")[1].encode() in kept
    assert token.split("_")[2].encode() not in kept + listed.encode()


def test_a_key_command_ends_only_when_servers_have_had_time_to_notice(tmp_path):
    """A busy machine can only lengthen these waits, so it cannot fail the test."""
    token = priorcast("keys", "create", "--data-dir", tmp_path / "data").stdout.strip()
    created = time.time()
    priorcast("keys", "revoke", token, "--data-dir", tmp_path / "data")
    revoked = time.time()
    with open_database(tmp_path) as database, database.read() as connection:
        (key,) = keys.every(connection)
    assert min(created - key.created_at, revoked - key.revoked_at) > 1.5 * REFRESH_SECONDS


def test_revoking_the_last_key_does_not_open_the_service(tmp_path):
    token = priorcast("keys", "create", "--data-dir", tmp_path / "data").stdout.strip()
    priorcast("keys", "revoke", token, "--data-dir", tmp_path / "data")
    secret = "a-key-from-the-environment"
    with Server(tmp_path) as server:
        assert server.client.get("/v1/series").status_code == 401
        server.stop()
        server.settings["bootstrap_key"] = secret
        assert server.start().client.get("/v1/series", headers=bearer(secret)).status_code == 200


def test_serve_refuses_an_outside_address_with_no_key(tmp_path):
    refused = priorcast("serve", "--host", "0.0.0.0", "--port", free_port(), "--data-dir", tmp_path)
    assert refused.returncode == 1
    assert re.fullmatch(r"priorcast: .*keys create.*--allow-anonymous.*\n", refused.stderr)


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://elsewhere.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Host": "rebound.example", "Origin": "http://rebound.example"},
    ],
)
def test_with_no_keys_another_origin_can_neither_read_nor_change(api, routes, headers):
    for method, path in [*routes, ("OPTIONS", "/v1/forecast")]:
        response = api.request(method, path, headers=headers)
        assert response.status_code == 403, (method, path)
        assert "access-control-allow-origin" not in response.headers


def test_with_no_keys_the_service_s_own_pages_pass(server):
    own = {"Origin": server.url, "Sec-Fetch-Site": "same-origin"}
    assert server.client.post("/v1/forecast", json=BODY, headers=own).status_code == 200
    assert server.client.get("/v1/series", headers={"Host": "localhost:80"}).status_code == 200
