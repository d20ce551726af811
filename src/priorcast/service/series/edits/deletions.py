"""Deleting series, by id or by tag. A long one is hidden at once, and then deleted in pieces."""

import time
from collections.abc import Iterator, Sequence

from priorcast.service.series.schemas import Deleted
from priorcast.service.series.state.conditions import Conditions
from priorcast.service.series.state.hidden import PAUSE, SERIES_AT_ONCE, STEPS_AT_ONCE, sweep
from priorcast.service.series.state.unit_of_work import UnitOfWork, unit_of_work
from priorcast.service.storage import jobs, receipts
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.database import database
from priorcast.service.storage.series import SeriesRow


def delete_series(series_id: str, conditions: Conditions) -> None:
    keyed = receipts.idempotency_key(conditions.key, ("delete", series_id), None)
    with unit_of_work() as unit:
        unit.lock([series_id])
        if unit.first_answer(keyed):
            return
        row = unit.series(series_id).row
        conditions.check(series_id, row.version)
        hidden = _delete(unit, [row])
        unit.issue(keyed, {"deleted": 1})
    for key in hidden:
        sweep(key)


def delete_tagged(tags: Sequence[str], key: str | None) -> Deleted:
    """Delete the series that have all these tags.

    A request with a key first records which they are, so that its retry deletes no newer ones.
    """
    keyed = receipts.idempotency_key(key, ("delete", ""), sorted(tags))
    with database().read() as connection:
        rows = series_rows.page(connection, after="", limit=None, text="", tagged=tags)
    doomed = [(row.id, row.key, row.n) for row in rows]
    if keyed:
        with unit_of_work() as unit:
            receipts.reserve(unit.connection(), keyed)
            if first := unit.first_answer(keyed):
                doomed = first["doomed"]
            else:
                unit.issue(keyed, {"doomed": doomed})
    deleted = 0
    for piece in _pieces(doomed):
        with unit_of_work() as unit:
            unit.lock(piece)
            found = [each.row for each in map(unit.find, piece) if each]
            labels = series_rows.tags_of(unit.connection(), [row.key for row in found])
            rows = [r for r in found if r.key == piece[r.id] and set(tags) <= set(labels[r.key])]
            hidden = _delete(unit, rows)
        deleted += len(rows)
        for each in hidden:
            sweep(each)
        time.sleep(PAUSE)
    return {"deleted": len(doomed) if keyed else deleted}


def _pieces(doomed: Sequence[tuple[str, int, int]]) -> Iterator[dict[str, int]]:
    """Give the keys by id, as many at a time as one transaction should delete."""
    piece: dict[str, int] = {}
    steps = 0
    for name, key, n in doomed:
        piece[name], steps = key, steps + n
        if len(piece) >= SERIES_AT_ONCE or steps >= STEPS_AT_ONCE:
            yield piece
            piece, steps = {}, 0
    if piece:
        yield piece


def _delete(unit: UnitOfWork, rows: Sequence[SeriesRow]) -> list[int]:
    """Delete the short series and hide the long ones, whose keys are returned."""
    connection = unit.connection()
    jobs.cancel_of_series(connection, *(row.id for row in rows))
    series_rows.delete(connection, [row.key for row in rows if row.n <= STEPS_AT_ONCE])
    hidden = [row.key for row in rows if row.n > STEPS_AT_ONCE]
    series_rows.hide(connection, hidden, unit.now)
    return hidden
