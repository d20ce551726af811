"""Running a stored series' model: on from its state, or again from a checkpoint."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection

from priorcast.core.arrays import NO_FLAGS, Flags, Floats
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.filter import NO_INTERVENTIONS, Schedule, run
from priorcast.core.dlm.monitor import Monitor
from priorcast.errors import InvalidInput
from priorcast.forecasting.alerts import alerts_of
from priorcast.forecasting.bounds import p_values
from priorcast.forecasting.checks import checked_run
from priorcast.forecasting.schemas.results import Alert
from priorcast.limits import check_limit
from priorcast.models.base import filter_seconds
from priorcast.models.interventions import InterventionSpec, schedule
from priorcast.service.series.state.series import Series, interventions_of, load
from priorcast.service.series.state.unit_of_work import UnitOfWork
from priorcast.service.storage import record
from priorcast.service.storage.alerts import AlertChanges
from priorcast.service.storage.codec import Unreadable
from priorcast.service.storage.database import database
from priorcast.service.storage.packed import pack_state, unpack_state

_log = logging.getLogger(__name__)
_NO_STEPS = range(0)
CHECKPOINT_STEPS = 256
ROW_SECONDS = 4e-6  # roughly, to read or write one observation
_RUN_SECONDS = 5e-4  # roughly, to start a run and to keep it


class ReplayResult(NamedTuple):
    """A run to the end of the series."""

    bank: Bank
    checkpoints: list[tuple[int, bytes]]
    alerts: list[Alert]
    scores: dict[int, tuple[float, float]]  # yhat and the p-value, by step
    interventions: Schedule


def checkpoint_spacing(bank: Bank) -> int:
    """Return the steps between checkpoints: more for a large state, to add 200 bytes a step."""
    return CHECKPOINT_STEPS * (1 + bank.state.C.nbytes // 25_000)


def advance(
    series: Series,
    bank: Bank,
    y: Floats,
    x: Mapping[str, Floats],
    censored: Flags,
    interventions: Schedule,
    scored: range = _NO_STEPS,
) -> ReplayResult:
    """Take the bank through its next steps, a stretch between checkpoints at a time."""
    assert series.model is not None
    calendar, first, spacing = series.config.calendar, bank.t + 1, checkpoint_spacing(bank)
    matrix = series.model.inputs.matrix(x, calendar, range(first, first + len(y)), after=bank)
    checkpoints, alerts = [], []
    scores: dict[int, tuple[float, float]] = {}
    start, monitor = 0, series.config.monitoring
    while start < len(y):
        stop = min(len(y), start + spacing - (first + start - 1) % spacing)
        values, steps = y[start:stop], range(first + start, first + stop)
        flags = censored[start:stop]
        result = checked_run(
            bank,
            values,
            matrix[start:stop],
            calendar,
            keep="forecasts",
            monitor=monitor,
            interventions=interventions,
            censored=flags,
        )
        bank, start = result.bank, stop
        alerts += alerts_of(result, values, calendar, flags)
        if steps.start < scored.stop and scored.start < steps.stop:
            forecasts = result.one_step
            yhat, p_value = forecasts.point().tolist(), p_values(forecasts, values, flags).tolist()
            scores.update(zip(steps, zip(yhat, p_value, strict=True), strict=True))
        if steps[-1] % spacing == 0:
            checkpoints.append((steps[-1], pack_state(bank)))
    return ReplayResult(bank, checkpoints, alerts, scores, interventions)


def replay(connection: Connection, series: Series, since: int, **options: Any) -> ReplayResult:
    """Read a run as `read_replay` does, and make it at once."""
    return read_replay(connection, series, since, **options)()


def read_replay(
    connection: Connection,
    series: Series,
    since: int,
    *,
    changes: Mapping[int, record.Reading] | None = None,
    specs: Sequence[InterventionSpec] | None = None,
    start: Bank | None = None,
    until: int | None = None,
) -> Callable[[], ReplayResult]:
    """Read all that a run needs, and return the run, to be made once the connection is given back.

    It goes to the end, or to `until`, as if the record had these changes and interventions.
    Nothing before the step `since` may differ from what is stored. The changes are scored.
    The run begins at `start` if that is given, and otherwise at the latest state that will do.
    """
    row, config, model = series
    assert model is not None
    bank, changes = start or _start(connection, series, since), changes or {}
    first, width = bank.t + 1, len(config.regressors)
    count = max((row.n if until is None else until) - bank.t, 0)
    if count > 1000 and start is None:
        check_run(bank, count)
    if first <= row.n:
        y, x, censored = record.history(connection, row.key, range(first, first + count), width)
    else:
        blank = np.full((1 + width, count), np.nan)
        y, x, censored = blank[0], blank[1:], NO_FLAGS
    if not len(censored) and any(reading.censored for reading in changes.values()):
        censored = np.zeros(count, bool)
    for t, reading in changes.items():
        if t >= first:
            y[t - first] = math.nan if reading.y is None else reading.y
            if len(censored):
                censored[t - first] = reading.censored
            for column, value in zip(x, reading.x, strict=True):
                column[t - first] = math.nan if value is None else value
    if specs is None and row.intervened_until >= first:
        specs = interventions_of(connection, series)
    scheduled = schedule(specs, model.prior, config.calendar) if specs else NO_INTERVENTIONS
    scored = range(min(changes), max(changes) + 1) if changes else _NO_STEPS
    columns = dict(zip(config.regressors, x, strict=True))
    return partial(advance, series, bank, y, columns, censored, scheduled, scored)


def check_run(bank: Bank, steps: int) -> None:
    """Refuse a run that is too long to make within a request."""
    seconds = steps * ROW_SECONDS + filter_seconds(steps, bank.size, bank.members)
    remedy = "Store the whole series again, as a job: PUT it with Prefer: respond-async."
    check_limit("max_inline_seconds", seconds, "The estimated work in seconds", (), remedy)


class _Ready(NamedTuple):
    """A run that was made on a snapshot, of a series that then had `n` steps."""

    asked: tuple[object, ...]
    n: int
    outcome: ReplayResult | InvalidInput


def replay_in(
    unit: UnitOfWork,
    series: Series,
    since: int,
    *,
    until: int,
    changes: Mapping[int, record.Reading] | None = None,
    specs: Sequence[InterventionSpec] | None = None,
) -> ReplayResult:
    """Replay within a write, or raise Postponed for a long run, which is then made outside it."""
    row, _, model = series
    assert model is not None
    connection = unit.connection(row.id, flush=since <= row.n)
    steps = until - since + 1 + (CHECKPOINT_STEPS // 2 if since <= row.n else 0)
    if unit.offload is None or steps < CHECKPOINT_STEPS // 2:
        return replay(connection, series, since, changes=changes, specs=specs, until=until)

    def asked(of: Series) -> tuple[object, ...]:
        return of.row.key, of.row.epoch, of.row.model, of.config.regressors, since, changes, specs

    def survives(n: int, later_n: int) -> bool:
        """Return whether steps that were appended after the n-th just follow the run."""
        return n == later_n or (
            n < later_n and until == row.n and max([*(changes or ()), since]) <= n
        )

    def prepare() -> _Ready | None:
        try:
            with database().read() as snapshot:
                now = load(snapshot, [row.id]).get(row.id)
                if not (now and now.model and asked(now) == asked(series)):
                    return None
                if not survives(row.n, n := now.row.n):
                    return None
                end = until + n - row.n
                run = read_replay(snapshot, now, since, changes=changes, specs=specs, until=end)
            return _Ready(asked(series), n, run())
        except InvalidInput as error:
            return _Ready(asked(series), n, error)

    ready: _Ready | None = unit.offload.ready.get(row.id)
    if ready and ready.asked == asked(series) and survives(ready.n, row.n):
        if isinstance(head := ready.outcome, InvalidInput):
            raise head
        if head.bank.t <= until:
            tail = replay(connection, series, since, specs=specs, start=head.bank, until=until)
            checkpoints, alerts = head.checkpoints + tail.checkpoints, head.alerts + tail.alerts
            return tail._replace(checkpoints=checkpoints, alerts=alerts, scores=head.scores)
    bank = model.prior
    seconds = _RUN_SECONDS + steps * ROW_SECONDS + filter_seconds(steps, bank.size, bank.members)
    size = len(row.state or b"") * (2 + steps // checkpoint_spacing(bank))
    unit.offload.admit(row.id, seconds, size, prepare)
    return replay(connection, series, since, changes=changes, specs=specs, until=until)


def current(connection: Connection, series: Series) -> ReplayResult:
    """Return the series as it stands, rebuilt from the record if its state cannot be read."""
    return replay(connection, series, series.row.n + 1)


def stage(
    unit: UnitOfWork,
    series: Series,
    replayed: ReplayResult | None,
    since: int,
    old_n: int,
    *,
    checkpoints_are_stored: bool = False,
    live_from: float = math.inf,
) -> Series:
    """Keep the series in the state that a run left, which differs from the old from `since` on.

    New alerts before the step `live_from` are historical.
    """
    row, rewritten = series.row, since <= old_n
    alerts = [alert for alert in replayed.alerts if alert["t"] >= since] if replayed else []
    if rewritten and not checkpoints_are_stored:
        record.drop_checkpoints(unit.connection(row.id), row.key, since)
    if rewritten:
        series = series.with_row(epoch=row.epoch + 1).with_state(None)
        expired = series.config.alerts_expired_through
        unit.findings.append(AlertChanges(row.key, alerts, since, expired, live_from))
    elif alerts:
        unit.findings.append(AlertChanges(row.key, alerts, live_from=live_from))
    if replayed and not checkpoints_are_stored:
        unit.checkpoints += [(row.key, t, state) for t, state in replayed.checkpoints]
    if replayed:
        series = series.with_state(replayed.bank)
    unit.put(series)
    return series


def _start(connection: Connection, series: Series, since: int) -> Bank:
    """Return the latest state from before this step."""
    row, _, model = series
    assert model is not None
    if since > row.n and (held := waiting_steps(series)):
        return held.through(len(held.y))
    checkpoint = record.checkpoint_before(connection, row.key, since)
    return _decoded(checkpoint, model.prior) or model.prior


class Waiting(NamedTuple):
    """A stored state, and the steps that have come since it was written.

    Those are all exact: only the bulk path leaves steps waiting, and it takes no censored value.
    """

    bank: Bank
    y: Floats
    x: Floats
    monitor: Monitor

    def through(self, count: int) -> Bank:
        """Return the state after so many of the steps."""
        if not count:
            return self.bank
        return run(self.bank, self.y[:count], self.x[:count], monitor=self.monitor).bank


def waiting_steps(series: Series) -> Waiting | None:
    """Return what the series' row holds, if that can be read and reaches its last step."""
    row, config, model = series
    assert model is not None
    if (bank := _decoded(row.state, model.prior)) is None:
        return None
    width = 1 + len(model.inputs.columns)
    recent = row.recent or b"" if bank.t < row.n else b""
    if bank.t < row.n and len(recent) != 8 * width * (row.n - bank.t):
        return None
    steps = np.frombuffer(recent).reshape(-1, width)
    return Waiting(bank, steps[:, 0], steps[:, 1:], config.monitoring)


def _decoded(state: bytes | None, prior: Bank) -> Bank | None:
    try:
        return unpack_state(state, prior) if state else None
    except Unreadable as error:
        _log.warning("A stored state is unreadable, and is rebuilt from the record: %s", error)
        return None
