"""What every kind of helper does."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, Protocol

from priorcast.limits import reserve_with
from priorcast.models.base import Progress

Work = Callable[[Any, Progress], Any]

QUEUED = 4  # items that a helper has in hand
_MOST_BYTES = 50_000_000  # an item that reserves more is left to the caller, who accounts for it


class Helper(Protocol):
    """The caller's end of a process, for the length of one batch."""

    def give(self, start: int, end: int) -> int:
        """Fill the helper's queue with items from these places, and return the first left."""

    def collect(self) -> list[tuple[int, Any]]:
        """Return the results that have come, with their places."""

    def release(self) -> None:
        """Stop the helper's work on the batch."""


def attempt(work: Work, item: Any, progress: Progress) -> list[Any]:
    """Return a list of the item's result, which is empty if the item is left to the caller."""
    with suppress(Exception), reserve_with(_refuse_much):
        return [work(item, progress)]
    return []


def _refuse_much(size: int) -> None:
    if size > _MOST_BYTES:
        raise MemoryError
