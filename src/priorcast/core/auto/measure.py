"""Measuring all of a series' terms together, beside a level that wanders and a few shocks.

This is a regression of the likelihood's working response on the terms' columns, with the level
integrated out. Each round linearises afresh, and looks for shocks in what the last one left.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Flags, Floats, Ints
from priorcast.core.auto import shocks
from priorcast.core.auto.design_matrix import DesignMatrix
from priorcast.core.auto.levels import RATIOS, Level, fit_level, smoothed, whitened
from priorcast.core.auto.likelihoods import Likelihood
from priorcast.core.auto.prior import UNKNOWN_NOISE, Noise
from priorcast.core.auto.regression import Fit, Problem, regress
from priorcast.core.auto.slots import Day
from priorcast.core.auto.terms.base import Effect, Term
from priorcast.core.auto.terms.season import Season

ROUNDS, MORE = 4, 4  # at most; and the further ones, where the response has to be linearised
SWEEPS = 2, 1  # of the coefficients' priors, in the first round and in each later one
SETTLED = 1.0  # in noise variances: a round that moves the whole fit less than this is the last
SURER = 10.0  # times less for a gate, which only creeps toward what is certain
OVERSHOOT = 1.0  # on the scale of the link, beyond which the rounds have not converged
MOST_CHANGE = 0.05  # the variance that a count's log mean may gain in a step
LEVEL_FREEDOM = 1.5  # a supple level takes up some of the noise: by its gain, to this power


class Measurement(NamedTuple):
    """Arrays have the steps along their last axis. All is on the working response's scales."""

    likelihood: Likelihood  # with its own parameters estimated
    steps: slice
    problem: Problem
    fit: Fit
    sizes: Floats  # (scales,) a change of 100%
    rest: Floats  # (scales, T) the response less the terms; NaN where it is not used
    weights: Floats
    level: Floats  # (scales, T)
    jumps: Ints
    wild: shocks.Wild
    errors: Floats  # the standardised one-step errors of the steps that are used
    unexplained: Floats  # the rest on the best scale, with its spikes, and not linearised

    @property
    def best(self) -> int:
        """The scale that fits best."""
        return self.problem.best

    @property
    def effects(self) -> Floats:
        """What all the terms add to each step, (scales, T)."""
        return self.problem.X.effects(self.fit.mean)

    def effect(self, term: Term) -> Effect:
        return self.fit.effect(self.problem.X.spans[self.problem.terms.index(term)], self.best)

    def evidence(self, term: Term) -> tuple[Floats, Floats, Floats]:
        return self.fit.evidence(self.problem.X.spans[self.problem.terms.index(term)])

    def fitted(self, term: Term) -> Floats:
        """Return what the term adds to each step, (scales, T)."""
        return self.problem.X.effect(self.fit.mean, self.problem.terms.index(term))


def measure(
    y: Floats,
    terms: Sequence[Term],
    steps: slice,
    known: Floats,
    law: Likelihood,
    day: Day,
    noise: Noise = UNKNOWN_NOISE,
) -> Measurement:
    """Measure y at these steps, less the `known` effects (scales, T). Each end has a value."""
    X, seen = DesignMatrix([term.columns(steps) for term in terms]), ~np.isnan(y)
    sales, best = int(np.count_nonzero(y[seen])), len(law.powers) // 2
    periods = [term.period for term in terms if isinstance(term, Season)]
    shaken = sales >= shocks.LEAST_FOR_SHOCKS and not law.binary
    wild, predictor = shocks.Wild(seen, np.ones(len(y))), law.start(y)
    fit: Fit | None = None
    effects: Floats | float = 0.0
    level = Level(0.0, wild.weights, wild.spikes)
    more = 1 if law.binary and day.steps > 1 else MORE  # the slots learn the rest as they run
    for turn in range(ROUNDS + more * (not law.linear)):
        if turn >= 2 and not law.linear:  # by now the terms have had the zeros that recur
            out = shocks.unlikely_zeros(y, law.surprises(predictor), within_days=day.steps > 1)
            seen = ~np.isnan(y) & ~out
            wild = wild._replace(used=wild.used & seen)
        if not (fit and law.linear):
            law = law.estimated(y[wild.used], predictor[wild.used], fit.freedom if fit else 1)
            z, own_weights = law.working(y, predictor)
            z = np.where(np.isnan(z), 0.0, z) - known
        rest, weights = z - effects, own_weights * seen
        if fit and law.linear:
            best = _best_scale(rest, y, wild.used, level, weights * wild.weights, law, day)
            weights = weights / day.slot_variances(rest[best], wild.used)
        if fit and shaken and seen.sum() > 3:
            squares = law.deviances(y, predictor)
            wild = shocks.wild_values(rest[best], weights, level, wild, squares, sales, periods)
        plain = weights * wild.used
        weights = plain * wild.weights
        overlap = 1.0
        if fit and day.steps > 1 and not law.binary:
            overlap = _overlap(rest[best], weights, law, day, wild.tolerance)
        level = _level(rest[best], weights, law, day, wild.tolerance, overlap)
        level = shocks.without_recurring(level, rest[best], weights, periods)
        sizes = law.sizes(y, best)
        cost = 1.0 if law.binary else (seen.sum() + 1) / (sales + 1)
        rules = sizes * law.reach, int(wild.used.sum()) - 1, cost, overlap, law.least_noise
        problem = Problem(terms, X, z, weights, level, best, *rules, noise)
        fit, before = regress(problem, fit, SWEEPS[turn > 0]), fit
        effects = X.effects(fit.mean)
        rest, moved = z - effects, np.inf
        if not law.linear:
            fitted = known[0] + z[0] - rest[0] + smoothed(rest[0], weights, level.changes)
            predictor, last = law.approach(predictor, fitted), predictor
            moved = float(weights @ (predictor - last) ** 2) if turn >= 2 else moved
        elif before:
            change = fit.mean[best] - before.mean[best]
            moved = float(change @ fit.gram @ change / fit.noise[best])
        moved *= SURER if law.binary else 1
        if moved < SETTLED and not len(wild.spikes) + len(wild.runs) + len(level.jumps):
            break
    assert fit
    used, freedom = wild.used, fit.freedom * (1 - level.gain) ** LEVEL_FREEDOM
    law = law.estimated(y[used], predictor[used], freedom)
    reached = rest
    if not law.linear:  # a last round may aim far beyond where the predictor has got to
        reached = predictor - known
        if not law.binary and (fitted - predictor).max() > OVERSHOOT:
            problem = problem._replace(z=reached)
            fit = fit._replace(mean=regress(problem, fit, 0).mean)
        reached = reached - X.effects(fit.mean)
    levels = np.array([smoothed(each, weights, level.changes) for each in reached])
    errors = shocks.one_sided_errors(rest[best], plain, wild.weights, level.changes)[0, used][1:]
    raw = rest[best] if law.linear else np.log((y + 0.5) / (np.exp(predictor) + 0.5)) + levels[0]
    rest, raw = np.where(used, rest, np.nan), np.where(seen, raw, np.nan)
    return Measurement(
        law, steps, problem, fit, sizes, rest, plain, levels, level.jumps, wild, errors, raw
    )


def _level(
    rest: Floats, weights: Floats, law: Likelihood, day: Day, tolerance: float, overlap: float
) -> Level:
    """The level may not wander freely within a day, or it would take the day's shape."""
    ratios, (cost, most) = RATIOS, shocks.jump_terms(len(rest), tolerance)
    if not law.linear:
        supplest = MOST_CHANGE * weights.sum() / max(np.count_nonzero(weights), 1) * day.steps
        ratios = RATIOS[: 3 if law.binary else max(int(RATIOS.searchsorted(supplest)), 2)]
    if day.steps > 1:
        daily = fit_level(*day.means(rest, weights), ratios, cost, most)
        ratios = np.array([daily.ratio / day.steps**2])
    return fit_level(rest, weights, ratios, cost * overlap, most)


def _overlap(rest: Floats, weights: Floats, law: Likelihood, day: Day, tolerance: float) -> float:
    """Return the errors' overlap. A jump would pass for much of that, and then go unfound."""
    overlap = day.overlap(rest, weights)
    level = _level(rest, weights, law, day, tolerance, np.sqrt(overlap))
    if not len(level.jumps):
        return overlap
    smooth, steps = smoothed(rest, weights, level.changes), np.zeros(len(rest))
    steps[level.jumps] = smooth[level.jumps] - smooth[level.jumps - 1]
    return min(overlap, day.overlap(rest - steps.cumsum(), weights))


def _best_scale(
    rest: Floats, y: Floats, used: Flags, level: Level, weights: Floats, law: Likelihood, day: Day
) -> int:
    """Return the scale on which the values are likeliest."""
    if len(rest) == 1:
        return 0
    steps = np.flatnonzero(used)[1:]
    squares = whitened(rest.T, weights * used, level)[steps] ** 2
    logs = np.log(day.by_slot(squares, steps) + 1e-300)[day.slots[steps]].sum(axis=0)
    return int(((law.powers - 1) * np.log(y[steps]).sum() - logs / 2).argmax())
