"""Learning a kinship's groups with no lock held, storing them, and the job that does so."""

import logging
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import orjson
from sqlalchemy import Connection

from priorcast.data.grid import Grid
from priorcast.forecasting.related.groups import MOST_STEPS, Kinship, Lender, group_of
from priorcast.models.auto.spec import Auto
from priorcast.models.base import Progress, no_progress, sub_progress
from priorcast.service.jobs.dispatch import wake
from priorcast.service.jobs.kinds import Kind, Result, Work
from priorcast.service.jobs.submission import enqueue
from priorcast.service.series.groups.basis import Basis, fingerprint_of, marks_of
from priorcast.service.series.groups.membership import LONGEST_WAIT, QUIET_SECONDS, terms_for
from priorcast.service.series.groups.roster import Lineup, Roster
from priorcast.service.series.state.borrowing import (
    Holdings,
    holdings_of,
    like_warnings,
    pending_group_job,
    read_kinship,
)
from priorcast.service.series.state.hidden import PAUSE, SERIES_AT_ONCE
from priorcast.service.series.state.replay import ROW_SECONDS
from priorcast.service.series.state.series import Series, bare, from_step, grid_of, interventions_of
from priorcast.service.series.state.unit_of_work import learning_is_due
from priorcast.service.storage import groups
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.codec import Unreadable
from priorcast.service.storage.database import database
from priorcast.service.storage.groups import GroupRow, KinshipRow, LearnedGroup
from priorcast.service.storage.packed_group import pack_group, unpack_group
from priorcast.service.storage.receipts import digest_of

_log = logging.getLogger(__name__)
# Roughly: to list a member, to read and prepare a lender, and to learn from one of its values.
_MEMBER_SECONDS, _LENDER_SECONDS, _CELL_SECONDS = 5e-5, 1e-3, 2e-6
_FITS = 3  # the index's and its lenders' habits together cost about as much as so many series'


class TooSlow(Exception):
    """The learning would take longer than was allowed, and has not begun."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds


class _Task(NamedTuple):
    """One group as it is to be. It is learned from `lenders`, unless it is `kept`."""

    kind: str
    basis: Basis
    lenders: dict[str, Lender]
    kept: bytes | None = None


class Study(NamedTuple):
    """All that learning needs, from one snapshot."""

    kinship: Kinship
    usual_steps: str | None
    like: dict[str, str | None]
    tasks: list[_Task]

    def learn(self, progress: Progress) -> list[LearnedGroup]:
        learned = []
        for i, (kind, basis, lenders, kept) in enumerate(self.tasks):
            blob = kept or _packed(
                self.kinship, lenders, sub_progress(progress, i, len(self.tasks))
            )
            row = GroupRow(kind, digest_of(blob) if blob else None, basis.ending)
            learned.append(LearnedGroup(row, basis.to_text(), blob))
        return learned


def read_study(
    connection: Connection,
    kinship: Kinship,
    key: int | None,
    joining: Sequence[Series] = (),
    within: float | None = None,
) -> Study:
    """Read for its borrowers and those `joining`, or raise TooSlow if not `within` seconds."""
    limit = None if within is None else int(within / _MEMBER_SECONDS) + 1
    borrowers = [bare(row) for row, _ in groups.borrowers_of(connection, key, limit)] if key else []
    roster = Roster(connection, kinship, limit)
    seconds = _MEMBER_SECONDS * max(len(roster), len(borrowers))
    if within is not None and seconds > within:
        raise TooSlow(seconds)
    lineups = {kind: roster.line_up(kind) for kind in roster.kinds_for([*borrowers, *joining])}
    kept = _still_good(connection, key, lineups) if key else {}
    seconds += sum(_seconds(kinship, each) for kind, each in lineups.items() if kind not in kept)
    if within is not None and seconds > within:
        raise TooSlow(seconds)
    tasks = [kept.get(kind) or _task(connection, kind, lineups[kind]) for kind in sorted(lineups)]
    return Study(kinship, roster.usual_steps, roster.like, tasks)


def settle(
    key: int,
    progress: Progress = no_progress,
    *,
    joining: Sequence[Series] = (),
    within: float | None = None,
    unless_settled: bool = False,
) -> None:
    """Bring a kinship's groups up to date, and make due the borrowers that are then behind.

    Any number of processes may do this at once. The kinship stays due until one has done all of
    it from a snapshot that had the last change.
    """
    with database().read() as connection:
        row = groups.kinship(connection, key)
        if row is None or (unless_settled and row.due_at is None):
            return
        study = read_study(connection, read_kinship(row.definition), key, joining, within)
    if not _store(row, study, study.learn(progress)):
        return
    _make_borrowers_due(key, progress)
    with database().write() as connection:
        now, moment = groups.kinship(connection, key, lock=True), time.time()
        if now and now.changes == row.changes:
            groups.change(connection, key, due_at=None, due_since=None)
        elif now and now.due_at is not None:
            groups.change(connection, key, due_at=moment + QUIET_SECONDS, due_since=moment)


def queue_learning(key: int, *, slow: bool = False) -> None:
    """See that a job is on its way to a kinship that is due, or that a read has found `slow`."""
    with database().write() as connection:
        row, now = groups.kinship(connection, key, lock=True), time.time()
        if row is None or not (slow or (row.due_at is not None and row.due_at <= now)):
            return
        payload = {"key": key, "group": read_kinship(row.definition).name}
        job = pending_group_job(connection, row)
        job = job or enqueue(connection, GROUP, payload, automatic=True, subject=str(key))
        # If the job is lost or cancelled, another is queued after this wait.
        again = {"due_at": now + LONGEST_WAIT, "due_since": row.due_since or now}
        groups.change(connection, key, job=job or row.job, slow=slow or row.slow, **again)
    wake()


def _still_good(
    connection: Connection, key: int, lineups: Mapping[str, Lineup]
) -> dict[str, _Task]:
    """Return the stored groups that can be read, and whose lenders are exactly as they were."""
    kept = {}
    for kind, text in groups.bases_of(connection, key).items():
        basis, lineup = Basis.from_text(text), lineups.get(kind)
        if lineup and lineup.ending and basis.fingerprint == fingerprint_of(lineup):
            with suppress(Unreadable):
                if blob := groups.packed(connection, key, kind):
                    unpack_group(blob)
                kept[kind] = _Task(kind, basis._replace(ending=lineup.ending.to_text()), {}, blob)
    return kept


def _task(connection: Connection, kind: str, lineup: Lineup) -> _Task:
    lenders = {}
    for name in lineup.lenders:
        series = lineup.members[name].series
        calendar, first = series.config.calendar, series.first
        specs = from_step(interventions_of(connection, series), calendar, first)
        cut = 0 if calendar else first - 1
        lenders[name] = Lender(grid_of(connection, series, first), specs, cut)
    ending = lineup.ending.to_text() if lineup.ending else None
    return _Task(kind, Basis(fingerprint_of(lineup), ending, marks_of(lineup, lenders)), lenders)


def _seconds(kinship: Kinship, lineup: Lineup) -> float:
    if not (lenders := [lineup.members[name].series for name in lineup.lenders]):
        return 0.0
    lengths = [each.row.n - each.first + 1 for each in lenders]
    config = max((each.config for each in lenders), key=lambda each: len(each.regressors))
    ones = np.broadcast_to(1.0, min(max(lengths), MOST_STEPS))
    x = dict.fromkeys(config.regressors, ones)
    grid = Grid(ones, x, config.calendar, [], config.known_freq)
    each = _LENDER_SECONDS + _CELL_SECONDS * len(ones) * (1 + len(x))
    fits = _FITS * Auto.model_validate_json(kinship.spec).seconds(grid)
    return fits + each * len(lenders) + ROW_SECONDS * sum(lengths)


def _packed(kinship: Kinship, lenders: Mapping[str, Lender], progress: Progress) -> bytes | None:
    """A group that cannot be learned lends nothing, so that its borrowers do not wait for ever."""
    try:
        if (group := group_of(kinship, lenders, progress)) is None:
            return None
        unpack_group(blob := pack_group(group))
    except Exception:
        _log.exception("Learning the group %r failed", kinship.name)
        return None
    return blob


def _store(row: KinshipRow, study: Study, learned: Sequence[LearnedGroup]) -> bool:
    """Store the groups, unless the kinship is gone or has some from a later snapshot."""
    warnings = like_warnings(study.like)
    with database().write() as connection:
        now = groups.kinship(connection, row.key, lock=True)
        if now is None or now.learned_changes > row.changes:
            return False
        groups.set_groups(connection, row.key, learned)
        terms = terms_for(study.kinship, filter(None, study.like.values()))
        groups.set_terms(connection, row.key, terms)
        groups.change(
            connection,
            row.key,
            learned_changes=row.changes,
            slow=False,
            usual_steps=study.usual_steps,
            warnings=orjson.dumps(warnings).decode() if warnings else None,
        )
    return True


def _make_borrowers_due(key: int, progress: Progress) -> None:
    """This holds no kinship, since series are locked first, and only a few series at a time."""
    behind = defaultdict[str, list[str]](list)
    with database().read() as connection:
        row = groups.kinship(connection, key)
        holdings = holdings_of(connection, row) if row else Holdings(None, {})
        for each, learned_with in groups.borrowers_of(connection, key):
            if (version := holdings.version_for(bare(each))) != learned_with:
                behind[version].append(each.id)
    for version, ids in behind.items():
        for start in range(0, len(ids), SERIES_AT_ONCE):
            progress(1.0)
            with database().write() as connection:
                some = series_rows.lock(connection, ids[start : start + SERIES_AT_ONCE])
                groups.make_borrowers_due(connection, some, version, time.time())
            learning_is_due.set()
            time.sleep(PAUSE)


def _learn_as_job(payload: Any, work: Work) -> Result:
    settle(payload["key"], work.progress, unless_settled=True)
    return {"group": payload["group"]}


GROUP = Kind("group", _learn_as_job)
