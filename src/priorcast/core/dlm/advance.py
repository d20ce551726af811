"""The filter's compiled loop: the steps in order, and a record of whatever was asked for."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from priorcast.core.arrays import NO_FLAGS, NO_ROWS, Flags, Floats
from priorcast.core.dlm.bank import IN_GAP, LOG_LIKELIHOOD, OBSERVED, STEPS, State
from priorcast.core.dlm.excursions import (
    LENGTH,
    OFFSET,
    SINCE,
    away_variance,
    begin_excursion,
    chance_away,
    follow_excursion,
    is_away,
    judge_excursion,
)
from priorcast.core.dlm.family import condition, remember, score, score_again, set_open
from priorcast.core.dlm.gate import IS_OPEN, IS_TRADING, judge_closure
from priorcast.core.dlm.monitor import (
    AWAY_STILL,
    LEVEL_DOWN,
    LEVEL_UP,
    OUTLIER,
    QUIET,
    RESHAPED,
    adapt,
    extreme_error,
    has_reshaped,
    judge,
    reshape,
    standardised_error,
)
from priorcast.core.dlm.scratch import (
    AWAY,
    AWAY_F,
    AWAY_Q,
    F_,
    N_,
    OPEN,
    Q_,
    WEIGHT,
    MemberCount,
    Scratch,
    count_of,
    make_scratch,
)
from priorcast.core.dlm.shocks import (
    FIRST,
    JUMP,
    KIND,
    LAST,
    SPELL,
    SPIKE,
    begins,
    shock_at,
    take_jump,
)
from priorcast.core.dlm.slots import (
    add_common_doubt,
    add_recent_errors,
    condition_on_forecast,
    enter_slot,
    is_uncarried,
    leave_slot,
    note_error,
    note_residual,
    restore_own,
)
from priorcast.core.dlm.steps import (
    evolve,
    load_F,
    mix,
    predict,
    reweight,
    stand_still,
    take_prior,
    update,
)
from priorcast.core.dlm.system import NORMAL, System
from priorcast.core.dlm.tally import count_value, note_shortfall
from priorcast.core.dlm.varying import load_varying
from priorcast.core.jit import inner, kernel, outlined
from priorcast.core.simd.lanes import blocks, where

# Rows of Record.members and of Record.vectors.
POSTERIOR_S, POSTERIOR_N, ERROR, PRECISION = range(4)
GAIN, MEAN, DESIGN = range(3)


class Options(NamedTuple):
    mixing: bool  # False scores the members one by one and leaves their weights alone
    sensitivity: float  # 0 turns the monitor off, and then the record's verdicts are followed
    adapting: bool
    evolved: bool  # the state already holds the first step's prior, (a, R)
    effect: Floats  # (2, K) mean and variance added to the first step's forecast, or no rows
    gate: Floats = NO_ROWS  # (2, T) the chances from the bank's gate, if it has one
    censored: Flags = NO_FLAGS  # (T,) the values that are only lower bounds, if any are


class Record(NamedTuple):
    """Room for what each step gives. An array with no steps is left alone."""

    verdicts: NDArray[np.int32]  # (T, 2) the monitor's verdict and run length
    forecasts: Floats  # (FORECAST_ROWS, T, K)
    members: Floats  # (T, 4, K)
    vectors: Floats  # (T, 3, d, K), or (T, 1, d, K) for the gains and none of the moments
    C: Floats  # (T, packed, K)


@kernel
def advance(
    system: System,
    state: State,
    y: Floats,
    x: Floats,
    options: Options,
    record: Record,
    n_members: MemberCount,
) -> None:
    """Take the state, in place, through y (T,) with the regressors x (T, columns)."""
    _loop(system, state, make_scratch(system, state), y, x, options, record, n_members)


@inner
def _loop(
    system: System,
    state: State,
    work: Scratch,
    y: Floats,
    x: Floats,
    options: Options,
    record: Record,
    n_members: MemberCount,
) -> None:
    if n_members is None and not _are_single(system, state, work):
        raise ValueError("a bank of several members was run as one")
    observation, carries = system.observation, len(state.recent_errors) > 0
    for t in range(len(y)):
        is_open = options.gate[IS_OPEN, t] if len(options.gate) else 1.0
        # An autoregression's prior is for the step at which its lags are first all there.
        waiting = len(state.lags) > 0 and math.isnan(state.lags[-1, 0, 0])
        slot, moves = 0, 0 if waiting or (t == 0 and options.evolved) else 1
        if len(state.slot_states):
            slot, moves = enter_slot(system, state, work, x[t])
        known = load_F(system.observation, state, work, x[t], n_members) and not math.isnan(is_open)
        if len(system.dynamics.varying):
            known &= load_varying(system, state.S, x[t])
        _move(system, state, work, moves, n_members)
        predict(observation, state, work, n_members)
        for k in blocks(n_members):
            if t == 0 and len(options.effect):
                work.f[k] += options.effect[0, k]
                work.Q[k] += options.effect[1, k]
            if not known:
                work.f[k] = math.nan
        if len(state.common):
            add_common_doubt(state, work)
        if carries:
            add_recent_errors(system, state, work, slot)
        if is_away(state):
            state.excursion_counts[SINCE] += 1
        if record.forecasts.size or observation.family != NORMAL:
            is_trading = options.gate[IS_TRADING, t] if len(options.gate) else 1.0
            set_open(observation, state, work, is_open, is_trading, n_members)
        if record.forecasts.size:
            _record_forecast(system, state, work, record.forecasts, t, n_members)

        observed = not math.isnan(y[t])
        work.censored[0] = len(options.censored) > 0 and options.censored[t]
        if observed and len(options.gate) and observation.family == NORMAL:
            observed = _pass_gate(state, y[t], is_open)
        if observed:
            score(observation, state, work, y[t], n_members)
        use = observed and known and not (observation.complete_lags and _imputed(state))
        if len(state.tally):
            count_value(state.tally, y[t], known)
            if use:
                note_shortfall(system, state, work, y[t])
        if use:
            use = _weigh(system, state, work, y[t], options, record.verdicts[t], n_members)
        if carries:
            note_error(system, state, work, slot, use)
        condition(observation, state, work, y[t] if use else math.nan, n_members)
        if use and len(state.common):
            note_residual(observation, state, work)
        if carries and not use and observation.family == NORMAL:
            condition_on_forecast(state, work)
        update(state, work, n_members)
        if len(state.slot_states):
            leave_slot(state, slot)
        if len(state.lags):
            rejected = options.adapting and record.verdicts[t, 0] == OUTLIER
            remember(observation, state, work, observed and not rejected, n_members)
        if len(record.C):
            _record_posterior(system, state, work, record, t, n_members)
        state.counters[STEPS] += 1
        state.counters[OBSERVED] += use
        state.counters[IN_GAP] = not use and not waiting


@inner
def _are_single(system: System, state: State, work: Scratch) -> bool:
    """Check that the large arrays have one member, which also lets the compiler drop that axis."""
    return bool(
        state.m.shape[1] == state.C.shape[1] == system.dynamics.g_values.shape[2] == 1
        and work.a.shape[1] == work.R.shape[1] == work.F.shape[1] == 1
        and work.RF.shape[1] == work.A.shape[1] == 1
    )


@inner
def _move(system: System, state: State, work: Scratch, moves: int, n_members: MemberCount) -> None:
    """Set a and R by so many evolutions of the state, which is usually one."""
    if moves == 0:
        stand_still(state, work, n_members)
    for move in range(moves):
        if move:
            take_prior(state, work, n_members)
        evolve(system, state, work, n_members)


@inner
def _pass_gate(state: State, y: float, chance: float) -> bool:
    """Count the gate's share of the likelihood, and return whether there is an amount to see."""
    if not math.isnan(chance):
        state.counters[LOG_LIKELIHOOD] += math.log(max(chance if y != 0 else 1 - chance, 1e-300))
    return y != 0


@inner
def _weigh(
    system: System,
    state: State,
    work: Scratch,
    y: float,
    options: Options,
    verdict: NDArray[np.int32],
    n_members: MemberCount,
) -> bool:
    """Let the monitor and the weights see a scored value. False if the update is to skip it."""
    shock, row = shock_at(system, state)
    if shock >= SPELL:
        _meet(system, state, work, y, row, verdict if options.sensitivity > 0 else verdict[:0])
    for k in blocks(n_members):
        state.log_likelihood[k] += work.density[k]
    possible = not options.mixing or mix(state, work, n_members) > -math.inf
    if shock == SPELL:
        return False
    if options.sensitivity > 0 and shock != JUMP:
        z = standardised_error(state, work, n_members) / system.monitoring.tolerance
        verdict[0], verdict[1] = _judge(system, state, work, y, z, shock, options)
    acting = options.adapting and verdict[0] != QUIET and shock != JUMP
    if acting and not _act(system, state, work, y, verdict[0], verdict[1]):
        return False
    if len(state.recent_errors):  # a slot learns, and its members are weighed, by its own error
        restore_own(work)
    if acting or len(state.recent_errors):
        score_again(system.observation, state, work, y)
    if not acting and options.mixing and possible and count_of(n_members) > 1:
        reweight(system.weighting, state, work, n_members)
    return True


@outlined
def _meet(
    system: System, state: State, work: Scratch, y: float, row: int, verdict: NDArray[np.int32]
) -> None:
    """Meet a known spell or jump, and report its first step if there is room for a verdict."""
    shocks, rising = system.monitoring.shocks, standardised_error(state, work, len(work.f)) > 0
    if is_away(state):
        state.excursion_counts[LENGTH] = 0.0
    if shocks[row, KIND] == JUMP:
        take_jump(system, state, work, row)
        score_again(system.observation, state, work, y)
    if len(verdict) and begins(system, state, row):
        lone = shocks[row, KIND] == SPELL and shocks[row, FIRST] == shocks[row, LAST]
        verdict[0], verdict[1] = OUTLIER if lone else LEVEL_UP if rising else LEVEL_DOWN, 1


@inner
def _judge(
    system: System, state: State, work: Scratch, y: float, z: float, shock: int, options: Options
) -> tuple[int, int]:
    """Return the verdict on a scored value whose standardised error is z, and its run's length."""
    if len(state.in_outage):
        return judge_closure(state, work, y, options.sensitivity)
    cycle = len(state.place_evidence) if options.adapting else 0
    shifted = is_away(state) and 2 * state.excursion_counts[LENGTH] > cycle
    if cycle and not shifted and z != 0 and has_reshaped(state, z):
        return RESHAPED, 0
    if is_away(state):
        return judge_excursion(system, state, work, y), 0
    if shock == SPIKE and abs(z) > extreme_error(options.sensitivity) / 2:
        return OUTLIER, 1
    return judge(system.monitoring, state, z, options.sensitivity)


@outlined
def _act(system: System, state: State, work: Scratch, y: float, verdict: int, run: int) -> bool:
    """Act on a verdict that is not quiet, and return whether the value is then to be used."""
    shifted = verdict in (LEVEL_UP, LEVEL_DOWN)
    if verdict == OUTLIER:
        # A change in one slot is a lone outlier in every cycle. Heavy tails limit its pull instead.
        return len(state.slot_states) > 0 and system.observation.noise_dof < math.inf
    if verdict == RESHAPED:
        reshape(system.monitoring, state, work)
        return True
    if verdict < 0:
        follow_excursion(system, state, work, y, verdict)
        return verdict != AWAY_STILL
    if shifted and len(state.excursion) and is_uncarried(system, state, work):
        begin_excursion(state, work, run)
        return False
    if not len(state.slot_states):  # whose recent errors carry a small change until slots have it
        adapt(system, state, work, verdict, len(work.f))
    return True


@inner
def _imputed(state: State) -> bool:
    variance = 0.0
    for lag in range(len(state.lags)):
        variance += state.lags[lag, 1 + lag, 0]
    return variance > 0


@inner
def _record_forecast(
    system: System, state: State, work: Scratch, rows: Floats, t: int, n_members: MemberCount
) -> None:
    away = chance_away(system.monitoring, state) if is_away(state) else 0.0
    for k in blocks(n_members):
        rows[F_, t, k] = work.f[k]
        rows[Q_, t, k] = where(math.isnan(work.f[k]), math.nan, work.Q[k] * state.S[k])
        rows[N_, t, k] = min(
            system.observation.variance_discount[k] * state.n[k], system.observation.noise_dof
        )
        rows[WEIGHT, t, k] = 1.0 if n_members is None else math.exp(state.log_weight[k])
        rows[OPEN, t, k], rows[AWAY, t, k] = work.open[k], away
        rows[AWAY_F, t, k], rows[AWAY_Q, t, k] = rows[F_, t, k], rows[Q_, t, k]
        if away:
            rows[AWAY_F, t, k] += state.excursion[OFFSET, k]
            rows[AWAY_Q, t, k] += away_variance(state, k) * state.S[k]


@inner
def _record_posterior(
    system: System, state: State, work: Scratch, record: Record, t: int, n_members: MemberCount
) -> None:
    members, vectors, C = record.members[t], record.vectors[t], record.C[t]
    for k in blocks(n_members):
        members[POSTERIOR_S, k], members[POSTERIOR_N, k] = state.S[k], state.n[k]
        members[ERROR, k], members[PRECISION, k] = work.e[k], work.precision[k]
    for i in range(len(state.m)):
        for k in blocks(n_members):
            vectors[GAIN, i, k] = work.A[i, k]
    if len(vectors) == 1:
        return
    for k in blocks(n_members):
        for i in range(len(state.m)):
            vectors[MEAN, i, k] = state.m[i, k]
            vectors[DESIGN, i, k] = 0.0
        for entry in range(len(work.F)):
            vectors[DESIGN, system.observation.f_states[entry], k] = work.F[entry, k]
        for at in range(len(C)):
            C[at, k] = state.C[at, k]
