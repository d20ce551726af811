"""Webhooks, delivered by a real server to receivers of the test's own."""

import threading
import time
import uuid
from contextlib import ExitStack, suppress
from datetime import datetime
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest
from standardwebhooks import Webhook, WebhookVerificationError

from priorcast.service.settings import Settings
from tests.support.databases import BACKENDS, scratch_database
from tests.support.models import UCSC, monthly
from tests.support.servers import Server, wait_until


class Receiver(ThreadingHTTPServer):
    """Keeps what is posted to each path, and answers as `behaviour` says for that path."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.address = f"127.0.0.1:{self.server_port}"
        self.posts, self.behaviour = {}, {}
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def __exit__(self, *exception):
        self.shutdown()
        super().__exit__(*exception)


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["content-length"]))
        self.server.posts.setdefault(self.path, []).append((body, dict(self.headers)))
        status, headers = self.server.behaviour.get(self.path, lambda: (204, {}))()
        with suppress(OSError):
            self.send_response(status)
            for header in headers.items():
                self.send_header(*header)
            self.end_headers()

    def log_message(self, *arguments):
        pass


@pytest.fixture(scope="module", params=BACKENDS)
def world(request, tmp_path_factory):
    with ExitStack() as stack:
        allowed, forbidden = stack.enter_context(Receiver()), stack.enter_context(Receiver())
        settings = stack.enter_context(scratch_database(request.param))
        settings |= {"webhook_hosts": allowed.address}
        settings |= {"webhook_attempts": 2, "webhook_timeout_seconds": 4}
        with pytest.MonkeyPatch.context() as patch:  # a proxy, which no delivery may go through
            for name, value in (
                ("http", forbidden.address),
                ("all", forbidden.address),
                ("no", ""),
            ):
                patch.setenv(f"{name}_proxy", value)
                patch.setenv(f"{name.upper()}_PROXY", value)
            server = stack.enter_context(Server(tmp_path_factory.mktemp("webhooks"), **settings))
        yield SimpleNamespace(
            server=server, api=server.client, allowed=allowed, forbidden=forbidden
        )


@pytest.fixture
def series(world):
    """A stored series, whose id is also its tag."""
    name = uuid.uuid4().hex
    body = {"y": monthly(), "model": UCSC, "tags": [name]}
    world.api.put(f"/v1/series/{name}", json=body).raise_for_status()
    return name


@pytest.fixture
def subscribe(world, series):
    made = []

    def to(behaviour=None, **fields):
        path = f"/{uuid.uuid4().hex}"
        if behaviour:
            world.allowed.behaviour[path] = behaviour
        body = {"url": f"http://{world.allowed.address}{path}", "tag": series} | fields
        made.append(hook := world.api.post("/v1/webhooks", json=body).raise_for_status().json())

        def received(count=0):
            wait_until(lambda: len(world.allowed.posts.get(path, ())) >= count, 120)
            posts = world.allowed.posts.get(path, ())
            return [
                Webhook(hook["secret"]).verify(*post) | {"id": post[1]["webhook-id"]}
                for post in posts
            ]

        return SimpleNamespace(route=f"/v1/webhooks/{hook['id']}", path=path, received=received)

    yield to
    for hook in made:
        assert world.api.delete(f"/v1/webhooks/{hook['id']}").status_code == 204


def observe(world, series, **body):
    world.api.post(f"/v1/series/{series}/observations", json=body).raise_for_status()


def unreceived(world, hook):
    return world.api.get(f"{hook.route}/deliveries").json()["deliveries"]


def summary(world, hook):
    hooks = world.api.get("/v1/webhooks").json()["webhooks"]
    return next(each for each in hooks if hook.route.endswith(each["id"]))


def alert_in_another_series(world, tag):
    name = uuid.uuid4().hex
    body = {"y": monthly(), "model": UCSC, "tags": [tag]}
    world.api.put(f"/v1/series/{name}", json=body).raise_for_status()
    observe(world, name, y=900)


def test_alerts_and_their_retractions_come_signed_as_the_feed_has_them(world, series, subscribe):
    hook, other = subscribe(events=["alert"]), subscribe(tag="another")
    observe(world, series, y=900)
    [raised] = world.api.get("/v1/alerts", params={"series": series}).json()["alerts"]
    observe(world, series, y=122, t=73)
    [retracted] = world.api.get("/v1/alerts", params={"series": series}).json()["alerts"]
    events = [(each["type"], each["data"]) for each in hook.received(2)]
    assert events == [("alert", raised), ("alert", retracted)]
    assert (other.received(), unreceived(world, other)) == ([], [])
    body, headers = world.allowed.posts[hook.path][0]
    with pytest.raises(WebhookVerificationError):
        Webhook("whsec_" + "A" * 44).verify(body, headers)
    assert "whsec" not in world.api.get("/v1/webhooks").text + world.server.log.read_text()


def test_a_job_is_announced_as_it_ends(world, subscribe):
    hook = subscribe(events="job", tag=None)
    job = world.api.post("/v1/forecast", json={"y": [1, 2]}, headers={"Prefer": "respond-async"})
    [event] = hook.received(1)
    assert event["data"] == world.api.get(job.headers["location"]).json()
    assert (event["type"], event["data"]["status"]) == ("job", "succeeded")


def test_a_failure_is_retried_before_the_series_next_event(world, series, subscribe):
    answers = iter([500])
    hook = subscribe(lambda: (next(answers, 200), {}))
    observe(world, series, y=900)
    observe(world, series, y=122, t=73)
    first, again, second = hook.received(3)
    assert first == again
    assert (again["data"]["status"], second["data"]["status"]) == ("raised", "retracted")


def test_a_redirect_is_a_failure_that_can_be_seen_and_sent_again(world, series, subscribe):
    hook = subscribe(lambda: (307, {"Location": f"http://{world.forbidden.address}/"}))
    observe(world, series, y=900)
    [failed] = wait_until(lambda: [d for d in unreceived(world, hook) if d["status"] == "failed"])
    assert (failed["attempts"], failed["last_error"][:16]) == (2, "It answered 307.")
    assert world.api.get("/v1/webhooks").json()["webhooks"][0]["failed"] == 1
    del world.allowed.behaviour[hook.path]
    assert world.api.post(f"{hook.route}/retry").json() == {"retried": 1}
    assert hook.received(3)[-1]["id"] == failed["id"]
    wait_until(lambda: not unreceived(world, hook))
    assert world.forbidden.posts == {}


def test_a_receiver_that_is_gone_gets_nothing_until_it_is_retried(world, series, subscribe):
    gone, witness = subscribe(lambda: (410, {})), subscribe()
    observe(world, series, y=900)
    wait_until(lambda: summary(world, gone)["disabled"])
    observe(world, series, y=122, t=73)
    alert_in_another_series(world, series)
    witness.received(3)
    assert [each["attempts"] for each in unreceived(world, gone)] == [1, 0, 0]
    shown = summary(world, gone)
    assert (shown["failed"], shown["pending"], shown["paused_until"]) == (1, 2, None)
    assert (len(gone.received()), summary(world, witness)["disabled"]) == (1, False)

    del world.allowed.behaviour[gone.path]
    assert world.api.post(f"{gone.route}/retry").json() == {"retried": 1}
    ours = [each["data"]["status"] for each in gone.received(4) if each["data"]["series"] == series]
    assert ours == ["raised", "raised", "retracted"]
    assert not summary(world, gone)["disabled"]


@pytest.mark.parametrize(
    ("status", "header", "seconds"),
    [
        (429, lambda: "3600", 3600),
        (503, lambda: formatdate(time.time() + 3600, usegmt=True), 3600),
        (429, lambda: "9" * 400, 6 * 3600),
    ],
    ids=["seconds", "date", "endless"],
)
def test_retry_after_pauses_the_whole_webhook(world, series, subscribe, status, header, seconds):
    busy, witness = subscribe(lambda: (status, {"Retry-After": header()})), subscribe()
    began = time.time()
    observe(world, series, y=900)
    until = wait_until(lambda: summary(world, busy)["paused_until"])
    alert_in_another_series(world, series)
    witness.received(2)
    first, second = unreceived(world, busy)
    for moment in (until, first["next_attempt_at"]):
        assert began - 2 < datetime.fromisoformat(moment).timestamp() - seconds < time.time() + 1
    assert (first["attempts"], second["attempts"], summary(world, busy)["disabled"]) == (
        1,
        0,
        False,
    )
    del world.allowed.behaviour[busy.path]
    world.api.post(f"{busy.route}/retry").raise_for_status()
    assert len(busy.received(3)) == 3


@pytest.mark.parametrize(("headers", "seconds"), [({"Retry-After": "2"}, 2), ({}, 1)])
def test_a_429_holds_back_other_series_and_then_ends_by_itself(
    world, series, subscribe, headers, seconds
):
    times = []

    def busy_at_first():
        times.append(time.monotonic())
        return (429, headers) if len(times) == 1 else (204, {})

    hook = subscribe(busy_at_first)
    observe(world, series, y=900)
    wait_until(lambda: len(times) > 1 or any(d["last_error"] for d in unreceived(world, hook)))
    alert_in_another_series(world, series)
    wait_until(lambda: len(times) == 3)
    assert times[1] - times[0] >= seconds
    assert summary(world, hook)["paused_until"] is None


def test_a_receiver_has_as_long_as_the_specification_recommends():
    assert 15 <= Settings.model_fields["webhook_timeout_seconds"].default <= 30


def test_a_proxy_in_the_environment_is_not_used(world, series, subscribe):
    hook = subscribe()
    observe(world, series, y=900)
    assert (len(hook.received(1)), world.forbidden.posts) == (1, {})


def test_a_rename_keeps_the_order_of_a_series_events(world, series, subscribe):
    released = threading.Event()
    slow, witness = subscribe(lambda: (200 if released.wait(300) else 500, {})), subscribe()
    renamed = f"{series}-renamed"
    try:
        observe(world, series, y=900)
        slow.received(1)
        world.api.patch(f"/v1/series/{series}", json={"id": renamed}).raise_for_status()
        observe(world, renamed, y=122, t=73)
        witness.received(2)
        assert [each["attempts"] > 0 for each in unreceived(world, slow)] == [True, False]
    finally:
        released.set()
    wait_until(lambda: not unreceived(world, slow))
    events = [(each["data"]["series"], each["data"]["status"]) for each in slow.received()]
    assert list(dict.fromkeys(events)) == [(series, "raised"), (renamed, "retracted")]


def test_a_stalled_receiver_holds_up_no_other_and_a_kill_loses_nothing(world, series, subscribe):
    released = threading.Event()
    stalled, prompt = subscribe(lambda: (200 if released.wait(300) else 500, {})), subscribe()
    try:
        observe(world, series, y=900)
        [cut_short] = stalled.received(1)[:1]
        observe(world, series, y=122, t=73)
        assert len(prompt.received(2)) >= 2
        world.server.kill()
    finally:
        released.set()
    seen = len(stalled.received())
    world.server.start()
    world.api.post(f"{stalled.route}/retry").raise_for_status()  # in case it was given up meanwhile
    wait_until(lambda: not unreceived(world, stalled), 120)
    assert cut_short in stalled.received()[seen:]
    assert {each["data"]["status"] for each in stalled.received()} == {"raised", "retracted"}


@pytest.mark.parametrize(
    ("url", "code"),
    [
        ("http://{forbidden}/", "host_not_allowed"),
        ("http://localhost:{port}/", "host_not_allowed"),
        ("http://{allowed}@{forbidden}/", "invalid_url"),
        ("http://{forbidden}#@{allowed}/", "host_not_allowed"),
        ("ftp://{allowed}/", "invalid_url"),
        ("{allowed}", "invalid_url"),
    ],
)
def test_only_the_operator_s_destinations_may_be_named(world, url, code):
    names = {"allowed": world.allowed.address, "forbidden": world.forbidden.address}
    body = {"url": url.format(**names, port=world.allowed.server_port)}
    assert world.api.post("/v1/webhooks", json=body).json()["code"] == code


def test_incidents_go_only_where_they_are_named_and_history_only_where_it_is_wanted(
    world, series, subscribe
):
    usual, pager = subscribe(), subscribe(events=["incident"])
    live = subscribe(events=["alert"], history=False)
    y = [10 + t % 3 for t in range(200)]
    body = {"y": [*y[:100], 90, *y[101:]], "tags": [series]}
    world.api.put(f"/v1/series/{series}?replace=true", json=body).raise_for_status()
    for value in (70, 10, 11, 12):
        observe(world, series, y=value)
    events = pager.received(2)
    assert [(each["type"], each["data"]["status"]) for each in events] == [
        ("incident", "open"),
        ("incident", "resolved"),
    ]
    assert [events[1]["data"]] == world.api.get(f"/v1/incidents?tag={series}").json()["incidents"]
    told = [(each["data"]["t"], each["data"]["historical"]) for each in usual.received(2)]
    assert told[:2] == [(101, True), (201, False)]
    assert live.received(1)[0]["data"]["t"] == 201
