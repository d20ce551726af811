"""The automatic model."""

import math
from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from priorcast.core.arrays import Floats
from priorcast.core.auto.demand import choose_demand, has_closures, looks_like_counts
from priorcast.core.auto.detect import detect_periods
from priorcast.core.auto.learn import MEASURED, MEMBERS, SEARCHED, most_states
from priorcast.core.auto.slotted import slot_count
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.monitor import Mode
from priorcast.data.grid import Grid
from priorcast.errors import Caveat
from priorcast.models.auto import report
from priorcast.models.auto.design import BENDING_REGRESSORS, BENDS, design_for, steps_per_year
from priorcast.models.base import (
    Model,
    ModelSpec,
    PosteriorOptions,
    Progress,
    filter_seconds,
)
from priorcast.models.calendar.holidays import Holiday, NamedDates, of_country, of_dates
from priorcast.models.details import AutoDetails
from priorcast.models.reports import AutoChosen, Posterior
from priorcast.schema import AsList, Name, Number

USUAL_STATES = 20  # of a series that could have many harmonics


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
        steps = len(grid.y)
        states = min(most_states(periods, steps, columns), USUAL_STATES + columns)
        search = 4e-5 * min(steps, SEARCHED) * (1 + (states / 25) ** 2)
        slots = slot_count(periods, steps, steps_per_year(grid) or 0.0)
        survey = min(steps, MEASURED) * (1e-5 + 3.6e-6 * math.sqrt(slots))
        return 0.003 + search + survey + filter_seconds(steps, states, MEMBERS)

    def learn(self, grid: Grid, progress: Progress) -> Model:
        gated = self._is_gated(grid.y)
        design = design_for(grid, self._periods(grid), self._holidays(), gated=gated)
        counts = self.family == "count" if self.family else self._are_counts(design.trading)
        choice = choose_demand(
            grid.y,
            design.x,
            counts=counts,
            gated=gated,
            periods=design.periods,
            steps_per_year=steps_per_year(grid),
            groups=design.groups,
            clocked=design.clocked,
            progress=progress,
        )
        prior = self._bounded(choice.bank, grid.y)
        used = design.periods_used(prior)
        warnings = [_left_out(p) for p in self.periods or () if p not in used and len(grid.y)]
        settled = {
            "periods": used,
            "nonnegative": prior.floor >= 0,
            "family": "count" if counts else "normal",
        }
        return Model(
            spec=self.model_dump(mode="json") | settled,
            prior=prior,
            inputs=design.inputs,
            warnings=warnings + design.warnings + _beyond_bounds(grid.y, self.bounds),
            details=AutoDetails(choice.compared),
        )

    def _is_gated(self, y: Floats) -> bool:
        low, high = self.bounds or (None, None)
        holds_zero = (low or 0) <= 0 <= (high or 0)
        return holds_zero and self.nonnegative is not False and has_closures(y)

    def _bounded(self, bank: Bank, y: Floats) -> Bank:
        """Return the bank with its bounds. A floor at 0 that is only inferred yields to data."""
        low, high = self.bounds or (None, None)
        firm = self.nonnegative or bank.counts or bank.gate is not None
        inferred = not firm and self.nonnegative is None and low is None
        inferred = inferred and not (y < 0).any() and (high is None or high > 0)
        floor = max(0.0 if firm or inferred else -np.inf, -np.inf if low is None else low)
        ceiling = np.inf if high is None else high
        return replace(bank, floor=floor, floor_inferred=inferred, ceiling=ceiling)

    def _are_counts(self, y: Floats) -> bool:
        whole = all(end is None or end == round(end) for end in self.bounds or ())
        return whole and self.nonnegative is not False and looks_like_counts(y)

    def describe(self, model: Model, bank: Bank) -> AutoChosen:
        return report.describe(model, bank)

    def posterior(self, model: Model, bank: Bank, options: PosteriorOptions) -> Posterior:
        return {"members": report.members(bank)}

    def _periods(self, grid: Grid) -> list[float]:
        if self.periods is not None:
            return sorted(set(self.periods))
        return list(grid.periods) if grid.calendar or grid.freq else detect_periods(grid.y)

    def _holidays(self) -> list[Holiday]:
        if isinstance(self.holidays, str):
            return of_country(self.holidays, ("model", "holidays"))
        return of_dates(self.holidays or {})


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


def _left_out(period: float) -> Caveat:
    message = (
        f"The period {period:g} was left out: the history is too short for it, shows no sign of "
        "it, or has it within another period. A dlm model keeps whatever seasonal it is given."
    )
    return {"code": "period_unused", "message": message}
