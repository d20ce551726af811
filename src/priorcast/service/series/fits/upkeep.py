"""The background work of an API process: learning the series and groups that are due, and tidying.

What is due is kept in the database, so any process takes it up, and a restart forgets nothing.
"""

import logging
import threading
import time
from collections import defaultdict
from contextlib import AbstractContextManager, suppress
from functools import partial

from priorcast.errors import NotFound, StorageFull, Unavailable
from priorcast.service.background import in_background
from priorcast.service.jobs.dispatch import wake
from priorcast.service.series.fits.learning import is_quick
from priorcast.service.series.fits.refits import queue_fit
from priorcast.service.series.fits.relearning import refresh
from priorcast.service.series.fits.retention import forget_some
from priorcast.service.series.groups.watch import Watch
from priorcast.service.series.state.description import pending_job
from priorcast.service.series.state.series import Series
from priorcast.service.series.state.unit_of_work import learning_is_due, unit_of_work
from priorcast.service.storage import namespaces
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.database import database, in_each_namespace

_log = logging.getLogger(__name__)
_POLL_SECONDS = 2.0
_AT_ONCE = 12
# How long a series is left to whoever took it up, before another may.
_THREAD_LEASE, _JOB_LEASE = 15.0, 600.0


def maintaining(ready: threading.Event) -> AbstractContextManager[None]:
    """Have a thread do the work while the block lasts, from the time that kernels are `ready`."""
    return in_background("upkeep", partial(_work, ready), learning_is_due.set)


def _work(ready: threading.Event, stop: threading.Event) -> None:
    watches = defaultdict[str, Watch](Watch)
    while not stop.is_set():
        learning_is_due.clear()
        try:
            if ready.is_set() and any(in_each_namespace(partial(_run_round, stop, watches))):
                continue
        except (Unavailable, StorageFull):
            pass  # already logged
        except Exception:
            _log.exception("The upkeep of stored series failed")
        learning_is_due.wait(_POLL_SECONDS)


def _run_round(stop: threading.Event, watches: defaultdict[str, Watch]) -> bool:
    """Do a little of each kind of work, and return whether there may be more."""
    with database().read() as connection:
        due = series_rows.due(connection, time.time(), _AT_ONCE)
    forgotten = forget_some()
    quick, claimed = _claim(due) if due else ([], False)
    for series in quick:
        if not stop.is_set():
            refresh(series)
    return watches[namespaces.current()].take_turn() or claimed or forgotten


def _claim(ids: list[str]) -> tuple[list[Series], bool]:
    """Send the slow ones to jobs. Return the quick ones, and whether any at all was free."""
    quick, queued = [], False
    with unit_of_work() as unit:
        held = unit.lock_free(ids)
        for name in (name for name in ids if name not in held):
            with suppress(NotFound):
                series = unit.series(name)
                row, connection = series.row, unit.connection(name)
                if row.due_at is None or row.due_at > unit.now:
                    continue
                setup, lease = series_rows.setup_of(connection, row.key), _THREAD_LEASE
                if pending_job(connection, setup):
                    pass
                elif is_quick(series, setup):
                    quick.append(series)
                else:
                    queue_fit(unit, series, automatic=True)
                    queued, lease = True, _JOB_LEASE
                unit.put(series._replace(row=row._replace(due_at=unit.now + lease)))
    if queued:
        wake()
    return quick, len(held) < len(ids)
