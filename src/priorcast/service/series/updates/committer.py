"""Group commit: the updates that arrive while one transaction is written all share the next.

The one thread that writes them never waits for a lock or makes a long run. A change that would
have to is set aside, and has a transaction of its own.
"""

import asyncio
import queue
import threading
import time
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from priorcast.errors import PriorcastError, StorageFull, Unavailable
from priorcast.service.series.results import ManyUpdatesResult, UpdateResult
from priorcast.service.series.state.hidden import PAUSE
from priorcast.service.series.state.long_runs import Offload, Postponed
from priorcast.service.series.state.unit_of_work import Busy, UnitOfWork, unit_of_work
from priorcast.service.series.updates.batch import Batch, answer_of, take_some
from priorcast.service.series.updates.bulk_path import Stepped
from priorcast.service.series.updates.single import Update, apply, prepare_together
from priorcast.service.storage import namespaces
from priorcast.service.storage.engines import PATIENCE
from priorcast.service.storage.outages import after_part

_MOST_SERIES = 400  # in one shared transaction
_MOST_ROWS = 2000  # of a request that shares one
_ASIDE_THREADS = 4
_QUIET_TURNS, _LONGEST_GATHERING = 4, 0.005  # of the event loop, and in seconds
_LEAST_PAUSE, _MOST_PAUSE = 0.002, 0.25  # seconds between tries for a lock


class _Waiting(NamedTuple):
    ids: Collection[str]
    change: Update | Callable[[UnitOfWork], Any]
    future: "asyncio.Future[Any]"
    since: float
    namespace: str


class _Locked:
    """The outcome of a change whose one series another transaction holds."""


class Committer:
    """One thread that writes for all of an event loop's requests."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._arrived: list[_Waiting] = []
        self._handed = 0  # changes that the thread has, and has not answered
        self._gathering = False
        self._queue: queue.SimpleQueue[list[_Waiting] | None] = queue.SimpleQueue()
        self._aside = ThreadPoolExecutor(_ASIDE_THREADS, "commits-aside")
        self._thread = threading.Thread(target=self._work, name="commits", daemon=True)
        self._thread.start()

    def update(self, update: Update) -> "asyncio.Future[UpdateResult]":
        """Give the answer to an update of one series, once it is on disk."""
        return self._submit((update.id,) if len(update.sent.y) <= _MOST_ROWS else None, update)

    async def update_many(self, batch: Batch) -> ManyUpdatesResult:
        """Give the answer to a batch, once it is on disk. A large one goes aside."""
        if len(batch.pieces) == 1 and batch.size <= _MOST_ROWS:
            taken = await self._submit(batch.pieces[0], partial(take_some, batch=batch, start=0))
            return answer_of(batch, taken)
        taken = []
        while (start := len(taken)) < len(batch.pieces):
            done = sum(map(len, batch.pieces[:start]))
            with after_part(done, f"of its {len(batch.by_series):,} series were updated"):
                await asyncio.sleep(PAUSE if start else 0)
                taken += await self._submit(None, partial(take_some, batch=batch, start=start))
        return await asyncio.to_thread(answer_of, batch, taken)

    def stop(self) -> None:
        """Write all that is under way, and end the threads."""
        self._hand_over()
        self._queue.put(None)
        self._thread.join()
        self._aside.shutdown()

    def _submit(
        self, ids: Collection[str] | None, change: Update | Callable[[UnitOfWork], Any]
    ) -> "asyncio.Future[Any]":
        """Queue a change to these series. With no ids it runs alone, and locks its own.

        A change may be tried several times. If it raises a PriorcastError it has staged nothing.
        """
        future, name = self._loop.create_future(), namespaces.current()
        waiting = _Waiting(ids or (), change, future, time.monotonic(), name)
        if ids is None:
            self._set_aside(waiting, Offload())
        else:
            self._arrive(waiting)
        return waiting.future

    def _arrive(self, waiting: _Waiting) -> None:
        self._arrived.append(waiting)
        self._begin_gathering()

    def _begin_gathering(self) -> None:
        if self._arrived and not (self._gathering or self._handed):
            self._gathering = True
            self._loop.call_soon(self._gather, 0, 0, time.monotonic() + _LONGEST_GATHERING)

    def _gather(self, count: int, quiet: int, deadline: float) -> None:
        """Hand over what has arrived once a few turns of the event loop have brought no more.

        A transaction costs as much as several updates, and the thread would only contend for the
        interpreter with the requests that the loop has ready. An idle loop turns in microseconds.
        """
        quiet = quiet + 1 if len(self._arrived) == count else 0
        if quiet < _QUIET_TURNS and time.monotonic() < deadline:
            self._loop.call_soon(self._gather, len(self._arrived), quiet, deadline)
        else:
            self._gathering = False
            self._hand_over()

    def _hand_over(self) -> None:
        arrived, self._arrived = self._arrived, []
        self._handed += len(arrived)
        self._queue.put(arrived)

    def _work(self) -> None:
        while (arrived := self._queue.get()) is not None:
            for group in _groups(arrived):
                with namespaces.within(group[0].namespace):
                    outcomes = _commit(group)
                self._loop.call_soon_threadsafe(self._deliver, group, outcomes)

    def _set_aside(self, waiting: _Waiting, offload: Offload) -> None:
        def work() -> None:
            with namespaces.within(waiting.namespace):
                outcome = _commit_alone(waiting, offload)
            self._loop.call_soon_threadsafe(self._deliver_from_aside, waiting, outcome)

        with suppress(RuntimeError):  # the service is stopping, and its caller has gone
            self._aside.submit(work)

    def _deliver_from_aside(self, waiting: _Waiting, outcome: Any) -> None:
        if isinstance(outcome, Offload):
            self._retry(waiting, self._set_aside, outcome)
        else:
            _settle(waiting, outcome)

    def _deliver(self, group: list[_Waiting], outcomes: list[Any]) -> None:
        for waiting, outcome in zip(group, outcomes, strict=True):
            if outcome is _Locked:
                self._retry(waiting, self._arrive)
            elif isinstance(outcome, Offload):
                self._set_aside(waiting, outcome)
            else:
                _settle(waiting, outcome)
        self._handed -= len(group)
        self._begin_gathering()

    def _retry(self, waiting: _Waiting, again: Callable[..., None], *arguments: Any) -> None:
        """Try again after a pause, which holds no thread, connection or lock."""
        waited = time.monotonic() - waiting.since
        if waited > PATIENCE:
            detail = "Another write has held this series for too long. Try again soon."
            _settle(waiting, Unavailable("database_unavailable", detail))
        elif not waiting.future.done():
            pause = min(_LEAST_PAUSE + waited / 4, _MOST_PAUSE)
            self._loop.call_later(pause, again, waiting, *arguments)


def _groups(arrived: list[_Waiting]) -> Iterator[list[_Waiting]]:
    """Give each namespace's changes in order, as many at a time as one transaction should hold."""
    group: list[_Waiting] = []
    size = 0
    for waiting in sorted(arrived, key=lambda each: each.namespace):
        full = size + len(waiting.ids) > _MOST_SERIES
        if group and (full or waiting.namespace != group[0].namespace):
            yield group
            group, size = [], 0
        group.append(waiting)
        size += len(waiting.ids)
    if group:
        yield group


def _commit(group: list[_Waiting]) -> list[Any]:
    """Return for each change its result, its exception, _Locked, or an Offload to go aside with."""
    outcomes: list[Any] = []
    try:
        with unit_of_work(patient=False) as unit:
            held = unit.lock_free(name for waiting in group for name in waiting.ids)
            changes = [waiting.change for waiting in group]
            free = [each for each in changes if isinstance(each, Update) and each.id not in held]
            stepped = iter(prepare_together(unit, free))
            for waiting in group:
                if held and not held.isdisjoint(waiting.ids):
                    outcomes.append(_Locked if len(waiting.ids) == 1 else Offload())
                else:
                    unit.offload = Offload()
                    outcomes.append(_attempt(waiting, unit, stepped))
            return outcomes
    except Postponed:
        at = len(outcomes)
        others = _commit(group[:at] + group[at + 1 :]) if len(group) > 1 else []
        return [*others[:at], unit.offload, *others[at:]]
    except Busy:
        return [Offload() for _ in group]
    except (Unavailable, StorageFull) as error:
        return [type(error)(error.code, error.detail) for _ in group]
    except Exception as error:
        # Nothing was written, and what nobody foresaw should fail only the request that caused it.
        return [error] if len(group) == 1 else [_commit([waiting])[0] for waiting in group]


def _commit_alone(waiting: _Waiting, offload: Offload) -> Any:
    """Return the change's result or its exception, or the offload if a lock was not to be had."""
    while True:
        try:
            offload.prepare()
            with unit_of_work(patient=False) as unit:
                unit.offload = offload
                unit.limit_waits()
                change = waiting.change
                return apply(unit, change) if isinstance(change, Update) else change(unit)
        except Postponed:
            time.sleep(PAUSE)  # in which a writer that has waited for this try takes its turn
            continue
        except Busy:
            return offload
        except Exception as error:
            return error


def _attempt(waiting: _Waiting, unit: UnitOfWork, stepped: Iterator[Stepped | None]) -> Any:
    change = waiting.change
    try:
        return apply(unit, change, next(stepped)) if isinstance(change, Update) else change(unit)
    except PriorcastError as error:
        return error


def _settle(waiting: _Waiting, outcome: Any) -> None:
    with suppress(asyncio.InvalidStateError):  # its caller has gone
        if isinstance(outcome, Exception):
            waiting.future.set_exception(outcome)
        else:
            waiting.future.set_result(outcome)
