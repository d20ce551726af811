"""Putting work in the queue."""

import time
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection

from priorcast.errors import TooBusy
from priorcast.service.jobs.dispatch import wake
from priorcast.service.jobs.kinds import Kind, Reading, pack
from priorcast.service.jobs.subjects import Subject, pack_notes
from priorcast.service.settings import settings
from priorcast.service.storage import jobs, namespaces, receipts
from priorcast.service.storage.database import database
from priorcast.service.storage.receipts import IdempotencyKey

# Delays in the order of the queue, in seconds. With them a short job passes the rest of a long
# one, and a caller's job passes the service's own; yet nothing waits for ever.
PART_SECONDS = 2.0
_AUTOMATIC_DELAY = 3600.0


def submit(
    kind: Kind,
    *payloads: Any,
    series_id: str | None = None,
    reading: Reading | None = None,
    about: Subject | None = None,
    keyed: IdempotencyKey | None = None,
) -> str:
    """Store a job with a part for each payload, and return its id, or that of its first try."""
    packed = [pack(payload) for payload in payloads]
    with database().write() as connection:
        receipts.reserve(connection, keyed)
        if first := receipts.first_answer(connection, keyed):
            return str(first["job"])
        job_id = _insert(connection, kind, packed, series_id, pack_notes(reading, about), sole=None)
        if keyed:
            receipts.save(connection, [receipts.receipt_for(keyed, {"job": job_id}, time.time())])
    wake()
    assert job_id is not None
    return job_id


def enqueue(
    connection: Connection,
    kind: Kind,
    payload: Any,
    *,
    series_id: str | None = None,
    reading: Reading | None = None,
    about: Subject | None = None,
    automatic: bool = False,
    subject: str | None = None,
) -> str | None:
    """Store a job within the caller's transaction. To start it at once, `wake` after the commit.

    An automatic job is one that no caller waits for. It is outside the limit on queued jobs, and
    is not made, giving None, while its series or `subject` has an unfinished one of this kind.
    """
    sole = f"{kind.name} {subject or series_id}" if automatic else None
    return _insert(
        connection, kind, [pack(payload)], series_id, pack_notes(reading, about), sole=sole
    )


def _insert(
    connection: Connection,
    kind: Kind,
    payloads: Sequence[bytes],
    series_id: str | None,
    notes: str,
    *,
    sole: str | None,
) -> str | None:
    automatic = sole is not None
    if not automatic:
        _check_room(connection)
    delays = [_AUTOMATIC_DELAY * automatic + PART_SECONDS * i for i in range(len(payloads))]
    return jobs.insert(
        connection, kind.name, payloads, delays, series_id=series_id, sole=sole, reading=notes
    )


def _check_room(connection: Connection) -> None:
    own = namespaces.limit_of(connection, "max_queued_jobs")
    most = settings().max_queued_jobs if own is None else own
    if jobs.count_for_admission(connection) >= most:
        source = "PRIORCAST_MAX_QUEUED_JOBS" if own is None else "that of its namespace"
        detail = f"The queue is at its limit of {most:,} jobs ({source}). Try again later, cancel "
        raise TooBusy("too_many_jobs", detail + "some, or add workers.")
