"""Queries on jobs as their callers see them. `leases` has the workers' side."""

import uuid
from collections.abc import Collection, Sequence
from typing import Any, Literal, NamedTuple, get_args

from sqlalchemy import ColumnElement, Connection, delete, func, select, update
from sqlalchemy.dialects import postgresql, sqlite

from priorcast.service.storage import outbox
from priorcast.service.storage.job_tables import Now, bodies, jobs, parts

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
UNFINISHED = ("queued", "running")
_ADMISSION_LOCK = 0x7072696F73  # any number that other applications are unlikely to pick

_LEFT = select(func.sum(1 - parts.c.progress)).where(parts.c.job == jobs.c.key).scalar_subquery()
_PROGRESS = func.coalesce(jobs.c.progress, 1 - _LEFT / jobs.c.parts, 1.0)


class Job(NamedTuple):
    key: int
    id: str
    kind: str
    series_id: str | None
    status: Status
    parts: int
    attempts: int
    progress: float
    error: str | None  # JSON
    created_at: float
    started_at: float | None
    finished_at: float | None
    reading: str = "[[], null]"  # JSON, which an event from an earlier release lacks


_JOBS = select(*[_PROGRESS if name == "progress" else jobs.c[name] for name in Job._fields])


def insert(
    connection: Connection,
    kind: str,
    payloads: Sequence[bytes],
    delays: Sequence[float],
    *,
    series_id: str | None,
    sole: str | None,
    reading: str,
) -> str | None:
    """Return the new job's id, or None if an unfinished one has the same `sole`.

    Each part takes its turn as if it had come its delay, in seconds, from now.
    """
    dialect: Any = postgresql if connection.dialect.name == "postgresql" else sqlite
    row = {"id": uuid.uuid4().hex, "kind": kind, "series_id": series_id, "sole": sole}
    row |= {"reading": reading, "status": "queued"}
    made = connection.execute(
        dialect.insert(jobs)
        .values(**row, parts=len(payloads), attempts=0, created_at=Now())
        .on_conflict_do_nothing(index_elements=["sole"])
        .returning(jobs.c.key, jobs.c.created_at)
    ).first()
    if made is None:
        return None
    connection.execute(
        parts.insert().values(job=made.key, attempts=0, progress=0),
        [{"part": i, "turn": made.created_at + delay} for i, delay in enumerate(delays)],
    )
    connection.execute(
        bodies.insert().values(job=made.key),
        [{"part": i, "body": payload} for i, payload in enumerate(payloads)],
    )
    return row["id"]


def count_for_admission(connection: Connection) -> int:
    """Count the callers' jobs that are queued. Nobody else is told until this transaction ends."""
    if connection.dialect.name == "postgresql":
        connection.execute(select(func.pg_advisory_xact_lock(_ADMISSION_LOCK)))
    waiting = select(func.count()).where(jobs.c.status == "queued", jobs.c.sole.is_(None))
    return connection.execute(waiting).scalar_one()


def find(connection: Connection, job_id: str) -> Job | None:
    row = connection.execute(_JOBS.where(jobs.c.id == job_id)).first()
    return None if row is None else Job(*row)


def unfinished_among(connection: Connection, job_ids: Collection[str]) -> set[str]:
    query = select(jobs.c.id).where(jobs.c.id.in_(job_ids), jobs.c.finished_at.is_(None))
    return set(connection.execute(query).scalars())


def newest(
    connection: Connection, limit: int, *, before: int | None = None, **equal: str
) -> list[Job]:
    """Return the jobs with a key under `before`, whose columns have the values given."""
    query = _JOBS.where(*[jobs.c[name] == value for name, value in equal.items()])
    if before is not None:
        query = query.where(jobs.c.key < before)
    return [Job(*row) for row in connection.execute(query.order_by(jobs.c.key.desc()).limit(limit))]


def results(connection: Connection, job: Job) -> Sequence[bytes]:
    """Return the result of each part of a job that has succeeded."""
    query = select(bodies.c.body).where(bodies.c.job == job.key).order_by(bodies.c.part)
    return connection.execute(query).scalars().all()


def counts(connection: Connection) -> dict[str, int]:
    """Count the jobs of each status."""
    found = connection.execute(select(jobs.c.status, func.count()).group_by(jobs.c.status))
    return dict.fromkeys(get_args(Status), 0) | {row[0]: row[1] for row in found}


def queue_depth(connection: Connection) -> int:
    """Count the parts that wait for a worker."""
    waiting = select(func.count()).where(parts.c.lease_until.is_(None))
    return connection.execute(waiting).scalar_one()


def end(connection: Connection, key: int, status: Status, error: str | None = None) -> None:
    """End an unfinished job, whose row is locked. Its workers find their leases gone."""
    ending = {"status": status, "error": error, "sole": None, "finished_at": Now()}
    connection.execute(update(jobs).where(jobs.c.key == key).values(**ending, progress=_PROGRESS))
    if status != "succeeded":
        connection.execute(delete(parts).where(parts.c.job == key))
        connection.execute(delete(bodies).where(bodies.c.job == key))
    if hooks := outbox.listeners(connection, "job"):
        job = Job(*connection.execute(_JOBS.where(jobs.c.key == key)).one())
        outbox.announce(connection, hooks, "job", [(job.series_id, job._asdict())])


def cancel(connection: Connection, job_id: str) -> None:
    """Cancel a job, unless it has ended."""
    _cancel(connection, jobs.c.id == job_id)


def cancel_of_series(connection: Connection, *series_ids: str) -> None:
    _cancel(connection, jobs.c.series_id.in_(series_ids))


def _cancel(connection: Connection, which: ColumnElement[bool]) -> None:
    found = select(jobs.c.key).where(which, jobs.c.finished_at.is_(None)).order_by(jobs.c.key)
    for key in connection.execute(found.with_for_update()).scalars().all():
        end(connection, key, "cancelled")


def ended_before(connection: Connection, seconds_ago: float, limit: int) -> Sequence[int]:
    # As a subquery the time is a constant, which PostgreSQL needs in order to use the index.
    cutoff = select(Now() - seconds_ago).scalar_subquery()
    old = select(jobs.c.key).where(jobs.c.finished_at < cutoff).limit(limit)
    return connection.execute(old).scalars().all()


def forget(connection: Connection, keys: Sequence[int]) -> None:
    free = select(jobs.c.key).where(jobs.c.key.in_(keys)).with_for_update(skip_locked=True)
    connection.execute(delete(jobs).where(jobs.c.key.in_(free)))
