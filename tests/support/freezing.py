"""Stopping a process that a test has started, with its children, for a while."""

from contextlib import contextmanager, suppress

import psutil


@contextmanager
def frozen(process):
    parent = psutil.Process(process.pid)
    parent.suspend()
    family = [parent, *parent.children(recursive=True)]
    try:
        for each in family:
            with suppress(psutil.NoSuchProcess):
                each.suspend()
        yield
    finally:
        for each in family:
            with suppress(psutil.NoSuchProcess):
                each.resume()
