"""The commands and settings of docker-compose.yml as plain processes, and faults among them."""

import json
import re
import signal
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml

from priorcast.service.settings import Settings
from tests.support.databases import scratch_database
from tests.support.jobs import ENDLESS, QUICK, SLOW, result_of, running, submit
from tests.support.servers import Server, wait_until
from tests.support.workers import Redis, Worker, alive, embedded_workers

ROOT = Path(__file__).parents[2]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
KEY = "0123456789abcdef" * 3


def settings_of(service, **local):
    """The service's settings, with its containers' addresses and its secret replaced."""
    names = [name for name in SERVICES[service]["environment"] if name.startswith("PRIORCAST_")]
    names = [name.removeprefix("PRIORCAST_").lower() for name in names]
    assert set(names) <= Settings.model_fields.keys()
    return {name: local[name] for name in names}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compose")
    with Redis(folder) as redis, scratch_database("postgresql") as database:
        local = database | {"broker_url": redis.url, "bootstrap_key": KEY}
        command, *options = SERVICES["api"]["command"]
        assert (command, options) == ("serve", ["--host", "0.0.0.0", "--port", "8000"])
        api = Server(folder, **settings_of("api", **local))  # but on loopback, at a free port
        api.client.headers["Authorization"] = f"Bearer {KEY}"
        worker = Worker(
            folder / "worker.log",
            command=("-m", "priorcast", *SERVICES["worker"]["command"]),
            **settings_of("worker", **local),
            job_lease_seconds=4,
            worker_drain_seconds=0.5,
            worker_niceness=0,
        )
        with api, worker:
            yield SimpleNamespace(api=api, client=api.client, worker=worker, redis=redis)


@pytest.fixture(scope="module")
def undisturbed(cluster):
    return result_of(cluster.client, submit(cluster.client, "/v1/forecast", SLOW))


def test_no_secret_has_a_default():
    for service in SERVICES.values():
        for name, value in service.get("environment", {}).items():
            if re.search("PASSWORD|KEY", name):
                assert re.fullmatch(r"\$\{\w+:\?[^}]+\}", value)
            assert not re.search(r"://[^/]*:[^/]*@", value)


def test_the_image_is_built_from_files_that_exist_and_runs_the_api_as_a_user():
    lines = [line.split(maxsplit=1) for line in (ROOT / "Dockerfile").read_text().splitlines()]
    last = {line[0]: line[1] for line in lines if len(line) == 2}
    allowed = (ROOT / ".dockerignore").read_text().split()
    copies = [line[1].split()[:-1] for line in lines if line[:1] == ["COPY"]]
    for source in (name for names in copies if "--from=build" not in names for name in names):
        assert (ROOT / source).exists()
        assert f"!{source}" in allowed
    assert int(last["USER"]) > 0
    assert json.loads(last["CMD"]) == SERVICES["api"]["command"]


def test_with_a_broker_serve_leaves_jobs_to_the_workers(cluster):
    assert result_of(cluster.client, submit(cluster.client, "/v1/forecast", QUICK))
    assert embedded_workers(cluster.api) == []


def test_a_job_outlives_a_worker_that_is_killed(cluster, undisturbed):
    url = submit(cluster.client, "/v1/forecast", SLOW)
    running(cluster.client, url)
    pool = cluster.worker.pool()
    cluster.worker.process.kill()
    wait_until(lambda: not alive(pool))
    cluster.worker.kill()
    # Only that lease had to run out. On a busy machine a short one would, and add an attempt.
    cluster.worker.settings["job_lease_seconds"] = 600
    cluster.worker.start()
    assert result_of(cluster.client, url) == undisturbed
    assert cluster.client.get(url).json()["attempts"] == 2


def test_jobs_outlive_a_broker_that_is_restarted_empty(cluster, undisturbed):
    client = cluster.client
    begun = submit(client, "/v1/forecast", SLOW)
    running(client, begun)
    cluster.worker.process.send_signal(signal.SIGSTOP)  # so that the next message stays in Redis
    waiting = [submit(client, "/v1/forecast", QUICK) for _ in range(3)]
    wait_until(lambda: cluster.redis.client.llen("priorcast:jobs"))
    cluster.redis.kill()
    cluster.redis.start()
    cluster.worker.process.send_signal(signal.SIGCONT)
    assert result_of(client, begun) == undisturbed
    for url in waiting:
        assert result_of(client, url) == client.post("/v1/forecast", json=QUICK).json()
    assert {client.get(url).json()["attempts"] for url in (begun, *waiting)} == {1}


def test_a_job_is_accepted_while_the_broker_is_down_and_done_once_it_is_back(cluster):
    cluster.redis.kill()
    url = submit(cluster.client, "/v1/forecast", QUICK)
    wait_until(lambda: "cannot be sent to workers" in cluster.api.log.read_text())
    assert cluster.client.get(url).json()["status"] == "queued"
    assert cluster.api.ready()
    cluster.redis.start()
    assert result_of(cluster.client, url)


def test_a_stopped_worker_hands_back_what_it_cannot_finish(cluster):
    url = submit(cluster.client, "/v1/forecast", ENDLESS)
    running(cluster.client, url)
    pool = cluster.worker.pool()
    cluster.worker.process.terminate()
    assert cluster.worker.process.wait(60) == 0
    assert not alive(pool)
    assert cluster.client.get(url).json()["status"] == "queued"
    cluster.client.delete(url)
    cluster.worker.start()
