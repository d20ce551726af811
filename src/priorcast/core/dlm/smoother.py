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
from priorcast.core.dlm.superpose import Observation, superpose
from priorcast.core.jit import inner, kernel, warm_up


class Moments(NamedTuple):
    """At each step the state is Student-t(n; m, C), and V's estimate is S."""

    m: Floats  # (T, n)
    C: Floats  # (T, n, n)
    S: Floats  # (T,)
    n: Floats  # (T,)
    F: Floats  # (T, n)


def filtered(single: Run) -> Moments:
    """Of a bank of one, run with keep="moments"."""
    members, vectors = single.record.members[..., 0], single.record.vectors[..., 0]
    S, C = members[:, POSTERIOR_S], unpack(single.record.C[..., 0], single.bank.size, axis=1)
    C *= S[:, None, None]
    return Moments(vectors[:, MEAN], C, S, members[:, POSTERIOR_N], vectors[:, DESIGN])


def smoothed(single: Run) -> Moments:
    """Of a bank of one, run with keep="moments"."""
    record, size = single.record, single.bank.size
    maps = np.array([shock.K[0] for shock in single.shocks.values()]).reshape(-1, size, size)
    map_at = np.full(len(record.C), -1)
    map_at[list(single.shocks)] = np.arange(len(maps))
    members, vectors = record.members[..., 0], record.vectors[..., 0]
    G = single.bank.dense_G()[..., 0]
    s, Z = _smooth(G, record.C[..., 0], vectors, members, maps, map_at)
    S, n = _smooth_variance(members, single.bank.system.variance_discount[0])
    Z *= S[:, None, None]
    return Moments(s, Z, S, n, vectors[:, DESIGN])


@kernel
def _smooth(
    G: Floats, packed_C: Floats, vectors: Floats, members: Floats, maps: Floats, map_at: Ints
) -> tuple[Floats, Floats]:
    T, size = len(packed_C), len(G)
    s, Z = np.empty((T, size)), np.empty((T, size, size))
    # r rides as the last row of N, so that one product serves both.
    N, half = np.zeros((size + 1, size)), np.empty((size + 1, size))
    C, NA, square = np.empty((size, size)), np.empty(size + 1), N[:size]
    for t in range(T - 1, -1, -1):
        _unpack(packed_C[t], C)
        np.dot(N, C, half)
        np.dot(C, half[:size], Z[t])
        _finish(vectors[t, MEAN], C, half[size], s[t], Z[t])
        if members[t, PRECISION] != 0:
            np.dot(N, vectors[t, GAIN], NA)
            _absorb(vectors[t], members[t], N, NA)
        back = G if map_at[t] < 0 else np.dot(maps[map_at[t]], G)
        np.dot(N, back, half)
        np.dot(back.T, half[:size], square)
        for i in range(size):
            N[size, i] = half[size, i]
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
def _unpack(packed: Floats, C: Floats) -> None:
    at = np.uint64(0)
    for i in range(len(C)):
        for j in range(i + 1):
            C[i, j] = C[j, i] = packed[at]
            at += np.uint64(1)


@inner
def _finish(m: Floats, C: Floats, Cr: Floats, s: Floats, Z: Floats) -> None:
    """s_t, and Z_t from the C N C that it holds."""
    for i in range(len(m)):
        s[i] = m[i] + Cr[i]
        for j in range(len(m)):
            Z[i, j] = C[i, j] - Z[i, j]
        Z[i, i] = max(Z[i, i], 0.0)


@inner
def _absorb(vectors: Floats, member: Floats, N: Floats, NA: Floats) -> None:
    """r <- F e / Q + L' r and N <- F F' / Q + L' N L, in place, given N A and r'A."""
    A, F, size = vectors[GAIN], vectors[DESIGN], N.shape[1]
    surprise, curvature = member[ERROR] * member[PRECISION] - NA[size], member[PRECISION]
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
