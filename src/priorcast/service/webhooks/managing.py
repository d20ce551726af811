"""Making, listing and deleting webhooks, and looking at what they have not received."""

import math
import time
import uuid
from collections.abc import Mapping
from typing import cast

from sqlalchemy import Connection

from priorcast.errors import Conflict, NotFound
from priorcast.service.series.state.series import moment
from priorcast.service.storage import outbox
from priorcast.service.storage.database import database
from priorcast.service.storage.once import write_once
from priorcast.service.storage.outbox import Delivery, EventType, Webhook
from priorcast.service.storage.receipts import idempotency_key
from priorcast.service.webhooks import schemas
from priorcast.service.webhooks.messages import allowed_url, id_of, message_of, new_secret

_MOST_WEBHOOKS = 100  # each is a row to write for every alert


def create(request: schemas.WebhookRequest, key: str | None = None) -> schemas.NewWebhook:
    """Store a webhook, and return it with its secret."""
    allowed_url(request.url)
    events = " ".join(sorted(set(request.events)))
    made = Webhook(
        uuid.uuid4().hex,
        request.url,
        events,
        request.tag,
        new_secret(),
        time.time(),
        request.history,
    )

    def add(connection: Connection) -> schemas.NewWebhook:
        if len(outbox.every_webhook(connection)) >= _MOST_WEBHOOKS:
            detail = f"There are {_MOST_WEBHOOKS} webhooks already. Delete one first."
            raise Conflict("too_many_webhooks", detail)
        outbox.add_webhook(connection, made)
        return {**_summary(made, {}), "secret": made.secret}

    return write_once(
        idempotency_key(key, ("add webhook", ""), request.model_dump(mode="json")), add
    )


def list_webhooks() -> schemas.WebhookList:
    """Return every webhook, without its secret."""
    with database().read() as connection:
        counts, holds = outbox.counts(connection), outbox.holds(connection)
        hooks = outbox.every_webhook(connection)
    return {"webhooks": [_summary(each, counts, holds.get(each.id, 0)) for each in hooks]}


def delete(webhook_id: str, key: str | None = None) -> None:
    """Delete a webhook. An attempt that is under way may still arrive."""

    def remove(connection: Connection) -> None:
        _check_exists(connection, webhook_id)
        outbox.delete_webhook(connection, webhook_id)

    write_once(idempotency_key(key, ("delete webhook", webhook_id), None), remove)


def deliveries(webhook_id: str, cursor: int, limit: int) -> schemas.DeliveryPage:
    """Return a page of what the webhook has not received."""
    with database().read() as connection:
        _check_exists(connection, webhook_id)
        found = outbox.page(connection, webhook_id, cursor, limit + 1)
    following = str(found[limit - 1].key) if len(found) > limit else None
    return {"deliveries": list(map(_state, found[:limit])), "next_cursor": following}


def retry(webhook_id: str, key: str | None = None) -> schemas.Retried:
    """Send again now whatever has failed."""

    def again(connection: Connection) -> schemas.Retried:
        _check_exists(connection, webhook_id)
        return {"retried": outbox.retry(connection, webhook_id)}

    return write_once(idempotency_key(key, ("retry webhook", webhook_id), None), again)


def _check_exists(connection: Connection, webhook_id: str) -> None:
    if all(each.id != webhook_id for each in outbox.every_webhook(connection)):
        detail = f"There is no webhook {ascii(webhook_id)[:60]}. GET /v1/webhooks lists them."
        raise NotFound("webhook_not_found", detail)


def _summary(
    hook: Webhook, counts: Mapping[tuple[str, str], int], held_until: float = 0
) -> schemas.WebhookSummary:
    return {
        "id": hook.id,
        "url": hook.url,
        "events": cast(list[EventType], hook.events.split()),
        "tag": hook.tag,
        "history": hook.history is not False,
        "created_at": moment(hook.created_at),
        "pending": sum(counts.get((hook.id, status), 0) for status in ("waiting", "sending")),
        "failed": counts.get((hook.id, "failed"), 0),
        "disabled": math.isinf(held_until),
        "paused_until": moment(held_until) if 0 < held_until < math.inf else None,
    }


def _state(delivery: Delivery) -> schemas.DeliveryState:
    retrying = delivery.status == "waiting" and delivery.due_at > 0
    return {
        "id": id_of(delivery),
        "status": delivery.status,
        "attempts": delivery.attempts,
        "last_error": delivery.last_error,
        "next_attempt_at": moment(delivery.due_at) if retrying else None,
        "body": message_of(delivery),
    }
