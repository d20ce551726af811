"""The processes of one worker, which take parts from the queue and know when one of them dies."""

import ctypes
import math
import os
import threading
import time
import uuid
from collections.abc import Sequence
from multiprocessing.sharedctypes import RawValue

from priorcast.service.jobs.attempt import Attempt
from priorcast.service.jobs.failures import crash
from priorcast.service.jobs.kinds import Kind
from priorcast.service.settings import settings
from priorcast.service.storage import leases, namespaces
from priorcast.service.storage.database import database, in_each_namespace


class WorkerPool:
    """Made before the processes fork. `name` is shared with no process of another machine."""

    def __init__(self, name: str, kinds: Sequence[Kind]) -> None:
        self.name = name
        self._kinds = {kind.name: kind for kind in kinds}
        self.busy = threading.Lock()
        self._leave_at = RawValue(ctypes.c_double, math.inf)

    def run_next_part(self) -> None:
        with self.busy:
            if self._leave_at.value < math.inf:
                return
            holder = f"{self.name} {os.getpid()} {uuid.uuid4().hex}"
            for name in _in_turn():
                with namespaces.within(name):
                    if self._run_one(holder):
                        return

    def _run_one(self, holder: str) -> bool:
        with database().write() as connection:
            lease = leases.take(connection, list(self._kinds), holder, settings().job_lease_seconds)
        if lease is not None:
            kind = self._kinds[lease.kind]
            Attempt(kind, lease, lambda: time.monotonic() >= self._leave_at.value).run()
        return lease is not None

    def leave(self, seconds: float) -> None:
        """Take no more parts, and hand back those that are unfinished after `seconds`."""
        self._leave_at.value = min(self._leave_at.value, time.monotonic() + seconds)

    def release_the_dead(self) -> None:
        """Spare the parts of this pool's dead processes the wait for their leases to run out."""
        in_each_namespace(self._release_the_dead)

    def _release_the_dead(self) -> None:
        with database().read() as connection:
            current = leases.current(connection)
        for lease in current:
            name, pid, _ = lease.holder.split()
            if name == self.name and not _lives(int(pid)):
                with database().write() as connection:
                    crash(connection, lease, "its process was killed, perhaps for lack of memory")


def _in_turn() -> list[str]:
    """Return the namespaces with a part that waits, in the order of those parts' turns."""

    def next_turn() -> tuple[float | None, str]:
        with database().read() as connection:
            return leases.next_turn(connection), namespaces.current()

    waiting = [(turn, name) for turn, name in in_each_namespace(next_turn) if turn is not None]
    return [name for _, name in sorted(waiting)]


def _lives(pid: int) -> bool:
    if os.name == "nt":  # where signal 0 is Ctrl-C; the lease will run out instead
        return True
    try:
        os.kill(pid, 0)
    except OSError:
        return False
    return True
