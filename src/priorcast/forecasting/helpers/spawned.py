"""A helper that is a new interpreter, for a process that belongs to the library's caller.

`subprocess` starts it with vfork, which runs no library's fork handlers. Unlike a process of
`multiprocessing`, it does not run the caller's script again. It takes a second or two to start, so
it stays for the next batch, until it has long been idle or its caller has ended.

The caller sends a batch, and the helper answers with an empty list once it is ready. Each item that
is then sent has one answer. Every message bears its batch's number, by which late ones are known.
"""

import atexit
import os
import pickle
import socket
import struct
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Sequence
from multiprocessing.connection import Connection
from pathlib import Path
from queue import SimpleQueue
from typing import Any, NoReturn

from priorcast.forecasting.helpers.base import QUEUED, Work, attempt
from priorcast.limits import adopt, limits

IDLE_SECONDS = 60.0
_STALL_SECONDS = 5  # in the middle of a message, after which a helper is given up
# The package may be installed anew under a caller that is running, and then give other results.
_CODE = (__file__, os.path.getmtime(__file__) if os.path.exists(__file__) else None)
_PROGRAM = f"""
import sys
channel, idle_seconds, *sys.path[:] = sys.argv[1:]
from {__name__} import serve
serve(int(channel), float(idle_seconds))
"""

_idle: list["SpawnedHelper"] = []


def can_spawn() -> bool:
    """Say whether `sys.executable` is Python, and not a program that has Python inside it."""
    name = Path(sys.executable or "").name
    return name.startswith("python") and not getattr(sys, "frozen", False)


def any_idle() -> bool:
    """Say whether a helper is left from an earlier batch, and forget those that have ended."""
    for helper in [each for each in _idle if not each.lives()]:
        _idle.remove(helper)
        helper.end()
    return bool(_idle)


def spawned_helper(work: Work, items: Sequence[Any]) -> "SpawnedHelper":
    """Set an idle helper to this batch, or else a new one."""
    helper = _idle.pop() if any_idle() else SpawnedHelper()
    helper.begin(work, items)
    return helper


@atexit.register
def end_idle_helpers() -> None:
    while _idle:
        _idle.pop().end()


class SpawnedHelper:
    def __init__(self) -> None:
        ours, theirs = socket.socketpair()
        with ours, theirs:
            for each in (ours, theirs):
                each.setblocking(True)  # whatever default timeout the program has set
            for option in (socket.SO_SNDTIMEO, socket.SO_RCVTIMEO):
                ours.setsockopt(socket.SOL_SOCKET, option, struct.pack("ll", _STALL_SECONDS, 0))
            arguments = map(str, [theirs.fileno(), IDLE_SECONDS, *sys.path])
            self._process = subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, *arguments],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                process_group=0,  # Ctrl-C is for the caller
            )
            self._pipe = Connection(ours.detach())
        self._caller, self._batch, self._ready = os.getpid(), 0, False
        self._items: Sequence[Any] = ()
        self._queued = deque[int]()

    def begin(self, work: Work, items: Sequence[Any]) -> None:
        self._items = items
        self._send((_CODE, limits(), work))

    def give(self, start: int, end: int) -> int:
        while self._ready and len(self._queued) < QUEUED and start < end:
            self._send(self._items[start])
            self._queued.append(start)
            start += 1
        return start

    def collect(self) -> list[tuple[int, Any]]:
        done = []
        try:
            while not self._pipe.closed and self._pipe.poll():
                batch, answer = self._pipe.recv()
                if batch == self._batch and self._ready:
                    place = self._queued.popleft()
                    done += [(place, result) for result in answer]
                self._ready |= batch == self._batch
        except BaseException as error:
            self._give_up(error)
        return done

    def release(self) -> None:
        self._batch, self._ready, self._items = self._batch + 1, False, ()
        self._queued.clear()
        self._send_bytes(b"")
        if not self._pipe.closed:
            _idle.append(self)

    def lives(self) -> bool:
        return self._caller == os.getpid() and self._process.poll() is None

    def end(self) -> None:
        self._ready = False
        self._pipe.close()
        if self._caller == os.getpid():  # and not a fork that the program has made of itself
            self._process.kill()
            self._process.wait()

    def _send(self, content: object) -> None:
        try:
            pickled = pickle.dumps(content, pickle.HIGHEST_PROTOCOL)
        except Exception:  # an object of the caller's own, so the caller does the rest
            self.end()
        else:
            self._send_bytes(pickled)

    def _send_bytes(self, content: bytes) -> None:
        try:
            if not self._pipe.closed:
                self._pipe.send((self._batch, content))
        except BaseException as error:
            self._give_up(error)

    def _give_up(self, error: BaseException) -> None:
        """End the helper, as half a message may have passed. An interruption is raised again."""
        self.end()
        if isinstance(error, TimeoutError) or not isinstance(error, EOFError | OSError):
            raise error


def serve(channel: int, idle_seconds: float) -> NoReturn:
    """Be a helper. A batch that cannot be read ends the process."""
    pipe, inbox = Connection(channel), SimpleQueue[tuple[int, bytes]]()
    latest, current, released = 0, -1, False
    work: Work

    def listen() -> None:
        """Read at all times, so that the caller never waits to send."""
        nonlocal latest, released
        try:
            while pipe.poll(idle_seconds if released else None):
                latest, content = pipe.recv()
                released = not content
                inbox.put((latest, content))
        finally:
            os._exit(0)

    def heed_caller(share: float) -> None:
        if current != latest:
            raise InterruptedError

    threading.Thread(target=listen, daemon=True).start()
    try:
        while True:
            batch, content = inbox.get()
            if batch != latest or not content:
                continue
            if batch != current:
                code, chosen, work = pickle.loads(content)
                if code != _CODE:
                    break
                adopt(chosen)
                current = batch
                pipe.send((batch, []))
            else:
                pipe.send((batch, attempt(work, pickle.loads(content), heed_caller)))
    finally:
        os._exit(0)
