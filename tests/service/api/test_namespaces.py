"""A key sees and changes only its own namespace, on every route."""

import re
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import httpx
import pytest

from priorcast.service.storage import keys, namespaces
from priorcast.service.storage.metadata import metadata
from tests.support.databases import BACKENDS, open_database, scratch_database
from tests.support.jobs import ASYNC, QUICK, finish
from tests.support.metrics import incidents
from tests.support.planning import WEEKS, N, override, save_run, weekly
from tests.support.remote_write import HEADERS, Feed, body_of, hours_ago
from tests.support.servers import Server, priorcast, wait_until
from tests.support.stored import Stored, checked

SECRET = "secret"  # it is in every name that the owner chooses


@pytest.fixture(scope="module", params=BACKENDS)
def shared(request, tmp_path_factory):
    """A server, with `client_of(namespace)`, `client_with(token)` and `run(*words)`."""
    folder = tmp_path_factory.mktemp("namespaces")
    with (
        scratch_database(request.param) as settings,
        Server(folder, **settings, webhook_hosts="127.0.0.1:9") as server,
        open_database(folder, **settings) as main,
    ):

        def client_with(token):
            headers = {"Authorization": f"Bearer {token}"}
            client = httpx.Client(
                base_url=server.url, headers=headers, timeout=180, trust_env=False
            )
            wait_until(lambda: server.client.get("/v1/jobs").status_code == 401)
            wait_until(lambda: client.get("/v1/jobs").is_success)
            return client

        def client_of(namespace):
            main.make_namespace(namespace)
            with main.write() as connection:
                token = keys.create(connection, "", "write", namespace)[1]
            return client_with(token)

        server.main, server.client_with, server.client_of = main, client_with, client_of
        server.run = lambda *words: priorcast(*words, "--data-dir", folder / "data", **settings)
        yield server


def sample():
    return body_of([({"__name__": SECRET}, [(hours_ago(1), 5.0)])])


def furnish(client):
    """Store one of everything, and return the parameters of paths that name it."""
    data = weekly(20) | {"tags": [f"dept={SECRET}"], "model": {"type": "auto", "related": ["dept"]}}
    data |= {"x": {"price": [3, 4] * (N // 2)}, "x_future": {"price": [3] * 9}}
    series, _ = Stored(client, SECRET).put(**data), Stored(client, f"{SECRET}-2").put(**data)
    hook = {"url": f"http://127.0.0.1:9/{SECRET}", "events": ["job"], "tag": "unused"}
    made = override(client, ids=SECRET, t=N + 2, percent=5, note=SECRET)
    save_run(client, SECRET, h=2)
    series.observe(y=2000)
    checked(
        client.put(f"/v1/feeds/{SECRET}", json={"match": {"__name__": SECRET}, "grace": "1s"}), 201
    )
    client.post("/v1/prometheus/write", content=sample(), headers=HEADERS).raise_for_status()
    wait_until(lambda: Stored(client, f"{SECRET}:{SECRET}").get()["n"])
    paged = Stored(client, f"{SECRET}-3").put(y=[20, 21, 19, 20, 22] * 8)
    paged.observe(y=[55, 61])
    assert checked(client.get("/v1/incidents"))["incidents"]
    number = series.post("interventions", 201, type="ignore", t=3, note=SECRET)["id"]
    job = client.post("/v1/forecast/stored", json={}, headers=ASYNC)
    finish(client, job)
    wait_until(lambda: all(each["finished_at"] for each in client.get("/v1/jobs").json()["jobs"]))
    wait_until(
        lambda: {Stored(client, n).get()["status"] for n in (SECRET, f"{SECRET}-2")} == {"ready"}
    )
    assert checked(client.get("/v1/alerts"))["alerts"]
    ids = {"jobs": job.json()["id"], "overrides": made["id"]}
    return ids | {"webhooks": checked(client.post("/v1/webhooks", json=hook), 201)["id"]}, number


def contents(database):
    """Every row, but for what the upkeep of groups may yet touch."""
    tables = [
        t for t in metadata.sorted_tables if t.name not in ("api_keys", "namespaces", "kinships")
    ]
    with database.read() as connection:
        return {table.name: set(connection.execute(table.select())) for table in tables}


def requests_for(document, ids, number):
    """For every route, a request with its example and one that names the owner's things."""
    naming = {"ids": [SECRET], "id": SECRET, "tags": [f"dept={SECRET}"], "runs": [SECRET]}
    for path, operations in document["paths"].items():
        own = ids.get(path.split("/")[2] if path.count("/") > 1 else "", SECRET)
        url = path.format(id=own, name=own, number=number)
        for method, operation in operations.items():
            content = operation.get("requestBody", {}).get("content", {})
            schema = content.get("application/json", {}).get("schema", {}).get("$ref", "")
            example = document["components"]["schemas"].get(re.sub(".*/", "", schema), {})
            [body] = example.get("examples", [None])[:1]
            names = {
                each["name"] for each in operation.get("parameters", ()) if each["in"] == "query"
            }
            if (method, "after" in names) != ("delete", True):  # a cut has to say where
                yield method, url, {}, body
            query = {"tag": f"dept={SECRET}", "series": SECRET, "since": SECRET, "after": 5}
            if query := {name: value for name, value in query.items() if name in names}:
                yield method, url, query, body
            for field in ("observations", "rows", "items"):
                if field in (body or {}):
                    yield method, url, {}, body | {field: [body[field][0] | {"id": SECRET}]}
            for field in naming.keys() & example.get("properties", {}).keys():
                rest = {k: v for k, v in body.items() if k not in naming}
                yield method, url, {}, rest | {field: naming[field]}


@pytest.mark.parametrize(("owner", "other"), [("default", "walker"), ("team-a", "team_a")])
def test_no_route_shows_or_changes_what_is_in_another_namespace(shared, owner, other):
    theirs, ours = shared.client_of(owner), shared.client_of(other)
    ids, number = furnish(theirs)
    before, walked = contents(shared.main.namespace(owner)), set()
    document = checked(ours.get("/openapi.json"))
    requests = sorted(requests_for(document, ids, number), key=lambda each: each[0] == "put")
    for method, url, query, body in requests:
        answer = ours.request(method, url, params=query, json=body)
        assert answer.status_code < 500, (method, url, answer.text)
        if method != "put" and any(str(name) in url.split("/") for name in (SECRET, *ids.values())):
            assert answer.status_code == 404, (method, url, answer.text)
        elif method != "put":
            hidden = [f"{SECRET}-2", f"{SECRET}-3", ids["jobs"], ids["webhooks"]]
            hidden += [SECRET] * (SECRET not in f"{query}{body}")
            assert not any(word in answer.text for word in hidden), (method, url, answer.text)
            assert not (SECRET in str(body) and '"yhat"' in answer.text and "y" not in body)
        walked.add((method, url))
    checked(ours.post("/v1/prometheus/write", content=sample(), headers=HEADERS), 204)
    assert len(walked) == sum(map(len, document["paths"].values()))
    assert contents(shared.main.namespace(owner)) == before
    assert "priorcast_requests" not in ours.get("/metrics").text


def test_namespaces_have_their_own_ids_groups_and_idempotency_keys(shared):
    clients = [shared.client_of(name) for name in ("north", "south")]
    related = {"type": "auto", "related": []}

    def work(client, mean):
        key = {"Idempotency-Key": "the same"}
        checked(client.put("/v1/series/a", json=weekly(mean), headers=key), 201)
        for week in range(20):
            sent = {
                "json": {"ds": WEEKS[N + week], "y": mean},
                "headers": {"Idempotency-Key": str(week)},
            }
            assert checked(client.post("/v1/series/a/observations", **sent))["n"] == N + week + 1
        newcomer = Stored(client, "new").put(model=related)
        wait_until(lambda: newcomer.get()["status"] == "ready")
        heavy = {"ids": ["a"], "h": 200, "paths": 20_000, "total": True}  # for a child process
        in_child = client.post("/v1/forecast/stored", json=heavy, headers={"Accept": "text/csv"})
        job = finish(client, client.post("/v1/forecast/stored", json={"ids": "a"}, headers=ASYNC))
        first = in_child.text.split("\n", 2)[1].split(",")[2]
        return [
            newcomer.forecast(1)["yhat"][0],
            job["results"][0]["forecast"]["yhat"][0],
            float(first),
        ]

    with ThreadPoolExecutor(2) as pool:
        small, large = pool.map(work, clients, (10, 1000))
    assert (small, large) == (pytest.approx([10] * 3, rel=0.1), pytest.approx([1000] * 3, rel=0.1))


def test_a_namespace_is_made_with_a_key_and_can_be_limited(shared):
    assert "small letters" in shared.run("keys", "create", "--namespace", "../Sales").stderr
    client = shared.client_with(shared.run("keys", "create", "--namespace", "small").stdout.strip())
    shared.run("namespaces", "limit", "small", "--max-series", "2", "--max-queued-jobs", "0")
    series = [{"id": name, **weekly(5)} for name in "abc"]
    for each in series:
        del each["model"]
    results = checked(client.post("/v1/series", json={"series": series}))["results"]
    assert [each["status"] for each in results] == ["created", "created", "failed"]
    assert checked(client.put("/v1/series/c", json={}), 409)["code"] == "too_many_series"
    checked(client.put("/v1/series/a?replace=true", json=weekly(6)))
    checked(client.post("/v1/forecast", json=QUICK, headers=ASYNC), 429)
    assert re.search(r"small +2 +2 +0 +0\n", shared.run("namespaces", "list").stdout)
    checked(client.delete("/v1/series/b"), 204)
    checked(client.put("/v1/series/c", json={}), 201)


def test_a_feed_keeps_to_its_namespace_s_limit_and_its_clock_runs_there(shared):
    client = shared.client_of("metered")
    shared.run("namespaces", "limit", "metered", "--max-series", "2")
    feed = Feed(client, grace="1s", alerting={"silent_after": "2s"})
    hosts = [({"host": name}, [(hours_ago(1), 5.0)]) for name in "abc"]
    assert "namespace is at its limit" in feed.write(*hosts, status=400)["detail"]
    assert feed.get()["series"] == 2
    wait_until(lambda: [each.get()["n"] for each in feed.series()] == [1, 1])
    wait_until(lambda: len(checked(client.get("/v1/incidents?kind=silent"))["incidents"]) == 2)


def test_a_full_namespace_refuses_a_flood_of_labels_without_writing_and_can_still_adopt(shared):
    client = shared.client_of("flooded")
    shared.run("namespaces", "limit", "flooded", "--max-series", "2")
    feed, sent = Feed(client), [(hours_ago(1), 5.0)]
    stored = Stored(client, f'{feed.name}:{feed.name}{{pod="last"}}')
    stored.put(freq="1min", tags=[f"feed={feed.name}"])
    flood = [({"pod": str(name)}, sent) for name in (*range(2000), "last")]
    assert feed.write(*flood, status=400)["detail"].startswith("1,999 samples were refused, and 2")
    with shared.main.namespace("flooded").write() as connection:
        namespaces.limit_of(connection, "max_series", lock=True)  # a writer would wait for this
        assert "namespace is at its limit" in feed.write(*flood[1:-1], status=400)["detail"]


def test_a_namespace_s_own_outage_is_not_taken_for_the_silence_of_its_series(tmp_path):
    with open_database(tmp_path) as main:
        main.make_namespace("team")
        with main.write() as connection:
            token = keys.create(connection, "", "write", "team")[1]
    file, server = tmp_path / "data" / "priorcast.ns.team.db", Server(tmp_path)
    server.client.headers["Authorization"] = f"Bearer {token}"
    with server.client as client:
        try:
            server.start()
            Stored(client, "a").put(y=[1], alerting={"silent_after": "3s"})
            server.stop()
            away = file.rename(tmp_path / "away")
            server.start()
            checked(client.get("/v1/incidents"), 503)
            time.sleep(4.5)
            back = time.time()
            away.rename(file)
            [silence] = wait_until(lambda: incidents(client))
        finally:
            server.kill()
    assert datetime.fromisoformat(silence["opened_at"]).timestamp() > back + 1.5


def test_one_file_backs_up_every_namespace_and_missing_data_do_not_pass_for_none(tmp_path):
    with open_database(tmp_path / "old") as main:
        with main.make_namespace("team").write() as connection:
            keys.create(connection, "a row of the team's", "read")
        before = contents(main.namespace("team")), main.namespaces()
        copy = tmp_path / "new" / "data" / "priorcast.db"
        assert not priorcast("backup", copy, "--data-dir", tmp_path / "old" / "data").returncode
    assert [path.name for path in copy.parent.iterdir()] == [copy.name]
    with open_database(tmp_path / "new") as restored:
        names = restored.namespaces()
        assert (contents(restored.namespace("team")), names) == before
        with restored.namespace("team").read() as connection:
            assert [key.name for key in keys.every(connection)] == ["a row of the team's"]
    copy.with_name("priorcast.ns.team.db").unlink()
    assert (
        "Restore the file priorcast.ns.team.db"
        in priorcast("migrate", "--data-dir", copy.parent).stderr
    )
