"""Refits that callers ask for, and the job that fits a stored series."""

from typing import Any

from priorcast.service.jobs.dispatch import wake
from priorcast.service.jobs.kinds import Kind, Result, Work, as_payload, register
from priorcast.service.jobs.submission import enqueue
from priorcast.service.limits import check_limit
from priorcast.service.operations.stored.learning import asked_for, learning_seconds, refit
from priorcast.service.operations.stored.ledger import Ledger, open_ledger
from priorcast.service.operations.stored.reading import describe, detail_of
from priorcast.service.operations.stored.series import Series, load_one
from priorcast.service.schemas.base import validate
from priorcast.service.schemas.stored import RefitRequest, SeriesDetail
from priorcast.service.storage import series as heads
from priorcast.service.storage.database import database

AS_A_JOB = "Send it as a job, with the header Prefer: respond-async."


def refit_series(series_id: str, request: RefitRequest, *, as_job: bool) -> SeriesDetail | str:
    """The series once refitted, or the id of the job that will refit it."""
    with database().read() as connection:
        series = load_one(connection, series_id)
        spec = asked_for(heads.setup_of(connection, series.head.key), request).model
    if as_job or spec.needs_job:
        with open_ledger() as ledger:
            job = queue_fit(ledger, ledger.series(series_id), request)
        wake()
        return str(job)
    seconds = learning_seconds(series, spec)
    check_limit("max_inline_seconds", seconds, "The estimated work in seconds", (), AS_A_JOB)
    refit(series_id, request)
    return describe(series_id)


def queue_fit(
    ledger: Ledger, series: Series, request: RefitRequest | None = None, *, automatic: bool = False
) -> str | None:
    """The job's id, or None for an automatic one where there is one already."""
    head, connection = series.head, ledger.connection()
    payload = {"id": head.id, "request": request and as_payload(request)}
    if job := enqueue(connection, _FIT, payload, series_id=head.id, automatic=automatic):
        heads.change_setup(connection, head.key, job=job)
    return job


def _fit(payload: Any, work: Work) -> Result:
    result: dict[str, Any] = {}

    def conclude(ledger: Ledger) -> None:
        series = ledger.series(payload["id"])
        result.update(detail_of(ledger.connection(), series), job=None)
        result["status"] = "ready" if series.model else "waiting"
        work.finish(ledger.connection(), result)

    request = None if payload["request"] is None else validate(RefitRequest, payload["request"])
    refit(payload["id"], request, work.progress, conclude)
    return result


_FIT = register(Kind("refit", _fit))
