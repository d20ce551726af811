"""What the database's failures mean to a caller."""

import logging
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from errno import EDQUOT, ENOSPC

from sqlalchemy import exc

from priorcast.errors import InvalidInput, PriorcastError, StorageFull, Unavailable

_log = logging.getLogger(__name__)
_NO_ROOM = {"SQLITE_FULL", "SQLITE_IOERR_WRITE", "SQLITE_IOERR_SHMSIZE", "53100", ENOSPC, EDQUOT}
# A read-only transaction; one ended for its silence; a file that is no database.
_OUTAGES = {"25006", "25P03", "SQLITE_NOTADB"}
_FORBIDDEN = {"42501", "3F000"}  # no privilege; no schema that the role may use
_UNCHANGED = "Nothing was changed. "
_NAME_TAKEN, _UNTRANSLATABLE = "42P07", "22P05"


@contextmanager
def translated() -> Iterator[None]:
    """Raise the driver's errors as ours, where they are no fault of the code."""
    try:
        yield
    except (exc.DBAPIError, exc.TimeoutError, sqlite3.Error, OSError) as error:
        if (known := _as_known(error)) is None:
            raise
        raise known from error


@contextmanager
def after_part(done: int | None, what: str) -> Iterator[None]:
    """Have an outage say how much of a request is committed. None is a number that is not known."""
    try:
        yield
    except (StorageFull, Unavailable) as error:
        if done == 0:
            raise
        detail = f"{error.detail.replace(_UNCHANGED, '')} The request stopped part of the way: "
        count = "some" if done is None else f"{done:,}"
        detail += f"{count} {what}. Send it again, with the same Idempotency-Key if it had one."
        raise type(error)(error.code, detail) from error


def read_only() -> Unavailable:
    """Return the error for a server that takes no writes, and log it."""
    detail = "The database takes no writes: it is a standby, or has been set read-only."
    _log.warning(detail)
    return Unavailable("database_unavailable", f"{detail} Try again soon.")


def storage_full() -> StorageFull:
    return StorageFull(
        "storage_full",
        f"The database cannot write, as its disk is full. {_UNCHANGED}All that was stored before "
        "is safe. Free some space, or delete some series.",
    )


def _as_known(error: Exception) -> PriorcastError | None:
    cause = getattr(error, "orig", error)
    codes = {getattr(cause, name, None) for name in ("sqlite_errorname", "sqlstate", "errno")}
    said = str(cause).partition("\n")[0]
    if codes & _NO_ROOM:
        _log.error("The database has no room: %s", cause)
        return storage_full()
    if codes & _FORBIDDEN:
        return Unavailable(
            "database_forbidden",
            f"The database's role lacks a privilege ({said}). Grant it CREATE on its schema, or "
            "run `priorcast migrate` as a role that has it and grant this one the tables.",
        )
    if _NAME_TAKEN in codes:
        return Unavailable(
            "database_in_use",
            f"Another application has a table by one of our names ({said}). Give Priorcast a "
            "database or a schema of its own.",
        )
    if _UNTRANSLATABLE in codes:
        detail = f"The database's encoding cannot hold this text ({said}). Use a UTF8 database."
        return InvalidInput("invalid_encoding", detail)
    passing = (exc.OperationalError, exc.InterfaceError, exc.TimeoutError, sqlite3.OperationalError)
    lost = getattr(error, "connection_invalidated", False)
    if isinstance(error, (*passing, OSError)) or lost or codes & _OUTAGES:
        _log.warning("The database is unavailable: %s", " ".join(str(cause).split()))
        return Unavailable("database_unavailable", "The database is unavailable. Try again soon.")
    return None
