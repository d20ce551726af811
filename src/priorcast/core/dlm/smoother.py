"""Retrospective moments of the states, by a backward recursion that inverts nothing.

    s_t = m_t + C_t G' r_t            Z_t = C_t - C_t G' N_t G C_t
    r_{t-1} = F e / Q + L' G' r_t     N_{t-1} = F F' / Q + L' G' N_t G L,   L = I - A F'

So it is exact where R is singular. It runs on multiples of S, and is scaled once at the end.
"""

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
from priorcast.core.dlm.bank import unpack
from priorcast.core.dlm.components import trend
from priorcast.core.dlm.filter import Run, run
from priorcast.core.dlm.scratch import packed
from priorcast.core.dlm.superpose import Observation, superpose
from priorcast.core.dlm.system import Dynamics
from priorcast.core.jit import inner, kernel, warm_up


class Moments(NamedTuple):
    """At each step the state is Student-t(n; m, C), and V's estimate is S."""

    m: Floats  # (T, d)
    C: Floats  # (T, d, d)
    S: Floats  # (T,)
    n: Floats  # (T,)
    F: Floats  # (T, d)


def filtered(single: Run) -> Moments:
    """Of a bank of one, run with keep="moments"."""
    members, vectors = single.record.members[..., 0], single.record.vectors[..., 0]
    S, C = members[:, POSTERIOR_S], unpack(single.record.C[..., 0], single.bank.size, axis=1)
    C *= S[:, None, None]
    return Moments(vectors[:, MEAN], C, S, members[:, POSTERIOR_N], vectors[:, DESIGN])


def smoothed(single: Run) -> Moments:
    """Of a bank of one, run with keep="moments"."""
    record, size = single.record, single.bank.size
    maps, map_at = np.empty((len(single.shocks), size, size)), np.full(len(record.C), -1)
    for i, (t, shock) in enumerate(single.shocks.items()):
        maps[i], map_at[t] = shock.K[0], i
    members, vectors, system = record.members[..., 0], record.vectors[..., 0], single.bank.system
    S, n = _smooth_variance(members, system.observation.variance_discount[0])
    s, Z = _smooth(system.dynamics, record.C[..., 0], vectors, members, S, maps, map_at)
    return Moments(s, Z, S, n, vectors[:, DESIGN])


@kernel
def _smooth(
    dynamics: Dynamics,
    packed_C: Floats,
    vectors: Floats,
    members: Floats,
    S: Floats,
    maps: Floats,
    map_at: Ints,
) -> tuple[Floats, Floats]:
    T, size = len(packed_C), len(dynamics.offset)
    s, Z = np.empty((T, size)), np.empty((T, size, size))
    # r rides as the last row of N, so that one product serves both.
    N, half = np.zeros((size + 1, size)), np.empty((size + 1, size))
    C, NA, square = np.empty((size, size)), np.empty(size + 1), half[:size]
    G = np.zeros((size, size))
    _spread_G(dynamics, G)
    G_transposed, N_alone = G.T.copy(), N[:size]
    for t in range(T - 1, -1, -1):
        _unpack(packed_C, t, C)
        np.dot(N, C, half)
        np.dot(C, square, Z[t])
        _finish(vectors, t, C, half, S[t], s, Z)
        if members[t, PRECISION] != 0:
            _absorb(vectors, members, t, N, NA)
        if map_at[t] >= 0:
            np.dot(N, maps[map_at[t]], half)
            np.dot(maps[map_at[t]].T.copy(), square, N_alone)
            _copy_r(half, N)
        np.dot(N, G, half)
        np.dot(G_transposed, square, N_alone)
        _copy_r(half, N)
    return s, Z


@kernel
def _smooth_variance(members: Floats, discount: float) -> tuple[Floats, Floats]:
    """S and n given all the data: the last ones, unless V drifts (West and Harrison, 10.8)."""
    S, n = members[:, POSTERIOR_S].copy(), members[:, POSTERIOR_N].copy()
    for t in range(len(S) - 2, -1, -1):
        if discount == 1 or members[t + 1, PRECISION] == 0:
            S[t], n[t] = S[t + 1], n[t + 1]
        else:
            S[t] = 1 / ((1 - discount) / S[t] + discount / S[t + 1])
            n[t] = (1 - discount) * n[t] + discount * n[t + 1]
    return S, n


@inner
def _spread_G(dynamics: Dynamics, G: Floats) -> None:
    for i in range(len(G)):
        for p in range(dynamics.g_rows[i], dynamics.g_rows[i + 1]):
            for side in range(2):
                G[i, dynamics.g_columns[p, side]] += dynamics.g_values[p, side, 0]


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
    """s_t from the r'C in NC's last row, and Z_t from the C N C that it holds."""
    for i in range(len(C)):
        s[t, i] = vectors[t, MEAN, i] + NC[-1, i]
        for j in range(len(C)):
            Z[t, i, j] = S * (C[i, j] - Z[t, i, j])
        Z[t, i, i] = max(Z[t, i, i], 0.0)


@inner
def _absorb(vectors: Floats, members: Floats, t: int, N: Floats, NA: Floats) -> None:
    """r <- F e / Q + L' r and N <- F F' / Q + L' N L, in place."""
    A, F, size = vectors[t, GAIN], vectors[t, DESIGN], N.shape[1]
    for i in range(size + 1):
        total = 0.0
        for j in range(size):
            total += N[i, j] * A[j]
        NA[i] = total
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
