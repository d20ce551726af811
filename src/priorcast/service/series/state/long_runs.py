"""Keeping long runs of a model out of write transactions, which other writers wait for.

A change that would run for long gives up, naming the runs that it needs. They are made from a
snapshot, with no lock held, and the change is then tried again and finds them ready.
"""

import math
from collections.abc import Callable, Hashable
from typing import Any

_INLINE_SECONDS = 0.05  # of running, for one request in one transaction
_MOST_ROUNDS = 3  # a series that is rewritten every time is finally run under its lock
_MOST_BYTES = 200_000_000  # of the runs that are held ready for one request

Preparation = Callable[[], Any]


class Postponed(Exception):
    """The change needs runs that are not ready. Its transaction must be rolled back."""


class Offload:
    """The runs that one request needs, each under a name."""

    def __init__(self) -> None:
        self.ready: dict[Hashable, Any] = {}
        self.hidden: list[int] = []  # rows to be deleted afterwards, if they are then hidden
        self._wanted: dict[Hashable, Preparation] = {}
        self._seconds, self._room, self._rounds = _INLINE_SECONDS, _MOST_BYTES, 0

    def admit(self, name: Hashable, seconds: float, size: int, preparation: Preparation) -> None:
        """Return if a run of this length and size is to be made now, and else raise Postponed."""
        if seconds <= self._seconds or size > self._room:
            self._seconds -= seconds
            return
        self._room -= size
        self._wanted[name] = preparation
        raise Postponed

    def prepare(self) -> None:
        """Make the runs that the last try asked for."""
        wanted, self._wanted = self._wanted, {}
        for name, preparation in wanted.items():
            self.ready[name] = preparation()
        self._rounds += bool(wanted)
        self._seconds = _INLINE_SECONDS if self._rounds < _MOST_ROUNDS else math.inf
