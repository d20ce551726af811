"""Queries on one series' steps: observations, corrections, interventions and checkpoints."""

import math
import struct
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from sqlalchemy import BigInteger, Connection, bindparam, select

from priorcast.core.arrays import Floats
from priorcast.service.storage import bulk
from priorcast.service.storage.tables import (
    alerts,
    checkpoints,
    corrections,
    interventions,
    observations,
)


class Reading(NamedTuple):
    """What is known of one step. `x` is in the order of the series' regressors."""

    y: float | None
    x: tuple[float | None, ...]


class Correction(NamedTuple):
    t: int
    earlier: Reading
    replaced_at: float


class Intervention(NamedTuple):
    id: int
    spec: str
    created_at: float


ObservationRow = tuple[int, int, float | None, bytes | None]

# Every resend and correction runs these, and building a statement costs more than running it.
_KEY, _FIRST, _LAST = (bindparam(name, type_=BigInteger) for name in ("key", "first", "last"))
_READ = select(observations.c.t, observations.c.y, observations.c.x).where(
    observations.c.series == _KEY, observations.c.t.between(_FIRST, _LAST)
)
_CHECKPOINT = (
    select(checkpoints.c.state)
    .where(checkpoints.c.series == _KEY, checkpoints.c.t < _FIRST)
    .order_by(checkpoints.c.t.desc())
    .limit(1)
)
_DROP = checkpoints.delete().where(checkpoints.c.series == _KEY, checkpoints.c.t >= _FIRST)


def as_row(key: int, t: int, reading: Reading) -> ObservationRow:
    x = [math.nan if value is None else value for value in reading.x]
    return key, t, reading.y, struct.pack(f"<{len(x)}d", *x) if x else None


def as_rows(key: int, y: Floats, x: Sequence[Floats]) -> list[ObservationRow]:
    """Of a whole series. A step of which nothing is known takes no room."""
    if not x:
        return [(key, t, value, None) for t, value in enumerate(y.tolist(), 1) if value == value]
    matrix = np.column_stack(x).astype("<f8")
    known = np.flatnonzero(~(np.isnan(y) & np.isnan(matrix).all(axis=1)))
    return [(key, i + 1, _or_none(float(y[i])), matrix[i].tobytes()) for i in known.tolist()]


def readings(connection: Connection, key: int, steps: range) -> dict[int, Reading]:
    return {t: _reading(y, x) for rows in _read(connection, key, steps) for t, y, x in rows}


def history(connection: Connection, key: int, steps: range, width: int) -> tuple[Floats, Floats]:
    """y (T,) and x (width, T), with NaN for what is not known."""
    y, x = np.full(len(steps), np.nan), np.full((width, len(steps)), np.nan)
    for rows in _read(connection, key, steps):
        t, values, packed = zip(*rows, strict=True)
        at = np.array(t) - steps.start
        y[at] = np.array(values, float)
        if width:
            x[:, at] = np.frombuffer(b"".join(packed), "<f8").reshape(-1, width).T
    return y, x


def keep_earlier(
    connection: Connection, key: int, earlier: Mapping[int, Reading], now: float
) -> None:
    rows = [
        dict(zip(("series", "t", "y", "x"), as_row(key, t, reading), strict=True), replaced_at=now)
        for t, reading in earlier.items()
    ]
    connection.execute(corrections.insert(), rows)


def corrections_of(
    connection: Connection, key: int, after: int, limit: int
) -> dict[int, Correction]:
    """By their own keys, oldest first."""
    c = corrections.c
    query = select(corrections).where(c.series == key, c.key > after).order_by(c.key).limit(limit)
    return {
        row.key: Correction(row._mapping["t"], _reading(row.y, row.x), row.replaced_at)
        for row in connection.execute(query)
    }


def renumber(connection: Connection, key: int, moves: Mapping[int, int]) -> None:
    """Give steps new numbers. `moves` has every step that anything is recorded at."""
    old = readings(connection, key, range(1, max(moves, default=0) + 1))
    connection.execute(observations.delete().where(observations.c.series == key))
    bulk.upsert(connection, observations, [as_row(key, moves[t], old[t]) for t in old])
    for table, own_key in ((corrections, corrections.c.key), (alerts, alerts.c.id)):
        rows = connection.execute(select(own_key, table.c.t).where(table.c.series == key)).all()
        for row_key, t in rows:
            connection.execute(table.update().where(own_key == row_key).values(t=moves[t]))


def checkpoint_before(connection: Connection, key: int, t: int) -> bytes | None:
    state: bytes | None = connection.scalar(_CHECKPOINT, {"key": key, "first": t})
    return state


def drop_checkpoints(connection: Connection, key: int, since: int) -> None:
    connection.execute(_DROP, {"key": key, "first": since})


def interventions_of(connection: Connection, key: int) -> list[Intervention]:
    """In the order in which they were made, which is that in which they apply."""
    c = interventions.c
    query = select(c.id, c.spec, c.created_at).where(c.series == key).order_by(c.id)
    return list(map(Intervention._make, connection.execute(query)))


def add_intervention(connection: Connection, key: int, spec: str, now: float) -> Intervention:
    insert = interventions.insert().values(series=key, spec=spec, created_at=now)
    number = connection.execute(insert.returning(interventions.c.id)).scalar_one()
    return Intervention(number, spec, now)


def change_intervention(connection: Connection, number: int, spec: str) -> None:
    connection.execute(interventions.update().where(interventions.c.id == number).values(spec=spec))


def delete_interventions(connection: Connection, numbers: Sequence[int]) -> None:
    connection.execute(interventions.delete().where(interventions.c.id.in_(numbers)))


def _read(
    connection: Connection, key: int, steps: range
) -> Iterator[Sequence[tuple[int, float | None, bytes | None]]]:
    for first in steps[::100_000]:
        span = {"key": key, "first": first, "last": min(first + 100_000, steps.stop) - 1}
        if rows := connection.execute(_READ, span).tuples().all():
            yield rows


def _reading(y: float | None, x: bytes | None) -> Reading:
    values = struct.unpack(f"<{len(x) // 8}d", x) if x else ()
    return Reading(y, tuple(map(_or_none, values)))


def _or_none(value: float) -> float | None:
    return None if math.isnan(value) else value
