"""Incidents, and how long each series may be silent. A series has one open of a kind at most."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import orjson
from sqlalchemy import Connection, func, select

from priorcast.service.storage import bulk, outbox, positions
from priorcast.service.storage.positions import Paging, Selection
from priorcast.service.storage.tables import fed_series, incidents, series, silence_limits


class IncidentChange(NamedTuple):
    key: int
    what: Literal["opened", "peaked", "resolved"]
    kind: str
    body: Mapping[str, Any]  # those of its fields that are now known
    dated: float | None = None


class Entry(NamedTuple):
    id: int
    position: int
    series: str
    kind: str
    body: str
    opened_at: float
    resolved_at: float | None


_ENTRIES = positions.entries(incidents, Entry._fields)
_IS_OPEN = incidents.c.resolved_at.is_(None)


def publish(connection: Connection, changes: Sequence[IncidentChange], now: float) -> None:
    """Call it last in a transaction, after the alerts: it takes a lock that all writers share."""
    c, moves = incidents.c, sum(change.what != "peaked" for change in changes)
    taken = iter(positions.take(connection, incidents, moves) if moves else ())
    hooks = outbox.listeners(connection, "incident") if moves else []
    for key, what, kind, body, dated in changes:
        if what == "opened":
            number = next(taken)
            when = now if dated is None else dated
            row = number, number, key, kind, orjson.dumps(body).decode(), when, now, None
            bulk.upsert(connection, incidents, [row])
        else:
            standing = select(c.id, c.body).where(c.series == key, c.kind == kind, _IS_OPEN)
            if (found := connection.execute(standing).first()) is None:
                continue
            number = found.id
            values: dict[str, Any] = {
                "body": orjson.dumps({**orjson.loads(found.body), **body}).decode()
            }
            if what == "resolved":
                values |= {"position": next(taken), "resolved_at": now}
            connection.execute(incidents.update().where(c.id == number).values(values))
        if hooks and what != "peaked":
            entry = Entry._make(connection.execute(_ENTRIES.where(c.id == number)).one())
            outbox.announce(connection, hooks, "incident", [(entry.series, entry._asdict())])


def page(
    connection: Connection, selection: Selection, paging: Paging, *, is_open: bool | None
) -> list[Entry]:
    query = _ENTRIES if is_open is None else _ENTRIES.where(_IS_OPEN if is_open else ~_IS_OPEN)
    query = positions.paged(query, incidents, selection, paging)
    return list(map(Entry._make, connection.execute(query)))


def latest_position(connection: Connection) -> int:
    return positions.latest(connection, incidents)


def keys_with_one_open(connection: Connection) -> set[int]:
    return set(connection.scalars(select(incidents.c.series).where(_IS_OPEN)))


def resolved_before(connection: Connection, time: float, limit: int) -> Sequence[int]:
    query = select(incidents.c.id).where(incidents.c.resolved_at < time).limit(limit)
    return connection.scalars(query).all()


def delete(connection: Connection, numbers: Sequence[int]) -> None:
    connection.execute(incidents.delete().where(incidents.c.id.in_(numbers)))


def limit_silence(connection: Connection, key: int, seconds: float, since: float | None) -> None:
    bulk.upsert(connection, silence_limits, [(key, seconds, since)])


def allow_silence(connection: Connection, key: int) -> None:
    connection.execute(silence_limits.delete().where(silence_limits.c.series == key))


def fallen_silent(
    connection: Connection, now: float, listened: float, limit: int, ids: Sequence[str] = ()
) -> dict[str, float]:
    """Return by id when series were last heard from, if that is too long ago and not yet raised.

    A limit of more than `listened` seconds is not passed yet. Given `ids`, only those count.
    """
    c, heard = silence_limits.c, func.coalesce(fed_series.c.heard_at, series.c.updated_at)
    query = select(series.c.id, heard, c.since).select_from(
        silence_limits.join(series).outerjoin(fed_series)
    )
    query = query.where(heard + c.seconds < now, c.since + c.seconds < now, c.seconds < listened)
    if ids:
        query = query.where(series.c.id.in_(ids))
    return {name: max(times) for name, *times in connection.execute(query.limit(limit))}
