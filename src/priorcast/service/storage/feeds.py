"""Feeds, the series that they have made, and those series' recent samples.

A sample's stamp is in milliseconds since 1970. It is part of the sample's key, so one that is sent
twice is stored once.
"""

from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, func, select
from sqlalchemy.dialects import postgresql, sqlite

from priorcast.service.storage import bulk
from priorcast.service.storage.tables import fed_series, feeds, samples


class FeedRow(NamedTuple):
    key: int
    name: str
    spec: str
    created_at: float
    last_error: str | None


class Fed(NamedTuple):
    """A row of `fed_series`, with the id and the detector of its series."""

    series: int
    feed: int
    digest: str  # of the feed's key and the labels
    heard_at: float  # when a sample last came
    latest: int  # the greatest stamp so far
    pending_from: int | None  # the start of the first step that lacks some of its samples
    due_at: float | None  # when that step is complete, if nothing more comes
    id: str
    detector: bytes | None


_FED = f"""SELECT {", ".join(f"fed_series.{name}" for name in Fed._fields[:-2])}, id, detector
    FROM series JOIN fed_series ON fed_series.series = series.key WHERE digest"""
_OF_SERIES = samples.c.series == bindparam("key")
_SAMPLES = (
    select(samples.c.stamp, samples.c.y)
    .where(_OF_SERIES, samples.c.stamp.between(bindparam("first"), bindparam("last")))
    .order_by(samples.c.stamp)
)
_FORGET = samples.delete().where(_OF_SERIES, samples.c.stamp < bindparam("first"))


def every_feed(connection: Connection) -> list[FeedRow]:
    """Return the feeds, oldest first."""
    query = select(feeds).where(feeds.c.name.is_not(None)).order_by(feeds.c.key)
    return list(map(FeedRow._make, connection.execute(query)))


def find(connection: Connection, name: str, *, lock: bool = False) -> FeedRow | None:
    query = select(feeds).where(feeds.c.name == name)
    row = connection.execute(query.with_for_update() if lock else query).first()
    return None if row is None else FeedRow._make(row)


def add(connection: Connection, name: str, spec: str, now: float) -> bool:
    """Store a feed, unless the name is taken."""
    insert = sqlite.insert if connection.dialect.name == "sqlite" else postgresql.insert
    adding = insert(feeds).values(name=name, spec=spec, created_at=now).on_conflict_do_nothing()
    return connection.scalar(adding.returning(feeds.c.key)) is not None


def change(connection: Connection, key: int, **values: str | None) -> None:
    connection.execute(feeds.update().where(feeds.c.key == key).values(values))


def one_deleted(connection: Connection) -> int | None:
    """Return the key of a feed that has lost its name, and has yet to let go of its series."""
    key: int | None = connection.scalar(select(feeds.c.key).where(feeds.c.name.is_(None)).limit(1))
    return key


def delete(connection: Connection, key: int) -> None:
    connection.execute(feeds.delete().where(feeds.c.key == key))


def count_series(connection: Connection, key: int) -> int:
    query = select(func.count()).select_from(fed_series).where(fed_series.c.feed == key)
    return connection.execute(query).scalar_one()


def digests_of(connection: Connection, key: int, limit: int | None = None) -> Sequence[str]:
    query = select(fed_series.c.digest).where(fed_series.c.feed == key).limit(limit)
    return connection.scalars(query).all()


def known(connection: Connection, digests: Sequence[str]) -> set[str]:
    found = bulk.select_among(connection, "SELECT digest FROM fed_series WHERE digest", digests)
    return {digest for (digest,) in found}


def lock(connection: Connection, digests: Sequence[str]) -> list[Fed]:
    """Lock these series in order of id, as all writers do, without reading their models."""
    locking = "" if connection.dialect.name == "sqlite" else " ORDER BY id FOR UPDATE"
    return list(map(Fed._make, bulk.select_among(connection, _FED, digests, locking)))


def due(connection: Connection, key: int, now: float, limit: int) -> Sequence[str]:
    c = fed_series.c
    return connection.scalars(
        select(c.digest).where(c.feed == key, c.due_at <= now).limit(limit)
    ).all()


def feeds_with_any_due(connection: Connection, now: float) -> set[int]:
    query = select(fed_series.c.feed).where(fed_series.c.due_at <= now).distinct()
    return set(connection.scalars(query))


def is_fed(connection: Connection, series: int) -> bool:
    """Return whether a feed that has not been deleted has the series with this key."""
    query = select(feeds.c.name).join_from(fed_series, feeds).where(fed_series.c.series == series)
    return connection.scalar(query) is not None


def attach(connection: Connection, key: int, digests: dict[int, str], now: float) -> None:
    """Have a feed's samples go to these series, which are given by key."""
    rows = [(series, key, digest, now, 0, None, None) for series, digest in digests.items()]
    bulk.upsert(connection, fed_series, rows)


def detach(connection: Connection, keys: Sequence[int]) -> None:
    for table in (samples, fed_series):
        connection.execute(table.delete().where(table.c.series.in_(keys)))


def save(connection: Connection, rows: Sequence[Fed]) -> None:
    changes = [(*row[3:7], row.series) for row in rows]
    bulk.update(connection, fed_series, Fed._fields[3:7], changes)


def add_samples(connection: Connection, rows: Sequence[tuple[int, int, float]]) -> None:
    """Store samples, each as its series' key, its stamp and its value."""
    bulk.upsert(connection, samples, rows)


def samples_of(connection: Connection, key: int, stamps: range) -> Sequence[tuple[int, float]]:
    bounds = {"key": key, "first": stamps.start, "last": stamps.stop - 1}
    return connection.execute(_SAMPLES, bounds).tuples().all()


def forget_samples(connection: Connection, firsts: dict[int, int]) -> None:
    """Delete each series' samples from before a stamp."""
    if firsts:
        connection.execute(_FORGET, [{"key": key, "first": at} for key, at in firsts.items()])
