"""Running a stored series' model: on from its state, or again from a checkpoint."""

import logging
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from priorcast.core.arrays import Floats
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.filter import NO_INTERVENTIONS, Schedule, run
from priorcast.service.limits import check_limit
from priorcast.service.models.base import filter_seconds
from priorcast.service.operations.alerts import alerts_of
from priorcast.service.operations.checks import check_domain, check_finite
from priorcast.service.operations.stored.ledger import Ledger
from priorcast.service.operations.stored.series import Series, interventions_of
from priorcast.service.schemas.interventions import InterventionSpec, schedule
from priorcast.service.schemas.results import Alert
from priorcast.service.storage import record
from priorcast.service.storage.alerts import Findings
from priorcast.service.storage.codec import Unreadable, decode_state, encode_state

_log = logging.getLogger(__name__)
_NO_STEPS = range(0)
CHECKPOINT_STEPS = 256
ROW_SECONDS = 4e-6  # roughly, to read or write one observation


class Passage(NamedTuple):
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
) -> Passage:
    """Take the bank through its next steps, a stretch between checkpoints at a time."""
    assert series.model is not None
    calendar, first, spacing = series.layout.calendar, bank.t + 1, checkpoint_spacing(bank)
    matrix = series.model.inputs.matrix(x, calendar, range(first, first + len(y)))
    if series.layout.model_type != "auto":  # which chose its own transform, and so can choose again
        check_domain(bank, y, calendar, interventions)
    checkpoints, alerts = [], []
    scores: dict[int, tuple[float, float]] = {}
    start, monitor = 0, series.layout.watch
    while start < len(y):
        stop = min(len(y), start + spacing - (first + start - 1) % spacing)
        values, steps = y[start:stop], range(first + start, first + stop)
        result = run(
            bank,
            values,
            matrix[start:stop],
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
    check_finite(bank)
    return Passage(bank, checkpoints, alerts, scores, interventions)


def replay(
    connection: Connection,
    series: Series,
    since: int,
    *,
    changes: Mapping[int, record.Reading] | None = None,
    specs: Sequence[InterventionSpec] | None = None,
    start: Bank | None = None,
) -> Passage:
    """The run to the end, were the record to have these changes and interventions.

    Nothing before the step `since` may differ from what is stored. The changes are scored.
    The run begins at `start` if that is given, and otherwise at the latest state that will do.
    """
    head, layout, model = series
    assert model is not None
    bank, changes = start or _start(connection, series, since), changes or {}
    first, width = bank.t + 1, len(layout.regressors)
    count = max(head.n, max(changes, default=0)) - bank.t
    if count > 1000 and start is None:
        seconds = count * ROW_SECONDS + filter_seconds(count, bank.size, bank.members)
        remedy = "Store the whole series again, as a job: PUT it with Prefer: respond-async."
        check_limit("max_inline_seconds", seconds, "The estimated work in seconds", (), remedy)
    if first <= head.n:
        y, x = record.history(connection, head.key, range(first, first + count), width)
    else:
        blank = np.full((1 + width, count), np.nan)
        y, x = blank[0], blank[1:]
    for t, reading in changes.items():
        if t >= first:
            y[t - first] = math.nan if reading.y is None else reading.y
            for column, value in zip(x, reading.x, strict=True):
                column[t - first] = math.nan if value is None else value
    if specs is None and head.intervened_until >= first:
        specs = interventions_of(connection, series)
    scheduled = schedule(specs, model.prior, layout.calendar) if specs else NO_INTERVENTIONS
    scored = range(min(changes), max(changes) + 1) if changes else _NO_STEPS
    columns = dict(zip(layout.regressors, x, strict=True))
    return advance(series, bank, y, columns, scheduled, scored)


def current(connection: Connection, series: Series) -> Passage:
    """The series as it stands, rebuilt from the record if its state cannot be read."""
    return replay(connection, series, series.head.n + 1)


def stage(ledger: Ledger, series: Series, passage: Passage, since: int, old_n: int) -> Series:
    """Keep the series in the state that a run left, which differs from the old from `since` on."""
    head = series.head
    if since <= old_n:
        record.drop_checkpoints(ledger.connection(head.id), head.key, since)
    if passage.checkpoints:
        ledger.checkpoints += [(head.key, t, state) for t, state in passage.checkpoints]
    if passage.alerts or since <= old_n:
        alerts = [alert for alert in passage.alerts if alert["t"] >= since]
        ledger.findings.append(Findings(head.key, alerts, since if since <= old_n else None))
    head = head._replace(state=encode_state(passage.bank), epoch=head.epoch + (since <= old_n))
    series = Series(head, series.layout, series.model)
    ledger.put(series)
    return series


def _start(connection: Connection, series: Series, since: int) -> Bank:
    """The latest state from before this step."""
    head, _, model = series
    assert model is not None
    if since > head.n and (bank := _decoded(head.state, model.prior)):
        return bank
    checkpoint = record.checkpoint_before(connection, head.key, since)
    return _decoded(checkpoint, model.prior) or model.prior


def _decoded(state: bytes | None, prior: Bank) -> Bank | None:
    try:
        return decode_state(state, prior) if state else None
    except Unreadable as error:
        _log.warning("A stored state is unreadable, and is rebuilt from the record: %s", error)
        return None
