"""The OpenAPI document is true: its examples work, and no input draws an answer outside it."""

import os
import subprocess
import sys

import pytest

from tests.support.servers import Server


@pytest.fixture(scope="module")
def document(api):
    return api.get("/openapi.json").json()


def operations(document):
    return [(m, path, op) for path, item in document["paths"].items() for m, op in item.items()]


def test_every_answer_is_typed(document):
    for _, path, operation in operations(document):
        responses = operation["responses"]
        assert "application/problem+json" in responses["4XX"]["content"]
        for status in (s for s in responses if s.startswith("2") and s != "204"):
            assert all(each["schema"] for each in responses[status]["content"].values()), path


def test_every_body_has_an_example_that_works(api, document):
    schemas = document["components"]["schemas"]

    def example_of(operation):
        name = operation["requestBody"]["content"]["application/json"]["schema"]["$ref"]
        return schemas[name.rpartition("/")[2]]["examples"][0]

    stored = example_of(document["paths"]["/v1/series/{id}"]["put"])
    for method, path, operation in operations(document):
        if "application/json" in operation.get("requestBody", {}).get("content", {}):
            priced = {"x": {"price": [9, 10, 11] * 4}} if path == "/v1/plans" else {}
            api.put("/v1/series/sales?replace=true", json=stored | priced).raise_for_status()
            url = path.format(id="sales", name="example")
            response = api.request(method, url, json=example_of(operation))
            if path == "/v1/webhooks":  # well formed, but no host is allowed until one is named
                assert response.json()["code"] == "host_not_allowed"
                continue
            assert response.is_success, (path, response.text)
            assert '"error":{' not in response.text, (path, response.text)


def test_schemathesis_finds_no_server_error_and_no_answer_off_its_schema(tmp_path):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance"
    with Server(tmp_path, max_inline_seconds=1, max_job_seconds=1) as server:
        command = [sys.executable, "-m", "schemathesis.cli", "run", f"{server.url}/openapi.json"]
        command += ["--checks", f"{checks},response_schema_conformance", "--seed", "1"]
        command += ["--phases", "examples,fuzzing", "--max-examples", "8"]
        command += ["--suppress-health-check", "all", "--generation-database", "none"]
        command += ["--request-timeout", "180"]
        alias = 'serializer.alias("application/x-protobuf", "application/octet-stream")'
        (tmp_path / "hooks.py").write_text(f"from schemathesis import serializer\n{alias}")
        env = os.environ | {"SCHEMATHESIS_HOOKS": "hooks"}
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr[-2000:]
    assert " generated" in done.stdout
