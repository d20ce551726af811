"""The Celery configuration that senders and workers share. Celery is slow to import."""

import os
import socket
import ssl
from functools import cache
from typing import Any
from urllib.parse import parse_qsl, urlencode, urlsplit

from celery import Celery
from kombu import Connection

from priorcast.service.jobs.embedded import queue_folder
from priorcast.service.settings import settings

TASK = "priorcast.run_next_part"
QUEUE = "jobs"
_SOCKET_SECONDS = 5
_REDIS_TIMEOUTS = {"socket_timeout": _SOCKET_SECONDS, "socket_connect_timeout": _SOCKET_SECONDS}
# A worker waits on Redis with no timeout. With these it notices in half a minute that the machine
# is gone, and looks for its successor. The last is in milliseconds, and the first two in seconds.
_KEEPALIVE = {"TCP_KEEPIDLE": 15, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 3, "TCP_USER_TIMEOUT": 30_000}


def top_up(count: int) -> None:
    """Send as many messages as the queue lacks of `count`. It raises while the broker is down."""
    app = celery_app()
    with app.connection_for_write() as connection:
        others = max(len(connection.alt) - 1, 0)
        connection.ensure_connection(max_retries=others, interval_start=0, interval_step=0)
        queue = app.amqp.queues[app.conf.task_default_queue]
        held = queue(connection.default_channel).queue_declare().message_count
        producer = app.amqp.Producer(connection, auto_declare=False)
        for _ in range(count - held):
            app.send_task(TASK, producer=producer, ignore_result=True, retry=False)


@cache
def celery_app() -> Celery:
    """Return this process's Celery app, configured by our settings alone."""
    # Celery would let these, which another application may have set, override its configuration.
    for name in [name for name in os.environ if name.startswith("CELERY_")]:
        del os.environ[name]
    app = Celery("priorcast", set_as_current=False)
    app.conf.update(
        task_default_queue=QUEUE,
        task_ignore_result=True,
        task_acks_late=True,
        task_reject_on_worker_lost=True,
        accept_content=["json"],
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,
        worker_prefetch_multiplier=1,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        worker_enable_remote_control=False,
        worker_hijack_root_logger=False,
        worker_redirect_stdouts=False,
        worker_pool_start_method="fork",  # the pool's processes inherit the loaded kernels
    )
    urls = (settings().broker_url or "filesystem://").split(";")
    app.conf.update(_BROKERS[urlsplit(urls[0]).scheme](urls))
    app.amqp.Connection = _Connection
    return app


class _Connection(Connection):  # type: ignore[misc]
    def switch(self, url: str) -> None:
        """Turn to another of the addresses, but keep our transport, which Kombu would drop."""
        transport: Any = self.transport_cls
        super().switch(url)
        self.transport_cls: Any = transport


def _redis(urls: list[str]) -> dict[str, Any]:
    return {
        "broker_url": ";".join(map(_verifying, urls)),
        "broker_transport": "priorcast.service.jobs.redis_queue:Transport",
        "broker_transport_options": _redis_options(),
    }


def _redis_options() -> dict[str, Any]:
    return {
        "global_keyprefix": f"{settings().broker_prefix}:",
        "visibility_timeout": settings().max_job_seconds + 600,
        "socket_keepalive": True,
        "socket_keepalive_options": {
            getattr(socket, name): value
            for name, value in _KEEPALIVE.items()
            if hasattr(socket, name)
        },
        **_REDIS_TIMEOUTS,
    }


def _verifying(url: str) -> str:
    """Have a TLS connection check the certificate and its name, unless the URL says otherwise."""
    if not url.lower().startswith("rediss:"):
        return url
    address, _, query = url.partition("?")
    options = {"ssl_cert_reqs": "required"} | dict(parse_qsl(query))
    if "none" not in options["ssl_cert_reqs"].lower():
        options.setdefault("ssl_check_hostname", "true")
    return f"{address}?{urlencode(options)}"


def _sentinel(urls: list[str]) -> dict[str, Any]:
    addresses, options = _apart(urls)
    login = {name: options.get(f"sentinel_{name}") for name in ("username", "password")}
    return {
        "broker_url": addresses,
        "broker_transport_options": {
            **_redis_options(),
            "master_name": options["master_name"],
            "sentinel_kwargs": _REDIS_TIMEOUTS | login,
        },
    }


def _rabbitmq(urls: list[str]) -> dict[str, Any]:
    addresses, options = _apart(urls)
    tls: dict[str, Any] = {name.removeprefix("ssl_"): value for name, value in options.items()}
    unchecked = "none" in tls.get("cert_reqs", "").lower()
    tls["cert_reqs"] = ssl.CERT_NONE if unchecked else ssl.CERT_REQUIRED
    return {
        "broker_url": addresses,
        "broker_transport": "priorcast.service.jobs.rabbit_queue:Transport",
        "broker_use_ssl": urlsplit(urls[0]).scheme == "amqps" and tls,
        "broker_transport_options": {
            "read_timeout": _SOCKET_SECONDS,
            "write_timeout": _SOCKET_SECONDS,
        },
        "task_default_queue": f"{settings().broker_prefix}:{QUEUE}",
    }


def _apart(urls: list[str]) -> tuple[str, dict[str, str]]:
    """Separate the addresses from their options, which hold for all of them."""
    parts = [url.partition("?") for url in urls]
    options = {name: value for _, _, query in parts for name, value in parse_qsl(query)}
    return ";".join(address for address, _, _ in parts), options


def _folder(urls: list[str]) -> dict[str, Any]:
    folder = str(queue_folder())
    return {
        "broker_url": "filesystem://localhost",
        "broker_transport": "priorcast.service.jobs.folder_queue:Transport",
        "broker_transport_options": {
            "folder": folder,
            "polling_interval": 0.05,
        },
    }


_BROKERS = {
    "redis": _redis,
    "rediss": _redis,
    "redis+socket": _redis,
    "sentinel": _sentinel,
    "amqp": _rabbitmq,
    "amqps": _rabbitmq,
    "filesystem": _folder,
}
