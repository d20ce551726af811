"""Webhooks and their outbox, which is written in the transaction of the event that it tells of.

A delivery is deleted once it has succeeded. It has no foreign key, so that deleting a webhook can
neither wait for an update nor fail one.

A receiver can put its whole webhook on hold. The hold is a row of `counters`, whose value is the
time at which it ends, in milliseconds.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import orjson
from sqlalchemy import (
    Boolean,
    Column,
    Connection,
    Double,
    Index,
    Integer,
    Table,
    Text,
    exists,
    func,
    select,
    text,
)

from priorcast.service.storage.job_tables import Now
from priorcast.service.storage.metadata import Serial, metadata
from priorcast.service.storage.tables import counters, series, tags

EventType = Literal["alert", "incident", "job"]
Status = Literal["waiting", "sending", "failed"]

_HOLD = "webhook hold "  # and the webhook's id
_NEVER = 2**62  # the end of a disabled webhook's hold
_LENGTHEN_HOLD = text(
    "INSERT INTO counters (name, value) VALUES (:name, :until) ON CONFLICT (name) "
    "DO UPDATE SET value = excluded.value WHERE excluded.value > counters.value"
)

webhooks = Table(
    "webhooks",
    metadata,
    Column("id", Text, primary_key=True),
    Column("url", Text, nullable=False),
    Column("events", Text, nullable=False),  # their types, with spaces between
    Column("tag", Text),
    Column("secret", Text, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("history", Boolean),  # false if it is spared historical alerts
)
outbox = Table(
    "webhook_outbox",
    metadata,
    Column("key", Serial, primary_key=True),
    Column("webhook", Text, nullable=False),
    Column("subject", Text, nullable=False),  # deliveries with one subject go in order
    Column("type", Text, nullable=False),
    Column("event", Text, nullable=False),  # the row of the alert, incident or job, as JSON
    Column("status", Text, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("last_error", Text),
    Column("created_at", Double, nullable=False),
    Column("due_at", Double, nullable=False),  # while it is being sent, the end of that lease
    Index(None, "webhook", "key"),
    Index(None, "webhook", "subject", "key"),
    sqlite_autoincrement=True,
)


class Webhook(NamedTuple):
    id: str
    url: str
    events: str
    tag: str | None
    secret: str
    created_at: float
    history: bool | None = None


class Delivery(NamedTuple):
    key: int
    webhook: str
    subject: str
    type: EventType
    event: str
    status: Status
    attempts: int
    last_error: str | None
    created_at: float
    due_at: float


def every_webhook(connection: Connection) -> list[Webhook]:
    """Return the webhooks, oldest first."""
    return list(map(Webhook._make, connection.execute(select(webhooks).order_by("created_at"))))


def add_webhook(connection: Connection, webhook: Webhook) -> None:
    """Store a webhook, which hears of the events that are committed after it."""
    connection.execute(webhooks.insert().values(webhook._asdict()))


def delete_webhook(connection: Connection, webhook_id: str) -> None:
    """Delete a webhook with all that it has yet to be told."""
    connection.execute(webhooks.delete().where(webhooks.c.id == webhook_id))
    connection.execute(outbox.delete().where(outbox.c.webhook == webhook_id))
    _release(connection, webhook_id)


def listeners(connection: Connection, type: EventType) -> list[Webhook]:
    """Return the webhooks that take this type of event."""
    return [each for each in every_webhook(connection) if type in each.events.split()]


def announce(
    connection: Connection,
    hooks: Sequence[Webhook],
    type: EventType,
    events: Sequence[tuple[str | None, Mapping[str, Any]]],
) -> None:
    """Queue events, each with its series if it has one, for those webhooks whose tag it has."""
    tagged = _tags_of(connection, {name for name, _ in events if name}, hooks)
    rows = [
        {
            "webhook": hook.id,
            "subject": _subject_of(name) if name else f"job {event['id']}",
            "event": orjson.dumps(event).decode(),
        }
        for name, event in events
        for hook in hooks
        if hook.tag is None or (name, hook.tag) in tagged
        if hook.history is not False or not event.get("historical")
    ]
    if rows:
        fresh = {"type": type, "status": "waiting", "attempts": 0, "created_at": Now(), "due_at": 0}
        connection.execute(outbox.insert().values(fresh), rows)


def follow_rename(connection: Connection, old_id: str, new_id: str) -> None:
    """Keep a renamed series' queued deliveries ahead of those that will come under its new id."""
    c = outbox.c
    # Naming the webhooks lets the index find the subject.
    queued = c.webhook.in_(select(webhooks.c.id)), c.subject == _subject_of(old_id)
    connection.execute(outbox.update().where(*queued).values(subject=_subject_of(new_id)))


def due(connection: Connection, webhook_id: str, limit: int) -> list[Delivery]:
    """Return deliveries whose time has come, and that no earlier one of their subject holds up."""
    c, earlier = outbox.c, outbox.alias("earlier").c
    held_up = exists().where(earlier.webhook == c.webhook, earlier.subject == c.subject)
    held_up = held_up.where(earlier.key < c.key, earlier.status != "failed")
    query = select(outbox).where(c.webhook == webhook_id, c.status != "failed", c.due_at <= Now())
    query = query.where(~held_up).order_by(c.key).limit(limit)
    return list(map(Delivery._make, connection.execute(query)))


def claim(connection: Connection, delivery: Delivery, seconds: float) -> bool:
    """Lease a delivery for one attempt, unless it was taken or put on hold since it was read."""
    held = exists().where(counters.c.name == _HOLD + delivery.webhook, _hold_lasts())
    free = _as_read(delivery).where(outbox.c.due_at <= Now(), ~held)
    free = free.with_for_update(skip_locked=True)
    taking = {"status": "sending", "attempts": delivery.attempts + 1, "due_at": Now() + seconds}
    if connection.execute(free).first() is None:
        return False
    connection.execute(outbox.update().where(outbox.c.key == delivery.key).values(taking))
    return True


def succeed(connection: Connection, delivery: Delivery) -> None:
    """Forget a delivery that has been received."""
    connection.execute(outbox.delete().where(outbox.c.key == delivery.key))


def fail(
    connection: Connection, delivery: Delivery, error: str, pause: float | None, *, hold: float = 0
) -> None:
    """End a claimed attempt. The next is due after `pause`; with None, it is given up.

    The webhook gets nothing at all for `hold` seconds. An infinite hold lasts until `retry`.
    """
    status = "failed" if pause is None else "waiting"
    ours = outbox.update().where(outbox.c.key == delivery.key)
    ours = ours.where(outbox.c.attempts == delivery.attempts + 1, outbox.c.status == "sending")
    ended = ours.values(status=status, last_error=error, due_at=Now() + (pause or 0))
    if connection.execute(ended).rowcount and hold:
        end = connection.execute(select(Now())).scalar_one() + hold
        until = _NEVER if math.isinf(end) else math.ceil(1000 * end)
        connection.execute(_LENGTHEN_HOLD, {"name": _HOLD + delivery.webhook, "until": until})


def holds(connection: Connection) -> dict[str, float]:
    """Return when each webhook that is on hold comes off it: at infinity, if it is disabled."""
    found = select(counters).where(counters.c.name.startswith(_HOLD), _hold_lasts())
    return {
        name.removeprefix(_HOLD): math.inf if until == _NEVER else until / 1000
        for name, until in connection.execute(found)
    }


def retry(connection: Connection, webhook_id: str) -> int:
    """Make each delivery that has failed an attempt due now, with all its attempts; count them.

    This also ends any hold on the webhook.
    """
    c = outbox.c
    tried = outbox.update().where(c.webhook == webhook_id, c.status != "sending", c.attempts > 0)
    count = connection.execute(tried.values(status="waiting", attempts=0, due_at=0)).rowcount
    _release(connection, webhook_id)
    return count


def page(connection: Connection, webhook_id: str, after: int, limit: int) -> list[Delivery]:
    """Return a webhook's deliveries that have not succeeded, oldest first."""
    query = select(outbox).where(outbox.c.webhook == webhook_id, outbox.c.key > after)
    return list(map(Delivery._make, connection.execute(query.order_by("key").limit(limit))))


def counts(connection: Connection) -> dict[tuple[str, str], int]:
    """Count the deliveries by webhook and status."""
    groups = outbox.c.webhook, outbox.c.status
    found = connection.execute(select(*groups, func.count()).group_by(*groups))
    return {(webhook, status): count for webhook, status, count in found}


def expired(connection: Connection, seconds_ago: float, limit: int) -> Sequence[int]:
    """Return the keys of deliveries that are not worth keeping.

    They were given up long ago, or queued long ago for a disabled webhook, or have no webhook.
    """
    c = outbox.c
    disabled = [name for name, until in holds(connection).items() if math.isinf(until)]
    old = (c.status == "failed") & (c.due_at < Now() - seconds_ago)
    old |= (c.status != "failed") & c.webhook.in_(disabled) & (c.created_at < Now() - seconds_ago)
    query = select(c.key).where(old | c.webhook.not_in(select(webhooks.c.id))).limit(limit)
    return connection.execute(query).scalars().all()


def forget(connection: Connection, keys: Sequence[int]) -> None:
    """Delete these deliveries."""
    connection.execute(outbox.delete().where(outbox.c.key.in_(keys)))


def _subject_of(series_id: str) -> str:
    return f"series {series_id}"


def _hold_lasts() -> Any:
    return counters.c.value > Now() * 1000


def _release(connection: Connection, webhook_id: str) -> None:
    connection.execute(counters.delete().where(counters.c.name == _HOLD + webhook_id))


def _as_read(delivery: Delivery) -> Any:
    c = outbox.c
    same = c.key == delivery.key, c.attempts == delivery.attempts, c.status != "failed"
    return select(c.key).where(*same)


def _tags_of(connection: Connection, names: set[str], hooks: Sequence[Webhook]) -> set[Any]:
    """Return the pairs of a series and a tag of its own that some webhook asks for."""
    if not names or not (wanted := {hook.tag for hook in hooks if hook.tag}):
        return set()
    pairs = select(series.c.id, tags.c.tag).join_from(series, tags).where(tags.c.tag.in_(wanted))
    some = (sorted(names)[at : at + 5000] for at in range(0, len(names), 5000))
    return {
        tuple(row) for ids in some for row in connection.execute(pairs.where(series.c.id.in_(ids)))
    }
