"""`priorcast serve`."""

import http.client
import socket
import threading
import time
from typing import Annotated

import typer

from priorcast.service.cli import DataDir, configure
from priorcast.service.commands.migrate import migrate_before_serving
from priorcast.service.errors import Unavailable
from priorcast.service.jobs.embedded import embedded_worker

_GREETING = """Priorcast is ready at {url} (API reference: {url}/docs). Try:

  curl {url}/v1/forecast -H 'Content-Type: application/json' \\
    -d '{{"y": [52, 61, 74, 58, 57, 66, 81, 62, 60, 72, 86, 69], "freq": "QS", "h": 4}}'
"""


def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=1, max=65535)] = 8000,
    data_dir: DataDir = None,
    workers: Annotated[int, typer.Option(min=1, help="How many API processes.")] = 1,
) -> None:
    """Run the service."""
    import uvicorn

    configure(data_dir)
    _check_free(host, port)
    migrate_before_serving()
    threading.Thread(target=_greet, args=(host, port), daemon=True).start()
    with embedded_worker(lambda: _ready(_reachable(host), port)):
        uvicorn.run(
            "priorcast.service.api.app:create_app",
            factory=True,
            host=host,
            port=port,
            workers=workers,
            access_log=False,
            log_level="warning",
        )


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
        time.sleep(0.25)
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
