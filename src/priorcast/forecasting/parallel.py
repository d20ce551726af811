"""Working on a batch's series side by side, on threads, since the kernels release the GIL."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from functools import partial
from typing import Generic, TypeVar

from priorcast.cores import usable_cores
from priorcast.limits import reserve_with, reserver
from priorcast.models.base import Progress, sub_progress

Item = TypeVar("Item")
Result = TypeVar("Result")

MOST_THREADS = 4  # more would only queue for the interpreter
_MOST_AT_ONCE = 16  # series that a thread takes between two visits to the caller's
_REPORT_SECONDS = 0.1


def in_parallel(
    work: Callable[[Item, Progress], Result],
    items: Sequence[Item],
    progress: Progress,
    *,
    at_once: int = _MOST_AT_ONCE,
) -> Generator[Result, None, None]:
    """Yield each item's result in order, until the first error, which is raised.

    Only the caller's thread reports progress. Should that raise, or the caller stop, the threads
    end at their next report. They are never more than a few times `at_once` items ahead.
    """
    threads = min(usable_cores(), MOST_THREADS, len(items))
    if threads < 2:
        for i, item in enumerate(items):
            progress(i / len(items))
            yield work(item, sub_progress(progress, i, len(items)))
        return
    shared, size = _Shared(work, threads), min(at_once, 1 + len(items) // (8 * threads))
    starts, pending = iter(range(0, len(items), size)), deque[Future[list[Result]]]()
    with ThreadPoolExecutor(threads, "series") as pool:
        try:
            for done in range(0, len(items), size):
                while len(pending) < 3 * threads and (start := next(starts, None)) is not None:
                    run = partial(shared.run, start, items[start : start + size])
                    pending.append(pool.submit(copy_context().run, run))
                progress(done / len(items))
                while not wait([pending[0]], _REPORT_SECONDS).done:
                    progress((done + shared.shares.get(done, 0.0)) / len(items))
                yield from pending.popleft().result()
        finally:
            shared.stopped.set()


class _Shared(Generic[Item, Result]):
    """What the threads share: how far each run of items has come, and the memory reserved."""

    def __init__(self, work: Callable[[Item, Progress], Result], count: int) -> None:
        self._work, self._count = work, count
        self._tell, self._telling = reserver.get(), threading.Lock()
        self.shares: dict[int, float] = {}
        self.stopped = threading.Event()

    def run(self, start: int, items: Sequence[Item]) -> list[Result]:
        results: list[Result] = []

        def report(share: float) -> None:
            if self.stopped.is_set():
                raise CancelledError
            self.shares[start] = len(results) + share

        with reserve_with(self._reserve):
            for item in items:
                report(0.0)
                results.append(self._work(item, report))
        return results

    def _reserve(self, size: int) -> None:
        """Reserve as if each thread were on a series this large."""
        if self._tell:
            with self._telling:
                self._tell(size * self._count)
