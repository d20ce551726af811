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
from priorcast.core.auto.terms.regressor import FLAG_SPAN, Coefficients, Regressors
from priorcast.data.frequency import DAY, SECOND, YEAR, parse_frequency
from priorcast.data.grid import Grid
from priorcast.errors import Caveat
from priorcast.models.auto.related.borrowing import Borrowing
from priorcast.models.auto.responses import Options, option_for, regressor_columns
from priorcast.models.calendar.columns import Clock, LastYear, SeasonProfile, TradingDays, rounded
from priorcast.models.calendar.cycles import local_steps
from priorcast.models.calendar.holidays import Holiday
from priorcast.models.calendar.occasions import Around, DaysOff
from priorcast.models.calendar.search import calendar_warnings, search_calendar, search_holidays
from priorcast.models.calendar.shared import Shared
from priorcast.models.inputs import Column, Inputs
from priorcast.models.regressors import Absence, Doubt, Novelty, Regressor, Response

BEYOND = 0.7  # the most that a regressor may add beyond its range, as a share of the level
# An elasticity that is so many standard errors from 0 holds in full beyond its range, for half of
# this many times the range's width.
SURE, FREE = 5.0, 2.0
STRAIGHT = 10.0  # the odds against a bend, over those against a regressor
# A bound can push a trend up, but never down. So where all values are bounds, the prior of a trend
# is lower by so many standard deviations.
UNBOUNDED, _OF_TRENDS = 4.0, ("level", "slope", "drift")
_SIGNS = {"positive": 1.0, "negative": -1.0, None: 0.0}
MONTH_DAYS = 30.0  # the span of trading days: a month that had so many more would be twice as big


class Surveyed(NamedTuple):
    survey: Survey
    columns: "Columns"  # with those that it found
    warnings: list[Caveat]


@dataclass(frozen=True)
class Columns:
    """The caller's regressors and their doubts, the holidays, a clock, and then what is found."""

    grid: Grid
    prior: Prior
    design: Design
    origin: int  # the local step that has the number 0, which is a midnight
    options: Options
    x: Floats  # (T, columns)
    borrowing: Borrowing | None = None
    columns: tuple[Column, ...] = ()

    def plus(self, columns: Sequence[Column]) -> Self:
        if not columns:
            return self
        x = np.hstack([self.x, self._matrix(columns)])
        return replace(self, x=x, columns=(*self.columns, *columns))

    def surveyed(self, law: Likelihood) -> Surveyed:
        """Search the calendar, and measure the series with what it holds. A gate has `closures`."""
        given, periods = self._at(Regressor, Absence, Response, Holiday), self.design.periods
        shared, prior, factors = self._at(Shared), self.prior, []
        if self.borrowing:
            factors = self.borrowing.factors(law, shared, self.x)
            prior = self.borrowing.prior(prior, law, slotted=self.design.day > 1)
            given += tuple(each.at[0] for each in factors)
        holidays = [each for each in self.columns if isinstance(each, Holiday)]
        columns = self.plus(search_holidays(self.grid, law, self.x[:, given], holidays))
        around, off = (columns._at(kind, first=len(self.columns)) for kind in (Around, DaysOff))
        x = columns.x[:, [*given, *around, *off]]
        dated, peaks = search_calendar(self.grid, law, x, holidays, periods)
        closing = [each.model_copy(update={"component": "closures"}) for each in dated]
        first, columns = len(columns.columns), columns.plus(closing if law.binary else dated)
        patterns = [Patterns("days_off", off, law.factors)] * bool(off)
        regressors = self._regressors(law)
        terms = [
            regressors,
            *factors,
            columns._term("holidays", self._at(Holiday) + around, FLAG_SPAN),
        ]
        for kind in dict.fromkeys(each.component for each in dated):
            at = tuple(j for j, c in enumerate(dated, first) if c.component == kind)
            if isinstance(columns.columns[at[0]], TradingDays):
                terms.append(columns._term(kind, at, MONTH_DAYS))
            else:
                patterns.append(Patterns(kind, at, law.factors))
        design = self.design._replace(regressors=[t for t in terms if t.at], patterns=patterns)
        survey = survey_of(columns.x, design, law, prior)
        columns = columns.plus(self._found_by(survey))
        if regressors.at and not law.binary:
            columns = columns._weighing_doubts(survey, regressors)
        return Surveyed(survey, columns, calendar_warnings(self.grid, survey, peaks))

    def _at(self, *kinds: type, first: int = 0) -> tuple[int, ...]:
        return tuple(j for j, c in enumerate(self.columns) if j >= first and isinstance(c, kinds))

    def _term(self, kind: str, at: tuple[int, ...], spans: float) -> Coefficients:
        return Coefficients(kind, at, self.x[:, at], np.full(len(at), spans))

    def _regressors(self, law: Likelihood) -> Regressors:
        """They are measured in hindsight, which knows when each campaign was going to end."""
        at = self._at(Regressor, Absence, Response, *(() if law.binary else (Novelty, Doubt)))
        own, values = [self.columns[j] for j in at], self.x[:, at]
        if (ends := np.array([isinstance(c, Response) and c.anchor == "end" for c in own])).any():
            values = self._matrix(own, foreseen=True)
        sources = [self.columns[c.source] if isinstance(c, Response) else c for c in own]
        spans = [FLAG_SPAN if isinstance(c, Absence) else getattr(c, "span", 1.0) for c in sources]
        signs = [
            option_for(c.name, self.options).sign if isinstance(c, Regressor) else None for c in own
        ]
        lent = self.borrowing.lent(own, np.array(spans), law) if self.borrowing else None
        return Regressors(
            "regression",
            at,
            values,
            np.array(spans),
            np.array([_SIGNS[each] for each in signs]) * (lent.variance == 0 if lent else 1),
            np.array([_odds_against(each) for each in own]),
            ends.astype(bool),
            sum(isinstance(each, Doubt) for each in own),
            lent=lent,
        )

    def _weighing_doubts(self, survey: Survey, term: Regressors) -> Self:
        """The larger its effect may be, the sooner a regressor levels off and adds doubt."""
        found, columns, effect = survey.found, list(self.columns), survey.found.effect(term)
        lent = term.lent.mean * found.sizes[found.best] if term.lent else 0.0
        squares = (lent + effect.mean[found.best]) ** 2
        sizes = np.sqrt(squares + effect.variance[found.best]) / found.sizes[found.best]
        regressors = [each for each in columns if isinstance(each, Regressor)]
        columns[self._at(Novelty)[0]] = Novelty(weights=rounded(sizes[: len(regressors)]))
        for j, each in enumerate(regressors):
            size = max(s for s, r in zip(sizes, regressors, strict=False) if r.name == each.name)
            reach, free = BEYOND * each.span / max(size, 1e-3), 0.0
            if each.log:
                sure = squares[j] / (squares[j] + SURE**2 * effect.variance[found.best, j] + 1e-300)
                free = sure * min(FREE * np.ptp(self.x[:, j]), reach / 2)
            columns[j] = each.model_copy(update={"reach": reach, "free": float(free)})
        if not term.fleeting:
            return replace(self, columns=tuple(columns))
        doubts = []
        for j, own in enumerate(columns[: len(sizes)]):
            if isinstance(own, Regressor) and own.filled:
                known = self.x[~np.isnan(self.grid.x[own.name]), j]
                doubts.append((j, float(sizes[j] * (known.std() if len(known) else 0) / own.span)))
            elif isinstance(own, Response) and own.anchor == "end":
                doubts.append((j, float(sizes[j] / term.spans[j])))
        at, x = term.at[-1], self.x.copy()
        columns[at] = Doubt(sizes=tuple(doubts))
        x[:, at] = self._matrix(columns[: at + 1])[:, at]
        return replace(self, x=x, columns=tuple(columns))

    def _matrix(self, columns: Sequence[Column], *, foreseen: bool = False) -> Floats:
        grid, steps = self.grid, range(1, len(self.x) + 1)
        return Inputs(columns=tuple(columns)).matrix(
            grid.x, grid.calendar, steps, foreseen=foreseen
        )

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


def _odds_against(column: Column) -> float:
    """A shape that the search has found is surely there, and a bend is seldom needed."""
    if isinstance(column, Response) and column.found:
        return 0.0
    return STRAIGHT if isinstance(column, Regressor) and column.above else 1.0


def columns_of(
    grid: Grid,
    periods: list[float],
    holidays: Sequence[Holiday],
    options: Options,
    *,
    seasonless: bool,
    borrowing: Borrowing | None = None,
) -> Columns:
    """Return the given columns. A fortnight joins the periods, unless it is to be `seasonless`."""
    T, calendar, rate, origin = len(grid.y), grid.calendar, steps_per_year(grid), 0
    prior = Prior(TABLE, rate or max(*periods, np.count_nonzero(grid.y == grid.y) / 16, 1.0))
    if grid.censored.any():
        lower = -UNBOUNDED * float(grid.censored.mean()) ** 4
        prior = prior.moved(dict.fromkeys(_OF_TRENDS, (lower, 1.0)))
    day, fortnight = day_of(periods, T, prior.steps_per_year), round((rate or 0) * 14 / 365.25, 6)
    if calendar and day > 1:
        origin = -int(
            calendar.clock(np.array([1]))[0] % DAY // round(calendar.step_seconds * SECOND)
        )
    shared, lent = (borrowing.columns, borrowing.effects.shapes) if borrowing else ([], {})
    known = Inputs(columns=(*holidays, *shared[:1])).matrix({}, calendar, range(1, T + 1))
    own = regressor_columns(grid, periods, options, known, prior.steps_per_year, lent)
    doubted = any(getattr(c, "filled", False) or getattr(c, "anchor", "") == "end" for c in own)
    given: list[Column] = [*own, *[Novelty()] * bool(own), *[Doubt()] * doubted, *holidays]
    given += shared
    rare = [fortnight] * (not seasonless and fortnight >= 2 and fortnight % 1 == 0)
    numbers = local_steps(calendar, np.arange(1, T + 1)) - origin
    design = Design(numbers, periods, rare, day, len(given))
    given += [Clock(local=True, origin=origin, width=slot_width(day))] * (day > 1)
    return Columns(grid, prior, design, origin, options, np.empty((T, 0)), borrowing).plus(given)


def steps_per_year(grid: Grid) -> float | None:
    if grid.calendar:
        return YEAR / SECOND / grid.calendar.step_seconds
    return YEAR / parse_frequency(grid.freq).length if grid.freq else None
