"""Connections to SQLite and PostgreSQL, set up so that a commit is on disk."""

import sqlite3
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Engine, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError

from priorcast.errors import InvalidInput
from priorcast.service.settings import Settings

PATIENCE = 30  # seconds to wait for a lock or a connection
_POOL: dict[str, Any] = {"pool_size": 8, "max_overflow": 12, "pool_timeout": PATIENCE}
# So that a server that vanishes is noticed in seconds. The URL's own options come first.
_NETWORK = {
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "3",
    "keepalives_count": "3",
    "tcp_user_timeout": "20000",
    "application_name": "priorcast",
}


def url_of(settings: Settings) -> URL:
    if settings.database_url is None:
        return URL.create("sqlite", database=str(settings.data_dir.resolve() / "priorcast.db"))
    try:
        url = make_url(settings.database_url)
    except (ArgumentError, ValueError):
        url = URL.create("unreadable")
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg", query={**_NETWORK, **url.query})
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        return URL.create("sqlite", database=str(Path(str(url.database)).resolve()))
    raise InvalidInput(
        "invalid_setting",
        "PRIORCAST_DATABASE_URL is not a PostgreSQL URL. Write it as "
        "postgresql://user:password@host:5432/database, or leave it unset for SQLite.",
    )


def engine_for(url: URL) -> Engine:
    if url.drivername == "sqlite":
        # With no isolation level the driver begins nothing by itself; `Database` does.
        options = {"isolation_level": None, "timeout": PATIENCE, "check_same_thread": False}
        engine = create_engine(url, connect_args=options, hide_parameters=True, **_POOL)
        event.listen(engine, "connect", _prepare_sqlite)
    else:
        engine = create_engine(url, isolation_level="READ COMMITTED", hide_parameters=True, **_POOL)
        event.listen(engine, "connect", _prepare_postgresql)
    return engine


def _prepare_sqlite(connection: sqlite3.Connection, record: object) -> None:
    for pragma in ("synchronous = FULL", "fullfsync = ON", "foreign_keys = ON"):
        connection.execute(f"PRAGMA {pragma}")
    # SQLite's own knows only ASCII, which would make a search in other scripts mind the case.
    connection.create_function("lower", 1, lambda text: text and text.lower(), deterministic=True)
    connection.execute("PRAGMA wal_autocheckpoint = 8000")
    connection.execute("PRAGMA journal_size_limit = 67108864")


def _prepare_postgresql(connection: Any, record: object) -> None:
    connection.execute(f"SET lock_timeout = '{PATIENCE}s'")
    connection.execute(
        "SELECT set_config('synchronous_commit', 'on', false) "
        "WHERE current_setting('synchronous_commit') = 'off'"
    )
    connection.commit()
