"""Jobs that misbehave, on two workers and the broker at PRIORCAST_TEST_BROKER_URL."""

import os
import uuid
from types import SimpleNamespace

import psutil
import pytest
import redis

from priorcast.service.jobs.kinds import pack, unpack
from priorcast.service.storage import jobs
from tests.support.databases import Relay, open_database, scratch_database
from tests.support.jobs import QUICK, ended, result_of, submit
from tests.support.servers import Server, wait_until
from tests.support.workers import Worker, alive


@pytest.fixture(scope="module")
def broker():
    if not (url := os.environ.get("PRIORCAST_TEST_BROKER_URL")):
        pytest.skip("set PRIORCAST_TEST_BROKER_URL to test on Redis")
    prefix = f"priorcast-test-{uuid.uuid4().hex}"
    yield {"broker_url": url, "broker_prefix": prefix}
    with redis.Redis.from_url(url) as client:
        for key in client.scan_iter(f"{prefix}:*"):
            client.delete(key)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, broker):
    folder = tmp_path_factory.mktemp("pool")
    with scratch_database("postgresql") as where, open_database(folder, **where) as database:
        settings = where | broker | {"worker_processes": 1, "worker_niceness": 0}
        settings |= {"job_lease_seconds": 600, "worker_drain_seconds": 600}
        command = ("-m", "tests.support.trial_worker")
        relay = Relay(where["database_url"])
        relay.up()
        relayed = settings | {"database_url": relay.url}
        one, two = (Worker(folder / name, command=command, **relayed) for name in ("1", "2"))
        with Server(folder, **settings) as api, one, two:
            one.wait_until_ready()
            two.wait_until_ready()
            yield SimpleNamespace(
                client=api.client, database=database, workers=(one, two), relay=relay
            )
        relay.down()


@pytest.fixture
def trial(cluster, tmp_path):
    """`start` gives a job's URL, and `pids` the process of each attempt so far."""
    trace = tmp_path / "trace"
    trace.touch()

    def start(kind, parts=1, **fields):
        payloads = [pack({"trace": str(trace), **fields})] * parts
        options = {"series_id": None, "sole": None, "reading": "[[], null]"}
        with cluster.database.write() as connection:
            return "/v1/jobs/" + jobs.insert(connection, kind, payloads, [0] * parts, **options)

    return SimpleNamespace(
        start=start, trace=trace, pids=lambda: [int(pid) for pid in trace.read_text().split()]
    )


@pytest.mark.parametrize(
    ("kind", "reason"), [("raise", "ZeroDivisionError"), ("abort", "process was killed")]
)
def test_a_job_that_always_crashes_fails_after_three_attempts(cluster, trial, kind, reason):
    url = trial.start(kind)
    job = ended(cluster.client, url)
    assert (job["status"], job["attempts"], len(trial.pids())) == ("failed", 3, 3)
    assert job["error"]["code"] == "job_crashed"
    assert reason in job["error"]["detail"]
    assert cluster.client.get(f"{url}/result").json()["detail"] == job["error"]["detail"]
    assert result_of(cluster.client, submit(cluster.client, "/v1/forecast", QUICK))


def test_a_refusal_is_not_tried_again_and_keeps_all_its_faults(cluster, trial):
    response = cluster.client.get(f"{trial.start('refuse')}/result", params={"wait": 170})
    assert response.status_code == 422
    assert [fault["loc"] for fault in response.json()["errors"]] == [["y", 3], ["h"]]
    assert len(trial.pids()) == 1


def test_cancelling_stops_even_work_that_never_looks(cluster, trial):
    url = trial.start("ignore_progress")
    process = psutil.Process(wait_until(trial.pids)[0])
    cluster.client.delete(url)
    wait_until(lambda: not alive([process]))
    assert result_of(cluster.client, submit(cluster.client, "/v1/forecast", QUICK))
    assert len(trial.pids()) == 1


def test_the_parts_of_a_job_run_on_different_workers_at_once(cluster, trial):
    job_id = ended(cluster.client, trial.start("wait_for_each_other", 2, together=2))["id"]
    with cluster.database.read() as connection:
        results = jobs.results(connection, jobs.find(connection, job_id))
    parents = {psutil.Process(unpack(result)["pid"]).ppid() for result in results}
    assert parents == {worker.process.pid for worker in cluster.workers}


def test_a_worker_keeps_its_result_through_an_outage_of_the_database(cluster, trial):
    url = trial.start("wait_for_each_other", together=2)
    (pid,) = wait_until(trial.pids)
    cluster.relay.down()
    try:
        wait_until(lambda: any("unavailable" in each.log.read_text() for each in cluster.workers))
        trial.trace.write_text(f"{pid}\n0\n")
        assert cluster.client.get(url, params={"wait": 0.6}).json()["status"] == "running"
    finally:
        cluster.relay.up()
    assert result_of(cluster.client, url) == {"pid": pid}
    assert trial.pids() == [pid, 0]


def test_a_stopped_worker_finishes_the_job_in_hand(cluster, trial):
    url = trial.start("wait_for_each_other", together=2)
    parent = psutil.Process(wait_until(trial.pids)[0]).ppid()
    worker = next(each for each in cluster.workers if each.process.pid == parent)
    worker.process.terminate()
    wait_until(lambda: "shutdown" in worker.log.read_text())
    assert cluster.client.get(url, params={"wait": 0.6}).json()["status"] == "running"
    trial.trace.write_text("0\n0\n")
    assert worker.process.wait(60) == 0
    assert cluster.client.get(url).json()["status"] == "succeeded"
