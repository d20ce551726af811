"""Telling kinships that their members or their borrowers have changed."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property

from sqlalchemy import Connection

from priorcast.forecasting.related.groups import Kinship, kinship_of
from priorcast.models.auto.spec import Auto
from priorcast.models.base import ModelSpec
from priorcast.service.series.state.borrowing import definition_of, read_kinship
from priorcast.service.series.state.unit_of_work import UnitOfWork
from priorcast.service.storage import groups
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.groups import KinshipRow
from priorcast.service.storage.receipts import digest_of
from priorcast.service.storage.series import SeriesRow

# A kinship is learned once its members are left alone for a moment, or after the longest wait.
QUIET_SECONDS, LONGEST_WAIT = 2.0, 60.0
_EVERY, _TAG, _ID = "all", "tag ", "id "


def kinship_for(spec: ModelSpec, tags: Sequence[str]) -> Kinship | None:
    return kinship_of(spec, tags) if isinstance(spec, Auto) and spec.seeks_peers else None


def stored_kinship(connection: Connection, key: int, spec: ModelSpec) -> Kinship | None:
    """Return the kinship that a stored series has under this spec."""
    if not (isinstance(spec, Auto) and spec.seeks_peers):
        return None
    return kinship_of(spec, series_rows.tags_of(connection, [key])[key])


def digest_for(kinship: Kinship) -> str:
    return digest_of(definition_of(kinship).encode())


def terms_for(kinship: Kinship, renamed: Iterable[str] = ()) -> set[str]:
    """Return terms of which every member has one. `renamed` are new ids of those it is like."""
    if kinship.like:
        return {_ID + name for name in (*kinship.like, *renamed)}
    return {_TAG + kinship.tags[0] if kinship.tags else _EVERY}


def ids_in(terms: Iterable[str]) -> list[str]:
    return [term.removeprefix(_ID) for term in terms if term.startswith(_ID)]


def make_due(connection: Connection, kinship: Kinship, now: float, pause: float) -> KinshipRow:
    text = definition_of(kinship)
    row = groups.make_due(
        connection, digest_for(kinship), text, now=now, pause=pause, most=LONGEST_WAIT
    )
    if row.changes == 1:
        groups.set_terms(connection, row.key, terms_for(kinship))
    return row


class Regrouping:
    """Gathers what one transaction does to series, which it has locked, to tell their kinships."""

    def __init__(self, unit: UnitOfWork) -> None:
        self._unit, self._connection = unit, unit.connection(flush=False)
        self._members: list[tuple[str, Sequence[str]]] = []
        self._kinships: set[Kinship] = set()
        self._joining: dict[int, tuple[Kinship, str | None]] = {}

    def changing(self, rows: Sequence[SeriesRow]) -> None:
        """Note series that are about to change or go, while they still have their tags."""
        if rows and self._any_kinship:
            keys = [row.key for row in rows]
            tags = series_rows.tags_of(self._connection, keys)
            self._members += [(row.id, tags[row.key]) for row in rows]
            own = groups.definitions_borrowed_by(self._connection, keys)
            self._kinships.update(map(read_kinship, own))

    def arriving(self, series_id: str, tags: Sequence[str]) -> None:
        """Note a series that is new under this id or these tags."""
        self._members.append((series_id, tags))

    def borrowing(self, key: int, kinship: Kinship | None, carried: str | None = None) -> None:
        """Note the kinship of a series that has none on record."""
        if kinship:
            self._joining[key] = kinship, carried
            self._kinships.add(kinship)

    def moving(self, key: int, kinship: Kinship | None) -> bool:
        """Give a stored series this kinship, and return whether it had another."""
        borrower = groups.borrower(self._connection, key)
        old = read_kinship(borrower.kinship.definition) if borrower else None
        if old == kinship:
            return False
        if old:
            groups.delete_borrower(self._connection, key)
            self._kinships.add(old)
        self.borrowing(key, kinship)
        return True

    def save(self, *, more_to_come: bool = False) -> None:
        """Call this once, and late, since it locks rows that other writers share."""
        connection, pause = self._connection, LONGEST_WAIT if more_to_come else QUIET_SECONDS
        keys = {
            kinship: make_due(connection, kinship, self._unit.now, pause).key
            for kinship in sorted(self._kinships | self._kinships_of_members(), key=digest_for)
        }
        if keys:
            joining = {key: (keys[each], loan) for key, (each, loan) in self._joining.items()}
            groups.add_borrowers(connection, joining)
            groups.delete_unused(connection, list(keys.values()))

    @cached_property
    def _any_kinship(self) -> bool:
        return groups.any_kinship(self._connection)

    def _kinships_of_members(self) -> set[Kinship]:
        if not (self._members and self._any_kinship):
            return set()
        tags_by_term = defaultdict[str, set[frozenset[str]]](set)
        for name, tags in self._members:
            for term in (_EVERY, _ID + name, *(_TAG + tag for tag in tags)):
                tags_by_term[term].add(frozenset(tags))
        found = set()
        for term, definition in groups.definitions_by_term(self._connection, tags_by_term):
            kinship = read_kinship(definition)
            if any(tags.issuperset(kinship.tags) for tags in tags_by_term[term]):
                found.add(kinship)
        return found


def tell_kinships(unit: UnitOfWork, row: SeriesRow) -> None:
    """Make due the kinships of a series whose history has been edited."""
    regrouping = Regrouping(unit)
    regrouping.changing([row])
    regrouping.save()
