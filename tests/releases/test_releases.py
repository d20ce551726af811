"""What a release stored still opens, and nothing has gone from its API."""

import copy
import json
from pathlib import Path
from typing import get_args

import pytest

from priorcast.models.registry import AnyModel
from tests.releases import business
from tests.releases.databases import unpack
from tests.releases.families import FAMILIES
from tests.releases.record import MODELS, readings
from tests.releases.sequels import DATABASES, outlook
from tests.support.databases import BACKENDS, scratch_database
from tests.support.servers import Server
from tests.support.stored import Stored, assert_same_forecast

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/openapi.json"))
NEEDED = {"name": "needed", "required": True, "schema": {"type": "string"}}
NEW_OPERATION = {"parameters": [NEEDED], "responses": {}}
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
# These had no groups, planning, feeds or namespaces. `test_migrations.py` has one on PostgreSQL.
EARLY = ("0.1.0", "0.2.0")
OPENINGS = [
    pytest.param(release, backend, id=f"{release.name}-{backend}")
    for release in RELEASES
    for backend in (["sqlite"] if release.name in EARLY else BACKENDS)
]


def test_the_recording_holds_every_model_type():
    specs = get_args(get_args(AnyModel)[0])
    types = {get_args(spec.model_fields["type"].annotation)[0] for spec in specs}
    assert types == {model["type"] for model in MODELS.values()}
    assert RELEASES


@pytest.fixture
def where(backend):
    with scratch_database(backend) as settings:
        yield settings


@pytest.mark.parametrize(("release", "backend"), OPENINGS)
def test_a_release_s_database_opens_whole_and_goes_on(release, where, tmp_path):
    expected = json.loads((release / "expected.json").read_text())
    unpack(release / "database.gz", tmp_path, **where)
    with Server(tmp_path, job_retention_seconds=1e10, **where) as server:
        client = server.client
        assert client.get("/v1/series").status_code == 401
        client.headers["Authorization"] = f"Bearer {expected['key']}"
        job = client.get(expected["job"]["url"] + "/result").json()
        assert job == expected["job"]["result"]
        hooks = client.get("/v1/webhooks").json()["webhooks"]
        assert set(leaves(expected.get("webhooks", []))) <= set(leaves(hooks))
        if release.name not in EARLY:
            assert_as_recorded(business.reads(client), expected["business"])
            business.assert_goes_on(client)
            client.headers["Authorization"] = f"Bearer {expected['namespace']['key']}"
            assert_as_recorded(business.namespace_reads(client), expected["namespace"]["reads"])
            business.assert_namespace_goes_on(client)
            client.headers["Authorization"] = f"Bearer {expected['key']}"
        for name, then in expected["series"].items():
            now, series = readings(client, name), Stored(client, name)
            assert_same_forecast(now.pop("forecast"), then.pop("forecast"))
            assert set(leaves(then)) <= set(leaves(now))
            row = {"x": {"promo": 0}} if then["observations"]["x"] else {}
            following, late = {"y": 120, **row}, {"y": 100, **row}
            if name in FAMILIES:
                following = late = FAMILIES[name].row
            assert series.observe(**following)["results"][0]["status"] == "appended"
            assert series.observe(t=21, **late)["results"][0]["status"] == "filled"
            assert series.get("fit")["log_likelihood"] < 0
        assert Stored(client, "empty").observe(y=1)["n"] == 1


@each_release
@pytest.mark.parametrize("file", DATABASES)
def test_a_release_s_series_meet_further_values_as_they_did_in_it(release, file, tmp_path):
    sequels = json.loads((release / "sequels.json").read_text())[file]
    unpack(release / file, tmp_path)
    with Server(tmp_path) as server:
        if file == DATABASES[0]:
            key = json.loads((release / "expected.json").read_text())["key"]
            server.client.headers["Authorization"] = f"Bearer {key}"
        for name, sequel in sequels.items():
            series = Stored(server.client, name)
            learned = series.get()["learned_n"]
            assert sequel["rounds"], name
            for then in sequel["rounds"]:
                results = series.observe(**then["sent"])["results"]
                now = [results, outlook(series, sequel["x_future"])]
                if (
                    series.get()["learned_n"] != learned
                ):  # 0.1.0 had no gate, and a zero asks for one
                    assert (release.name, 0 in then["sent"]["y"]) == ("0.1.0", True), name
                    break
                recorded = [then["results"], then["forecasts"]]
                assert_as_recorded(now, recorded, name, then["results"][0]["t"])


def assert_as_recorded(now, then, *about):
    """All that was there still is. Fields may have been added, and prose worded anew."""
    found = dict(leaves(now))
    for path, was in leaves(then):
        near = pytest.approx(was, 1e-7, 1e-9) if isinstance(was, float) else was
        assert path[-1] in ("message", "summary") or found[path] == near, (*about, path)


def leaves(value, path=()):
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(item, (*path, key))
    else:
        yield path, value


def promises(document):
    """Each route, parameter, field, type and choice as a path; and those that requests need."""
    offered, demanded = set(), set()

    def walk(schema, path, sent):
        if "$ref" in schema:
            schema = document["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
        if tag := schema.get("properties", {}).get("type", {}).get("const"):
            path = (*path, tag)
        offered.update(
            (*path, "is", each) for each in [schema.get("type"), *schema.get("enum", [])]
        )
        for name in schema.get("required", []):
            (demanded if sent else offered).add((*path, name, "required"))
        for name, inner in schema.get("properties", {}).items():
            walk(inner, (*path, name), sent)
        for inner in schema.get("anyOf", []) + schema.get("oneOf", []):
            walk(inner, path, sent)
        for key in ("items", "additionalProperties"):
            if isinstance(schema.get(key), dict):
                walk(schema[key], (*path, key), sent)

    for route, item in document["paths"].items():
        for method, operation in item.items():
            for parameter in operation.get("parameters", []):
                walk(parameter["schema"], (route, method, "?", parameter["name"]), True)
                if parameter.get("required"):
                    demanded.add((route, method, "?", parameter["name"], "required"))
            bodies = {"request": operation.get("requestBody", {}), **operation["responses"]}
            for status, body in bodies.items():
                offered.add((route, method, status, "is", None))
                for media, content in body.get("content", {}).items():
                    walk(content["schema"], (route, method, status, media), status == "request")
    return offered, demanded


def breaks(old, new):
    (offered, demanded), (now_offered, now_demanded) = promises(old), promises(new)
    # An object in a place that took none before is a new form, whose fields may be required.
    known = {path[:-2] for path in offered if path[-2:] == ("is", "object")}
    operations = {path[:2] for path in offered}
    stricter = {
        p
        for p in now_demanded - demanded
        if p[:-2] in known or (p[-3] == "?" and p[:2] in operations)
    }
    return (offered - now_offered) | stricter


@each_release
def test_nothing_has_gone_from_a_release_s_api(release, api):
    old = json.loads((release / "openapi.json").read_text())
    assert breaks(old, api.get("/openapi.json").json()) == set()


@pytest.mark.parametrize(
    ("change", "broken"),
    [
        (lambda paths, schemas: paths.pop("/v1/fit"), True),
        (lambda paths, schemas: schemas["Trend"]["properties"].pop("damping"), True),
        (lambda paths, schemas: schemas["Forecast"]["required"].remove("yhat"), True),
        (lambda paths, schemas: schemas["ForecastRequest"]["required"].append("h"), True),
        (lambda paths, schemas: schemas["Dlm"]["properties"]["transform"]["enum"].pop(), True),
        (lambda paths, schemas: schemas["Trend"]["properties"].update(new={}), False),
        (lambda paths, schemas: paths["/v1/series"]["get"]["parameters"].append(NEEDED), True),
        (lambda paths, schemas: paths["/v1/series"].update(delete=NEW_OPERATION), False),
    ],
)
def test_the_comparison_tells_breaks_from_additions(change, broken):
    old = json.loads((RELEASES[0] / "openapi.json").read_text())
    new = copy.deepcopy(old)
    change(new["paths"], new["components"]["schemas"])
    assert bool(breaks(old, new)) == broken
