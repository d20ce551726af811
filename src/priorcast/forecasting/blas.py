"""Holding BLAS to one thread. On a busy machine, its threads make small products far slower."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_holds: list[Any] = []  # of the blocks that are running; the first can restore the setting


@contextmanager
def one_thread() -> Iterator[None]:
    """The setting is the whole process's, so it is put back when the last such block ends."""
    if "OPENBLAS_NUM_THREADS" in os.environ:
        yield
        return
    with _lock:
        _holds.append(None if _holds else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            if first := _holds.pop():
                first.restore_original_limits()


@cache
def _controller() -> Any:
    import_module("scipy.linalg")  # which brings a BLAS of its own
    return ThreadpoolController()
