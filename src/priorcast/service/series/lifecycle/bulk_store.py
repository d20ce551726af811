"""Creating many series, a piece at a time.

A job, or a request with a key, commits a receipt with each piece. Run again, it passes over the
pieces that have one, and so leaves alone whatever has happened to their series since. A long job
is cut into parts, which workers take side by side.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from priorcast.errors import Conflict, InvalidInput
from priorcast.forecasting.schemas.requests import Modelling
from priorcast.limits import check_limit
from priorcast.models.base import Progress, no_progress, sub_progress
from priorcast.schema import validate
from priorcast.service.jobs.kinds import Kind, Result, Work, as_payload
from priorcast.service.jobs.operations import join_batches, split_batch
from priorcast.service.jobs.subjects import subject_of
from priorcast.service.jobs.submission import submit
from priorcast.service.series.fits.refits import AS_A_JOB
from priorcast.service.series.lifecycle.drafts import Draft, draft_of, storing_seconds, with_model
from priorcast.service.series.lifecycle.store import claim, store, written_ahead
from priorcast.service.series.results import Creation, ManySeriesResult, Refusal
from priorcast.service.series.schemas import ManySeriesRequest, NamedSeries, SeriesRequest
from priorcast.service.series.state.hidden import SERIES_AT_ONCE, STEPS_AT_ONCE
from priorcast.service.series.state.unit_of_work import unit_of_work
from priorcast.service.series.updates.rows import refusal
from priorcast.service.storage import namespaces, receipts
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.database import database
from priorcast.service.storage.outages import after_part
from priorcast.service.storage.receipts import IdempotencyKey, idempotency_key

_DEFAULTS = ("freq", "timezone", "duplicates", "absent", "allow_gap", "keep_steps", "alerting")
_SAMPLE = 100  # series whose cost stands for that of all


class _Storing(NamedTuple):
    request: ManySeriesRequest
    replace: bool
    keyed: IdempotencyKey | None
    job: str | None = None
    # Where the request is a part of the caller's, how many series came before it, and after.
    before: int = 0
    after: int = 0

    def key_of_piece(self, start: int) -> IdempotencyKey | None:
        if self.keyed is None:
            return None
        return self.keyed.of_piece(self.before + start)

    def extent(self, stored: int) -> tuple[int | None, str]:
        """Return what an outage is to say. A part does not know how far the others have come."""
        count = self.before + len(self.request.series) + self.after
        if self.before or self.after:
            return None, f"of its {count:,} series may have been stored"
        return stored, f"of its {count:,} series were stored"


def put_many(
    request: ManySeriesRequest,
    key: str | None,
    *,
    replace: bool,
    as_job: bool,
    label: str | None = None,
) -> ManySeriesResult | str:
    """Return a status for each series, or the id of the job that will give them."""
    check_limit("max_batch", len(request.series), "The number of series", ("series",))
    payload = {"request": as_payload(request), "replace": replace} if as_job or key else {}
    if as_job:
        keyed = idempotency_key(key, ("job", STORE.name), payload)
        parts = _parts(payload, _seconds(request)) if _is_separable(request) else [payload]
        return submit(STORE, *parts, about=subject_of(request, label), keyed=keyed)
    seconds = _seconds(request)
    check_limit("max_inline_seconds", seconds, "The estimated work in seconds", (), AS_A_JOB)
    keyed = idempotency_key(key, ("store", ""), payload)
    return _put_each(_Storing(request, replace, keyed), no_progress)


def _seconds(request: ManySeriesRequest) -> float:
    stride, seconds = max(1, len(request.series) // _SAMPLE), 0.0
    for raw in request.series[::stride]:
        try:
            seconds += stride * storing_seconds(_single(request, raw)[1])
        except InvalidInput:
            continue
    return seconds


def _is_separable(request: ManySeriesRequest) -> bool:
    """Return whether the order in which the series are stored makes no difference.

    It decides which of two with one id is refused, which find no room in the namespace, and when
    related series are all there to be learned from.
    """
    unchecked: list[Any] = request.series
    ids = [str(raw.get("id")) for raw in unchecked if isinstance(raw, dict)]
    if len(set(ids)) < len(ids) or getattr(request.model, "seeks_peers", False):
        return False
    with database().read() as connection:
        most = namespaces.limit_of(connection, "max_series")
        return most is None or series_rows.count(connection) + len(ids) <= most


def _parts(payload: dict[str, Any], seconds: float) -> list[dict[str, Any]]:
    count = len(payload["request"]["series"])
    return [
        payload | {"request": part, "before": start, "after": count - start - len(part["series"])}
        for start, part in split_batch(payload["request"], seconds).items()
    ]


def _put_each(storing: _Storing, progress: Progress) -> ManySeriesResult:
    results: list[Creation | Refusal] = []
    seen: set[str] = set()
    request = storing.request
    while (start := len(results)) < len(request.series):
        stored = sum(each["status"] != "failed" for each in results)
        with after_part(*storing.extent(stored)):
            with database().read() as connection:
                piece = receipts.first_answer(connection, storing.key_of_piece(start))
            piece = piece or _commit(storing, start, _drafts(request, start, seen, progress))
        results += piece
        seen.update(str(each["id"]) for each in piece if each["status"] != "failed")
    return {"results": results, "warnings": []}


def _drafts(
    request: ManySeriesRequest, start: int, seen: set[str], progress: Progress
) -> list[Draft | Refusal]:
    """Work out as many of the next series as one transaction should hold."""
    drafts: list[Draft | Refusal] = []
    count, steps = len(request.series), 0
    for i, raw in enumerate(request.series[start : start + SERIES_AT_ONCE], start):
        progress(i / count)
        try:
            name, single = _single(request, raw)
            if name in seen:
                detail = f"An earlier series of this request is also {name!r}. Send it once."
                raise InvalidInput("duplicate_id", detail, ("id",))
            seen.add(name)
            drafts.append(with_model(draft_of(name, single), sub_progress(progress, i, count)))
            steps += len(single.grid.y)
        except InvalidInput as error:
            drafts.append(refusal(raw.get("id") if isinstance(raw, dict) else None, error))
        if steps >= STEPS_AT_ONCE:
            break
    return drafts


def _commit(
    storing: _Storing, start: int, piece: list[Draft | Refusal]
) -> list[Creation | Refusal]:
    drafts, keyed = [each for each in piece if isinstance(each, Draft)], storing.key_of_piece(start)
    with written_ahead(drafts) as hidden, unit_of_work() as unit:
        receipts.reserve(unit.connection(), keyed)
        if first := unit.first_answer(keyed):
            return list(first)
        claim(unit, [draft.id for draft in drafts])
        more = start + len(piece) < len(storing.request.series) + storing.after
        statuses = iter(store(unit, drafts, hidden, replace=storing.replace, more_to_come=more))
        results: list[Creation | Refusal] = []
        for each in piece:
            if not isinstance(each, Draft):
                results.append(each)
            elif isinstance(status := next(statuses), Conflict):
                results.append(refusal(each.id, status))
            else:
                series = unit.series(each.id)
                results.append(
                    {
                        "id": each.id,
                        "status": status,
                        "n": series.last,
                        "version": series.row.version,
                        "warnings": each.warnings_beside(series),
                    }
                )
        unit.issue(keyed, results, job=storing.job)
    return results


def _single(request: ManySeriesRequest, raw: Any) -> tuple[str, SeriesRequest]:
    series = validate(NamedSeries, raw)
    fields = {name: value for name, value in series if name != "id"}
    fields |= {name: getattr(request, name) for name in Modelling.model_fields}
    fields |= {n: getattr(request, n) for n in _DEFAULTS if n not in series.model_fields_set}
    fields["interventions"] = request.interventions + series.interventions
    fields["tags"] = request.tags + series.tags
    return series.id, SeriesRequest.model_construct(**fields)


def _store_as_job(payload: Mapping[str, Any], work: Work) -> Result:
    request = validate(ManySeriesRequest, payload["request"])
    keyed = idempotency_key(work.job_id, ("pieces", ""), None)
    place = payload.get("before", 0), payload.get("after", 0)
    storing = _Storing(request, payload["replace"], keyed, work.job_id, *place)
    return _put_each(storing, work.progress)


STORE = Kind("store", _store_as_job, join_batches)
