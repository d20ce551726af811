"""Rewriting many of a series' steps while other series take updates.

The new record is written in pieces under a hidden row. One short transaction then adds what has
arrived meanwhile, and moves the series to that row. So the edit is seen whole or not at all.
"""

import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from sqlalchemy import Connection

from priorcast.service.series.state.hidden import PAUSE, STEPS_AT_ONCE
from priorcast.service.series.state.replay import ROW_SECONDS, ReplayResult
from priorcast.service.series.state.series import Series, identity_of
from priorcast.service.series.state.unit_of_work import UnitOfWork
from priorcast.service.storage import bulk, edited_record, record, tables
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.database import database
from priorcast.service.storage.series import SeriesRow


class Rewrite(NamedTuple):
    """An edit of the steps in `steps`."""

    steps: range
    # Writes some steps, edited, under a key, which may be the series' own. Says if any differs.
    write: Callable[[Connection, int, range], bool]
    sources: Sequence[int | None] | None = None  # of the regressors, if they are rearranged
    # Reads the run that the edited series needs, if it needs one.
    read_run: Callable[[Connection, Series], Callable[[], ReplayResult]] | None = None


class Rewritten(NamedTuple):
    series: Series
    replayed: ReplayResult | None  # whose checkpoints are stored already


class _Copy(NamedTuple):
    basis: tuple[object, ...]
    key: int
    n: int
    differs: bool
    replayed: ReplayResult | None


def rewrite(unit: UnitOfWork, series: Series, edit: Rewrite) -> Rewritten | None:
    """Make the edit, or return None if it changes nothing. A long one first raises Postponed."""
    connection, row = unit.connection(), series.row
    size = len(edit.steps) + (record.count_corrections(connection, row.key) if edit.sources else 0)
    if unit.offload and size > STEPS_AT_ONCE:
        basis = _basis(connection, row, series, edit)
        copy: _Copy | None = unit.offload.ready.get("rewrite")
        if copy and copy.basis == basis:
            return _move(unit, series, edit, copy)
        hidden = unit.offload.hidden
        unit.offload.admit(
            "rewrite", size * ROW_SECONDS, 0, lambda: _copy(series, edit, basis, hidden)
        )
    if not edit.write(connection, row.key, edit.steps):
        return None
    if edit.sources is not None:
        edited_record.rearrange_corrections(connection, row.key, edit.sources)
    replayed = edit.read_run(connection, series)() if edit.read_run else None
    if replayed:
        record.drop_checkpoints(connection, row.key, edit.steps.start)
        _store_checkpoints(connection, row.key, replayed.checkpoints)
    return Rewritten(series, replayed)


def _basis(
    connection: Connection, row: SeriesRow, series: Series, edit: Rewrite
) -> tuple[object, ...]:
    """Return all that a copy rests on. Steps may be appended, unless it has a run through them."""
    newest = record.newest_correction(connection, row.key)
    setting = series.config.regressors, edit.steps.start, edit.read_run and row.n
    return row.key, row.epoch, row.model, newest, *setting


def _copy(
    series: Series, edit: Rewrite, basis: tuple[object, ...], hidden: list[int]
) -> _Copy | None:
    """Write the edited record under a hidden row. Give up if the series' past changes meanwhile."""
    row, first, differs = series.row, series.config.first, False
    with database().write() as connection:
        hidden.append(key := series_rows.reserve_hidden(connection, time.time()))
    after: int | None = 0
    while after is not None:
        with database().write() as connection:
            after = edited_record.copy_corrections(
                connection, row.key, key, edit.sources, after=after, limit=STEPS_AT_ONCE // 4
            )
        time.sleep(PAUSE)
    size = STEPS_AT_ONCE // (1 + len(series.config.regressors) // 4)
    for start in range(first, row.n + 1, size):
        steps = range(start, min(start + size, row.n + 1))
        with database().write() as connection:
            found = series_rows.find(connection, [row.id], bare=True)
            if not found or (found[0].key, found[0].epoch) != (row.key, row.epoch):
                return None
            if not series_rows.change(connection, key, updated_at=time.time()):
                return None
            differs |= _copy_steps(connection, row.key, key, steps, edit)
        time.sleep(PAUSE)
    replayed = None
    if edit.read_run:
        with database().read() as connection:
            run = edit.read_run(connection, series.with_row(key=key))
        checkpoints = (replayed := run()).checkpoints
        for start in range(0, len(checkpoints), 100):
            with database().write() as connection:
                _store_checkpoints(connection, key, checkpoints[start : start + 100])
            time.sleep(PAUSE)
    return _Copy(basis, key, row.n, differs, replayed)


def _copy_steps(connection: Connection, old: int, new: int, steps: range, edit: Rewrite) -> bool:
    """Copy those of the steps that come before the edit, and write the others edited."""
    split = min(max(edit.steps.start, steps.start), steps.stop)
    edited_record.copy_observations(connection, old, new, range(steps.start, split))
    unchanged = steps.stop if edit.sources is not None and not edit.read_run else split
    edited_record.copy_checkpoints(connection, old, new, range(steps.start, unchanged))
    return split < steps.stop and edit.write(connection, new, range(split, steps.stop))


def _move(unit: UnitOfWork, series: Series, edit: Rewrite, copy: _Copy) -> Rewritten | None:
    connection, row, first = unit.connection(), series.row, series.config.first
    since = range(copy.n + 1, series.last + 1)
    if not (_copy_steps(connection, row.key, copy.key, since, edit) or copy.differs):
        return None
    edited_record.copy_checkpoints(connection, row.key, copy.key, range(first - 1, first))
    record.drop_before(connection, copy.key, first)
    unit.move(row, copy.key)
    moved = series.configured(first_key=identity_of(row)).with_row(key=copy.key)
    unit.put(moved)
    return Rewritten(moved, copy.replayed)


def _store_checkpoints(connection: Connection, key: int, states: list[tuple[int, bytes]]) -> None:
    bulk.upsert(connection, tables.checkpoints, [(key, t, state) for t, state in states])
