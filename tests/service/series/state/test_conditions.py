"""Idempotency-Key and If-Match, on every write; and jobs that run twice."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from priorcast.service.jobs.kinds import pack
from priorcast.service.storage import job_tables, jobs
from tests.support.jobs import ASYNC, QUICK, result_of
from tests.support.models import UCSC
from tests.support.stored import checked, history, key

TABLES = job_tables.jobs, job_tables.parts, job_tables.bodies
SHIFT = {"type": "level_shift", "t": 61, "percent": 50}
WRITES = [
    ("POST", "observations", 200, {"y": 120}),
    ("POST", "interventions", 201, SHIFT),
    ("DELETE", "interventions", 204, {}),
    ("POST", "refit", 200, {"sensitivity": 2}),
    ("PATCH", "", 200, {"tags": ["new"]}),
    ("DELETE", "observations", 200, {"query": {"after": 50}}),
    ("PUT", "", 200, {"query": {"replace": True}, **history(55)}),
]


@pytest.mark.parametrize(("method", "route", "status", "request_"), WRITES)
def test_a_write_is_made_once_under_its_key_and_only_to_the_version_that_it_names(
    new, method, route, status, request_
):
    stored = new().put(**history(), interventions=[SHIFT | {"t": 70}])
    stale = stored.send(method, route, 412, headers={"If-Match": '"7"'}, **request_)
    assert stale["code"] == "stale_version"
    stored.send("GET")
    headers = key() | {"If-Match": stored.response.headers["ETag"]}
    first = stored.send(method, route, status, headers=headers, **request_)
    assert stored.response.headers["ETag"] == '"2"'
    stored.observe(y=121)
    after = stored.get("export")
    assert stored.send(method, route, status, headers=headers, **request_) == first
    assert (stored.get("export"), stored.get()["version"]) == (after, 3)


def test_a_key_with_another_body_is_refused_and_an_empty_key_is_no_key(new):
    stored, headers = new().put(**history()), key()
    stored.send("POST", "interventions", 201, headers=headers, **SHIFT)
    again = stored.send("POST", "interventions", 409, headers=headers, **SHIFT | {"t": 62})
    assert again["code"] == "idempotency_key_reused"
    for n in (61, 62):
        assert stored.send("POST", "observations", headers={"Idempotency-Key": ""}, y=1)["n"] == n


def test_a_retried_delete_spares_the_series_that_has_taken_its_place(new):
    stored, headers = new().put(**history()), key()
    stored.send("DELETE", "", 412, headers={"If-Match": '"2"'})
    stored.send("DELETE", "", 204, headers=headers | {"If-Match": 'W/"9", W/"1"'})
    stored.send("PUT", "", 412, headers={"If-Match": "*"}, **history())
    stored.put(**history(40)).send("DELETE", "", 204, headers=headers)
    assert stored.get()["n"] == 40


def test_of_rivals_for_one_version_only_one_writes(store, twin, new):
    stored = new().put(**history())

    def send(i):
        client, headers = (store, twin)[i % 2].client, {"If-Match": '"1"'}
        return client.patch(stored.path, json={"tags": [str(i)]}, headers=headers).status_code

    with ThreadPoolExecutor(6) as pool:
        assert sorted(pool.map(send, range(6))) == [200] + [412] * 5


def test_rivals_with_one_key_make_one_job(store, twin, new):
    stored, other = new().put(**history()), new()
    for method, path, body in [
        ("POST", "/v1/forecast", QUICK),
        ("POST", "/v1/series", {"series": [{"id": new().id, "y": [1, 2]}], "model": UCSC}),
        ("POST", f"{stored.path}/refit", {}),
        ("PUT", other.path, history()),
    ]:
        request = {"json": body, "headers": ASYNC | key()}
        with ThreadPoolExecutor(4) as pool:
            sent = [
                pool.submit(s.client.request, method, path, **request) for s in (store, twin) * 2
            ]
        [job] = {checked(each.result(), 202)["id"] for each in sent}
        result_of(store.client, f"/v1/jobs/{job}")


def fleet_of(new):
    fleet = [new() for _ in range(3)]
    series = [{"id": each.id, "y": [1, 2, 3]} for each in [*fleet, fleet[0]]]
    return fleet, {"series": series, "model": UCSC}


def test_a_retried_bulk_store_leaves_what_has_arrived_since(store, new):
    (fleet, body), headers = fleet_of(new), key()
    first = checked(store.client.post("/v1/series?replace=true", json=body, headers=headers))
    fleet[0].observe(y=4)
    again = checked(store.client.post("/v1/series?replace=true", json=body, headers=headers))
    assert again == first
    assert fleet[0].get("observations")["y"] == [1, 2, 3, 4]


def test_a_bulk_store_job_that_runs_again_skips_what_it_has_committed(store, new, tables):
    fleet, body = fleet_of(new)
    payload = pack({"request": body, "replace": True})
    with tables.write() as connection:
        options = {"series_id": None, "sole": None, "reading": "[[], null]"}
        job = jobs.insert(connection, "store", [payload], [0], **options)
    first = result_of(store.client, f"/v1/jobs/{job}")
    assert [each["status"] for each in first["results"]] == ["created"] * 3 + ["failed"]
    fleet[0].observe(y=4)
    fleet[1].send("DELETE", "", 204)
    with tables.write() as connection:  # as if its worker had died after the last commit
        number, (rows, parts, bodies) = jobs.find(connection, job).key, TABLES
        unfinished = {"status": "queued", "finished_at": None, "progress": None}
        connection.execute(rows.update().where(rows.c.key == number).values(unfinished))
        connection.execute(bodies.update().where(bodies.c.job == number).values(body=payload))
        connection.execute(
            parts.insert().values(job=number, part=0, turn=0, attempts=1, progress=0)
        )
    assert result_of(store.client, f"/v1/jobs/{job}") == first
    assert fleet[0].get("observations")["y"] == [1, 2, 3, 4]
    fleet[1].get("", 404)


def test_if_none_match_spares_a_series_that_exists(store, new):
    stored, only_new = new(), {"If-None-Match": "*"}
    stored.send("PUT", "", 201, headers=only_new, query={"replace": True}, **history())
    stored.send("PUT", "", 412, headers=only_new, query={"replace": True}, **history(30))
    stored.send("POST", "observations", 412, headers={"If-None-Match": '"1"'}, y=1)
    body = {"series": [{"id": stored.id}, {"id": new().id}]}
    answer = checked(store.client.post("/v1/series?replace=true", json=body, headers=only_new))
    assert [each["status"] for each in answer["results"]] == ["failed", "created"]
    assert stored.get()["n"] == 60


def test_no_etag_is_given_twice_for_one_id(new):
    stored, other = new().put(**history()), new().put(**history())
    assert stored.patch(id=new().id)["version"] == 2
    assert stored.put(**history()).created["version"] == 3
    stored.send("DELETE", "", 204)
    assert other.patch(id=stored.id)["version"] == stored.get()["version"] == 4


def test_a_table_has_a_weak_etag_which_still_names_the_version(new):
    stored = new().put(**history())
    table = stored.client.get(f"{stored.path}/observations", headers={"Accept": "text/csv"})
    stored.send("GET", "observations")
    assert (table.headers["ETag"], stored.response.headers["ETag"]) == ('W/"1"', '"1"')
    assert table.headers["Vary"] == stored.response.headers["Vary"] == "Accept"
    stored.send("PATCH", headers={"If-Match": table.headers["ETag"]}, tags=["seen"])


def test_a_series_that_takes_a_renamed_ones_id_has_used_none_of_its_keys(new):
    stored, headers = new().put(**history()), key()
    stored.send("POST", "observations", headers=headers, y=120)
    stored.patch(id=new().id)
    stored.put(**history(40)).send("POST", "observations", headers=headers, y=120)
    assert stored.get()["n"] == 41
