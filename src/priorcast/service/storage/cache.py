"""A cache of what is worked out from stored series, bounded by the bytes that it holds."""

import threading
from collections import OrderedDict
from collections.abc import Hashable
from typing import Generic, TypeVar

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")
_ADMITTED = 8  # once it is full, one newcomer in so many is kept


class Cache(Generic[Key, Value]):
    """Fleets are gone through in the same order each time. If each newcomer pushed out the oldest
    entry, a fleet that was slightly too large would never find one; so only a few do.
    """

    def __init__(self, *, room: int) -> None:
        self._room, self._turned_away, self._lock = room, 0, threading.Lock()
        self._values: dict[Key, Value] = {}
        self._sizes: OrderedDict[Key, int] = OrderedDict()
        self.get = self._values.get

    def keep(self, key: Key, value: Value, size: int) -> Value:
        """Offer it a value of so many bytes, and return that."""
        with self._lock:
            if size > self._room and key not in self._sizes:
                self._turned_away = (self._turned_away + 1) % _ADMITTED
                if self._turned_away:
                    return value
            self._room += self._sizes.pop(key, 0) - size
            self._values[key], self._sizes[key] = value, size
            while self._room < 0:
                oldest, freed = self._sizes.popitem(last=False)
                del self._values[oldest]
                self._room += freed
        return value
