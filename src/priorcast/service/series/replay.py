"""Running a stored series' model: on from its state, or again from a checkpoint."""

import logging
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from priorcast.core.arrays import Floats
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.filter import NO_INTERVENTIONS, Schedule
from priorcast.forecasting.alerts import alerts_of
from priorcast.forecasting.checks import checked_run
from priorcast.forecasting.schemas.results import Alert
from priorcast.limits import check_limit
from priorcast.models.base import filter_seconds
from priorcast.models.interventions import InterventionSpec, schedule
from priorcast.service.series.loading import Series, interventions_of
from priorcast.service.series.unit_of_work import UnitOfWork
from priorcast.service.storage import record
from priorcast.service.storage.alerts import AlertChanges
from priorcast.service.storage.codec import Unreadable, decode_state, encode_state

_log = logging.getLogger(__name__)
_NO_STEPS = range(0)
CHECKPOINT_STEPS = 256
ROW_SECONDS = 4e-6  # roughly, to read or write one observation


class ReplayResult(NamedTuple):
    """A run to the end of the series."""

    bank: Bank
    checkpoints: list[tuple[int, bytes]]
    alerts: list[Alert]
    scores: dict[int, tuple[float, float]]  # yhat and the p-value, by step
    interventions: Schedule


def checkpoint_spacing(bank: Bank) -> int:
    """Steps between checkpoints: wider for a large state, which then adds 200 bytes a step."""
    return CHECKPOINT_STEPS * (1 + bank.state.C.nbytes // 25_000)


def advance(
    series: Series,
    bank: Bank,
    y: Floats,
    x: Mapping[str, Floats],
    interventions: Schedule,
    scored: range = _NO_STEPS,
) -> ReplayResult:
    """Take the bank through its next steps, a stretch between checkpoints at a time."""
    assert series.model is not None
    calendar, first, spacing = series.config.calendar, bank.t + 1, checkpoint_spacing(bank)
    matrix = series.model.inputs.matrix(x, calendar, range(first, first + len(y)))
    checkpoints, alerts = [], []
    scores: dict[int, tuple[float, float]] = {}
    start, monitor = 0, series.config.monitoring
    while start < len(y):
        stop = min(len(y), start + spacing - (first + start - 1) % spacing)
        values, steps = y[start:stop], range(first + start, first + stop)
        result = checked_run(
            bank,
            values,
            matrix[start:stop],
            calendar,
            keep="forecasts",
            monitor=monitor,
            interventions=interventions,
        )
        bank, start = result.bank, stop
        alerts += alerts_of(result, values, calendar)
        if steps.start < scored.stop and scored.start < steps.stop:
            forecasts = result.one_step
            yhat, p_value = forecasts.median().tolist(), forecasts.p_value(values).tolist()
            scores.update(zip(steps, zip(yhat, p_value, strict=True), strict=True))
        if steps[-1] % spacing == 0:
            checkpoints.append((steps[-1], encode_state(bank)))
    return ReplayResult(bank, checkpoints, alerts, scores, interventions)


def replay(
    connection: Connection,
    series: Series,
    since: int,
    *,
    changes: Mapping[int, record.Reading] | None = None,
    specs: Sequence[InterventionSpec] | None = None,
    start: Bank | None = None,
) -> ReplayResult:
    """The run to the end, were the record to have these changes and interventions.

    Nothing before the step `since` may differ from what is stored. The changes are scored.
    The run begins at `start` if that is given, and otherwise at the latest state that will do.
    """
    row, config, model = series
    assert model is not None
    bank, changes = start or _start(connection, series, since), changes or {}
    first, width = bank.t + 1, len(config.regressors)
    count = max(row.n, max(changes, default=0)) - bank.t
    if count > 1000 and start is None:
        seconds = count * ROW_SECONDS + filter_seconds(count, bank.size, bank.members)
        remedy = "Store the whole series again, as a job: PUT it with Prefer: respond-async."
        check_limit("max_inline_seconds", seconds, "The estimated work in seconds", (), remedy)
    if first <= row.n:
        y, x = record.history(connection, row.key, range(first, first + count), width)
    else:
        blank = np.full((1 + width, count), np.nan)
        y, x = blank[0], blank[1:]
    for t, reading in changes.items():
        if t >= first:
            y[t - first] = math.nan if reading.y is None else reading.y
            for column, value in zip(x, reading.x, strict=True):
                column[t - first] = math.nan if value is None else value
    if specs is None and row.intervened_until >= first:
        specs = interventions_of(connection, series)
    scheduled = schedule(specs, model.prior, config.calendar) if specs else NO_INTERVENTIONS
    scored = range(min(changes), max(changes) + 1) if changes else _NO_STEPS
    columns = dict(zip(config.regressors, x, strict=True))
    return advance(series, bank, y, columns, scheduled, scored)


def current(connection: Connection, series: Series) -> ReplayResult:
    """The series as it stands, rebuilt from the record if its state cannot be read."""
    return replay(connection, series, series.row.n + 1)


def stage(
    unit: UnitOfWork, series: Series, replayed: ReplayResult, since: int, old_n: int
) -> Series:
    """Keep the series in the state that a run left, which differs from the old from `since` on."""
    row = series.row
    if since <= old_n:
        record.drop_checkpoints(unit.connection(row.id), row.key, since)
    if replayed.checkpoints:
        unit.checkpoints += [(row.key, t, state) for t, state in replayed.checkpoints]
    if replayed.alerts or since <= old_n:
        alerts = [alert for alert in replayed.alerts if alert["t"] >= since]
        unit.findings.append(AlertChanges(row.key, alerts, since if since <= old_n else None))
    row = row._replace(state=encode_state(replayed.bank), epoch=row.epoch + (since <= old_n))
    series = Series(row, series.config, series.model)
    unit.put(series)
    return series


def _start(connection: Connection, series: Series, since: int) -> Bank:
    """The latest state from before this step."""
    row, _, model = series
    assert model is not None
    if since > row.n and (bank := _decoded(row.state, model.prior)):
        return bank
    checkpoint = record.checkpoint_before(connection, row.key, since)
    return _decoded(checkpoint, model.prior) or model.prior


def _decoded(state: bytes | None, prior: Bank) -> Bank | None:
    try:
        return decode_state(state, prior) if state else None
    except Unreadable as error:
        _log.warning("A stored state is unreadable, and is rebuilt from the record: %s", error)
        return None
