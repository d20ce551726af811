"""Queries on kinships, their groups, and the series that are their members or borrow from them.

A transaction locks series before kinships, and kinships in the order of their digests.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, Select, case, exists, func, select
from sqlalchemy.dialects import postgresql, sqlite

from priorcast.service.storage import bulk
from priorcast.service.storage.series import SeriesRow, visible
from priorcast.service.storage.tables import (
    borrowers,
    groups,
    kinship_terms,
    kinships,
    observations,
    series,
)


class KinshipRow(NamedTuple):
    key: int
    digest: str  # of the definition
    changes: int  # counts the times that it was made due
    learned_changes: int  # that count, in the snapshot from which its groups were learned
    due_since: float | None  # the time of the first change that they have yet to take in
    due_at: float | None  # from this time on, any process may queue its job
    job: str | None  # the last that was sent to learn its groups
    slow: bool  # a read has found that too long to wait for
    usual_steps: str | None  # the kind that most members have
    warnings: str | None  # for its borrowers, as JSON
    definition: str  # a Kinship, as JSON


class GroupRow(NamedTuple):
    """A row of `series_groups`, but for its basis and the group itself."""

    steps: str  # their kind
    version: str | None  # the digest of the packed group; None if there is nothing to lend
    ending: str | None  # where its members' steps end, as JSON


class LearnedGroup(NamedTuple):
    row: GroupRow
    basis: str  # what it was learned from, as JSON
    packed: bytes | None


class BorrowerRow(NamedTuple):
    kinship: KinshipRow
    learned_with: str | None


class MemberRow(NamedTuple):
    row: SeriesRow
    first_value: int | None  # its step
    borrows: bool


_KINSHIPS = select(kinships)
_BORROWER = select(kinships, borrowers.c.learned_with).join_from(borrowers, kinships)
_FIRST_VALUE = (
    select(observations.c.t)
    .where(observations.c.series == series.c.key, observations.c.y.is_not(None))
    .order_by(observations.c.t)
    .limit(1)
    .scalar_subquery()
)


def any_kinship(connection: Connection) -> bool:
    return connection.exec_driver_sql("SELECT 1 FROM kinships LIMIT 1").first() is not None


def kinship(connection: Connection, key: int, *, lock: bool = False) -> KinshipRow | None:
    query = _KINSHIPS.where(kinships.c.key == key)
    return next(iter(_kinships(connection, query.with_for_update() if lock else query)), None)


def kinship_by_digest(connection: Connection, digest: str) -> KinshipRow | None:
    return next(iter(_kinships(connection, _KINSHIPS.where(kinships.c.digest == digest))), None)


def kinships_after(connection: Connection, key: int, limit: int) -> list[KinshipRow]:
    query = _KINSHIPS.where(kinships.c.key > key).order_by(kinships.c.key)
    return _kinships(connection, query.limit(limit))


def due(connection: Connection, now: float, limit: int) -> list[int]:
    """Return the keys of the kinships that have waited longest."""
    query = select(kinships.c.key).where(kinships.c.due_at <= now).order_by(kinships.c.due_at)
    return list(connection.scalars(query.limit(limit)))


def _kinships(connection: Connection, query: Select[*tuple[Any, ...]]) -> list[KinshipRow]:
    return list(map(KinshipRow._make, connection.execute(query)))


def definitions_by_term(connection: Connection, terms: Collection[str]) -> list[tuple[str, str]]:
    """Return each of these terms that a kinship has, with that kinship's definition."""
    query = "SELECT term, definition FROM kinship_terms JOIN kinships ON key = kinship WHERE term"
    return [(term, text) for term, text in bulk.select_among(connection, query, list(terms))]


def definitions_borrowed_by(connection: Connection, keys: Sequence[int]) -> set[str]:
    query = select(kinships.c.definition).join_from(borrowers, kinships)
    return set(connection.scalars(query.where(borrowers.c.series.in_(keys))))


def make_due(
    connection: Connection, digest: str, definition: str, *, now: float, pause: float, most: float
) -> KinshipRow:
    """Lock a kinship, made if need be, and have it learned after a pause.

    Each change puts that off again, until the first has waited for `most` seconds.
    """
    insert: Any = sqlite.insert if connection.dialect.name == "sqlite" else postgresql.insert
    since, at = func.coalesce(kinships.c.due_since, now), now + pause
    fresh = {"changes": 1, "learned_changes": 0, "slow": False, "due_since": now, "due_at": at}
    again = {
        "changes": kinships.c.changes + 1,
        "due_since": since,
        "due_at": case((since + most < at, since + most), else_=at),
    }
    statement = insert(kinships).values(digest=digest, definition=definition, **fresh)
    statement = statement.on_conflict_do_update(index_elements=["digest"], set_=again)
    return KinshipRow._make(connection.execute(statement.returning(kinships)).one())


def change(connection: Connection, key: int, /, **values: object) -> None:
    connection.execute(kinships.update().where(kinships.c.key == key).values(values))


def delete_unused(connection: Connection, keys: Sequence[int]) -> None:
    """Delete those of these kinships, which are locked, that nobody borrows from."""
    used = exists().where(borrowers.c.kinship == kinships.c.key)
    connection.execute(kinships.delete().where(kinships.c.key.in_(keys), ~used))


def terms_of(connection: Connection, key: int) -> set[str]:
    query = select(kinship_terms.c.term).where(kinship_terms.c.kinship == key)
    return set(connection.scalars(query))


def set_terms(connection: Connection, key: int, terms: Collection[str]) -> None:
    if terms_of(connection, key) != set(terms):
        connection.execute(kinship_terms.delete().where(kinship_terms.c.kinship == key))
        bulk.upsert(connection, kinship_terms, [(key, term) for term in set(terms)])


def groups_of(connection: Connection, key: int) -> dict[str, GroupRow]:
    """Return a kinship's groups by their kind of steps."""
    query = select(*[groups.c[name] for name in GroupRow._fields]).where(groups.c.kinship == key)
    return {row.steps: GroupRow._make(row) for row in connection.execute(query)}


def bases_of(connection: Connection, key: int) -> dict[str, str]:
    query = select(groups.c.steps, groups.c.basis).where(groups.c.kinship == key)
    return dict(connection.execute(query).tuples().all())


def packed(connection: Connection, key: int, steps: str) -> bytes | None:
    query = select(groups.c.packed).where(groups.c.kinship == key, groups.c.steps == steps)
    blob: bytes | None = connection.scalar(query)
    return blob


def set_groups(connection: Connection, key: int, learned: Iterable[LearnedGroup]) -> None:
    connection.execute(groups.delete().where(groups.c.kinship == key))
    bulk.upsert(connection, groups, [(key, *row, basis, blob) for row, basis, blob in learned])


def move_ending(connection: Connection, key: int, old: GroupRow, ending: str | None) -> None:
    """Change where a group ends, unless another transaction has just done so."""
    which = groups.c.kinship == key, groups.c.steps == old.steps, groups.c.ending == old.ending
    connection.execute(groups.update().where(*which).values(ending=ending))


def borrower(connection: Connection, key: int) -> BorrowerRow | None:
    row = connection.execute(_BORROWER.where(borrowers.c.series == key)).first()
    return None if row is None else BorrowerRow(KinshipRow._make(row[:-1]), row[-1])


def carried_by(connection: Connection, key: int) -> str | None:
    text: str | None = connection.scalar(
        select(borrowers.c.carried).where(borrowers.c.series == key)
    )
    return text


def add_borrowers(connection: Connection, added: Mapping[int, tuple[int, str | None]]) -> None:
    """`added` has, by a series' key, that of its kinship and the loan that it carries."""
    rows = [(key, lender, None, carried) for key, (lender, carried) in added.items()]
    bulk.upsert(connection, borrowers, rows)


def change_borrower(connection: Connection, key: int, /, **values: str | None) -> None:
    connection.execute(borrowers.update().where(borrowers.c.series == key).values(values))


def delete_borrower(connection: Connection, key: int) -> None:
    connection.execute(borrowers.delete().where(borrowers.c.series == key))


def borrowers_of(
    connection: Connection, key: int, limit: int | None = None
) -> list[tuple[SeriesRow, str | None]]:
    """Return each one's row, without its state, and the version that it was learned with."""
    query = visible().add_columns(borrowers.c.learned_with).join_from(series, borrowers)
    rows = connection.execute(query.where(borrowers.c.kinship == key).limit(limit))
    return [(SeriesRow(*row[:-1]), row[-1]) for row in rows]


def make_borrowers_due(
    connection: Connection, ids: Sequence[str], version: str, now: float
) -> None:
    """Make due those of these series, which are locked, that have another version."""
    other = borrowers.c.learned_with.is_distinct_from(version)
    behind = exists().where(borrowers.c.series == series.c.key, other)
    which = series.c.id.in_(ids), series.c.due_at.is_(None), behind
    connection.execute(series.update().where(*which).values(due_at=now))


def borrowers_to_warn(connection: Connection, keys: Sequence[int]) -> set[int]:
    """Return those of these series whose kinships are due, or have a warning."""
    unusual = kinships.c.due_at.is_not(None) | kinships.c.warnings.is_not(None)
    query = select(borrowers.c.series).join_from(borrowers, kinships)
    return set(connection.scalars(query.where(borrowers.c.series.in_(keys), unusual)))


def members(
    connection: Connection, tags: Sequence[str], ids: Sequence[str] | None, limit: int | None
) -> list[MemberRow]:
    """Return the series that have all these tags and, if any are given, one of these ids."""
    borrows = exists().where(borrowers.c.series == series.c.key)
    query = _members(tags, ids).add_columns(_FIRST_VALUE, borrows).limit(limit)
    return [MemberRow(SeriesRow(*row[:-2]), *row[-2:]) for row in connection.execute(query)]


def tally(connection: Connection, tags: Sequence[str], ids: Sequence[str] | None) -> Sequence[Any]:
    """Return a few sums over those series, which differ once any of them has changed."""
    sums = func.count(), func.sum(series.c.key), func.sum(series.c.version)
    return tuple(connection.execute(_members(tags, ids).with_only_columns(*sums)).one())


def _members(tags: Sequence[str], ids: Sequence[str] | None) -> Select[*tuple[Any, ...]]:
    return visible(tags) if ids is None else visible(tags).where(series.c.id.in_(ids))
