"""The database and its transactions."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from filelock import FileLock
from sqlalchemy import Connection, exc

from priorcast.errors import StorageFull
from priorcast.service.settings import Settings, settings
from priorcast.service.storage import schema
from priorcast.service.storage.engines import PATIENCE, engine_for, url_of
from priorcast.service.storage.heartbeat import Heartbeat
from priorcast.service.storage.outages import read_only, translated
from priorcast.service.storage.room import Room

# PostgreSQL's settings are made in each transaction's first statement, since behind a pooler those
# of a session would reach other clients and miss this one.
_BEGIN_WRITING = """SELECT current_setting('transaction_read_only') = 'off',
    set_config('lock_timeout', '{patience}s', true),
    set_config('idle_in_transaction_session_timeout', '{silence}', true),
    set_config('tcp_user_timeout', '{silence}', true),
    CASE current_setting('synchronous_commit')
        WHEN 'off' THEN set_config('synchronous_commit', 'on', true) END"""
# A reader's locks hold up only migrations, so it may be silent for long.
_BEGIN_READING = f"""SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY;
    SET LOCAL lock_timeout = '{PATIENCE}s';
    SET LOCAL idle_in_transaction_session_timeout = '10min'"""


class Database:
    """One for each process. It connects and migrates at first use, and again after an outage."""

    _heartbeat: Heartbeat

    def __init__(self, settings: Settings) -> None:
        url = url_of(settings)
        self.engine = engine_for(url, settings.database_connections)
        self.file = Path(str(url.database)) if url.drivername == "sqlite" else None
        self._silence = settings.database_silence_seconds
        self._begin_writing = _BEGIN_WRITING.format(
            patience=PATIENCE, silence=round(1000 * self._silence)
        )
        self._migrated = False
        self._room = Room(self.file) if self.file else None
        self._make_locks()

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """Open a snapshot, which waits for no writer."""
        self.migrate()
        with self._transaction(writing=False) as connection:
            yield connection

    @contextmanager
    def write(self, *, freeing: bool = False) -> Iterator[Connection]:
        """Open a transaction that is on disk once the block ends. Keep it short; never nest it.

        SQLite has one writer at a time. PostgreSQL has many, at READ COMMITTED, so select
        FOR UPDATE whatever is read in order to be changed. One that is `freeing` room may use
        the last of a full disk.
        """
        self.migrate()
        with self._sole_writer():
            try:
                with self._transaction(writing=True) as connection:
                    yield connection
                    if self._room and not freeing:
                        self._room.hold(_driver(connection))
            except StorageFull:
                self._make_room()
                raise
            if freeing and self._room and self._room.is_short:
                self._make_room()

    def migrate(self) -> bool:
        """Bring the schema up to date, and say whether that changed anything."""
        if self._migrated:
            return False
        with self._migrating, translated():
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
                        self._upgrade(connection)
            self._migrated = True
        return not current

    def check(self) -> None:
        """Raise Unavailable unless the database takes writes, in a schema that we know."""
        self.migrate()
        with self._transaction(writing=not self.file) as connection:
            schema.is_current(connection)

    def close(self) -> None:
        """Close the connections. The next transaction opens new ones."""
        self._heartbeat.stop()
        self._heartbeat = Heartbeat(self._silence / 5)
        if self._room:
            self._room.release()
        self.engine.dispose()

    def after_fork(self) -> None:
        """Leave the parent its connections and its locks."""
        self.engine.dispose(close=False)
        self._make_locks()

    def _make_room(self) -> None:
        if self._room:
            with translated(), self.engine.connect() as connection:
                self._room.make(_driver(connection))

    def _upgrade(self, connection: Connection) -> None:
        watched = SimpleNamespace() if self.file else _driver(connection)
        watched.migrating = True
        try:
            schema.upgrade(connection)
        finally:
            watched.migrating = False

    def _make_locks(self) -> None:
        self._migrating, self._writing = threading.Lock(), threading.Lock()
        self._heartbeat = Heartbeat(self._silence / 5)
        self._file_lock = FileLock(f"{self.file}.lock", thread_local=False) if self.file else None

    @contextmanager
    def _sole_writer(self) -> Iterator[None]:
        """Before 3.51.3, SQLite can corrupt its log if two connections commit at once."""
        if self._file_lock is None:
            yield
            return
        with self._writing:
            with translated():
                self._file_lock.acquire(PATIENCE, poll_interval=0.001)
            try:
                yield
            finally:
                self._file_lock.release()

    @contextmanager
    def _transaction(self, *, writing: bool) -> Iterator[Connection]:
        with translated(), self._begin(writing) as connection:
            watched = writing and not self.file
            with self._heartbeat.beating(_driver(connection)) if watched else nullcontext():
                yield connection
            connection.commit()

    def _begin(self, writing: bool, *, again: bool = True) -> Connection:
        """Begin a transaction, on a new connection if the pooled one is dead or read-only."""
        if self.file:
            first = "BEGIN IMMEDIATE" if writing else "BEGIN"
        else:
            first = self._begin_writing if writing else _BEGIN_READING
        connection = self.engine.connect()
        try:
            result = connection.exec_driver_sql(first)
        except exc.DBAPIError as error:
            connection.close()
            if again and error.connection_invalidated:
                return self._begin(writing, again=False)
            raise
        if self.file or not writing or result.scalar():
            return connection
        # After a failover the same URL may lead to the new primary, but only for new connections.
        connection.invalidate()
        connection.close()
        self.engine.dispose()
        if again:
            return self._begin(writing, again=False)
        raise read_only()


def _driver(connection: Connection) -> Any:
    return connection.connection.driver_connection


@cache
def database() -> Database:
    """Return this process's database, made from its settings."""
    made = Database(settings())
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=made.after_fork)
    return made
