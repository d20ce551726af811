"""Reaching Redis: over TLS, and only at the URL that our own setting names."""

import os

import pytest
from kombu.exceptions import OperationalError

from priorcast.service.jobs.broker import celery_app, top_up
from priorcast.service.settings import settings
from tests.support.daemons import certify
from tests.support.servers import free_port
from tests.support.workers import Redis


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    folder, port = certify(tmp_path_factory.mktemp("tls")), free_port()
    options = ["--tls-port", str(port), "--tls-auth-clients", "no"]
    options += ["--tls-cert-file", "server.pem", "--tls-key-file", "server.key"]
    with Redis(folder, *options) as running:
        running.tls_port = port
        yield running


@pytest.fixture
def send(broker, monkeypatch):
    """Send a message to the broker at a URL, and count those that our Redis then holds."""

    def to(url):
        monkeypatch.setenv("PRIORCAST_BROKER_URL", url)
        forget()
        top_up(1)
        return broker.client.llen("priorcast:jobs")

    def forget():
        broker.client.flushall()
        settings.cache_clear()
        celery_app.cache_clear()

    yield to
    forget()


def test_a_certificate_is_checked_unless_the_url_says_not_to(broker, send):
    url, authority = f"rediss://127.0.0.1:{broker.tls_port}/0", broker.folder / "server.pem"
    with pytest.raises(OperationalError, match="certificate verify failed"):
        send(url)
    assert send(f"{url}?ssl_ca_certs={authority}") == 1
    with pytest.raises(OperationalError, match="mismatch"):
        send(f"{url.replace('127.0.0.1', 'localhost')}?ssl_ca_certs={authority}")
    assert send(f"{url}?ssl_cert_reqs=none") == 1


@pytest.mark.parametrize("name", ["CELERY_BROKER_URL", "CELERY_BROKER_WRITE_URL"])
def test_celery_s_own_variables_do_not_override_the_setting(broker, send, name):
    os.environ[name] = broker.url.replace("/0", "/1")
    try:
        assert send(broker.url) == 1
    finally:
        os.environ.pop(name, None)
