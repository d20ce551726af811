"""Storing a series, or replacing one."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Literal, NamedTuple

from priorcast.errors import Conflict
from priorcast.limits import check_limit
from priorcast.models.base import no_progress
from priorcast.service.jobs.dispatch import wake
from priorcast.service.series.fits.refits import AS_A_JOB, queue_fit
from priorcast.service.series.groups.membership import Regrouping
from priorcast.service.series.lifecycle.drafts import Draft, draft_of, storing_seconds, with_model
from priorcast.service.series.results import SeriesDetail
from priorcast.service.series.schemas import SeriesRequest
from priorcast.service.series.state.conditions import Conditions
from priorcast.service.series.state.description import detail_of, pending_job
from priorcast.service.series.state.detector import time_silence
from priorcast.service.series.state.hidden import STEPS_AT_ONCE, is_long, stalled, sweep
from priorcast.service.series.state.series import intervention_text
from priorcast.service.series.state.trimming import trim
from priorcast.service.series.state.unit_of_work import UnitOfWork, unit_of_work
from priorcast.service.storage import (
    bulk,
    former_ids,
    jobs,
    namespaces,
    overrides,
    plans,
    receipts,
    record,
    runs,
    tables,
)
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.alerts import AlertChanges
from priorcast.service.storage.database import database
from priorcast.service.storage.overrides import OverrideRow
from priorcast.service.storage.series import SeriesRow

Stored = Literal["created", "unchanged", "replaced"]


class Hidden(NamedTuple):
    """The keys of the hidden rows that a write has to do with."""

    written: Mapping[str, int]  # by id, those that already hold a long history
    unwanted: set[int]  # those that are to be deleted once the write has been committed


def put_series(
    series_id: str, request: SeriesRequest, conditions: Conditions, *, replace: bool, as_job: bool
) -> tuple[Stored, SeriesDetail]:
    """Store a series. With `as_job` its record is stored at once, and a job fits its model."""
    draft, seconds = draft_of(series_id, request), storing_seconds(request)
    if not as_job:
        check_limit("max_inline_seconds", seconds, "The estimated work in seconds", (), AS_A_JOB)
    keyed = receipts.idempotency_key(
        conditions.key, ("put", series_id), [draft.fingerprint, replace]
    )
    with database().read() as connection:
        if first := receipts.first_answer(connection, keyed):
            return "unchanged", first
        wanted = replace or not series_rows.find(connection, [series_id], bare=True)
    if wanted and not as_job:
        draft = with_model(draft, no_progress)
    with written_ahead([draft] * wanted) as hidden, unit_of_work() as unit:
        receipts.reserve(unit.connection(), keyed)
        if first := unit.first_answer(keyed):
            return "unchanged", first
        conditions.check(series_id, claim(unit, [series_id])[0].version)
        if isinstance(status := store(unit, [draft], hidden, replace=replace)[0], Conflict):
            raise status
        series, connection = unit.series(series_id), unit.connection()
        if as_job and series.model is None:
            if not pending_job(connection, series_rows.setup_of(connection, series.row.key)):
                queue_fit(unit, series, carried=None if status == "unchanged" else draft.carried)
        elif status != "unchanged" and series.row.learned_n < series.row.n:
            # It was deleted between the look and the lock, and so nothing has been learned.
            unit.put(series.with_row(due_at=unit.now))
        detail = detail_of(connection, series)
        warnings = draft.warnings_beside(series)
        detail["warnings"] += [each for each in warnings if each not in detail["warnings"]]
        unit.issue(keyed, detail)
    if as_job:
        wake()
    return status, detail


@contextmanager
def written_ahead(drafts: Sequence[Draft]) -> Iterator[Hidden]:
    """Write long histories under hidden rows, and after the block delete what it left hidden."""
    written = {each.id: _write_hidden(each) for each in drafts if is_long(each.learned.series.row)}
    hidden = Hidden(written, set(written.values()))
    try:
        yield hidden
    finally:
        for key in hidden.unwanted | set(written.values()):
            sweep(key)


def claim(unit: UnitOfWork, ids: Sequence[str]) -> list[SeriesRow]:
    """Lock these ids and return their rows, which are of version 0 where there is no series."""
    series_rows.reserve(unit.connection(), ids)
    unit.lock(ids)
    return [unit.series(name).row for name in ids]


def store(
    unit: UnitOfWork,
    drafts: Sequence[Draft],
    hidden: Hidden,
    *,
    replace: bool,
    more_to_come: bool = False,
) -> list[Stored | Conflict]:
    """Stage series whose ids have been claimed."""
    connection, olds = unit.connection(), [unit.series(draft.id).row for draft in drafts]
    taken = series_rows.setups_of(connection, [old.key for old in olds if old.version])
    formerly = former_ids.find(connection, [old.id for old in olds if not old.version])
    regrouping = Regrouping(unit)
    refused = _over_the_limit(unit, [old for old in olds if not old.version])
    if replace:
        regrouping.changing([old for old in olds if old.key in taken])
        short = [old.key for old in olds if old.version and not is_long(old)]
        series_rows.clear(connection, short, but=[tables.saved_forecasts])
    statuses: list[Stored | Conflict] = []
    setups, tags, trimmed = [], [], []
    for draft, old in zip(drafts, olds, strict=True):
        if old.id in refused:
            statuses.append(refused[old.id])
            continue
        if old.key in taken and not replace:
            same = draft.repeats(taken[old.key].fingerprint)
            statuses.append("unchanged" if same else _conflict(old.id))
            continue
        if old.key in taken and taken[old.key].job:
            jobs.cancel_of_series(connection, old.id)
        statuses.append("replaced" if old.key in taken else "created")
        version = old.version or (formerly[old.id].version if old.id in formerly else 0)
        key = _stage(unit, draft, old._replace(version=version), hidden)
        row = draft.learned.series.row
        setups.append(
            (key, draft.fingerprint, unit.now, None, draft.spec, row.packed_model, row.state)
        )
        tags += [(key, tag) for tag in set(draft.request.tags)]
        regrouping.arriving(old.id, draft.request.tags)
        regrouping.borrowing(key, draft.kinship, draft.carried_loan)
        trimmed += [old.id] * bool(draft.request.keep_steps and row.model)
    bulk.upsert(connection, tables.setups, setups)
    bulk.upsert(connection, tables.tags, tags)
    for name in trimmed:
        trim(unit, unit.series(name))
    regrouping.save(more_to_come=more_to_come)
    return statuses


def _over_the_limit(unit: UnitOfWork, new: Sequence[SeriesRow]) -> dict[str, Conflict]:
    """Give up the reserved rows that the namespace has no room for, and return their errors."""
    connection = unit.connection()
    if not new or (most := namespaces.limit_of(connection, "max_series", lock=True)) is None:
        return {}
    excess = new[max(most - series_rows.count(connection), 0) :]
    series_rows.delete(connection, [row.key for row in excess])
    for row in excess:
        unit.forget(row.id)
    return {row.id: too_many_series(most) for row in excess}


def too_many_series(most: int) -> Conflict:
    detail = (
        f"The namespace is at its limit of {most:,} series. Delete some, or have the limit raised "
        "with `priorcast namespaces limit`."
    )
    return Conflict("too_many_series", detail)


def _write_hidden(draft: Draft) -> int:
    with database().write() as connection:
        key = series_rows.reserve_hidden(connection, time.time())
    for start in range(0, len(draft.request.grid.y), STEPS_AT_ONCE):
        observations, checkpoints = _long_rows(draft, key, start, start + STEPS_AT_ONCE)
        with database().write() as connection:
            if not series_rows.change(connection, key, updated_at=time.time()):
                raise stalled()
            bulk.upsert(connection, tables.observations, observations)
            bulk.upsert(connection, tables.checkpoints, checkpoints)
    return key


def _long_rows(
    draft: Draft, key: int, start: int, stop: int
) -> tuple[list[record.ObservationRow], list[tuple[int, int, bytes]]]:
    """Return the observations and checkpoints of a slice of the draft's values."""
    grid, (series, replayed) = draft.request.grid, draft.learned
    first = series.config.first
    x = [grid.x[name][start:stop] for name in series.config.regressors] if len(grid.y) else []
    checkpoints = replayed.checkpoints if replayed else []
    return (
        record.as_rows(key, grid.y[start:stop], x, grid.censored[start:stop], first + start),
        [(key, t, state) for t, state in checkpoints if start <= t - first < stop],
    )


def _stage(unit: UnitOfWork, draft: Draft, old: SeriesRow, hidden: Hidden) -> int:
    """Put the draft in the old row's place, and return its key."""
    (series, replayed), key = draft.learned, old.key
    connection = unit.connection(flush=False)
    if draft.id in hidden.written or is_long(old):
        key = hidden.written.get(draft.id) or series_rows.reserve_hidden(connection, unit.now)
        runs.hand_over(connection, old.key, key)
        series_rows.hide(connection, [old.key], unit.now)
        hidden.unwanted.add(old.key)
        if not series_rows.change(connection, key, id=draft.id):
            raise stalled()
        unit.forget(draft.id)
    changes = {"version": old.version + 1, "epoch": old.epoch + 1, "updated_at": unit.now}
    # Its state goes in with its setup, as a row that grows afterwards would waste room.
    unit.put(series.with_row(key=key, **changes), state_is_stored=True)
    time_silence(unit, series.with_row(key=key))
    if draft.id not in hidden.written:
        observations, checkpoints = _long_rows(draft, key, 0, len(draft.request.grid.y))
        unit.observations += observations
        unit.checkpoints += checkpoints
    for spec in draft.request.interventions:
        record.add_intervention(connection, key, intervention_text(spec), unit.now)
    if draft.plan.entries:
        plans.save(connection, [(key, draft.plan.to_text())])
    numbered = zip(
        overrides.new_ids(connection, len(draft.overrides)), draft.overrides, strict=True
    )
    overrides.save(connection, [OverrideRow(key, i, e.to_text(), unit.now) for i, e in numbered])
    record.add_corrections(connection, key, draft.corrections)
    if replayed:
        unit.findings.append(AlertChanges(key, replayed.alerts))
    return key


def _conflict(series_id: str) -> Conflict:
    return Conflict(
        "series_exists",
        f"Series {series_id!r} was stored with another body. Add ?replace=true to overwrite it, "
        "or POST new values to its /observations.",
        ("id",),
    )
