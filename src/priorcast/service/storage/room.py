"""Keeping a SQLite database able to delete when its disk is full.

A deletion is written to the log, and a full log can be used again only once the database's own
file has taken its pages. So the room that this will need is held in a spare file, and a commit
that it cannot be held for is refused. When the disk fills, the spare file gives way.
"""

import os
import sqlite3
import sys
from contextlib import suppress
from pathlib import Path

from priorcast.service.storage.engines import PATIENCE
from priorcast.service.storage.outages import storage_full

_STRIDE = 1 << 20  # bytes by which the spare file grows
_SLACK = 1 << 16  # bytes under a limit on files' size that are left for deletions


class Room:
    """Only the sole writer uses it."""

    def __init__(self, database: Path) -> None:
        self._database, self._spare = database, Path(f"{database}.spare")
        self._pages = 0  # that room was last held for
        self.is_short = False  # since a write failed, the database has not been able to grow

    def hold(self, connection: sqlite3.Connection) -> None:
        """Hold room for all that the transaction has written, or raise."""
        [pages] = connection.execute("PRAGMA page_count").fetchone()
        if pages <= self._pages:
            return
        size = pages * connection.execute("PRAGMA page_size").fetchone()[0]
        [free] = connection.execute("PRAGMA freelist_count").fetchone()
        if not free and size > _largest_file() - _SLACK:
            raise storage_full()
        strides = max(size - self._database.stat().st_size, 0) // _STRIDE + 1
        wanted = min(strides * _STRIDE, _largest_file())
        with self._spare.open("ab", buffering=0) as spare:
            if (held := spare.tell()) > wanted:
                spare.truncate(wanted)
            elif held < wanted and hasattr(os, "posix_fallocate"):
                os.posix_fallocate(spare.fileno(), held, wanted - held)
            elif held < wanted:
                spare.write(bytes(wanted - held))
        self._pages, self.is_short = pages, False

    def make(self, connection: sqlite3.Connection) -> None:
        """Empty the log, so that it can be used again from its start."""
        self.is_short = True
        self.release()
        with suppress(sqlite3.Error):
            connection.execute("PRAGMA busy_timeout = 1000")  # for readers to leave the log
            try:
                connection.execute("PRAGMA wal_checkpoint(RESTART)").fetchall()
            finally:
                connection.execute(f"PRAGMA busy_timeout = {1000 * PATIENCE}")

    def release(self) -> None:
        with suppress(OSError):
            self._spare.unlink()


def _largest_file() -> int:
    if sys.platform == "win32":
        return sys.maxsize
    import resource

    limit = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
    return sys.maxsize if limit == resource.RLIM_INFINITY else limit
