"""The Celery configuration that senders and workers share. Celery is slow to import."""

import os
from functools import cache
from typing import Any
from urllib.parse import parse_qsl, urlencode

from celery import Celery

from priorcast.service.jobs.embedded import queue_folder
from priorcast.service.settings import settings

TASK = "priorcast.run_next_part"
QUEUE = "jobs"
_SOCKET_SECONDS = 5


def top_up(count: int) -> None:
    """Send as many messages as the queue lacks of `count`. It raises while the broker is down."""
    app = celery_app()
    with app.connection_for_write() as connection:
        connection.ensure_connection(max_retries=0)
        held = connection.default_channel.queue_declare(QUEUE).message_count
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
        **(_redis() if settings().broker_url else _folder()),
    )
    return app


def _redis() -> dict[str, Any]:
    return {
        "broker_url": _verifying(str(settings().broker_url)),
        "broker_transport_options": {
            "global_keyprefix": f"{settings().broker_prefix}:",
            "visibility_timeout": settings().max_job_seconds + 600,
            "socket_timeout": _SOCKET_SECONDS,
            "socket_connect_timeout": _SOCKET_SECONDS,
            "socket_keepalive": True,
        },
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


def _folder() -> dict[str, Any]:
    folder = str(queue_folder())
    return {
        "broker_url": "filesystem://localhost",
        "broker_transport": "priorcast.service.jobs.folder_queue:Transport",
        "broker_transport_options": {
            "data_folder_in": folder,
            "data_folder_out": folder,
            "polling_interval": 0.05,
        },
    }
