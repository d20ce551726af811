"""Working on a batch's series on several cores, with forked copies of this process as helpers.

Threads would gain little, since half of a short series' time is in the interpreter. A fork starts
in milliseconds, with the request and the kernels already in memory.

Nothing depends on a helper. The caller never waits for one, and does itself whatever has not come
back. So a helper that fails, hangs or is killed costs only time.
"""

import gc
import os
import signal
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from typing import Any, NoReturn, TypeVar

from priorcast.cores import usable_cores
from priorcast.limits import limits, reserve_with
from priorcast.models.base import Progress, sub_progress

Item = TypeVar("Item")
Result = TypeVar("Result")

ALONE_SECONDS = 0.03  # that a batch has taken, before helpers are worth starting
_QUEUED = 4  # items that a helper has in hand
_AHEAD = 8  # results that may wait for an earlier one, for each core
_HELPER_BYTES = 50_000_000  # an item that reserves more is left to the caller, who accounts for it


def in_parallel(
    work: Callable[[Item, Progress], Result], items: Sequence[Item], progress: Progress
) -> Generator[Result, None, None]:
    """Yield each item's result in order, or raise an item's error.

    The work may be done twice, or in another process. So it must change nothing outside itself,
    use no connection, and have a result that can be pickled.
    """
    count, cores, began = len(items), _cores(), time.monotonic()
    helpers: list[_Helper] = []
    results: dict[int, Result] = {}
    given = 0  # the items before this one have all been given to someone
    try:
        for head in range(count):
            if cores > 1 and not helpers and time.monotonic() - began >= ALONE_SECONDS:
                with suppress(OSError):  # no more processes, or no memory for one
                    while len(helpers) < min(cores, count - head) - 1:
                        helpers.append(_Helper(lambda i, report: work(items[i], report), helpers))
            progress(head / count)
            end = min(head + _AHEAD * cores, count)
            while head not in results:
                own = given if given < end else _overdue(results, head, end, count)
                given = max(given, own + 1)
                for helper in helpers:
                    given = helper.give(given, end)
                results[own] = work(items[own], sub_progress(progress, head, count))
                for helper in helpers:
                    results |= {i: result for i, result in helper.collect() if i >= head}
            yield results.pop(head)
    finally:
        for helper in helpers:
            helper.close()


def _cores() -> int:
    """Return the cores to use: one on another thread, such as a server's, and outside Linux."""
    can_fork = sys.platform == "linux" and threading.current_thread() is threading.main_thread()
    return min(usable_cores(), limits().max_batch_cores) if can_fork else 1


def _overdue(results: dict[int, Any], head: int, end: int, count: int) -> int:
    """Choose an item to take back: the one that holds up the rest, or at the end the last."""
    return head if end < count else max(set(range(head, end)) - set(results))


class _Helper:
    """A forked process, which is sent the places of items and sends back their results."""

    def __init__(self, work: Callable[[int, Progress], Any], others: Sequence["_Helper"]) -> None:
        self._pipe, theirs = Pipe()
        self._queued = deque[int]()
        with theirs, warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            self._pid = os.fork()  # which warns of other threads, whose locks might hang a helper
            if self._pid == 0:
                _serve(work, theirs, [each._pipe for each in (self, *others)])

    def give(self, start: int, end: int) -> int:
        """Fill the helper's queue from these places, and return the first that is left."""
        with suppress(OSError):
            while len(self._queued) < _QUEUED and start < end:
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

    def close(self) -> None:
        self._pipe.close()
        with suppress(ProcessLookupError, ChildProcessError):  # the program reaps its own children
            if os.waitpid(self._pid, os.WNOHANG)[0] == 0:
                os.kill(self._pid, signal.SIGKILL)
                os.waitpid(self._pid, 0)


def _serve(
    work: Callable[[int, Progress], Any], pipe: Connection, callers: Sequence[Connection]
) -> NoReturn:
    """Answer each place with a list of its result, which is empty if the work failed."""
    caller = os.getppid()

    def heed_caller(share: float) -> None:
        if os.getppid() != caller:
            os._exit(0)

    def refuse_much(size: int) -> None:
        if size > _HELPER_BYTES:
            raise MemoryError

    try:
        gc.freeze()  # the caller's objects are neither copied nor finalised here
        signal.set_wakeup_fd(-1)
        for each in callers:
            each.close()
        with reserve_with(refuse_much):
            while True:
                place, answer = pipe.recv(), []
                with suppress(Exception):
                    answer.append(work(place, heed_caller))
                pipe.send(answer)
    finally:
        os._exit(0)
