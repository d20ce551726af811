"""A copy of the embedded database."""

import os
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from priorcast.errors import InvalidInput, Unavailable
from priorcast.service.storage.database import Database


def back_up(database: Database, target: Path) -> Path:
    """Gives the file, which appears only once it is whole. Writers do not wait for it."""
    source = database.file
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
            partial = Path(folder) / source.name
            with (
                closing(sqlite3.connect(f"{source.as_uri()}?mode=ro", uri=True)) as live,
                closing(sqlite3.connect(partial)) as copy,
            ):
                live.backup(copy)  # in one step, and so from one snapshot
                copy.execute("PRAGMA journal_mode = DELETE")
            with partial.open("r+b") as file:
                os.fsync(file.fileno())
            partial.replace(target)
    except (OSError, sqlite3.Error) as error:
        raise Unavailable("backup_failed", f"cannot write {target}: {error}.") from None
    return target
