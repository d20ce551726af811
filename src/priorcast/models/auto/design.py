"""The columns that the automatic model regresses on, whether given or found in the series."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.auto.likelihoods import Likelihood
from priorcast.core.auto.prior import TABLE, Prior
from priorcast.core.auto.slots import day_of, slot_width
from priorcast.core.auto.survey import Design, Survey, survey_of
from priorcast.core.auto.terms.calendar import Patterns
from priorcast.core.auto.terms.regressor import FLAG_SPAN, Regressors, span_of
from priorcast.data.frequency import DAY, SECOND, YEAR, parse_frequency
from priorcast.data.grid import Grid
from priorcast.errors import Caveat
from priorcast.models.calendar.columns import Clock, LastYear, SeasonProfile, TradingDays, rounded
from priorcast.models.calendar.cycles import local_steps
from priorcast.models.calendar.holidays import Holiday
from priorcast.models.calendar.search import calendar_warnings, search_calendar
from priorcast.models.inputs import Column, Inputs, Novelty, Regressor

BENDING_VALUES = 200  # a regressor's response may bend once it has this many values,
BENDING_LEVELS = 20  # of which this many are distinct,
BENDING_REGRESSORS = 4  # and there are no more such regressors than this
BENDS = (0.2, 0.5, 0.8)  # the quantiles at which it may
BEYOND = 0.7  # the most that a regressor may add beyond its range, as a share of the level
MONTH_DAYS = 30.0  # the span of trading days: a month that had so many more would be twice as big


class Surveyed(NamedTuple):
    survey: Survey
    columns: "Columns"  # with those that it found
    warnings: list[Caveat]


@dataclass(frozen=True)
class Columns:
    """The caller's regressors and their novelty, the holidays, a clock, and then what is found."""

    grid: Grid
    prior: Prior
    design: Design
    origin: int  # the local step that has the number 0, which is a midnight
    x: Floats  # (T, columns)
    columns: tuple[Column, ...] = ()

    def plus(self, columns: Sequence[Column]) -> Self:
        if not columns:
            return self
        grid, steps = self.grid, range(1, len(self.x) + 1)
        x = np.hstack([self.x, Inputs(columns=tuple(columns)).matrix(grid.x, grid.calendar, steps)])
        return replace(self, x=x, columns=(*self.columns, *columns))

    def surveyed(self, law: Likelihood) -> Surveyed:
        """Search the calendar, and measure the series with what it holds. A gate has `closures`."""
        x, periods = self.x[:, self._at(Regressor, Holiday)], self.design.periods
        holidays = [each for each in self.columns if isinstance(each, Holiday)]
        dated, peaks = search_calendar(self.grid, law, x, holidays, periods)
        closing = [each.model_copy(update={"component": "closures"}) for each in dated]
        columns, patterns = self.plus(closing if law.binary else dated), []
        terms = [self._regressors(law), self._term("holidays", self._at(Holiday), FLAG_SPAN)]
        for kind in dict.fromkeys(each.component for each in dated):
            at = tuple(j for j, c in enumerate(dated, len(self.columns)) if c.component == kind)
            if isinstance(columns.columns[at[0]], TradingDays):
                terms.append(columns._term(kind, at, MONTH_DAYS))
            else:
                patterns.append(Patterns(kind, at, law.factors))
        design = self.design._replace(regressors=[t for t in terms if t.at], patterns=patterns)
        survey = survey_of(columns.x, design, law, self.prior)
        columns = columns.plus(self._found_by(survey))
        if terms[0].at and not law.binary:
            columns = columns._weighing_novelty(survey, terms[0])
        return Surveyed(survey, columns, calendar_warnings(self.grid, survey, peaks))

    def _at(self, *kinds: type) -> tuple[int, ...]:
        return tuple(j for j, each in enumerate(self.columns) if isinstance(each, kinds))

    def _term(self, kind: str, at: tuple[int, ...], spans: float | list[float]) -> Regressors:
        return Regressors(kind, at, self.x[:, at], np.full(len(at), spans))

    def _regressors(self, law: Likelihood) -> Regressors:
        at = self._at(Regressor) if law.binary else self._at(Regressor, Novelty)
        return self._term("regression", at, [getattr(self.columns[j], "span", 1.0) for j in at])

    def _weighing_novelty(self, survey: Survey, term: Regressors) -> Self:
        """The larger its effect may be, the sooner a regressor levels off and adds doubt."""
        found, columns, effect = survey.found, list(self.columns), survey.found.effect(term)
        sizes = np.sqrt(effect.mean**2 + effect.variance)[found.best, :-1] / found.sizes[found.best]
        columns[term.at[-1]] = Novelty(weights=rounded(sizes))
        regressors = [each for each in columns if isinstance(each, Regressor)]
        for j, each in zip(term.at, regressors, strict=False):
            size = max(s for s, r in zip(sizes, regressors, strict=True) if r.name == each.name)
            columns[j] = each.model_copy(update={"reach": BEYOND * each.span / max(size, 1e-3)})
        return replace(self, columns=tuple(columns))

    def _found_by(self, survey: Survey) -> list[Column]:
        found: list[Column] = [
            SeasonProfile.of(each, self.origin, closures=survey.found.likelihood.binary)
            for own in survey.profiles.values()
            for each in own
        ]
        calendar, day, start = self.grid.calendar, survey.day.steps, survey.steps.start + 1
        by_date = calendar and calendar.step_seconds * day * SECOND == DAY
        lag = 0 if by_date and self.prior.steps_per_year > 365 else round(self.prior.steps_per_year)
        for each in survey.seen_once:
            found.append(
                LastYear(seen=rounded(each.repeat(day if lag else 1)), start=start, lag=lag)
            )
        return found


def columns_of(
    grid: Grid, periods: list[float], holidays: Sequence[Holiday], *, seasonless: bool
) -> Columns:
    """Return the given columns. A fortnight joins the periods, unless it is to be `seasonless`."""
    T, calendar, rate, origin = len(grid.y), grid.calendar, steps_per_year(grid), 0
    prior = Prior(TABLE, rate or max(*periods, np.count_nonzero(grid.y == grid.y) / 16, 1.0))
    day, fortnight = day_of(periods, T, prior.steps_per_year), round((rate or 0) * 14 / 365.25, 6)
    if calendar and day > 1:
        origin = -int(
            calendar.clock(np.array([1]))[0] % DAY // round(calendar.step_seconds * SECOND)
        )
    given: list[Column] = [*_regressors(grid), *[Novelty()] * bool(grid.regressors), *holidays]
    rare = [fortnight] * (not seasonless and fortnight >= 2 and fortnight % 1 == 0)
    numbers = local_steps(calendar, np.arange(1, T + 1)) - origin
    design = Design(numbers, periods, rare, day, len(given))
    given += [Clock(local=True, origin=origin, width=slot_width(day))] * (day > 1)
    return Columns(grid, prior, design, origin, np.empty((T, 0))).plus(given)


def steps_per_year(grid: Grid) -> float | None:
    if grid.calendar:
        return YEAR / SECOND / grid.calendar.step_seconds
    return YEAR / parse_frequency(grid.freq).length if grid.freq else None


def _regressors(grid: Grid) -> list[Regressor]:
    """Centre each on its median, which leaves a flag at 0 and the trend at its usual level."""
    columns, bends = [], []
    for name, x in grid.regressors.items():
        if not len(values := np.sort(x[~np.isnan(x + grid.y)])):
            columns.append(Regressor(name=name))
            continue
        centre, seen = values[len(values) // 2], (values[0], values[-1])
        columns.append(own := Regressor(name=name, centre=centre, seen=seen, span=span_of(values)))
        if len(values) >= BENDING_VALUES and len(np.unique(values)) >= BENDING_LEVELS:
            knots = np.unique(np.quantile(values, BENDS))
            inside = knots[(values[0] < knots) & (knots < values[-1])].tolist()
            bends.append([own.model_copy(update={"centre": k, "above": True}) for k in inside])
    if len(bends) <= BENDING_REGRESSORS:
        columns += [column for bend in bends for column in bend]
    return columns
