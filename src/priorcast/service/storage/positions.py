"""What alerts and incidents share: each kind is a log that is read with a cursor.

Each row has a position, which a change of its status moves to the end. Positions come from a
counter whose row stays locked until the commit, so they become visible in order and a cursor can
miss none.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, Select, Table, select

from priorcast.service.storage.tables import counters, series, tags


class Selection(NamedTuple):
    """A row has to be of one of the series and kinds, if any are named, and of all the tags."""

    ids: Sequence[str] = ()
    tags: Sequence[str] = ()
    kinds: Sequence[str] = ()
    since: float | None = None  # the earliest date
    before: float | None = None  # the first date that is too late


class Paging(NamedTuple):
    cursor: int | None
    limit: int
    newest: bool = False


def take(connection: Connection, table: Table, count: int) -> range:
    statement = (
        f"INSERT INTO counters (name, value) VALUES ('{table.name}', {count:d}) ON CONFLICT (name) "
        "DO UPDATE SET value = counters.value + excluded.value RETURNING value"
    )
    last = connection.exec_driver_sql(statement).scalar_one()
    return range(last - count + 1, last + 1)


def latest(connection: Connection, table: Table) -> int:
    query = select(counters.c.value).where(counters.c.name == table.name)
    return connection.scalar(query) or 0


def entries(table: Table, fields: Sequence[str]) -> Select[*tuple[Any, ...]]:
    """Return the query for these columns, with each series' id in place of its key."""
    columns = [series.c.id if name == "series" else table.c[name] for name in fields]
    return select(*columns).join_from(table, series)


def paged(
    query: Select[*tuple[Any, ...]], table: Table, selection: Selection, paging: Paging
) -> Select[*tuple[Any, ...]]:
    c, (cursor, limit, newest) = table.c, paging
    if cursor is not None:
        query = query.where(c.position < cursor if newest else c.position > cursor)
    if selection.ids:
        query = query.where(series.c.id.in_(selection.ids))
    if selection.kinds:
        query = query.where(c.kind.in_(selection.kinds))
    for tag in selection.tags:
        query = query.where(c.series.in_(select(tags.c.series).where(tags.c.tag == tag)))
    if selection.since is not None:
        query = query.where(c.dated >= selection.since)
    if selection.before is not None:
        query = query.where(c.dated < selection.before)
    return query.order_by(c.position.desc() if newest else c.position).limit(limit)
