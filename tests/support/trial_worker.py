"""A worker that also knows some kinds of job that misbehave. No route submits them."""

import os
import time
from pathlib import Path

from priorcast.schema import InvalidFields
from priorcast.service.jobs.kinds import Kind
from priorcast.workers.__main__ import main


def _note_process(payload):
    with Path(payload["trace"]).open("a") as trace:
        trace.write(f"{os.getpid()}\n")


def _raise(payload, work):
    _note_process(payload)
    return 1 / 0


def _abort(payload, work):
    _note_process(payload)
    os._exit(1)


def _refuse(payload, work):
    _note_process(payload)
    raise InvalidFields([(("y", 3), "too odd"), (("h",), "too far")])


def _ignore_progress(payload, work):
    _note_process(payload)
    time.sleep(600)


def _wait_for_each_other(payload, work):
    """Ends only if as many parts as `together` run at the same time."""
    _note_process(payload)
    while len(Path(payload["trace"]).read_text().split()) < payload["together"]:
        work.progress(0.5)
        time.sleep(0.02)
    return {"pid": os.getpid()}


if __name__ == "__main__":
    runs = (_raise, _abort, _refuse, _ignore_progress, _wait_for_each_other)
    main([Kind(run.__name__.lstrip("_"), run) for run in runs])
