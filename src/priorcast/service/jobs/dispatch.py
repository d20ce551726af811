"""The thread in each API process that keeps the broker in step with the database.

It sends a message for each waiting part that lacks one. That one rule serves a new job, a broker
that was down or has been emptied, and a part whose worker was lost; and no request waits for it.
"""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from priorcast.errors import PriorcastError
from priorcast.service.jobs.failures import crash
from priorcast.service.settings import settings
from priorcast.service.storage import jobs, leases
from priorcast.service.storage.database import database, in_each_namespace

_ROUND_SECONDS = 1.0
_LEAST_PAUSE = 0.02  # so that a burst of jobs is one round
# While many parts wait, workers have messages to go on with, and a round for each new job is waste.
_PAUSE_FOR_A_PART, _LONGEST_PAUSE = 0.005, 0.5
_MOST_MESSAGES = 500
_MOST_FORGOTTEN = 200
_log = logging.getLogger(__name__)
_woken = threading.Event()


def wake() -> None:
    """Say that a job has been committed, to spare it the wait for the next round."""
    _woken.set()


@contextmanager
def dispatching() -> Iterator[None]:
    dispatcher = _Dispatcher()
    dispatcher.start()
    try:
        yield
    finally:
        dispatcher.stopping.set()
        wake()
        dispatcher.join(_ROUND_SECONDS)


def sweep() -> None:
    """Take back the leases that have run out, and forget the jobs that have expired."""
    with database().read() as connection:
        lapsed = leases.lapsed(connection)
        expired = jobs.ended_before(connection, settings().job_retention_seconds, _MOST_FORGOTTEN)
    for lease in lapsed:
        with database().write() as connection:
            if leases.seize(connection, lease):
                crash(connection, lease, "its worker was killed, or lost touch with the database")
    if expired:
        with database().write() as connection:
            jobs.forget(connection, expired)


def _queue_depth() -> int:
    with database().read() as connection:
        return jobs.queue_depth(connection)


class _Dispatcher(threading.Thread):
    def __init__(self) -> None:
        super().__init__(name="job-dispatcher", daemon=True)
        self.stopping = threading.Event()
        self._swept = 0.0
        self._failing = False

    def run(self) -> None:
        pause = _LEAST_PAUSE
        while not self.stopping.wait(pause):
            _woken.wait(_ROUND_SECONDS)
            _woken.clear()
            try:
                pause = min(_LEAST_PAUSE + _PAUSE_FOR_A_PART * self._round(), _LONGEST_PAUSE)
            except Exception as error:
                if not self._failing:
                    _log.warning("Jobs are stored, but cannot be sent to workers yet: %s", error)
                self._failing = True
                self.stopping.wait(_ROUND_SECONDS)
            else:
                self._failing = False

    def _round(self) -> int:
        """Return how many parts wait."""
        if time.monotonic() - self._swept >= _ROUND_SECONDS:
            self._swept = time.monotonic()
            with suppress(PriorcastError):  # an outage, which the database has logged
                in_each_namespace(sweep)
        if waiting := sum(in_each_namespace(_queue_depth)):
            from priorcast.service.jobs.broker import top_up

            top_up(min(waiting, _MOST_MESSAGES))
        return waiting
