"""Queries on overrides."""

from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, func, select

from priorcast.service.storage import bulk, positions
from priorcast.service.storage.tables import overrides, series, tags


class OverrideRow(NamedTuple):
    """One series' part in an override."""

    series: int
    id: int
    entry: str
    created_at: float


class Member(NamedTuple):
    series_id: str
    row: OverrideRow


_C = overrides.c
_OF_SERIES = select(overrides).where(_C.series == bindparam("key")).order_by(_C.id)


def new_ids(connection: Connection, count: int) -> range:
    """Number overrides. Lock their series first, as all writers wait here until the commit."""
    return positions.take(connection, overrides, count) if count else range(0)


def save(connection: Connection, rows: Sequence[OverrideRow]) -> None:
    bulk.upsert(connection, overrides, rows)


def of_series(connection: Connection, key: int) -> list[OverrideRow]:
    """Return them oldest first."""
    return list(map(OverrideRow._make, connection.execute(_OF_SERIES, {"key": key})))


def members(connection: Connection, number: int, limit: int | None = None) -> list[Member]:
    query = select(series.c.id, overrides).join_from(overrides, series).where(_C.id == number)
    rows = connection.execute(query.order_by(series.c.id).limit(limit))
    return [Member(name, OverrideRow(*rest)) for name, *rest in rows]


def page(
    connection: Connection, *, ids: Sequence[str], tagged: Sequence[str], after: int, limit: int
) -> list[tuple[int, int]]:
    """Return the ids of the overrides that touch these series, each with its count of series."""
    chosen = select(_C.id).where(_C.id > after).distinct().order_by(_C.id).limit(limit)
    if ids:
        chosen = chosen.where(_C.series.in_(select(series.c.key).where(series.c.id.in_(ids))))
    for tag in tagged:
        chosen = chosen.where(_C.series.in_(select(tags.c.series).where(tags.c.tag == tag)))
    counted = select(_C.id, func.count()).where(_C.id.in_(connection.scalars(chosen).all()))
    return list(connection.execute(counted.group_by(_C.id).order_by(_C.id)).tuples())


def delete(connection: Connection, number: int) -> None:
    connection.execute(overrides.delete().where(_C.id == number))
