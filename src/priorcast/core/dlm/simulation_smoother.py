"""Durbin and Koopman's simulation smoother, which draws the whole path of the states.

Simulate states and data from the model. The simulated states, plus the smoothed mean of the real
data less that of the simulated data, are a draw from the posterior. Nothing is inverted, so it is
exact where W, C0 or R is singular. The filter's gains serve both series.
"""

import math
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats, Indices, Ints
from priorcast.core.dlm.advance import ERROR, GAIN, PRECISION, Record
from priorcast.core.dlm.components import trend
from priorcast.core.dlm.filter import run
from priorcast.core.dlm.superpose import Observation, superpose
from priorcast.core.jit import inner, kernel, warm_up


class Equations(NamedTuple):
    """theta_t = offset + G theta_{t-1} + N(0, W V) and y_t = F' theta_t + N(0, noise V).

    The axes begin with draw and time, and on each the last entry holds for all that follow. At
    time 0, offset and W are m0 and C0. Roots are in the data's units: root_W root_W' = W V.
    """

    G: Floats  # (draws, times, d, d)
    W: Floats
    root_W: Floats
    offset: Floats  # (draws, times, d)
    noise: Floats  # (draws, times)
    root_noise: Floats


class Paths(NamedTuple):
    """Draws of all that is hidden, by draw and step."""

    states: Floats  # (draws, T + 1, d) from time 0
    shocks: Floats  # (draws, T, d) the evolution noise, free of the rounding in a difference
    errors: Floats  # (draws, T) y - F'theta; 0 at a step that told nothing
    observed: int  # how many steps told something


def simulate_smoothed(
    equations: Equations, record: Record, members: Ints, y: Floats, F: Floats, normals: Floats
) -> Paths:
    """Return a path for each of `members` of the filter's record, given F (T, d) with no NaN.

    A path is an affine function of its standard `normals`, which are (draws, T + 1, d + 1).
    """
    draws, (T, d) = len(members), F.shape
    observed = np.count_nonzero(record.members[:, PRECISION, members[0]])
    paths = Paths(
        np.empty((draws, T + 1, d)), np.zeros((draws, T, d)), np.zeros((draws, T)), int(observed)
    )
    _draw(equations, record, members, y, F, normals, paths)
    return paths


class _Sparse(NamedTuple):
    places: Indices  # (entries, 2) the row and column of each that is not always zero
    values: Floats  # (times, d, d)


class _Member(NamedTuple):
    """One draw's equations, and the record in which the filter's is member k."""

    G: _Sparse
    W: _Sparse
    root_W: _Sparse
    offset: Floats
    noise: Floats
    root_noise: Floats
    scalars: Floats
    vectors: Floats
    k: int


class _Work(NamedTuple):
    u: Floats  # (d,) what a pass carries from step to step
    v: Floats  # (d,)
    gains: Floats  # (T, d)
    shocks: Floats  # (T, d)
    errors: Floats  # (T,)


@kernel
def _draw(
    equations: Equations,
    record: Record,
    members: Ints,
    y: Floats,
    F: Floats,
    normals: Floats,
    paths: Paths,
) -> None:
    (T, d), (G, W, root_W, offset, noise, root_noise) = F.shape, equations
    room, places = np.empty((T + 2, d)), np.empty((3, d * d, 2), np.uint32)
    in_G = places[0, : _gather(G, places[0])]
    in_W = places[1, : _gather(W, places[1])]
    in_root = places[2, : _gather(root_W, places[2])]
    for draw in range(len(members)):
        own, z, states = _entry(G, draw), normals[draw], paths.states[draw]
        member = _Member(
            _Sparse(in_G, G[own]),
            _Sparse(in_W, W[own]),
            _Sparse(in_root, root_W[own]),
            offset[own],
            noise[own],
            root_noise[own],
            record.members,
            record.vectors,
            members[draw],
        )
        work = _Work(room[T], room[T + 1], room[:T], paths.shocks[draw], paths.errors[draw])
        for i in range(d):
            work.u[i] = _dot(root_W[own, 0, i], z[0])
            states[0, i] = offset[own, 0, i] + work.u[i]
        _simulate(member, F, z, work)
        _correct(member, F, z, work)
        for i in range(d):
            states[0, i] += _dot(W[own, 0, i], work.u)
        _rebuild(member, y, F, work, states)


@inner
def _simulate(member: _Member, F: Floats, z: Floats, work: _Work) -> None:
    """Draw shocks from the prior, and leave in `errors` (real e - simulated e) / Q.

    u is the simulated state less its filtered mean, which stays small where the state would not.
    """
    u, v, d, k = work.u, work.v, len(work.u), member.k
    for t in range(len(F)):
        now = _entry(member.noise, t + 1)
        _add_product(member.root_W, now, z[t + 1], work.shocks[t])
        for i in range(d):
            v[i] = work.shocks[t, i]
        _add_product(member.G, now, u, v)
        e = _dot(F[t], v) + member.root_noise[now] * z[t + 1, d]
        for i in range(d):
            work.gains[t, i] = member.vectors[t, GAIN, i, k]
            u[i] = v[i] - work.gains[t, i] * e
        work.errors[t] = (member.scalars[t, ERROR, k] - e) * member.scalars[t, PRECISION, k]


@inner
def _correct(member: _Member, F: Floats, z: Floats, work: _Work) -> None:
    """Add to each noise its smoothed mean: W r for a shock. v is r, and u ends as G' r_0."""
    u, v, d, G = work.u, work.v, len(work.u), member.G
    for i in range(d):
        u[i] = 0.0
    for t in range(len(F) - 1, -1, -1):
        now, surprise = _entry(member.noise, t + 1), work.errors[t] - _dot(work.gains[t], u)
        for i in range(d):
            v[i], u[i] = u[i] + F[t, i] * surprise, 0.0
        _add_product(member.W, now, v, work.shocks[t])
        for at in range(len(G.places)):
            row, column = G.places[at, 0], G.places[at, 1]
            u[column] += G.values[now, row, column] * v[row]
        if member.scalars[t, PRECISION, member.k] > 0:
            work.errors[t] = member.root_noise[now] * z[t + 1, d] + member.noise[now] * surprise


@inner
def _rebuild(member: _Member, y: Floats, F: Floats, work: _Work, states: Floats) -> None:
    """Return the states that the shocks make from the first.

    Each misses y - error by rounding alone, which an explosive G would blow up. Feeding the miss
    back through the filter's gain damps it.
    """
    for t in range(len(F)):
        now, theta = _entry(member.noise, t + 1), states[t + 1]
        for i in range(len(theta)):
            theta[i] = member.offset[now, i] + work.shocks[t, i]
        _add_product(member.G, now, states[t], theta)
        miss = y[t] - work.errors[t] - _dot(F[t], theta)
        if not math.isnan(miss):
            for i in range(len(theta)):
                theta[i] += work.gains[t, i] * miss


@inner
def _entry(axis: Floats, wanted: int) -> int:
    return wanted if wanted < len(axis) else len(axis) - 1


@inner
def _gather(M: Floats, places: Indices) -> int:
    """List the entries that are not zero in some draw at some step, and count them."""
    count, (draws, times, d, _) = 0, M.shape
    for j in range(d):
        for i in range(d):
            used = False
            for draw in range(draws):
                for t in range(1, times):
                    used |= M[draw, t, i, j] != 0
            places[count, 0], places[count, 1] = i, j
            count += used
    return count


@inner
def _add_product(M: _Sparse, now: int, vector: Floats, out: Floats) -> None:
    for at in range(len(M.places)):
        row, column = M.places[at, 0], M.places[at, 1]
        out[row] += M.values[now, row, column] * vector[column]


@inner
def _dot(a: Floats, b: Floats) -> float:
    """Return the inner product, over the length of a."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@warm_up
def _exercise() -> None:
    record = run(superpose([trend(1)], Observation()), np.zeros(1), keep="moments").record
    equations = Equations._make(np.ones((1, 2, 1, 1)[:axes]) for axes in (4, 4, 4, 3, 2, 2))
    members, normals = np.zeros(1, np.int64), np.zeros((1, 2, 2))
    simulate_smoothed(equations, record, members, np.zeros(1), np.ones((1, 1)), normals)
