"""Queries on runs, and on the forecasts that are saved in them."""

from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import Connection, func, select
from sqlalchemy.exc import IntegrityError

from priorcast.service.storage import bulk
from priorcast.service.storage.series import having
from priorcast.service.storage.tables import runs, saved_forecasts, series

_DELETED_AT_ONCE = 2000


class RunRow(NamedTuple):
    key: int
    name: str
    created_at: float
    summary: str


class SavedRow(NamedTuple):
    """One series' forecast, or the error that it had, in one run."""

    series: int
    run: int
    t: int  # the first step, as it was numbered then
    calendar: str | None  # whose step 1 is that step
    band: bytes | None  # float64: yhat, and then each level's bounds
    baseline: bytes | None  # where an override made a difference
    rest: bytes  # JSON, compressed if it is long


_RUNS = select(*(runs.c[name] for name in RunRow._fields)).where(runs.c.name.is_not(None))
_S = saved_forecasts.c


def find(connection: Connection, name: str) -> RunRow | None:
    row = connection.execute(_RUNS.where(runs.c.name == name)).first()
    return RunRow(*row) if row else None


def page(connection: Connection, before: int | None, limit: int | None) -> list[RunRow]:
    """Return runs, newest first."""
    query = _RUNS if before is None else _RUNS.where(runs.c.key < before)
    return list(
        map(RunRow._make, connection.execute(query.order_by(runs.c.key.desc()).limit(limit)))
    )


def aggregates_of(connection: Connection, key: int) -> bytes | None:
    blob: bytes | None = connection.scalar(select(runs.c.aggregates).where(runs.c.key == key))
    return blob


def begin(connection: Connection, now: float) -> int:
    """Make a run with no name, and return its key."""
    insert = runs.insert().values(created_at=now, summary="{}").returning(runs.c.key)
    key: int = connection.execute(insert).scalar_one()
    return key


def touch(connection: Connection, key: int, now: float) -> bool:
    """Note that a run is still being written, unless it has been taken for abandoned."""
    update = runs.update().where(runs.c.key == key, runs.c.name.is_(None), runs.c.created_at > 0)
    return connection.execute(update.values(created_at=now)).rowcount > 0


def publish(connection: Connection, run: RunRow, aggregates: bytes | None) -> bool:
    """Give a run its name, unless that is taken."""
    values = run._asdict() | {"aggregates": aggregates}
    try:
        with connection.begin_nested():
            connection.execute(runs.update().where(runs.c.key == values.pop("key")).values(values))
    except IntegrityError:
        return False
    return True


def withdraw(connection: Connection, key: int, *, published: bool) -> bool:
    """Take a run from callers, and mark it to be deleted."""
    named = runs.c.name.is_not(None) if published else runs.c.name.is_(None)
    update = runs.update().where(runs.c.key == key, named)
    gone = update.values(name=None, created_at=0, summary="{}", aggregates=None)
    return connection.execute(gone).rowcount > 0


def delete_some(connection: Connection, key: int) -> bool:
    """Delete part of a run that is withdrawn, and return whether there may be more."""
    some = select(_S.series).where(_S.run == key).limit(_DELETED_AT_ONCE)
    free = some.with_for_update(skip_locked=True)
    if connection.execute(
        saved_forecasts.delete().where(_S.run == key, _S.series.in_(free))
    ).rowcount:
        return True
    connection.execute(runs.delete().where(runs.c.key == key))
    return False


def one_before(connection: Connection, time: float, *, published: bool) -> int | None:
    """Return the key of a run that was saved, or last worked on, before then."""
    named = runs.c.name.is_not(None) if published else runs.c.name.is_(None)
    key: int | None = connection.scalar(select(runs.c.key).where(named, runs.c.created_at < time))
    return key


def save(connection: Connection, rows: Sequence[SavedRow]) -> None:
    bulk.upsert(connection, saved_forecasts, rows)


def hand_over(connection: Connection, old: int, new: int) -> None:
    """Give a series' saved forecasts to the row that replaces it."""
    connection.execute(saved_forecasts.update().where(_S.series == old).values(series=new))


def forecasts_in(
    connection: Connection,
    run: int,
    ids: Sequence[str],
    tagged: Sequence[str],
    *,
    after: str = "",
    limit: int | None = None,
) -> dict[str, SavedRow]:
    """Return a run's rows by the present ids of their series, in order."""
    query = select(series.c.id, saved_forecasts).join_from(saved_forecasts, series)
    query = query.where(_S.run == run, series.c.id > after, *having(tagged))
    query = (query.where(series.c.id.in_(ids)) if ids else query).order_by(series.c.id).limit(limit)
    return {name: SavedRow(*rest) for name, *rest in connection.execute(query)}


def usual_size(connection: Connection, run: int) -> float:
    """Return the mean bytes of a few of a run's forecasts."""
    size = func.length(_S.band) + func.length(_S.rest)
    sizes = connection.scalars(select(size).where(_S.run == run, size > 0).limit(20)).all()
    return float(sum(sizes) / max(len(sizes), 1))


def bands_of(connection: Connection, keys: Sequence[int], run_keys: Sequence[int]) -> bulk.Rows:
    """Return these series' forecasts in these runs, as rows without `rest`."""
    # The sum keeps the planner from the index of runs, which would read all of each.
    among = f"run + 0 IN ({', '.join(f'{key:d}' for key in run_keys)}) AND band IS NOT NULL"
    query = f"SELECT {', '.join(SavedRow._fields[:-1])} FROM saved_forecasts WHERE {among}"
    return bulk.select_among(connection, f"{query} AND series", keys, kind="bigint")
