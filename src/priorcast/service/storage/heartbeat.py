"""Telling PostgreSQL that the process which holds a transaction open is alive.

The server ends a write transaction that falls silent, so that a frozen or lost process cannot keep
its locks. A process that is only busy between two statements must not be taken for one.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


class Heartbeat:
    """Sends a trivial statement on each transaction that has been open for `seconds`."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._open: dict[Any, tuple[float, threading.Lock]] = {}
        self._starting = threading.Lock()
        self._thread: threading.Thread | None = None
        self._stopping = threading.Event()

    @contextmanager
    def beating(self, connection: Any) -> Iterator[None]:
        """Keep a psycopg connection's transaction alive. End the transaction after the block."""
        if self._thread is None:
            self._start()
        using = threading.Lock()
        self._open[connection] = time.monotonic(), using
        try:
            yield
        finally:
            with using:
                del self._open[connection]

    def stop(self) -> None:
        """End the thread."""
        self._stopping.set()

    def _start(self) -> None:
        with self._starting:
            if self._thread is None:
                self._thread = threading.Thread(target=self._run, name="heartbeat", daemon=True)
                self._thread.start()

    def _run(self) -> None:
        from psycopg import Error
        from psycopg.pq import TransactionStatus

        while not self._stopping.wait(self._seconds):
            for connection, entry in self._open.copy().items():
                began, using = entry
                with using, suppress(Error):  # the owner meets the error at its next statement
                    due = time.monotonic() - began >= self._seconds
                    idle = connection.info.transaction_status == TransactionStatus.INTRANS
                    if due and idle and self._open.get(connection) is entry:
                        connection.execute("SELECT 1", prepare=False)
