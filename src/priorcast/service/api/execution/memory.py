"""The memory that the requests of one process share."""

import asyncio
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from priorcast.errors import Unavailable

FREE_BYTES = 1_000_000  # a request that needs no more is not counted
_LARGEST_SHARE = 0.8  # so that ordinary requests have room beside the largest
_MODEST_SHARE = 0.05  # a request that needs no more may pass those that wait
_PATIENCE, _PAUSE = 120.0, 0.05
_MOST_BLOCKED = 4  # threads that wait, since each may hold a connection to the database


class MemoryBudget:
    """Lets a request grow while the sum of all fits, and otherwise has it wait.

    Requests learn their size in stages, so all that hold memory may come to wait for more. The one
    that holds most then goes on alone, even past the total.
    """

    def __init__(self, total: int) -> None:
        self.total = total
        self.blocked = threading.BoundedSemaphore(_MOST_BLOCKED)
        self._lock = threading.Lock()
        self._held: dict[object, int] = {}
        self._waiting: dict[object, None] = {}  # in order of arrival
        self._queued: set[object] = set()

    def try_take(self, holder: object, size: int) -> bool:
        """Raise the holder's share to `size` if it may have that now, and say whether it has."""
        size = min(size, int(self.total * _LARGEST_SHARE))
        with self._lock:
            held = self._held
            if size <= held.get(holder, 0):
                return True
            first = max([*self._waiting, holder], key=lambda one: held.get(one, 0)) is holder
            fits = sum(held.values()) - held.get(holder, 0) + size <= self.total
            stuck = holder in self._waiting and held.keys() <= self._waiting.keys() | self._queued
            if (first and (fits or stuck)) or (fits and size <= self.total * _MODEST_SHARE):
                held[holder] = size
                self._waiting.pop(holder, None)
                return True
            return False

    def attempts(self, holder: object, size: int) -> Iterator[float]:
        """Yield the seconds to pause before each new try, until the holder has its share."""
        deadline = time.monotonic() + _PATIENCE
        with self._lock:
            self._waiting[holder] = None
        try:
            while not self.try_take(holder, size):
                if time.monotonic() > deadline or holder not in self._waiting:
                    raise self.exhausted()
                yield _PAUSE
        finally:
            with self._lock:
                self._waiting.pop(holder, None)

    @contextmanager
    def queueing(self, holder: object) -> Iterator[None]:
        """Note that the holder waits for something else, and so will free nothing by itself."""
        with self._lock:
            self._queued.add(holder)
        try:
            yield
        finally:
            with self._lock:
                self._queued.discard(holder)

    def release(self, holder: object) -> None:
        """Take back the holder's share, and end any wait of its own."""
        with self._lock:
            self._held.pop(holder, None)
            self._waiting.pop(holder, None)

    def exhausted(self) -> Unavailable:
        """Return the error for a request that cannot wait any longer."""
        return Unavailable(
            "overloaded",
            f"Other large requests are using the {self.total:,} bytes that they share "
            "(PRIORCAST_MAX_MEMORY_BYTES). Try again soon.",
        )


class Reservation:
    """One request's share of the budget. It only grows, until it is released."""

    __slots__ = ("budget", "loop_thread", "released", "used")

    def __init__(self, budget: MemoryBudget) -> None:
        self.budget, self.loop_thread = budget, threading.get_ident()
        self.used = self.released = False

    def try_grow(self, size: int) -> bool:
        """Grow to `size` if that needs no wait, and say whether it did."""
        return not self._counts(size) or self.budget.try_take(self, size)

    async def grow(self, size: int) -> None:
        """Grow to `size`, waiting on the event loop."""
        for pause in self.budget.attempts(self, size) if self._counts(size) else ():
            await asyncio.sleep(pause)

    def grow_on_thread(self, size: int) -> None:
        """Grow to `size`, blocking the thread. On the event loop, work is only being sized up."""
        if threading.get_ident() == self.loop_thread or self.try_grow(size):
            return
        if not self.budget.blocked.acquire(blocking=False):
            raise self.budget.exhausted()
        try:
            for pause in self.budget.attempts(self, size):
                time.sleep(pause)
        finally:
            self.budget.blocked.release()

    def release(self) -> None:
        """Give everything back. A thread that outlives its request can take no more."""
        self.released = True
        if self.used:
            self.budget.release(self)

    def _counts(self, size: int) -> bool:
        self.used |= size > FREE_BYTES
        return size > FREE_BYTES and not self.released
