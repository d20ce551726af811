"""The columns that the automatic model regresses on, whether given or derived from the series."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.auto.learn import most_states
from priorcast.core.auto.members import Regressors
from priorcast.core.dlm.bank import Bank
from priorcast.data.frequency import SECOND, YEAR, parse_frequency
from priorcast.data.grid import Grid
from priorcast.errors import Caveat
from priorcast.limits import check_states
from priorcast.models.calendar.columns import Clock, TradingDays
from priorcast.models.calendar.cycles import ClosureProfile, closure_profiles
from priorcast.models.calendar.holidays import Holiday
from priorcast.models.calendar.search import search_calendar
from priorcast.models.inputs import Inputs, Regressor

BENDING_VALUES = 200  # a regressor's response may bend once it has this many values,
BENDING_LEVELS = 20  # of which this many are distinct,
BENDING_REGRESSORS = 4  # and there are no more such regressors than this
BENDS = (0.2, 0.5, 0.8)  # the quantiles at which it may


class Design(NamedTuple):
    inputs: Inputs
    x: Floats  # (T, columns)
    groups: list[Regressors]
    periods: list[float]
    trading: Floats  # y, less the zeros at times when the series is regularly closed
    warnings: list[Caveat]

    @property
    def clocked(self) -> bool:
        return any(isinstance(column, Clock) for column in self.inputs.columns)

    def periods_used(self, bank: Bank) -> list[float]:
        """Return those that serve the bank's seasons or slots, its peaks, or its gate."""
        used = {part.period for part in bank.parts if part.harmonics} | {bank.slot_count}
        for column in self.inputs.columns:
            cyclic = isinstance(column, ClosureProfile) and column.cycle == "steps"
            used.add(len(column.log_odds) if cyclic else getattr(column, "period", 0))  # type: ignore[union-attr]
        return [p for p in self.periods if any(abs(p - each) < 1e-9 * p for each in used)]


def design_for(
    grid: Grid, periods: list[float], holidays: Sequence[Holiday], *, gated: bool
) -> Design:
    regressors, steps = _regressors(grid), range(1, len(grid.y) + 1)
    given = Inputs(columns=(*regressors, *holidays))
    check_states(most_states(periods, len(grid.y), len(given.columns)))
    x, trading, amounts = given.matrix(grid.x, grid.calendar, steps), grid.y, grid.y
    profiles: list[ClosureProfile] = []
    if gated:
        profiles, chances = closure_profiles(grid, periods)
        trading = grid.y[(chances > 0.1 * chances.max()) | (grid.y != 0)]
        # Among small counts a zero is one more value. Among large amounts it is a closure.
        if np.median(grid.y[grid.y > 0]) > 10 or np.nanmean(trading == 0) > 0.5:
            amounts = np.where(grid.y == 0, np.nan, grid.y)
    found = search_calendar(grid, amounts, x, holidays, periods)
    calendar = grid.calendar
    clock = (
        [Clock(local=True)]
        if calendar and calendar.timezone and calendar.step_seconds < 86_400
        else []
    )
    derived = Inputs(columns=(*found.columns, *profiles, *clock))

    kinds = ["regression"] * len(regressors) + ["holidays"] * len(holidays)
    kinds += [column.component for column in found.columns] + ["closures"] * len(profiles)
    groups = []
    for kind in dict.fromkeys(kinds):
        own = [c for c in found.columns if c.component == kind and not isinstance(c, TradingDays)]
        columns = tuple(j for j, each in enumerate(kinds) if each == kind)
        groups.append(Regressors(kind, columns, tuple(c.peak for c in own), found.shift))
    if derived.columns:
        x = np.hstack([x, derived.matrix({}, calendar, steps)])
    inputs = Inputs(columns=given.columns + derived.columns)
    return Design(inputs, x, groups, periods, trading, found.warnings)


def steps_per_year(grid: Grid) -> float | None:
    if grid.calendar:
        return YEAR / SECOND / grid.calendar.step_seconds
    return YEAR / parse_frequency(grid.freq).length if grid.freq else None


def _regressors(grid: Grid) -> list[Regressor]:
    """Centre each on its median, which leaves a flag at 0 and the trend at its usual level."""
    columns, bends = [], []
    for name, x in grid.regressors.items():
        values = np.sort(x[~np.isnan(x)])
        columns.append(Regressor(name=name, centre=values[len(values) // 2] if len(values) else 0))
        if len(values) >= BENDING_VALUES and len(np.unique(values)) >= BENDING_LEVELS:
            knots = np.unique(np.quantile(values, BENDS))
            inside = knots[(values[0] < knots) & (knots < values[-1])]
            bends.append([Regressor(name=name, centre=knot, above=True) for knot in inside])
    if len(bends) <= BENDING_REGRESSORS:
        columns += [column for bend in bends for column in bend]
    return columns
