"""One caller, however large, slow or careless, leaves the service to the others."""

import csv
import gzip
import io
import json
import pickle
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from http.client import HTTPResponse

import numpy as np
import orjson
import psutil
import pytest

from priorcast.forecasting.forecast import forecast_series
from priorcast.forecasting.schemas.requests import ForecastRequest
from priorcast.models.base import no_progress
from priorcast.service.api.execution.memory import MemoryBudget
from priorcast.service.api.http.encoding import as_json, in_pieces, json_fragments
from tests.support.models import UCSC, dlm, monthly
from tests.support.servers import Server, stalled, wait_until
from tests.support.workers import alive

SMALL = {"y": monthly(30), "model": UCSC}
WIDE = {"type": "seasonal", "period": 300, "form": "factors", "m0": 0, "C0": 1, "discount": 1}
ENDLESS = {"y": [1, 2] * 500_000, "model": dlm(WIDE, variance={"V": 1})}
MANY_PATHS = SMALL | {"h": 400, "paths": 10_000}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    settings = {"max_requests": 8, "client_timeout_seconds": 4, "max_inline_seconds": 10**6}
    with Server(tmp_path_factory.mktemp("fairness"), **settings) as running:
        yield running


def children(server):
    """The processes at work on requests, which are forked by a child of the server."""
    with suppress(psutil.NoSuchProcess):
        helpers = psutil.Process(server.process.pid).children()
        return alive(child for helper in helpers for child in helper.children())
    return children(server)


def begin(server, body):
    connection, content = socket.create_connection(("127.0.0.1", server.port)), json.dumps(body)
    head = f"POST /v1/forecast HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(content)}\r\n"
    connection.sendall(f"{head}\r\n{content}".encode())
    return connection


def test_stalled_bodies_take_no_place_and_are_timed_out(server):
    with ExitStack() as stack:
        callers = [stack.enter_context(stalled(server.port)) for _ in range(20)]
        assert server.client.post("/v1/forecast", json=SMALL).status_code == 200
        with suppress(OSError):  # a trickle buys no time
            for _ in range(50):
                callers[0].sendall(b" ")
                time.sleep(0.05)
        for caller in callers:
            # Not read to the end: a byte that arrives as the server closes draws a reset.
            answer = HTTPResponse(caller)
            answer.begin()
            assert (answer.status, answer.headers["connection"]) == (408, "close")
            assert b"PRIORCAST_CLIENT_TIMEOUT_SECONDS" in answer.read()


def test_a_slow_request_stalls_no_other_and_ends_when_its_caller_leaves(server):
    with begin(server, ENDLESS):
        [child] = wait_until(lambda: children(server), 300)
        # Reading the body takes a fraction of this processor time, whatever the load.
        wait_until(lambda: child.cpu_times().user > 1, 170)
        for _ in range(20):
            assert server.client.post("/v1/forecast", json=SMALL).is_success
        assert alive([child])
    wait_until(lambda: not children(server))
    wait_until(lambda: '"status":499' in server.log.read_text())


def test_a_caller_that_does_not_read_its_answer_is_dropped(server):
    with begin(server, MANY_PATHS) as caller:
        assert caller.recv(12) == b"HTTP/1.1 200"
        wait_until(lambda: not children(server))
        assert not caller.makefile("rb").read().endswith(b"0\r\n\r\n")


def test_a_killed_child_fails_only_its_own_request(server):
    with ThreadPoolExecutor() as pool:
        answer = pool.submit(server.client.post, "/v1/forecast", json=ENDLESS)
        wait_until(lambda: children(server), 300)[0].kill()
        assert answer.result().json()["code"] == "work_interrupted"
    assert server.client.post("/v1/forecast", json=SMALL).status_code == 200


def test_an_answer_streamed_from_a_child_is_the_one_made_in_place(server):
    response = server.client.post("/v1/forecast", json=MANY_PATHS)
    assert response.headers["transfer-encoding"] == "chunked"
    assert response.content == as_json(forecast_series(ForecastRequest(**MANY_PATHS), no_progress))


def test_streamed_csv_has_the_numbers_of_the_json(server):
    body = SMALL | {"h": 100, "paths": 1100}
    response = server.client.post("/v1/forecast", json=body, headers={"Accept": "text/csv"})
    assert "content-length" not in response.headers
    column = [float(row["path-1100"]) for row in csv.DictReader(io.StringIO(response.text))]
    assert column == server.client.post("/v1/forecast", json=body).json()["forecast"]["paths"][-1]


def test_a_body_read_in_a_child_keeps_its_values_warnings_and_errors(server):
    padding = b" " * 30_000_000
    table = gzip.compress(b"Report\n\nds,y\n2024-01-01,1\n2024-01-02,2" + padding, 1)
    stored = server.client.put("/v1/series/padded", content=table).json()
    assert (stored["n"], stored["warnings"][0]["code"]) == (2, "lines_skipped")
    faulty = gzip.compress(b'{"y": [1, "a", 2, "b"]}' + padding, 1)
    refusal = server.client.post("/v1/forecast", content=faulty).json()
    assert [error["loc"] for error in refusal["errors"]] == [["y", 1], ["y", 3]]


def test_a_list_of_too_many_series_is_refused_before_it_is_parsed(server):
    unfinished = b'{"h": 1, "series": [' + b"{}," * 300_000
    refusal = server.client.post("/v1/forecast/batch", content=unfinished).json()
    assert "is 300,000, over the limit of 100,000 (PRIORCAST_MAX_BATCH)" in refusal["detail"]


def test_every_operation_can_be_sent_to_a_child():
    from priorcast.forecasting.operation import Operation
    from priorcast.service.api.app import ROUTERS

    endpoints = [route.endpoint for router in ROUTERS for route in router.routes]
    held = [cell.cell_contents for each in endpoints for cell in each.__closure__ or ()]
    operations = [each for each in held if isinstance(each, Operation)]
    assert len(operations) >= 8
    assert [each.name for each in pickle.loads(pickle.dumps(operations))] == [
        each.name for each in operations
    ]


def test_json_in_pieces_is_the_json_made_whole():
    rng = np.random.default_rng(0)
    long = [None, *rng.normal(size=50_001).tolist(), float("nan")]
    result = {'a"': long, "rows": rng.normal(size=(3, 30_000)), "empty": [], "none": {}}
    result["many"] = [{"id": i, "y": long[:9]} for i in range(9000)] + [{"y": long}]
    pieces = list(in_pieces(json_fragments(result)))
    assert b"".join(pieces) == orjson.dumps(result, option=orjson.OPT_SERIALIZE_NUMPY)
    assert max(map(len, pieces)) < 700_000


def test_requests_wait_for_memory_while_modest_ones_pass():
    budget = MemoryBudget(1000)
    assert budget.try_take("first", 5000)
    waiting = budget.attempts("second", 600)
    assert next(waiting) > 0
    assert budget.try_take("modest", 50)
    assert not budget.try_take("later", 100)
    budget.release("first")
    assert list(waiting) == []
    assert not budget.try_take("later", 400)
    assert budget.try_take("later", 350)


def test_requests_that_all_need_more_finish_one_at_a_time():
    budget, growing, most = MemoryBudget(1000), [], []
    holders = [object() for _ in range(3)]
    assert all(budget.try_take(holder, 300) for holder in holders)

    def grow(holder):
        for _ in budget.attempts(holder, 800):
            time.sleep(0.001)
        growing.append(holder)
        time.sleep(0.02)
        most.append(len(growing))
        growing.remove(holder)
        budget.release(holder)

    threads = [threading.Thread(target=grow, args=[holder]) for holder in holders]
    for act in (threading.Thread.start, threading.Thread.join):
        list(map(act, threads))
    assert most == [1, 1, 1]
