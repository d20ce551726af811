"""The parts of a filter step that all families share, in West and Harrison's letters.

C, R and Q are multiples of S here, so no step has to rescale them when S changes.
"""

import math

import numpy as np

from priorcast.core.arrays import Floats, Indices
from priorcast.core.dlm.bank import IN_GAP, LOG_LIKELIHOOD, STEPS, State
from priorcast.core.dlm.discount import hold_discounts
from priorcast.core.dlm.scratch import MemberCount, Scratch, count_of, packed
from priorcast.core.dlm.system import ObservationModel, System, Weighting
from priorcast.core.jit import inner, outlined

Pair = tuple[float, float]
Corners = tuple[int, int, int, int]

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
        if source == 0:
            continue
        is_factor = len(observation.f_factors) > 0 and observation.f_factors[entry] > 0
        power = scaled = math.nan
        for k in range(count_of(n_members)):
            value = x[source - 1] if source > 0 else state.lags[-source - 1, 0, k]
            value += observation.f_values[entry]
            if is_factor and observation.power[k] > 0:
                if observation.power[k] != power:
                    power = observation.power[k]
                    scaled = math.expm1(power * value) / power
                value = scaled
            if math.isnan(value):
                known, value = False, 0.0
            work.F[entry, k] = value
            state.max_F_squared[i] = max(state.max_F_squared[i], value * value)
    return known


@inner
def evolve(system: System, state: State, work: Scratch, n_members: MemberCount) -> None:
    """Set a = offset + G m,  R = G C G' + W."""
    K = count_of(n_members)
    dynamics = system.dynamics
    rows, columns, g = dynamics.g_rows, dynamics.g_columns, dynamics.g_values
    m, C, a, R = state.m, state.C, work.a, work.R
    for i in range(len(m)):
        for k in range(K):
            a[i, k] = dynamics.offset[i, k]
        for p in range(rows[i], rows[i + 1]):
            i0, i1 = columns[p, 0], columns[p, 1]
            for k in range(K):
                a[i, k] += g[p, 0, k] * m[i0, k] + g[p, 1, k] * m[i1, k]
    for term in range(len(R)):
        at, p, q, corners = _term(work.terms, term)
        if K > 1 and work.shared[p] and work.shared[q]:  # halves the reads of a large bank
            left, right = (g[p, 0, 0], g[p, 1, 0]), (g[q, 0, 0], g[q, 1, 0])
            for k in range(K):
                R[at, k] = _product(left, C, corners, right, k)
            continue
        for k in range(K):
            R[at, k] = _product((g[p, 0, k], g[p, 1, k]), C, corners, (g[q, 0, k], g[q, 1, k]), k)
    for term in range(len(R), len(work.terms)):
        at, p, q, corners = _term(work.terms, term)
        for k in range(K):
            R[at, k] += _product((g[p, 0, k], g[p, 1, k]), C, corners, (g[q, 0, k], g[q, 1, k]), k)
    if len(state.discount_W):
        if not state.counters[IN_GAP]:
            hold_discounts(system, state, work, n_members)
        for entry in range(len(R)):
            for k in range(K):
                R[entry, k] += state.discount_W[entry, k]
    for entry in range(len(dynamics.w_entries)):
        at = dynamics.w_entries[entry]
        for k in range(K):
            R[at, k] += dynamics.w_values[entry, k]


@inner
def _term(terms: Indices, i: int) -> tuple[int, int, int, Corners]:
    corners = terms[i, 3], terms[i, 4], terms[i, 5], terms[i, 6]
    return terms[i, 0], terms[i, 1], terms[i, 2], corners


@inner
def _product(left: Pair, C: Floats, corners: Corners, right: Pair, k: int) -> float:
    """Return a pair from a row of G, times the four entries of C that lie between, times
    another."""
    upper: float = right[0] * C[corners[0], k] + right[1] * C[corners[1], k]
    lower: float = right[0] * C[corners[2], k] + right[1] * C[corners[3], k]
    return left[0] * upper + left[1] * lower


@inner
def stand_still(state: State, work: Scratch, n_members: MemberCount) -> None:
    """Set a = m,  R = C."""
    for i in range(len(state.m)):
        for k in range(count_of(n_members)):
            work.a[i, k] = state.m[i, k]
    for at in range(len(state.C)):
        for k in range(count_of(n_members)):
            work.R[at, k] = state.C[at, k]


@outlined
def take_prior(state: State, work: Scratch) -> None:
    """Set m = a,  C = R."""
    for k in range(len(state.S)):
        for i in range(len(state.m)):
            state.m[i, k] = work.a[i, k]
        for at in range(len(state.C)):
            state.C[at, k] = work.R[at, k]


@inner
def predict(
    observation: ObservationModel, state: State, work: Scratch, n_members: MemberCount
) -> None:
    """Set f = F'a,  Q = F'RF + noise, and more where a lag was imputed."""
    K = count_of(n_members)
    F, RF, f, Q = work.F, work.RF, work.f, work.Q
    for k in range(K):
        f[k], Q[k] = 0.0, observation.noise[k]
    for i in range(len(RF)):
        for k in range(K):
            RF[i, k] = 0.0
    for entry in range(len(F)):
        j = observation.f_states[entry]
        for i in range(len(RF)):
            at = packed(i, j)
            for k in range(K):
                RF[i, k] += work.R[at, k] * F[entry, k]
    for entry in range(len(F)):
        j = observation.f_states[entry]
        for k in range(K):
            f[k] += F[entry, k] * work.a[j, k]
            Q[k] += F[entry, k] * RF[j, k]
    if len(state.lags):
        _doubt_lags(observation, state, work, n_members)
    for k in range(K):
        Q[k] = max(Q[k], observation.noise[k], LEAST_Q)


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


@inner
def update(state: State, work: Scratch, n_members: MemberCount) -> None:
    """Set m = a + A e,  C = R - A A' / precision, with A = RF precision.

    The family has set e and the precision, which is 1 / Q for a normal, and 0 to learn nothing.
    """
    K = count_of(n_members)
    A, RF, precision = work.A, work.RF, work.precision
    for i in range(len(RF)):
        for k in range(K):
            A[i, k] = RF[i, k] * precision[k]
            state.m[i, k] = work.a[i, k] + A[i, k] * work.e[k]
        row = packed(i, 0)
        for j in range(i + 1):
            at = row + np.uint64(j)
            for k in range(K):
                state.C[at, k] = work.R[at, k] - A[i, k] * RF[j, k]


@inner
def mix(state: State, work: Scratch, n_members: MemberCount) -> float:
    """Return the mixture's log density, which is also added to its log likelihood."""
    density = work.density[0]
    if count_of(n_members) > 1:
        top, total = -math.inf, 0.0
        for k in range(count_of(n_members)):
            top = max(top, state.log_weight[k] + work.density[k])
        for k in range(count_of(n_members)):
            total += math.exp(state.log_weight[k] + work.density[k] - top)
        density = top + math.log(total) if total > 0 else -math.inf
    if density > -math.inf:
        state.counters[LOG_LIKELIHOOD] += density
    return float(density)


@inner
def reweight(weighting: Weighting, state: State, work: Scratch, n_members: MemberCount) -> None:
    """Bayes' rule, tempered. A member whose transform cannot take the value loses all weight."""
    weigh = state.counters[STEPS] >= weighting.weighted_through
    top, total = -math.inf, 0.0
    for k in range(count_of(n_members)):
        if work.density[k] == -math.inf:
            state.log_weight[k] = -math.inf
        elif weigh:
            kept = weighting.memory * state.log_weight[k]
            state.log_weight[k] = kept + weighting.temper * work.density[k]
        top = max(top, state.log_weight[k])
    for k in range(count_of(n_members)):
        total += math.exp(state.log_weight[k] - top)
    normaliser = top + math.log(total)
    for k in range(count_of(n_members)):
        state.log_weight[k] -= normaliser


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
