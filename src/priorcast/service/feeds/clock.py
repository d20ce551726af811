"""The work that the mere passing of time calls for, in a thread of each API process."""

import logging
import threading
import time
from contextlib import AbstractContextManager
from functools import partial

from priorcast.errors import StorageFull, Unavailable
from priorcast.service.background import in_background
from priorcast.service.feeds import members, silence, steps
from priorcast.service.storage import namespaces
from priorcast.service.storage.database import in_each_namespace

_log = logging.getLogger(__name__)
_TICK_SECONDS = 1.0


def ticking(ready: threading.Event) -> AbstractContextManager[None]:
    """Have a thread do the work while the block lasts, from the time that kernels are `ready`."""
    return in_background("clock", partial(_work, ready))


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
