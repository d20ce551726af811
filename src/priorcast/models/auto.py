"""The automatic model."""

from dataclasses import replace
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from priorcast.core.auto.detect import detect_periods
from priorcast.core.auto.learn import MEMBERS, choose, most_states, search_size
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
from priorcast.models.details import AutoDetails
from priorcast.models.holidays import Holiday, NamedDates, of_country, of_dates
from priorcast.models.inputs import Inputs, Regressor
from priorcast.models.reports import AutoChosen, Posterior
from priorcast.schema import AsList, Name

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

    def seconds(self, grid: Grid) -> float:
        periods = self.periods if self.periods is not None else grid.periods or (168.0,)
        columns = len(grid.x) + len(self._holidays())
        columns += len(BENDS) * min(len(grid.x), BENDING_REGRESSORS)
        steps, states = len(grid.y), most_states(periods, len(grid.y), columns)
        searched, compared = search_size(steps, states)
        search = filter_seconds(searched, states, compared)
        return 0.002 + search + filter_seconds(steps, states, MEMBERS)

    def learn(self, grid: Grid, progress: Progress) -> Model:
        regressors, holidays = _regressors(grid), self._holidays()
        inputs, periods = Inputs(columns=(*regressors, *holidays)), self._periods(grid)
        states = most_states(periods, len(grid.y), len(inputs.columns))
        check_states(states)
        columns = tuple(range(len(inputs.columns)))
        groups = [
            Regressors("regression", columns[: len(regressors)]),
            Regressors("holidays", columns[len(regressors) :]),
        ]
        choice = choose(
            grid.y,
            inputs.matrix(grid.x, grid.calendar, range(1, len(grid.y) + 1)),
            periods=periods,
            steps_per_year=_steps_per_year(grid),
            groups=[group for group in groups if group.columns],
            progress=progress,
        )
        inferred = self.nonnegative is None
        nonnegative = not (grid.y < 0).any() if inferred else self.nonnegative
        prior = choice.bank
        if nonnegative:
            prior = replace(prior, floor=0.0, floor_inferred=inferred)
        used = [part.period for part in prior.parts if part.harmonics]
        spec = self.model_dump(mode="json") | {"periods": used, "nonnegative": nonnegative}
        return Model(
            spec=spec,
            prior=prior,
            inputs=inputs,
            warnings=[_left_out(p) for p in self.periods or () if p not in used and len(grid.y)],
            details=AutoDetails(choice.compared),
        )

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


def _steps_per_year(grid: Grid) -> float | None:
    if grid.calendar:
        return YEAR / SECOND / grid.calendar.step_seconds
    return YEAR / parse_frequency(grid.freq).length if grid.freq else None


def _regressors(grid: Grid) -> list[Regressor]:
    """Each about its median, which leaves a flag at 0 and the trend at its usual level."""
    columns, bends = [], []
    for name, x in grid.x.items():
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
