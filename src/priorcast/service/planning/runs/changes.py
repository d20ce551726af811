"""What moved between two runs, and why.

Overrides are read from the runs. The other reasons are told apart by running the series' present
model on each run's data and plan, as the record of corrections and interventions gives them.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from priorcast.core.arrays import Floats
from priorcast.core.predictive import Point
from priorcast.errors import Caveat, InvalidInput
from priorcast.forecasting.forecast import ahead_of
from priorcast.forecasting.totals.grouping import named
from priorcast.limits import check_limit
from priorcast.models.base import Model
from priorcast.models.interventions import InterventionSpec, schedule, steps_of
from priorcast.service.planning.runs import saved
from priorcast.service.planning.schemas import ForecastChange, Reasons, RunChanges
from priorcast.service.series.state.replay import ReplayResult, read_replay
from priorcast.service.series.state.series import Series, load, read_intervention
from priorcast.service.storage import record, runs
from priorcast.service.storage.database import database
from priorcast.service.storage.runs import SavedRow

_EXPLAINING_SECONDS = 5e-3  # roughly, for each series


class _Side(NamedTuple):
    """A series' forecast in one run, over the steps that the other run has too."""

    row: SavedRow
    saved_at: float
    skipped: int  # its steps before those
    yhat: Floats
    baseline: Floats


def compare_runs(
    name: str,
    since: str,
    *,
    ids: Sequence[str],
    tags: Sequence[str],
    limit: int,
    expect: Callable[[float], None],
) -> RunChanges:
    with database().read() as connection:
        headers = saved.find_run(connection, since, "since"), saved.find_run(connection, name)
        count = min(each.summary["saved"] for each in headers)
        seconds = 5e-5 * count + _EXPLAINING_SECONDS * min(limit, count)
        check_limit("max_inline_seconds", seconds, "The estimated work in seconds", ("limit",))
        expect(seconds)
        old, new = (runs.forecasts_in(connection, each.key, ids, tags) for each in headers)
    pairs = {i: _sides(headers, old[i], row) for i, row in new.items() if i in old}
    sides = {i: pair for i, pair in pairs.items() if pair}
    moved = sorted(sides, key=lambda i: -abs(sides[i][1].yhat.sum() - sides[i][0].yhat.sum()))
    warnings: list[Caveat] = []
    if apart := sorted((old.keys() | new.keys()) - sides.keys()):
        message = f"Series {named(apart)} is in only one of the runs, or has no steps in both."
        warnings.append({"code": "not_compared", "message": message})
    asked = [each.summary["request"] for each in headers]
    if other := [
        name for name in ("point", "aggregate") if asked[0].get(name) != asked[1].get(name)
    ]:
        message = (
            f"The runs differ in {' and '.join(other)}, which alone changes yhat. That change "
        )
        warnings.append({"code": "options_differ", "message": message + "is among the components."})
    results = [_change(series_id, *sides[series_id]) for series_id in moved[:limit]]
    return {
        "name": name,
        "since": since,
        "compared": len(sides),
        "results": results,
        "warnings": warnings,
    }


def _sides(headers: Sequence[saved.Header], old: SavedRow, new: SavedRow) -> list[_Side]:
    """Return the two forecasts of the steps that both have, if there are any."""
    if (later := saved.steps_between(old, new)) is None or not (old.band and new.band):
        return []
    rows, skipped = (old, new), (max(later, 0), max(-later, 0))
    points = [saved.band_of(row, each.levels)[0] for row, each in zip(rows, headers, strict=True)]
    count = min(len(yhat) - skip for yhat, skip in zip(points, skipped, strict=True))
    sides = []
    for row, header, yhat, skip in zip(rows, headers, points, skipped, strict=True):
        baseline = np.frombuffer(row.baseline, "<f8") if row.baseline else yhat
        common = slice(skip, skip + count)
        sides.append(_Side(row, header.created_at, skip, yhat[common], baseline[common]))
    return sides if count > 0 else []


def _change(series_id: str, old: _Side, new: _Side) -> ForecastChange:
    before, after, count = float(old.yhat.sum()), float(new.yhat.sum()), len(new.yhat)
    own = float(new.baseline.sum() - old.baseline.sum())
    reasons: Reasons = {"data": own, "plan": 0.0, "override": after - before - own, "learning": 0.0}
    with suppress(InvalidInput):  # the record no longer reaches back, so all is put down to data
        if old.saved_at <= new.saved_at:
            reasons["plan"], reasons["learning"] = _plan_and_learning(series_id, old, new)
        else:
            plan, learning = _plan_and_learning(series_id, new, old)
            reasons["plan"], reasons["learning"] = 0.0 - plan, 0.0 - learning
    rest = own - reasons["plan"] - reasons["learning"]
    reasons["data"] = rest if abs(rest) > 1e-9 * max(abs(before), abs(after)) else 0.0
    ends = np.array([1, count]) + new.skipped
    calendar = new.row.calendar and saved.read_calendar(new.row.calendar)
    first, last = calendar.stamps(ends) if calendar else (ends + new.row.t - 1).tolist()
    return {
        "id": series_id,
        "ds": first,
        "until": last,
        "steps": count,
        "before": before,
        "after": after,
        "change": after - before,
        "components": reasons,
    }


class _Then(NamedTuple):
    """A series as it was when a run was saved."""

    n: int
    specs: list[InterventionSpec]
    run: Callable[[], ReplayResult]
    basis: saved.Basis


def _plan_and_learning(series_id: str, old: _Side, new: _Side) -> tuple[float, float]:
    """Return what those two added to the sum of the baseline, from the old run to the new."""
    with database().read() as connection:
        series = load(connection, [series_id]).get(series_id)
        if series is None or (model := series.model) is None:
            return 0.0, 0.0
        series = series.as_forecast()
        start = saved.first_step(new.row.t, new.row.calendar, series.config)
        if start is None:
            return 0.0, 0.0
        steps = range(start + new.skipped, start + new.skipped + len(new.yhat))
        was, now = (_then(connection, series, side, steps.start) for side in (old, new))
    point: Point = saved.unpack(new.row.rest)["point"]
    total = partial(_sum_over, series, model, steps, point)
    plan = total(now, now) - total(now, was) if was.basis.x or was.specs != now.specs else 0.0
    if was.basis.model == now.basis.model:
        return plan, 0.0
    data = total(now, was) - total(was, was)
    return plan, float(new.baseline.sum() - old.baseline.sum()) - plan - data


def _then(connection: Connection, series: Series, side: _Side, first_common: int) -> _Then:
    basis, key = saved.basis_of(side.row), series.row.key
    n = first_common - side.skipped - 1 - basis.lag
    changes: dict[int, record.Reading] = {}
    for t, earlier, replaced_at in record.corrections_of(connection, key, series.first).values():
        if replaced_at > side.saved_at and t <= n:
            changes.setdefault(t, earlier)
    stored = [
        (read_intervention(r.spec), r.created_at) for r in record.interventions_of(connection, key)
    ]
    specs = [spec for spec, made in stored if made <= side.saved_at]
    later = steps_of(
        [spec for spec, made in stored if made > side.saved_at], series.config.calendar
    )
    since = min(n + 1, *changes, *(each.start for each in later), series.row.n + 1)
    run = read_replay(connection, series, since, changes=changes, specs=specs, until=n)
    return _Then(n, specs, cache(run), basis)


def _sum_over(
    series: Series, model: Model, steps: range, point: Point, data: _Then, plan: _Then
) -> float:
    """Forecast from one run's data with the regressors and interventions of one run's plan."""
    if (bank := data.run().bank).t != data.n or data.n < plan.n:
        raise InvalidInput("too_few_points", "The series has been cut since.")
    x = dict(data.basis.x)
    for name, values in plan.basis.x.items():
        planned = values[data.n - plan.n :]
        x[name] = planned + x.get(name, [])[len(planned) :]  # a model may look further ahead
    calendar, h = series.config.calendar, steps.stop - 1 - data.n
    ahead = ahead_of(bank, model.inputs, calendar, h, x, schedule(plan.specs, bank, calendar), 0)
    return float(ahead.summary(point, [])[0, -len(steps) :].sum())
