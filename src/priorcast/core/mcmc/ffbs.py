"""Joint draws of the states: forward filtering, then Durbin and Koopman's simulation smoother.

Simulate states and data from the model. The simulated states, plus the smoothed mean of the real
data less that of the simulated data, are a draw from the posterior. Nothing is inverted, so it is
exact where W, C0 or R is singular. The filter's gains serve both series.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats, Indices, Ints
from priorcast.core.dlm.advance import ERROR, GAIN, PRECISION, Options, Record, advance
from priorcast.core.dlm.bank import Bank, State
from priorcast.core.dlm.components import trend
from priorcast.core.dlm.scratch import packed
from priorcast.core.dlm.superpose import Observation, superpose
from priorcast.core.dlm.system import Dynamics, System
from priorcast.core.jit import inner, kernel, warm_up

_SCORING = Options(False, 0.0, False, False, np.empty((0, 0)))
_NO_FORECASTS = np.empty((0, 0, 0))
_STRETCH = 20_000_000  # entries of C updated between two heartbeats


class Forward(NamedTuple):
    """A bank at time 0, and what its filter leaves for the way back."""

    prior: Bank
    y: Floats
    record: Record
    final: State

    @property
    def log_likelihood(self) -> Floats:
        return self.final.log_likelihood


class Paths(NamedTuple):
    """Draws of all that is hidden, by draw and step."""

    states: Floats  # (draws, T + 1, d) from time 0
    shocks: Floats  # (draws, T, d) the evolution noise, free of the rounding in a difference
    errors: Floats  # (draws, T) y - F'theta; 0 at a step that told nothing
    observed: int  # how many steps told something


def filter_forward(
    bank: Bank, y: Floats, x: Floats, heartbeat: Callable[[], None] = lambda: None
) -> Forward:
    """Filter a bank that has V known, and neither discounts nor lags."""
    (d, K), T = bank.state.m.shape, len(y)
    verdicts, no_C = np.zeros((T, 2), np.int32), np.empty((T, 0, K))
    record = Record(verdicts, _NO_FORECASTS, np.empty((T, 4, K)), np.empty((T, 1, d, K)), no_C)
    state, stride = bank.state.copy(), 1 + _STRETCH // (K * (len(bank.state.C) + 50))
    for start in range(0, T, stride):
        at = slice(start, start + stride)
        part = Record._make(array[at] for array in record)
        advance(bank.system, state, y[at], x[at], _SCORING, part, K if K > 1 else None)
        heartbeat()
    return Forward(bank, y, record, state)


def draw_paths(forward: Forward, F: Floats, members: Ints, normals: Floats) -> Paths:
    """Return one path for each of `members`, given F (T, d) with no NaN.

    A path is an affine function of its standard `normals`, which are (draws, T + 1, d + 1).
    """
    bank, record, (T, d) = forward.prior, forward.record, F.shape
    draws, observed = len(members), np.count_nonzero(record.members[:, PRECISION, members[0]])
    paths = Paths(
        np.empty((draws, T + 1, d)), np.zeros((draws, T, d)), np.zeros((draws, T)), int(observed)
    )
    _draw(bank.system, bank.state, record, forward.y, F, members, normals, paths)
    return paths


class _Sparse(NamedTuple):
    places: Indices  # (entries, 2) row and column
    values: Floats


class _Member(NamedTuple):
    """Covariances are multiples of V; their roots, lower triangular, are in the data's units."""

    G: _Sparse
    W: _Sparse
    root_W: _Sparse
    noise: float
    root_noise: float


class _Work(NamedTuple):
    u: Floats  # (d,) what a pass carries from step to step
    v: Floats  # (d,)
    gains: Floats  # (T, d)
    shocks: Floats  # (T, d)
    errors: Floats  # (T,)


@kernel
def _draw(
    system: System,
    prior: State,
    record: Record,
    y: Floats,
    F: Floats,
    members: Ints,
    normals: Floats,
    paths: Paths,
) -> None:
    T, d = F.shape
    M, vectors, gains = np.empty((5, d, d)), np.empty((2, d)), np.empty((T, d))
    G, W, C0, root_W, root_C0 = M[0], M[1], M[2], M[3], M[4]
    places, values = np.empty((3, d * d, 2), np.uint32), np.empty((3, d * d))
    for draw in range(len(members)):
        k, z, states = members[draw], normals[draw], paths.states[draw]
        _unpack(system.dynamics, prior, k, G, W, C0)
        _root(W, prior.S[k], root_W)
        _root(C0, prior.S[k], root_C0)
        member = _Member(
            _Sparse(places[0, : _gather(G, places[0], values[0])], values[0]),
            _Sparse(places[1, : _gather(W, places[1], values[1])], values[1]),
            _Sparse(places[2, : _gather(root_W, places[2], values[2])], values[2]),
            system.observation.noise[k],
            math.sqrt(system.observation.noise[k] * prior.S[k]),
        )
        work = _Work(vectors[0], vectors[1], gains, paths.shocks[draw], paths.errors[draw])
        for i in range(d):
            work.u[i] = _dot(root_C0[i], z[0])
            states[0, i] = prior.m[i, k] + work.u[i]
        _simulate(member, record, k, F, z, work)
        _correct(member, record, k, F, z, work)
        for i in range(d):
            states[0, i] += _dot(C0[i], work.u)
        _rebuild(member, system.dynamics.offset, k, y, F, work, states)


@inner
def _simulate(member: _Member, record: Record, k: int, F: Floats, z: Floats, work: _Work) -> None:
    """Draw shocks from the prior, and leave in `errors` (real e - simulated e) / Q.

    u is the simulated state less its filtered mean, which stays small where the state would not.
    """
    u, v, d = work.u, work.v, len(work.u)
    for t in range(len(F)):
        _add_product(member.root_W, z[t + 1], work.shocks[t])
        for i in range(d):
            v[i] = work.shocks[t, i]
        _add_product(member.G, u, v)
        e = _dot(F[t], v) + member.root_noise * z[t + 1, d]
        for i in range(d):
            work.gains[t, i] = record.vectors[t, GAIN, i, k]
            u[i] = v[i] - work.gains[t, i] * e
        work.errors[t] = (record.members[t, ERROR, k] - e) * record.members[t, PRECISION, k]


@inner
def _correct(member: _Member, record: Record, k: int, F: Floats, z: Floats, work: _Work) -> None:
    """Add to each noise its smoothed mean: W r for a shock. v is r, and u ends as G' r_0."""
    u, v, d, G = work.u, work.v, len(work.u), member.G
    for i in range(d):
        u[i] = 0.0
    for t in range(len(F) - 1, -1, -1):
        surprise = work.errors[t] - _dot(work.gains[t], u)
        for i in range(d):
            v[i], u[i] = u[i] + F[t, i] * surprise, 0.0
        _add_product(member.W, v, work.shocks[t])
        for at in range(len(G.places)):
            u[G.places[at, 1]] += G.values[at] * v[G.places[at, 0]]
        if record.members[t, PRECISION, k] > 0:
            work.errors[t] = member.root_noise * z[t + 1, d] + member.noise * surprise


@inner
def _rebuild(
    member: _Member, offset: Floats, k: int, y: Floats, F: Floats, work: _Work, states: Floats
) -> None:
    """Return the states that the shocks make from the first.

    Each misses y - error by rounding alone, which an explosive G would blow up. Feeding the miss
    back through the filter's gain damps it.
    """
    for t in range(len(F)):
        theta = states[t + 1]
        for i in range(len(theta)):
            theta[i] = offset[i, k] + work.shocks[t, i]
        _add_product(member.G, states[t], theta)
        miss = y[t] - work.errors[t] - _dot(F[t], theta)
        if not math.isnan(miss):
            for i in range(len(theta)):
                theta[i] += work.gains[t, i] * miss


@inner
def _unpack(dynamics: Dynamics, prior: State, k: int, G: Floats, W: Floats, C0: Floats) -> None:
    entry = 0
    for i in range(len(G)):
        for j in range(len(G)):
            G[i, j] = 0.0
        for p in range(dynamics.g_rows[i], dynamics.g_rows[i + 1]):
            for side in range(2):
                G[i, dynamics.g_columns[p, side]] += dynamics.g_values[p, side, k]
        for j in range(i + 1):
            listed = entry < len(dynamics.w_entries) and dynamics.w_entries[entry] == packed(i, j)
            W[i, j] = W[j, i] = dynamics.w_values[entry, k] if listed else 0.0
            C0[i, j] = C0[j, i] = prior.C[packed(i, j), k]
            entry += listed


@inner
def _root(M: Floats, scale: float, L: Floats) -> None:
    """Return the Cholesky factor of scale * M. Where M is singular, a column is left at zero."""
    for j in range(len(M)):
        for i in range(len(M)):
            L[i, j] = 0.0
        for i in range(j, len(M)):
            rest = scale * M[i, j] - _dot(L[i, :j], L[j])
            if i == j and rest <= 1e-12 * scale * M[j, j]:
                break
            L[i, j] = math.sqrt(rest) if i == j else rest / L[j, j]


@inner
def _gather(M: Floats, places: Indices, values: Floats) -> int:
    """List the entries that are not zero, and count them."""
    count = 0
    for j in range(len(M)):
        for i in range(len(M)):
            if M[i, j] != 0:
                places[count, 0], places[count, 1], values[count] = i, j, M[i, j]
                count += 1
    return count


@inner
def _add_product(M: _Sparse, vector: Floats, out: Floats) -> None:
    for at in range(len(M.places)):
        out[M.places[at, 0]] += M.values[at] * vector[M.places[at, 1]]


@inner
def _dot(a: Floats, b: Floats) -> float:
    """Return the inner product, over the length of a."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@warm_up
def _exercise() -> None:
    forward = filter_forward(superpose([trend(1)], Observation()), np.zeros(1), np.empty((1, 0)))
    draw_paths(forward, np.ones((1, 1)), np.zeros(1, np.int64), np.zeros((1, 2, 2)))
