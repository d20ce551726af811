"""Learning a stored series' model afresh, with no lock held, and catching up with what arrived."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from sqlalchemy import Connection

from priorcast.data.grid import Grid
from priorcast.errors import Conflict, InvalidInput, NotFound, StorageFull, Unavailable
from priorcast.forecasting.schemas.requests import Modelling
from priorcast.models.base import Model, Progress, no_progress, sub_progress
from priorcast.models.interventions import InterventionSpec
from priorcast.service.series.fits.carried import restored
from priorcast.service.series.fits.learning import Learned, learn, with_fit_error
from priorcast.service.series.fits.staleness import is_stale
from priorcast.service.series.groups.loans import (
    Lent,
    UnreadableGroup,
    Unstored,
    bring_up_to_date,
    keep_version,
    lent_to,
    version_only,
)
from priorcast.service.series.schemas import CarriedFit, RefitRequest
from priorcast.service.series.state.borrowing import seeks_peers
from priorcast.service.series.state.replay import replay
from priorcast.service.series.state.series import (
    Series,
    grid_of,
    interventions_of,
    load_one,
    modelled,
    modelling_text,
    read_modelling,
)
from priorcast.service.series.state.trimming import opening_model, trim
from priorcast.service.series.state.unit_of_work import UnitOfWork, unit_of_work
from priorcast.service.storage import record
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.alerts import AlertChanges
from priorcast.service.storage.database import database
from priorcast.service.storage.series import SetupRow

_log = logging.getLogger(__name__)
_TRIES = 5


class _Basis(NamedTuple):
    """The record that a model is learned from, as it was in one snapshot."""

    series: Series
    setup: SetupRow
    modelling: Modelling
    first: int
    grid: Grid
    specs: list[InterventionSpec]
    opening: Model | None  # a given model, in the state that steps since cut had led to
    lent: Lent

    def holds_for(self, now: Series, setup: SetupRow) -> bool:
        """Return whether a model learned from it is of use to the series as it is now."""

        def essentials(series: Series, setup: SetupRow) -> tuple[object, ...]:
            config = series.config
            setting = config.calendar, config.regressors, config.last_fit_error, not series.last
            return setup.created_at, setup.spec, *setting

        uncut = now.config.first <= self.first and now.row.n >= self.series.row.n
        return uncut and essentials(now, setup) == essentials(self.series, self.setup)


def asked_for(setup: SetupRow, request: RefitRequest | None) -> Modelling:
    changes = {name: value for name, value in request or () if value is not None}
    return read_modelling(setup.spec).model_copy(update=changes)


def refit(
    series_id: str,
    request: RefitRequest | None,
    progress: Progress = no_progress,
    *,
    carried: CarriedFit | None = None,
    group_seconds: float | None = None,
    still_wanted: Callable[[UnitOfWork], bool] = lambda unit: True,
    conclude: Callable[[UnitOfWork], None] = lambda unit: None,
) -> None:
    """Learn the model from the stored record, as a caller asks or, with no request, as is due.

    `still_wanted` and `conclude` run in the transaction that stores it, before and after. A
    caller's failed refit changes nothing. Otherwise the reason is kept, and the old model serves.
    A caller's refit first learns the series' group, or raises TooSlow past `group_seconds`.
    """
    unstored = None
    if request:
        with database().read() as connection:
            series = load_one(connection, series_id)
            spec = asked_for(series_rows.setup_of(connection, series.row.key), request).model
        if getattr(spec, "seeks_peers", False):
            unstored = bring_up_to_date(series, spec, sub_progress(progress, 0, 2), group_seconds)
            progress = sub_progress(progress, 1, 2)
    for _ in range(_TRIES):
        try:
            with database().read() as connection:
                basis = _read(connection, series_id, request, unstored, whole=carried is not None)
        except UnreadableGroup as unreadable:
            unreadable.mend(progress)
            continue
        try:
            learned = _learn(basis, carried, progress)
            with unit_of_work() as unit:
                now = unit.series(series_id)
                if not still_wanted(unit):
                    return None
                if not basis.holds_for(now, series_rows.setup_of(unit.connection(), now.row.key)):
                    continue
                if request or now.row.model == basis.series.row.model:  # else another came first
                    _install(unit, basis, learned, asked=request is not None)
                return conclude(unit)
        except InvalidInput as error:
            if request is None:
                _record_fit_error(basis.series, error.code, error.detail, basis.lent)
            raise
    raise Conflict("series_changing", "The series was replaced during each fit. Try again.")


def refresh(series: Series) -> None:
    """Learn afresh a series that is due. Nobody asked for it, so no failure is anybody's."""
    try:
        refit(series.row.id, None)
    except (InvalidInput, NotFound, Conflict, StorageFull, Unavailable):
        pass
    except Exception:
        _log.exception("Learning series %r failed", series.row.id)
        _record_fit_error(series, "internal_error", "The service's log has the cause.")


def _read(
    connection: Connection,
    series_id: str,
    request: RefitRequest | None,
    unstored: Unstored | None,
    *,
    whole: bool,
) -> _Basis:
    """Read the kept steps. A given or a carried model runs through all that are not yet deleted."""
    series = load_one(connection, series_id)
    setup = series_rows.setup_of(connection, series.row.key)
    modelling, opening = asked_for(setup, request), None
    given = getattr(modelling.model, "given", False)
    first = series.config.first if whole or given else series.first
    if given and first > 1 and series.model:
        opening = opening_model(connection, series, first)
    grid, specs = grid_of(connection, series, first), interventions_of(connection, series)
    lent = lent_to(connection, series, modelling.model, unstored)
    return _Basis(series, setup, modelling, first, grid, specs, opening, lent)


def _learn(basis: _Basis, carried: CarriedFit | None, progress: Progress) -> Learned:
    before, setup, modelling, first, grid, specs, opening, lent = basis
    spec, known = modelling.model, None
    if carried:
        known = restored(carried, spec, grid, first)
    elif opening and spec == read_modelling(setup.spec).model:
        known = opening if spec.learn(grid, progress).inputs == opening.inputs else None
    blank = before.with_config(modelled(before.config, modelling))
    learned = learn(blank, grid, spec, specs, progress, first=first, known=known, offer=lent.offer)
    if (
        before.model
        and not learned.series.model
        and (error := learned.series.config.last_fit_error)
    ):
        raise InvalidInput(error["code"], error["message"], ("model",))
    return learned


def _install(unit: UnitOfWork, basis: _Basis, learned: Learned, *, asked: bool) -> None:
    (fitted, config, model), replayed = learned
    blob = fitted.packed_model
    connection, (now, now_config, _) = unit.connection(), unit.series(fitted.id)
    row = now._replace(
        model=fitted.model, packed_model=blob, learned_n=fitted.learned_n, due_at=None
    )
    config = replace(
        modelled(now_config, basis.modelling),
        regressors=config.regressors,
        last_fit_error=config.last_fit_error,
        calendar=config.calendar,
        lent_steps=config.lent_steps,
        lent_calendar=config.lent_calendar,
    )
    series = Series(row, config, model).with_config(config).with_state(None)
    if asked:
        series = series.changed(unit.now)
    series_rows.change_setup(connection, row.key, spec=modelling_text(basis.modelling), model=blob)
    record.drop_checkpoints(connection, row.key, 0)
    bank, arrived = None, []
    if model and replayed:
        runs, start = (
            ([replayed], replayed.bank) if now.epoch == fitted.epoch else ([], model.prior)
        )
        runs.append(replay(connection, series, start.t + 1, start=start))
        bank = runs[-1].bank
        series = series.with_state(bank)
        unit.checkpoints += [(row.key, *each) for run in runs for each in run.checkpoints]
        since = max(basis.first, _alerts_doubted_from(basis.series, asked))
        found = [alert for run in runs for alert in run.alerts if alert["t"] >= since]
        if since <= fitted.n or basis.series.model is None:
            unit.findings.append(AlertChanges(row.key, found, since, config.alerts_expired_through))
        later = record.readings(connection, row.key, range(fitted.n + 1, now.n + 1))
        arrived = [reading.telling for reading in later.values()]
    rewritten = now.epoch != fitted.epoch and not (model and (model.given or config.sampled))
    borrows = seeks_peers(basis.setup) or getattr(basis.modelling.model, "seeks_peers", False)
    outdated = borrows and keep_version(unit, series, basis.modelling.model, basis.lent)
    if rewritten or outdated or is_stale(series, bank, arrived):
        series = series.with_row(due_at=unit.now)
    unit.put(series)
    if model:
        trim(unit, series)


def _alerts_doubted_from(before: Series, asked: bool) -> int:
    """Return the first step whose alerts may change. They stay unless their model was old."""
    row, cut = before.row, before.first - 1
    if asked or before.model is None:
        return 1
    return 1 + (row.learned_n if row.n - cut >= 2 * (row.learned_n - cut) else row.n)


def _record_fit_error(before: Series, code: str, detail: str, lent: Lent | None = None) -> None:
    """Keep the reason why learning failed. It is not tried again until the series has grown."""
    with unit_of_work() as unit:
        series = unit.series(before.row.id)
        if series.row.model == before.row.model:
            message = f"The model could not be learned afresh, so the last one serves. {detail}"
            series = series.with_row(learned_n=before.row.n, due_at=None)
            series = with_fit_error(series, code, message if series.model else detail)
            outdated = _keep_failed_version(unit, series, lent)
            if outdated or (series.row.n > before.row.n and is_stale(series, None, ())):
                series = series.with_row(due_at=unit.now)
            unit.put(series)


def _keep_failed_version(unit: UnitOfWork, series: Series, lent: Lent | None) -> bool:
    """Let a borrower settle all the same. Return whether it has another loan to try by now."""
    connection = unit.connection(flush=False)
    if not seeks_peers(setup := series_rows.setup_of(connection, series.row.key)):
        return False
    spec = read_modelling(setup.spec).model
    return keep_version(unit, series, spec, lent or version_only(connection, series, spec))
