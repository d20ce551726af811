"""Looking at jobs and their results, and cancelling them."""

import re
from collections.abc import Collection, Sequence
from datetime import UTC, datetime

from sqlalchemy import Connection

from priorcast.errors import Conflict, NotFound
from priorcast.limits import reserve
from priorcast.service.jobs.failures import error_of, failure_of
from priorcast.service.jobs.kinds import Kind, Reading, Result, unpack
from priorcast.service.jobs.schemas import JobPage, JobState
from priorcast.service.jobs.subjects import unpack_notes
from priorcast.service.storage import jobs
from priorcast.service.storage.database import database
from priorcast.service.storage.once import write_once
from priorcast.service.storage.receipts import idempotency_key

_UNPACKED_SIZE = 12  # roughly, the bytes of memory for each that a result is stored in


def job_state(job_id: str) -> JobState:
    with database().read() as connection:
        return state_of(_find(connection, job_id))


def unfinished_among(job_ids: Collection[str]) -> set[str]:
    with database().read() as connection:
        return jobs.unfinished_among(connection, job_ids)


def list_jobs(limit: int, cursor: str | None, **filters: str | None) -> JobPage:
    given = {name: value for name, value in filters.items() if value is not None}
    with database().read() as connection:
        found = jobs.newest(connection, limit + 1, before=int(cursor) if cursor else None, **given)
    return {
        "jobs": [state_of(job) for job in found[:limit]],
        "next_cursor": str(found[limit - 1].key) if len(found) > limit else None,
    }


def cancel_job(job_id: str, key: str | None = None) -> JobState:
    def cancel(connection: Connection) -> JobState:
        jobs.cancel(connection, _find(connection, job_id).id)
        return state_of(_find(connection, job_id))

    return write_once(idempotency_key(key, ("cancel job", job_id), None), cancel)


def job_result(job_id: str, kinds: Sequence[Kind]) -> tuple[Result, Reading]:
    """Return what the route would have given, or raise the error that it would have raised."""
    with database().read() as connection:
        job = _find(connection, job_id)
        _check_succeeded(job)
        packed = jobs.results(connection, job)
    (warnings, label), _ = unpack_notes(job.reading)
    reserve(_UNPACKED_SIZE * sum(map(len, packed)))
    results: list[Result] = [unpack(each) for each in packed]
    merge = (
        next(kind.merge for kind in kinds if kind.name == job.kind) if len(results) > 1 else None
    )
    return merge(results) if merge else results[0], (warnings, label or job.series_id or "y")


def _check_succeeded(job: jobs.Job) -> None:
    if job.error is not None:
        raise error_of(job.error)
    if job.status == "cancelled":
        raise Conflict("job_cancelled", f"Job {job.id} was cancelled, so it has no result.")
    if job.status != "succeeded":
        detail = f"Job {job.id} is still {job.status}. Add ?wait=30 to wait for its result."
        raise Conflict("job_not_finished", detail)


def _find(connection: Connection, job_id: str) -> jobs.Job:
    job = jobs.find(connection, job_id) if re.fullmatch("[0-9a-f]{32}", job_id) else None
    if job is None:
        raise NotFound(
            "job_not_found",
            f"There is no job {ascii(job_id)[:60]}. It may have expired "
            "(PRIORCAST_JOB_RETENTION_SECONDS); GET /v1/jobs lists those that are kept.",
        )
    return job


def state_of(job: jobs.Job) -> JobState:
    """Return a job as its routes and webhooks show it."""
    _, about = unpack_notes(job.reading)
    return {
        "id": job.id,
        "status": job.status,
        "kind": job.kind,
        "series_id": job.series_id,
        "label": about.label,
        "model_type": about.model_type,
        "series_count": about.series_count,
        "progress": round(job.progress, 4),
        "error": None if job.error is None else failure_of(job.error),
        "attempts": job.attempts,
        "parts": job.parts,
        "created_at": _stamp(job.created_at),
        "started_at": _stamp(job.started_at) if job.started_at else None,
        "finished_at": _stamp(job.finished_at) if job.finished_at else None,
    }


def _stamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
