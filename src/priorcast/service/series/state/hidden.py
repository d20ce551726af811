"""Rows that no caller sees, under which a long history is written or deleted in pieces."""

import time
from contextlib import suppress

from priorcast.errors import StorageFull, Unavailable
from priorcast.service.storage import record
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.database import database

# The most in one transaction, which updates may have to wait for.
SERIES_AT_ONCE, STEPS_AT_ONCE = 250, 20_000
PAUSE = 0.003  # seconds between transactions, in which another writer can take its turn


def sweep(key: int) -> None:
    """Delete a row if it is hidden, with what it holds. After an outage, maintenance goes on."""
    with suppress(Unavailable, StorageFull):
        while True:
            with database().write() as connection:
                if not series_rows.lock_if_hidden(connection, key):
                    return None
                if (last := record.last_step(connection, key)) <= STEPS_AT_ONCE:
                    return series_rows.delete(connection, [key])
                record.drop_after(connection, key, last - STEPS_AT_ONCE)
            time.sleep(PAUSE)
