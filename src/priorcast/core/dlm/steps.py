"""The parts of a filter step that all families share, in West and Harrison's letters.

C, R and Q are multiples of S here, so no step has to rescale them when S changes.
"""

import math

import numpy as np

from priorcast.core.arrays import Floats, Indices
from priorcast.core.dlm.bank import IN_GAP, LOG_LIKELIHOOD, STEPS, State
from priorcast.core.dlm.discount import hold_discounts
from priorcast.core.dlm.scratch import MemberCount, Scratch, count_of
from priorcast.core.dlm.system import ObservationModel, System, Weighting
from priorcast.core.jit import inner
from priorcast.core.simd.lanes import any_of, blocks, total, where

LEAST_Q = 1e-14  # for a model with no noise, once it has learned its states exactly


@inner
def load_F(
    observation: ObservationModel, state: State, work: Scratch, x: Floats, n_members: MemberCount
) -> bool:
    """Fill in this step's F. False if a regressor or a lag is unknown, which then counts as 0.

    A column may be the log of a factor, whose effect each member then takes on its own scale.
    """
    known = True
    for entry in range(len(observation.f_states)):
        source, i = observation.f_sources[entry], observation.f_states[entry]
        if source > 0:
            value = x[source - 1] + observation.f_values[entry]
            if math.isnan(value):
                known, value = False, 0.0
            is_factor = len(observation.f_factors) > 0 and observation.f_factors[entry] > 0
            for block in blocks(n_members):
                work.F[entry, block], power = value, observation.power[block]
                if is_factor and value != 0 and any_of(power > 0):
                    work.F[entry, block] = where(
                        power > 0, math.expm1(power * value) / power, value
                    )
            for k in range(count_of(n_members) if is_factor else 1):
                state.max_F_squared[i] = max(state.max_F_squared[i], work.F[entry, k] ** 2)
        for k in range(count_of(n_members) * (source < 0)):
            value = state.lags[-source - 1, 0, k] + observation.f_values[entry]
            if math.isnan(value):
                known, value = False, 0.0
            work.F[entry, k] = value
            state.max_F_squared[i] = max(state.max_F_squared[i], value * value)
    return known


@inner
def evolve(system: System, state: State, work: Scratch, n_members: MemberCount) -> None:
    """Set a = offset + G m,  R = G C G' + W."""
    dynamics, terms = system.dynamics, work.terms
    rows, columns, g = dynamics.g_rows, dynamics.g_columns, dynamics.g_values
    m, C, R = state.m, state.C, work.R
    for k in blocks(n_members):
        for i in range(len(m)):
            a = dynamics.offset[i, k]
            for p in range(rows[i], rows[i + 1]):
                a += g[p, 0, k] * m[columns[p, 0], k] + g[p, 1, k] * m[columns[p, 1], k]
            work.a[i, k] = a
    for term in range(work.lone_terms):
        at, p, q, corners = _term(terms, term)
        for k in blocks(n_members):
            R[at, k] = g[p, 0, k] * (g[q, 0, k] * C[corners[0], k])
    for term in range(work.lone_terms, work.half_terms):
        at, p, q, corners = _term(terms, term)
        for k in blocks(n_members):
            upper = g[q, 0, k] * C[corners[0], k] + g[q, 1, k] * C[corners[1], k]
            R[at, k] = g[p, 0, k] * upper
    for term in range(work.half_terms, len(terms)):
        at, p, q, corners = _term(terms, term)
        for k in blocks(n_members):
            upper = g[q, 0, k] * C[corners[0], k] + g[q, 1, k] * C[corners[1], k]
            lower = g[q, 0, k] * C[corners[2], k] + g[q, 1, k] * C[corners[3], k]
            product = g[p, 0, k] * upper + g[p, 1, k] * lower
            R[at, k] = product if term < len(R) else R[at, k] + product
    if len(state.discount_W) and not state.counters[IN_GAP]:
        hold_discounts(system, state, work, n_members)
    for k in blocks(n_members):
        for entry in range(len(state.discount_W)):
            R[entry, k] += state.discount_W[entry, k]
        for entry in range(len(dynamics.w_entries)):
            R[dynamics.w_entries[entry], k] += dynamics.w_values[entry, k]


@inner
def _term(terms: Indices, i: int) -> tuple[int, int, int, tuple[int, int, int, int]]:
    corners = terms[i, 3], terms[i, 4], terms[i, 5], terms[i, 6]
    return terms[i, 0], terms[i, 1], terms[i, 2], corners


@inner
def stand_still(state: State, work: Scratch, n_members: MemberCount) -> None:
    """Set a = m,  R = C."""
    for k in blocks(n_members):
        for i in range(len(state.m)):
            work.a[i, k] = state.m[i, k]
        for at in range(len(state.C)):
            work.R[at, k] = state.C[at, k]


@inner
def take_prior(state: State, work: Scratch, n_members: MemberCount) -> None:
    """Set m = a,  C = R."""
    for k in blocks(n_members):
        for i in range(len(state.m)):
            state.m[i, k] = work.a[i, k]
        for at in range(len(state.C)):
            state.C[at, k] = work.R[at, k]


@inner
def predict(
    observation: ObservationModel, state: State, work: Scratch, n_members: MemberCount
) -> None:
    """Set f = F'a,  Q = F'RF + noise, and more where a lag was imputed."""
    F, read = work.F, observation.f_states
    for k in blocks(n_members):
        for i in range(len(work.RF)):
            RF = 0.0
            for entry in range(len(F)):
                RF += work.R[work.read[i, entry], k] * F[entry, k]
            work.RF[i, k] = RF
        f, Q = 0.0, observation.noise[k]
        for entry in range(len(F)):
            f += F[entry, k] * work.a[read[entry], k]
            Q += F[entry, k] * work.RF[read[entry], k]
        work.f[k], work.Q[k] = f, max(max(Q, observation.noise[k]), LEAST_Q)
    if len(state.lags):
        _doubt_lags(observation, state, work, n_members)


@inner
def _doubt_lags(
    observation: ObservationModel, state: State, work: Scratch, n_members: MemberCount
) -> None:
    """Add to Q the variance that imputed lags bring through the coefficients' means."""
    for k in range(count_of(n_members)):
        for lag in range(len(state.lags)):
            work.with_lags[lag, k] = 0.0
        for entry in range(len(work.F)):
            own, a = -observation.f_sources[entry], work.a[observation.f_states[entry], k]
            if own > 0 and state.lags[own - 1, own, k] > 0:
                for lag in range(len(state.lags)):
                    work.with_lags[lag, k] += a * state.lags[lag, own, k]
        for entry in range(len(work.F)):
            own, a = -observation.f_sources[entry], work.a[observation.f_states[entry], k]
            if own > 0:
                work.Q[k] += a * work.with_lags[own - 1, k]
        work.Q[k] = max(work.Q[k], observation.noise[k], LEAST_Q)


@inner
def update(state: State, work: Scratch, n_members: MemberCount) -> None:
    """Set m = a + A e,  C = R - A A' / precision, with A = RF precision.

    The family has set e and the precision, which is 1 / Q for a normal, and 0 to learn nothing.
    """
    for k in blocks(n_members):
        precision, e, at = work.precision[k], work.e[k], np.uint64(0)
        for i in range(len(work.RF)):
            A = work.RF[i, k] * precision
            work.A[i, k], state.m[i, k] = A, work.a[i, k] + A * e
            for j in range(i + 1):
                state.C[at, k] = work.R[at, k] - A * work.RF[j, k]
                at += np.uint64(1)


@inner
def mix(state: State, work: Scratch, n_members: MemberCount) -> float:
    """Return the mixture's log density, which is also added to its log likelihood."""
    density = work.density[0]
    if count_of(n_members) > 1:
        for k in blocks(n_members):
            work.joint[k] = state.log_weight[k] + work.density[k]
        density = _log_sum(work.joint, n_members)
    if density > -math.inf:
        state.counters[LOG_LIKELIHOOD] += density
    return float(density)


@inner
def reweight(weighting: Weighting, state: State, work: Scratch, n_members: MemberCount) -> None:
    """Bayes' rule, tempered. A member whose transform cannot take the value loses all weight."""
    for k in blocks(n_members):
        log_weight, density = state.log_weight[k], work.density[k]
        if state.counters[STEPS] >= weighting.weighted_through:
            log_weight = weighting.memory * log_weight + weighting.temper * density
        state.log_weight[k] = where(density == -math.inf, -math.inf, log_weight)
    normaliser = _log_sum(state.log_weight, n_members)
    for k in blocks(n_members):
        state.log_weight[k] -= normaliser


@inner
def _log_sum(logs: Floats, n_members: MemberCount) -> float:
    top, whole = -math.inf, 0.0
    for k in range(count_of(n_members)):
        top = max(top, logs[k])
    for block in blocks(n_members):
        whole += total(math.exp(logs[block] - top), block)
    return top + math.log(whole) if whole > 0 else -math.inf


@inner
def push_lag(state: State, work: Scratch, y_known: bool, n_members: MemberCount) -> None:
    """Remember this step's value, which also corrects the imputed lags, or else its forecast."""
    lags, c = state.lags, work.with_lags
    for k in range(count_of(n_members)):
        blind = math.isnan(work.f[k])  # there is nothing to impute from
        gain = 1 / work.Q[k] if y_known and not blind else 0.0
        for i in range(len(lags) - 1, 0, -1):
            lags[i, 0, k] = math.nan if blind and not y_known else lags[i - 1, 0, k]
            if gain * c[i - 1, k] != 0:
                lags[i, 0, k] += gain * c[i - 1, k] * (work.value[k] - work.f[k])
            for j in range(1, len(lags)):
                lags[i, 1 + j, k] = lags[i - 1, j, k] - gain * c[i - 1, k] * c[j - 1, k]
        lags[0, 0, k] = work.value[k] if y_known else work.f[k]
        lags[0, 1, k] = 0.0 if y_known else work.Q[k]
        for i in range(1, len(lags)):
            lags[0, 1 + i, k] = lags[i, 1, k] = 0.0 if y_known else c[i - 1, k]
