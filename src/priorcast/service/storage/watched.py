"""A connection that gives up on a PostgreSQL that has frozen.

Such a server's kernel still acknowledges every packet, so no timeout of TCP's ends the wait, and
the server's own timeouts are frozen with it.
"""

import time
from collections.abc import Generator
from contextlib import suppress
from typing import Any

import psycopg

from priorcast.service.storage.engines import PATIENCE

_QUIET_SECONDS = 2.0  # of silence, after which a new connection is tried
_PROBE_SECONDS = 2  # that it gets, which is the least that libpq allows
_MOST_SECONDS = 1.5 * PATIENCE  # of silence, longer than any wait for a lock


class Watched(psycopg.Connection[Any]):
    """After some silence it looks whether the server takes connections, and waits on if so."""

    options: dict[str, Any]
    migrating = False  # and so a statement may take any time

    @classmethod
    def open(cls, options: dict[str, Any]) -> "Watched":
        connection = cls.connect(**options)
        connection.options = options
        return connection

    def wait(self, gen: Any, *arguments: Any, **options: Any) -> Any:
        return super().wait(self._watching(gen), *arguments, **options)

    def _watching(self, exchange: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        """Pass on psycopg's exchange with the server. It is woken often during a silence."""
        try:
            wanted = next(exchange)
            heard = probed = time.monotonic()
            while True:
                ready, now = (yield wanted), time.monotonic()
                if ready:
                    heard = probed = now
                elif now - probed > _QUIET_SECONDS:
                    if (now - heard > _MOST_SECONDS and not self.migrating) or self._is_frozen():
                        self.pgconn.finish()
                        raise psycopg.OperationalError("the server has stopped answering")
                    probed = time.monotonic()
                wanted = exchange.send(ready)
        except StopIteration as end:
            return end.value

    def _is_frozen(self) -> bool:
        """Return whether the server is silent to a newcomer too. A refusal is an answer."""
        here: dict[str, Any] = {
            "host": self.info.host,
            "port": self.info.port,
            "connect_timeout": _PROBE_SECONDS,
        }
        with suppress(psycopg.OperationalError):
            try:
                psycopg.connect(**self.options | here).close()
            except psycopg.errors.ConnectionTimeout:
                return True
        return False
