"""What an operator relies on: limits, shedding, metrics, logs and a clean stop."""

import http.client
import json
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.models import UCSC, dlm, monthly
from tests.support.servers import Server, stalled, wait_until

Y = {"y": monthly(30)}
ONCE = {"Connection": "close"}  # so that the next request may go to another process
LONG = {"y": [1.0, 2.0] * 100_000}
WIDE = dlm({"type": "seasonal", "period": 300, "form": "factors"})
GIVEN_WIDE = dlm({**WIDE["components"][0], "m0": 0, "C0": 1, "discount": 1}, variance={"V": 1})


@pytest.mark.parametrize(
    ("path", "body", "limit"),
    [
        ("forecast", {**Y, "h": 10**9}, "HORIZON"),
        ("forecast", {**Y, "paths": 10**9}, "PATHS"),
        ("forecast", {**Y, "paths": 10**4, "h": 10**4}, "VALUES"),
        ("forecast", {**Y, "model": dlm({**WIDE["components"][0], "period": 10**9})}, "STATES"),
        ("forecast", {**Y, "model": {"type": "ar", "order": 10**5}}, "STATES"),
        ("forecast", {**Y, "model": {"type": "ar1_noise", "sampler": {"draws": 10**6}}}, "DRAWS"),
        (
            "forecast",
            {
                "y": [1, 2, 3],
                "ds": ["2000-01-01T00:00:00", "2000-01-01T00:00:01", "2900-01-01T00:00:00"],
            },
            "POINTS",
        ),
        ("forecast", {**LONG, "model": WIDE}, "INLINE_SECONDS"),
        ("forecast/batch", {"series": [{}] * 100_001}, "BATCH"),
        ("fit", {"y": [1.0] * 3000, "model": GIVEN_WIDE, "include": ["smoothed"]}, "FIT_CELLS"),
        (
            "tune",
            {
                **Y,
                "model": {**UCSC, "components": [{"type": "trend", "discount": "auto"}] * 3},
                "grid": {"start": 0.5, "step": 1e-4},
            },
            "VALUES",
        ),
        ("backtest", {**LONG, "h": 1000, "step_size": 1, "n_windows": 10**5}, "VALUES"),
    ],
)
def test_a_request_past_a_limit_is_refused_by_that_limit_s_name(post, path, body, limit):
    assert f"PRIORCAST_MAX_{limit}" in post(f"/v1/{path}", 422, **body)["detail"]


def begin_request(server, body):
    """A request that stays under way until the returned function sends its body."""
    connection, content = socket.create_connection(("127.0.0.1", server.port)), json.dumps(body)
    head = "POST /v1/forecast HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue\r\n"
    connection.sendall(f"{head}Content-Length: {len(content)}\r\n\r\n".encode())
    assert connection.recv(100).startswith(b"HTTP/1.1 100")

    def finish():
        with connection:
            connection.sendall(content.encode())
            return connection.recv(100)

    return finish


def test_overload_is_shed_and_a_stop_lets_requests_finish(tmp_path):
    with Server(tmp_path, max_requests=2) as server, ThreadPoolExecutor() as pool:
        held = [begin_request(server, Y) for _ in range(2)]
        endless = {"y": LONG["y"], "model": GIVEN_WIDE}
        job = server.client.post("/v1/forecast", json=endless, headers={"Prefer": "respond-async"})

        def poll():
            wait_until(lambda: server.client.get(f"{job.headers['location']}?wait=600").is_success)

        def refusal():
            response = server.client.post("/v1/forecast", json=Y)
            return response.status_code == 503 and response

        polls = [pool.submit(poll) for _ in range(2)]
        shed = wait_until(refusal)
        assert (shed.json()["code"], shed.headers["retry-after"]) == ("overloaded", "2")
        assert server.client.get("/healthz").status_code == 200

        server.process.terminate()
        wait_until(lambda: socket.socket().connect_ex(("127.0.0.1", server.port)) != 0)
        assert [each.result() for each in polls] == [None, None]
        assert all(finish().startswith(b"HTTP/1.1 200") for finish in held)
        assert server.process.wait(30) == 0


def test_a_request_that_outlasts_the_drain_is_told_to_try_again(tmp_path):
    with Server(tmp_path, drain_seconds=1) as server, stalled(server.port) as caller:
        server.process.terminate()
        answer = http.client.HTTPResponse(caller)
        answer.begin()
        assert (answer.status, answer.headers["retry-after"]) == (503, "2")
        assert json.load(answer)["code"] == "stopping"
        assert server.process.wait(60) == 0


def samples(server):
    text = server.client.get("/metrics", headers=ONCE).text
    families = text_string_to_metric_families(text)
    return {
        (s.name, *map(s.labels.get, sorted(s.labels))): s.value for f in families for s in f.samples
    }


def test_metrics_add_up_over_processes(tmp_path):
    with Server(tmp_path, "--workers", "2") as server:

        def send(path, body, **headers):
            options = {"json": body, "headers": headers | ONCE}
            wait_until(lambda: server.client.post(path, **options).is_success, 170)

        send("/v1/series", {"series": [{"id": "a", "y": monthly()}], "model": UCSC})
        with ThreadPoolExecutor(8) as pool:
            list(pool.map(lambda _: send("/v1/forecast", {**Y, "model": UCSC}), range(40)))
        send("/v1/series/a/observations", {"y": [122, 900]})
        send("/v1/forecast", Y, Prefer="respond-async")
        wait_until(lambda: samples(server)["priorcast_jobs", "succeeded"], 170)
        # A request is counted after its answer has gone.
        answered = ("priorcast_requests_total", "POST", "/v1/forecast")
        wait_until(lambda: samples(server).get((*answered, "202")))
        wait_until(lambda: samples(server)[*answered, "200"] >= 40)
        for _ in range(4):
            found = samples(server)
            assert found["priorcast_requests_total", "POST", "/v1/forecast", "200"] == 40
            assert found["priorcast_request_duration_seconds_count", "POST", "/v1/forecast"] >= 41
            assert found["priorcast_updates_total", "appended"] == 2
            assert found["priorcast_alerts_total", "outlier"] == 1
            assert (found["priorcast_jobs", "succeeded"], found["priorcast_queue_depth",]) == (1, 0)


def test_each_request_has_an_id_and_a_log_line_without_its_data(server):
    headers = {"X-Request-ID": "order-42", "Authorization": "Bearer hush"}
    response = server.client.get("/v1/series/confidential?x=private", headers=headers)
    assert response.headers["x-request-id"] == "order-42"
    assert (
        server.client.get("/healthz", headers={"X-Request-ID": 'a"b'}).headers["x-request-id"]
        != 'a"b'
    )
    log = wait_until(lambda: "order-42" in (text := server.log.read_text()) and text)
    line = json.loads(next(line for line in log.splitlines() if "order-42" in line))
    assert (line["method"], line["status"]) == ("GET", 404)
    assert line["route"].startswith("/v1/series/{")
    assert not any(word in log for word in ("hush", "confidential", "private"))
