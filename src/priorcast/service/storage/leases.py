"""Taking the parts of jobs, holding them, and giving them up.

Every write names its lease, and does nothing once that is gone. So a worker that was given up for
dead can add no second result.
"""

import time
from collections.abc import Collection
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, and_, delete, exists, func, select, update

from priorcast.service.storage.job_tables import Now, bodies, jobs, parts
from priorcast.service.storage.jobs import end


class Lease(NamedTuple):
    job: int
    part: int
    holder: str  # never the same for two leases
    attempts: int  # this one included
    progress: float
    job_id: str
    kind: str


_TRIES, _PAUSE = 25, 0.02  # for a lock that a healthy worker holds for a moment
_WAITING = parts.c.lease_until.is_(None)
_LEASES = select(
    *[parts.c[name] for name in Lease._fields[:5]], jobs.c.id, jobs.c.kind
).select_from(parts.join(jobs))


def take(
    connection: Connection, kinds: Collection[str], holder: str, seconds: float
) -> Lease | None:
    """Lease the part whose turn it is, of the kinds that this worker knows.

    A job that another process has locked is passed over, as that process may be frozen.
    """
    for _ in range(_TRIES):
        locked: list[int] = []
        while found := _next_waiting(connection, kinds, locked):
            # A savepoint, since holding two jobs' locks could deadlock.
            with connection.begin_nested() as attempt:
                if not _try_lock(connection, found.job):
                    locked.append(found.job)
                elif lease := _claim(connection, found, holder, seconds):
                    return lease
                attempt.rollback()
        if not locked:
            break
        time.sleep(_PAUSE)
    return None


def _next_waiting(connection: Connection, kinds: Collection[str], but: list[int]) -> Any:
    # The kind is a subquery so that the planner walks the queue, and not all jobs ever kept.
    kind = select(jobs.c.kind).where(jobs.c.key == parts.c.job).scalar_subquery()
    waiting = select(parts.c.job, parts.c.part).where(_WAITING, kind.in_(kinds))
    if but:
        waiting = waiting.where(parts.c.job.not_in(but))
    return connection.execute(waiting.order_by(parts.c.turn, parts.c.job).limit(1)).first()


def next_turn(connection: Connection) -> float | None:
    """Return the turn of the part that is next, if any waits."""
    turn: float | None = connection.scalar(select(func.min(parts.c.turn)).where(_WAITING))
    return turn


def _claim(connection: Connection, found: Any, holder: str, seconds: float) -> Lease | None:
    """Lease a part of a locked job, unless another worker was quicker."""
    this = and_(parts.c.job == found.job, parts.c.part == found.part)
    taking = {"holder": holder, "lease_until": Now() + seconds, "attempts": parts.c.attempts + 1}
    if not connection.execute(update(parts).where(this, _WAITING).values(taking)).rowcount:
        return None
    lease = Lease._make(connection.execute(_LEASES.where(this)).one())
    _mark_running(connection, lease)
    return lease


def payload(connection: Connection, lease: Lease) -> bytes | None:
    query = select(bodies.c.body).where(_body_of(lease), exists().where(_held(lease)))
    return connection.execute(query).scalar()


def is_held(connection: Connection, lease: Lease) -> bool:
    return connection.execute(select(parts.c.job).where(_held(lease))).first() is not None


def renew(connection: Connection, lease: Lease, seconds: float, progress: float) -> bool:
    renewal = update(parts).values(lease_until=Now() + seconds, progress=progress)
    return connection.execute(renewal.where(_held(lease))).rowcount > 0


def succeed(connection: Connection, lease: Lease, result: bytes) -> bool:
    """Keep the part's result, and end the job if it was the last. False if the lease is gone."""
    _lock(connection, lease.job)
    if not connection.execute(delete(parts).where(_held(lease))).rowcount:
        return False
    connection.execute(update(bodies).where(_body_of(lease)).values(body=result))
    if not connection.execute(select(exists().where(parts.c.job == lease.job))).scalar():
        end(connection, lease.job, "succeeded")
    return True


def fail(connection: Connection, lease: Lease, error: str) -> None:
    """End the whole job."""
    _lock(connection, lease.job)
    if is_held(connection, lease):
        end(connection, lease.job, "failed", error)


def release(connection: Connection, lease: Lease, *, counted: bool) -> None:
    """Put the part back at its place in the queue."""
    _lock(connection, lease.job)
    freed = {"holder": None, "lease_until": None, "attempts": lease.attempts - (not counted)}
    if connection.execute(update(parts).where(_held(lease)).values(freed)).rowcount:
        busy = exists().where(parts.c.job == lease.job, parts.c.holder.is_not(None))
        connection.execute(
            update(jobs).where(jobs.c.key == lease.job, ~busy).values(status="queued")
        )


def lapsed(connection: Connection) -> list[Lease]:
    run_out = and_(parts.c.lease_until.is_not(None), parts.c.lease_until < Now())
    return [Lease._make(row) for row in connection.execute(_LEASES.where(run_out))]


def seize(connection: Connection, lease: Lease) -> bool:
    """Lock a lapsed lease and its job without waiting, and say whether that succeeded."""
    lapsed_part = select(parts.c.job).where(_held(lease), parts.c.lease_until < Now())
    free = lapsed_part.with_for_update(skip_locked=True)
    return _try_lock(connection, lease.job) and connection.execute(free).first() is not None


def current(connection: Connection) -> list[Lease]:
    held = _LEASES.where(parts.c.lease_until.is_not(None))
    return [Lease._make(row) for row in connection.execute(held)]


def _mark_running(connection: Connection, lease: Lease) -> None:
    job = update(jobs).where(jobs.c.key == lease.job)
    started = func.coalesce(jobs.c.started_at, Now())
    connection.execute(job.values(status="running", started_at=started))
    connection.execute(job.where(jobs.c.attempts < lease.attempts).values(attempts=lease.attempts))


def _lock(connection: Connection, job: int) -> None:
    connection.execute(select(jobs.c.key).where(jobs.c.key == job).with_for_update())


def _try_lock(connection: Connection, job: int) -> bool:
    free = select(jobs.c.key).where(jobs.c.key == job).with_for_update(skip_locked=True)
    return connection.execute(free).first() is not None


def _held(lease: Lease) -> ColumnElement[bool]:
    return and_(
        parts.c.job == lease.job, parts.c.part == lease.part, parts.c.holder == lease.holder
    )


def _body_of(lease: Lease) -> ColumnElement[bool]:
    return and_(bodies.c.job == lease.job, bodies.c.part == lease.part)
