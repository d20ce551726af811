"""A bank with a state of its own for each slot of a cycle, such as each hour of the day.

Only one slot's state moves at a step, and it moves from one day to the next. So the day can have
any shape, and each hour its own noise and its own regression, at the cost of one small model.

Slots whose noises are correlated alike can be filtered apart, and their errors then have that same
correlation (West and Harrison, 16.4). Here a standardised error z is a regression on running means
of those before it. A missing step has a forecast of z, which updates its slot like a vague value.

One value a day says little of a change that all slots have in common. So a further state, with the
same dynamics, is filtered on the day's mean error, and at the day's end all slots move as it has.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from priorcast.core.arrays import Floats, Ints
from priorcast.core.count_likelihood import MOST_LOG
from priorcast.core.dlm.bank import STEPS, Bank, State
from priorcast.core.dlm.monitor import SHIFT
from priorcast.core.dlm.scratch import Scratch, packed
from priorcast.core.dlm.steps import evolve, predict, update
from priorcast.core.dlm.system import NORMAL, ObservationModel, Slots, System
from priorcast.core.jit import inner, outlined
from priorcast.core.simd.lanes import blocks

SLOT_S, SLOT_N, SLOT_CYCLE = -3, -2, -1  # the last rows of a slot's state, after m and C
# The last rows of State.common, after its R and RF: its share of Q; the cycle that it is in; and
# that cycle's sums so far, of the errors' precisions and of the errors by those.
COMMON_Q, _CYCLE, _PRECISIONS, _ERRORS = range(-4, 0)
MOST_ERROR = 4.0  # a standardised error counts as no more than this in the running means
_COMMON_DOF = 3.0  # of a cycle's mean error, so that one odd day moves all slots but little
_SETTLING_CYCLES = 4  # in which the slots take in a change of level by themselves


def with_slots(bank: Bank, m: Floats, S: Floats, clock: int, width: int = 1) -> Bank:
    """Return the bank with its prior in each slot, but for m (slots, d, K) and S (slots, K)."""
    state = bank.state
    one = np.vstack([state.m, state.C, state.S, state.n, np.full(bank.members, np.nan)])
    slots = np.repeat(one[None], len(m), axis=0)
    slots[:, : bank.size], slots[:, SLOT_S] = m, S
    bank = bank.with_state(state._replace(slot_states=slots))
    return bank.with_system(clock=clock, width=np.full(int(width > 1), float(width)))


def with_common(bank: Bank, C: Floats, scale: Floats, overlap: float) -> Bank:
    """Give the slots a common state, whose prior C and whose W are multiples of `scale` (K,).

    The mean of a cycle's errors has `overlap` times the variance that independent ones would give.
    """
    common = np.vstack([C, np.zeros((bank.size + 4, bank.members))])
    common[_CYCLE] = np.nan
    sharing = np.array([scale, np.full(bank.members, overlap)])
    return bank.with_state(bank.state._replace(common=common)).with_system(sharing=sharing)


def each_slot(bank: Bank) -> Iterator[Bank]:
    """Yield the bank in each slot's state, whose m and C are views that may be written to."""
    for rows in bank.state.slot_states:
        m, C, S = rows[: bank.size], rows[bank.size : SLOT_S], rows[SLOT_S]
        yield replace(bank, state=bank.state._replace(m=m, C=C, S=S, n=rows[SLOT_N]))


def slots_of(bank: Bank, x: Floats, first: int) -> Ints:
    """Return the slot of each row of x, the first of which is at step `first`."""
    clock = bank.system.slots.clock
    numbers = x[:, clock].astype(np.int64) if clock >= 0 else first - 1 + np.arange(len(x))
    return np.asarray(numbers % bank.slot_count)


@inner
def enter_slot(system: System, state: State, work: Scratch, x: Floats) -> tuple[int, int]:
    """Load the step's slot. Return it, and the cycles since it last moved, which a change of the
    clocks can make 0 or 2."""
    number = x[system.slots.clock] if system.slots.clock >= 0 else state.counters[STEPS]
    count, d = len(state.slot_states), len(state.m)
    slot, cycle = int(number % count), number // count
    if len(state.common) and not cycle <= state.common[_CYCLE, 0]:
        _share(system, state, work, cycle)
    rows = state.slot_states
    for i in range(d):
        for k in blocks(len(state.S)):
            state.m[i, k] = rows[slot, i, k]
    for at in range(len(state.C)):
        for k in blocks(len(state.S)):
            state.C[at, k] = rows[slot, d + at, k]
    last = rows[slot, SLOT_CYCLE, 0]
    for k in blocks(len(state.S)):
        state.S[k], state.n[k] = rows[slot, SLOT_S, k], rows[slot, SLOT_N, k]
        rows[slot, SLOT_CYCLE, k] = cycle
    return slot, 1 if math.isnan(last) else int(max(cycle - last, 0.0))


@outlined
def _share(system: System, state: State, work: Scratch, cycle: float) -> None:
    """Update the common state by the cycle that has ended, move all slots as much, and evolve it.

    It has no part in the coefficients of regressors, whose values differ within a cycle.
    """
    observation, common, sharing = system.observation, state.common, system.slots.sharing
    K, d, size = len(state.S), len(state.m), len(state.C)
    for k in range(K):
        for at in range(size):
            work.R[at, k] = common[at, k]
        for i in range(d):
            work.a[i, k], work.RF[i, k] = 0.0, common[size + i, k]
        weight = common[_PRECISIONS, k] / sharing[1, k]
        work.e[k] = common[_ERRORS, k] / common[_PRECISIONS, k] if weight > 0 else 0.0
        surprise = work.e[k] ** 2 * weight / (1 + weight * common[COMMON_Q, k])
        precision = weight * sharing[0, k] / (1 + weight * common[COMMON_Q, k])
        work.precision[k] = precision * min((_COMMON_DOF + 1) / (_COMMON_DOF + surprise), 1.0)
    update(state, work, K)
    for slot in range(len(state.slot_states)):
        for i in range(d):
            for block in blocks(K):
                state.slot_states[slot, i, block] += state.m[i, block]
    evolve(system, state, work, K)
    for entry in range(len(work.F)):
        for k in range(K):
            work.F[entry, k] *= observation.f_sources[entry] == 0
    predict(observation, state, work, K)
    for k in range(K):
        for at in range(size):
            common[at, k] = work.R[at, k]
        for i in range(d):
            common[size + i, k] = work.RF[i, k]
        common[COMMON_Q, k] = (work.Q[k] - observation.noise[k]) * sharing[0, k]
        common[_CYCLE, k], common[_PRECISIONS, k], common[_ERRORS, k] = cycle, 0.0, 0.0


@inner
def add_common_doubt(state: State, work: Scratch) -> None:
    """Add the common state's variance to Q."""
    for k in blocks(len(work.Q)):
        work.Q[k] += state.common[COMMON_Q, k] / state.S[k]


@inner
def note_residual(observation: ObservationModel, state: State, work: Scratch) -> None:
    """Add to the cycle's sums what the slot's own update is going to leave of the error."""
    for k in blocks(len(work.Q)):
        shared, precision = state.common[COMMON_Q, k] / state.S[k], work.precision[k]
        gain = (work.Q[k] - observation.noise[k] - shared) * precision
        weight = precision / max(1 - shared * precision, 1e-6) / state.S[k]
        state.common[_PRECISIONS, k] += weight
        state.common[_ERRORS, k] += weight * work.e[k] * (1 - gain)


@inner
def leave_slot(state: State, slot: int) -> None:
    rows, d = state.slot_states, len(state.m)
    for i in range(d):
        for k in blocks(len(state.S)):
            rows[slot, i, k] = state.m[i, k]
    for at in range(len(state.C)):
        for k in blocks(len(state.S)):
            rows[slot, d + at, k] = state.C[at, k]
    for k in blocks(len(state.S)):
        rows[slot, SLOT_S, k], rows[slot, SLOT_N, k] = state.S[k], state.n[k]


@inner
def _error_variance(slots: Slots, state: State, slot: int) -> float:
    variance = slots.carry[slot, -1]
    for i in range(len(slots.decays)):
        for j in range(len(slots.decays)):
            variance += slots.carry[slot, i] * state.recent_variance[i, j] * slots.carry[slot, j]
    return float(variance)


@inner
def error_scale(observation: ObservationModel, f: float, Q: float, k: int) -> float:
    """Return the standard deviation of an error, which for counts is a share of their mean."""
    if observation.family == NORMAL:
        return math.sqrt(Q)
    return math.sqrt(Q + 1 / observation.size[k] + math.exp(-max(f, -MOST_LOG)))


@inner
def _own_error(observation: ObservationModel, state: State, work: Scratch, k: int) -> float:
    """Return the standardised error of a scored value, from its slot's own forecast."""
    f, error = work.own_f[k], work.value[k] - work.own_f[k]
    if observation.family != NORMAL:
        count = math.expm1(work.value[k]) + observation.shift[k]
        error = count * math.exp(-max(f, -MOST_LOG)) - 1 if count >= 0 else 0.0
    return float(error / error_scale(observation, f, work.own_Q[k] * state.S[k], k))


@outlined
def add_recent_errors(system: System, state: State, work: Scratch, slot: int) -> None:
    """Keep the slot's own f and Q, and add to them what the recent errors say."""
    slots, observation = system.slots, system.observation
    variance = _error_variance(slots, state, slot)
    for k in range(len(work.f)):
        work.own_f[k], work.own_Q[k], z = work.f[k], work.Q[k], 0.0
        for i in range(len(slots.decays)):
            z += slots.carry[slot, i] * state.recent_errors[i, k]
        change = z * error_scale(observation, work.f[k], work.Q[k] * state.S[k], k)
        work.f[k] += change if observation.family == NORMAL else math.asinh(change)
        work.Q[k] *= variance
        work.carried[k] = z


@inner
def restore_own(work: Scratch) -> None:
    for k in blocks(len(work.f)):
        work.f[k], work.Q[k] = work.own_f[k], work.own_Q[k]


@outlined
def is_uncarried(system: System, state: State, work: Scratch) -> bool:
    """Return whether a change of level is beyond the recent errors, if the bank has any.

    It is if it is larger than they can hold, or if the share of a lasting error that they would
    never pass on is enough to keep the monitor raising it. A change early in the history is left to
    the slots, which have had time to take it in.
    """
    if not len(state.recent_errors):
        return True
    age = system.weighting.weighted_through - state.counters[STEPS]
    if age > _SETTLING_CYCLES * len(state.slot_states):
        return False
    squares = 0.0
    for k in range(len(work.f)):
        scale = error_scale(system.observation, work.own_f[k], work.own_Q[k] * state.S[k], k)
        squares += math.exp(state.log_weight[k]) * (work.e[k] / scale) ** 2
    carry, passed_on = system.slots.carry, 0.0
    for slot in range(len(carry)):
        for i in range(len(system.slots.decays)):
            passed_on += carry[slot, i] / len(carry)
    size = math.sqrt(squares)
    return size > MOST_ERROR or (1 - passed_on) * size > SHIFT / 2


@inner
def shift_slots(
    state: State, work: Scratch, level: int, k: int, mean: float, variance: float
) -> None:
    """Add N(mean, variance) to member k's level in every slot, and to the step's own forecast."""
    for slot in range(len(state.slot_states)):
        state.slot_states[slot, level, k] += mean
        state.slot_states[slot, len(state.m) + int(packed(level, level)), k] += variance
    work.own_f[k] += mean
    work.own_Q[k] += variance


@outlined
def note_error(system: System, state: State, work: Scratch, slot: int, observed: bool) -> None:
    """Move the running means on, by the step's error or by its forecast."""
    slots, P = system.slots, state.recent_variance
    decays, carry = slots.decays, slots.carry[slot]
    variance, r = _error_variance(slots, state, slot), len(slots.decays)
    for k in range(len(work.f)):
        z = work.carried[k]
        if observed and not math.isnan(work.value[k]):
            z = _own_error(system.observation, state, work, k)
        z = min(max(z, -MOST_ERROR), MOST_ERROR)
        for i in range(r):
            state.recent_errors[i, k] = decays[i] * state.recent_errors[i, k] + (1 - decays[i]) * z
    with_z = work.with_errors  # each running mean's covariance with z
    for i in range(r):
        with_z[i] = 0.0
        for j in range(r):
            with_z[i] += P[i, j] * carry[j]
    for i in range(r):
        for j in range(r):
            old, new_i, new_j = decays[i] * decays[j], 1 - decays[i], 1 - decays[j]
            if observed:
                P[i, j] = old * (P[i, j] - with_z[i] * with_z[j] / variance)
            else:
                cross = decays[i] * with_z[i] * new_j + decays[j] * with_z[j] * new_i
                P[i, j] = old * P[i, j] + cross + new_i * new_j * variance


@outlined
def condition_on_forecast(state: State, work: Scratch) -> None:
    """Set the error and precision by which the forecast of a missing step's z updates its slot."""
    for k in range(len(work.f)):
        if not math.isnan(work.own_f[k]):
            known = max(1 - work.Q[k] / work.own_Q[k], 1e-6)
            work.precision[k] = known / work.own_Q[k]
            work.e[k] = work.carried[k] * math.sqrt(work.own_Q[k] * state.S[k]) / known
