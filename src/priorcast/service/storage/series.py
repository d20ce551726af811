"""Queries on whole series: their rows, setups and tags."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import orjson
from sqlalchemy import Connection, func, select
from sqlalchemy.dialects import postgresql, sqlite

from priorcast.service.storage import bulk
from priorcast.service.storage.metadata import metadata
from priorcast.service.storage.tables import series, setups, tags


class SeriesRow(NamedTuple):
    """A row of `series`."""

    key: int
    id: str
    version: int  # counts the changes that callers have made
    n: int  # steps so far
    epoch: int  # counts the changes that were not to the end of the series
    config: str  # a SeriesConfig as JSON, in the column `layout`
    model: str | None  # the digest of the model, once there is one
    learned_n: int  # the steps that there were when learning was last tried
    intervened_until: int  # the last step with an intervention
    due_at: float | None  # from this time on, any process may learn the model afresh
    updated_at: float
    state: bytes | None

    def stepped(self, n: int, now: float, state: bytes | None) -> "SeriesRow":
        """After an update. `_replace` would take several times as long."""
        return SeriesRow._make((self.key, self.id, self.version + 1, n, *self[4:10], now, state))


class SetupRow(NamedTuple):
    """A row of `setups`, but for the model."""

    fingerprint: str  # of the body that created the series
    created_at: float
    job: str | None  # the last that was sent to fit it
    spec: str  # the model and the monitor, as they were asked for


_COLUMNS = tuple(series.columns.keys())  # in the order of SeriesRow's fields
_SELECT = f"SELECT {', '.join(_COLUMNS)} FROM series WHERE id"
_STEPPING = ("version", "n", "updated_at", "state")


def find(connection: Connection, ids: Sequence[str], *, lock: bool = False) -> list[SeriesRow]:
    """Rows are locked in the order of their ids, so that writers cannot deadlock."""
    if connection.dialect.name == "sqlite":
        statement = f"{_SELECT} IN (SELECT value FROM json_each(?))"
        rows = connection.exec_driver_sql(statement, (orjson.dumps(ids).decode(),))
    else:
        statement = f"{_SELECT} = ANY(%s)" + " ORDER BY id FOR UPDATE" * lock
        rows = connection.exec_driver_sql(statement, (list(ids),))
    return list(map(SeriesRow._make, rows.fetchall()))


def reserve(connection: Connection, ids: Iterable[str]) -> None:
    """Make a row, of version 0, for each id that has none. It is to be filled before the commit."""
    insert = sqlite.insert if connection.dialect.name == "sqlite" else postgresql.insert
    blank = dict.fromkeys(("version", "n", "epoch", "learned_n", "intervened_until"), 0)
    rows = [blank | {"id": each, "layout": "{}", "updated_at": 0} for each in sorted(ids)]
    connection.execute(insert(series).on_conflict_do_nothing(), rows)


def save(connection: Connection, changes: Iterable[tuple[SeriesRow, SeriesRow]]) -> None:
    """Write rows, given as they were and are. Most have only stepped, which touches no index."""
    stepped, others = [], []
    for old, new in changes:
        if old[4:10] == new[4:10]:
            stepped.append((new.version, new.n, new.updated_at, new.state, new.key))
        else:
            others.append((*new[2:], new.key))
    bulk.update(connection, series, _STEPPING, stepped)
    bulk.update(connection, series, _COLUMNS[2:], others)


def delete(connection: Connection, key: int) -> None:
    connection.execute(series.delete().where(series.c.key == key))


def clear(connection: Connection, keys: Sequence[int]) -> None:
    """Delete all that belongs to these series but their own rows, which writers may await."""
    for table in metadata.sorted_tables if keys else ():
        if any(foreign.column is series.c.key for foreign in table.foreign_keys):
            connection.execute(table.delete().where(table.c.series.in_(keys)))


def setups_of(connection: Connection, keys: Sequence[int]) -> dict[int, SetupRow]:
    columns = [setups.c[name] for name in SetupRow._fields]
    rows = connection.execute(select(setups.c.series, *columns).where(setups.c.series.in_(keys)))
    return {key: SetupRow(*rest) for key, *rest in rows}


def setup_of(connection: Connection, key: int) -> SetupRow:
    return setups_of(connection, [key])[key]


def change_setup(connection: Connection, key: int, **values: str | bytes | None) -> None:
    connection.execute(setups.update().where(setups.c.series == key).values(values))


def models_of(connection: Connection, keys: Sequence[int]) -> dict[int, bytes | None]:
    rows = connection.execute(
        select(setups.c.series, setups.c.model).where(setups.c.series.in_(keys))
    )
    return {row.series: row.model for row in rows}


def tags_of(connection: Connection, keys: Sequence[int]) -> dict[int, list[str]]:
    found: dict[int, list[str]] = {key: [] for key in keys}
    for key, tag in sorted(connection.execute(select(tags).where(tags.c.series.in_(keys)))):
        found[key].append(tag)
    return found


def page(
    connection: Connection, *, after: str, limit: int, text: str, tagged: Sequence[str]
) -> list[SeriesRow]:
    """In the order of their ids, and without their states."""
    query = select(*[series.c[name] for name in _COLUMNS[:-1]]).where(series.c.id > after)
    if text:
        folded = (
            series.c.id if connection.dialect.name == "sqlite" else series.c.id.collate("default")
        )
        query = query.where(func.lower(folded).contains(text.lower(), autoescape=True))
    for tag in tagged:
        query = query.where(series.c.key.in_(select(tags.c.series).where(tags.c.tag == tag)))
    rows = connection.execute(query.order_by(series.c.id).limit(limit))
    return [SeriesRow._make((*row, None)) for row in rows]


def due(connection: Connection, now: float, limit: int) -> list[str]:
    """The ids of the series that have waited longest to be learned afresh."""
    query = select(series.c.id).where(series.c.due_at <= now).order_by(series.c.due_at)
    return list(connection.scalars(query.limit(limit)))
