"""Alerts. A retraction moves one to the end of their order."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import orjson
from sqlalchemy import Connection, bindparam, or_, select

from priorcast.data.stamps import seconds_of
from priorcast.forecasting.schemas.results import Alert
from priorcast.service.storage import bulk, outbox, positions
from priorcast.service.storage.positions import Paging, Selection
from priorcast.service.storage.tables import alerts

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
    live_from: float = math.inf  # new alerts before this step are historical


class Entry(NamedTuple):
    id: int
    position: int
    series: str
    t: int
    body: str
    raised_at: float
    retracted_at: float | None
    historical: bool | None = None


_ENTRIES = positions.entries(alerts, Entry._fields)


def publish(connection: Connection, found: Sequence[AlertChanges], now: float) -> list[Alert]:
    """Raise what is new, which is returned, and retract what no longer holds.

    Call it last in a transaction: it takes the one lock that all writers share.
    """
    raised: list[Alert] = []
    waiting: list[tuple[int, Alert, bool]] = []
    for key, fresh, since, expired_through, live_from in found:
        if since is not None:
            _insert(connection, waiting, now)
            fresh, waiting = _reconcile(connection, key, fresh, since, now), []
            fresh = [alert for alert in fresh if alert["t"] > expired_through]
        waiting += [(key, alert, alert["t"] < live_from) for alert in fresh]
        raised += fresh
    _insert(connection, waiting, now)
    return raised


def latest_position(connection: Connection) -> int:
    return positions.latest(connection, alerts)


def page(
    connection: Connection, selection: Selection, paging: Paging, *, historical: bool | None = None
) -> list[Entry]:
    query = positions.paged(_ENTRIES, alerts, selection, paging)
    if historical is not None:
        query = query.where(alerts.c.historical.is_(historical or None))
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
        taken = positions.take(connection, alerts, len(retracted))
        rows = [(at, now, number) for at, number in zip(taken, retracted, strict=True)]
        bulk.update(connection, alerts, ("position", "retracted_at"), rows)
        _announce(connection, taken)
    return list(fresh.values())


def _insert(connection: Connection, waiting: Sequence[tuple[int, Alert, bool]], now: float) -> None:
    if waiting:
        taken, rows = positions.take(connection, alerts, len(waiting)), []
        for at, (key, alert, historical) in zip(taken, waiting, strict=True):
            dated = seconds_of(alert["ds"]) if alert["ds"] else now
            found = key, alert["t"], alert["kind"], _body(alert)
            rows.append((at, at, *found, now, None, historical or None, dated))
        bulk.upsert(connection, alerts, rows)
        _announce(connection, taken)


def _announce(connection: Connection, taken: range) -> None:
    """Queue for webhooks the alerts at positions that this transaction has just taken."""
    if hooks := outbox.listeners(connection, "alert"):
        entries = page(connection, Selection(), Paging(taken.start - 1, len(taken)))
        outbox.announce(connection, hooks, "alert", [(e.series, e._asdict()) for e in entries])


def _body(alert: Alert) -> str:
    return orjson.dumps({name: value for name, value in alert.items() if name != "t"}).decode()
