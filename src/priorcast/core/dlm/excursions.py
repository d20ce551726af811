"""A run of odd values may pass or may last, and both are carried until it is clear which.

When the monitor finds a change of level, the state is left as if the values were missing, and their
offset from its forecasts is followed apart. A forecast mixes the two, by the chance that the run is
still under way at that step. If the values come back, the run has left no mark. Once it has gone on
for so long that it is likely to last, the offset joins the level.

A run of n values lasts with the chance p, and otherwise has a length with a Pareto tail. Both p and
that tail are learned from the series' earlier runs.
"""

import math

import numpy as np

from priorcast.core.dlm.bank import Bank, State
from priorcast.core.dlm.counts import score_counts
from priorcast.core.dlm.monitor import AWAY_STILL, LASTED, PASSED, loosen
from priorcast.core.dlm.scratch import Scratch
from priorcast.core.dlm.slots import shift_slots
from priorcast.core.dlm.system import NORMAL, Monitoring, ObservationModel, System
from priorcast.core.jit import inner, outlined
from priorcast.core.simd.lanes import Block, Lanes

OFFSET, VARIANCE = range(2)  # rows of State.excursion; the variance is a multiple of S
# State.excursion_counts: the steps in the run so far, and those since its last value; how many runs
# have lasted and have passed; and the steps, beyond their first two, that the latter took.
LENGTH, SINCE, _N_LASTED, _N_PASSED, _PASSED_STEPS = range(N_EXCURSION_COUNTS := 5)
_PRIOR_RUNS = 3.0  # that the prior is worth
_TAIL = 1.5  # the index of the Pareto tail
_SETTLED = 0.9  # the chance of lasting at which the offset joins the level
_WANDER = 0.2  # the share of itself by which an offset may change in a step
# Zeros cannot say how deep a fall in counts is, so its log and the variance of that stop here.
_DEEPEST, _VAGUEST = -3.0, 0.5


def with_excursions(bank: Bank, lasting: float, life: float) -> Bank:
    """Return the bank, which must have a level, prepared to follow excursions."""
    state = bank.state._replace(
        excursion=np.zeros((2, bank.members)), excursion_counts=np.zeros(N_EXCURSION_COUNTS)
    )
    return bank.with_state(state).with_system(lasting=lasting, excursion_life=life)


def settling_steps(lasting: float, life: float) -> float:
    """Return how long a run has to go on, under the prior, for its offset to join the level."""
    odds = _SETTLED / (1 - _SETTLED) * (1 - lasting) / lasting
    return float(2 + life / 2 * max(odds ** (1 / _TAIL) - 1, 0.0))


@inner
def is_away(state: State) -> bool:
    return len(state.excursion_counts) > 0 and state.excursion_counts[LENGTH] > 0


@inner
def _survival(monitoring: Monitoring, state: State, length: float) -> float:
    """Return the chance that a run of two goes on to this length."""
    counts = state.excursion_counts
    runs = _PRIOR_RUNS + counts[_N_LASTED] + counts[_N_PASSED]
    lasting = (_PRIOR_RUNS * monitoring.lasting + counts[_N_LASTED]) / runs
    life = _PRIOR_RUNS * monitoring.excursion_life + counts[_PASSED_STEPS]
    life /= _PRIOR_RUNS + counts[_N_PASSED]
    return float(lasting + (1 - lasting) / (1 + max(length - 2, 0.0) / (life / 2)) ** _TAIL)


@outlined
def chance_away(monitoring: Monitoring, state: State) -> float:
    """Return the chance that the run is still under way at the step now being forecast."""
    length, since = state.excursion_counts[LENGTH], state.excursion_counts[SINCE]
    return _survival(monitoring, state, length + since) / _survival(monitoring, state, length)


@inner
def away_variance(state: State, k: Block) -> Lanes:
    """Return what the run adds to member k's Q, as a multiple of S."""
    wander: Lanes = _WANDER * state.excursion[OFFSET, k]
    variance: Lanes = state.excursion[VARIANCE, k] + wander * wander / state.S[k]
    return variance


@outlined
def begin_excursion(state: State, work: Scratch, length: int) -> None:
    state.excursion_counts[LENGTH], state.excursion_counts[SINCE] = max(length, 2), 0
    for k in range(len(work.f)):
        state.excursion[OFFSET, k], state.excursion[VARIANCE, k] = work.e[k], work.Q[k]


@outlined
def _score_away(observation: ObservationModel, state: State, work: Scratch, y: float) -> None:
    """Score a count as one of the run, which leaves in `work` how it would move the offset."""
    for k in range(len(work.f)):
        work.f[k] += state.excursion[OFFSET, k]
        work.Q[k] += away_variance(state, k)
    score_counts(observation, work, y)
    for k in range(len(work.f)):
        work.f[k] -= state.excursion[OFFSET, k]
        work.Q[k] -= away_variance(state, k)


@outlined
def judge_excursion(system: System, state: State, work: Scratch, y: float) -> int:
    """Say whether a scored value has come back, is still away, or shows that the run has lasted."""
    monitoring, counts = system.monitoring, system.observation.family != NORMAL
    away = min(max(chance_away(monitoring, state), 0.02), 0.98)
    odds = total = 0.0  # in logs, of being away
    for k in range(len(work.f)):
        if not math.isnan(work.value[k]):
            weight = math.exp(max(state.log_weight[k], -600.0))
            Q = work.Q[k] * monitoring.tolerance**2
            wider = Q + away_variance(state, k)
            miss = (work.e[k] - state.excursion[OFFSET, k]) ** 2 / (wider * state.S[k])
            home = work.e[k] ** 2 / (Q * state.S[k])
            own = 0.5 * (home + math.log(Q / wider)) - 2.5 * math.log1p(miss / 4)
            odds, total = odds + weight * (-work.density[k] if counts else own), total + weight
    if counts:
        _score_away(system.observation, state, work, y)
        for k in range(len(work.f)):
            odds += math.exp(max(state.log_weight[k], -600.0)) * work.density[k]
    if odds < total * math.log((1 - away) / away):
        return PASSED
    length = state.excursion_counts[LENGTH] + state.excursion_counts[SINCE]
    lasting = _survival(monitoring, state, math.inf) / _survival(monitoring, state, length)
    return LASTED if lasting > _SETTLED else AWAY_STILL


@outlined
def follow_excursion(system: System, state: State, work: Scratch, y: float, verdict: int) -> None:
    """Act on the verdict. Unless the run goes on, the step is then to be scored and used."""
    counts, level = state.excursion_counts, system.dynamics.level
    normal = system.observation.family == NORMAL
    if not normal:
        _score_away(system.observation, state, work, y)
    for k in range(len(work.f)):
        offset, variance = state.excursion[OFFSET, k], state.excursion[VARIANCE, k]
        miss = work.e[k] - offset
        if normal and miss * miss > 9 * (work.Q[k] + variance) * state.S[k]:  # it has moved again
            offset, variance, miss = work.e[k], work.Q[k], 0.0
        if verdict == LASTED:
            work.a[level, k] += offset
            work.f[k] += offset
            loosen(work, level, k, variance)
            shift_slots(state, work, level, k, offset, variance)
        elif not normal:
            variance = away_variance(state, k)
            offset += work.move[k] * variance / (work.Q[k] + variance)
            variance *= 1 - variance * work.precision[k]
            state.excursion[OFFSET, k] = max(offset, _DEEPEST)
            state.excursion[VARIANCE, k] = min(variance, _VAGUEST)
        elif not math.isnan(work.value[k]):
            gain = (variance + 0.05 * work.Q[k]) / (variance + 1.05 * work.Q[k])
            state.excursion[OFFSET, k] = offset + gain * miss
            state.excursion[VARIANCE, k] = gain * work.Q[k]
    if verdict == PASSED:
        counts[_N_PASSED] += 1
        counts[_PASSED_STEPS] += counts[LENGTH] - 2
    counts[_N_LASTED] += verdict == LASTED
    counts[LENGTH] = counts[LENGTH] + counts[SINCE] if verdict == AWAY_STILL else 0.0
    counts[SINCE] = 0.0
