"""Refits that callers ask for, and the job that fits a stored series."""

from typing import Any

from priorcast.limits import check_limit
from priorcast.schema import validate
from priorcast.service.jobs.dispatch import wake
from priorcast.service.jobs.kinds import Kind, Result, Work, as_payload
from priorcast.service.jobs.submission import enqueue
from priorcast.service.series.learning import asked_for, learning_seconds, refit
from priorcast.service.series.loading import Series, load_one
from priorcast.service.series.reading import describe, detail_of
from priorcast.service.series.schemas import RefitRequest, SeriesDetail
from priorcast.service.series.unit_of_work import UnitOfWork, unit_of_work
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.database import database

AS_A_JOB = "Send it as a job, with the header Prefer: respond-async."


def refit_series(series_id: str, request: RefitRequest, *, as_job: bool) -> SeriesDetail | str:
    """The series once refitted, or the id of the job that will refit it."""
    with database().read() as connection:
        series = load_one(connection, series_id)
        spec = asked_for(series_rows.setup_of(connection, series.row.key), request).model
    if as_job or spec.needs_job:
        with unit_of_work() as unit:
            job = queue_fit(unit, unit.series(series_id), request)
        wake()
        return str(job)
    seconds = learning_seconds(series, spec)
    check_limit("max_inline_seconds", seconds, "The estimated work in seconds", (), AS_A_JOB)
    refit(series_id, request)
    return describe(series_id)


def queue_fit(
    unit: UnitOfWork,
    series: Series,
    request: RefitRequest | None = None,
    *,
    automatic: bool = False,
) -> str | None:
    """The job's id, or None for an automatic one where there is one already."""
    row, connection = series.row, unit.connection()
    payload = {"id": row.id, "request": request and as_payload(request)}
    if job := enqueue(connection, REFIT, payload, series_id=row.id, automatic=automatic):
        series_rows.change_setup(connection, row.key, job=job)
    return job


def _fit(payload: Any, work: Work) -> Result:
    result: dict[str, Any] = {}

    def conclude(unit: UnitOfWork) -> None:
        series = unit.series(payload["id"])
        result.update(detail_of(unit.connection(), series), job=None)
        result["status"] = "ready" if series.model else "waiting"
        work.finish(unit.connection(), result)

    request = None if payload["request"] is None else validate(RefitRequest, payload["request"])
    refit(payload["id"], request, work.progress, conclude)
    return result


REFIT = Kind("refit", _fit)
