"""Real processes of the product, for tests and benchmarks."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx

SOURCE = Path(__file__).parents[2] / "src"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def environment(**settings):
    """This process's environment, with only the given PRIORCAST_ settings and the kernel cache."""
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("PRIORCAST_") or name == "PRIORCAST_CACHE_DIR"
    }
    given = {f"PRIORCAST_{name.upper()}": str(value) for name, value in settings.items()}
    kept.pop("PYTHONDONTWRITEBYTECODE", None)  # or each start would parse the package again
    return kept | given | {"PYTHONPATH": str(SOURCE)}


def priorcast(*args, cwd=None, **settings):
    """Run a command to its end."""
    command = [sys.executable, "-m", "priorcast", *map(str, args)]
    env = environment(**settings)
    return subprocess.run(command, env=env, cwd=cwd, capture_output=True, text=True, timeout=300)


def wait_until(condition, seconds=60):
    """The condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return value


def stalled(port):
    """A connection whose request has been let in, and has sent one byte of its body."""
    connection = socket.create_connection(("127.0.0.1", port), timeout=120)
    head = "POST /v1/forecast HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue\r\n"
    connection.sendall(f"{head}Content-Length: 100000\r\n\r\n".encode())
    assert connection.recv(100).startswith(b"HTTP/1.1 100")
    connection.sendall(b"{")
    return connection


def spawn(command, log, settings, cwd=None):
    """A process in a group of its own, with its output added to the log."""
    with log.open("a") as output:
        env = environment(**settings)
        return subprocess.Popen(
            command, cwd=cwd, env=env, stdout=output, stderr=output, start_new_session=True
        )


def kill_group(process):
    """kill -9 a spawned process and whatever it started."""
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


class Server:
    """`priorcast serve` in a process group of its own. It can be stopped and started again."""

    command = (sys.executable, "-m", "priorcast")

    def __init__(self, folder, *args, **settings):
        self.folder, self.args, self.settings = Path(folder), args, settings
        self.folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.log = self.folder / f"serve-{self.port}.log"
        # The server closes an idle connection at 5 s, so one is never reused near that age.
        limits = httpx.Limits(max_keepalive_connections=20, keepalive_expiry=1)
        self.client = httpx.Client(base_url=self.url, timeout=180, limits=limits, trust_env=False)
        self.process = None

    def start(self, wait=True):
        command = [*self.command, "serve", "--port", str(self.port)]
        command += ["--data-dir", str(self.folder / "data"), *self.args]
        self.process = spawn(command, self.log, self.settings)
        if wait:
            wait_until(self.ready, 400)
        return self

    def ready(self):
        assert self.process.poll() is None, self.log.read_text()
        with suppress(httpx.TransportError):
            return self.client.get("/readyz").status_code == 200
        return False

    def stop(self):
        self.process.terminate()
        try:
            self.process.wait(60)
        finally:
            self.kill()

    def kill(self):
        kill_group(self.process)

    def __enter__(self):
        return self.start()

    def __exit__(self, *exception):
        self.stop()
        self.client.close()
        assert "compiled after the start" not in (log := self.log.read_text()), log[-1000:]
