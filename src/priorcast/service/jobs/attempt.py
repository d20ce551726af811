"""One attempt at one part of a job, in a worker's process."""

import logging
import math
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from sqlalchemy import Connection

from priorcast.errors import InvalidInput, PriorcastError, StorageFull, Unavailable
from priorcast.service.jobs.failures import crash, fail
from priorcast.service.jobs.kinds import Kind, Result, pack, unpack
from priorcast.service.logs import finish_logging, request_id
from priorcast.service.settings import settings
from priorcast.service.storage import leases
from priorcast.service.storage.database import database
from priorcast.service.storage.leases import Lease
from priorcast.service.storage.namespaces import carried

_LOOK_SECONDS = 0.25  # between reads of whether the lease still stands
_REPORT_SECONDS = 0.9  # between writes of progress, which compete with updates of series
_HEED_SECONDS = 1.0  # for work to stop when told, before its process is ended
_STOPPED_BY_FORCE = 75
_log = logging.getLogger(__name__)


class Stopped(BaseException):
    """The work is no longer wanted. Not an Exception, so that no model's fallback swallows it."""


class Attempt:
    """Runs a leased part, while a thread renews the lease and looks for a reason to stop.

    The reasons are that the lease is gone, that time is up, and that the worker is `leaving`.
    Work that calls `progress` stops there. Other work is stopped with its process, which is safe
    as the process has no other; the pool or `serve` then starts a new one.
    """

    def __init__(self, kind: Kind, lease: Lease, leaving: Callable[[], bool]) -> None:
        self._kind, self._lease, self._leaving = kind, lease, leaving
        self._share = lease.progress
        self._unwanted = self._finished = False
        self._over = threading.Event()

    @property
    def job_id(self) -> str:
        """The id of the job that this part belongs to."""
        return self._lease.job_id

    def progress(self, share: float) -> None:
        if self._unwanted:
            raise Stopped
        if share > self._share:
            self._share = min(float(share), 1.0)

    def finish(self, connection: Connection, result: Result) -> None:
        self._finished = True
        if not leases.succeed(connection, self._lease, pack(result)):
            raise Stopped

    def run(self) -> None:
        watcher = threading.Thread(target=carried(self._watch), name="lease", daemon=True)
        watcher.start()
        lease, started = self._lease, time.monotonic()
        named = request_id.set(lease.job_id)  # which marks whatever the work logs
        try:
            self._work()
        finally:
            self._over.set()
            watcher.join()
            spent = time.monotonic() - started
            _log.info("Ran part %d of a %s job for %.2f s", lease.part + 1, lease.kind, spent)
            request_id.reset(named)

    def _work(self) -> None:
        lease = self._lease
        try:
            with database().read() as connection:
                payload = leases.payload(connection, lease)
            if payload is not None:
                result = self._kind.run(unpack(payload), self)
                if not self._finished:
                    packed, self._finished = pack(result), True
                    self._write(partial(leases.succeed, result=packed))
        except Stopped:
            pass
        except SystemExit:  # the pool's processes raise it at SIGTERM
            self._write(partial(leases.release, counted=False))
            raise
        except Unavailable as error:
            self._write(partial(crash, reason=error.detail.rstrip(".")))
        except PriorcastError as error:
            self._write(partial(fail, error=error))
        except Exception as error:
            _log.exception("Job %s crashed", lease.job_id)
            self._write(partial(crash, reason=f"it raised {ascii(error)[:300]}"))

    def _write(self, outcome: Callable[[Connection, Lease], object]) -> None:
        """Outwait a short outage. After a long one the lease lapses, and the part is run again."""
        deadline = time.monotonic() + settings().job_lease_seconds
        while True:
            try:
                with database().write() as connection:
                    outcome(connection, self._lease)
                return
            except (Unavailable, StorageFull):
                if time.monotonic() > deadline or self._leaving():
                    raise
                time.sleep(_LOOK_SECONDS)

    def _watch(self) -> None:
        try:
            self._hold()
        except (Unavailable, StorageFull):
            _log.warning("Job %s is left until its lease runs out", self._lease.job_id)
        if self._finished:
            return
        self._unwanted = True
        if not self._over.wait(_HEED_SECONDS):
            _log.warning("Job %s is stopped by ending its process", self._lease.job_id)
            finish_logging()
            os._exit(_STOPPED_BY_FORCE)

    def _hold(self) -> None:
        """Return when the work is over, or is no longer wanted."""
        lease, seconds = self._lease, settings().job_lease_seconds
        started = renewed = time.monotonic()
        reported = self._share
        while not self._over.wait(_LOOK_SECONDS):
            now, share = time.monotonic(), self._share
            if self._leaving():
                return self._write(partial(leases.release, counted=False))
            if now - started > settings().max_job_seconds:
                return self._write(partial(fail, error=_out_of_time()))
            due = min(seconds / 4, _REPORT_SECONDS if share > reported else math.inf)
            renewing = now - renewed >= due or (share > reported == 0)
            with suppress(Unavailable, StorageFull):
                if renewing:
                    with database().write() as connection:
                        held = leases.renew(connection, lease, seconds, share)
                    renewed, reported = now, share
                else:
                    with database().read() as connection:
                        held = leases.is_held(connection, lease)
                if not held:
                    break
        return None


def _out_of_time() -> InvalidInput:
    return InvalidInput(
        "limit_exceeded",
        f"The job ran for over the limit of {settings().max_job_seconds:g} seconds "
        "(PRIORCAST_MAX_JOB_SECONDS). Ask for less, or raise the limit.",
    )
