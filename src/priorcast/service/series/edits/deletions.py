"""Deleting series, by id or by tag. A long one is hidden at once, and then deleted in pieces."""

import time
from collections.abc import Iterator, Sequence

from sqlalchemy import Connection

from priorcast.errors import StorageFull
from priorcast.service.series.groups.membership import Regrouping
from priorcast.service.series.results import Deleted
from priorcast.service.series.state.conditions import Conditions
from priorcast.service.series.state.hidden import (
    PAUSE,
    SERIES_AT_ONCE,
    STEPS_AT_ONCE,
    is_long,
)
from priorcast.service.series.state.series import identity_of
from priorcast.service.series.state.unit_of_work import UnitOfWork, unit_of_work
from priorcast.service.storage import former_ids, jobs, receipts
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.database import database
from priorcast.service.storage.former_ids import Former
from priorcast.service.storage.outages import after_part
from priorcast.service.storage.series import SeriesRow

_Doomed = tuple[str, int, int]  # an id, an identity and a length


def delete_series(series_id: str, conditions: Conditions) -> None:
    keyed = receipts.idempotency_key(conditions.key, ("delete", series_id), None)

    def delete(*, hiding: bool) -> None:
        with unit_of_work(freeing=True) as unit:
            unit.lock([series_id])
            if unit.first_answer(keyed):
                return
            row = unit.series(series_id).row
            conditions.check(series_id, row.version)
            _delete(unit, [row], hiding=hiding)
            unit.issue(keyed, {"deleted": 1})

    try:
        delete(hiding=False)
    except StorageFull:  # the failure has emptied the log, and hiding needs little of it
        delete(hiding=True)


def delete_tagged(tags: Sequence[str], key: str | None) -> Deleted:
    """Delete the series that have all these tags.

    A request with a key first records which they are, so that its retry deletes no newer ones.
    """
    keyed = receipts.idempotency_key(key, ("delete", ""), sorted(tags))
    with database().read() as connection:
        rows = series_rows.page(connection, after="", limit=None, text="", tagged=tags)
    doomed = [(row.id, identity_of(row), row.n) for row in rows]
    if keyed:
        try:
            doomed = _recorded(keyed, doomed)
        except StorageFull:
            doomed = _recorded(keyed, doomed)
    deleted, waiting = 0, [(piece, False) for piece in _pieces(doomed)][::-1]
    while waiting:
        piece, hiding = waiting.pop()
        with after_part(deleted, f"of its {len(doomed):,} series were deleted"):
            try:
                deleted += _delete_piece(piece, tags, hiding=hiding)
            except StorageFull:
                if hiding:
                    raise
                waiting += [({name: piece[name]}, True) for name in reversed(piece)]
        time.sleep(PAUSE)
    return {"deleted": len(doomed) if keyed else deleted}


def give_up_ids(connection: Connection, rows: Sequence[SeriesRow], *, renamed: bool) -> None:
    formerly = {row.id: Former(identity_of(row), row.version, renamed) for row in rows}
    former_ids.save(connection, formerly)


def _recorded(keyed: receipts.IdempotencyKey, doomed: list[_Doomed]) -> list[_Doomed]:
    with unit_of_work(freeing=True) as unit:
        receipts.reserve(unit.connection(), keyed)
        if first := unit.first_answer(keyed):
            return list(first["doomed"])
        unit.issue(keyed, {"doomed": doomed})
        return doomed


def _delete_piece(piece: dict[str, int], tags: Sequence[str], *, hiding: bool) -> int:
    with unit_of_work(freeing=True) as unit:
        found = [row for row in unit.rows(list(piece)) if row]
        labels = series_rows.tags_of(unit.connection(), [row.key for row in found])
        same = [row for row in found if identity_of(row) == piece[row.id]]
        rows = [row for row in same if set(tags) <= set(labels[row.key])]
        _delete(unit, rows, hiding=hiding)
    return len(rows)


def _pieces(doomed: Sequence[_Doomed]) -> Iterator[dict[str, int]]:
    """Give the identities by id, as many at a time as one transaction should delete."""
    piece: dict[str, int] = {}
    steps = 0
    for name, key, n in doomed:
        piece[name], steps = key, steps + n
        if len(piece) >= SERIES_AT_ONCE or steps >= STEPS_AT_ONCE:
            yield piece
            piece, steps = {}, 0
    if piece:
        yield piece


def _delete(unit: UnitOfWork, rows: Sequence[SeriesRow], *, hiding: bool) -> None:
    """Delete the short series, unless `hiding`. Hide the rest, to go after the commit."""
    connection = unit.connection()
    regrouping = Regrouping(unit)
    regrouping.changing(rows)
    jobs.cancel_of_series(connection, *(row.id for row in rows))
    hidden = [row.key for row in rows if hiding or is_long(row)]
    series_rows.delete(connection, [row.key for row in rows if row.key not in hidden])
    series_rows.hide(connection, hidden, unit.now)
    give_up_ids(connection, rows, renamed=False)
    regrouping.save()
    unit.abandoned += hidden
