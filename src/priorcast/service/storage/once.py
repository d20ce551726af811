"""A write that concerns no series, made once under its Idempotency-Key."""

import time
from collections.abc import Callable
from typing import TypeVar

from sqlalchemy import Connection

from priorcast.service.storage import receipts
from priorcast.service.storage.database import database
from priorcast.service.storage.receipts import IdempotencyKey

Answer = TypeVar("Answer")


def write_once(keyed: IdempotencyKey | None, change: Callable[[Connection], Answer]) -> Answer:
    """Return the answer of the change, which has to be JSON, or that of its first try."""
    with database().write() as connection:
        receipts.reserve(connection, keyed)
        first: dict[str, Answer] | None = receipts.first_answer(connection, keyed)
        if first:
            return first["body"]
        answer = change(connection)
        if keyed:
            receipts.save(connection, [receipts.receipt_for(keyed, {"body": answer}, time.time())])
        return answer
