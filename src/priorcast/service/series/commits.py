"""Group commit: the updates that arrive while one transaction is written all share the next."""

import asyncio
import queue
import threading
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

from priorcast.errors import PriorcastError, StorageFull, Unavailable
from priorcast.service.series.unit_of_work import UnitOfWork, unit_of_work

Result = TypeVar("Result")
MOST_SERIES = 1000  # that are held in memory at once


class _Waiting(NamedTuple):
    ids: Collection[str]
    receipt: str | None
    change: Callable[[UnitOfWork], Any]
    future: "asyncio.Future[Any]"


class Committer:
    """One thread that writes for all of an event loop's requests."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._arrived: list[_Waiting] = []
        self._queue: queue.SimpleQueue[_Waiting | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, name="commits", daemon=True)
        self._thread.start()

    def submit(
        self,
        ids: Collection[str],
        change: Callable[[UnitOfWork], Result],
        receipt: str | None = None,
    ) -> "asyncio.Future[Result]":
        """The change's result, once it is on disk. It touches these series, and this receipt.

        A change that raises a PriorcastError must have staged nothing. One that touches more than
        MOST_SERIES runs alone, and locks them itself.
        """
        future = self._loop.create_future()
        if not self._arrived:
            # Not at once: the thread would set off with this request alone, and then contend for
            # the interpreter with those that the loop has ready.
            self._loop.call_soon(self._hand_over)
        self._arrived.append(_Waiting(ids, receipt, change, future))
        return future

    def _hand_over(self) -> None:
        arrived, self._arrived = self._arrived, []
        for waiting in arrived:
            self._queue.put(waiting)

    def stop(self) -> None:
        """After writing all that was submitted."""
        self._hand_over()
        self._queue.put(None)
        self._thread.join()

    def _work(self) -> None:
        first = self._queue.get()
        while first is not None:
            group, size = [first], len(first.ids)
            while not (drained := self._queue.empty()):
                first = self._queue.get()
                if first is None or (size := size + len(first.ids)) > MOST_SERIES:
                    break
                group.append(first)
            self._loop.call_soon_threadsafe(_deliver, group, _commit(group))
            if drained:
                first = self._queue.get()


def _commit(group: list[_Waiting]) -> list[Any]:
    """Each change's result, or its exception."""
    try:
        with unit_of_work() as unit:
            if len(group[0].ids) <= MOST_SERIES:
                unit.lock(name for waiting in group for name in waiting.ids)
                unit.look_up_receipts(each.receipt for each in group if each.receipt)
            return [_attempt(waiting, unit) for waiting in group]
    except (Unavailable, StorageFull) as error:
        return [type(error)(error.code, error.detail) for _ in group]
    except Exception as error:
        # Nothing was written, and what nobody foresaw should fail only the request that caused it.
        return [error] if len(group) == 1 else [_commit([waiting])[0] for waiting in group]


def _attempt(waiting: _Waiting, unit: UnitOfWork) -> Any:
    try:
        return waiting.change(unit)
    except PriorcastError as error:
        return error


def _deliver(group: list[_Waiting], outcomes: list[Any]) -> None:
    for waiting, outcome in zip(group, outcomes, strict=True):
        with suppress(asyncio.InvalidStateError):  # its caller has gone
            if isinstance(outcome, Exception):
                waiting.future.set_exception(outcome)
            else:
                waiting.future.set_result(outcome)
