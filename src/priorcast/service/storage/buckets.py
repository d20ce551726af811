"""The summaries of the samples that a series' recent steps were merged from."""

import struct
from collections.abc import Mapping

from sqlalchemy import Connection, select

from priorcast.core.buckets import Bucket
from priorcast.service.storage import bulk
from priorcast.service.storage.tables import buckets

_SUMMARY = struct.Struct("<q8d")
Merged = tuple[float | None, Bucket]  # the value that a step was given, and what from


def between(connection: Connection, key: int, first: int, last: int) -> dict[int, Merged]:
    c = buckets.c
    query = select(c.step, c.y, c.summary).where(c.series == key, c.step.between(first, last))
    rows = connection.execute(query)
    return {step: (y, Bucket._make(_SUMMARY.unpack(summary))) for step, y, summary in rows}


def save(connection: Connection, key: int, merged: Mapping[int, Merged]) -> None:
    rows = [(key, step, y, _SUMMARY.pack(*bucket)) for step, (y, bucket) in merged.items()]
    bulk.upsert(connection, buckets, rows)


def keep_between(connection: Connection, key: int, first: int, last: int) -> None:
    for outside in (buckets.c.step < first, buckets.c.step > last):
        connection.execute(buckets.delete().where(buckets.c.series == key, outside))
