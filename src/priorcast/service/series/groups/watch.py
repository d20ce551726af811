"""Finding the groups that updates have outgrown, since an update writes only its own series."""

import time
from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import Connection

from priorcast.service.series.groups.basis import Basis, is_outgrown
from priorcast.service.series.groups.learning import queue_learning
from priorcast.service.series.groups.membership import ids_in, make_due
from priorcast.service.series.groups.roster import Roster
from priorcast.service.series.state.borrowing import holdings_of, like_warnings, read_kinship
from priorcast.service.series.state.series import bare
from priorcast.service.storage import groups
from priorcast.service.storage.database import database
from priorcast.service.storage.groups import GroupRow, KinshipRow

_AT_ONCE = 50
_TURN_SECONDS, _LEAST_REST = 0.05, 1.0
_REST = 20  # times as long as a turn took, so that watching takes at most 5% of one core
_PATIENCE = 30.0  # seconds that it waits for a wave of updates to pass


class _Seen(NamedTuple):
    tally: Sequence[object]
    unexamined_since: float | None


class Watch:
    """Goes round the kinships, a few at each turn. It writes nothing unless one needs it."""

    def __init__(self) -> None:
        self._after, self._resting_until = 0, 0.0
        self._last_round: dict[int, _Seen] = {}
        self._this_round: dict[int, _Seen] = {}

    def take_turn(self) -> bool:
        """Queue the jobs that are due, and return whether there may be more."""
        began, some = time.monotonic(), []
        with database().read() as connection:
            if not groups.any_kinship(connection):
                return False
            if watching := began >= self._resting_until:
                some = groups.kinships_after(connection, self._after, _AT_ONCE)
        if watching:
            try:
                self._look_at(some, began + _TURN_SECONDS)
            finally:
                now = time.monotonic()
                self._resting_until = now + max(_REST * (now - began), _LEAST_REST)
        with database().read() as connection:
            due = groups.due(connection, time.time(), _AT_ONCE)
        for key in due:
            queue_learning(key)
        return len(due) == _AT_ONCE

    def _look_at(self, some: Sequence[KinshipRow], until: float) -> None:
        for row in some:
            if time.monotonic() > until and row is not some[0]:
                return
            self._after = row.key
            if row.due_at is None and self._has_news(row):
                _examine(row.key)
                self._this_round[row.key] = self._this_round[row.key]._replace(
                    unexamined_since=None
                )
        if len(some) < _AT_ONCE:
            self._after, self._last_round, self._this_round = 0, self._this_round, {}

    def _has_news(self, row: KinshipRow) -> bool:
        """Return whether its members have changed, and have since been still or waited long."""
        kinship, now = read_kinship(row.definition), time.monotonic()
        with database().read() as connection:
            ids = ids_in(groups.terms_of(connection, row.key)) if kinship.like else None
            tally = row.changes, *groups.tally(connection, kinship.tags, ids)
        before, since = self._last_round.get(row.key, _Seen((), None))
        if tally != before and since is None:
            since = now
        self._this_round[row.key] = _Seen(tally, since)
        return since is not None and (tally == before or now - since >= _PATIENCE)


def _examine(key: int) -> None:
    with database().read() as connection:
        row = groups.kinship(connection, key)
        if row is None or row.due_at is not None:
            return
        outgrown, moved = _findings(connection, row)
    if outgrown or moved:
        with database().write() as connection:
            if groups.kinship(connection, key, lock=True) and outgrown:
                make_due(connection, read_kinship(row.definition), time.time(), 0.0)
            for group, ending in moved:
                groups.move_ending(connection, key, group, ending)


def _findings(connection: Connection, row: KinshipRow) -> tuple[bool, list[tuple[GroupRow, str]]]:
    """Return whether to learn again, and otherwise the new endings that empty borrowers need."""
    roster, holdings = (
        Roster(connection, read_kinship(row.definition)),
        holdings_of(connection, row),
    )
    borrowers = [bare(each) for each, _ in groups.borrowers_of(connection, row.key)]
    if (
        roster.usual_steps != holdings.usual_steps
        or roster.kinds_for(borrowers) != holdings.groups.keys()
        or bool(like_warnings(roster.like)) != bool(row.warnings)
    ):
        return True, []
    moved = []
    for kind, text in groups.bases_of(connection, row.key).items():
        lineup, group = roster.line_up(kind), holdings.groups[kind]
        if is_outgrown(connection, Basis.from_text(text), lineup):
            return True, []
        needed = kind == roster.usual_steps and not all(each.last for each in borrowers)
        if needed and lineup.ending and (ending := lineup.ending.to_text()) != group.ending:
            moved.append((group, ending))
    return False, moved
