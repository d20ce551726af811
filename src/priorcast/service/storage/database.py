"""The database: its transactions, and what its failures mean to a caller."""

import logging
import os
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from errno import EDQUOT, ENOSPC
from functools import cache
from pathlib import Path

from filelock import FileLock
from sqlalchemy import Connection, exc

from priorcast.errors import PriorcastError, StorageFull, Unavailable
from priorcast.service.settings import Settings, settings
from priorcast.service.storage import schema
from priorcast.service.storage.engines import PATIENCE, engine_for, url_of

_log = logging.getLogger(__name__)
_NO_ROOM = {"SQLITE_FULL", "SQLITE_IOERR_WRITE", "SQLITE_IOERR_SHMSIZE", "53100", ENOSPC, EDQUOT}
_READ_ONLY = "25006"  # what a PostgreSQL server says after a failover has demoted it


class Database:
    """One for each process. It connects and migrates at first use, and again after an outage."""

    def __init__(self, settings: Settings) -> None:
        url = url_of(settings)
        self.engine = engine_for(url)
        self.file = Path(str(url.database)) if url.drivername == "sqlite" else None
        self._migrated = False
        self._make_locks()

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """A snapshot, which waits for no writer."""
        self.migrate()
        with self._transaction(writing=False) as connection:
            yield connection

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """A transaction that is on disk once the block ends. Keep it short, and never nest it.

        SQLite has one writer at a time. PostgreSQL has many, at READ COMMITTED, so select
        FOR UPDATE whatever is read in order to be changed.
        """
        self.migrate()
        with self._sole_writer(), self._transaction(writing=True) as connection:
            yield connection

    def migrate(self) -> bool:
        """Bring the schema up to date, and say whether that changed anything."""
        if self._migrated:
            return False
        with self._migrating, _translated():
            if self.file:
                self.file.parent.mkdir(parents=True, exist_ok=True)
            with self._sole_writer():
                with self._transaction(writing=False) as connection:
                    current = schema.is_current(connection)
                if self.file:
                    with self.engine.connect() as connection:
                        connection.exec_driver_sql("PRAGMA journal_mode = WAL")
                if not current:
                    with self._transaction(writing=True) as connection:
                        schema.upgrade(connection)
            self._migrated = True
        return not current

    def check(self) -> None:
        """Raise Unavailable unless the database answers, with a schema that this release knows."""
        with self.read() as connection:
            schema.is_current(connection)

    def close(self) -> None:
        self.engine.dispose()

    def after_fork(self) -> None:
        """Leave the parent its connections and its locks."""
        self.engine.dispose(close=False)
        self._make_locks()

    def _make_locks(self) -> None:
        self._migrating, self._writing = threading.Lock(), threading.Lock()
        self._file_lock = FileLock(f"{self.file}.lock", thread_local=False) if self.file else None

    @contextmanager
    def _sole_writer(self) -> Iterator[None]:
        """Before 3.51.3, SQLite can corrupt its log if two connections commit at once."""
        if self._file_lock is None:
            yield
            return
        with self._writing:
            with _translated():
                self._file_lock.acquire(PATIENCE, poll_interval=0.001)
            try:
                yield
            finally:
                self._file_lock.release()

    @contextmanager
    def _transaction(self, *, writing: bool) -> Iterator[Connection]:
        with _translated(), self._begin(writing) as connection:
            yield connection
            connection.commit()

    def _begin(self, writing: bool, *, again: bool = True) -> Connection:
        """The first statement also finds out a pooled connection that an outage has left dead."""
        if self.file:
            first = "BEGIN IMMEDIATE" if writing else "BEGIN"
        else:
            mode = "READ WRITE" if writing else "ISOLATION LEVEL REPEATABLE READ, READ ONLY"
            first = f"SET TRANSACTION {mode}"
        connection = self.engine.connect()
        try:
            connection.exec_driver_sql(first)
        except exc.DBAPIError as error:
            connection.close()
            if again and error.connection_invalidated:
                return self._begin(writing, again=False)
            raise
        return connection


@cache
def database() -> Database:
    """This process's database, from its settings."""
    made = Database(settings())
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=made.after_fork)
    return made


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except (exc.DBAPIError, exc.TimeoutError, sqlite3.Error, OSError) as error:
        if (outage := _as_outage(error)) is None:
            raise
        raise outage from error


def _as_outage(error: Exception) -> PriorcastError | None:
    """None for an error that trying again would not cure, such as a broken constraint."""
    cause = getattr(error, "orig", error)
    codes = {getattr(cause, name, None) for name in ("sqlite_errorname", "sqlstate", "errno")}
    if codes & _NO_ROOM:
        _log.error("The database has no room: %s", cause)
        return StorageFull(
            "storage_full",
            "The database cannot write, as its disk is full. Nothing was changed, and all that "
            "was stored before is safe. Free some space and try again.",
        )
    passing = (exc.OperationalError, exc.InterfaceError, exc.TimeoutError, sqlite3.OperationalError)
    if isinstance(error, (*passing, OSError)) or codes & {_READ_ONLY, "SQLITE_NOTADB"}:
        _log.warning("The database is unavailable: %s", " ".join(str(cause).split()))
        return Unavailable("database_unavailable", "The database is unavailable. Try again soon.")
    return None
