"""Work for a batch's helpers, in a module that a new interpreter can import."""

import os
import signal
import time

from priorcast.limits import limits, reserve

FAULTS = {
    "fails": lambda: 1 / 0,
    "needs much memory": lambda: reserve(10**9),
    "hangs": lambda: time.sleep(1e6),
    "is killed": lambda: os.kill(os.getpid(), signal.SIGKILL),
}


def describe(label, item, progress):
    return label, item, limits().max_horizon, os.getpid()


def with_process(work, item, progress):
    return work(item, progress), os.getpid()


def misbehave(fault, caller, trace, item, progress):
    if os.getpid() != caller:
        trace.touch()
        FAULTS[fault]()
    return os.getpid()


def never_end(caller, trace, item, progress):
    while os.getpid() != caller:
        trace.touch()
        progress(0.5)
        time.sleep(0.01)
