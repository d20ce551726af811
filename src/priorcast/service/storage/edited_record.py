"""Queries that write a stretch of a series' record anew, under its own key or another."""

from collections.abc import Sequence

from sqlalchemy import BigInteger, ColumnElement, Connection, Double, Table, literal, select

from priorcast.service.storage import bulk
from priorcast.service.storage.record import (
    ObservationRow,
    Reading,
    add_corrections,
    as_row,
    corrections_of,
)
from priorcast.service.storage.tables import checkpoints, corrections, observations


def rearrange_corrections(connection: Connection, key: int, sources: Sequence[int | None]) -> None:
    """Give corrections new regressors: each is an old one by its place, or else is unknown."""
    rows = [
        (as_row(key, t, _rearranged(earlier, sources))[3], number)
        for number, (t, earlier, _) in corrections_of(connection, key, 1).items()
    ]
    bulk.update(connection, corrections, ("x",), rows)


def copy_corrections(
    connection: Connection,
    old: int,
    new: int,
    sources: Sequence[int | None] | None,
    *,
    after: int,
    limit: int,
) -> int | None:
    """Copy a page of corrections, rearranged by any `sources`. Return where the next begins."""
    found = corrections_of(connection, old, 1, after=after, limit=limit)
    page = list(found.values())
    if sources is not None:
        page = [each._replace(earlier=_rearranged(each.earlier, sources)) for each in page]
    add_corrections(connection, new, page)
    return max(found) if len(found) == limit else None


def copy_observations(connection: Connection, old: int, new: int, steps: range) -> None:
    _copy(connection, observations, old, new, steps)


def copy_checkpoints(connection: Connection, old: int, new: int, steps: range) -> None:
    c = checkpoints.c
    connection.execute(checkpoints.delete().where(c.series == new, _within(c.t, steps)))
    _copy(connection, checkpoints, old, new, steps)


def withdraw(connection: Connection, old: int, new: int, steps: range, now: float) -> None:
    """Put the values of these steps among the corrections of `new`."""
    c = observations.c
    values = select(literal(new, BigInteger), c.t, c.y, c.x, c.censored, literal(now, Double))
    values = values.where(c.series == old, _within(c.t, steps), c.y.is_not(None)).order_by(c.t)
    names = ["series", "t", "y", "x", "censored", "replaced_at"]
    connection.execute(corrections.insert().from_select(names, values))


def replace_steps(
    connection: Connection, key: int, steps: range, rows: Sequence[ObservationRow]
) -> None:
    c = observations.c
    connection.execute(observations.delete().where(c.series == key, _within(c.t, steps)))
    bulk.upsert(connection, observations, rows)


def _copy(connection: Connection, table: Table, old: int, new: int, steps: range) -> None:
    rows = select(literal(new, BigInteger), *list(table.c)[1:])
    rows = rows.where(table.c.series == old, _within(table.c.t, steps))
    connection.execute(table.insert().from_select(table.c.keys(), rows))


def _within(t: ColumnElement[int], steps: range) -> ColumnElement[bool]:
    return t.between(steps.start, steps.stop - 1)


def _rearranged(reading: Reading, sources: Sequence[int | None]) -> Reading:
    return reading._replace(x=tuple(None if at is None else reading.x[at] for at in sources))
