"""Taking observations into one series: new steps, repeats, late values, corrections and events.

A last step that was made by adding events is still filling. It is stored as step n + 1, where
the model does not see it, until a later step or its own total arrives.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from priorcast.errors import Caveat
from priorcast.forecasting.staleness import is_misled
from priorcast.limits import check_limit
from priorcast.service.series.fits.staleness import is_stale
from priorcast.service.series.results import Outcome, Status
from priorcast.service.series.state import window
from priorcast.service.series.state.detector import heard_from, renumbered
from priorcast.service.series.state.replay import ReplayResult, replay, replay_in, stage
from priorcast.service.series.state.series import Series
from priorcast.service.series.state.trimming import trim
from priorcast.service.series.state.unit_of_work import UnitOfWork
from priorcast.service.series.updates import categories, caveats, planned, refusals
from priorcast.service.series.updates.excursions import followed, scored
from priorcast.service.series.updates.merges import keep_buckets, merged
from priorcast.service.series.updates.readings import readings_of, zeros_between
from priorcast.service.series.updates.steps import NewObservations, move_calendar, steps_within
from priorcast.service.storage import record
from priorcast.service.storage.record import Reading

_UNSCORED = (None, None)
_HISTORY_STEPS = 100  # so many in one update are a history, and so is a step that far from the end


class Observed(NamedTuple):
    series: Series
    replayed: ReplayResult | None  # None without a model, or where its input has not changed
    results: list[Outcome]  # in the order sent
    warnings: list[Caveat]


class _Edit(NamedTuple):
    """What a request does to a series' record."""

    writes: dict[int, Reading]
    earlier: dict[int, Reading]  # what the writes replace, which is kept among the corrections
    changes: dict[int, Reading]  # to the complete steps, which are what the model sees
    n: int
    filling: bool


def observe(unit: UnitOfWork, series_id: str, sent: NewObservations) -> Observed:
    """Stage the observations, or raise having staged nothing."""
    series = unit.series(series_id)
    if series.config.has_plan and sent.y:
        sent = planned.completed(unit.connection(series_id), series, sent)
    if not sent.x:
        return _observe(unit, series, sent)
    added, warnings = categories.unseen(series, sent)
    with unit.tentatively() if added else nullcontext():
        series = categories.widened(unit, series, added) if added else series
        sent, ignored = categories.in_columns(series, sent)
        observed = _observe(unit, series, sent)
    return observed._replace(warnings=warnings + ignored + observed.warnings)


def _observe(unit: UnitOfWork, series: Series, sent: NewObservations) -> Observed:
    series = _with_regressors(series, sent)
    if not sent.y:
        return Observed(series, None, [], [])
    if series.config.lent_steps and not series.last:  # its model began where its group ends
        series = series.without_model().with_row(due_at=unit.now)
    if (steps := steps_within(series, sent)) is not None:
        if min(steps) < series.first:
            return _take_those_kept(unit, series, steps, sent)
        return _take(unit, series, steps, sent)
    with unit.tentatively() as connection:
        placed, steps, warnings, start = move_calendar(connection, series, sent)
        moved_to = start if placed.config != series.config else None
        observed = _take(unit, placed, steps, sent, moved_to)
        return observed._replace(warnings=warnings + observed.warnings)


def _take_those_kept(
    unit: UnitOfWork, series: Series, steps: Sequence[int], sent: NewObservations
) -> Observed:
    """Pass over values from before the cut, so that a feed's overlapping resends still work."""
    kept = [i for i, t in enumerate(steps) if t >= series.first]
    observed = Observed(series, None, [], [])
    if kept:
        observed = _take(unit, series, [steps[i] for i in kept], sent.rows(kept))
    results = dict(zip(kept, observed.results, strict=True))
    unit.statuses["dropped"] += len(steps) - len(kept)
    return observed._replace(
        results=[
            results.get(i) or _outcome(t, ds, Reading(y, (), sent.is_censored(i)), "dropped")
            for i, (t, ds, y) in enumerate(zip(steps, _stamps(series, steps), sent.y, strict=True))
        ],
        warnings=observed.warnings + caveats.dropped_warnings(series, steps),
    )


def _take(
    unit: UnitOfWork,
    series: Series,
    steps: Sequence[int],
    sent: NewObservations,
    moved_to: int | None = None,
) -> Observed:
    """Take values at their steps. `moved_to` is the old first step, if all have new numbers."""
    row, model = series.row, series.model
    old: dict[int, Reading] = {}
    if (start := min(*steps, row.n + 1)) <= series.last:
        old = record.readings(unit.connection(row.id), row.key, range(start, max(steps) + 1))
    new = readings_of(series, steps, sent, old)
    merge = None
    if sent.merge not in ("replace", "add"):
        merge = merged(unit.connection(flush=False), series, steps, sent, old, new)
        new = merge.readings
    statuses = {t: _status(t > series.last, old.get(t), new[t], sent.adding) for t in new}
    zeros = {}
    if series.config.absent == "zero":
        connection = unit.connection(row.id, flush=bool(series.config.regressors))
        zeros = zeros_between(connection, series, new, moved_to or 1)
        if zeros and series.config.has_plan:
            zeros = planned.with_planned_x(connection, series, zeros)
    edit = _edit(series, new, old, statuses, zeros, sent.adding)
    stamps, replayed = _stamps(series, steps), None
    last, old_last = edit.n + edit.filling, series.last
    skipped = last - series.last - sum(t > series.last for t in new)
    leaps = window.is_leap(series, last, skipped)
    warnings = caveats.skip_warnings(series, skipped) if moved_to is None else []
    warnings += caveats.replaced_mean_warnings(series, sent, old, new)
    warnings += caveats.replaced_sum_warnings(series, steps, sent, old)
    if edit.writes or edit.n != row.n or moved_to or (merge and merge.buckets):
        since = 1 if moved_to else min([*edit.changes, min(edit.n, row.n) + 1])
        if model is not None and moved_to:  # no snapshot has the new numbers
            replayed = replay(unit.connection(), series, 1, changes=edit.changes, until=edit.n)
        elif model is not None and (edit.changes or edit.n != row.n):
            replayed = replay_in(unit, series, since, changes=edit.changes, until=edit.n)
        if leaps:
            series = window.held(trim(unit, series, window.first_spared(series)), last, skipped)
        live = len(new) < _HISTORY_STEPS
        series = renumbered(series, moved_to - 1) if moved_to else series
        series = series if unit.is_timed else heard_from(unit, series)
        series = _keep(unit, series, edit, replayed, since, live=live)
        if merge:
            keep_buckets(unit.connection(flush=False), series, merge, old_last)
        if replayed and (appended := {t: each for t, each in edit.changes.items() if t > row.n}):
            series = followed(unit, series, min(appended), scored(replayed, appended), live=live)
            unit.put(series)
        warnings += caveats.pause_warnings(series) if leaps else []

    scores = replayed.scores if replayed else {}
    alerts = {alert["t"]: alert for alert in replayed.alerts} if replayed else {}
    again: Status = "added" if sent.adding else "duplicate"  # a step's second row in one request
    results: list[Outcome] = []
    for t, ds in zip(steps, stamps, strict=True):
        first = t in statuses
        outcome = _outcome(t, ds, new[t], statuses.pop(t, again))
        if first and t in edit.changes:
            outcome["yhat"], outcome["p_value"] = scores.get(t, _UNSCORED)
            outcome["alert"] = alerts.get(t)
        unit.statuses[outcome["status"]] += 1
        results.append(outcome)
    return Observed(series, replayed, results, warnings)


def _stamps(series: Series, steps: Sequence[int]) -> Sequence[str | None]:
    calendar = series.config.calendar
    return calendar.stamps(np.array(steps)) if calendar else [None] * len(steps)


def _outcome(t: int, ds: str | None, reading: Reading, status: Status) -> Outcome:
    outcome: Outcome = {
        "t": t,
        "ds": ds,
        "y": reading.y,
        "status": status,
        "yhat": None,
        "p_value": None,
        "alert": None,
    }
    if reading.censored:
        outcome["censored"] = True
    return outcome


def _edit(
    series: Series,
    new: Mapping[int, Reading],
    old: Mapping[int, Reading],
    statuses: Mapping[int, Status],
    zeros: Mapping[int, Reading],
    adding: bool,
) -> _Edit:
    """Work out what the new readings change. The `zeros` are for steps that they skip."""
    row, config, _ = series
    last = max(series.last, max(new))
    filling = adding if last in new else config.filling
    n = last - filling
    writes = {t: reading for t, reading in new.items() if statuses[t] != "duplicate"}
    earlier = {
        t: old[t]
        for t in (writes if old else ())
        if statuses[t] == "corrected" or (statuses[t] == "added" and t <= min(n, row.n))
    }
    writes |= zeros
    changes = {t: reading for t, reading in writes.items() if t <= n}
    if config.filling and n > row.n and series.last in old:
        changes.setdefault(series.last, old[series.last])
    return _Edit(writes, earlier, changes, n, filling)


def _keep(
    unit: UnitOfWork,
    series: Series,
    edit: _Edit,
    replayed: ReplayResult | None,
    since: int,
    *,
    live: bool,
) -> Series:
    old, config, model = series
    series = series.changed(unit.now).with_row(n=edit.n)
    if edit.filling != config.filling:
        series = series.configured(filling=edit.filling)
    if old.due_at is None and (replayed or not model) and _is_due(series, edit, replayed, since):
        series = series.with_row(due_at=unit.now)
    if edit.earlier:
        record.keep_earlier(unit.connection(old.id), old.key, edit.earlier, unit.now)
    live_from = min(old.n, edit.n - _HISTORY_STEPS) + 1 if live else math.inf
    if config.calendar and (stamp := unit.last_old_step.get(old.id)):
        live_from = max(live_from, int(config.calendar.steps([stamp], snap=True)[0]) + 1)
    series = stage(unit, series, replayed, since, old.n, live_from=live_from)
    unit.observations += [record.as_row(old.key, t, each) for t, each in edit.writes.items()]
    # Old steps go a checkpoint's worth at a time, and never from under a fit that is to read them.
    if config.keep_steps and replayed and replayed.checkpoints and series.row.due_at is None:
        series = trim(unit, series)
    return series


def _is_due(series: Series, edit: _Edit, replayed: ReplayResult | None, since: int) -> bool:
    """Return whether the edit calls for learning the model again."""
    row, _, model = series
    changes = edit.changes
    if model is None and row.model is not None:  # it is stored, but of no use
        return True
    if is_stale(series, replayed and replayed.bank, [each.telling for each in changes.values()]):
        return True
    if since > row.learned_n:
        return False
    if model is None or replayed is None:
        return True
    if row.n < row.learned_n:  # it learned from a step that has turned out to be still filling
        return not model.given
    corrections = (  # lazily, since steps that the prior has taken in have no scores
        (edit.earlier[t].y, changes[t].telling, replayed.scores[t][0])
        for t in edit.earlier.keys() & changes.keys()
    )
    return is_misled(model, corrections, since=since, changed=len(changes), learned_n=row.learned_n)


def _status(beyond: bool, old: Reading | None, new: Reading, adding: bool) -> Status:
    if beyond:
        return "appended"
    if new == (old or Reading(None, (None,) * len(new.x))):
        return "duplicate"
    if old is None or old.y is None:
        return "filled"
    return "added" if adding else "corrected"


def _with_regressors(series: Series, sent: NewObservations) -> Series:
    """Give an empty series the regressors of its first observations, and refuse any later ones."""
    config = series.config
    if not (unknown := [name for name in sent.x if name not in config.regressors]):
        return series
    if series.last:
        raise refusals.unknown_regressor(series, unknown[0])
    check_limit("max_states", len(unknown), "The number of regressors", ("x",))
    return series.with_config(replace(config, regressors=(*config.regressors, *unknown)))
