"""Saving a run, and deleting one. It is written in pieces under no name, and named at the end."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, cast

import orjson
from sqlalchemy import Connection

from priorcast.errors import (
    Conflict,
    InvalidInput,
    NotFound,
    Stale,
    StorageFull,
    Unavailable,
    as_failure,
)
from priorcast.forecasting.forecast import horizon, values_per_step
from priorcast.forecasting.schemas.results import BatchFailure
from priorcast.limits import check_limit, limits
from priorcast.models.base import Progress, no_progress, sub_progress
from priorcast.schema import validate
from priorcast.service.jobs.kinds import Kind, Result, Work, as_payload
from priorcast.service.jobs.subjects import subject_of
from priorcast.service.jobs.submission import submit
from priorcast.service.planning.runs import saved
from priorcast.service.planning.schemas import NewRun
from priorcast.service.series.queries.fleets import chosen_ids, fleet_seconds, forecast_fleet
from priorcast.service.series.schemas import FleetRequest
from priorcast.service.series.state.conditions import Conditions, names_version
from priorcast.service.series.state.future import future_of
from priorcast.service.series.state.hidden import sweep_run
from priorcast.service.series.state.series import Series, bare, identity_of, with_model
from priorcast.service.storage import receipts, runs
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.database import database
from priorcast.service.storage.receipts import IdempotencyKey
from priorcast.service.storage.runs import RunRow, SavedRow

_PIECE_SERIES, _PIECE_VALUES = 1000, 1_000_000  # that are forecast, and then written, together
_CHANGED = Conflict("series_changing", "It was renamed or deleted while the run was saved.")


def put_run(
    name: str, request: FleetRequest, conditions: Conditions, *, as_job: bool
) -> NewRun | str:
    """Return the run, or the id of the job that will save it, as a large one has."""
    if request.limit or request.cursor:
        detail = "A run has every series that is asked for. Leave out limit and cursor."
        raise InvalidInput("invalid_request", detail, ("limit",))
    payload = {"name": name, "request": as_payload(request)}
    keyed = receipts.idempotency_key(conditions.key, ("run", name), payload)
    with database().read() as connection:
        if first := receipts.first_answer(connection, keyed):
            answer: NewRun | str = first.get("job", first)
            return answer
        row = runs.find(connection, name)
    _check(name, row.key if row else 0, conditions)
    if row:
        raise _taken(name)
    pieces = _pieces(request)
    if as_job or len(pieces) * fleet_seconds(pieces[0]) > limits().max_inline_seconds:
        return submit(RUN, payload, about=subject_of(request, name), keyed=keyed)
    return _save(name, request, no_progress, keyed=keyed)


def delete_run(name: str, conditions: Conditions) -> None:
    keyed = receipts.idempotency_key(conditions.key, ("delete run", name), None)
    with database().write(freeing=True) as connection:
        receipts.reserve(connection, keyed)
        if receipts.first_answer(connection, keyed):
            return
        key = saved.find_run(connection, name).key
        _check(name, key, conditions)
        runs.withdraw(connection, key, published=True)
        if keyed:
            receipts.save(connection, [receipts.receipt_for(keyed, {"deleted": 1}, time.time())])
    sweep_run(key)


def _check(name: str, version: int, conditions: Conditions) -> None:
    """A run's ETag is its key, which no other run is ever given. With no run, the version is 0."""
    stale = conditions.if_match is not None and not names_version(conditions.if_match, version)
    if stale or names_version(conditions.if_none_match or "", version):
        now = f'has the ETag "{version}"' if version else "does not exist"
        raise Stale("stale_version", f"Run {name!r} {now}. Nothing was changed.")


def _taken(name: str) -> Conflict:
    detail = f"There is a run {name!r}, and a run never changes. Use another name, or delete it."
    return Conflict("run_exists", detail, ("name",))


def _pieces(request: FleetRequest) -> list[FleetRequest]:
    """Return requests that together make the run. Totals need all their series in one."""
    if not (ids := chosen_ids(request)):
        which = f"has all of the tags {request.tags}" if request.tags else "was asked for or stored"
        raise NotFound("series_not_found", f"No series {which}, so there is nothing to save.")
    each = horizon(request, None) * (values_per_step(request) + 2 * len(request.level))
    size = max(1, min(_PIECE_SERIES, limits().max_batch, int(_PIECE_VALUES // each)))
    size = len(ids) if request.aggregate is not None else size
    check_limit("max_batch", size, "The number of series", ("aggregate",))
    pieces, unused = [], {k: request.x_future[k] for k in request.x_future.keys() - set(ids)}
    for start in range(0, len(ids), size):
        some = ids[start : start + size]
        future = {name: request.x_future[name] for name in some if name in request.x_future}
        changes = {"ids": some, "tags": None, "x_future": future | ({} if start else unused)}
        pieces.append(request.model_copy(update=changes))
    return pieces


def _save(
    name: str,
    request: FleetRequest,
    progress: Progress,
    *,
    keyed: IdempotencyKey | None = None,
    work: Work | None = None,
) -> NewRun:
    pieces, count = _pieces(request), 0
    failures: list[Any] = []
    warnings: list[Any] = []
    with _unnamed_run() as key:
        for i, piece in enumerate(pieces):
            identities = _identities(piece.ids or [])
            result = forecast_fleet(piece, sub_progress(progress, i, len(pieces)))
            failed = _write(key, result["results"], identities, piece)
            count, failures = count + len(result["results"]) - len(failed), failures + failed
            warnings += result["warnings"]
        if not count:
            error = failures[0]["error"]
            detail = f"No series could be forecast. Series {failures[0]['id']!r}: {error['detail']}"
            raise InvalidInput(error["code"], detail)
        asked = request.model_dump(mode="json", exclude_unset=True, exclude={"ids", "x_future"})
        stored = {"saved": count, "failed": len(failures), "request": asked}
        stored |= {"levels": list(dict.fromkeys(request.level)), "warnings": warnings}
        row = RunRow(key, name, time.time(), orjson.dumps(stored).decode())
        answer: NewRun = {
            **saved.header_of(row).summary,
            "failures": failures,
            "warnings": warnings,
        }
        aggregates = saved.pack(result["aggregates"]) if "aggregates" in result else None
        with database().write() as connection:
            receipts.reserve(connection, keyed)
            if first := receipts.first_answer(connection, keyed):
                return cast(NewRun, first)
            _go_on(connection, key)
            if not runs.publish(connection, row, aggregates):
                raise _taken(name)
            if keyed:
                receipts.save(connection, [receipts.receipt_for(keyed, answer, row.created_at)])
            if work:
                work.finish(connection, answer)
    return answer


@contextmanager
def _unnamed_run() -> Iterator[int]:
    """Give a new run's key, and after the block delete the run unless it has been named."""
    with database().write() as connection:
        key = runs.begin(connection, time.time())
    try:
        yield key
    finally:
        with suppress(Unavailable, StorageFull):  # upkeep will see to it
            with database().write(freeing=True) as connection:
                unwanted = runs.withdraw(connection, key, published=False)
            if unwanted:
                sweep_run(key)


def _go_on(connection: Connection, key: int) -> None:
    if not runs.touch(connection, key, time.time()):
        detail = "Saving this run stalled for so long that it was given up. Send it again."
        raise Unavailable("database_unavailable", detail)


def _identities(ids: Sequence[str]) -> dict[str, int]:
    with database().read() as connection:
        return {row.id: identity_of(row) for row in series_rows.find(connection, ids, bare=True)}


def _write(
    run: int, results: list[Any], identities: dict[str, int], request: FleetRequest
) -> list[BatchFailure]:
    """Write the results of those series that are still there, and return the others' errors."""
    rows: dict[str, SavedRow] = {}
    with database().read() as connection:
        found = {row.id: row for row in series_rows.find(connection, list(identities), bare=True)}
        for result in results:
            row = found.get(name := result["id"])
            if row is None or identity_of(row) != identities[name]:
                continue
            if "error" in result:
                rows[name] = saved.failure_row(row.key, run, result)
                continue
            series = bare(row).as_forecast()
            basis = _basis(connection, series, result["forecast"]["t"], request.x_future.get(name))
            rows[name] = saved.as_row(row.key, run, result, series.config.calendar, basis)
    with database().write() as connection:
        _go_on(connection, run)
        there = series_rows.hold(connection, [row.series for row in rows.values()])
        rows = {name: row for name, row in rows.items() if row.series in there}
        runs.save(connection, list(rows.values()))
    return [
        {"id": each["id"], "error": each.get("error") or as_failure(_CHANGED)}
        for each in results
        if "error" in each or each["id"] not in rows
    ]


def _basis(connection: Connection, series: Series, steps: list[int], sent: Any) -> saved.Basis:
    n, x = min(series.row.n, steps[0] - 1), {}
    if series.config.regressors:
        series = with_model(connection, series.row)
        with suppress(InvalidInput):  # its plan has changed since, and so will explain nothing
            x = future_of(connection, series, sent, range(n + 1, steps[-1] + 1)) or {}
    return saved.Basis((series.row.model or "")[:8], dict(x), steps[0] - 1 - n)


def _save_as_job(payload: Any, work: Work) -> Result:
    request = validate(FleetRequest, payload["request"])
    return _save(payload["name"], request, work.progress, work=work)


RUN = Kind("run", _save_as_job)
