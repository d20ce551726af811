"""The work that the mere passing of time calls for, in a thread of each API process."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from priorcast.errors import StorageFull, Unavailable
from priorcast.service.feeds import members, silence, steps
from priorcast.service.storage import namespaces
from priorcast.service.storage.database import in_each_namespace

_log = logging.getLogger(__name__)
_TICK_SECONDS = 1.0


@contextmanager
def ticking(ready: threading.Event) -> Iterator[None]:
    """Have a thread do the work while the block lasts, from the time that kernels are `ready`."""
    stop = threading.Event()
    thread = threading.Thread(target=_work, args=(ready, stop), name="clock", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(10)


def _work(ready: threading.Event, stop: threading.Event) -> None:
    listening_since: dict[str, float] = {}
    more = False
    while not stop.wait(0.01 if more else _TICK_SECONDS):
        more = False
        try:
            more = ready.is_set() and any(in_each_namespace(partial(_do_some, listening_since)))
        except (Unavailable, StorageFull):  # already logged
            listening_since.clear()
        except Exception:
            _log.exception("The timed work on feeds failed")


def _do_some(listening_since: dict[str, float]) -> bool:
    """While a namespace can take no values, a series' lack of them says nothing about it."""
    name = namespaces.current()
    since = listening_since.setdefault(name, time.time())
    try:
        more = members.release_some() or silence.raise_some(since)
        return steps.complete_some(since) or more
    except (Unavailable, StorageFull):  # already logged
        del listening_since[name]
    except Exception:
        _log.exception("The timed work on feeds failed in namespace %s", name)
    return False
