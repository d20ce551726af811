"""A group's loan, put in the terms of one series: its steps, its units and its size."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.auto.likelihoods import Counts, Likelihood
from priorcast.core.auto.prior import Noise, Prior, Start
from priorcast.core.auto.survey import Survey
from priorcast.core.auto.terms.factor import CommonFactor
from priorcast.core.auto.terms.regressor import Lent
from priorcast.data.grid import Grid
from priorcast.models.auto.kinds import SMALL_COUNT
from priorcast.models.auto.loan import Loan, Moments, as_logs
from priorcast.models.auto.responses import LEAST_VALUES, centred
from priorcast.models.calendar.shared import Shared
from priorcast.models.details import Borrowed
from priorcast.models.inputs import Column
from priorcast.models.regressors import Absence, Regressor, Response

STATED_SIZE = 0.4  # the sd of the log of a size that the caller has stated
MOST_SIZE = 1.5  # and the most that it is otherwise
MOST_WORTH = 20.0  # the values of a series' own that its group's noise may count as
GATE_LEVEL, GATE_SHARE = (
    1.0,
    0.1,
)  # variances: of a gate's own log odds, and of its share of an effect
FOLLOWING = 0.75  # the share of its group's closures in which a series has to close, to share them
X = [1, 0]
FAINT = 0.15  # a loading below which the group's pattern is not said to be borrowed
_LOGS_ONLY = {"transform": (-10.0, 0.01)}


class Borrowing:
    """`grid` is what to learn from. With no history, that is one value of the size to expect."""

    def __init__(
        self, loan: Loan, grid: Grid, *, scale: float | None, like: bool, cut: int
    ) -> None:
        """Without dates, `cut` steps of the series come before the grid's first."""
        self.loan, self.is_new = loan, bool(np.isnan(grid.y).all())
        delay, y = -cut, np.ones(max(len(grid.y), 1)) if self.is_new else grid.y
        if grid.calendar and loan.first:
            delay = int(grid.calendar.steps([loan.first], snap=True)[0]) - 1
        factor, *self._rest = (each.delayed(None, delay) for each in loan.columns)
        self._seen = np.flatnonzero(~np.isnan(y))[: 1 if self.is_new else None] + 1
        open_at = self._seen if loan.counts else self._seen[y[self._seen - 1] != 0]
        usual = float(
            np.log(np.exp(factor.values(None, open_at if len(open_at) else self._seen)).mean())
        )
        self._factor = _from_step_one(factor, usual)
        size, variance = loan.size
        if like or scale:
            variance = STATED_SIZE**2 + (0.0 if scale else variance * (1 - 1 / loan.lenders))
            size = loan.mean_size - variance / 2 * loan.counts
        self._start = Start(size + usual + np.log(scale or 1), min(variance, MOST_SIZE**2))
        self.grid = grid
        if self.is_new:
            own = np.exp(size + usual) - loan.shift
            y, lent = y * np.nan, self._forms(grid)
            y[0] = own * (scale or 1)
            x = {name: np.full(len(y), columns[0].centre) for name, columns in lent.items()}  # type: ignore[union-attr]
            self.grid = replace(grid, y=y, x=x)
        mean = float(np.nanmean(self.grid.y))
        # Where values can be negative, the group's effects are shares of the shifted ones.
        self._gain = (
            (mean + loan.shift) / max(np.nanmean(np.abs(self.grid.y)), 1e-100)
            if loan.shift
            else 1.0
        )

    @cached_property
    def regressors(self) -> dict[str, list[Regressor | Response]]:
        """By regressor: its own column, and then its bends and lags, in this series' units."""
        return self._forms(self.grid)

    @cached_property
    def columns(self) -> list[Shared]:
        closures = [_from_step_one(each) for each in self._rest[2:] if self.shares_closures]
        return [self._factor, *self._rest[:2], *closures]

    @cached_property
    def shares_closures(self) -> bool:
        """Whether the group closes at times, and the series has not shown that it stays open."""
        if len(self._rest) < 3 or self.is_new:
            return len(self._rest) > 2
        steps, closed = self._seen, self._rest[2].values(None, self._seen) < 0
        for each in self.loan.effects:
            if isinstance(own := each.column, Regressor) and own.name in self.regressors:
                odds = self._rest[2].values(None, steps) + each.gate * own.column(
                    self.grid.x[own.name][steps - 1]
                )
                closed |= odds < 0
        zeros = np.count_nonzero(self.grid.y[steps[closed] - 1] == 0)
        return bool(zeros + 1 >= FOLLOWING * (closed.sum() + 1))

    @property
    def powers(self) -> tuple[float, ...]:
        """Those that amounts may have, however few they are."""
        return (1.0,) if self.loan.shift else (0.0, 0.5, 1.0)

    def says_counts(self, y: Floats) -> bool | None:
        """Return whether a series too short to say so itself is of counts, as its group is."""
        values = y[~np.isnan(y)]
        if len(values) >= LEAST_VALUES:
            return None
        whole = self.is_new or ((values >= 0) & (values % 1 == 0)).all()
        if self.loan.counts:
            return bool(whole and np.median(values) < 2 * SMALL_COUNT)
        return False if self.is_new or not values.any() else None

    def likelihood(self, counts: Counts) -> Counts:
        if self.loan.dispersion:
            counts.usual = _with_worth(self.loan.dispersion)
        return counts

    def prior(self, prior: Prior, law: Likelihood, *, slotted: bool) -> Prior:
        """Habits are learned without slots, and say nothing of a bank that has them."""
        if law.binary:
            return replace(prior, start=Start(0.0, GATE_LEVEL) if self.shares_closures else None)
        start: Start | None = self._start
        if law.linear:
            start = Start(0.0, self._start.variance * self._gain**2) if self.is_new else None
            start = (
                start._replace(variance=self.loan.size[1] * self._gain**2)
                if start and self.loan.shift
                else start
            )
        if not slotted:
            moments: dict[str, Moments] = {k: v for k, v in self.loan.hyperparameters.items()}
            if len(self._seen) >= prior.steps_per_year and X[0]:
                moments.pop("transform", None)
            if len(self._seen) >= prior.steps_per_year and X[1]:
                moments = {}
            prior = prior.moved(moments | (_LOGS_ONLY if self.is_new else {}))
        if law.linear and self.loan.unit and not slotted:
            unit, worth = _with_worth(self.loan.unit)
            prior = replace(prior, noise=Noise(unit * self._gain**2, worth))
        return replace(prior, start=start)

    def factors(self, law: Likelihood, at: tuple[int, ...], x: Floats) -> list[CommonFactor]:
        """Return the terms of `columns`, which are at these places of x."""

        def term(j: int, mean: float, variance: float, *doubts: int) -> CommonFactor:
            lent = Lent(np.full(1, mean), np.full(1, variance), law.reach)
            name = "related" if j == 0 else "closures"
            return CommonFactor(
                name, at[j : j + 1], x[:, [at[j]]], np.ones(1), law, doubts, lent=lent
            )

        mean, variance = self.loan.loading
        if not law.binary:
            return [term(0, mean * self._gain, variance * self._gain**2, *at[1:3])]
        terms = [term(0, mean, variance + GATE_SHARE * mean**2)] * self.loan.counts
        return terms + ([term(3, 1.0, GATE_SHARE / 10)] if self.shares_closures else [])

    def lent(self, columns: Sequence[Column], spans: Floats, law: Likelihood) -> Lent:
        """Return the group's coefficients of this series' regressors' columns."""
        means, variances = np.zeros((2, len(columns)))
        keys = [_key(each) for each in columns]
        for each in self.loan.effects:
            name = _name(each.column)
            if name not in self.regressors:
                continue
            unit, plain = self._unit(self.grid, name), self.regressors[name][0]
            if (key := _key(_rescaled(each.column, unit))) not in keys:
                continue
            assert isinstance(plain, Regressor)
            if isinstance(each.column, Absence):
                unit = 1.0
            elif plain.log and not getattr(each.column, "above", False):
                unit = plain.centre / self._plain[name].centre
            j = keys.index(key)
            gain = spans[j] / unit * self._gain
            means[j], variances[j] = each.mean * gain, each.variance * gain**2
            if law.binary:
                closing = each.gate * gain * self.shares_closures
                means[j] = means[j] * self.loan.counts + closing
                variances[j] += GATE_SHARE * (means[j] ** 2 + 1)
                variances[j] *= self.loan.counts or self.shares_closures
        return Lent(means, variances, law.reach)

    def report(self, survey: Survey) -> Borrowed:
        found, prior = survey.found, survey.prior
        term = next(each for each in survey.design.regressors if isinstance(each, CommonFactor))
        lent = {
            "pattern": (weight := term.loading(found) / self._gain) >= FAINT,
            "closures": self.shares_closures,
            "effects": bool(self.regressors),
            "noise": survey.day.steps == 1 and bool(self.loan.hyperparameters),
            "size": prior.start is not None and len(self._seen) < LEAST_VALUES,
        }
        return {
            "series": self.loan.lenders,
            "group": self.loan.group,
            "weight": round(float(weight), 3),
            "what": [name for name in lent if lent[name]],
        }

    @cached_property
    def _plain(self) -> dict[str, Regressor]:
        columns = [each.column for each in self.loan.effects]
        return {c.name: c for c in columns if isinstance(c, Regressor) and not c.above}

    def _unit(self, grid: Grid, name: str) -> float:
        """Return what the group's values of a regressor are to be multiplied by, or NaN."""
        if name not in self.loan.relative:
            return 1.0
        values = grid.x[name][grid.x[name] > 0]
        return float(np.median(values)) if len(values) and not self.is_new else np.nan

    def _forms(self, grid: Grid) -> dict[str, list[Regressor | Response]]:
        forms: dict[str, list[Regressor | Response]] = {}
        for name, theirs in self._plain.items():
            if name not in grid.regressors or np.isnan(unit := self._unit(grid, name)):
                continue
            own, plain = centred(name, grid.x[name], grid.y), _rescaled(theirs, unit)
            assert isinstance(plain, Regressor)
            ends = [*(own.seen or ()), *(plain.seen or ())]
            effect = next(each for each in self.loan.effects if each.column is theirs)
            long = np.count_nonzero(~np.isnan(grid.x[name] + grid.y)) >= LEAST_VALUES
            if long and own.seen and effect.mean**2 < effect.variance:  # they vouch for no more
                ends = list(own.seen)
            if not ends or (plain.log and min(ends) <= 0):
                continue
            changes = {"seen": (min(ends), max(ends)), "filled": own.filled}
            if own.seen and long:
                centre = plain.centre if plain.seen == (0, 1) else own.centre
            else:
                centre = plain.centre
            forms[name] = [plain.model_copy(update=changes | {"centre": centre})]
            for each in self.loan.effects:
                if _name(each.column) == name and each.column is not theirs:
                    column = _rescaled(each.column, unit)
                    if isinstance(column, Regressor):
                        forms[name].append(column.model_copy(update=changes))
                    elif isinstance(column, Response):
                        forms[name].append(column)
        return forms


def _from_step_one(column: Shared, usual: float = 0.0) -> Shared:
    """Return a column less its usual value, and without what comes before the series."""
    early = int(np.clip(1 - column.start, 0, max(len(column.by_step) - column.cycle, 0)))
    values = as_logs(np.array(column.by_step[early:]) - usual)
    return column.model_copy(update={"start": column.start + early, "by_step": values})


def _with_worth(logs: Moments) -> tuple[float, float]:
    """Return a variance, and the values that would measure it as well as its log is known."""
    return float(np.exp(logs[0])), min(2 / logs[1], MOST_WORTH)


def _rescaled(
    column: Regressor | Absence | Response, unit: float
) -> Regressor | Absence | Response:
    if not isinstance(column, Regressor) or unit == 1:
        return column
    low, high = column.seen or (0.0, 0.0)
    changes = {
        "centre": column.centre * unit,
        "seen": (low * unit, high * unit),
        "span": column.span * unit,
        "line": (column.line[0] * unit, column.line[1]),
    }
    return column.model_copy(update=changes)


def _name(column: Regressor | Absence | Response) -> str:
    return column.name if isinstance(column, Regressor) else column.of


def _key(column: Column) -> Hashable:
    if isinstance(column, Regressor):
        return column.name, column.centre if column.above else None
    if isinstance(column, Response):
        return column.of, column.anchor, column.weights
    return column if isinstance(column, Absence) else None
