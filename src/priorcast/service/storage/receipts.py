"""The answers given to requests that had an Idempotency-Key."""

from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import Connection, select

from priorcast.service.storage.tables import receipts

KEPT_SECONDS = 24 * 3600


class Receipt(NamedTuple):
    key: str
    series: int | None
    fingerprint: str  # of the request
    created_at: float
    answer: bytes


def find(connection: Connection, keys: Sequence[str]) -> list[Receipt]:
    rows = connection.execute(select(receipts).where(receipts.c.key.in_(keys)))
    return list(map(Receipt._make, rows))


def any_expired(connection: Connection, now: float) -> bool:
    query = select(receipts.c.key).where(receipts.c.created_at < now - KEPT_SECONDS).limit(1)
    return connection.scalar(query) is not None


def forget_some(connection: Connection, now: float) -> None:
    """Few enough of the expired that no update waits long."""
    old = select(receipts.c.key).where(receipts.c.created_at < now - KEPT_SECONDS).limit(1000)
    connection.execute(receipts.delete().where(receipts.c.key.in_(old)))
