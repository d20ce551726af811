"""The client behind a gateway that answers in its own ways."""

import json
import threading
import time
from contextlib import ExitStack
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from priorcast.client import Client
from priorcast.errors import InvalidInput, PriorcastError, Unavailable

PROBLEM = {"Content-Type": "application/problem+json"}
NO_SERIES = (200, {}, '{"series": [], "next_cursor": null}')


@pytest.fixture
def gateway():
    """Gives a client of a server with these answers, the last for ever, and its requests' times."""

    def serve(*answers, patience=1):
        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                status, headers, body = answers[min(len(times), len(answers) - 1)]
                times.append(time.time())
                self.send_response(status)
                for header in headers.items():
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write(body.encode())

            def log_message(self, *arguments):
                pass

        times, server = [], stack.enter_context(HTTPServer(("127.0.0.1", 0), Handler))
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        stack.callback(server.shutdown)
        url = f"http://127.0.0.1:{server.server_port}"
        return stack.enter_context(Client(url, patience=patience, trust_env=False)), times

    with ExitStack() as stack:
        yield serve


@pytest.mark.parametrize("asked", ["0", "-1", "soon", "Sun, 06 Nov 1994 08:49:37 GMT", "9" * 400])
def test_no_retry_after_makes_it_hammer_the_service_or_outwait_its_patience(gateway, asked):
    client, times = gateway((503, {"Retry-After": asked}, ""))
    with pytest.raises(Unavailable):
        client.series()
    assert 1 <= len(times) <= 3  # pauses of 0.2 and 0.4 seconds fit in its patience, and no third


def test_retry_after_may_be_a_date(gateway):
    until = int(time.time()) + 2
    busy = 429, {"Retry-After": formatdate(until, usegmt=True)}, ""
    client, times = gateway(busy, NO_SERIES, patience=60)
    assert client.series().empty
    assert times[1] >= until


@pytest.mark.parametrize(
    "body",
    [
        '{"title": "Refused", "status": 403}',
        '{"code": 403, "detail": "Refused"}',
        '{"code": "x", "detail": "Refused", "errors": [{"pointer": "#/a"}]}',
        '{"code": "x", "detail": "Refused", "errors": {"a": ["b"]}}',
        '["Refused"]',
        "<p>Refused",
    ],
)
def test_a_gateway_s_problem_is_reported_and_retried_by_its_status(gateway, body):
    client, times = gateway((403, PROBLEM, body))
    with pytest.raises(PriorcastError, match=r"answered 403.*Refused") as raised:
        client.series()
    assert (raised.value.code, len(times)) == ("unexpected_answer", 1)
    client, times = gateway((502, PROBLEM, body), NO_SERIES, patience=60)
    assert (client.series().empty, len(times)) == (True, 2)


@pytest.mark.parametrize("status", [200, 202])
@pytest.mark.parametrize("body", [json.dumps({"message": "Sign in"}), "[]", "<p>Sign in", ""])
def test_a_success_that_is_not_the_service_s_is_an_error(gateway, status, body):
    client, _ = gateway((status, {}, body))
    with pytest.raises(PriorcastError) as raised:
        client.series()
    assert raised.value.code == "unexpected_answer"


def test_a_query_too_long_for_a_url_is_refused_as_input(gateway):
    client, times = gateway(NO_SERIES)
    with pytest.raises(InvalidInput, match="too long"):
        client.request("GET", "/v1/alerts", series=["x" * 200] * 500)
    assert not times
