"""The tables of jobs. Whoever changes several rows of one job locks its row in `jobs` first."""

from typing import Any

from sqlalchemy import Column, Double, ForeignKey, Index, Integer, LargeBinary, Table, Text
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.functions import FunctionElement

from priorcast.service.storage.metadata import Serial, metadata


class Now(FunctionElement[float]):
    """Seconds since 1970 by the database's clock, the only one that all machines share."""

    type = Double()
    inherit_cache = True


@compiles(Now, "postgresql")
def _now_in_postgresql(*arguments: Any, **options: Any) -> str:
    return "date_part('epoch', clock_timestamp())"


@compiles(Now, "sqlite")
def _now_in_sqlite(*arguments: Any, **options: Any) -> str:
    return "((julianday('now') - 2440587.5) * 86400)"


def _part_of_job() -> list[Column[int]]:
    job = ForeignKey("jobs.key", ondelete="CASCADE")
    return [
        Column("job", Serial, job, primary_key=True, autoincrement=False),
        Column("part", Integer, primary_key=True, autoincrement=False),
    ]


jobs = Table(
    "jobs",
    metadata,
    Column("key", Serial, primary_key=True),
    Column("id", Text, nullable=False, unique=True),
    Column("kind", Text, nullable=False),
    Column("series_id", Text, index=True),
    Column("sole", Text, unique=True),  # an automatic job's kind and series, until it ends
    Column("reading", Text, nullable=False),  # what its reply is to add, and what it is about
    Column("status", Text, nullable=False, index=True),
    Column("parts", Integer, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("progress", Double),  # once it has ended; until then, its parts tell
    Column("error", Text),
    Column("created_at", Double, nullable=False),
    Column("started_at", Double),
    Column("finished_at", Double, index=True),
    sqlite_autoincrement=True,
)

# The queue: a part is deleted when it ends. One with no lease is waiting; the least turn is next.
parts = Table(
    "job_parts",
    metadata,
    *_part_of_job(),
    Column("turn", Double, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("progress", Double, nullable=False),
    Column("holder", Text),
    Column("lease_until", Double),
    Index(None, "lease_until", "turn"),
)

# A part's payload, and then its result. Kept apart, as SQLite rewrites a whole row at each update.
bodies = Table("job_bodies", metadata, *_part_of_job(), Column("body", LargeBinary, nullable=False))
