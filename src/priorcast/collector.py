"""Keeping the garbage collector away from what a process imports, which lives as long as it."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def lasting_imports() -> Iterator[None]:
    """Collect nothing during the block, and never walk what it has made.

    Collections would add a quarter to the time that the imports take. This is for the entry points
    of our own processes: the library leaves its caller's collector alone.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
