"""Queries on one series' steps: observations, corrections, interventions and checkpoints."""

import math
import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple, cast

import numpy as np
from sqlalchemy import (
    BigInteger,
    Connection,
    bindparam,
    func,
    select,
)

from priorcast.core.arrays import NO_FLAGS, Flags, Floats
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
    censored: bool = False  # y is only a lower bound

    @property
    def telling(self) -> float | None:
        """y, unless it is a bound that any demand would meet."""
        return None if self.censored and (self.y or 0) <= 0 else self.y


class Correction(NamedTuple):
    t: int
    earlier: Reading
    replaced_at: float


class Intervention(NamedTuple):
    id: int
    spec: str
    created_at: float


_NO_END = 2**31 - 1
ObservationRow = tuple[int, int, float | None, bytes | None, bool | None]

# Every resend and correction runs these, and building a statement costs more than running it.
_KEY, _FIRST, _LAST = (bindparam(name, type_=BigInteger) for name in ("key", "first", "last"))
_READ = select(observations.c.t, observations.c.y, observations.c.x, observations.c.censored).where(
    observations.c.series == _KEY, observations.c.t.between(_FIRST, _LAST)
)
_CHECKPOINT = (
    select(checkpoints.c.state)
    .where(checkpoints.c.series == _KEY, checkpoints.c.t < _FIRST)
    .order_by(checkpoints.c.t.desc())
    .limit(1)
)
_LAST_VALUE = (
    select(observations.c.t)
    .where(observations.c.series == _KEY, observations.c.t <= _LAST, observations.c.y.is_not(None))
    .order_by(observations.c.t.desc())
    .limit(1)
)
_DISTINCT_X = (
    select(observations.c.x, func.count())
    .where(observations.c.series == _KEY, observations.c.t.between(_FIRST, _LAST))
    .where(observations.c.y.is_not(None))
    .group_by(observations.c.x)
)
_DROP = checkpoints.delete().where(checkpoints.c.series == _KEY, checkpoints.c.t >= _FIRST)


def as_row(key: int, t: int, reading: Reading) -> ObservationRow:
    x = [math.nan if value is None else value for value in reading.x]
    return (
        key,
        t,
        reading.y,
        struct.pack(f"<{len(x)}d", *x) if x else None,
        reading.censored or None,
    )


def as_rows(
    key: int, y: Floats, x: Sequence[Floats], censored: Flags, first: int
) -> list[ObservationRow]:
    """Return the rows of a run of steps. A step of which nothing is known takes no room."""
    if not (x or censored.any()):
        values = enumerate(y.tolist(), first)
        return [(key, t, value, None, None) for t, value in values if value == value]
    matrix = np.column_stack(x).astype("<f8") if x else np.empty((len(y), 0))
    flags = censored if len(censored) else np.zeros(len(y), bool)
    known = np.flatnonzero(flags | ~(np.isnan(y) & np.isnan(matrix).all(axis=1)))
    return [
        (key, first + i, _or_none(value), matrix[i].tobytes() or None, flag or None)
        for i, value, flag in zip(
            known.tolist(), y[known].tolist(), flags[known].tolist(), strict=True
        )
    ]


def readings(connection: Connection, key: int, steps: range) -> dict[int, Reading]:
    return {row[0]: _reading(*row[1:]) for rows in _read(connection, key, steps) for row in rows}


def history(
    connection: Connection, key: int, steps: range, width: int
) -> tuple[Floats, Floats, Flags]:
    """Return y (T,) and x (width, T), with NaN for what is not known, and which are censored.

    The flags are empty if none is.
    """
    censored = NO_FLAGS
    y, x = np.full(len(steps), np.nan), np.full((width, len(steps)), np.nan)
    for rows in _read(connection, key, steps):
        t, values, packed, flags = zip(*rows, strict=True)
        at = np.array(t) - steps.start
        y[at] = np.array(values, float)
        if width:
            x[:, at] = np.frombuffer(b"".join(packed), "<f8").reshape(-1, width).T
        if any(flags):
            censored = censored if len(censored) else np.zeros(len(steps), bool)
            censored[at] = np.array(flags, bool)
    return y, x, censored


def exact_values(connection: Connection, spans: Sequence[tuple[int, int, int]]) -> Floats:
    """Return rows of key, t and y, from each key's first to its last step, less the censored."""
    query = """SELECT series, t, y FROM spans CROSS JOIN observations
        WHERE series = spans.key AND t BETWEEN low AND high
        AND y IS NOT NULL AND censored IS NULL"""
    rows = bulk.select_spans(connection, query, spans)
    return np.fromiter(chain.from_iterable(rows), float, 3 * len(rows)).reshape(-1, 3)


def regressors_at_values(connection: Connection, key: int, steps: range, width: int) -> Floats:
    """Return x (width, values) at the steps that have a value, in no order.

    The database counts the rows that are alike, which in a long history most are.
    """
    pieces = [np.empty((0, width))]
    for span in _spans(key, steps) if width else ():
        if rows := connection.execute(_DISTINCT_X, span).all():
            packed, counts = zip(*rows, strict=True)
            pieces.append(
                np.frombuffer(b"".join(packed), "<f8").reshape(-1, width).repeat(counts, 0)
            )
    return np.concatenate(pieces).T


def last_value_step(connection: Connection, key: int, n: int) -> int:
    """Return the last step up to `n` that has a value, or 0."""
    return connection.scalar(_LAST_VALUE, {"key": key, "last": n}) or 0


def keep_earlier(
    connection: Connection, key: int, earlier: Mapping[int, Reading], now: float
) -> None:
    add_corrections(connection, key, [Correction(t, each, now) for t, each in earlier.items()])


def add_corrections(connection: Connection, key: int, added: Sequence[Correction]) -> None:
    names = ("series", "t", "y", "x", "censored")
    rows = [
        dict(zip(names, as_row(key, t, reading), strict=True), replaced_at=replaced_at)
        for t, reading, replaced_at in added
    ]
    if rows:
        connection.execute(corrections.insert(), rows)


def corrections_of(
    connection: Connection, key: int, first: int, *, after: int = 0, limit: int | None = None
) -> dict[int, Correction]:
    """Return the corrections of the steps from `first` on, by their own keys, oldest first."""
    c = corrections.c
    query = select(corrections).where(c.series == key, c.t >= first, c.key > after)
    query = query.order_by(c.key).limit(limit)
    return {
        row.key: Correction(
            row._mapping["t"], _reading(row.y, row.x, row.censored), row.replaced_at
        )
        for row in connection.execute(query)
    }


def count_corrections(connection: Connection, key: int) -> int:
    return connection.scalar(select(func.count()).where(corrections.c.series == key)) or 0


def newest_correction(connection: Connection, key: int) -> int | None:
    query = select(func.max(corrections.c.key)).where(corrections.c.series == key)
    newest: int | None = connection.scalar(query)
    return newest


def any_correction_before(connection: Connection, time: float) -> bool:
    query = select(corrections.c.key).where(corrections.c.replaced_at < time).limit(1)
    return connection.scalar(query) is not None


def forget_corrections(connection: Connection, time: float) -> int:
    """Delete and count corrections from before then: few enough that no update waits long."""
    old = select(corrections.c.key).where(corrections.c.replaced_at < time).limit(1000)
    free = old.with_for_update(skip_locked=True)
    return connection.execute(corrections.delete().where(corrections.c.key.in_(free))).rowcount


def rewrite(connection: Connection, key: int, rows: Sequence[ObservationRow]) -> None:
    """Replace all of a series' observations."""
    connection.execute(observations.delete().where(observations.c.series == key))
    bulk.upsert(connection, observations, rows)


def renumber(connection: Connection, key: int, last: int, moved: Callable[[int], int]) -> None:
    """Give new numbers to the steps up to `last`, and to those of corrections and alerts."""
    old = readings(connection, key, range(1, last + 1))
    rewrite(connection, key, [as_row(key, moved(t), old[t]) for t in old])
    for table, own_key in ((corrections, corrections.c.key), (alerts, alerts.c.id)):
        rows = connection.execute(select(own_key, table.c.t).where(table.c.series == key)).all()
        for row_key, t in rows:
            connection.execute(table.update().where(own_key == row_key).values(t=moved(t)))


def drop_before(connection: Connection, key: int, first: int) -> None:
    """Delete what is recorded before this step, but for the state that it starts from."""
    for table, t in ((observations, first), (corrections, first), (checkpoints, first - 1)):
        connection.execute(table.delete().where(table.c.series == key, table.c.t < t))


def drop_after(connection: Connection, key: int, last: int) -> None:
    """Delete the observations and checkpoints after this step."""
    for table in (observations, checkpoints):
        connection.execute(table.delete().where(table.c.series == key, table.c.t > last))


def drop_some(connection: Connection, key: int, steps: int, before: int = _NO_END) -> bool:
    """Delete the earliest so many steps of those before a step. Return whether there were any."""
    starts = [
        connection.scalar(select(func.min(table.c.t)).where(table.c.series == key))
        for table in (observations, corrections)
    ]
    start = min((t for t in starts if t is not None), default=before)
    drop_before(connection, key, min(start + steps, before))
    return start < before


def checkpoint_before(connection: Connection, key: int, t: int) -> bytes | None:
    state: bytes | None = connection.scalar(_CHECKPOINT, {"key": key, "first": t})
    return state


def drop_checkpoints(connection: Connection, key: int, since: int) -> None:
    connection.execute(_DROP, {"key": key, "first": since})


def interventions_of(connection: Connection, key: int) -> list[Intervention]:
    """Return them in the order in which they were made, which is that in which they apply."""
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
    if numbers:
        connection.execute(interventions.delete().where(interventions.c.id.in_(numbers)))


def _read(
    connection: Connection, key: int, steps: range
) -> Iterator[Sequence[tuple[int, float | None, bytes | None, bool | None]]]:
    for span in _spans(key, steps):
        if rows := connection.execute(_READ, span).all():
            yield cast(Any, rows)


def _spans(key: int, steps: range) -> Iterator[dict[str, int]]:
    for first in steps[::100_000]:
        yield {"key": key, "first": first, "last": min(first + 100_000, steps.stop) - 1}


def _reading(y: float | None, x: bytes | None, censored: bool | None) -> Reading:
    values = struct.unpack(f"<{len(x) // 8}d", x) if x else ()
    return Reading(y, tuple(map(_or_none, values)), bool(censored))


def _or_none(value: float) -> float | None:
    return None if math.isnan(value) else value
