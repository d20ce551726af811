"""Rows that no caller sees, under which a long history is written or deleted in pieces."""

import time
from collections.abc import Callable
from contextlib import suppress

from sqlalchemy import Connection

from priorcast.errors import StorageFull, Unavailable
from priorcast.service.series.state.config import read_config
from priorcast.service.storage import record, runs
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.database import database
from priorcast.service.storage.series import SeriesRow

# The most in one transaction, which updates may have to wait for.
SERIES_AT_ONCE, STEPS_AT_ONCE = 250, 20_000
PAUSE = 0.003  # seconds between transactions, in which another writer can take its turn


def is_long(row: SeriesRow) -> bool:
    """Return whether a series may hold too much for one transaction.

    One that has been moved was long once, and the steps cut from it are among its corrections.
    """
    return row.n > STEPS_AT_ONCE or bool(read_config(row.config).first_key)


def sweep(key: int) -> None:
    """Delete a row if it is hidden, with what it holds. After an outage, upkeep goes on."""

    def delete_some(connection: Connection, steps: int) -> bool:
        if not series_rows.lock_if_hidden(connection, key):
            return False
        if not (more := record.drop_some(connection, key, steps)):
            series_rows.delete(connection, [key])
        return more

    _in_pieces(delete_some)


def sweep_before(key: int, first: int) -> None:
    """Delete the steps that were cut from a series' start. After an outage, its next cut does."""
    _in_pieces(lambda connection, steps: record.drop_some(connection, key, steps, before=first))


def sweep_run(key: int) -> None:
    """Delete a run that has been withdrawn. After an outage, upkeep goes on."""
    _in_pieces(lambda connection, _: runs.delete_some(connection, key))


def stalled() -> Unavailable:
    """Return the error for a write whose hidden row was taken for abandoned."""
    detail = "Writing this series stalled for so long that it was given up. Send it again."
    return Unavailable("database_unavailable", detail)


def _in_pieces(delete_some: Callable[[Connection, int], bool]) -> None:
    """Delete until nothing is left, in smaller pieces if the disk has no room to log them."""
    steps = STEPS_AT_ONCE
    with suppress(Unavailable):
        while steps:
            try:
                with database().write(freeing=True) as connection:
                    if not delete_some(connection, steps):
                        return
            except StorageFull:
                steps //= 4
            time.sleep(PAUSE)
