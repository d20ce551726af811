"""The database and its transactions."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar

from filelock import FileLock
from sqlalchemy import Connection, Engine, exc

from priorcast.errors import StorageFull, Unavailable
from priorcast.service.settings import Settings, settings
from priorcast.service.storage import namespaces, schema
from priorcast.service.storage.backup import file_beside, holds_namespaces, unpack_namespaces
from priorcast.service.storage.engines import PATIENCE, engine_for, url_of
from priorcast.service.storage.heartbeat import Heartbeat
from priorcast.service.storage.outages import read_only, translated
from priorcast.service.storage.room import Room

Result = TypeVar("Result")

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
    """One for each process and namespace.

    It connects and migrates at first use, and again after an outage.
    """

    _heartbeat: Heartbeat

    def __init__(self, settings: Settings, main: "Database | None" = None, name: str = "") -> None:
        """With the `main` database, this is the namespace of that `name` beside it."""
        url, self._settings = url_of(settings), settings
        self.file = Path(str(url.database)) if url.drivername == "sqlite" else None
        self._name, self._schema, self._others = name, "", dict[str, Database]()
        if main and self.file:
            self.file = file_beside(self.file, name)
            url = url.set(database=str(self.file))
        elif main:
            with main.read() as connection:
                self._schema = schema.name_beside(connection, name)
        self.engine: Engine = (
            main.engine if main and self._schema else engine_for(url, settings.database_connections)
        )
        self._silence = settings.database_silence_seconds
        self._begin_writing = _BEGIN_WRITING.format(
            patience=PATIENCE, silence=round(1000 * self._silence)
        )
        self._begin_reading = _BEGIN_READING
        if self._schema:
            self._begin_writing += f", set_config('search_path', '\"{self._schema}\"', true)"
            self._begin_reading += f'; SET LOCAL search_path = "{self._schema}"'
        self._migrated = False
        self._room = Room(self.file) if self.file else None
        self._make_locks()

    def namespace(self, name: str) -> "Database":
        """Return a namespace's database. This one has to be the main one."""
        if name == namespaces.DEFAULT:
            return self
        if name not in self._others:
            self._others.setdefault(name, Database(self._settings, self, name))
        return self._others[name]

    def namespaces(self) -> list[str]:
        with self.read() as connection:
            return [namespaces.DEFAULT, *namespaces.others(connection)]

    def make_namespace(self, name: str) -> "Database":
        """Return a namespace's database, which is made if it is new."""
        if namespaces.checked_name(name) not in self.namespaces():
            self.namespace(name).migrate(new=True)
            with self.write() as connection:
                namespaces.add(connection, name)
        return self.namespace(name)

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

    def migrate(self, *, new: bool = False) -> bool:
        """Bring the schema up to date, and say whether that changed anything."""
        if self._migrated:
            return False
        with self._migrating, translated():
            if self._name:
                self._find_place(new=new)
            elif self.file:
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
                if self.file and not self._name:
                    with self._transaction(writing=False) as connection:
                        restored = holds_namespaces(connection)
                    if restored:
                        with self._transaction(writing=True) as connection:
                            unpack_namespaces(connection, self.file)
            self._migrated = True
        return not current

    def check(self) -> None:
        """Raise Unavailable unless the database takes writes, in a schema that we know."""
        self.migrate()
        with self._transaction(writing=not self.file) as connection:
            schema.is_current(connection)

    def close(self) -> None:
        """Close the connections. The next transaction opens new ones."""
        for other in list(self._others.values()):
            other.close()
        self._heartbeat.stop()
        self._heartbeat = Heartbeat(self._silence / 5)
        if self._room:
            self._room.release()
        self.engine.dispose()

    def after_fork(self) -> None:
        """Leave the parent its connections and its locks."""
        self.engine.dispose(close=False)
        self._make_locks()
        for other in self._others.values():
            other.after_fork()

    def _find_place(self, *, new: bool) -> None:
        """A namespace whose data are missing, as after half a restore, must not pass for empty."""
        if self.file:
            there = new or self.file.exists()
        else:
            with self._transaction(writing=new) as connection:
                there = schema.exists(connection, self._schema, make=new)
        if not there:
            place = f"the file {self.file.name}" if self.file else f"the schema {self._schema}"
            detail = f"The data of namespace {self._name!r} are missing. Restore {place}."
            raise Unavailable("namespace_missing", detail)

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
            first = self._begin_writing if writing else self._begin_reading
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


def database() -> Database:
    """Return the database of the namespace that the caller is in."""
    return main_database().namespace(namespaces.current())


def in_each_namespace(work: Callable[[], Result]) -> list[Result]:
    """Do the work in every namespace. One whose database is at fault holds up no other."""
    results = []
    for name in main_database().namespaces():
        spared = (Unavailable, StorageFull) if name != namespaces.DEFAULT else ()
        with namespaces.within(name), suppress(*spared):
            results.append(work())
    return results


@cache
def main_database() -> Database:
    """Return this process's main database, made from its settings."""
    made = Database(settings())
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=made.after_fork)
    return made
