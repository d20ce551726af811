"""Queries on plans. A series' plan is one row, which is read and written whole."""

from collections.abc import Sequence

from sqlalchemy import Connection, bindparam, select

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
