"""Keeping a request's work off the event loop: on a thread, or in a child if it proves heavy.

Work starts on a thread, and declares its size as it learns it. Once that is large it is dropped,
and starts again in a child process. So it must change nothing before it has declared its size.
"""

import threading
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, suppress
from contextvars import ContextVar
from functools import partial
from typing import Any, Concatenate, ParamSpec, TypeVar

from anyio import CapacityLimiter, to_thread
from fastapi import Request
from starlette.types import Scope

from priorcast.limits import reserve_with
from priorcast.service.api.execution.child import Child, Head, Needs
from priorcast.service.api.execution.memory import Reservation
from priorcast.service.api.http.callers import Streamed, while_wanted
from priorcast.service.storage.namespaces import carried

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_HEAVY_BYTES, _HEAVY_SECONDS, _BRIEF_SECONDS = 100_000_000, 1.0, 0.02
# More threads than this would only crowd the event loop, and its probes, off the interpreter.
# Bodies that are only read have threads of their own, so that updates wait for no forecast.
COMPUTING, READING = CapacityLimiter(8), CapacityLimiter(4)
_BRIEF, _CHILDREN = CapacityLimiter(8), CapacityLimiter(8)
_COPIED = ("type", "method", "headers", "query_string", "path_params", "priorcast.reading")
_unwanted: ContextVar[threading.Event | None] = ContextVar("unwanted", default=None)
_only_if_brief: ContextVar[bool] = ContextVar("only_if_brief", default=False)


class _NotBrief(Exception):
    """Ends work that has to wait its turn among the computations."""


class _LeaveThread(BaseException):
    """Ends work on a thread. It is no Exception, so that no model's fallback swallows it."""


async def offload(
    http: Request,
    threads: CapacityLimiter,
    work: Callable[Concatenate[Request, Arguments], Result],
    *arguments: Arguments.args,
    **options: Arguments.kwargs,
) -> Result:
    """Return `work(http, *arguments)`, and stop it if the caller leaves first.

    The function and its arguments have to be fit to pickle, and the body has to have been read.
    """

    async def run() -> Any:
        try:
            return await _on_thread(http, threads, partial(work, http, *arguments, **options))
        except _LeaveThread:
            pass  # outside this block, what the thread had built is freed
        copy = {name: http.scope[name] for name in _COPIED if name in http.scope}
        copy["priorcast.body"] = http.scope.pop("priorcast.body", None)
        sent = carried(partial(_with_request, work, copy, *arguments, **options))
        return await _in_child(http, sent, copy)

    result: Result = await while_wanted(http.receive, run())
    return result


async def offload_by_estimate(
    http: Request,
    work: Callable[Concatenate[Request, Arguments], Result],
    *arguments: Arguments.args,
    **options: Arguments.kwargs,
) -> Result:
    """Offload work that learns its length as it begins. If brief, it waits for no computation."""
    token = _only_if_brief.set(True)
    try:
        with suppress(_NotBrief):
            return await offload(http, _BRIEF, work, *arguments, **options)
    finally:
        _only_if_brief.reset(token)
    return await offload(http, COMPUTING, work, *arguments, **options)


def expect_seconds(seconds: float) -> None:
    """Declare how long the offloaded work is about to take."""
    if seconds > _BRIEF_SECONDS and _only_if_brief.get():
        raise _NotBrief
    if seconds > _HEAVY_SECONDS and _unwanted.get() is not None:
        raise _LeaveThread


def heed_caller(share: float) -> None:
    """Serve as the progress of offloaded work, which it ends if the caller has left."""
    if (unwanted := _unwanted.get()) is not None and unwanted.is_set():
        raise _LeaveThread


async def _on_thread(http: Request, threads: CapacityLimiter, work: Callable[[], Result]) -> Result:
    reservation: Reservation = http.scope["priorcast.reservation"]
    unwanted = threading.Event()

    def take(size: int) -> None:
        if size > _HEAVY_BYTES or not reservation.try_grow(size):
            raise _LeaveThread

    def run() -> Result:
        _unwanted.set(unwanted)
        with reserve_with(take):
            return work()

    try:
        return await to_thread.run_sync(run, limiter=threads, abandon_on_cancel=True)
    finally:
        unwanted.set()


async def _in_child(http: Request, work: Callable[[], object], sent: Scope) -> Any:
    reservation: Reservation = http.scope["priorcast.reservation"]
    with ExitStack() as ending:
        with reservation.budget.queueing(reservation):
            await _CHILDREN.acquire_on_behalf_of(ending)
        ending.callback(_CHILDREN.release_on_behalf_of, ending)
        child = Child()
        ending.callback(child.close)
        await child.start(work)
        sent.clear()  # which frees the body
        while isinstance(message := await child.receive(), Needs):
            await reservation.grow(message.size)
            await child.send(None)
        if not isinstance(message, Head):
            return message
        http.scope["priorcast.ending"] = ending.pop_all()  # which `Admission` closes
    return Streamed(_pieces(child), message.status, message.headers)


async def _pieces(child: Child) -> AsyncIterator[bytes]:
    while piece := await child.receive():
        yield piece


def _with_request(work: Callable[..., Result], scope: Scope, *rest: Any, **options: Any) -> Result:
    return work(Request(scope), *rest, **options)
