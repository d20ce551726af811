"""The answers given to requests that had an Idempotency-Key, and to the pieces of a bulk store."""

import zlib
from collections.abc import Sequence
from hashlib import blake2b
from typing import Any, NamedTuple

import orjson
from sqlalchemy import Connection, Select, exists, func, select

from priorcast.errors import Conflict
from priorcast.service.storage import bulk
from priorcast.service.storage.job_tables import jobs
from priorcast.service.storage.tables import receipts

KEPT_SECONDS = 24 * 3600


class IdempotencyKey(NamedTuple):
    """A digest of an Idempotency-Key with its scope, and one of the request that it came with."""

    key: str
    fingerprint: str

    def of_piece(self, number: int) -> "IdempotencyKey":
        """Return the key under which one piece of a large request has its own receipt."""
        return self._replace(key=digest_of(self.key.encode(), b"%d" % number))


class Receipt(NamedTuple):
    key: str
    series: int | None  # the receipt goes when this series is deleted or replaced
    fingerprint: str  # of the request
    created_at: float
    answer: bytes
    job: str | None = None  # the receipt stays at least until this job has ended

    def answer_to(self, keyed: IdempotencyKey) -> Any:
        """Return the first answer, provided that the request is the same one."""
        if self.fingerprint != keyed.fingerprint:
            detail = "This Idempotency-Key came before with another body. Use a new key for each."
            raise Conflict("idempotency_key_reused", detail)
        return orjson.loads(zlib.decompress(self.answer))


def digest_of(*parts: bytes) -> str:
    digest = blake2b(digest_size=16)
    for part in parts:
        digest.update(len(part).to_bytes(8, "little"))
        digest.update(part)
    return digest.hexdigest()


def idempotency_key(
    key: str | None, scope: Sequence[str], request: object
) -> IdempotencyKey | None:
    """Identify a request. One key may be used once in each `scope`, and a blank one is no key."""
    if key is None or not key.strip('" \t'):
        return None
    options = orjson.OPT_SORT_KEYS | orjson.OPT_NON_STR_KEYS | orjson.OPT_SERIALIZE_NUMPY
    body = orjson.dumps(
        request, lambda part: list(part) if isinstance(part, tuple) else vars(part), options
    )
    return IdempotencyKey(digest_of(*(each.encode() for each in (*scope, key))), digest_of(body))


def receipt_for(
    keyed: IdempotencyKey,
    answer: object,
    now: float,
    *,
    series: int | None = None,
    job: str | None = None,
) -> Receipt:
    body = zlib.compress(orjson.dumps(answer, option=orjson.OPT_SERIALIZE_NUMPY), 1)
    return Receipt(keyed.key, series, keyed.fingerprint, now, body, job)


def save(connection: Connection, issued: Sequence[Receipt]) -> None:
    bulk.upsert(connection, receipts, issued)


def find(connection: Connection, keys: Sequence[str]) -> list[Receipt]:
    rows = connection.execute(select(receipts).where(receipts.c.key.in_(keys)))
    return list(map(Receipt._make, rows))


def first_answer(connection: Connection, keyed: IdempotencyKey | None) -> Any:
    """Return what this request was answered before, or None if it is new."""
    found = find(connection, [keyed.key]) if keyed else []
    return found[0].answer_to(keyed) if keyed and found else None


def reserve(connection: Connection, keyed: IdempotencyKey | None) -> None:
    """Make other transactions with this key wait, where they share no series to lock."""
    if keyed and connection.dialect.name == "postgresql":
        connection.execute(select(func.pg_advisory_xact_lock(int(keyed.key[:15], 16))))


def try_to_reserve(connection: Connection, keyed: IdempotencyKey) -> bool:
    """Do as `reserve` does, unless that would mean waiting."""
    lock = func.pg_try_advisory_xact_lock(int(keyed.key[:15], 16))
    return connection.dialect.name != "postgresql" or bool(connection.scalar(select(lock)))


def any_expired(connection: Connection, now: float) -> bool:
    return connection.scalar(_expired(now).limit(1)) is not None


def forget_some(connection: Connection, now: float) -> int:
    """Delete and count expired receipts, but few enough that no update waits long."""
    old = _expired(now).limit(1000).with_for_update(skip_locked=True, of=receipts)
    return connection.execute(receipts.delete().where(receipts.c.key.in_(old))).rowcount


def _expired(now: float) -> Select[tuple[str]]:
    running = exists().where(jobs.c.id == receipts.c.job, jobs.c.finished_at.is_(None))
    return select(receipts.c.key).where(receipts.c.created_at < now - KEPT_SECONDS, ~running)
