"""A helper that is a fork of this process. It starts in milliseconds, with the kernels loaded.

This is only for Priorcast's own processes, whose other threads do no arithmetic. A fork waits for
the BLAS library's threads to end, and waits for ever if another thread is using them.
"""

import gc
import os
import signal
import warnings
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from typing import Any, NoReturn

from priorcast.forecasting.helpers.base import QUEUED, Work, attempt


class ForkedHelper:
    """It is sent the places of items, and sends back their results."""

    def __init__(self, work: Work, items: Sequence[Any], others: Sequence[object]) -> None:
        self._pipe, theirs = Pipe()
        self._queued = deque[int]()
        callers = [each._pipe for each in (self, *others) if isinstance(each, ForkedHelper)]
        with theirs, warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            self._pid = os.fork()  # which warns of other threads, whose locks might hang a helper
            if self._pid == 0:
                _serve(work, items, theirs, callers)

    def give(self, start: int, end: int) -> int:
        with suppress(OSError):
            while len(self._queued) < QUEUED and start < end:
                self._pipe.send(start)
                self._queued.append(start)
                start += 1
        return start

    def collect(self) -> list[tuple[int, Any]]:
        done = []
        with suppress(EOFError, OSError):
            while self._queued and self._pipe.poll():
                answer, place = self._pipe.recv(), self._queued.popleft()
                done += [(place, result) for result in answer]
        return done

    def release(self) -> None:
        self._pipe.close()
        with suppress(ProcessLookupError, ChildProcessError):  # the program reaps its own children
            if os.waitpid(self._pid, os.WNOHANG)[0] == 0:
                os.kill(self._pid, signal.SIGKILL)
                os.waitpid(self._pid, 0)


def _serve(
    work: Work, items: Sequence[Any], pipe: Connection, callers: Sequence[Connection]
) -> NoReturn:
    caller = os.getppid()

    def heed_caller(share: float) -> None:
        if os.getppid() != caller:
            os._exit(0)

    try:
        gc.freeze()  # the caller's objects are neither copied nor finalised here
        signal.set_wakeup_fd(-1)
        for each in callers:
            each.close()
        while True:
            pipe.send(attempt(work, items[pipe.recv()], heed_caller))
    finally:
        os._exit(0)
