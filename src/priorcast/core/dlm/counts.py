"""Poisson, negative binomial and Bernoulli families: dynamic generalised linear models.

Only the linear predictor lambda ~ N(f, q) meets the data. Its posterior moments f* and q* update
the state as a normal value would that had the precision (1 - q*/q) / q (West and Harrison, 14.3).

Two things can make a zero that is no draw of the count:

- An outage, in which every value is 0: a stock-out, or the end of an item. A gate follows a short
  and a long kind as a hidden Markov chain. A zero teaches only as far as it is no outage's.
- A closed gate. A member whose shift is -1 sees only the open steps, as 1 + a count.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from priorcast.core.arrays import Floats, Ints
from priorcast.core.count_likelihood import MOST_LOG, integrate, integrate_above, log_coefficient
from priorcast.core.count_predictive import CountMixture, CountPredictive
from priorcast.core.dlm.bank import Bank, State
from priorcast.core.dlm.scratch import OPEN, Scratch, with_those_away
from priorcast.core.dlm.system import BERNOULLI, ObservationModel
from priorcast.core.jit import inner, outlined
from priorcast.core.simd.lanes import Block, Lanes, Mask, any_of, blocks, where

BEGINS, ENDS = 0, 2  # rows of ObservationModel.outage: each is of the short kind, then of the long
_LEAST_PRECISION = 1e-200


@inner
def evolve_outages(observation: ObservationModel, state: State, work: Scratch) -> None:
    """Move the chain one step, and scale each member's chance of a draw by that of no outage."""
    chances, in_outage = observation.outage, state.in_outage
    for k in blocks(in_outage.shape[1]):
        trading = 1 - in_outage[0, k] - in_outage[1, k]
        for kind in range(2):
            lasting = in_outage[kind, k] * (1 - chances[ENDS + kind, k])
            in_outage[kind, k] = lasting + trading * chances[BEGINS + kind, k]
        work.open[k] *= max(1 - in_outage[0, k] - in_outage[1, k], 1e-300)


@outlined
def score_counts(observation: ObservationModel, work: Scratch, y: float) -> None:
    """Set each member's log probability of y, and how y would move its predictor.

    The error e is how far y lies from f on the link's scale. A negative y counts as 0.
    """
    binary = observation.family == BERNOULLI
    y = 1.0 * (y != 0) if binary else max(y, 0.0)
    bound, value = work.censored[0] and not binary, y if binary else math.log1p(y)
    for k in blocks(len(work.f)):
        f, gated, chance = work.f[k], observation.shift[k] != 0, work.open[k]
        closed, count = gated & (y == 0), max(y - where(gated, 1.0, 0.0), 0.0)
        drawn = ~(closed | math.isnan(f) | bound)
        work.e[k] = work.deviance[k] = work.move[k] = work.precision[k] = 0.0
        work.value[k] = value
        if any_of(drawn & (work.Q[k] > 0)):
            _score_draw(work, k, count, observation.size[k], drawn, binary, y == 0)
        closed &= ~math.isnan(f)
        if any_of(closed):
            work.density[k] = where(closed, math.log(max(1 - chance, 1e-300)), work.density[k])
    for member in range(len(work.f) * bound):
        is_gated = observation.shift[member] != 0
        if not (math.isnan(work.f[member]) or (is_gated and y == 0)):
            _score_bound(work, member, max(y - is_gated, 0.0), observation.size[member], is_gated)


@inner
def _score_draw(
    work: Scratch, k: Block, count: Lanes, size: Lanes, drawn: Mask, binary: bool, zero: bool
) -> None:
    """Score the count for the members to which it may be a draw of their law."""
    f, chance, trials = work.f[k], work.open[k], where(binary, 1.0, count + size)
    density, move, precision, peak = integrate(count, trials, size, f, work.Q[k])
    best, own = 0.0, 1.0  # the log likelihood's greatest value; the chance that it was a draw
    if not binary and any_of(count > 0):
        best = where(count > 0, count * math.log(count) - trials * math.log1p(count / size), 0.0)
        density += where(count > 0, log_coefficient(count, size), 0.0)
    if zero:
        by_law = math.exp(density) * chance
        own = where(chance < 1, by_law / (by_law + 1 - chance), 1.0)
        density = where(chance < 1, math.log(by_law + 1 - chance), density)
    else:
        density += math.log(chance)
    distance = 3.0 if binary else abs(math.log(count + 0.5) - f)
    work.density[k] = where(drawn, density, work.density[k])
    work.move[k] = where(drawn, own * move, 0.0)
    work.precision[k] = where(drawn, own * precision, 0.0)
    work.deviance[k] = where(drawn, 2 * own * max(best - peak, 0.0), 0.0)
    work.e[k] = where(drawn, math.copysign(distance, move), 0.0)


@outlined
def _score_bound(work: Scratch, k: int, count: float, size: float, gated: bool) -> None:
    """Score a lower bound. The value and the error are those of the count to expect."""
    f, q, work.density[k] = work.f[k], work.Q[k], math.log(work.open[k])
    if count > 0:
        above, work.move[k], precision = integrate_above(count, size, f, q)
        mean = math.exp(min(f + work.move[k], MOST_LOG))
        work.density[k], work.precision[k] = work.density[k] + above, max(precision, 0.0)
        score = work.move[k] / q
        work.deviance[k] = max(min(score**2 * (q + 1 / mean + 1 / size), -2 * above), 0.0)
        count = max(count, mean + score * (1 + mean / size))
    else:
        count = math.exp(min(f, MOST_LOG))
    work.value[k], work.e[k] = math.log1p(count + gated), abs(math.log(count + 0.5) - f)


@inner
def condition_counts(state: State, work: Scratch, y: float) -> None:
    """Set the error that, with the precision, moves f to f*; and update the chances of outages."""
    for k in blocks(len(work.f)):
        known = (work.precision[k] > _LEAST_PRECISION) | (work.move[k] != 0)
        work.precision[k] = precision = where(known, max(work.precision[k], _LEAST_PRECISION), 0.0)
        work.e[k] = where(known, work.move[k] / (work.Q[k] * precision), 0.0)
        if len(state.in_outage):
            surprise = math.exp(-work.density[k]) if y == 0 else 0.0
            for kind in range(len(state.in_outage)):
                state.in_outage[kind, k] = min(state.in_outage[kind, k] * surprise, 1.0)


@outlined
def push_count_lag(observation: ObservationModel, state: State, work: Scratch, known: bool) -> None:
    """Remember log(1 + y), or for a Bernoulli y itself; in a gap, the same of its forecast."""
    for k in range(len(work.f)):
        for i in range(len(state.lags) - 1, 0, -1):
            state.lags[i, 0, k] = state.lags[i - 1, 0, k]
        mean = math.exp(min(work.f[k], MOST_LOG))
        expected = mean / (1 + mean) if observation.family == BERNOULLI else math.log1p(mean)
        state.lags[0, 0, k] = work.value[k] if known else expected


class Counts:
    def predictive(self, bank: Bank, rows: Floats) -> CountPredictive:
        observation = bank.observation
        mixture = CountMixture._make((*rows[: OPEN + 1], observation.size, observation.shift))
        mixture = with_those_away(mixture, rows) if len(bank.state.excursion) else mixture
        binary, bounds = observation.family == BERNOULLI, (bank.floor, bank.ceiling)
        return CountPredictive(mixture, binary, *bounds, bank.open_share)

    def draw_scales(self, bank: Bank, k: int, count: int, rng: np.random.Generator) -> Floats:
        return np.ones(count)

    def draw_values(self, bank: Bank, k: int, signal: Floats, rng: np.random.Generator) -> Floats:
        size, shift = bank.observation.size[k], bank.observation.shift[k]
        if bank.observation.family == BERNOULLI:
            return np.asarray(rng.random(signal.shape) < expit(signal), dtype=float)
        rate = np.exp(np.fmin(signal, MOST_LOG))
        if size < 1e12:
            rate *= rng.standard_gamma(size, signal.shape) / size
        return np.asarray(np.where(rate < 1e18, rng.poisson(np.minimum(rate, 1e18)), rate) - shift)

    def as_lag(
        self, bank: Bank, k: int, signal: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        y = self.draw_values(bank, k, signal, rng)
        return y, y if bank.observation.family == BERNOULLI else np.log1p(y)


def draw_outages(bank: Bank, members: Ints, h: int, rng: np.random.Generator) -> NDArray[np.bool_]:
    """Draw whether there is an outage at each of h steps, for a path of each of these members."""
    chances, out = bank.observation.outage[:, members], np.empty((len(members), h), bool)
    kind = (rng.random(len(members)) > bank.state.in_outage[:, members].cumsum(axis=0)).sum(axis=0)
    for j in range(h):  # kind 2 is no outage
        u = rng.random(len(members))
        begun = (u > chances[:ENDS].cumsum(axis=0)).sum(axis=0)
        ended = u < np.where(kind == 0, chances[ENDS], chances[ENDS + 1])
        kind = np.where(kind == 2, begun, np.where(ended, 2, kind))
        out[:, j] = kind < 2
    return out
