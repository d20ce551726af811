"""Learning a stored series' model. It holds no lock, and then catches up with what arrived."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from priorcast.service.errors import Conflict, InvalidInput, NotFound, StorageFull, Unavailable
from priorcast.service.ingest.grid import Grid
from priorcast.service.models.base import Model, ModelSpec, Progress, unobserved
from priorcast.service.operations.learning import learn_model
from priorcast.service.operations.stored.freshness import is_stale
from priorcast.service.operations.stored.ledger import Ledger, open_ledger
from priorcast.service.operations.stored.replay import ROW_SECONDS, Passage, advance, replay
from priorcast.service.operations.stored.series import (
    Series,
    digest_of,
    grid_of,
    interventions_of,
    load_one,
    modelled,
    modelling_text,
    read_modelling,
)
from priorcast.service.schemas.interventions import InterventionSpec, schedule
from priorcast.service.schemas.requests import Modelling
from priorcast.service.schemas.stored import RefitRequest
from priorcast.service.storage import jobs, record
from priorcast.service.storage import series as heads
from priorcast.service.storage.alerts import Findings
from priorcast.service.storage.codec import encode_model, encode_state
from priorcast.service.storage.database import database

_log = logging.getLogger(__name__)
QUICK_SECONDS = 1.0  # learning that takes longer is left to a job
_TRIES = 5


class Learned(NamedTuple):
    """The series with its new model and state, or with neither if its values are too few."""

    series: Series
    model: bytes | None
    passage: Passage | None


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
    head = series.head._replace(learned_n=len(grid.y), due_at=None, model=None, state=None)
    series = Series(head, series.layout, None)
    if not head.n:
        names = dict.fromkeys([*series.layout.regressors, *spec.named_regressors])
        series = series.laid_out(replace(series.layout, regressors=tuple(names)))
    if np.isnan(grid.y).all() and not getattr(spec, "given", False):
        return Learned(series, None, None)
    try:
        model = learn_model(grid, spec, specs, progress, series.layout.watch)
    except InvalidInput as error:
        if error.code != "too_few_points":
            raise
        return Learned(_troubled(series, error.code, error.detail), None, None)
    series, prior = series._replace(model=model), model.prior
    x = {name: values[prior.t :] for name, values in grid.x.items()}
    passage = advance(series, prior, grid.y[prior.t :], x, schedule(specs, prior, grid.calendar))
    blob, digest = _encode(model)
    head = series.head._replace(model=digest, state=encode_state(passage.bank))
    return Learned(series._replace(head=head), blob, passage)


@lru_cache(maxsize=64)
def rehearse(modelling: str, regressors: tuple[str, ...]) -> None:
    """Refuse an empty series' spec if no data could make it right, by trying made-up data."""
    spec, y = read_modelling(modelling).model, 2 + np.sin(np.arange(30.0) ** 2)
    grid = Grid(y, dict.fromkeys(regressors, y[::-1].copy()))
    try:
        if spec.seconds(grid) < QUICK_SECONDS and not spec.needs_job:
            learn_model(grid, spec, (), unobserved)
    except InvalidInput as error:
        if error.code in ("wrong_size", "not_a_covariance", "unknown_country", "limit_exceeded"):
            raise


def learning_seconds(series: Series, spec: ModelSpec) -> float:
    """Roughly, without reading the record."""
    head, layout, _ = series
    ones = np.broadcast_to(1.0, head.n)
    grid = Grid(
        ones, dict.fromkeys(layout.regressors, ones), layout.calendar, [], layout.known_freq
    )
    return spec.seconds(grid) + ROW_SECONDS * head.n


def is_quick(series: Series, setup: heads.Setup) -> bool:
    spec = read_modelling(setup.spec).model
    return not spec.needs_job and learning_seconds(series, spec) < QUICK_SECONDS


def pending_job(connection: Connection, setup: heads.Setup) -> str | None:
    """The job that is to fit the series, if it has not ended."""
    job = jobs.find(connection, setup.job) if setup.job else None
    return job.id if job and job.status in jobs.UNFINISHED else None


def asked_for(setup: heads.Setup, request: RefitRequest | None) -> Modelling:
    changes = {name: value for name, value in request or () if value is not None}
    return read_modelling(setup.spec).model_copy(update=changes)


def refit(
    series_id: str,
    request: RefitRequest | None,
    progress: Progress = unobserved,
    conclude: Callable[[Ledger], None] = lambda ledger: None,
) -> None:
    """Learn the model from the stored record, as a caller asks or, with no request, as is due.

    `conclude` runs in the transaction that stores it. A caller's failed refit changes nothing;
    otherwise the reason is kept with the series, and the old model serves on.
    """
    for _ in range(_TRIES):
        with database().read() as connection:
            before = load_one(connection, series_id)
            setup = heads.setup_of(connection, before.head.key)
            grid, specs = grid_of(connection, before), interventions_of(connection, before)
        modelling = asked_for(setup, request)
        try:
            blank = before.laid_out(modelled(before.layout, modelling))
            learned = learn(blank, grid, modelling.model, specs, progress)
            if before.model and not learned.model and (trouble := learned.series.layout.trouble):
                raise InvalidInput(trouble["code"], trouble["message"], ("model",))
            with open_ledger() as ledger:
                now = ledger.series(series_id)
                stored = heads.setup_of(ledger.connection(), now.head.key)
                if _basis(now, stored) != _basis(before, setup):
                    continue
                if request or now.head.model == before.head.model:  # else another came first
                    _install(ledger, before, learned, modelling, asked=request is not None)
                return conclude(ledger)
        except InvalidInput as error:
            if request is None:
                _give_up(before, error.code, error.detail)
            raise
    raise Conflict("series_changing", "The series was replaced during each fit. Try again.")


def refresh(series: Series) -> None:
    """Learn afresh a series that is due. Nobody asked for it, so no failure is anybody's."""
    try:
        refit(series.head.id, None)
    except (InvalidInput, NotFound, Conflict, StorageFull, Unavailable):
        pass
    except Exception:
        _log.exception("Learning series %r failed", series.head.id)
        _give_up(series, "internal_error", "The service's log has the cause.")


def _basis(series: Series, setup: heads.Setup) -> tuple[object, ...]:
    """What a model is of no use without."""
    return setup.created_at, setup.spec, series.layout.calendar, series.layout.regressors


def _install(
    ledger: Ledger, before: Series, learned: Learned, modelling: Modelling, *, asked: bool
) -> None:
    (fitted, layout, model), blob, passage = learned
    connection, (now, now_layout, _) = ledger.connection(), ledger.series(fitted.id)
    head = now._replace(model=fitted.model, learned_n=fitted.learned_n, due_at=None, state=None)
    if asked:
        head = head._replace(version=now.version + 1, updated_at=ledger.now)
    series = Series(head, layout, model).laid_out(
        replace(layout, provisional=now_layout.provisional)
    )
    heads.change_setup(connection, head.key, spec=modelling_text(modelling), model=blob)
    record.drop_checkpoints(connection, head.key, 0)
    bank, arrived = None, []
    if model and passage:
        runs, start = ([passage], passage.bank) if now.epoch == fitted.epoch else ([], model.prior)
        runs.append(replay(connection, series, start.t + 1, start=start))
        bank = runs[-1].bank
        series = series._replace(head=series.head._replace(state=encode_state(bank)))
        ledger.checkpoints += [(head.key, *each) for run in runs for each in run.checkpoints]
        since = _alerts_doubted_from(before, asked)
        found = [alert for run in runs for alert in run.alerts if alert["t"] >= since]
        if since <= fitted.n or before.model is None:
            ledger.findings.append(Findings(head.key, found, since))
        later = record.readings(connection, head.key, range(fitted.n + 1, now.n + 1))
        arrived = [reading.y for reading in later.values()]
    rewritten = now.epoch != fitted.epoch and not (model and (model.given or layout.sampled))
    if rewritten or is_stale(series, bank, arrived):
        series = series._replace(head=series.head._replace(due_at=ledger.now))
    ledger.put(series)


def _alerts_doubted_from(before: Series, asked: bool) -> int:
    """Alerts that callers have seen stay as they were, unless their model was far out of date."""
    head = before.head
    if asked or before.model is None:
        return 1
    return 1 + (head.learned_n if head.n >= 2 * head.learned_n else head.n)


def _give_up(before: Series, code: str, detail: str) -> None:
    """Until the series has grown."""
    with open_ledger() as ledger:
        series = ledger.series(before.head.id)
        if series.head.model == before.head.model:
            head = series.head._replace(learned_n=before.head.n, due_at=None)
            message = f"The model could not be learned afresh, so the last one serves. {detail}"
            series = _troubled(
                series._replace(head=head), code, message if series.model else detail
            )
            if head.n > before.head.n and is_stale(series, None, ()):
                series = series._replace(head=series.head._replace(due_at=ledger.now))
            ledger.put(series)


def _troubled(series: Series, code: str, message: str) -> Series:
    return series.laid_out(replace(series.layout, trouble={"code": code, "message": message}))
