"""Refits that callers ask for, and the job that fits a stored series."""

from typing import Any, cast

from priorcast.limits import check_limit, limits
from priorcast.schema import validate
from priorcast.service.jobs.dispatch import wake
from priorcast.service.jobs.kinds import Kind, Result, Work, as_payload
from priorcast.service.jobs.subjects import Subject
from priorcast.service.jobs.submission import enqueue
from priorcast.service.series.fits.freshness import describe
from priorcast.service.series.fits.learning import learning_seconds
from priorcast.service.series.fits.relearning import asked_for, refit
from priorcast.service.series.groups.learning import TooSlow
from priorcast.service.series.results import SeriesDetail
from priorcast.service.series.schemas import CarriedFit, RefitRequest
from priorcast.service.series.state.borrowing import GROUP_PENDING
from priorcast.service.series.state.conditions import Conditions, write_once
from priorcast.service.series.state.description import detail_of
from priorcast.service.series.state.retries import Retriable, retriable
from priorcast.service.series.state.series import Series, load_one
from priorcast.service.series.state.unit_of_work import UnitOfWork
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.database import database

AS_A_JOB = "Send it as a job, with the header Prefer: respond-async."


def refit_series(
    series_id: str, request: RefitRequest, conditions: Conditions, *, as_job: bool
) -> SeriesDetail | str:
    """Return the series once refitted, or the id of the job that will refit it."""
    payload = as_payload(request)
    keyed = retriable(conditions.key, ("refit",), series_id, payload)
    with database().read() as connection:
        row = next(iter(series_rows.find(connection, [series_id], bare=True)), None)
        if keyed and (first := keyed.first_answer(UnitOfWork(connection), row)):
            return cast(SeriesDetail | str, first["body"])
        series = load_one(connection, series_id)
        spec = asked_for(series_rows.setup_of(connection, series.row.key), request).model
    conditions.check(series_id, series.row.version)
    if as_job or spec.needs_job:

        def queue(unit: UnitOfWork, series: Series) -> tuple[str | None, Series]:
            return queue_fit(unit, series, request), series

        job: str = write_once(series_id, conditions, "refit", payload, queue).body
        wake()
        return job
    seconds = learning_seconds(series, spec)
    check_limit("max_inline_seconds", seconds, "The estimated work in seconds", (), AS_A_JOB)
    try:
        return _refit_now(series_id, request, conditions, keyed)
    except TooSlow as slow:
        what = "The estimated work of learning its group, in seconds,"
        check_limit("max_inline_seconds", slow.seconds, what, (), AS_A_JOB)
        raise


def _refit_now(
    series_id: str,
    request: RefitRequest,
    conditions: Conditions,
    keyed: Retriable | None,
) -> SeriesDetail:
    answer: dict[str, Any] = {}

    def still_wanted(unit: UnitOfWork) -> bool:
        answer.update((keyed and keyed.first_answer(unit, unit.row(series_id))) or {})
        if not answer:
            conditions.check(series_id, unit.series(series_id).row.version)
        return not answer

    def conclude(unit: UnitOfWork) -> None:
        if keyed:
            series = unit.series(series_id)
            answer.update(body=detail_of(unit.connection(), series), version=series.row.version)
            keyed.issue(unit, series.row, answer)

    most = limits().max_inline_seconds
    refit(series_id, request, group_seconds=most, still_wanted=still_wanted, conclude=conclude)
    return answer.get("body") or describe(series_id)


def queue_fit(
    unit: UnitOfWork,
    series: Series,
    request: RefitRequest | None = None,
    *,
    automatic: bool = False,
    carried: CarriedFit | None = None,
) -> str | None:
    """Return the job's id, or None for an automatic one where there is one already."""
    row, connection = series.row, unit.connection()
    payload = {"id": row.id, "request": request and as_payload(request)}
    if carried:
        payload["carried"] = as_payload(carried)
    model_type = request.model.type if request and request.model else series.config.model_type
    about = Subject(model_type=model_type, series_count=1)
    if job := enqueue(
        connection, REFIT, payload, series_id=row.id, about=about, automatic=automatic
    ):
        series_rows.change_setup(connection, row.key, job=job)
    return job


def _fit(payload: Any, work: Work) -> Result:
    result: dict[str, Any] = {}

    def conclude(unit: UnitOfWork) -> None:
        series = unit.series(payload["id"])
        result.update(detail_of(unit.connection(), series), job=None)
        if GROUP_PENDING not in result["warnings"]:
            result["status"] = "ready" if series.model else "waiting"
        work.finish(unit.connection(), result)

    request = None if payload["request"] is None else validate(RefitRequest, payload["request"])
    carried = validate(CarriedFit, payload["carried"]) if "carried" in payload else None
    refit(payload["id"], request, work.progress, carried=carried, conclude=conclude)
    return result


REFIT = Kind("refit", _fit)
