"""Queries on whole series: their rows, setups and tags.

A long history is written, and deleted, in many short transactions. Meanwhile it belongs to a hidden
row, whose id begins with a control character and so cannot be named by any caller.
"""

import uuid
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Select, Table, func, or_, select
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import IntegrityError

from priorcast.service.storage import bulk
from priorcast.service.storage.metadata import metadata
from priorcast.service.storage.packed import is_packed
from priorcast.service.storage.tables import (
    checkpoints,
    corrections,
    observations,
    series,
    setups,
    tags,
)


class SeriesRow(NamedTuple):
    """A row of `series`, with the state and the model from its setup."""

    key: int
    id: str
    version: int  # counts the changes that callers have made
    n: int  # the last step that is complete
    epoch: int  # counts the changes that were not to the end of the series
    config: str  # a SeriesConfig as JSON, in the column `layout`
    model: str | None  # the digest of the model, once there is one
    learned_n: int  # the steps that there were when learning was last tried
    intervened_until: int  # the last step with an intervention
    due_at: float | None  # from this time on, any process may learn the model afresh
    updated_at: float
    recent: bytes | None = None  # the steps since `state`, as floats: each a value and its x
    detector: bytes | None = None  # of incidents
    state: bytes | None = None
    packed_model: bytes | None = None  # None also where it is large


class SetupRow(NamedTuple):
    """A row of `setups`, but for the model and the state."""

    fingerprint: str  # of the body that created the series
    created_at: float
    job: str | None  # the last that was sent to fit it
    spec: str  # the model and the monitor, as they were asked for


# In the order of SeriesRow's fields.
_COLUMNS = tuple(name for name in series.columns.keys() if name != "state")  # noqa: SIM118
_SELECT_BARE = f"SELECT {', '.join(_COLUMNS)} FROM series WHERE id"
_SELECT = f"""SELECT {", ".join(f"series.{name}" for name in _COLUMNS)},
    CASE WHEN series.state IS NULL THEN setups.state ELSE series.state END,
    CASE WHEN length(setups.model) < 100000 THEN setups.model END
    FROM series LEFT JOIN setups ON setups.series = series.key WHERE id"""
_SELECT_SETUP = f"SELECT series, {', '.join(SetupRow._fields)} FROM setups WHERE series"
_STEPPING = ("version", "n", "updated_at", "recent")
_BLANK = dict.fromkeys(("version", "n", "epoch", "learned_n", "intervened_until"), 0)
_HIDDEN, _IS_HIDDEN = "\x01", series.c.id < " "
LONG_TABLES = (observations, checkpoints, corrections)


def find(connection: Connection, ids: Sequence[str], *, bare: bool = False) -> list[SeriesRow]:
    """Return the rows of these ids; if `bare`, without their states and models."""
    rows = bulk.select_among(connection, _SELECT_BARE if bare else _SELECT, ids)
    return [SeriesRow(*row) for row in rows] if bare else list(map(SeriesRow._make, rows))


def lock(connection: Connection, ids: Sequence[str]) -> Sequence[str]:
    """Lock the rows of these ids, in order of id, so that writers cannot deadlock.

    Return the ids that are now safe to read. A writer to SQLite holds them all.
    """
    if connection.dialect.name == "sqlite":
        return ids
    locked = _ids(connection, ids, " ORDER BY id FOR UPDATE")
    # While this waited for a row, its id may have passed to another.
    if len(locked) < len(ids) and (missing := set(ids).difference(locked)):
        locked += _ids(connection, list(missing), " ORDER BY id FOR UPDATE")
    return locked


def lock_free(connection: Connection, ids: Sequence[str]) -> tuple[Sequence[str], set[str]]:
    """Lock the rows that need no waiting. Return their ids, and the ids that others hold."""
    if connection.dialect.name == "sqlite":
        return ids, set()
    locked = _ids(connection, ids, " FOR UPDATE SKIP LOCKED")
    missing = list(set(ids).difference(locked)) if len(locked) < len(ids) else []
    return locked, set(_ids(connection, missing))


def hold(connection: Connection, keys: Sequence[int]) -> set[int]:
    """Keep these series from being deleted until the commit, and return those that still exist."""
    locking = "" if connection.dialect.name == "sqlite" else " ORDER BY id FOR KEY SHARE"
    query = "SELECT key FROM series WHERE id >= ' ' AND key"
    return {key for (key,) in bulk.select_among(connection, query, keys, locking, kind="bigint")}


def _ids(connection: Connection, ids: Sequence[str], locking: str = "") -> list[str]:
    found = bulk.select_among(connection, "SELECT id FROM series WHERE id", ids, locking)
    return [name for (name,) in found]


def reserve(connection: Connection, ids: Iterable[str]) -> None:
    """Make a row, of version 0, for each id that has none. It is to be filled before the commit."""
    insert = sqlite.insert if connection.dialect.name == "sqlite" else postgresql.insert
    rows = [_BLANK | {"id": each, "layout": "{}", "updated_at": 0} for each in sorted(ids)]
    if rows:
        connection.execute(insert(series).on_conflict_do_nothing(), rows)


def save(connection: Connection, changes: Iterable[tuple[SeriesRow, SeriesRow]]) -> None:
    """Write rows, given as they were and are. Most have only stepped, which touches no index."""
    stepped, others, states, moved = [], [], [], []
    for old, new in changes:
        if old[4:10] == new[4:10] and old.detector == new.detector:
            stepped.append((new.version, new.n, new.updated_at, new.recent, new.key))
        else:
            others.append((*new[2 : len(_COLUMNS)], new.key))
        if new.state is not old.state:
            states.append((new.state, new.key))
        if new.state is not old.state and old.state is not None and not is_packed(old.state):
            moved.append((None, new.key))
    bulk.update(connection, series, _STEPPING, stepped)
    bulk.update(connection, series, _COLUMNS[2:], others)
    bulk.update(connection, series, ("state",), moved)
    bulk.update(connection, setups, ("state",), states)


def reserve_hidden(connection: Connection, now: float) -> int:
    """Make a hidden row, and return its key."""
    row = _BLANK | {"id": _HIDDEN + uuid.uuid4().hex, "layout": "{}", "updated_at": now}
    key: int = connection.execute(series.insert().values(row)).inserted_primary_key[0]  # type: ignore[index]
    return key


def hide(connection: Connection, keys: Sequence[int], now: float) -> None:
    """Take these series from callers, leaving nothing of them but their long tables."""
    clear(connection, keys, but=LONG_TABLES)
    gone = dict.fromkeys(("due_at", "model", "recent", "detector"))
    for key in keys:
        change(connection, key, id=f"{_HIDDEN}{key}", layout="{}", updated_at=now, **gone)


def move(connection: Connection, old: SeriesRow, key: int, now: float) -> bool:
    """Give a hidden row a series' place, with all but its long tables, and hide the old row."""
    values = dict(connection.execute(select(series).where(series.c.key == old.key)).one()._mapping)
    if not lock_if_hidden(connection, key):
        return False
    for table in _belongings(but=LONG_TABLES):
        connection.execute(table.update().where(table.c.series == old.key).values(series=key))
    hide(connection, [old.key], now)
    del values["key"]
    return change(connection, key, **values)


def hidden_before(connection: Connection, time: float) -> int | None:
    """Return the key of a hidden row that nobody has worked on since then."""
    query = select(series.c.key).where(_IS_HIDDEN, series.c.updated_at < time).limit(1)
    key: int | None = connection.scalar(query)
    return key


def lock_if_hidden(connection: Connection, key: int) -> bool:
    query = select(series.c.key).where(series.c.key == key, _IS_HIDDEN).with_for_update()
    return connection.scalar(query) is not None


def rename(connection: Connection, key: int, new_id: str) -> bool:
    """Give a series another id, unless that is taken."""
    try:
        with connection.begin_nested():
            return change(connection, key, id=new_id)
    except IntegrityError:
        return False


def change(connection: Connection, key: int, /, **values: object) -> bool:
    """Set columns of a row, and return whether it exists."""
    statement = series.update().where(series.c.key == key).values(values)
    return connection.execute(statement).rowcount > 0


def delete(connection: Connection, keys: Sequence[int]) -> None:
    connection.execute(series.delete().where(series.c.key.in_(keys)))


def clear(connection: Connection, keys: Sequence[int], but: Collection[Table] = ()) -> None:
    """Delete all that belongs to these series but their own rows, which writers may await."""
    for table in _belongings(but) if keys else ():
        connection.execute(table.delete().where(table.c.series.in_(keys)))
    if keys:
        connection.execute(series.update().where(series.c.key.in_(keys)).values(state=None))


def _belongings(but: Collection[Table]) -> list[Table]:
    return [
        table
        for table in metadata.sorted_tables
        if table not in but and any(each.column is series.c.key for each in table.foreign_keys)
    ]


def setups_of(connection: Connection, keys: Sequence[int]) -> dict[int, SetupRow]:
    rows = bulk.select_among(connection, _SELECT_SETUP, keys, kind="bigint")
    return {key: SetupRow(*rest) for key, *rest in rows}


def creation_times(connection: Connection, keys: Sequence[int]) -> dict[int, float]:
    """Return when each series was stored, or last replaced."""
    query = select(setups.c.series, setups.c.created_at).where(setups.c.series.in_(keys))
    return dict(connection.execute(query).tuples().all())


def setup_of(connection: Connection, key: int) -> SetupRow:
    return setups_of(connection, [key])[key]


def change_setup(connection: Connection, key: int, **values: str | bytes | None) -> None:
    connection.execute(setups.update().where(setups.c.series == key).values(values))


def model_of(connection: Connection, key: int) -> bytes | None:
    blob: bytes | None = connection.scalar(select(setups.c.model).where(setups.c.series == key))
    return blob


def tags_of(connection: Connection, keys: Sequence[int]) -> dict[int, list[str]]:
    found: dict[int, list[str]] = {key: [] for key in keys}
    for key, tag in sorted(connection.execute(select(tags).where(tags.c.series.in_(keys)))):
        found[key].append(tag)
    return found


def set_tags(connection: Connection, key: int, labels: Iterable[str]) -> None:
    connection.execute(tags.delete().where(tags.c.series == key))
    bulk.upsert(connection, tags, [(key, label) for label in set(labels)])


def page(
    connection: Connection, *, after: str, limit: int | None, text: str, tagged: Sequence[str]
) -> list[SeriesRow]:
    """Return rows in the order of their ids, and without their states."""
    query = visible(tagged).where(series.c.id > after)
    if text:
        folded = (
            series.c.id if connection.dialect.name == "sqlite" else series.c.id.collate("default")
        )
        query = query.where(func.lower(folded).contains(text.lower(), autoescape=True))
    rows = connection.execute(query.order_by(series.c.id).limit(limit))
    return [SeriesRow(*row) for row in rows]


def ids_with(
    connection: Connection, tagged: Sequence[str], *, after: str = "", limit: int | None = None
) -> list[str]:
    """Return, in order, the ids of the series that have all these tags."""
    query = select(series.c.id).where(series.c.id > after, ~_IS_HIDDEN, *having(tagged))
    return list(connection.scalars(query.order_by(series.c.id).limit(limit)))


def count(connection: Connection) -> int:
    """Count the series, less the rows that are only reserved."""
    return connection.scalar(select(func.count()).where(~_IS_HIDDEN, series.c.version > 0)) or 0


def visible(tagged: Sequence[str] = ()) -> Select[*tuple[Any, ...]]:
    """Return the query for the rows, without their states, of the series with all these tags."""
    return select(*[series.c[name] for name in _COLUMNS]).where(~_IS_HIDDEN, *having(tagged))


def id_of(connection: Connection, identity: int) -> str | None:
    """Return the id of the series that was first stored under this key, if it still exists."""
    query = select(series.c.id).where(~_IS_HIDDEN)
    if found := connection.scalar(query.where(series.c.key == identity)):
        return str(found)
    moved = or_(*(series.c.layout.contains(f'"first_key":{identity}{end}') for end in ",}"))
    name: str | None = connection.scalar(query.where(series.c.key > identity, moved).limit(1))
    return name


def having(tagged: Sequence[str]) -> list[ColumnElement[bool]]:
    return [series.c.key.in_(select(tags.c.series).where(tags.c.tag == tag)) for tag in tagged]


def due(connection: Connection, now: float, limit: int) -> list[str]:
    """Return the ids of the series that have waited longest to be learned afresh."""
    query = select(series.c.id).where(series.c.due_at <= now).order_by(series.c.due_at)
    return list(connection.scalars(query.limit(limit)))
