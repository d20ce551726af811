"""West and Harrison's Bayes-factor monitor, on the bank's standardised one-step error z.

The model says z ~ N(0, 1). Three alternatives say that it is shifted up, shifted down, or wider.
For each, the evidence against the model is -log L, where L_t = H_t min(1, L_{t-1}) and H_t is the
step's Bayes factor; its run is the number of steps since it last stood at zero.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from priorcast.core.dlm.bank import OBSERVED, STEPS, Bank, State
from priorcast.core.dlm.scratch import MemberCount, Scratch, count_of, packed
from priorcast.core.dlm.system import Monitoring, System
from priorcast.core.jit import inner, outlined
from priorcast.core.simd.lanes import blocks, total, where

Mode = Literal["off", "alert", "adapt"]
QUIET, OUTLIER, LEVEL_UP, LEVEL_DOWN, VARIANCE_CHANGE = range(5)
AWAY_STILL, PASSED, LASTED = -1, -2, -3  # verdicts on an excursion, which raise no alarm
RESHAPED = -4  # nor does the verdict that one place of a season has changed

SHIFT = 2.0  # of the shifted alternatives, in standard deviations
WIDTH = 2.5  # of the wider one
THRESHOLD = 6.5  # evidence that raises an alert, at sensitivity 1
SUSPICION = 0.5  # the share of the threshold that an outlier leaves standing for its own side
WIDENING_CAP = 0.4  # the share that one step can give the wider one, so that it takes three
LASTING = 0.1  # the level's least share of a change, beside a state in which it may pass
MOST_LOOSENING = 1e4  # in forecast variances; more would gain nothing, and cost the filter digits
RESHAPING = 2.2  # thresholds of evidence that a place has changed, so that it takes three cycles
RELEARNING_N = 6.0  # degrees of freedom left to V's estimate after a variance change

# State.monitor_state: each alternative's evidence, with its run in the next place; then the side of
# the last step's outlier, if it was one, and the count of observations at the last change.
_UP, _DOWN, _WIDE, _SIDE, _CHANGED = 0, 2, 4, 6, 7


class Monitor(NamedTuple):
    mode: Mode = "off"
    sensitivity: float = 1.0


@inner
def standardised_error(state: State, work: Scratch, n_members: MemberCount) -> float:
    """Return the members' normal deviates, averaged by weight over those that can take the value.

    So a zero in a series that favoured logs is judged by the untransformed members.
    """
    z = weights = 0.0
    for k in blocks(n_members):
        weight = 1.0 if n_members is None else math.exp(max(state.log_weight[k], -600.0))
        outside = math.isnan(work.value[k])
        deviate = math.copysign(math.sqrt(work.deviance[k]), work.e[k])
        z += total(where(outside, 0.0, weight * deviate), k)
        weights += total(where(outside, 0.0, weight), k)
    return z / weights if weights > 0 else 0.0


@inner
def extreme_error(sensitivity: float) -> float:
    """Return the z whose Bayes factor alone passes the threshold."""
    return THRESHOLD / sensitivity / SHIFT + SHIFT / 2


@inner
def judge(monitoring: Monitoring, state: State, z: float, sensitivity: float) -> tuple[int, int]:
    """Weigh one more error. Gives the verdict, and the length of the run that led to it."""
    monitor_state, observed = state.monitor_state, state.counters[OBSERVED]
    if observed < monitoring.burn_in or observed < monitor_state[_CHANGED] + 2:
        return QUIET, 0
    threshold = THRESHOLD / sensitivity
    extreme = extreme_error(sensitivity)
    side = math.copysign(1.0, z)
    lone = abs(z) > extreme and side != monitor_state[_SIDE]
    monitor_state[_SIDE] = side if abs(z) > extreme else 0.0
    own, other = (_UP, _DOWN) if z > 0 else (_DOWN, _UP)
    size = min(abs(z), extreme)  # so that no single value, however wild, makes a change
    widening = 0.5 * size * size * (1 - WIDTH**-2) - math.log(WIDTH)
    _accumulate(state, _WIDE, min(widening, WIDENING_CAP * threshold))
    _accumulate(state, other, -SHIFT * (size + SHIFT / 2))
    if lone and monitor_state[own] < SUSPICION * threshold:
        monitor_state[own], monitor_state[own + 1] = SUSPICION * threshold, 1
    elif lone:
        monitor_state[own + 1] += 1
    else:
        _accumulate(state, own, SHIFT * (size - SHIFT / 2))

    # A level change explains a run only if the large errors did not begin before it.
    erratic = monitor_state[_WIDE] > WIDENING_CAP * threshold * (monitor_state[own + 1] + 1.25)
    if monitor_state[own] > threshold and not erratic:
        verdict, run = (LEVEL_UP if z > 0 else LEVEL_DOWN), monitor_state[own + 1]
    elif monitor_state[_WIDE] > threshold or monitor_state[own] > threshold:
        verdict, run = VARIANCE_CHANGE, monitor_state[_WIDE + 1]
    else:
        return (OUTLIER, 1) if lone else (QUIET, 0)
    for i in range(len(monitor_state)):
        monitor_state[i] = 0.0
    monitor_state[_CHANGED] = observed
    return verdict, int(run)


def with_places(bank: Bank) -> Bank:
    """Return the bank prepared for a change in one place of its first season, after its trend."""
    season, place = bank.parts[1], np.zeros(bank.size)
    if season.period % 1 or season.period <= 2:
        return bank
    place[0] = 1 / season.period
    for harmonic in season.split():
        place[harmonic.start] = (harmonic.stop - harmonic.start) / season.period
    state = bank.state._replace(place_evidence=np.zeros(int(season.period)))
    return bank.with_state(state).with_system(place=place)


@outlined
def has_reshaped(state: State, z: float) -> bool:
    """Weigh the error with those at the same place in earlier cycles, as a run of their own.

    Each would be left out as a lone outlier, and so a new weekend would never be learned.
    """
    at = int(state.counters[STEPS] % len(state.place_evidence))
    side = math.copysign(1.0, z if abs(z) > SHIFT / 2 else state.place_evidence[at])
    gain = SHIFT * (min(side * z, extreme_error(1.0)) - SHIFT / 2)
    evidence = max(side * state.place_evidence[at], 0.0) + gain
    evidence = max(evidence, 0.0) if gain > -SHIFT / 2 else 0.0  # an ordinary value ends the run
    changed = evidence > RESHAPING * THRESHOLD
    state.place_evidence[at] = 0.0 if changed else side * evidence
    return changed


@outlined
def reshape(monitoring: Monitoring, state: State, work: Scratch) -> None:
    """Loosen the prior of this place in the season, and of no other."""
    place = monitoring.place
    for k in range(len(work.f)):
        added = min(work.e[k] ** 2 / state.S[k], MOST_LOOSENING * work.Q[k])
        for i in range(len(place)):
            work.RF[i, k] += added * place[i]
            for j in range(i + 1):
                work.R[packed(i, j), k] += added * place[i] * place[j]
        work.Q[k] += added


@inner
def _accumulate(state: State, alternative: int, evidence: float) -> None:
    total = state.monitor_state[alternative] + evidence
    state.monitor_state[alternative] = max(total, 0.0)
    state.monitor_state[alternative + 1] = (
        state.monitor_state[alternative + 1] + 1 if total > 0 else 0.0
    )


@inner
def adapt(
    system: System, state: State, work: Scratch, verdict: int, n_members: MemberCount
) -> None:
    """Loosen the prior for this step, so that its update takes the change in.

    After a level change the level's variance grows by the square of the error, which is how far
    the run has left it behind. A model with no level is loosened along its gain instead. One with
    a transient state is left to find out whether the change lasts, as far as that state matters.
    """
    for k in range(count_of(n_members)):
        if verdict == VARIANCE_CHANGE:
            if not math.isinf(state.n[k]):
                state.n[k] = min(state.n[k], RELEARNING_N)
            continue
        added = min(work.e[k] ** 2 / state.S[k], MOST_LOOSENING * work.Q[k])
        explained = work.Q[k] - system.observation.noise[k]
        if system.dynamics.level >= 0:
            if system.dynamics.transient_state >= 0:
                variance = work.R[
                    packed(system.dynamics.transient_state, system.dynamics.transient_state), k
                ]
                share = variance / (variance + system.observation.noise[k])
                loosen(work, system.dynamics.transient_state, k, share * added)
                added *= max(1 - share, LASTING)
            loosen(work, system.dynamics.level, k, added)
        elif explained > 1e-9 and not len(state.lags):
            for i in range(len(work.RF)):
                for j in range(i + 1):
                    work.R[packed(i, j), k] += added * work.RF[i, k] * work.RF[j, k] / explained**2
            for i in range(len(work.RF)):
                work.RF[i, k] *= 1 + added / explained
            work.Q[k] += added


@inner
def loosen(work: Scratch, state: int, k: int, variance: float) -> None:
    """Add to the prior variance of a state that F reads with the coefficient 1."""
    work.R[packed(state, state), k] += variance
    work.RF[state, k] += variance
    work.Q[k] += variance
