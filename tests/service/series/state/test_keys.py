"""Every write in the OpenAPI document honours Idempotency-Key."""

import re
import socket

import pytest

from tests.support.jobs import ASYNC, QUICK
from tests.support.servers import Server
from tests.support.stored import checked, history, key

STORE_NOTHING = {"POST /v1/series/{id}/forecast", "POST /v1/tables"}
SAFE_TO_REPEAT = {"POST /v1/prometheus/write"}  # whose senders have no key to send


@pytest.fixture
def hooked(store):
    """Another server on the database, which allows webhooks to a port that this test holds."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = f"127.0.0.1:{listener.getsockname()[1]}"
        with Server(store.folder, **store.settings, webhook_hosts=address) as server:
            yield server.client, {"url": f"http://{address}/", "events": ["alert"], "tag": "unused"}


def writes(client, new, hook):
    """For each route, how to prepare a request that changes something: its ids, query and body."""

    def series(**body):
        stored = new().put(**history(), interventions=[shift], **body)
        return {"id": stored.id, "number": stored.get("interventions")["interventions"][0]["id"]}

    def feed():
        name = new().id
        checked(client.put(f"/v1/feeds/{name}", json={"match": {"job": name}}), 201)
        return {"name": name}

    def made(path, status, **request):
        return {"id": checked(client.post(path, **request), status)["id"]}

    shift, tag = {"type": "level_shift", "t": 70, "percent": 5}, new().id

    def priced():
        data = {"y": [5, 7, 6], "x": {"price": [3, 1, 2]}, "x_future": {"price": [2]}}
        return {"id": new().put(**data).id}

    def override():
        return {"ids": [series()["id"]], "t": 61, "percent": 5}

    def run():
        saved = client.put(f"/v1/runs/{new().id}", json={"ids": [series()["id"]]})
        return {"name": checked(saved, 201)["name"]}

    return {
        "PUT /v1/series/{id}": lambda: (series(), {"replace": True}, history(50)),
        "PATCH /v1/series/{id}": lambda: (series(), {}, {"id": new().id}),
        "DELETE /v1/series/{id}": lambda: (series(), {}, None),
        "POST /v1/series": lambda: ({}, {}, {"series": [{"id": new().id}]}),
        "DELETE /v1/series": lambda: (series(tags=[tag]), {"tag": tag}, None),
        "POST /v1/observations": lambda: (
            {},
            {},
            {"observations": [{"id": series()["id"], "y": 1}]},
        ),
        "POST /v1/series/{id}/observations": lambda: (series(), {}, {"y": 1}),
        "DELETE /v1/series/{id}/observations": lambda: (series(), {"after": 50}, None),
        "POST /v1/series/{id}/refit": lambda: (series(), {}, {"sensitivity": 2}),
        "POST /v1/series/{id}/interventions": lambda: (series(), {}, shift),
        "DELETE /v1/series/{id}/interventions": lambda: (series(), {}, None),
        "DELETE /v1/series/{id}/interventions/{number}": lambda: (series(), {}, None),
        "POST /v1/plans": lambda: ({}, {}, {"rows": [priced() | {"t": 5, "x": {"price": 4}}]}),
        "DELETE /v1/series/{id}/plan": lambda: (priced(), {}, None),
        "POST /v1/overrides": lambda: ({}, {}, override()),
        "DELETE /v1/overrides/{id}": lambda: (
            made("/v1/overrides", 201, json=override()),
            {},
            None,
        ),
        "PUT /v1/runs/{name}": lambda: ({"name": new().id}, {}, {"ids": [series()["id"]]}),
        "DELETE /v1/runs/{name}": lambda: (run(), {}, None),
        "PUT /v1/feeds/{name}": lambda: (feed(), {}, {"match": {"job": "other"}}),
        "DELETE /v1/feeds/{name}": lambda: (feed(), {}, None),
        "POST /v1/webhooks": lambda: ({}, {}, hook),
        "DELETE /v1/webhooks/{id}": lambda: (made("/v1/webhooks", 201, json=hook), {}, None),
        "POST /v1/webhooks/{id}/retry": lambda: (made("/v1/webhooks", 201, json=hook), {}, None),
        "DELETE /v1/jobs/{id}": lambda: (
            made("/v1/forecast", 202, json=QUICK, headers=ASYNC),
            {},
            None,
        ),
    }


def receipts_in(tables):
    with tables.read() as connection:
        return (
            connection.exec_driver_sql(
                "SELECT max(created_at) FROM receipts WHERE created_at < 4e9"
            ).scalar()
            or 0
        )


def test_every_write_declares_the_key_and_repeats_its_first_answer(hooked, new, tables):
    client, hook = hooked
    document = checked(client.get("/openapi.json"))
    prepare, walked = writes(client, new, hook), set()
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            route, query, headers = f"{method.upper()} {path}", {}, key()
            if method == "get" or (
                route not in prepare and route in STORE_NOTHING | SAFE_TO_REPEAT
            ):
                continue
            assert "Idempotency-Key" in [each["name"] for each in operation["parameters"]], route
            if route in prepare:
                ids, query, body = prepare[route]()
            else:  # it writes only as a job
                assert "202" in operation["responses"], f"add {route} to this test"
                ids, body, headers = {}, example_of(document, operation), headers | ASYNC
            request = {"params": query, "json": body, "headers": headers}
            before = receipts_in(tables)
            first = client.request(method, path.format(**ids), **request)
            assert first.is_success, (route, first.text)
            assert receipts_in(tables) > before, route
            again = client.request(method, path.format(**ids), **request)
            assert again.status_code == first.status_code, route
            if first.status_code == 202:
                assert again.json()["id"] == first.json()["id"], route
                client.delete(f"/v1/jobs/{first.json()['id']}")
            else:
                assert again.content == first.content, route
            walked.add(route)
    for each in checked(client.get("/v1/webhooks"))["webhooks"]:
        client.delete(f"/v1/webhooks/{each['id']}")
    assert walked > set(prepare)


def example_of(document, operation):
    schema = operation["requestBody"]["content"]["application/json"]["schema"]
    name = re.sub(".*/", "", schema["$ref"])
    return document["components"]["schemas"][name]["examples"][0]
