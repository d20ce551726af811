"""Opening an incident for each series that has been silent for longer than it may."""

import math
import time

from priorcast.service.series.state.detector import gone_silent
from priorcast.service.series.state.unit_of_work import unit_of_work
from priorcast.service.storage import incidents
from priorcast.service.storage.database import database

_AT_ONCE = 200
_SETTLING_SECONDS = 300  # for senders to get through again, after the service has been away


def raise_some(listening_since: float) -> bool:
    """Raise a few silences, and return whether there may be more.

    Every server looks for them. The look is repeated under the series' locks, so one raises each.
    """
    now = time.time()
    listened = now - listening_since if now - listening_since < _SETTLING_SECONDS else math.inf
    with database().read() as connection:
        ids = list(incidents.fallen_silent(connection, now, listened, _AT_ONCE))
    if not ids:
        return False
    with unit_of_work() as unit:
        held = unit.lock_free(ids)
        silent = incidents.fallen_silent(unit.connection(), now, listened, _AT_ONCE, ids)
        for name in sorted(silent.keys() - held):
            unit.put(gone_silent(unit, unit.series(name), silent[name]))
    return len(ids) == _AT_ONCE and not held
