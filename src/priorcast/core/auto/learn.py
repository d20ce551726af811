"""The automatic model's one learner: from a survey, assemble members, search among them, and thin.

Amounts, counts and the gate differ only in the likelihood under which they were surveyed.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats, Ints
from priorcast.core.auto import shocks
from priorcast.core.auto.carry import with_carry
from priorcast.core.auto.likelihoods import Counts, Normal
from priorcast.core.auto.members import assemble, hyperparameters_of
from priorcast.core.auto.prior import TABLE, Prior
from priorcast.core.auto.sampling import Sampling
from priorcast.core.auto.search import BATCH, Sample, Scores, explore, thin
from priorcast.core.auto.survey import Design, Survey, latest, survey_of
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.excursions import with_excursions
from priorcast.core.dlm.filter import last_states
from priorcast.core.dlm.monitor import with_places
from priorcast.core.dlm.shocks import as_rows
from priorcast.core.jit import warm_up
from priorcast.core.transform import to_data_scale

MEMBERS = 16  # that are kept; a gate has half as many, and a day of many slots fewer
RESERVE_WEIGHT = 1e-6  # of a member with no transform, kept so that any value can be taken
# No member is the truth, and the longer the history the more its likelihood overstates it. So that
# is raised to this power, which falls as the root of the length beyond so many values, to a least.
TEMPER, TEMPERED_FROM, LEAST_TEMPER = 0.55, 150, 0.3
SLOT_TEMPER = 2.5  # with slots, the values that a day counts as, if its errors are all alike
SEARCHED = 1100  # the latest values on which members are compared
SLOT_STEPS, SLOT_DAYS = 1344, 35  # and with slots, the longer of these
WORK, MOST_COMPARED = 4e8, 384  # the members x steps x states^2 that a search may cost
BURN_IN = 6  # the priors come from the series itself, so the monitor can begin early
FREQUENT = 50  # the steps a year from which the noise may have heavy tails
SLOT_DOF = 12.0  # at most, for the noise of a bank with slots, which skips no outliers
COUNT_TOLERANCE = 1.3  # real counts have longer tails than a negative binomial's


class Learned(NamedTuple):
    bank: Bank  # at time 0, but weighted by the whole history
    compared: int  # how many members the search tried


def learn(
    survey: Survey, x: Floats, progress: Callable[[float], None] = lambda share: None
) -> Learned:
    """Choose the members. The last columns of x (T, columns) are those that the survey found."""
    search, law, day = _Search(survey, x), survey.found.likelihood, survey.day.steps
    sample = search.explore(progress)
    bank, excursions = search.kept(sample, 0), survey.excursions
    if day > 1 and not law.binary:
        recent = search.kept(sample, search.window.start)
        y = law.scored[search.window]
        bank, has_odd_days = with_carry(bank, recent, y, search.x, search.gate)
        excursions = None if has_odd_days else excursions
    bank = with_excursions(bank, *excursions) if excursions else bank
    burn_in = BURN_IN * max(day // 2, 1)
    if survey.short and day == 1 and not law.binary:
        bank, burn_in = with_places(bank), max(burn_in, int(survey.short[0].period) + 1)
    bank = bank.with_system(
        shocks=as_rows(survey.shocks, len(x)),
        burn_in=burn_in,
        temper=search.temper,
        memory=1 - 1 / max(SEARCHED, len(search.y) * (day > 1)),
        tolerance=search.tolerance,
    )
    return Learned(bank, len(sample.points))


def posterior_of(survey: Survey, x: Floats) -> dict[str, tuple[float, float]]:
    """Return each hyperparameter's mean and variance in the prior's space, by a short search."""
    search = _Search(survey, x)
    batch = BATCH if search.law.linear else BATCH // 2
    points, weights, _ = explore(search.score, len(search.names), batch, 1, batch_size=batch)
    means = weights @ points
    moments = zip(means.tolist(), (weights @ (points - means) ** 2).tolist(), strict=True)
    return dict(zip(search.names, moments, strict=True))


class _Search:
    """Members compared on the latest stretch of a history."""

    def __init__(self, survey: Survey, x: Floats) -> None:
        self.survey, self.names, self.columns = survey, hyperparameters_of(survey), x.shape[1]
        self.law = law = survey.found.likelihood
        steps, day, errors = np.flatnonzero(~np.isnan(survey.y)), survey.day, survey.found.errors
        window = latest(steps, SEARCHED) if len(steps) else survey.steps
        self.temper = max(TEMPER / float(np.sqrt(1 + len(steps) / TEMPERED_FROM)), LEAST_TEMPER)
        self.members, self.dof = MEMBERS // (1 + law.binary), np.inf
        steady = law.ties < shocks.MANY_TIES and not survey.surging
        if law.linear and survey.prior.steps_per_year >= FREQUENT and steady:
            self.dof = shocks.noise_dof(errors)
        if day.steps > 1:
            length = max(SLOT_STEPS // day.steps, SLOT_DAYS) * day.steps
            window = slice(max(window.stop - length, survey.steps.start), window.stop)
            self.temper = min(SLOT_TEMPER / survey.changes.overlap, self.temper)
            self.members = int(np.clip(32 * self.members // day.count, 4, self.members))
            self.dof = min(self.dof, SLOT_DOF)
        self.window, self.y, self.x = window, survey.y[window], x[window]
        self.gate = np.ascontiguousarray(law.gate[:, window]) if len(law.gate) else law.gate
        first = int(survey.design.numbers[window.start])
        self.sampling = (
            Sampling() if law.binary else Sampling.of(day, first, survey.changes.overlap)
        )
        self.sampled = self.sampling.data(self.y, self.x, self.gate, survey.design.clock)
        self.tolerance = COUNT_TOLERANCE
        if law.linear:  # among many ties, any move at all looks large
            sales = int(np.count_nonzero(survey.y[steps]))
            self.tolerance = shocks.tolerance(errors, sales) * (1 + law.ties**2)

    def explore(self, progress: Callable[[float], None]) -> Sample:
        """A long history tells members apart more sharply, and repays a longer search."""
        length, dimensions = len(self.y), len(self.names)
        if not self.law.linear:  # whose steps cost several times as much
            batch = max(32, 4 * self.members) if length > 200 else max(24, 2 * self.members)
            enough = max(4, min(length, 2 * SEARCHED) / 120)
            return explore(self.score, dimensions, 3 * batch, enough, progress, batch)
        states = 4 + self.columns + sum(len(each.basis.of_column) for each in self.survey.short)
        most = int(np.clip(WORK / (length * states**2), 2 * BATCH, MOST_COMPARED))
        enough = max(5, min(length, SEARCHED) / 60)
        return explore(self.score, dimensions, most, enough, progress)

    def score(self, points: Floats) -> Scores:
        order, bank = self._build(points, self.window.start, slots=self.sampling.slots)
        states = last_states(self.sampling.adapted(bank), *self.sampled)
        m, in_outage, log_likelihood = (
            np.hstack(each)
            for each in zip(*((s.m, s.in_outage, s.log_likelihood) for s in states), strict=True)
        )
        ahead = min(max(self.survey.prior.steps_per_year, 4.0), 12.0)
        outlook = m[0] + ahead * (m[1] + m[2]) / 2
        if self.law.linear:
            outlook = to_data_scale(outlook, bank.observation.power)
        elif self.law.binary:
            outlook += np.log1p(-0.999 * in_outage[1])
        else:  # so that thinning keeps the share of those behind the gate
            outlook += 100 * bank.observation.shift
        back = order.argsort()
        fit = self.temper * self.sampling.stride * np.fmax(log_likelihood[back], -1e300)
        return Scores(fit, outlook[back])

    def kept(self, sample: Sample, first: int) -> Bank:
        """Return the few members that stand for the sample, to be run from the step `first`."""
        kept, weights = thin(sample, self.members)
        scales = self.law.scale_of(self.survey.prior.members(self.names, sample.points[kept]))
        if reserve := bool(scales.max() < len(self.law.powers) - 1):
            kept, weights = thin(sample, self.members - 1)
            kept, weights = np.append(kept, kept[0]), np.append(weights, RESERVE_WEIGHT)
        order, bank = self._build(sample.points[kept], first, reserve)
        log_weight = np.log(weights / weights.sum())[order]
        return bank.with_state(bank.state._replace(log_weight=log_weight))

    def _build(
        self, points: Floats, first: int, reserve: bool = False, slots: slice = slice(None)
    ) -> tuple[Ints, Bank]:
        hyper = self.survey.prior.members(self.names, points)
        if self.law.linear:
            least = self.survey.prior.median("least_variance_life")
            hyper["variance_life"] = np.maximum(hyper["variance_life"], least)
        if reserve:
            hyper["transform"][-1] = np.inf
        order = self.law.order(hyper)
        ordered = {name: each[order] for name, each in hyper.items()}
        bank = assemble(self.survey, ordered, first, self.columns, slots)
        return order, bank if self.dof == np.inf else bank.with_system(noise_dof=self.dof)


@warm_up
def _exercise() -> None:
    y, x = np.arange(40.0) % 6 + np.arange(40) % 7 + 1, np.empty((40, 0))
    for law in (Normal(y), Counts(y)):
        learn(survey_of(x, Design(np.arange(40), [6]), law, Prior(TABLE, 12.0)), x)
