"""Storing series, one or many, and deleting them."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import orjson

from priorcast.data.grid import Grid
from priorcast.errors import Caveat, Conflict, InvalidInput
from priorcast.forecasting.checks import run_warnings
from priorcast.forecasting.schemas.requests import Modelling
from priorcast.limits import check_limit
from priorcast.models.base import Progress, no_progress, sub_progress
from priorcast.models.interventions import steps_of
from priorcast.schema import validate
from priorcast.service.jobs.dispatch import wake
from priorcast.service.jobs.kinds import Kind, Result, Work, as_payload
from priorcast.service.jobs.submission import submit
from priorcast.service.series.config import SeriesConfig
from priorcast.service.series.learning import Learned, learn, pending_job, validate_spec
from priorcast.service.series.loading import (
    Series,
    digest_of,
    intervention_text,
    modelled,
    modelling_text,
)
from priorcast.service.series.placing import refuse_gap, too_far
from priorcast.service.series.reading import detail_of
from priorcast.service.series.refitting import AS_A_JOB, queue_fit
from priorcast.service.series.replay import ROW_SECONDS
from priorcast.service.series.schemas import (
    Creation,
    ManySeriesRequest,
    ManySeriesResult,
    NamedSeries,
    Refusal,
    SeriesDetail,
    SeriesRequest,
)
from priorcast.service.series.unit_of_work import UnitOfWork, unit_of_work
from priorcast.service.series.updating import refusal
from priorcast.service.storage import bulk, jobs, record, tables
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.alerts import AlertChanges
from priorcast.service.storage.database import database
from priorcast.service.storage.series import SeriesRow

Stored = Literal["created", "unchanged", "replaced"]
_DEFAULTS = ("freq", "timezone", "duplicates", "allow_gap")
_SERIES_AT_ONCE, _STEPS_AT_ONCE = (
    250,
    20_000,
)  # in a transaction, which updates may have to wait for
_SAMPLE = 100  # series whose cost stands for that of all


class _Draft(NamedTuple):
    """A series that is worked out but not stored, and so has no key yet."""

    request: SeriesRequest
    fingerprint: str
    spec: str
    learned: Learned

    @property
    def id(self) -> str:
        return self.learned.series.row.id

    @property
    def warnings(self) -> list[Caveat]:
        grid, (series, _, replayed) = self.request.grid, self.learned
        if series.model is None or replayed is None or not len(grid.y):
            return grid.warnings
        return grid.warnings + run_warnings(grid, series.model, replayed.bank)


def put_series(
    series_id: str, request: SeriesRequest, *, replace: bool, as_job: bool
) -> tuple[Stored, SeriesDetail]:
    """With `as_job` the record is stored at once, and the detail's `job` is to fit the model."""
    draft = _draft(series_id, request)
    seconds = _seconds(request)  # which refuses at once what it can see is wrong
    if not as_job:
        check_limit("max_inline_seconds", seconds, "The estimated work in seconds", (), AS_A_JOB)
        if replace or not _exists(series_id):
            draft = _learned(draft, no_progress)
    with unit_of_work() as unit:
        if isinstance(status := _store(unit, [draft], replace)[0], Conflict):
            raise status
        series, connection = unit.series(series_id), unit.connection()
        if as_job and series.model is None:
            if not pending_job(connection, series_rows.setup_of(connection, series.row.key)):
                queue_fit(unit, series)
        elif status != "unchanged" and series.row.learned_n < series.row.n:
            # It was deleted between the look and the lock, and so nothing has been learned.
            unit.put(series._replace(row=series.row._replace(due_at=unit.now)))
        detail = detail_of(connection, series)
    if as_job:
        wake()
    detail["warnings"] += [each for each in draft.warnings if each not in detail["warnings"]]
    return status, detail


def put_many(request: ManySeriesRequest, *, replace: bool, as_job: bool) -> ManySeriesResult | str:
    """A status for each series, or the id of the job that will give them."""
    check_limit("max_batch", len(request.series), "The number of series", ("series",))
    if as_job:
        return submit(STORE, {"request": as_payload(request), "replace": replace})
    stride, seconds = max(1, len(request.series) // _SAMPLE), 0.0
    for raw in request.series[::stride]:
        try:
            seconds += stride * _seconds(_single(request, raw)[1])
        except InvalidInput:
            continue
    check_limit("max_inline_seconds", seconds, "The estimated work in seconds", (), AS_A_JOB)
    return _put_each(request, replace, no_progress)


def delete_series(series_id: str) -> None:
    with unit_of_work() as unit:
        row = unit.series(series_id).row
        jobs.cancel_of_series(unit.connection(), series_id)
        series_rows.delete(unit.connection(), row.key)


def _put_each(request: ManySeriesRequest, replace: bool, progress: Progress) -> ManySeriesResult:
    results: dict[int, Creation | Refusal] = {}
    drafts: dict[int, _Draft] = {}
    seen: set[str] = set()
    count, steps = len(request.series), 0
    for i, raw in enumerate(request.series):
        progress(i / count)
        try:
            name, single = _single(request, raw)
            if name in seen:
                detail = f"An earlier series of this request is also {name!r}. Send it once."
                raise InvalidInput("duplicate_id", detail, ("id",))
            seen.add(name)
            drafts[i] = _learned(_draft(name, single), sub_progress(progress, i, count))
            steps += len(single.grid.y)
        except InvalidInput as error:
            results[i] = refusal(raw.get("id") if isinstance(raw, dict) else None, error)
        if drafts and (i == count - 1 or len(drafts) >= _SERIES_AT_ONCE or steps >= _STEPS_AT_ONCE):
            results.update(zip(drafts, _commit(list(drafts.values()), replace), strict=True))
            drafts, steps = {}, 0
    return {"results": [results[i] for i in range(count)], "warnings": []}


def _commit(drafts: Sequence[_Draft], replace: bool) -> list[Creation | Refusal]:
    with unit_of_work() as unit:
        statuses = _store(unit, drafts, replace)
        stored = [unit.series(draft.id).row for draft in drafts]
    return [
        refusal(row.id, status)
        if isinstance(status, Conflict)
        else {
            "id": row.id,
            "status": status,
            "n": row.n,
            "version": row.version,
            "warnings": draft.warnings,
        }
        for draft, status, row in zip(drafts, statuses, stored, strict=True)
    ]


def _single(request: ManySeriesRequest, raw: Any) -> tuple[str, SeriesRequest]:
    series = validate(NamedSeries, raw)
    fields = {name: value for name, value in series if name != "id"}
    fields |= {name: getattr(request, name) for name in Modelling.model_fields}
    fields |= {n: getattr(request, n) for n in _DEFAULTS if n not in series.model_fields_set}
    fields["interventions"] = request.interventions + series.interventions
    fields["tags"] = request.tags + series.tags
    return series.id, SeriesRequest.model_construct(**fields)


def _seconds(request: SeriesRequest) -> float:
    grid = request.grid
    return 5e-4 + ROW_SECONDS * len(grid.y) + (request.model.seconds(grid) if len(grid.y) else 0)


def _exists(series_id: str) -> bool:
    with database().read() as connection:
        return bool(series_rows.find(connection, [series_id]))


def _draft(series_id: str, request: SeriesRequest) -> _Draft:
    grid, spec = request.grid, modelling_text(request)
    if grid.calendar and not request.allow_gap:
        _check_gaps(request, grid)
    if not len(grid.y):
        validate_spec(spec, tuple(grid.x))
    config = SeriesConfig(
        calendar=grid.calendar,
        provisional=any(warning["code"] == "freq_assumed" for warning in grid.warnings),
        freq=request.freq,
        timezone=request.timezone,
        duplicates=request.duplicates,
        regressors=tuple(sorted(grid.x)),
    )
    config = modelled(config, request)
    until = max((steps[-1] for steps in steps_of(request.interventions, grid.calendar)), default=0)
    row = SeriesRow(
        0, series_id, 0, len(grid.y), 0, config.to_text(), None, 0, until, None, 0.0, None
    )
    words = [
        row.config,
        spec,
        sorted(set(request.tags)),
        *map(intervention_text, request.interventions),
    ]
    columns = [grid.y, *(grid.x[name] for name in config.regressors)]
    fingerprint = digest_of(orjson.dumps(words), *(column.tobytes() for column in columns))
    return _Draft(request, fingerprint, spec, Learned(Series(row, config, None), None, None))


def _check_gaps(request: SeriesRequest, grid: Grid) -> None:
    """A history may have long gaps, but not one that dwarfs all its rows."""
    if len(grid.y) > 10 * len(request.y) and grid.calendar and request.ds:
        steps = np.unique(grid.calendar.steps(request.ds, snap=True))
        at = int(np.diff(steps).argmax())
        near, far = steps[at : at + 2].tolist()
        if far - near > len(grid.y) / 2 and too_far(grid.calendar, far - near):
            refuse_gap(grid.calendar, near, far, "ds")


def _learned(draft: _Draft, progress: Progress) -> _Draft:
    request = draft.request
    learned = learn(
        draft.learned.series, request.grid, request.model, request.interventions, progress
    )
    return draft._replace(learned=learned)


def _store(unit: UnitOfWork, drafts: Sequence[_Draft], replace: bool) -> list[Stored | Conflict]:
    connection, ids = unit.connection(), [draft.id for draft in drafts]
    series_rows.reserve(connection, ids)
    unit.lock(ids)
    olds = [unit.series(name).row for name in ids]
    taken = series_rows.setups_of(connection, [old.key for old in olds if old.version])
    if replace:
        series_rows.clear(connection, list(taken))
    statuses: list[Stored | Conflict] = []
    setups, tags = [], []
    for draft, old in zip(drafts, olds, strict=True):
        if old.key in taken and not replace:
            same = taken[old.key].fingerprint == draft.fingerprint
            statuses.append("unchanged" if same else _conflict(old.id))
            continue
        if old.key in taken and taken[old.key].job:
            jobs.cancel_of_series(connection, old.id)
        statuses.append("replaced" if old.key in taken else "created")
        setups.append((old.key, draft.fingerprint, unit.now, None, draft.spec, draft.learned.model))
        tags += [(old.key, tag) for tag in set(draft.request.tags)]
        for spec in draft.request.interventions:
            record.add_intervention(connection, old.key, intervention_text(spec), unit.now)
        _stage(unit, draft, old)
    bulk.upsert(connection, tables.setups, setups)
    bulk.upsert(connection, tables.tags, tags)
    return statuses


def _stage(unit: UnitOfWork, draft: _Draft, old: SeriesRow) -> None:
    grid, (series, _, replayed) = draft.request.grid, draft.learned
    row = series.row._replace(
        key=old.key, version=old.version + 1, epoch=old.epoch + 1, updated_at=unit.now
    )
    unit.put(series._replace(row=row))
    x = [grid.x[name] for name in series.config.regressors] if row.n else []
    unit.observations += record.as_rows(row.key, grid.y, x)
    if replayed:
        unit.checkpoints += [(row.key, t, state) for t, state in replayed.checkpoints]
        unit.findings.append(AlertChanges(row.key, replayed.alerts))


def _conflict(series_id: str) -> Conflict:
    return Conflict(
        "series_exists",
        f"Series {series_id!r} was stored with another body. Add ?replace=true to overwrite it, "
        "or POST new values to its /observations.",
        ("id",),
    )


def _store_as_job(payload: Any, work: Work) -> Result:
    request = validate(ManySeriesRequest, payload["request"])
    return _put_each(request, payload["replace"], work.progress)


STORE = Kind("store", _store_as_job)
