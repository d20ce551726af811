"""Holding requests until their jobs end, with one query for all of a namespace's."""

import asyncio
import signal
import threading
import time
from contextlib import suppress
from functools import partial
from typing import Any

from fastapi import Request
from starlette.concurrency import run_in_threadpool

from priorcast.errors import PriorcastError
from priorcast.service.jobs.following import unfinished_among
from priorcast.service.storage import namespaces

_LOOK_SECONDS = 0.05
_CALLER_SECONDS = 1.0  # between checks that the caller is still there


class LongPolls:
    def __init__(self) -> None:
        self._waiting: dict[asyncio.Event, tuple[str, str]] = {}  # a namespace and a job
        self._looker: asyncio.Task[None] | None = None
        self._stopping = False

    def end_at_signals(self) -> None:
        """The server drains before it ends the lifespan, and long polls must not hold that up."""
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if callable(handler := signal.getsignal(number)):
                    signal.signal(number, partial(self._stop, handler))

    async def hold(self, http: Request, job_id: str, seconds: float) -> None:
        """Return once the job is over or gone, the time is up, or the caller has left."""
        over, deadline = asyncio.Event(), time.monotonic() + seconds
        self._waiting[over] = namespaces.current(), job_id
        if self._looker is None or self._looker.done():
            self._looker = asyncio.create_task(self._look())
        try:
            while not over.is_set() and (left := deadline - time.monotonic()) > 0:
                if await http.is_disconnected():
                    return
                with suppress(TimeoutError):
                    await asyncio.wait_for(over.wait(), min(left, _CALLER_SECONDS))
        finally:
            del self._waiting[over]

    async def _look(self) -> None:
        while self._waiting:
            await asyncio.sleep(_LOOK_SECONDS)
            asked, unfinished = dict(self._waiting), set[str]()
            for name in () if self._stopping else {name for name, _ in asked.values()}:
                ids = {job_id for own, job_id in asked.values() if own == name}
                # After an error, each request meets the outage for itself.
                with suppress(PriorcastError), namespaces.within(name):
                    unfinished |= await run_in_threadpool(unfinished_among, ids)
            for over, (_, job_id) in asked.items():
                if job_id not in unfinished:
                    over.set()

    def _stop(self, handler: Any, *arguments: Any) -> None:
        self._stopping = True
        handler(*arguments)
