"""Taking a series' new steps through its detector, and staging the incidents that they change."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import NO_FLAGS, Flags, Floats
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.filter import NO_INTERVENTIONS, Schedule, is_ignored, run
from priorcast.core.precedent import MEMORY
from priorcast.data.stamps import seconds_of
from priorcast.errors import InvalidInput
from priorcast.forecasting.bounds import p_values
from priorcast.forecasting.incidents import Change, Scored, follow, measured
from priorcast.models.interventions import schedule
from priorcast.service.series.state.detector import (
    detector_of,
    kind_of,
    step_as_shown,
    with_detector,
)
from priorcast.service.series.state.replay import (
    CHECKPOINT_STEPS,
    ReplayResult,
    replay,
    waiting_steps,
)
from priorcast.service.series.state.series import Series, grid_of, interventions_of
from priorcast.service.series.state.unit_of_work import UnitOfWork
from priorcast.service.storage import record
from priorcast.service.storage.incidents import IncidentChange
from priorcast.service.storage.record import Reading

_CHECKPOINTS = 4  # after which a precedent is measured again, in case it has narrowed


def followed(
    unit: UnitOfWork, series: Series, first: int, steps: Sequence[Scored], *, live: bool
) -> Series:
    """Follow the steps from `first` on, which have just been staged. Only `live` ones open any.

    Return the series for the caller to stage, unless it is the same. It need not have its model.
    """
    (row, config, _), old = series, detector_of(series.row)
    opening = live and config.alerting.direction != "none"
    if not (opening or old.excursion):
        return series
    partial = set()
    if config.calendar and (stamps := unit.partial_steps.get(row.id)):
        partial = set(config.calendar.steps(stamps, snap=True).tolist())
    steps = [s for s in steps if s.t not in partial and math.isfinite(s.yhat + s.p_value)]
    past = _Past(unit, series, first)
    detector, changes = follow(old, steps, config.alerting.rule, past, opening=opening)
    passed = row.n // CHECKPOINT_STEPS
    # By the key too, so that series which are fed together take turns.
    if passed > (first - 1) // CHECKPOINT_STEPS and (passed + row.key) % _CHECKPOINTS == 0:
        end = detector.excursion.start if detector.excursion else row.n + 1
        detector = detector._replace(precedent=measured(past.values_before(end), config.calendar))
    unit.incidents += [_as_stored(series, change) for change in changes]
    return series if detector == old else with_detector(series, detector)


def scored(replayed: ReplayResult, new: Mapping[int, Reading]) -> Sequence[Scored]:
    """Leave out gaps, steps that are to be ignored, and lower bounds that are not too high."""
    steps = []
    for t in sorted(new.keys() & replayed.scores.keys()):
        y, (yhat, p_value) = new[t].y, replayed.scores[t]
        if y is None or (new[t].censored and y <= yhat):
            continue
        if not is_ignored(replayed.interventions, t):
            steps.append(Scored(t, y, yhat, p_value))
    return steps


def _as_stored(series: Series, change: Change) -> IncidentChange:
    what, excursion = change
    started = step_as_shown(series, excursion.start)
    body = {"started": started, "peak": excursion.peak, "expected": excursion.expected}
    if what == "resolved":
        body["ended"] = step_as_shown(series, excursion.back_at)
    dated = seconds_of(started) if isinstance(started, str) else None
    return IncidentChange(series.row.key, what, kind_of(excursion), body, dated)


class _Stretch(NamedTuple):
    """A series' last steps, and its state before them."""

    bank: Bank
    y: Floats
    x: Floats
    censored: Flags = NO_FLAGS
    interventions: Schedule = NO_INTERVENTIONS


class _Past:
    """A stored series' record, of which each part is read when it is first wanted."""

    def __init__(self, unit: UnitOfWork, series: Series, first_new: int) -> None:
        self._unit, self._series, self._first_new = unit, series, first_new
        self._start = max(series.first, first_new - MEMORY)
        self._undisturbed: dict[int, list[tuple[float, float]]] = {}
        self.calendar = series.config.calendar

    def values_before(self, t: int) -> Floats:
        return self._values[: max(t - self._start, 0)]

    def undisturbed(self, origin: int, step: Scored) -> Scored:
        if origin >= step.t:
            return step
        if origin not in self._undisturbed:
            self._undisturbed[origin] = []
            with suppress(InvalidInput):  # the model's own forecast will have to do
                self._undisturbed[origin] = self._scores_without(origin)
        scores, back = self._undisturbed[origin], self._series.row.n + 1 - step.t
        if back <= len(scores) and math.isfinite(sum(scores[-back])):
            return Scored(step.t, step.y, *scores[-back])
        return step

    @cached_property
    def _values(self) -> Floats:
        row = self._series.row
        steps = range(self._start, row.n + 1)
        return record.history(self._unit.connection(row.id), row.key, steps, 0)[0]

    def _scores_without(self, origin: int) -> list[tuple[float, float]]:
        """Return the forecast and the p-value of each new step from `origin` on."""
        _, config, model = series = self._unit.series(self._series.row.id)
        if model is None or origin < max(config.first, model.prior.t + 1):
            return []
        stretch = _from_row(series, origin) or self._from_record(series, origin)
        bank, y, x, censored, planned = stretch
        ahead = run(bank, np.full(len(y), np.nan), x, keep="forecasts", interventions=planned)
        new = slice(max(self._first_new - origin, 0), None)
        forecasts = ahead.one_step.steps(new)
        chances = p_values(forecasts, y[new], censored[new])
        return list(zip(forecasts.point().tolist(), chances.tolist(), strict=True))

    def _from_record(self, series: Series, origin: int) -> _Stretch:
        row, config, model = series
        assert model is not None
        connection = self._unit.connection(row.id)
        bank = replay(connection, series, origin, until=origin - 1).bank
        grid, steps = grid_of(connection, series, origin), range(origin, row.n + 1)
        x = model.inputs.matrix(grid.x, config.calendar, steps, after=bank)
        planned = schedule(interventions_of(connection, series), model.prior, config.calendar)
        return _Stretch(bank, grid.y, x, grid.censored, planned)


def _from_row(series: Series, origin: int) -> _Stretch | None:
    """Return the stretch if its steps are all still waiting, as the bulk path lets them."""
    if not series.row.recent or not (held := waiting_steps(series)) or held.bank.t >= origin:
        return None
    count = origin - 1 - held.bank.t
    return _Stretch(held.through(count), held.y[count:], held.x[count:])
