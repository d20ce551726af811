"""Learning a stored series' model. It holds no lock, and then catches up with what arrived."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from priorcast.data.grid import Grid
from priorcast.errors import Conflict, InvalidInput, NotFound, StorageFull, Unavailable
from priorcast.forecasting.estimation import learn_model
from priorcast.forecasting.schemas.requests import Modelling
from priorcast.models.base import Model, ModelSpec, Progress, no_progress
from priorcast.models.interventions import InterventionSpec, schedule
from priorcast.service.series.loading import (
    Series,
    digest_of,
    grid_of,
    interventions_of,
    load_one,
    modelled,
    modelling_text,
    read_modelling,
)
from priorcast.service.series.replay import ROW_SECONDS, ReplayResult, advance, replay
from priorcast.service.series.schemas import RefitRequest
from priorcast.service.series.staleness import is_stale
from priorcast.service.series.unit_of_work import UnitOfWork, unit_of_work
from priorcast.service.storage import jobs, record
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.alerts import AlertChanges
from priorcast.service.storage.codec import encode_model, encode_state
from priorcast.service.storage.database import database

_log = logging.getLogger(__name__)
QUICK_SECONDS = 1.0  # learning that takes longer is left to a job
_TRIES = 5


class Learned(NamedTuple):
    """The series with its new model and state, or with neither if its values are too few."""

    series: Series
    model: bytes | None
    replayed: ReplayResult | None


class _Encoder:
    """Remembers its last model, since a given one is the same object for every series."""

    def __init__(self) -> None:
        self._last: tuple[Model, bytes, str] | None = None

    def __call__(self, model: Model) -> tuple[bytes, str]:
        if (last := self._last) is None or last[0] is not model:
            blob = encode_model(model)
            last = self._last = model, blob, digest_of(blob)
        return last[1:]


_encode = _Encoder()


def learn(
    series: Series,
    grid: Grid,
    spec: ModelSpec,
    specs: Sequence[InterventionSpec],
    progress: Progress,
) -> Learned:
    """From the whole of its record, which is `grid` and `specs`. It touches no database."""
    row = series.row._replace(learned_n=len(grid.y), due_at=None, model=None, state=None)
    series = Series(row, series.config, None)
    if not row.n:
        names = dict.fromkeys([*series.config.regressors, *spec.named_regressors])
        series = series.with_config(replace(series.config, regressors=tuple(names)))
    if np.isnan(grid.y).all() and not getattr(spec, "given", False):
        return Learned(series, None, None)
    try:
        model = learn_model(grid, spec, specs, progress, series.config.monitoring)
    except InvalidInput as error:
        if error.code != "too_few_points":
            raise
        return Learned(_with_fit_error(series, error.code, error.detail), None, None)
    series, prior = series._replace(model=model), model.prior
    x = {name: values[prior.t :] for name, values in grid.x.items()}
    replayed = advance(series, prior, grid.y[prior.t :], x, schedule(specs, prior, grid.calendar))
    blob, digest = _encode(model)
    row = series.row._replace(model=digest, state=encode_state(replayed.bank))
    return Learned(series._replace(row=row), blob, replayed)


@lru_cache(maxsize=64)
def validate_spec(modelling: str, regressors: tuple[str, ...]) -> None:
    """Refuse an empty series' spec if no data could make it right, by trying made-up data."""
    spec, y = read_modelling(modelling).model, 2 + np.sin(np.arange(30.0) ** 2)
    grid = Grid(y, dict.fromkeys(regressors, y[::-1].copy()))
    try:
        if spec.seconds(grid) < QUICK_SECONDS and not spec.needs_job:
            learn_model(grid, spec, (), no_progress)
    except InvalidInput as error:
        if error.code in ("wrong_size", "not_a_covariance", "unknown_country", "limit_exceeded"):
            raise


def learning_seconds(series: Series, spec: ModelSpec) -> float:
    """Roughly, without reading the record."""
    row, config, _ = series
    ones = np.broadcast_to(1.0, row.n)
    grid = Grid(
        ones, dict.fromkeys(config.regressors, ones), config.calendar, [], config.known_freq
    )
    return spec.seconds(grid) + ROW_SECONDS * row.n


def is_quick(series: Series, setup: series_rows.SetupRow) -> bool:
    spec = read_modelling(setup.spec).model
    return not spec.needs_job and learning_seconds(series, spec) < QUICK_SECONDS


def pending_job(connection: Connection, setup: series_rows.SetupRow) -> str | None:
    """The job that is to fit the series, if it has not ended."""
    job = jobs.find(connection, setup.job) if setup.job else None
    return job.id if job and job.status in jobs.UNFINISHED else None


def asked_for(setup: series_rows.SetupRow, request: RefitRequest | None) -> Modelling:
    changes = {name: value for name, value in request or () if value is not None}
    return read_modelling(setup.spec).model_copy(update=changes)


def refit(
    series_id: str,
    request: RefitRequest | None,
    progress: Progress = no_progress,
    conclude: Callable[[UnitOfWork], None] = lambda unit: None,
) -> None:
    """Learn the model from the stored record, as a caller asks or, with no request, as is due.

    `conclude` runs in the transaction that stores it. A caller's failed refit changes nothing;
    otherwise the reason is kept with the series, and the old model serves on.
    """
    for _ in range(_TRIES):
        with database().read() as connection:
            before = load_one(connection, series_id)
            setup = series_rows.setup_of(connection, before.row.key)
            grid, specs = grid_of(connection, before), interventions_of(connection, before)
        modelling = asked_for(setup, request)
        try:
            blank = before.with_config(modelled(before.config, modelling))
            learned = learn(blank, grid, modelling.model, specs, progress)
            if (
                before.model
                and not learned.model
                and (last_fit_error := learned.series.config.last_fit_error)
            ):
                raise InvalidInput(last_fit_error["code"], last_fit_error["message"], ("model",))
            with unit_of_work() as unit:
                now = unit.series(series_id)
                stored = series_rows.setup_of(unit.connection(), now.row.key)
                if _basis(now, stored) != _basis(before, setup):
                    continue
                if request or now.row.model == before.row.model:  # else another came first
                    _install(unit, before, learned, modelling, asked=request is not None)
                return conclude(unit)
        except InvalidInput as error:
            if request is None:
                _record_fit_error(before, error.code, error.detail)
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


def _basis(series: Series, setup: series_rows.SetupRow) -> tuple[object, ...]:
    """What a model is of no use without."""
    return setup.created_at, setup.spec, series.config.calendar, series.config.regressors


def _install(
    unit: UnitOfWork, before: Series, learned: Learned, modelling: Modelling, *, asked: bool
) -> None:
    (fitted, config, model), blob, replayed = learned
    connection, (now, now_config, _) = unit.connection(), unit.series(fitted.id)
    row = now._replace(model=fitted.model, learned_n=fitted.learned_n, due_at=None, state=None)
    if asked:
        row = row._replace(version=now.version + 1, updated_at=unit.now)
    series = Series(row, config, model).with_config(
        replace(config, provisional=now_config.provisional)
    )
    series_rows.change_setup(connection, row.key, spec=modelling_text(modelling), model=blob)
    record.drop_checkpoints(connection, row.key, 0)
    bank, arrived = None, []
    if model and replayed:
        runs, start = (
            ([replayed], replayed.bank) if now.epoch == fitted.epoch else ([], model.prior)
        )
        runs.append(replay(connection, series, start.t + 1, start=start))
        bank = runs[-1].bank
        series = series._replace(row=series.row._replace(state=encode_state(bank)))
        unit.checkpoints += [(row.key, *each) for run in runs for each in run.checkpoints]
        since = _alerts_doubted_from(before, asked)
        found = [alert for run in runs for alert in run.alerts if alert["t"] >= since]
        if since <= fitted.n or before.model is None:
            unit.findings.append(AlertChanges(row.key, found, since))
        later = record.readings(connection, row.key, range(fitted.n + 1, now.n + 1))
        arrived = [reading.y for reading in later.values()]
    rewritten = now.epoch != fitted.epoch and not (model and (model.given or config.sampled))
    if rewritten or is_stale(series, bank, arrived):
        series = series._replace(row=series.row._replace(due_at=unit.now))
    unit.put(series)


def _alerts_doubted_from(before: Series, asked: bool) -> int:
    """Alerts that callers have seen stay as they were, unless their model was far out of date."""
    row = before.row
    if asked or before.model is None:
        return 1
    return 1 + (row.learned_n if row.n >= 2 * row.learned_n else row.n)


def _record_fit_error(before: Series, code: str, detail: str) -> None:
    """Until the series has grown."""
    with unit_of_work() as unit:
        series = unit.series(before.row.id)
        if series.row.model == before.row.model:
            row = series.row._replace(learned_n=before.row.n, due_at=None)
            message = f"The model could not be learned afresh, so the last one serves. {detail}"
            series = _with_fit_error(
                series._replace(row=row), code, message if series.model else detail
            )
            if row.n > before.row.n and is_stale(series, None, ()):
                series = series._replace(row=series.row._replace(due_at=unit.now))
            unit.put(series)


def _with_fit_error(series: Series, code: str, message: str) -> Series:
    return series.with_config(
        replace(series.config, last_fit_error={"code": code, "message": message})
    )
