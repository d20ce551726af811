"""A thread that lives as long as a block does."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def in_background(
    name: str, work: Callable[[threading.Event], None], wake: Callable[[], None] = lambda: None
) -> Iterator[None]:
    """The work is given an event that tells it to stop. `wake` ends any other wait of its."""
    stop = threading.Event()
    thread = threading.Thread(target=work, args=(stop,), name=name, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        wake()
        thread.join(10)
