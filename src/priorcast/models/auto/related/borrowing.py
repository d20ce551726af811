"""A group's loan, put in the terms of one series: its steps, its units and its size."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import expit

from priorcast.core.arrays import Floats
from priorcast.core.auto.likelihoods import Counts, Likelihood
from priorcast.core.auto.prior import Noise, Prior, Start
from priorcast.core.auto.survey import Survey
from priorcast.core.auto.terms.factor import CommonFactor
from priorcast.core.auto.terms.regressor import Lent
from priorcast.data.grid import Grid
from priorcast.models.auto.kinds import SMALL_COUNT
from priorcast.models.auto.related.effects import Effects
from priorcast.models.auto.related.loan import Loan, Moments, as_logs
from priorcast.models.auto.responses import LEAST_VALUES
from priorcast.models.calendar.cycles import zone_steps
from priorcast.models.calendar.shared import Shared
from priorcast.models.details import Borrowed
from priorcast.models.inputs import Column

STATED_SIZE = 0.4  # the sd of the log of a size that the caller has stated
MOST_SIZE = 1.5  # and the most that it is otherwise
STATED_LIKENESS = 0.15  # the sd of the loading of a series that is said to be like others
MOST_WORTH = 20.0  # the values of a series' own that its group's noise may count as
GATE_LEVEL = 1.0  # the variance of a gate's own log odds, about its group's
GATE_SHARE = 0.1  # and of the share of a lent effect that holds for it
FOLLOWING = 0.75  # the share of its group's closures in which a series has to close, to share them
AWAITED = 3  # the first zeros, at open steps, through which a series is still expected to begin
FAINT = 0.15  # a loading below which the group's pattern is not said to be borrowed
_GATED = {"gated": (10.0, 0.01)}  # as a member that is not would have to learn closures by itself
_LOGS_ONLY = {"transform": (-10.0, 0.01)}  # on which alone a doubt about the size is symmetric


class Borrowing:
    """`grid` is what to learn from. With no history, that is one value of the size to expect."""

    def __init__(
        self, loan: Loan, grid: Grid, *, scale: float | None, like: bool, cut: int
    ) -> None:
        """Without dates, `cut` steps of the series come before the grid's first."""
        self.loan, self.is_new = loan, bool(np.isnan(grid.y).all())
        factor, lasting, fleeting, *closures = _columns_of(loan, grid, cut)
        usual, size = _usual_of(factor, grid.y, loan), _size_of(loan, scale, like)
        self._start = Start(size.mean + usual + float(np.log(scale or 1)), size.variance)
        self.effects = Effects.of(loan, grid)
        if self.is_new:
            y = np.full(1, (np.exp(size.mean + usual) - loan.shift) * (scale or 1))
            x = {name: np.full(1, each.centre) for name, each in self.effects.plain.items()}
            grid = replace(grid, y=y, x=x)
        self.grid, values = grid, grid.y[~np.isnan(grid.y)]
        self._count = len(values)
        # Where values can be negative, what is lent is in shares of the shifted ones.
        own = max(float(np.abs(values).mean()), 1e-100)
        self._gain = (float(values.mean()) + loan.shift) / own if loan.shift else 1.0
        closures = [_from_step_one(each) for each in closures if self._follows(each)]
        self.columns = [_from_step_one(factor, usual), lasting, fleeting, *closures]
        self.shares_closures, self._loading = bool(closures), loan.loading
        if like:  # the caller's word counts beside what the peers show of one another
            mean, variance = loan.loading
            word = variance / (variance + STATED_LIKENESS**2)
            self._loading = mean + word * (1 - mean), variance * (1 - word / 2)

    @property
    def powers(self) -> tuple[float, ...]:
        """Those that amounts may have, however few they are."""
        return (1.0,) if self.loan.shift else (0.0, 0.5, 1.0)

    def gate_values(self) -> tuple[Floats, float | None]:
        """Return what its gate is to be learned from; and if it is new, how often that is open."""
        if not self.is_new:
            return self.grid.y, None
        is_open = self.columns[-1].values(None, np.ones(1, int)) > 0
        return is_open.astype(float), _open_share(self.columns)

    def says_counts(self) -> bool | None:
        """Return whether the series is of counts, if it is too short to say and its group can."""
        values = self.grid.y[~np.isnan(self.grid.y)]
        if self._count >= LEAST_VALUES:
            return None
        if self.loan.counts:
            whole = self.is_new or ((values >= 0) & (values % 1 == 0)).all()
            return bool(whole and np.median(values) < 2 * SMALL_COUNT)
        return False if self.is_new else None

    def with_dispersion(self, counts: Counts) -> Counts:
        if self.loan.dispersion:
            counts.usual = self._with_worth(self.loan.dispersion)
        return counts

    def prior(self, prior: Prior, law: Likelihood, *, slotted: bool) -> Prior:
        """Habits are learned without slots, and say nothing of a bank that has them."""
        if law.binary:
            return replace(prior, start=Start(0.0, GATE_LEVEL) if self.shares_closures else None)
        if not law.linear:
            sized = self.loan.counts or np.nanmax(self.grid.y) > 0
            prior = replace(prior, start=self._start if sized else None)
            prior = prior.moved(_GATED if self.shares_closures else {})
        elif self.is_new:  # one amount of its own would say more of its size than its peers can
            prior = replace(prior, start=Start(0.0, self._start.variance * self._gain**2))
        if slotted:
            return prior
        moments = {str(name): each for name, each in self.loan.hyperparameters.items()}
        if self._count >= prior.steps_per_year:  # they were learned with no season of their own
            moments.pop("transform", None)
        if law.linear and self.loan.unit:
            unit, worth = self._with_worth(self.loan.unit)
            prior = replace(prior, noise=Noise(unit * self._gain**2, worth))
        return prior.moved(moments | (_LOGS_ONLY if self.is_new else {}))

    def factors(self, law: Likelihood, at: tuple[int, ...], x: Floats) -> list[CommonFactor]:
        """Return the terms of `columns`, which are at these places of x."""

        def term(kind: str, j: int, mean: float, variance: float, *doubts: int) -> CommonFactor:
            lent = Lent(np.full(1, mean), np.full(1, variance), law.reach)
            return CommonFactor(kind, (j,), x[:, [j]], np.ones(1), law, doubts, lent=lent)

        mean, variance = self._loading
        if not law.binary:
            return [term("related", at[0], mean * self._gain, variance * self._gain**2, *at[1:3])]
        # A rare count's log odds move as its log mean does.
        terms = [term("related", at[0], mean, variance + GATE_SHARE * mean**2)] * self.loan.counts
        return terms + [term("closures", j, 1.0, GATE_SHARE**2) for j in at[3:]]

    def lent(self, columns: Sequence[Column], spans: Floats, law: Likelihood) -> Lent:
        """Return the group's coefficients of this series' regressors' columns."""
        means, variances, closing = self.effects.at(columns)
        gains = spans * self._gain
        means, variances = means * gains, variances * gains**2
        if law.binary:
            lends = (variances > 0) & (self.loan.counts or self.shares_closures)
            means = means * self.loan.counts + closing * gains * self.shares_closures
            variances = (variances + GATE_SHARE * (means**2 + 1)) * lends
        return Lent(means, variances, law.reach)

    def report(self, survey: Survey) -> Borrowed:
        term = next(each for each in survey.design.regressors if isinstance(each, CommonFactor))
        weight = term.loading(survey.found) / self._gain
        lent = {
            "pattern": weight >= FAINT,
            "closures": self.shares_closures,
            "effects": bool(self.effects.lent),
            "noise": survey.day.steps == 1 and bool(self.loan.hyperparameters),
            "size": survey.prior.start is not None and self._count < LEAST_VALUES,
        }
        return {
            "series": self.loan.lenders,
            "group": self.loan.group,
            "weight": round(weight, 3),
            "what": [name for name in lent if lent[name]],
        }

    def _follows(self, closures: Shared) -> bool:
        """Return whether the series has been 0 when its group was closed, if it has been at all."""
        y = self.grid.y
        odds = closures.values(None, np.arange(1, len(y) + 1)) + self.effects.on_gate(self.grid)
        then = y[(odds < 0) & ~np.isnan(y)]
        return self.is_new or bool(np.count_nonzero(then == 0) + 1 >= FOLLOWING * (len(then) + 1))

    def _with_worth(self, logs: Moments) -> tuple[float, float]:
        """Return a variance, and the values that would measure it as well as its log is known.

        A quiet series among noisy ones would never outweigh that, so it fades with its own values.
        """
        fading = 1 + (self._count / LEAST_VALUES) ** 2
        return float(np.exp(logs[0])), min(2 / logs[1], MOST_WORTH) / fading


def steps_before_launch(loan: Loan, grid: Grid, cut: int) -> int:
    """Return how many first steps say nothing of a series, which is to begin after them.

    Where its peers are never 0 while open, its first zeros are such steps, unless a regressor
    may explain them, or they are all that it has had for some time.
    """
    if np.isnan(grid.y).all():
        return len(grid.y)
    if loan.counts or loan.shift:
        return 0
    if len(sold := np.flatnonzero(np.abs(grid.y) > 0)):
        before = np.flatnonzero(grid.y[: sold[0]] == 0)
        unexplained = not any(_tells_apart(x[before], x[sold]) for x in grid.regressors.values())
        return int(sold[0]) * bool(len(before) and unexplained)
    steps = 1 + np.flatnonzero(grid.y == 0)
    for closures in _columns_of(loan, grid, cut)[3:]:
        steps = steps[closures.values(None, steps) > 0]
    return len(grid.y) * (len(steps) <= AWAITED * (not grid.regressors))


def _tells_apart(closed: Floats, opened: Floats) -> bool:
    """Return whether a regressor is 0 at just the first zeros, as one for open days would be."""
    return bool((closed == 0).all() and (opened != 0).all())


def _columns_of(loan: Loan, grid: Grid, cut: int) -> list[Shared]:
    """Return the loan's columns under the series' own numbering of steps."""
    delay = -cut
    if (calendar := grid.calendar) and loan.first:
        delay = int(calendar.steps([loan.first], snap=True)[0]) - 1
        delay += zone_steps(calendar, delay + 1, loan.clock)
    return [each.delayed(None, delay) for each in loan.columns]


def _usual_of(factor: Shared, y: Floats, loan: Loan) -> float:
    """Return the log of the factor's mean at the series' values, or else at its first step."""
    steps = 1 + np.flatnonzero(~np.isnan(y) & ((y != 0) | loan.counts))
    return float(
        np.log(np.exp(factor.values(None, steps if len(steps) else np.ones(1, int))).mean())
    )


def _size_of(loan: Loan, scale: float | None, like: bool) -> Start:
    """Return the log of the size to expect where the factor is 0, before it is scaled.

    Where forecasts are means, doubt that the peers' own sizes do not bear out must not raise them.
    """
    mean, variance = loan.size[0], min(loan.size[1], MOST_SIZE**2)
    seen = variance * (1 - 1 / loan.lenders) ** 2
    if (like or scale) and not loan.shift:
        mean, variance, seen = loan.mean_size, STATED_SIZE**2 + (0.0 if scale else seen), 0.0
    means = loan.counts or (_open_share(loan.columns) or 1.0) < 0.5
    return Start(mean - means * (variance - seen) / 2, variance)


def _open_share(columns: Sequence[Shared]) -> float | None:
    """Return how often the group is expected to be open, if it has closures."""
    if (last := columns[-1]).component != "related_closures":
        return None
    return float(expit(last.by_step[-last.cycle :]).mean())


def _from_step_one(column: Shared, usual: float = 0.0) -> Shared:
    """Return a column less its usual value, and without what comes before the series."""
    early = int(np.clip(1 - column.start, 0, max(len(column.by_step) - column.cycle, 0)))
    values = as_logs(np.array(column.by_step[early:]) - usual)
    return column.model_copy(update={"start": column.start + early, "by_step": values})
