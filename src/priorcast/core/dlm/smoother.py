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
    Record,
)
from priorcast.core.dlm.bank import System, unpack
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
    return Moments(
        *_smooth(single.bank.system, record, maps, map_at), record.vectors[:, DESIGN, :, 0]
    )


@kernel
def _smooth(
    system: System, record: Record, maps: Floats, map_at: Ints
) -> tuple[Floats, Floats, Floats, Floats]:
    T, size = len(record.C), len(system.offset)
    s, Z = np.empty((T, size)), np.empty((T, size, size))
    S, n = _smooth_variance(record, system.variance_discount[0])
    r, spare_vector = np.zeros(size), np.empty(size)
    N, C, spare = np.zeros((size, size)), np.empty((size, size)), np.empty((size, size))
    for t in range(T - 1, -1, -1):
        _unpack(record, t, C)
        np.dot(C, N, spare)
        np.dot(spare, C, Z[t])
        _finish(record, t, C, r, S[t], s, Z)
        _absorb(record, t, r, N, spare_vector)
        if map_at[t] >= 0:
            K = maps[map_at[t]]
            np.dot(r.copy(), K, r)
            np.dot(K.T, np.dot(N, K), N)
        _step_back(system, r, N, spare_vector, spare)
    return s, Z, S, n


@kernel
def _smooth_variance(record: Record, discount: float) -> tuple[Floats, Floats]:
    """S and n given all the data: the last ones, unless V drifts (West and Harrison, 10.8)."""
    S, n = record.members[:, POSTERIOR_S, 0].copy(), record.members[:, POSTERIOR_N, 0].copy()
    for t in range(len(S) - 2, -1, -1):
        if discount == 1 or record.members[t + 1, PRECISION, 0] == 0:
            S[t], n[t] = S[t + 1], n[t + 1]
        else:
            S[t] = 1 / ((1 - discount) / S[t] + discount / S[t + 1])
            n[t] = (1 - discount) * n[t] + discount * n[t + 1]
    return S, n


@inner
def _unpack(record: Record, t: int, C: Floats) -> None:
    at = 0
    for i in range(len(C)):
        for j in range(i + 1):
            C[i, j] = C[j, i] = record.C[t, at + j, 0]
        at += i + 1


@inner
def _finish(record: Record, t: int, C: Floats, r: Floats, S: float, s: Floats, Z: Floats) -> None:
    """s_t, and Z_t from the C N C that it holds."""
    for i in range(len(r)):
        mean = record.vectors[t, MEAN, i, 0]
        for j in range(len(r)):
            mean += C[i, j] * r[j]
            Z[t, i, j] = S * (C[i, j] - Z[t, i, j])
        s[t, i] = mean
        Z[t, i, i] = max(Z[t, i, i], 0.0)


@inner
def _absorb(record: Record, t: int, r: Floats, N: Floats, NA: Floats) -> None:
    """r <- F e / Q + L' r and N <- F F' / Q + L' N L, in place."""
    size, precision = len(r), record.members[t, PRECISION, 0]
    if precision == 0:
        return
    A, F = record.vectors[t, GAIN], record.vectors[t, DESIGN]
    surprise, curvature = record.members[t, ERROR, 0] * precision, precision
    for i in range(size):
        total = 0.0
        for j in range(size):
            total += N[i, j] * A[j, 0]
        NA[i] = total
        surprise -= A[i, 0] * r[i]
        curvature += A[i, 0] * total
    for i in range(size):
        NA[i] -= 0.5 * curvature * F[i, 0]
    for i in range(size):
        if F[i, 0] != 0:
            r[i] += F[i, 0] * surprise
            for j in range(size):
                N[i, j] -= F[i, 0] * NA[j]
                N[j, i] -= F[i, 0] * NA[j]


@inner
def _step_back(system: System, r: Floats, N: Floats, old_r: Floats, half: Floats) -> None:
    """r <- G' r and N <- G' N G, in place."""
    size = len(r)
    for i in range(size):
        old_r[i], r[i] = r[i], 0.0
    for i in range(size):
        for p in range(system.g_rows[i], system.g_rows[i + 1]):
            for side in range(2):
                r[system.g_columns[p, side]] += system.g_values[p, side, 0] * old_r[i]
    _transposed_product(system, N, half)
    _transposed_product(system, half, N)


@inner
def _transposed_product(system: System, M: Floats, out: Floats) -> None:
    """out = G' M'."""
    size = len(M)
    for i in range(size):
        for j in range(size):
            out[i, j] = 0.0
    for i in range(size):
        for p in range(system.g_rows[i], system.g_rows[i + 1]):
            c0, c1 = system.g_columns[p, 0], system.g_columns[p, 1]
            g0, g1 = system.g_values[p, 0, 0], system.g_values[p, 1, 0]
            for j in range(size):
                value = M[j, i]
                out[c0, j] += g0 * value
                out[c1, j] += g1 * value


@warm_up
def _exercise() -> None:
    smoothed(run(superpose([trend(1)], Observation()), np.zeros(1), keep="moments"))
