"""Retrospective moments of the states, by a backward recursion that inverts nothing.

    s_t = m_t + C_t G' r_t            Z_t = C_t - C_t G' N_t G C_t
    r_{t-1} = F e / Q + L' G' r_t     N_{t-1} = F F' / Q + L' G' N_t G L,   L = I - A F'

So it is exact where R is singular. It runs on multiples of S, and is scaled once at the end.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats, Ints
from priorcast.core.dlm.advance import (
    DESIGN,
    ERROR,
    GAIN,
    MEAN,
    POSTERIOR_N,
    POSTERIOR_S,
    PRECISION,
)
from priorcast.core.dlm.bank import Bank, unpack
from priorcast.core.dlm.components import trend
from priorcast.core.dlm.filter import Run, run
from priorcast.core.dlm.scratch import packed
from priorcast.core.dlm.slots import slots_of
from priorcast.core.dlm.superpose import Observation, superpose
from priorcast.core.dlm.system import IN_G
from priorcast.core.dlm.varying import at_step
from priorcast.core.jit import inner, kernel, warm_up


class Moments(NamedTuple):
    """At each step the state is Student-t(n; m, C), and V's estimate is S."""

    m: Floats  # (T, d)
    C: Floats  # (T, d, d)
    S: Floats  # (T,)
    n: Floats  # (T,)
    F: Floats  # (T, d)


def filtered(single: Run) -> Moments:
    """Return the moments after each step, for a bank of one run with keep="moments"."""
    members, vectors = single.record.members[..., 0], single.record.vectors[..., 0]
    S, C = members[:, POSTERIOR_S], unpack(single.record.C[..., 0], single.bank.size, axis=1)
    C *= S[:, None, None]
    return Moments(vectors[:, MEAN], C, S, members[:, POSTERIOR_N], vectors[:, DESIGN])


def predicted(single: Run) -> Moments:
    """Return each step's prior, (a, R), for a run as `from_time_zero` gives it."""
    members, vectors = single.record.members[..., 0], single.record.vectors[..., 0]
    S, n = (np.r_[members[0, row], members[:-1, row]] for row in (POSTERIOR_S, POSTERIOR_N))
    a = vectors[:, MEAN] - vectors[:, GAIN] * members[:, ERROR, None]
    n = n * single.bank.observation.variance_discount[0]
    return Moments(a, prior_covariances(single) * S[:, None, None], S, n, vectors[:, DESIGN])


def prior_covariances(single: Run) -> Floats:
    """Return R = C + A A' Q by step, as multiples of S."""
    A, precision = single.record.vectors[:, GAIN, :, 0], single.record.members[:, PRECISION]
    RF = A / np.where(precision > 0, precision, np.inf)
    return unpack(single.record.C[..., 0], single.bank.size, axis=1) + A[:, None] * RF[..., None]


def from_time_zero(prior: Bank, single: Run) -> Run:
    """Return the run, with its prior as a first step at which nothing was observed."""
    state, record = prior.state, single.record
    members, vectors = np.zeros((1, 4, 1)), np.zeros((1, 3, prior.size, 1))
    members[0, POSTERIOR_S], members[0, POSTERIOR_N], vectors[0, MEAN] = state.S, state.n, state.m
    record = record._replace(
        members=np.concatenate([members, record.members]),
        vectors=np.concatenate([vectors, record.vectors]),
        C=np.concatenate([state.C[None], record.C]),
    )
    return replace(single, record=record, shocks={t + 1: s for t, s in single.shocks.items()})


def transitions(single: Run, x: Floats | None) -> tuple[Floats, Ints]:
    """Return the matrices that carried the state into the steps, and which one did at each.

    The rows of x, which a G that differs by step needs, are those of the last steps.
    """
    bank, record = single.bank, single.record
    maps, map_at = [bank.dense_G()[..., 0]], np.zeros(len(record.C), np.int64)

    def put(t: int, matrix: Floats) -> None:
        map_at[t] = len(maps)
        maps.append(matrix)

    if bank.varies and (bank.dynamics.varying[:, 0] == IN_G).any():
        assert x is not None
        for t, row in enumerate(x, len(map_at) - len(x)):
            put(t, at_step(bank, row).dense_G()[..., 0])
    if len(bank.state.lags):  # the filter stands still until an autoregression has its lags
        moments = np.hstack([record.C[..., 0], record.vectors[:, MEAN, :, 0]])
        for t in np.flatnonzero((moments[1:] == moments[:-1]).all(axis=1)).tolist():
            put(t + 1, np.eye(bank.size))
    for t, shock in single.shocks.items():
        put(t, shock.K[0] @ maps[map_at[t]])
    return np.ascontiguousarray(maps), map_at


def runs_by_slot(history: Run, x: Floats | None) -> Iterator[tuple[Ints, Run]]:
    """Yield each slot's places in a record from time 0, and the run of that slot alone."""
    assert x is not None
    bank, record = history.bank, history.record
    slots = slots_of(bank, x, bank.t - len(x) + 1)
    alone = bank.with_state(bank.state._replace(slot_states=bank.state.slot_states[:0]))
    for slot in np.unique(slots):
        steps = np.append(0, 1 + np.flatnonzero(slots == slot))
        shocks = {
            int(steps.searchsorted(t)): s for t, s in history.shocks.items() if t <= steps[-1]
        }
        rows = {name: getattr(record, name)[steps] for name in ("members", "vectors", "C")}
        yield steps, Run(alone, record._replace(**rows), shocks)


def smoothed(single: Run, x: Floats | None = None) -> Moments:
    """Return the moments given all the data, for a bank of one run with keep="moments"."""
    if single.bank.slot_count:
        whole = Moments._make(each.copy() for each in filtered(single))
        for steps, own in runs_by_slot(single, x):
            for column, values in zip(whole, smoothed(own), strict=True):
                column[steps[1:]] = values[1:]
        return whole
    record, (maps, map_at) = single.record, transitions(single, x)
    members, vectors, system = record.members[..., 0], record.vectors[..., 0], single.bank.system
    S, n = _smooth_variance(members, system.observation.variance_discount[0])
    s, Z = _smooth(record.C[..., 0], vectors, members, S, maps, maps.mT.copy(), map_at)
    return Moments(s, Z, S, n, vectors[:, DESIGN])


@kernel
def _smooth(
    packed_C: Floats,
    vectors: Floats,
    members: Floats,
    S: Floats,
    maps: Floats,
    transposed: Floats,  # BLAS is slower on a small matrix that it has to read across
    map_at: Ints,
) -> tuple[Floats, Floats]:
    T, size = len(packed_C), maps.shape[1]
    s, Z = np.empty((T, size)), np.empty((T, size, size))
    # r rides as the last row of N, so that one product serves both.
    N, half = np.zeros((size + 1, size)), np.empty((size + 1, size))
    C, NA, square = np.empty((size, size)), np.empty(size + 1), half[:size]
    N_alone = N[:size]
    for t in range(T - 1, -1, -1):
        _unpack(packed_C, t, C)
        np.dot(N, C, half)
        np.dot(C, square, Z[t])
        _finish(vectors, t, C, half, S[t], s, Z)
        if members[t, PRECISION] != 0:
            _absorb(vectors, members, t, N, NA)
        np.dot(N, maps[map_at[t]], half)
        np.dot(transposed[map_at[t]], square, N_alone)
        _copy_r(half, N)
    return s, Z


@kernel
def _smooth_variance(members: Floats, discount: float) -> tuple[Floats, Floats]:
    """Return S and n given all the data: the last, unless V drifts (West and Harrison, 10.8)."""
    S, n = members[:, POSTERIOR_S].copy(), members[:, POSTERIOR_N].copy()
    for t in range(len(S) - 2, -1, -1):
        if discount == 1 or members[t + 1, PRECISION] == 0:
            S[t], n[t] = S[t + 1], n[t + 1]
        else:
            S[t] = 1 / ((1 - discount) / S[t] + discount / S[t + 1])
            n[t] = (1 - discount) * n[t] + discount * n[t + 1]
    return S, n


@inner
def _copy_r(source: Floats, N: Floats) -> None:
    for i in range(N.shape[1]):
        N[-1, i] = source[-1, i]


@inner
def _unpack(packed_C: Floats, t: int, C: Floats) -> None:
    for i in range(len(C)):
        row = packed(i, 0)
        for j in range(i + 1):
            C[i, j] = C[j, i] = packed_C[t, row + np.uint64(j)]


@inner
def _finish(vectors: Floats, t: int, C: Floats, NC: Floats, S: float, s: Floats, Z: Floats) -> None:
    """Set s_t from the r'C in NC's last row, and Z_t from the C N C that it holds."""
    for i in range(len(C)):
        s[t, i] = vectors[t, MEAN, i] + NC[-1, i]
        for j in range(len(C)):
            Z[t, i, j] = S * (C[i, j] - Z[t, i, j])
        Z[t, i, i] = max(Z[t, i, i], 0.0)


@inner
def _absorb(vectors: Floats, members: Floats, t: int, N: Floats, NA: Floats) -> None:
    """Do r <- F e / Q + L' r and N <- F F' / Q + L' N L, in place."""
    A, F, size = vectors[t, GAIN], vectors[t, DESIGN], N.shape[1]
    for i in range(size + 1):
        NA[i] = 0.0
    for j in range(size):  # by rows, as N is symmetric
        NA[size] += N[size, j] * A[j]
        for i in range(size):
            NA[i] += N[j, i] * A[j]
    curvature = members[t, PRECISION]
    surprise = members[t, ERROR] * curvature - NA[size]
    for i in range(size):
        curvature += A[i] * NA[i]
    for i in range(size):
        NA[i] -= 0.5 * curvature * F[i]
    for i in range(size):
        N[size, i] += F[i] * surprise
        for j in range(size):
            N[i, j] -= F[i] * NA[j] + NA[i] * F[j]


@warm_up
def _exercise() -> None:
    smoothed(run(superpose([trend(1)], Observation()), np.zeros(1), keep="moments"))
