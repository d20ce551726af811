"""Connections to SQLite and PostgreSQL, set up so that a commit is on disk."""

import re
import sqlite3
from contextlib import suppress
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Engine, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError

from priorcast.errors import InvalidInput
from priorcast.service.settings import Settings

PATIENCE = 30  # seconds to wait for a lock or a connection
IN_BINARY = {"in_binary": True}  # the options of a query whose blobs should not come as hexadecimal
_OLDEST_SQLITE = (3, 35)  # the first with RETURNING
_POSTGRESQL = re.compile(r"postgres(ql)?(\+\w+)?://")
# So that a server that vanishes is noticed in seconds. The URL's own options come first.
_CONNECTION_OPTIONS = {
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "3",
    "keepalives_count": "3",
    "tcp_user_timeout": "20000",
    "application_name": "priorcast",
    "client_encoding": "UTF8",  # or a SQL_ASCII database would give bytes for text
}


def url_of(settings: Settings) -> URL:
    """Return the URL of the database that the settings name."""
    if settings.database_url is None:
        return URL.create("sqlite", database=str(settings.data_dir.resolve() / "priorcast.db"))
    url = _parsed(settings.database_url)
    if url.get_backend_name() in ("postgres", "postgresql"):
        options = dict(_CONNECTION_OPTIONS)
        if "," in str(url.query.get("host", "")):
            options["target_session_attrs"] = "read-write"
        return url.set(drivername="postgresql+psycopg", query={**options, **url.query})
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        return URL.create("sqlite", database=str(Path(str(url.database)).resolve()))
    raise InvalidInput(
        "invalid_setting",
        "PRIORCAST_DATABASE_URL is not a PostgreSQL URL. Write it as "
        "postgresql://user:password@host:5432/database, or leave it unset for SQLite.",
    )


def engine_for(url: URL, connections: int) -> Engine:
    """Return an engine that opens at most this many connections, and keeps some of them open."""
    kept = max(1, connections * 2 // 5)
    options: dict[str, Any] = {
        "pool_size": kept,
        "max_overflow": connections - kept,
        "pool_timeout": PATIENCE,
        "hide_parameters": True,
    }
    if url.drivername == "sqlite":
        _check_sqlite_version()
        # With no isolation level the driver begins nothing by itself; `Database` does.
        arguments = {"isolation_level": None, "timeout": PATIENCE, "check_same_thread": False}
        engine = create_engine(url, connect_args=arguments, **options)
        event.listen(engine, "connect", _prepare_sqlite)
    else:
        engine = create_engine(url, isolation_level="READ COMMITTED", **options)
        event.listen(engine, "do_connect", _connect_to_postgresql)
        event.listen(engine, "connect", _prepare_postgresql, insert=True)
        event.listen(engine, "do_execute", _choose_format)
    return engine


def _parsed(text: str) -> URL:
    """Read a URL as SQLAlchemy does, or as libpq does if it lists several hosts."""
    with suppress(ArgumentError, ValueError):
        url = make_url(text)
        if "," not in f"{url.host}{url.query.get('host')}" or isinstance(
            url.query.get("host"), tuple
        ):
            return url
    if scheme := _POSTGRESQL.match(text):
        from psycopg import ProgrammingError
        from psycopg.conninfo import conninfo_to_dict

        with suppress(ProgrammingError):  # whose message could hold the password
            given = conninfo_to_dict(f"postgresql://{text[scheme.end() :]}")
            options = {name: str(value) for name, value in given.items()}
            hosts, ports = options.get("host", "").split(","), options.get("port", "").split(",")
            ports *= len(hosts) if len(ports) == 1 else 1
            if len(ports) == len(hosts) and all(re.fullmatch("[0-9]*", port) for port in ports):
                password = options.pop("password", None)
                options["port"] = ",".join(port or "5432" for port in ports)
                return URL.create("postgresql", password=password, query=options)
    return URL.create("unreadable")


def _check_sqlite_version() -> None:
    if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
        found, needed = (
            ".".join(map(str, v)) for v in (sqlite3.sqlite_version_info, _OLDEST_SQLITE)
        )
        raise InvalidInput(
            "sqlite_too_old",
            f"this Python has SQLite {found}, and the embedded database needs {needed} or later. "
            "Use a Python that brings its own, such as uv's or conda's, or the Docker image; or "
            "set PRIORCAST_DATABASE_URL to use PostgreSQL.",
        )


def _prepare_sqlite(connection: sqlite3.Connection, record: object) -> None:
    for pragma in ("synchronous = FULL", "fullfsync = ON", "foreign_keys = ON"):
        connection.execute(f"PRAGMA {pragma}")
    # SQLite's own knows only ASCII, which would make a search in other scripts mind the case.
    connection.create_function("lower", 1, lambda text: text and text.lower(), deterministic=True)
    connection.execute("PRAGMA wal_autocheckpoint = 8000")
    connection.execute("PRAGMA journal_size_limit = 67108864")


def _choose_format(cursor: Any, statement: str, parameters: Any, context: Any) -> None:
    if context and "in_binary" in context.execution_options:
        cursor.format = 1


def _connect_to_postgresql(dialect: Any, record: object, _: object, options: dict[str, Any]) -> Any:
    from priorcast.service.storage.watched import Watched

    return Watched.open(dict(options))


def _prepare_postgresql(connection: Any, record: object) -> None:
    """Prepare no statements behind a pooler, where each transaction may get another session.

    A pooler shows itself by the process id that it makes up when it greets a client.
    """
    [backend] = connection.execute("SELECT pg_backend_pid()").fetchone()
    connection.commit()
    if backend != connection.info.backend_pid:
        connection.prepare_threshold = None
