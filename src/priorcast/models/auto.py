"""The automatic model."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from priorcast.core.arrays import Floats
from priorcast.core.auto.demand import choose_demand, has_closures, looks_like_counts
from priorcast.core.auto.detect import detect_periods
from priorcast.core.auto.learn import MEMBERS, most_states, search_size
from priorcast.core.auto.members import Regressors
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.monitor import Mode
from priorcast.data.frequency import SECOND, YEAR, parse_frequency
from priorcast.data.grid import Grid
from priorcast.errors import Caveat
from priorcast.limits import check_states
from priorcast.models import auto_report
from priorcast.models.base import (
    Model,
    ModelSpec,
    PosteriorOptions,
    Progress,
    filter_seconds,
)
from priorcast.models.cycles import closure_profiles
from priorcast.models.details import AutoDetails
from priorcast.models.holidays import Holiday, NamedDates, of_country, of_dates
from priorcast.models.inputs import Inputs, Regressor
from priorcast.models.reports import AutoChosen, Posterior
from priorcast.schema import AsList, Name, Number

BENDING_VALUES = 200  # a regressor's response may bend once it has this many values,
BENDING_LEVELS = 20  # of which this many are distinct,
BENDING_REGRESSORS = 4  # and there are no more such regressors than this
BENDS = (0.2, 0.5, 0.8)  # the quantiles at which it may


class Auto(ModelSpec):
    """A weighted bank of models of level, trend, seasons and every regressor, learned from y."""

    default_monitor: ClassVar[Mode] = "adapt"
    resists_outliers: ClassVar[bool] = True

    type: Literal["auto"]
    periods: Annotated[list[Annotated[float, Field(ge=2, le=1e7)]], AsList] | None = Field(
        None,
        max_length=5,
        description="Seasonal periods in steps; [] for none. By default those of the frequency, "
        "or those found in y where there is no frequency.",
    )
    holidays: Name | NamedDates | None = Field(
        None, description="A country code, such as US or AU-VIC, or lists of dates by name."
    )
    nonnegative: bool | None = Field(
        None, description="Whether forecasts stop at 0. By default they do if y was never below it."
    )
    family: Literal["normal", "count"] | None = Field(
        None, description="`count` forecasts whole numbers. By default it is chosen from the data."
    )
    bounds: tuple[Number | None, Number | None] | None = Field(
        None, description="[low, high], either of which may be null. Nothing is forecast outside."
    )

    @model_validator(mode="after")
    def _bounds_leave_room(self) -> Self:
        low, high = self.bounds or (None, None)
        if high is None:
            return self
        if low is not None and low >= high:
            raise ValueError("bounds is [low, high], and low must be the smaller; swap them")
        if high <= 0 and (self.nonnegative or self.family == "count"):
            raise ValueError("bounds end at or below 0, but the values cannot be negative")
        if self.family == "count" and math.floor(high) < math.ceil(low or 0):
            raise ValueError("bounds hold no whole number, but family is count; widen them")
        return self

    def seconds(self, grid: Grid) -> float:
        periods = self.periods if self.periods is not None else grid.periods or (168.0,)
        columns = len(grid.x) + len(self._holidays())
        columns += len(BENDS) * min(len(grid.x), BENDING_REGRESSORS)
        steps, states = len(grid.y), most_states(periods, len(grid.y), columns)
        searched, compared = search_size(steps, states)
        search = filter_seconds(searched, states, compared)
        return 0.002 + search + filter_seconds(steps, states, MEMBERS)

    def learn(self, grid: Grid, progress: Progress) -> Model:
        regressors, holidays, periods = _regressors(grid), self._holidays(), self._periods(grid)
        check_states(most_states(periods, len(grid.y), len(regressors) + len(holidays)))
        low, high = self.bounds or (None, None)
        gated = has_closures(grid.y) and self.nonnegative is not False and not (low or 0) > 0
        profiles, chances = closure_profiles(grid, periods) if gated else ([], None)
        trading = (
            grid.y if chances is None else grid.y[(chances > 0.1 * chances.max()) | (grid.y != 0)]
        )
        counts = self.family == "count" if self.family else self._are_counts(trading)
        inputs = Inputs(columns=(*regressors, *holidays, *profiles))
        x = inputs.matrix(grid.x, grid.calendar, range(1, len(grid.y) + 1))
        groups = _groups(regression=regressors, holidays=holidays, closures=profiles)
        choice = choose_demand(
            grid.y,
            x,
            counts=counts,
            gated=gated,
            periods=periods,
            steps_per_year=_steps_per_year(grid),
            groups=groups,
            progress=progress,
        )
        inferred = self.nonnegative is None and low is None and not (counts or gated)
        nonnegative = counts or gated or not (grid.y < 0).any()
        nonnegative = nonnegative and low is None if self.nonnegative is None else self.nonnegative
        floor = max(0.0 if nonnegative or counts else -np.inf, -np.inf if low is None else low)
        ceiling = np.inf if high is None else high
        prior = replace(
            choice.bank, floor=floor, floor_inferred=inferred and nonnegative, ceiling=ceiling
        )
        used = [part.period for part in prior.parts if part.harmonics]
        warnings = [_left_out(p) for p in self.periods or () if p not in used and len(grid.y)]
        # A period may serve the gate alone.
        used += [float(len(each.log_odds)) for each in profiles if each.cycle == "steps"]
        settled = {"periods": sorted(set(used)), "nonnegative": nonnegative}
        return Model(
            spec=self.model_dump(mode="json")
            | settled
            | {"family": "count" if counts else "normal"},
            prior=prior,
            inputs=inputs,
            warnings=warnings + _beyond_bounds(grid.y, self.bounds),
            details=AutoDetails(choice.compared),
        )

    def _are_counts(self, y: Floats) -> bool:
        whole = all(end is None or end == round(end) for end in self.bounds or ())
        return whole and self.nonnegative is not False and looks_like_counts(y)

    def describe(self, model: Model, bank: Bank) -> AutoChosen:
        return auto_report.describe(model, bank)

    def posterior(self, model: Model, bank: Bank, options: PosteriorOptions) -> Posterior:
        return {"members": auto_report.members(bank)}

    def _periods(self, grid: Grid) -> list[float]:
        if self.periods is not None:
            return sorted(set(self.periods))
        return list(grid.periods) if grid.calendar or grid.freq else detect_periods(grid.y)

    def _holidays(self) -> list[Holiday]:
        if isinstance(self.holidays, str):
            return of_country(self.holidays, ("model", "holidays"))
        return of_dates(self.holidays or {})


def _groups(**columns: Sequence[object]) -> list[Regressors]:
    """Number the columns of each kind that has any, in order."""
    groups, start = [], 0
    for kind, own in columns.items():
        groups += [Regressors(kind, tuple(range(start, start + len(own))))] * bool(own)
        start += len(own)
    return groups


def _beyond_bounds(y: Floats, bounds: tuple[float | None, float | None] | None) -> list[Caveat]:
    low, high = bounds or (None, None)
    outside = (y < (-np.inf if low is None else low)) | (y > (np.inf if high is None else high))
    if not outside.any():
        return []
    message = (
        f"{outside.sum():,} values lie outside the bounds, from step {outside.argmax() + 1} on. "
        "They were used as they are, and forecasts stay within the bounds."
    )
    return [{"code": "outside_bounds", "message": message}]


def _steps_per_year(grid: Grid) -> float | None:
    if grid.calendar:
        return YEAR / SECOND / grid.calendar.step_seconds
    return YEAR / parse_frequency(grid.freq).length if grid.freq else None


def _regressors(grid: Grid) -> list[Regressor]:
    """Each about its median, which leaves a flag at 0 and the trend at its usual level."""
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


def _left_out(period: float) -> Caveat:
    message = (
        f"The period {period:g} was left out: the history is too short for it, shows no sign of "
        "it, or has it within another period. A dlm model keeps whatever seasonal it is given."
    )
    return {"code": "period_unused", "message": message}
