"""One step of the filter, for every member at once, in West and Harrison's letters.

C, R and Q are multiples of S here, so no step has to rescale them when S changes.
"""

import math

import numpy as np

from priorcast.core.arrays import Floats, Indices
from priorcast.core.dlm.bank import IN_GAP, LOG_LIKELIHOOD, STEPS, State, System
from priorcast.core.dlm.discount import hold_discounts
from priorcast.core.dlm.scratch import Lanes, Scratch, packed, width
from priorcast.core.jit import inner
from priorcast.core.student import log_constant
from priorcast.core.transform import forward, log_slope

Pair = tuple[float, float]
Corners = tuple[int, int, int, int]

LEAST_Q = 1e-14  # for a model with no noise, once it has learned its states exactly


@inner
def load_F(system: System, state: State, work: Scratch, x: Floats, lanes: Lanes) -> bool:
    """Fill in this step's F. False if a regressor or a lag is unknown, which then counts as 0."""
    known = True
    for entry in range(len(system.f_states)):
        source, i = system.f_sources[entry], system.f_states[entry]
        if source == 0:
            continue
        for k in range(width(lanes)):
            value = x[source - 1] if source > 0 else state.lags[-source - 1, 0, k]
            value += system.f_values[entry]
            if math.isnan(value):
                known, value = False, 0.0
            work.F[entry, k] = value
            state.reach[i] = max(state.reach[i], value * value)
    return known


@inner
def evolve(system: System, state: State, work: Scratch, lanes: Lanes) -> None:
    """a = offset + G m,  R = G C G' + W."""
    K = width(lanes)
    rows, columns, g = system.g_rows, system.g_columns, system.g_values
    m, C, a, R = state.m, state.C, work.a, work.R
    for i in range(len(m)):
        for k in range(K):
            a[i, k] = system.offset[i, k]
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
    if len(state.held):
        if not state.tally[IN_GAP]:
            hold_discounts(system, state, work, lanes)
        for entry in range(len(R)):
            for k in range(K):
                R[entry, k] += state.held[entry, k]
    for entry in range(len(system.w_entries)):
        at = system.w_entries[entry]
        for k in range(K):
            R[at, k] += system.w_values[entry, k]


@inner
def _term(terms: Indices, i: int) -> tuple[int, int, int, Corners]:
    corners = terms[i, 3], terms[i, 4], terms[i, 5], terms[i, 6]
    return terms[i, 0], terms[i, 1], terms[i, 2], corners


@inner
def _product(left: Pair, C: Floats, corners: Corners, right: Pair, k: int) -> float:
    """A pair from a row of G, times the four entries of C that lie between, times another."""
    upper: float = right[0] * C[corners[0], k] + right[1] * C[corners[1], k]
    lower: float = right[0] * C[corners[2], k] + right[1] * C[corners[3], k]
    return left[0] * upper + left[1] * lower


@inner
def stand_still(state: State, work: Scratch, lanes: Lanes) -> None:
    """a = m,  R = C."""
    for i in range(len(state.m)):
        for k in range(width(lanes)):
            work.a[i, k] = state.m[i, k]
    for at in range(len(state.C)):
        for k in range(width(lanes)):
            work.R[at, k] = state.C[at, k]


@inner
def predict(system: System, state: State, work: Scratch, lanes: Lanes) -> None:
    """f = F'a,  Q = F'RF + noise, and more where a lag was imputed."""
    K = width(lanes)
    F, RF, f, Q = work.F, work.RF, work.f, work.Q
    for k in range(K):
        f[k], Q[k] = 0.0, system.noise[k]
    for i in range(len(RF)):
        for k in range(K):
            RF[i, k] = 0.0
    for entry in range(len(F)):
        j = system.f_states[entry]
        for i in range(len(RF)):
            at = packed(i, j)
            for k in range(K):
                RF[i, k] += work.R[at, k] * F[entry, k]
    for entry in range(len(F)):
        j = system.f_states[entry]
        for k in range(K):
            f[k] += F[entry, k] * work.a[j, k]
            Q[k] += F[entry, k] * RF[j, k]
    if len(state.lags):
        _doubt_lags(system, state, work, lanes)
    for k in range(K):
        Q[k] = max(Q[k], system.noise[k], LEAST_Q)


@inner
def _doubt_lags(system: System, state: State, work: Scratch, lanes: Lanes) -> None:
    """Add to Q the variance that imputed lags bring through the coefficients' means."""
    for k in range(width(lanes)):
        for lag in range(len(state.lags)):
            work.with_lags[lag, k] = 0.0
        for entry in range(len(work.F)):
            own, a = -system.f_sources[entry], work.a[system.f_states[entry], k]
            if own > 0 and state.lags[own - 1, own, k] > 0:
                for lag in range(len(state.lags)):
                    work.with_lags[lag, k] += a * state.lags[lag, own, k]
        for entry in range(len(work.F)):
            own, a = -system.f_sources[entry], work.a[system.f_states[entry], k]
            if own > 0:
                work.Q[k] += a * work.with_lags[own - 1, k]


@inner
def score(system: System, state: State, work: Scratch, y: float, lanes: Lanes) -> None:
    """The error e and the log density of y under Student-t(n; f, Q S), for each member."""
    # Neighbours mostly share a transform and their degrees of freedom, so these are kept.
    power = shift = value = slope = known_n = constant = math.nan
    for k in range(width(lanes)):
        if system.power[k] != power or system.shift[k] != shift:
            power, shift = system.power[k], system.shift[k]
            value, slope = forward(y, power, shift), log_slope(y, power, shift)
        n = system.variance_discount[k] * state.n[k]
        if n != known_n:
            known_n, constant = n, log_constant(n)
        work.value[k] = value
        if math.isnan(value):
            work.e[k], work.deviance[k], work.density[k] = 0.0, 0.0, -math.inf
            continue
        e, Q = value - work.f[k], work.Q[k] * state.S[k]
        if math.isinf(n):
            exponent = deviance = e * e / Q
        else:
            spread = math.log(1 + e * e / (Q * n)) if n < 1e4 else math.log1p(e * e / (Q * n))
            exponent, deviance = (n + 1) * spread, max(n - 0.5, 0.0) * spread
        work.e[k], work.deviance[k] = e, deviance
        work.density[k] = constant + slope - 0.5 * (math.log(Q) + exponent)


@inner
def update(system: System, state: State, work: Scratch, use: bool, lanes: Lanes) -> None:
    """m = a + A e,  C = R - A A' Q with A = RF / Q, and S and n; unless `use`, m = a and C = R."""
    K = width(lanes)
    A, RF, precision = work.A, work.RF, work.precision
    for k in range(K):
        precision[k] = 0.0
        if use and not math.isnan(work.value[k]):
            precision[k] = 1 / work.Q[k]
            state.n[k] = system.variance_discount[k] * state.n[k] + 1
            S = state.S[k] + (work.e[k] ** 2 * precision[k] - state.S[k]) / state.n[k]
            state.S[k] = max(S, system.least_S[k])
        else:
            work.e[k] = 0.0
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
def mix(state: State, work: Scratch, lanes: Lanes) -> float:
    """The mixture's log density, which is also added to its log likelihood."""
    density = work.density[0]
    if width(lanes) > 1:
        top, total = -math.inf, 0.0
        for k in range(width(lanes)):
            top = max(top, state.log_weight[k] + work.density[k])
        for k in range(width(lanes)):
            total += math.exp(state.log_weight[k] + work.density[k] - top)
        density = top + math.log(total) if total > 0 else -math.inf
    if density > -math.inf:
        state.tally[LOG_LIKELIHOOD] += density
    return float(density)


@inner
def reweight(system: System, state: State, work: Scratch, lanes: Lanes) -> None:
    """Bayes' rule, tempered. A member whose transform cannot take the value loses all weight."""
    weigh = state.tally[STEPS] >= system.weighed_until
    top, total = -math.inf, 0.0
    for k in range(width(lanes)):
        if math.isnan(work.value[k]):
            state.log_weight[k] = -math.inf
        elif weigh:
            kept = system.memory * state.log_weight[k]
            state.log_weight[k] = kept + system.temper * work.density[k]
        top = max(top, state.log_weight[k])
    for k in range(width(lanes)):
        total += math.exp(state.log_weight[k] - top)
    normaliser = top + math.log(total)
    for k in range(width(lanes)):
        state.log_weight[k] -= normaliser


@inner
def push_lag(state: State, work: Scratch, y_known: bool, lanes: Lanes) -> None:
    """Remember this step's value, which also corrects the imputed lags, or else its forecast."""
    lags, c = state.lags, work.with_lags
    for k in range(width(lanes)):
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
