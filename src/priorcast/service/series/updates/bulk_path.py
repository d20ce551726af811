"""The usual update, of one series or of thousands: a value for the next step that raises no alert.

Such values are run together, and each then writes only its observation and its series' small row.
The state is written at every few steps, and the values since are run again at each use.
Around an excursion it is left for longer, as the detector needs a state from before that.
"""

import math
import struct
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from priorcast.core.dlm.fleet import FleetRun
from priorcast.core.dlm.system import BERNOULLI
from priorcast.data.categories import new_category_warnings, sources_of
from priorcast.errors import InvalidInput
from priorcast.forecasting.incidents import Scored
from priorcast.forecasting.schemas.requests import ForecastOptions
from priorcast.forecasting.schemas.results import Forecast
from priorcast.service.series.fits.staleness import is_stale
from priorcast.service.series.results import Outcome
from priorcast.service.series.state.bulk_columns import Numbers, are_numbers, as_numbers
from priorcast.service.series.state.bulk_runs import (
    Runnable,
    alike,
    forecasts_of,
    points_of,
    run_group,
    runnable,
)
from priorcast.service.series.state.config import read_config
from priorcast.service.series.state.detector import is_at_rest, is_silent, is_stirred
from priorcast.service.series.state.plan import NO_PLAN, Plan
from priorcast.service.series.state.replay import CHECKPOINT_STEPS
from priorcast.service.series.state.series import Series, bare
from priorcast.service.series.state.unit_of_work import UnitOfWork
from priorcast.service.series.updates.excursions import followed
from priorcast.service.series.updates.steps import NewObservations
from priorcast.service.settings import settings
from priorcast.service.storage.record import Reading, as_row
from priorcast.service.storage.series import SeriesRow

STATE_STEPS = 8  # between writes of a state, each of which costs as much as some twenty steps
_LARGE_STATE = 100_000  # bytes that add as many steps again: slots slow a write, but not a step
_MOST_WAITING = 32  # steps, beyond which the state is written even during an excursion
_NEXT_STEP = ForecastOptions(h=1)
_FLOAT = struct.Struct("<d").pack


class Stepped(NamedTuple):
    """What a value makes of its series, for as long as that has the row `before`."""

    before: SeriesRow
    after: SeriesRow
    outcome: Outcome
    forecast: Forecast | None
    x: tuple[float, ...]  # in the order of the series' regressors
    is_calm: bool  # it leaves the series' detector at rest


def step_together(
    rows: Sequence[SeriesRow | None],
    sent: Sequence[NewObservations | None],
    now: float,
    *,
    ahead: bool,
    plans: Mapping[int, Plan] | None = None,
) -> list[Stepped | None]:
    """Work out what each update does to its series' row, with the next forecast if `ahead`.

    None is for one that is left to the general path, as are all series with regressors unless
    their `plans` are given, by key. This touches no database.
    """
    h, most = int(ahead), settings().max_points
    pairs = enumerate(zip(rows, sent, strict=True))
    prepared = [_prepare(i, row, each, h, most, plans) for i, (row, each) in pairs if row and each]
    results: list[Stepped | None] = [None] * len(sent)
    for group in alike([each for each in prepared if each]):
        group, run = run_group(group, h, np.array(_values(group, sent), float))
        y = _values(group, sent)
        for at, stepped in _scored(group, run, y, now, ahead=ahead) if group else ():
            results[at] = stepped
    return results


def _values(group: list[Runnable], sent: Sequence[NewObservations | None]) -> list[float | None]:
    return [cast(NewObservations, sent[each.at]).y[0] for each in group]


def _scored(
    group: list[Runnable], run: FleetRun, y: list[float | None], now: float, *, ahead: bool
) -> Iterator[tuple[int, Stepped]]:
    met = run.predictive(run.last_step)
    yhat, p_value = points_of(met, run.prefer_means()), met.p_value(np.array(y, float))
    forecasts = forecasts_of(group, run, _NEXT_STEP) if ahead else [None] * len(group)
    scored = zip(group, y, yhat.tolist(), p_value.tolist(), forecasts, strict=True)
    for i, (series, value, point, chance, forecast) in enumerate(scored):
        if ahead and forecast is None:
            continue
        row = series.row
        calm = is_at_rest(row) and (value is None or not is_stirred(row, value, point, chance))
        outcome: Outcome = {
            "t": series.packed.t,
            "ds": series.stamps[0] if series.stamps else None,
            "y": value,
            "status": "appended",
            "yhat": point,
            "p_value": chance,
            "alert": None,
        }
        after = _row_after(series, value, run, i, now, calm=calm)
        x = tuple(series.x[name][0] for name in series.config.regressors)
        yield series.at, Stepped(row, after, outcome, forecast, x, calm)


def stage(unit: UnitOfWork, stepped: Stepped) -> None:
    after, outcome, y = stepped.after, stepped.outcome, stepped.outcome["y"]
    unit.put_row(after)
    unit.observations.append(as_row(after.key, after.n, Reading(y, stepped.x)))
    unit.statuses["appended"] += 1
    if not stepped.is_calm and y is not None:
        step = Scored(after.n, y, cast(float, outcome["yhat"]), cast(float, outcome["p_value"]))
        unit.put_row(followed(unit, bare(after), after.n, [step], live=True).row)


def _prepare(
    at: int,
    row: SeriesRow,
    sent: NewObservations,
    h: int,
    most: int,
    plans: Mapping[int, Plan] | None,
) -> Runnable | None:
    """Decide whether an update takes the bulk path, and if it does make it ready to run."""
    if len(sent.y) != 1 or sent.adding or sent.is_censored(0):
        return None
    if (y := sent.y[0]) is None and h:  # a forecast from within a gap may need a warning
        return None
    regressors = None
    if sent.x or read_config(row.config).regressors:
        if plans is None:
            return None
        regressors = partial(_regressors, sent, plans.get(row.key, NO_PLAN))
    ds, t, n = sent.ds[0] if sent.ds else None, sent.t[0] if sent.t else None, row.n + 1
    if (t or n) != n or n > most or n % CHECKPOINT_STEPS == 0 or is_silent(row.detector):
        return None
    spacing = STATE_STEPS * (1 + len(row.state or b"") // _LARGE_STATE)
    # By the key too, so that series which are fed together take turns to write their states.
    keep = (row.key + n) % spacing == 0
    series = runnable(at, row, h, taking=True, keep=keep, regressors=regressors)
    if series is None or not _is_ordinary(series, y):
        return None
    if ds is None or (series.stamps and (ds == series.stamps[0] or _is_next(series, ds))):
        return series
    return None


def _is_ordinary(series: Runnable, y: float | None) -> bool:
    """Return whether the model can take the value as it is, with no check that might refuse it."""
    prior = series.outline.model.prior
    if prior.system.observation.family == BERNOULLI:
        return False
    if y is None:
        return True
    is_transformable = (
        y > 0 or series.config.model_type == "auto" or prior.observation.power[0] == 1
    )
    return y >= prior.floor and is_transformable


def _regressors(sent: NewObservations, plan: Plan, series: Series) -> Numbers | None:
    """Return the next step's columns, if it has a usual value for each and for no other."""
    known, x = series.config.regressors, dict[str, Any](sent.x)
    if plan.entries:
        planned = plan.by_step(series.config.calendar).get(series.row.n + 1, {})
        x = {name: [value] for name, value in planned.items()} | x
    if x.keys() == set(known) and are_numbers(x):
        return x
    if x.keys() != set(sources_of(known, known)) or new_category_warnings(x, known):
        return None
    columns = as_numbers(x, "x", known)
    return columns if columns.keys() == set(known) and are_numbers(columns) else None


def _is_next(series: Runnable, ds: str) -> bool:
    calendar, snap = series.config.calendar, series.config.duplicates != "error"
    try:
        return bool(calendar and calendar.steps([ds], snap=snap).item() == series.packed.t)
    except InvalidInput:
        return False


def _row_after(
    series: Runnable, y: float | None, run: FleetRun, i: int, now: float, *, calm: bool
) -> SeriesRow:
    _, row, config, outline, packed, *_ = series
    model, state = outline.model, row.state
    columns = packed.coming.columns
    if packed.keep and (calm or len(packed.waiting) >= _MOST_WAITING * 8 * (1 + columns)):
        recent, state = b"", outline.state_prefix + run.states[i]
    else:
        recent = packed.waiting + _FLOAT(math.nan if y is None else y)
        recent += run.x[i, :columns].tobytes() if columns else b""
    # Not `_replace`, which takes several times as long.
    latest = now, recent, row.detector, state, row.packed_model
    row = SeriesRow._make((row.key, row.id, row.version + 1, packed.t, *row[4:10], *latest))
    if row.due_at is not None or model.given:
        return row
    # Only such a value is judged by the members' numbers.
    if y is not None and y <= 0 and model.prior.floor < 0 and not model.prior.counts:
        model = replace(model, prior=run.bank(i))
    stale = is_stale(Series(row, config, model), model.prior, (y,))
    return row._replace(due_at=now) if stale else row
