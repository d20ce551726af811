"""A copy of the embedded database: one file, which holds those of the namespaces too."""

import os
import sqlite3
import tempfile
from contextlib import closing
from functools import partial
from pathlib import Path

from sqlalchemy import Connection

from priorcast.errors import InvalidInput, Unavailable
from priorcast.service.storage.namespaces import checked_name

_PIECE_BYTES = 1 << 24
_HAS_TABLE = "SELECT 1 FROM sqlite_master WHERE name = ?"


def file_beside(main: Path, namespace: str) -> Path:
    return main.with_name(f"{main.stem}.ns.{namespace}{main.suffix}")


def back_up(source: Path | None, target: Path) -> Path:
    """Gives the file, which appears only once it is whole. Writers do not wait for it."""
    if source is None:
        detail = "backup is for the embedded database. Back up PostgreSQL with pg_dump."
        raise InvalidInput("not_embedded", detail)
    if not source.exists():
        raise InvalidInput("no_database", f"there is no database at {source}. Give --data-dir.")
    if target.is_dir():
        target /= source.name
    if target.exists():
        raise InvalidInput("backup_exists", f"{target} exists. Name a new file.")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".backup-") as folder:
            _copy(source, unfinished := Path(folder) / source.name)
            _pack_namespaces(source, unfinished)
            with unfinished.open("r+b") as file:
                os.fsync(file.fileno())
            unfinished.replace(target)
    except (OSError, sqlite3.Error) as error:
        raise Unavailable("backup_failed", f"cannot write {target}: {error}.") from None
    return target


def _copy(source: Path, target: Path) -> None:
    with (
        closing(sqlite3.connect(f"{source.as_uri()}?mode=ro", uri=True)) as live,
        closing(sqlite3.connect(target)) as copy,
    ):
        live.backup(copy)  # in one step, and so from one snapshot
        copy.execute("PRAGMA journal_mode = DELETE")


def _pack_namespaces(source: Path, backup: Path) -> None:
    with closing(sqlite3.connect(backup)) as copy, copy:
        if copy.execute(_HAS_TABLE, ("packed_namespaces",)).fetchone():
            return  # it is a backup that has not been opened yet
        listed = copy.execute(_HAS_TABLE, ("namespaces",)).fetchone()
        for (name,) in copy.execute("SELECT name FROM namespaces").fetchall() if listed else ():
            copy.execute("CREATE TABLE IF NOT EXISTS packed_namespaces (name TEXT, piece BLOB)")
            _copy(file_beside(source, name), own := file_beside(backup, name))
            with own.open("rb") as file:
                for piece in iter(partial(file.read, _PIECE_BYTES), b""):
                    copy.execute("INSERT INTO packed_namespaces VALUES (?, ?)", (name, piece))
            own.unlink()


def holds_namespaces(connection: Connection) -> bool:
    """Say whether the main database is a backup whose namespaces are yet to be unpacked."""
    return connection.exec_driver_sql(_HAS_TABLE, ("packed_namespaces",)).first() is not None


def unpack_namespaces(connection: Connection, main: Path) -> None:
    """Write each namespace's file, in place of any that is left from before the restore."""
    names = connection.exec_driver_sql("SELECT DISTINCT name FROM packed_namespaces").scalars()
    for name in names.all():
        target = file_beside(main, checked_name(name))
        for ending in ("-wal", "-shm"):
            Path(f"{target}{ending}").unlink(missing_ok=True)
        query = "SELECT piece FROM packed_namespaces WHERE name = ? ORDER BY rowid"
        with target.open("wb") as file:
            file.writelines(connection.exec_driver_sql(query, (name,)).scalars())
            file.flush()
            os.fsync(file.fileno())
    connection.exec_driver_sql("DROP TABLE packed_namespaces")
