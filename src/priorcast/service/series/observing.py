"""Taking observations into one series: new steps, repeats, late values and corrections."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from math import fsum
from typing import NamedTuple

import numpy as np

from priorcast.errors import Caveat, InvalidInput
from priorcast.limits import check_limit
from priorcast.service.series.config import SeriesConfig
from priorcast.service.series.loading import Series
from priorcast.service.series.placing import NewObservations, move_calendar, steps_within
from priorcast.service.series.replay import ReplayResult, replay, stage
from priorcast.service.series.schemas import Outcome, Status
from priorcast.service.series.staleness import is_stale
from priorcast.service.series.unit_of_work import UnitOfWork
from priorcast.service.storage import record
from priorcast.service.storage.record import Reading

_UNSCORED = (None, None)
_NOTABLE_GAP = 12
_GROSS = 10  # a correction this many times the error that it leaves has misled the learning too


class Observed(NamedTuple):
    series: Series
    replayed: ReplayResult | None  # None without a model, or where nothing changed
    results: list[Outcome]  # in the order sent
    warnings: list[Caveat]


def observe(unit: UnitOfWork, series_id: str, sent: NewObservations) -> Observed:
    """Stage the observations, or raise having staged nothing."""
    series = _with_regressors(unit.series(series_id), sent)
    if not sent.y:
        return Observed(series, None, [], [])
    if (steps := steps_within(series, sent)) is not None:
        return _take(unit, series, steps, sent, moved=False)
    with unit.tentatively() as connection:
        placed, steps, warnings = move_calendar(connection, series, sent)
        moved = placed.config != series.config
        return _take(unit, placed, steps, sent, moved=moved)._replace(warnings=warnings)


def _take(
    unit: UnitOfWork, series: Series, steps: Sequence[int], sent: NewObservations, *, moved: bool
) -> Observed:
    row, config, model = series
    old: dict[int, Reading] = {}
    if min(steps) <= row.n:
        span = range(min(steps), max(steps) + 1)
        old = record.readings(unit.connection(row.id), row.key, span)
    new = _readings(series, steps, sent, old)
    statuses = {t: _status(t > row.n, old.get(t), reading) for t, reading in new.items()}
    changes = {t: reading for t, reading in new.items() if statuses[t] != "duplicate"}
    stamps = config.calendar.stamps(np.array(steps)) if config.calendar else [None] * len(steps)
    replayed = None
    if changes or moved:
        since = 1 if moved else min(changes)
        if model is not None:
            connection = unit.connection(row.id, flush=since <= row.n)
            replayed = replay(connection, series, since, changes=changes)
        earlier = {t: old[t] for t in changes if statuses[t] == "corrected"} if old else {}
        series = _keep(unit, series, changes, earlier, replayed, since)

    scores = replayed.scores if replayed else {}
    alerts = {alert["t"]: alert for alert in replayed.alerts} if replayed else {}
    results: list[Outcome] = []
    for t, ds in zip(steps, stamps, strict=True):
        status = statuses.pop(t, "duplicate")  # as is a step's second row in one request
        yhat, p_value = _UNSCORED if status == "duplicate" else scores.get(t, _UNSCORED)
        alert = None if status == "duplicate" else alerts.get(t)
        unit.statuses[status] += 1
        results.append(
            {
                "t": t,
                "ds": ds,
                "y": new[t].y,
                "status": status,
                "yhat": yhat,
                "p_value": p_value,
                "alert": alert,
            }
        )
    return Observed(series, replayed, results, _gap_warnings(row.n, changes))


def _gap_warnings(n: int, steps: Collection[int]) -> list[Caveat]:
    """A slip in a date that is too small to refuse should still be noticed."""
    skipped = max(steps, default=0) - n - sum(t > n for t in steps)
    if not n or skipped < _NOTABLE_GAP:
        return []
    message = f"{skipped:,} steps after step {n:,} were skipped, and count as missing."
    return [{"code": "missing_steps", "message": message}]


def _keep(
    unit: UnitOfWork,
    series: Series,
    changes: Mapping[int, Reading],
    earlier: Mapping[int, Reading],
    replayed: ReplayResult | None,
    since: int,
) -> Series:
    old, config, model = series
    n = max(old.n, max(changes, default=0))
    row = old.stepped(n, unit.now, old.state)
    series = Series(row, config, model)
    if row.due_at is None and (
        is_stale(series, replayed and replayed.bank, [reading.y for reading in changes.values()])
        or (
            since <= row.learned_n and _invalidates_model(series, changes, earlier, replayed, since)
        )
    ):
        series = Series(row._replace(due_at=unit.now), config, model)
    if earlier:
        record.keep_earlier(unit.connection(row.id), row.key, earlier, unit.now)
    if replayed:
        series = stage(unit, series, replayed, since, old.n)
    else:
        series = series._replace(row=series.row._replace(epoch=row.epoch + (since <= old.n)))
        unit.put(series)
    unit.observations += [record.as_row(row.key, t, each) for t, each in changes.items()]
    return series


def _invalidates_model(
    series: Series,
    changes: Mapping[int, Reading],
    earlier: Mapping[int, Reading],
    replayed: ReplayResult | None,
    since: int,
) -> bool:
    """Whether changes to steps that the model was learned from call for learning it again."""
    row, _, model = series
    if model is None or replayed is None:
        return True
    if model.given:
        return False
    if since <= max(1, model.prior.t) or len(changes) > row.learned_n / 10:
        return True
    for t, reading in earlier.items():
        before, after, yhat = reading.y or 0.0, changes[t].y, replayed.scores[t][0]
        if after is None or abs(before - yhat) > _GROSS * abs(after - yhat):
            return True
    return False


def _status(beyond: bool, old: Reading | None, new: Reading) -> Status:
    if beyond:
        return "appended"
    if new == (old or Reading(None, (None,) * len(new.x))):
        return "duplicate"
    return "filled" if old is None or old.y is None else "corrected"


def _with_regressors(series: Series, sent: NewObservations) -> Series:
    """The first observations of an empty series may bring regressors; later ones may not."""
    row, config, _ = series
    if not (unknown := [name for name in sent.x if name not in config.regressors]):
        return series
    if row.n:
        raise InvalidInput(
            "unknown_regressor",
            f"x.{unknown[0]} is not among the regressors of series {row.id!r}, which are "
            f"{list(config.regressors)}. Leave it out, or store the series again with it.",
            ("x", unknown[0]),
        )
    check_limit("max_states", len(unknown), "The number of regressors", ("x",))
    return series.with_config(replace(config, regressors=(*config.regressors, *unknown)))


def _readings(
    series: Series, steps: Sequence[int], sent: NewObservations, old: Mapping[int, Reading]
) -> dict[int, Reading]:
    """One for each step. A regressor that is not sent keeps its stored value."""
    names = series.config.regressors
    rows: dict[int, list[Reading]] = {}
    for i, (t, y) in enumerate(zip(steps, sent.y, strict=True)):
        x = [
            sent.x[name][i]
            if name in sent.x
            else old[t].x[j]
            if t in old
            else _absent(series, name, y)
            for j, name in enumerate(names)
        ]
        rows.setdefault(t, []).append(Reading(y, tuple(x)))
    return {
        t: each[0] if len(each) == 1 else _merged(series.config, t, each)
        for t, each in rows.items()
    }


def _absent(series: Series, name: str, y: float | None) -> float | None:
    if y is not None and (series.model is None or name in series.model.inputs.regressors):
        detail = f"x.{name} is missing. Send it with each value, or as null if it is not known."
        raise InvalidInput("missing_x", detail, ("x", name))
    return None


def _merged(config: SeriesConfig, t: int, rows: Sequence[Reading]) -> Reading:
    """Several rows for one step, by the series' rule. Regressors are averaged, never summed."""

    def merge(column: Sequence[float | None], how: str) -> float | None:
        if not (values := [value for value in column if value is not None]):
            return None
        if how == "error" and len(set(values)) > 1:
            when = config.calendar.stamps(np.array([t]))[0] if config.calendar else f"step {t}"
            raise InvalidInput(
                "duplicate_timestamps",
                f"The request has both {min(values):.12g} and {max(values):.12g} for {when}. "
                "Remove one, or store the series with duplicates=mean, sum or last.",
                ("y",),
            )
        if how in ("sum", "mean"):
            return fsum(values) / (len(values) if how == "mean" else 1)
        return values[-1]

    how = config.duplicates
    columns = zip(*(row.x for row in rows), strict=True)
    x = tuple(merge(column, "mean" if how == "sum" else how) for column in columns)
    return Reading(merge([row.y for row in rows], how), x)
