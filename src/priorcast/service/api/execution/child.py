"""A process for one request's heavy work, and the messages between it and the server.

Parsing and encoding hold the interpreter's lock for seconds, a kernel cannot be interrupted, and a
failed allocation can abort a process. In a child none of that touches other requests: it is ended
at will, and all its memory goes back to the system.
"""

import asyncio
import importlib
import multiprocessing
import os
import pickle
import signal
import socket
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import suppress
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any, NamedTuple

from anyio import to_thread
from fastapi import Response

from priorcast.cores import yield_the_cpu
from priorcast.errors import PriorcastError, TooLarge, Unavailable
from priorcast.limits import reserve_with
from priorcast.service.api.execution.memory import FREE_BYTES
from priorcast.service.api.http.callers import Streamed
from priorcast.service.logs import finish_logging, start_logging
from priorcast.service.settings import settings

_PRELOAD = "priorcast.service.api.execution.preload"


class Needs(NamedTuple):
    """The child waits to be told that it may use this much memory."""

    size: int


class Head(NamedTuple):
    """A streamed answer begins. Its pieces follow, and then an empty one."""

    status: int
    headers: dict[str, str]


class Child:
    """The server's end. Closing it ends the process, whatever that is doing."""

    def __init__(self) -> None:
        self._socket, self._theirs = socket.socketpair()
        self._reader = self._socket.makefile("rb")
        self._process: BaseProcess | None = None

    async def start(self, work: Callable[[], object]) -> None:
        """Start the process on this work, which has to be fit to pickle."""
        await self._on_thread(self._start)
        await self.send(work)

    async def send(self, message: object) -> None:
        """Send the child a message."""
        await self._on_thread(lambda: _send(self._socket, message))

    async def receive(self) -> Any:
        """Return the child's next message, or raise it if it is an error."""
        # Unpickling from a file lets go of the interpreter's lock at every frame.
        message = await self._on_thread(lambda: pickle.load(self._reader))
        if isinstance(message, Exception):
            raise message
        return message

    def close(self) -> None:
        """End the process, and wake any thread that waits for it."""
        if self._process is not None and self._process.is_alive():
            self._process.kill()
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._socket.close()
        asyncio.get_running_loop().run_in_executor(None, self._reader.close)

    def _start(self) -> None:
        with self._theirs:
            try:
                context = multiprocessing.get_context("forkserver")
                context.set_forkserver_preload([_PRELOAD])
                process: BaseProcess = context.Process(
                    target=_main, args=[self._theirs], daemon=True
                )
                process.start()
            except (ValueError, OSError):  # no fork, or no temporary folder for its socket
                slower = multiprocessing.get_context("spawn")
                process = slower.Process(target=_main, args=[self._theirs], daemon=True)
                process.start()
        self._process = process

    async def _on_thread(self, call: Callable[[], Any]) -> Any:
        try:
            return await to_thread.run_sync(call, abandon_on_cancel=True)
        except (EOFError, OSError, pickle.UnpicklingError) as error:
            raise Unavailable(
                "work_interrupted",
                "The process that worked on this request ended, most likely for lack of memory. "
                "Try again, or send the request in parts.",
            ) from error


def _send(channel: socket.socket, message: object) -> None:
    with channel.makefile("wb") as file:
        pickle.dump(message, file, pickle.HIGHEST_PROTOCOL)


def _main(channel: socket.socket) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server, which then drains
    threading.Thread(target=_end_with_server, daemon=True).start()
    importlib.import_module(_PRELOAD)
    start_logging()
    yield_the_cpu(settings().worker_niceness // 2)
    with suppress(OSError):  # short of memory, Linux should end this process and not the server
        Path("/proc/self/oom_score_adj").write_text("1000")
    reader, allowed = channel.makefile("rb"), FREE_BYTES

    def ask(size: int) -> None:
        nonlocal allowed
        if size > allowed:
            _send(channel, Needs(size))
            pickle.load(reader)
            allowed = size

    with suppress(OSError), reserve_with(ask):  # the server has lost interest
        for message in _messages(lambda: pickle.load(reader)()):
            _send(channel, message)


def _messages(work: Callable[[], object]) -> Iterator[object]:
    try:
        outcome = work()
        finish_logging()
        if isinstance(outcome, Streamed) and isinstance(outcome.pieces, Iterator):
            yield Head(outcome.status_code, dict(outcome.headers))
            yield from outcome.pieces
            yield b""
        elif isinstance(outcome, Response):
            yield Response(bytes(outcome.body), outcome.status_code, dict(outcome.headers))
        else:
            yield outcome
    except PriorcastError as error:
        yield error
    except MemoryError:
        detail = "The service has too little memory for this request. Send it in parts."
        yield TooLarge("out_of_memory", detail)
    except Exception:
        yield RuntimeError(f"In a child process:\n{traceback.format_exc()}")


def _end_with_server() -> None:
    if server := multiprocessing.parent_process():
        server.join()
        os._exit(0)
