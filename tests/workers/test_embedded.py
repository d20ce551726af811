"""The worker that `serve` runs. The tests share one server, and each leaves it running."""

import json
import os
from contextlib import closing
from http.client import HTTPConnection

import psutil
import pytest

from tests.support.jobs import ASYNC, ENDLESS, QUICK, SLOW, ended, result_of, running, submit
from tests.support.servers import Server, wait_until
from tests.support.workers import alive, embedded_workers


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("embedded")
    with Server(folder, max_queued_jobs=2, worker_niceness=1, job_lease_seconds=600) as started:
        yield started


def test_a_job_outlives_its_worker_without_waiting_for_its_lease(server):
    url = submit(server.client, "/v1/forecast", SLOW)
    running(server.client, url)
    (worker,) = embedded_workers(server)
    assert worker.nice() == min(os.nice(0) + 1, 19)
    worker.kill()
    assert result_of(server.client, url)["forecast"]["yhat"]
    assert server.client.get(url).json()["attempts"] == 2


def test_a_full_queue_refuses_jobs_until_there_is_room(server):
    client = server.client
    urls = [submit(client, "/v1/forecast", ENDLESS)]
    running(client, urls[0])
    urls += [submit(client, "/v1/forecast", QUICK) for _ in range(2)]
    refused = client.post("/v1/forecast", json=QUICK, headers=ASYNC)
    assert client.post("/v1/forecast", json=QUICK).status_code == 200
    client.delete(urls[0])
    assert (refused.status_code, refused.json()["code"]) == (429, "too_many_jobs")
    assert "PRIORCAST_MAX_QUEUED_JOBS" in refused.json()["detail"]
    assert "retry-after" in refused.headers
    assert result_of(client, urls[2]) == result_of(client, submit(client, "/v1/forecast", QUICK))


def test_a_job_is_done_though_its_messages_are_lost_or_torn(server):
    blocking = submit(server.client, "/v1/forecast", ENDLESS)
    running(server.client, blocking)
    url = submit(server.client, "/v1/forecast", QUICK)
    for message in wait_until(lambda: list((server.folder / "data/queue").glob("*.msg"))):
        message.write_bytes(b"")
    server.client.delete(blocking)
    assert result_of(server.client, url)


def test_however_serve_stops_it_leaves_no_process_and_its_job_goes_on_later(server):
    client = server.client
    url = submit(client, "/v1/forecast", ENDLESS)
    running(client, url)
    family = psutil.Process(server.process.pid).children(recursive=True)
    with closing(HTTPConnection("127.0.0.1", server.port, timeout=180)) as poll:
        poll.request("GET", f"{url}?wait=600")  # sent before the next request, and so read first
        client.get(url, params={"wait": 0.5})
        server.process.terminate()
        assert server.process.wait(60) == 0
        assert json.load(poll.getresponse())["status"] == "running"
    assert not alive(family)

    server.start()
    running(client, url)
    family = psutil.Process(server.process.pid).children(recursive=True)
    server.process.kill()
    wait_until(lambda: not alive(family))

    server.process.wait()
    server.args = ("--workers", "2")
    server.settings |= {"max_job_seconds": 0.5}
    server.start()
    job = ended(client, url)
    assert len(embedded_workers(server)) == 1
    assert (job["status"], job["attempts"]) == ("failed", 1)
    assert "PRIORCAST_MAX_JOB_SECONDS" in job["error"]["detail"]

    server.stop()  # only now may the job expire, or it could be gone before it is read
    server.args = ()
    server.settings |= {"job_retention_seconds": 3}
    server.start()
    wait_until(lambda: client.get(url).status_code == 404)
