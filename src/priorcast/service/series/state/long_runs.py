"""Keeping long runs of a model out of write transactions, which other writers wait for.

A change that would run for long gives up, naming the runs that it needs. They are made on a
snapshot, with no lock held, and the change is then tried again and finds them ready.
"""

import math
from collections.abc import Callable
from typing import Any

from sqlalchemy import Connection

from priorcast.service.storage.database import database

_INLINE_SECONDS = 0.05  # of running, for one request in one transaction
_MOST_ROUNDS = 3  # a series that is rewritten every time is finally run under its lock
_MOST_BYTES = 200_000_000  # of the runs that are held ready for one request

Preparation = Callable[[Connection], Any]


class Postponed(Exception):
    """The change needs runs that are not ready. Its transaction must be rolled back."""


class Offload:
    """The runs that one request needs, by series."""

    def __init__(self) -> None:
        self.ready: dict[str, Any] = {}
        self._wanted: dict[str, Preparation] = {}
        self._seconds, self._room, self._rounds = _INLINE_SECONDS, _MOST_BYTES, 0

    def admit(self, series_id: str, seconds: float, size: int, preparation: Preparation) -> None:
        """Return if a run of this length and size is to be made now, and else raise Postponed."""
        if seconds <= self._seconds or size > self._room:
            self._seconds -= seconds
            return
        self._room -= size
        self._wanted[series_id] = preparation
        raise Postponed

    def prepare(self) -> None:
        """Make the runs that the last try asked for."""
        wanted, self._wanted = self._wanted, {}
        for series_id, preparation in wanted.items():
            with database().read() as connection:
                self.ready[series_id] = preparation(connection)
        self._rounds += bool(wanted)
        self._seconds = _INLINE_SECONDS if self._rounds < _MOST_ROUNDS else math.inf
