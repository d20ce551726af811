"""`priorcast serve`."""

import http.client
import os
import socket
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from ipaddress import ip_address
from typing import Annotated

import typer

from priorcast.cli.commands.migrate import migrate_before_serving
from priorcast.cli.configuration import DataDir, configure
from priorcast.collector import lasting_imports
from priorcast.errors import InvalidInput, Unavailable
from priorcast.service.jobs.embedded import embedded_worker
from priorcast.service.logs import start_logging
from priorcast.service.settings import share_connections

_FEWEST_CONNECTIONS = 4  # of a process, whose own threads need some beside its requests
_GREETING = """Priorcast is ready at {url} (API reference: {url}/docs). Try:

  curl {url}/v1/forecast -H 'Content-Type: application/json' \\
    -d '{{"y": [52, 61, 74, 58, 57, 66, 81, 62, 60, 72, 86, 69], "freq": "QS", "h": 4}}'
"""


def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=1, max=65535)] = 8000,
    data_dir: DataDir = None,
    workers: Annotated[int, typer.Option(min=1, help="How many API processes.")] = 1,
    allow_anonymous: Annotated[
        bool, typer.Option("--allow-anonymous", help="Listen beyond loopback with no key.")
    ] = False,
) -> None:
    """Run the service."""
    import uvicorn

    guarded = not allow_anonymous and not _is_loopback(host)
    if guarded:
        os.environ["PRIORCAST_REQUIRE_KEY"] = "true"
    settings = configure(data_dir)
    share_connections(max(settings.database_connections // workers, _FEWEST_CONNECTIONS))
    os.environ["PYTHONSAFEPATH"] = "1"  # so that no child imports the current folder's files
    start_logging()
    with lasting_imports():
        migrate_before_serving()
    if guarded:
        _check_has_key(host)
    _check_free(host, port)
    threading.Thread(target=_greet, args=(host, port), daemon=True).start()
    with _shared_metrics(workers), embedded_worker(lambda: _ready(_reachable(host), port)):
        uvicorn.run(
            "priorcast.service.api.launch:load_app",
            factory=True,
            host=host,
            port=port,
            workers=workers,
            access_log=False,
            log_config=None,
            server_header=False,
            proxy_headers=False,
            timeout_keep_alive=settings.keep_alive_seconds,
            timeout_graceful_shutdown=settings.drain_seconds,
        )


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ip_address(host).is_loopback
    return host == "localhost"


def _check_has_key(host: str) -> None:
    from priorcast.service.keyring import load_grants

    try:
        has_key = bool(load_grants().by_digest)
    except Unavailable:  # the keys may well be there; without one, every request is refused
        return
    if not has_key:
        raise InvalidInput(
            "key_required",
            f"refusing to listen on {host} with no API key. Run `priorcast keys create` first, "
            "or add --allow-anonymous to let anyone on the network read and change the data.",
        )


@contextmanager
def _shared_metrics(workers: int) -> Iterator[None]:
    """Several processes keep their counts in files, where any of them can add them up."""
    if workers == 1:
        yield
        return
    with tempfile.TemporaryDirectory(prefix="priorcast-metrics-") as folder:
        os.environ["PROMETHEUS_MULTIPROC_DIR"] = folder
        yield


def _check_free(host: str, port: int) -> None:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        socket.create_server((host, port), family=family).close()
    except OSError as error:
        detail = f"cannot listen on {host} port {port} ({error.strerror}). Try another --port."
        raise Unavailable("cannot_listen", detail) from None


def _reachable(host: str) -> str:
    return {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)


def _greet(host: str, port: int) -> None:
    host = _reachable(host)
    url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    print(f"Starting at {url}. The first start compiles kernels, for about a minute.", flush=True)
    while not _ready(host, port):
        time.sleep(0.1)
    print(_GREETING.format(url=url), flush=True)


def _ready(host: str, port: int) -> bool:
    connection = http.client.HTTPConnection(host, port, timeout=5)
    try:
        connection.request("GET", "/readyz")
        return connection.getresponse().status == 200
    except (OSError, http.client.HTTPException):
        return False
    finally:
        connection.close()


def register(app: typer.Typer) -> None:
    app.command()(serve)
