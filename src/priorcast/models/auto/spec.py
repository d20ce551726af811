"""The automatic model."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self, cast

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from priorcast.core.arrays import Floats
from priorcast.core.auto.curves import MOST_CAUSES
from priorcast.core.auto.detect import detect_periods
from priorcast.core.auto.learn import MEMBERS, SEARCHED, learn
from priorcast.core.auto.likelihoods import Bernoulli, Counts, Normal
from priorcast.core.auto.slots import day_of
from priorcast.core.auto.survey import MEASURED
from priorcast.core.auto.terms.season import SHORT_PERIOD
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.filter import run
from priorcast.core.dlm.gate import gate_chances
from priorcast.core.dlm.monitor import Mode
from priorcast.core.dlm.running_totals import EXPECTED, LEAST, increases_of, with_total
from priorcast.data.grid import Grid
from priorcast.errors import Caveat
from priorcast.limits import check_states
from priorcast.models.auto import kinds, report
from priorcast.models.auto.design import (
    Columns,
    Surveyed,
    columns_of,
    steps_per_year,
)
from priorcast.models.auto.related.borrowing import Borrowing, steps_before_launch
from priorcast.models.auto.related.loan import Loan
from priorcast.models.auto.responses import BENDING_REGRESSORS, BENDS, RegressorOptions, check_names
from priorcast.models.base import Model, ModelSpec, PosteriorOptions, Progress, filter_seconds
from priorcast.models.calendar.holidays import Holiday, NamedDates, days_off_of, of_dates
from priorcast.models.details import AutoDetails
from priorcast.models.inputs import Inputs
from priorcast.models.reports import AutoChosen, Posterior
from priorcast.schema import AsList, Name, Number, SeriesId

_MONTHLY = 11.0  # steps a year; a series of quarters or years that has only grown is no counter
_ALONE: Caveat = {
    "code": "no_related_series",
    "message": "No other series with values and the same frequency has the ids in model.like, or "
    "this one's values of the tags in model.related. It was forecast alone.",
}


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
    regressors: dict[Name, RegressorOptions] | None = Field(
        None, description="By name, what you know of a regressor. The rest is found from the data."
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
    cumulative: bool | None = Field(
        None,
        description="Whether y is a running total, whose increases are modelled. By default it is "
        "if y has risen many times and never fallen.",
    )
    related: Annotated[list[Name], AsList] | None = Field(
        None,
        max_length=20,
        description="Tag names. Series with the same values of them inform one another; [] is all "
        "series. They are those of the request, or for a stored series the stored ones.",
    )
    like: Annotated[list[SeriesId], AsList] | None = Field(
        None,
        min_length=1,
        max_length=1000,
        description="Ids of series that this one resembles, in place of `related`.",
    )
    scale: float | None = Field(
        None,
        ge=1e-9,
        le=1e9,
        description="Its expected size over that of the series it is `like`, or `related` to.",
    )

    _loan: Loan | None = PrivateAttr(None)
    _cut: int = PrivateAttr(0)
    _powers: tuple[float, ...] = PrivateAttr(())

    @model_validator(mode="after")
    def _scale_has_a_yardstick(self) -> Self:
        if self.scale is not None and self.like is None and self.related is None:
            raise ValueError("scale is a size relative to other series; give like or related too")
        return self

    @model_validator(mode="after")
    def _bounds_leave_room(self) -> Self:
        low, high = self.bounds or (None, None)
        if self.cumulative and ((low, high) != (None, None) or self.nonnegative is False):
            raise ValueError("a cumulative series only rises; leave out bounds and nonnegative")
        if high is None:
            return self
        if low is not None and low >= high:
            raise ValueError("bounds is [low, high], and low must be the smaller; swap them")
        if high <= 0 and (self.nonnegative or self.family == "count"):
            raise ValueError("bounds end at or below 0, but the values cannot be negative")
        if self.family == "count" and math.floor(high) < math.ceil(low or 0):
            raise ValueError("bounds hold no whole number, but family is count; widen them")
        return self

    @property
    def seeks_peers(self) -> bool:
        return self.related is not None or self.like is not None

    @property
    def loan(self) -> Loan | None:
        return self._loan

    def borrowing(self, loan: Loan | None, cut: int = 0) -> Self:
        """Return the spec with its group's loan. Without dates, `cut` steps precede the series."""
        spec = self.model_copy()
        spec._loan, spec._cut = loan, cut
        return spec

    def for_index(self, regressors: Collection[str]) -> "Auto":
        """Return the spec of an index, in logs, with these regressors."""
        known = {name: own for name, own in (self.regressors or {}).items() if name in regressors}
        changes = {"family": "normal", "cumulative": False, "regressors": known}
        spec = self.model_copy(update=changes)
        spec._powers = (0.0,)
        return spec

    @property
    def named_regressors(self) -> list[str]:
        return list(self.regressors or ())

    @property
    def first_regressors(self) -> list[str]:
        return []  # the first values say which hold text

    def seconds(self, grid: Grid) -> float:
        periods, steps = grid.periods if self.periods is None else self.periods, len(grid.y)
        columns = len(grid.x) + len(self._holidays())
        states = _most_states(periods, columns + len(BENDS) * min(len(grid.x), BENDING_REGRESSORS))
        search = 4e-5 * min(steps, SEARCHED) * (1 + (states / 25) ** 2)
        slotted = day_of(periods, steps, steps_per_year(grid) or 0.0) > 1
        survey = min(steps, MEASURED) * (3e-5 + 3e-5 * slotted + 2e-8 * columns**2)
        curves = 3e-6 * min(steps, 3000) * min(columns, 2 * MOST_CAUSES)
        return 0.005 + search + survey + curves + filter_seconds(steps, states, MEMBERS)

    def learn(self, grid: Grid, progress: Progress) -> Model:
        if self._loan and (n := steps_before_launch(self._loan, grid, self._cut)):
            model = self.borrowing(self._loan, self._cut + n).learn(grid.after(n), progress)
            return model.delayed(grid.calendar, n)
        values = self.modelled_values(grid)
        cumulative = values is not grid
        borrowing = None
        if self._loan:
            like = self.like is not None
            borrowing = Borrowing(self._loan, values, scale=self.scale, like=like, cut=self._cut)
            values = borrowing.grid
        if not len(values.y):
            values = replace(grid, y=np.full(1, np.nan), x=dict.fromkeys(grid.x, np.zeros(1)))
        y, periods = values.y, self._periods(values)
        holidays, options = self._holidays(), self.regressors or {}
        check_names(grid, options)
        check_states(_most_states(periods, len(grid.regressors) + len(holidays)))
        columns = columns_of(
            values, periods, holidays, options, seasonless=self.periods == [], borrowing=borrowing
        )
        check_states(_most_states(periods, len(columns.columns)))
        gate, counts, open_share = None, Counts(y), 1.0
        if self._is_gated(y, borrowing):
            gate, counts, open_share, columns = _gate_of(columns)
        survey, columns, warnings = self._surveyed(
            columns, counts, totals=grid.y if cumulative else None
        )
        bank, compared = learn(survey, columns.x, progress)
        if bank.counts and not self.family and not (y > 0).any():
            open_share = 0.0
        inputs = Inputs(columns=columns.columns)
        bank = bank.with_state(bank.state._replace(past_x=inputs.no_past))
        bank = replace(bank, gate=gate, open_share=open_share, skips_effects=True)
        prior = _as_total(bank, borrowing) if cumulative else self._bounded(bank, y)
        tried = survey.periods | {p for p in periods if survey.seen_once and p > len(y) / 2}
        used = sorted({*tried, *report.periods_of(prior)})
        unused = [_left_out(p) for p in self.periods or () if p not in used and len(grid.y)]
        alone = [_ALONE] * (self.seeks_peers and not borrowing)
        settled = {
            "periods": used,
            "nonnegative": prior.floor >= 0,
            "family": "count" if bank.counts else "normal",
            "cumulative": cumulative,
        }
        return Model(
            spec=self.model_dump(mode="json") | settled,
            prior=prior,
            inputs=inputs,
            warnings=unused + warnings + alone + _beyond_bounds(grid.y, self.bounds),
            details=AutoDetails(compared, borrowing.report(survey) if borrowing else None),
        )

    def modelled_values(self, grid: Grid) -> Grid:
        """Return the increases of a running total, and any other series as it is."""
        return replace(grid, y=increases_of(grid.y)) if self._is_cumulative(grid) else grid

    def _surveyed(self, columns: Columns, counts: Counts, totals: Floats | None) -> Surveyed:
        """Measure the series as counts if it may be, and as amounts unless it proves to be."""
        y, powers, lent = columns.grid.y, self._powers, None
        gated, summed = len(counts.gate) > 0, totals is not None
        if borrowing := columns.borrowing:
            counts, lent = borrowing.with_dispersion(counts), borrowing.says_counts()
            powers = borrowing.powers[summed:]
        if self.family == "count" or (lent and not self.family and self._allows_counts):
            return columns.surveyed(counts)
        whole = lent is None and (totals is None or not (totals % 1 > 0).any())
        if whole and not self.family and self._may_count(counts.y + np.minimum(y, 0)):
            found = columns.surveyed(counts)
            if not kinds.is_steady(cast(Counts, found.survey.found.likelihood)):
                return found
        return columns.surveyed(Normal(y, gated=gated, summed=summed, powers=powers))

    def _is_cumulative(self, grid: Grid) -> bool:
        if self.cumulative is not None:
            return self.cumulative
        free = self.bounds is None and self.nonnegative is not False
        free = free and (steps_per_year(grid) or math.inf) > _MONTHLY
        lent = self._loan is not None and self._loan.cumulative and kinds.never_falls(grid.y)
        return free and (lent or kinds.looks_cumulative(grid.y))

    def _is_gated(self, y: Floats, borrowing: Borrowing | None) -> bool:
        low, high = self.bounds or (None, None)
        holds_zero = (low or 0) <= 0 <= (high or 0)
        shared = borrowing is not None and borrowing.shares_closures and np.nanmax(y) > 0
        closes = kinds.has_closures(y) or (shared and np.nanmin(y) >= 0)
        return bool(holds_zero and self.nonnegative is not False and closes)

    def _bounded(self, bank: Bank, y: Floats) -> Bank:
        """Return the bank with its bounds. A floor at 0 that is only inferred yields to data."""
        low, high = self.bounds or (None, None)
        firm = self.nonnegative or bank.counts or bank.gate is not None
        inferred = not firm and self.nonnegative is None and low is None
        signed = (y < 0).any() or (self._loan is not None and self._loan.shift > 0)
        inferred = inferred and not signed and (high is None or high > 0)
        floor = max(0.0 if firm or inferred else -np.inf, -np.inf if low is None else low)
        ceiling = np.inf if high is None else high
        return replace(bank, floor=floor, floor_inferred=inferred, ceiling=ceiling)

    @property
    def _allows_counts(self) -> bool:
        whole = all(end is None or end == round(end) for end in self.bounds or ())
        return whole and self.nonnegative is not False

    def _may_count(self, y: Floats) -> bool:
        return self._allows_counts and kinds.looks_like_counts(y) and not kinds.moves_smoothly(y)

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
            return days_off_of(self.holidays, ("model", "holidays"))
        return of_dates(self.holidays or {})


def _gate_of(columns: Columns) -> tuple[Bank, Counts, float, Columns]:
    """Learn the gate. Also return the counts behind it, how often it is open, and its columns."""
    y, borrowing = columns.grid.y, columns.borrowing
    opens, lent_share = borrowing.gate_values() if borrowing else (y, None)
    survey, columns, _ = columns.surveyed(Bernoulli(opens))
    gate = learn(survey, columns.x).bank
    chances = gate_chances(run(gate, y, columns.x, keep="forecasts").record.forecasts)
    # A gate with slots takes days to be sure of the night. Any other keeps up.
    counts = Counts(y, chances, survey.chances() if survey.day.steps > 1 else 1.0)
    return gate, counts, lent_share or float(np.nanmean(survey.found.likelihood.y)), columns


def _as_total(bank: Bank, borrowing: Borrowing | None) -> Bank:
    """A total that has yet to begin is expected to do so from 0."""
    bank = replace(with_total(bank), floor=0.0)
    if borrowing and borrowing.is_new:
        bank.state.total[[EXPECTED, LEAST]] = 0.0
    return bank


def _most_states(periods: Sequence[float], columns: int) -> int:
    """The trend has four, a short season one for each step, and a long one five."""
    return 4 + columns + int(sum(p if p <= SHORT_PERIOD else 5 for p in periods))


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
        f"The period {period:g} was left out: the history is too short for it, or has "
        "it within another period. A dlm model keeps whatever seasonal it is given."
    )
    return {"code": "period_unused", "message": message}
