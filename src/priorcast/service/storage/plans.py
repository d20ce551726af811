"""Queries on plans. A series' plan is one row, which is read and written whole."""

from collections.abc import Sequence

from sqlalchemy import Connection, bindparam, func, select

from priorcast.service.storage import bulk
from priorcast.service.storage.tables import plans

_SELECT = select(plans.c.entries).where(plans.c.series == bindparam("key"))


def find(connection: Connection, key: int) -> str | None:
    entries: str | None = connection.scalar(_SELECT, {"key": key})
    return entries


def find_each(connection: Connection, keys: Sequence[int]) -> dict[int, str]:
    query = "SELECT series, entries FROM plans WHERE series"
    rows = bulk.select_among(connection, query, keys, kind="bigint")
    return {row[0]: row[1] for row in rows}


def save(connection: Connection, rows: Sequence[tuple[int, str]]) -> None:
    bulk.upsert(connection, plans, rows)


def delete(connection: Connection, key: int) -> None:
    connection.execute(plans.delete().where(plans.c.series == key))


def count(connection: Connection, most: int) -> int:
    """Return how many series have a plan, but stop counting at `most`."""
    some = select(plans.c.series).limit(most).subquery()
    return connection.scalar(select(func.count()).select_from(some)) or 0
