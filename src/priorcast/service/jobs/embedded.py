"""The worker that `serve` runs when there is no broker: started late, restarted, and never left."""

import logging
import signal
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from priorcast.service.settings import settings

# The service may not import the workers. -P keeps the current folder's files from being imported.
WORKER_COMMAND = (sys.executable, "-P", "-m", "priorcast.workers")
_PAUSE = 0.2
_LONGEST_PAUSE = 30.0
_UNASKED_SECONDS = 30.0  # from readiness, after which the worker starts though no job waits
_log = logging.getLogger(__name__)


def queue_folder() -> Path:
    """Return the folder that serves as the broker. Each message is a file."""
    return settings().data_dir.resolve() / "queue"


@contextmanager
def embedded_worker(ready: Callable[[], bool]) -> Iterator[None]:
    """Keep a worker running, once the service is `ready`. Use on the main thread.

    Until then it would only compete with the service, compiling the same kernels. Unless a job
    waits, it also leaves the processor to the requests that a restart has held up.
    """
    count = 0 if settings().broker_url else settings().worker_processes or 1
    family = uuid.uuid4().hex
    supervisors = [_Supervisor(ready, family) for _ in range(count)]
    # Once it has drained, uvicorn raises the signal again, which would skip what follows.
    usual = signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    for supervisor in supervisors:
        supervisor.start()
    try:
        yield
    finally:
        for supervisor in supervisors:
            supervisor.stopping.set()
        for supervisor in supervisors:
            supervisor.join()
        signal.signal(signal.SIGTERM, usual)


class _Supervisor(threading.Thread):
    def __init__(self, ready: Callable[[], bool], family: str) -> None:
        super().__init__(name="worker-supervisor", daemon=True)
        self.ready, self.family = ready, family
        self.stopping = threading.Event()

    def run(self) -> None:
        self._wait_until(self.ready)
        latest = time.monotonic() + _UNASKED_SECONDS
        self._wait_until(lambda: time.monotonic() > latest or _has_messages())
        pause = _PAUSE
        while not self.stopping.is_set():
            try:
                status = self._run_worker()
            except OSError:
                _log.exception("The job worker could not be started")
                status = 1
            # Status 1 is an error, most likely at start, which hurry will not mend.
            pause = min(2 * pause, _LONGEST_PAUSE) if status == 1 else _PAUSE
            if not self.stopping.wait(pause):
                _log.warning("The job worker ended with status %d; starting another", status)

    def _wait_until(self, condition: Callable[[], bool]) -> None:
        while not self.stopping.is_set() and not condition():
            self.stopping.wait(_PAUSE)

    def _run_worker(self) -> int:
        """The worker ends when its input closes, as it does however this process dies."""
        command = [*WORKER_COMMAND, "--embedded", self.family]
        with subprocess.Popen(command, stdin=subprocess.PIPE) as worker:
            while worker.poll() is None and not self.stopping.wait(_PAUSE):
                pass
            try:
                worker.communicate(timeout=5)
            except subprocess.TimeoutExpired:
                worker.kill()
        return worker.returncode


def _has_messages() -> bool:
    return any(queue_folder().glob("*.msg"))
