"""The feed of alerts.

Each alert has a position, which a retraction moves to the end. Positions come from a counter whose
row stays locked until the commit, so they become visible in order and a cursor can miss none.
"""

from collections.abc import Sequence
from typing import NamedTuple

import orjson
from sqlalchemy import Connection, bindparam, or_, select

from priorcast.forecasting.schemas.results import Alert
from priorcast.service.storage import bulk, outbox
from priorcast.service.storage.tables import alerts, counters, series, tags

_COUNTER = counters.c.name == "alerts"
_STANDING = (
    select(alerts.c.id, alerts.c.t, alerts.c.body)
    .where(alerts.c.series == bindparam("key"), alerts.c.t >= bindparam("since"))
    .where(alerts.c.retracted_at.is_(None))
    .order_by(alerts.c.id)
)


class AlertChanges(NamedTuple):
    """What a run found. If it went over old steps, it is the whole truth from `since` on."""

    key: int
    alerts: Sequence[Alert]
    since: int | None = None
    expired_through: int = 0  # alerts up to this step may have expired, and are not raised again


class Entry(NamedTuple):
    id: int
    position: int
    series: str
    t: int
    body: str
    raised_at: float
    retracted_at: float | None


_ENTRIES = select(
    *[series.c.id if name == "series" else alerts.c[name] for name in Entry._fields]
).join_from(alerts, series)


class Selection(NamedTuple):
    """An alert has to be of one of the series and kinds, if any are named, and of all the tags."""

    ids: Sequence[str]
    tags: Sequence[str]
    kinds: Sequence[str]


def publish(connection: Connection, found: Sequence[AlertChanges], now: float) -> list[Alert]:
    """Raise what is new, which is returned, and retract what no longer holds.

    Call it last in a transaction: it takes the one lock that all writers share.
    """
    raised: list[Alert] = []
    waiting: list[tuple[int, Alert]] = []
    for key, fresh, since, expired_through in found:
        if since is not None:
            _insert(connection, waiting, now)
            fresh, waiting = _reconcile(connection, key, fresh, since, now), []
            fresh = [alert for alert in fresh if alert["t"] > expired_through]
        waiting += [(key, alert) for alert in fresh]
        raised += fresh
    _insert(connection, waiting, now)
    return raised


def latest_position(connection: Connection) -> int:
    return int(connection.execute(select(counters.c.value).where(_COUNTER)).scalar_one())


def page(
    connection: Connection, selection: Selection, *, cursor: int | None, limit: int, newest: bool
) -> list[Entry]:
    c, query = alerts.c, _ENTRIES
    if cursor is not None:
        query = query.where(c.position < cursor if newest else c.position > cursor)
    if selection.ids:
        query = query.where(series.c.id.in_(selection.ids))
    if selection.kinds:
        query = query.where(c.kind.in_(selection.kinds))
    for tag in selection.tags:
        query = query.where(c.series.in_(select(tags.c.series).where(tags.c.tag == tag)))
    query = query.order_by(c.position.desc() if newest else c.position).limit(limit)
    return list(map(Entry._make, connection.execute(query)))


def older_than(connection: Connection, time: float, limit: int) -> list[Entry]:
    """Return alerts that were raised before then, and not retracted since."""
    c = alerts.c
    unchanged = or_(c.retracted_at.is_(None), c.retracted_at < time)
    query = _ENTRIES.where(c.raised_at < time, unchanged).limit(limit)
    return list(map(Entry._make, connection.execute(query)))


def delete(connection: Connection, entries: Sequence[Entry]) -> set[int]:
    """Delete those of the alerts that have not moved in the feed since, and return their ids."""
    unmoved = alerts.c.position.in_([entry.position for entry in entries])
    numbers = set(connection.scalars(select(alerts.c.id).where(unmoved)))
    connection.execute(alerts.delete().where(unmoved))
    return numbers


def _reconcile(
    connection: Connection, key: int, found: Sequence[Alert], since: int, now: float
) -> list[Alert]:
    """Keep the standing alerts that were found again, with their figures brought up to date."""
    fresh = {(alert["t"], alert["kind"], alert["direction"]): alert for alert in found}
    revised, retracted = [], []
    for number, t, text in connection.execute(_STANDING, {"key": key, "since": since}).all():
        old = orjson.loads(text)
        if (again := fresh.pop((t, old["kind"], old["direction"]), None)) is None:
            retracted.append(number)
        elif (body := _body(again)) != text:
            revised.append((body, number))
    bulk.update(connection, alerts, ("body",), revised)
    if retracted:
        positions = _take_positions(connection, len(retracted))
        rows = [(at, now, number) for at, number in zip(positions, retracted, strict=True)]
        bulk.update(connection, alerts, ("position", "retracted_at"), rows)
        _announce(connection, positions.start, len(rows))
    return list(fresh.values())


def _insert(connection: Connection, waiting: Sequence[tuple[int, Alert]], now: float) -> None:
    if waiting:
        positions = _take_positions(connection, len(waiting))
        rows = [
            (at, at, key, alert["t"], alert["kind"], _body(alert), now, None)
            for at, (key, alert) in zip(positions, waiting, strict=True)
        ]
        bulk.upsert(connection, alerts, rows)
        _announce(connection, positions.start, len(rows))


def _announce(connection: Connection, first: int, count: int) -> None:
    """Queue for webhooks the alerts at positions that this transaction has just taken."""
    if hooks := outbox.listeners(connection, "alert"):
        entries = page(
            connection, Selection((), (), ()), cursor=first - 1, limit=count, newest=False
        )
        outbox.announce(connection, hooks, "alert", [(e.series, e._asdict()) for e in entries])


def _take_positions(connection: Connection, count: int) -> range:
    statement = (
        f"UPDATE counters SET value = value + {count:d} WHERE name = 'alerts' RETURNING value"
    )
    last = connection.exec_driver_sql(statement).scalar_one()
    return range(last - count + 1, last + 1)


def _body(alert: Alert) -> str:
    return orjson.dumps({name: value for name, value in alert.items() if name != "t"}).decode()
