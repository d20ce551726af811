"""What one stored series is lent: by its group, or else by the export that it came from."""

import logging
import threading
import time
from collections import OrderedDict
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import orjson
from sqlalchemy import Connection

from priorcast.data.categories import expanded
from priorcast.data.grid import Grid, to_grid
from priorcast.errors import Caveat, InvalidInput
from priorcast.forecasting.bounds import without_idle_bounds
from priorcast.forecasting.related.groups import Kinship
from priorcast.models.auto.related.loan import Group, Loan
from priorcast.models.auto.spec import Auto
from priorcast.models.base import ModelSpec, Progress, no_progress
from priorcast.models.regressors import Regressor
from priorcast.service.series.carried_loan import CarriedLoan
from priorcast.service.series.groups.learning import read_study, settle
from priorcast.service.series.groups.membership import (
    Regrouping,
    digest_for,
    make_due,
    stored_kinship,
)
from priorcast.service.series.groups.roster import Ending, at_frequency
from priorcast.service.series.state.borrowing import Holdings, holdings_of, steps_kind
from priorcast.service.series.state.series import Series
from priorcast.service.series.state.unit_of_work import UnitOfWork
from priorcast.service.storage import groups
from priorcast.service.storage.codec import Unreadable
from priorcast.service.storage.database import database
from priorcast.service.storage.groups import GroupRow, LearnedGroup
from priorcast.service.storage.packed_group import unpack_group

_log = logging.getLogger(__name__)
_KEPT_GROUPS = 16  # unpacked, of at most a few megabytes each
_unpacked: OrderedDict[str, Group] = OrderedDict()
_unpacking = threading.Lock()
_UNEVEN: Caveat = {
    "code": "related_without_dates",
    "message": "The related series have no dates and differ in length, and were lined up by their "
    "steps' numbers. If this one began later, store it with dates or with first_t.",
}


class Offer(NamedTuple):
    """A loan, with what a series that has few steps or none needs to know of its group's."""

    loan: Loan
    freq: str | None
    ending: Ending
    carried: bool = False

    def fitted_to(self, series: Series) -> Series | None:
        """Return the series under the calendar by which it borrows, or None if it cannot."""
        kind = self.loan.first is not None, self.freq
        if (own := steps_kind(series)) is not None:
            return series if tuple(orjson.loads(own)) == kind else None
        return at_frequency(series, kind) if series.last else series


class Lent(NamedTuple):
    """What a series was found to be lent, in the snapshot that its model is learned from."""

    kinship: Kinship | None = None
    version: str = ""
    offer: Offer | None = None


class Unstored(NamedTuple):
    """The groups of a kinship that no series has yet."""

    kinship: Kinship
    usual_steps: str | None
    learned: list[LearnedGroup]


class UnreadableGroup(Exception):
    """A stored group has to be learned again before it can lend."""

    def __init__(self, key: int) -> None:
        self._key = key

    def mend(self, progress: Progress = no_progress) -> None:
        """Call this with no transaction open."""
        _log.warning("A stored group is unreadable, and is learned again: %s", self.__cause__)
        settle(self._key, progress)


def lent_to(
    connection: Connection, series: Series, spec: ModelSpec, unstored: Unstored | None = None
) -> Lent:
    """Read what the series is lent under this spec, from its group as that is stored."""
    if (kinship := stored_kinship(connection, series.row.key, spec)) is None:
        return Lent()
    row, group = groups.kinship_by_digest(connection, digest_for(kinship)), None
    if unstored and unstored.kinship == kinship:
        blobs = {each.row: each.packed for each in unstored.learned}
        holdings = Holdings(unstored.usual_steps, {each.steps: each for each in blobs})
        if (own := holdings.group_for(series)) and (blob := blobs[own]):
            group = unpack_group(blob)
    elif row:
        holdings = holdings_of(connection, row)
        if own := holdings.group_for(series):
            group = _stored_group(connection, row.key, own)
    else:
        return Lent(kinship)
    version = holdings.version_for(series)
    if own and own.ending and group and (loan := group.lent_to(series.row.id)):
        freq = orjson.loads(own.steps)[1]
        return Lent(kinship, version, Offer(loan, freq, Ending.from_text(own.ending)))
    borrower = groups.borrower(connection, series.row.key)
    text = groups.carried_by(connection, series.row.key)
    if text and row and borrower and borrower.kinship.key == row.key:
        return Lent(kinship, version, offer_from(CarriedLoan.model_validate_json(text)))
    return Lent(kinship, version)


def version_only(connection: Connection, series: Series, spec: ModelSpec) -> Lent:
    """Read which version the series is lent, without the loan."""
    borrower = groups.borrower(connection, series.row.key)
    version = holdings_of(connection, borrower.kinship).version_for(series) if borrower else ""
    return Lent(stored_kinship(connection, series.row.key, spec), version)


def bring_up_to_date(
    series: Series, spec: ModelSpec, progress: Progress, within: float | None
) -> Unstored | None:
    """Learn the group that a series has under this spec. Return it if it cannot be stored yet."""
    with database().read() as connection:
        if (kinship := stored_kinship(connection, series.row.key, spec)) is None:
            return None
        row = groups.kinship_by_digest(connection, digest_for(kinship))
        study = None if row else read_study(connection, kinship, None, [series], within)
    if study:
        return Unstored(kinship, study.usual_steps, study.learn(progress))
    with database().write() as connection:
        # Counted as a change, so that learning from an earlier snapshot cannot replace this.
        key = make_due(connection, kinship, time.time(), 0.0).key
        groups.delete_unused(connection, [key])
    settle(key, progress, joining=[series], within=within)
    return None


def keep_version(unit: UnitOfWork, series: Series, spec: ModelSpec, lent: Lent) -> bool:
    """Record what a series has been learned with, and return whether that is out of date."""
    connection, key = unit.connection(flush=False), series.row.key
    kinship, regrouping = stored_kinship(connection, key, spec), Regrouping(unit)
    regrouping.moving(key, kinship)
    regrouping.save()
    if kinship != lent.kinship:
        return True
    if kinship is None or (borrower := groups.borrower(connection, key)) is None:
        return False
    taken_over = {"carried": None} if lent.offer and not lent.offer.carried else {}
    groups.change_borrower(connection, key, learned_with=lent.version, **taken_over)
    row, holdings = borrower.kinship, holdings_of(connection, borrower.kinship)
    if holdings.lacks(series):
        make_due(connection, kinship, unit.now, 0.0)
        return False
    return bool(row.learned_changes) and holdings.version_for(series) != lent.version


def borrowed(
    series: Series, grid: Grid, spec: Auto, offer: Offer, cut: int
) -> tuple[Series, Grid, Auto, list[Caveat]]:
    """Return what to learn from, given a loan, and any warning about that."""
    if (fitted := offer.fitted_to(series)) is None:
        return series, grid, spec, []
    series, (loan, freq, ending, _) = fitted, offer
    if not series.last:
        lent = [each.column.name for each in loan.effects if isinstance(each.column, Regressor)]
        names = expanded([*grid.x, *spec.named_regressors], lent)
        grid = Grid(grid.y, dict.fromkeys(names, grid.y), ending.after, freq=freq)
        series = series.configured(lent_calendar=ending.after, lent_steps=ending.steps)
        return series, grid, spec.borrowing(loan, ending.steps), []
    if np.isnan(without_idle_bounds(grid).y).all():
        series = series.configured(lent_steps=ending.steps)
    if calendar := series.config.calendar:
        grid = replace(grid, calendar=calendar.shifted(cut), freq=calendar.freq)
    uneven = not calendar and not cut and series.row.n < loan.steps
    return series, grid, spec.borrowing(loan, cut), [_UNEVEN] * uneven


def as_carried(offer: Offer) -> CarriedLoan:
    after, steps = offer.ending
    return CarriedLoan.model_construct(
        freq=offer.freq,
        timezone=after.timezone if after else None,
        n=steps,
        next_ds=after.stamps(np.array([1]))[0] if after else None,
        loan=offer.loan,
    )


def offer_from(carried: CarriedLoan) -> Offer:
    ds = None if carried.next_ds is None else [carried.next_ds]
    try:
        grid = to_grid([0.0], ds=ds, freq=carried.freq, timezone=carried.timezone, max_steps=1)
    except InvalidInput as error:
        raise unusable_loan(error.detail) from None
    return Offer(carried.loan, carried.freq, Ending(grid.calendar, carried.n), carried=True)


def unusable_loan(reason: str = "") -> InvalidInput:
    detail = "borrowed does not lead to a model. Leave it out, or export the series again. "
    return InvalidInput("unusable_loan", (detail + reason).strip(), ("borrowed",))


def _stored_group(connection: Connection, key: int, row: GroupRow) -> Group | None:
    """A version is a digest, so a group that is kept in memory is never stale."""
    if row.version is None:
        return None
    with _unpacking:
        if group := _unpacked.get(row.version):
            return group
    try:
        group = unpack_group(groups.packed(connection, key, row.steps) or b"")
    except Unreadable as error:
        raise UnreadableGroup(key) from error
    with _unpacking:
        _unpacked[row.version] = group
        while len(_unpacked) > _KEPT_GROUPS:
            _unpacked.popitem(last=False)
    return group
