"""Spike-and-slab regression by Gibbs sampling, with the coefficients and V integrated out.

    y = X b + N(0, V)        b_j = 0, or N(0, g V)        p(V) = 1 / V

The data are cross-products, one matrix for each candidate model of the errors, with columns of unit
mean square and y last. Columns come in groups. Each group has its own g, uniform in the log, and
its own rate of inclusion, so one prior suits one strong column, many weak ones, or none.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from priorcast.core.arrays import Floats, Ints
from priorcast.core.jit import inner, kernel, warm_up

Flags = NDArray[np.bool_]

WARMUP = 24
_LOG_G = (math.log(1e-2), math.log(1e8))
_PASSES = 2  # over the columns, for each draw of the candidate
_NEGLIGIBLE = 12.0  # a candidate that stays this far behind in log weight is dropped after warm-up
_EXACT = 1e-13  # of y's sum of squares, below which a residual is rounding error


class Problem(NamedTuple):
    gram: Floats  # (K, p + 1, p + 1)
    log_weight: Floats  # (K,) of each candidate, but for its residuals
    dof: float
    groups: Ints  # (p,) numbered from 0


class Chain(NamedTuple):
    members: Ints  # (draws,) the candidate
    ridges: Floats  # (draws, p) 1 / g for a column that is in, and 0 for one that is out


class _Position(NamedTuple):
    included: Flags  # (p,)
    log_g: Floats  # (groups,)
    order: Ints  # room for the places of the included columns
    L: Floats  # room for a factor


def select(problem: Problem, draws: int, rng: Generator) -> Chain:
    """Draw the candidate and the columns. The chain starts with every column in."""
    p, groups = len(problem.groups), int(problem.groups.max(initial=0)) + 1
    position = _Position(
        np.ones(p, bool), np.zeros(groups), np.empty(p + 1, np.int64), np.empty((p + 1, p + 1))
    )
    chain = Chain(np.empty(WARMUP + draws, np.int64), np.empty((WARMUP + draws, p)))
    uniforms = rng.random((WARMUP + draws, _PASSES, p + 2 * groups + 1))
    _sample(problem, position, uniforms, chain, np.empty((2, len(problem.gram))))
    return Chain(chain.members[WARMUP:], chain.ridges[WARMUP:])


def draw_coefficients(
    problem: Problem, chain: Chain, each: int, rng: Generator
) -> tuple[Floats, Floats]:
    """Return b (draws, p, each) and V (draws, each), given each draw of the chain."""
    gram, included, p = problem.gram[chain.members], chain.ridges > 0, len(problem.groups)
    precision = gram[:, :p, :p] * (included[:, :, None] & included[:, None, :])
    precision[:, range(p), range(p)] += np.where(included, chain.ridges, 1.0)
    root = np.linalg.cholesky(precision)
    pull = np.linalg.solve(root, (gram[:, :p, p] * included)[..., None])
    squares = np.maximum(gram[:, p, p] - (pull**2).sum(axis=(1, 2)), _EXACT * gram[:, p, p])
    V = squares[:, None] / rng.chisquare(problem.dof, (len(gram), each))
    noise = np.sqrt(V)[:, None] * rng.standard_normal((len(gram), p, each))
    return np.linalg.solve(root.mT, pull + noise) * included[..., None], V


@kernel
def _sample(problem: Problem, at: _Position, uniforms: Floats, chain: Chain, room: Floats) -> None:
    scores, best, p = room[0], room[1], len(problem.groups)
    best[:] = -math.inf
    for draw in range(len(uniforms)):
        top = -math.inf
        for k in range(len(scores)):
            # Early in the warm-up, a changing third of the candidates is enough to move on.
            skipped = (k + draw) % 3 != 0 if draw < WARMUP - 6 else False
            skipped |= draw >= WARMUP and best[k] < -_NEGLIGIBLE
            scores[k] = -math.inf if skipped else _score(problem, k, at)
            top = max(top, scores[k])
        total = 0.0
        for k in range(len(scores)):
            best[k] = max(best[k], scores[k] - top)
            total += math.exp(scores[k] - top)
            scores[k] = total
        member = 0
        while scores[member] < uniforms[draw, 0, -1] * total:
            member += 1
        for u in uniforms[draw]:
            _move_slabs(problem, member, at, u[p:])
            _flip_columns(problem, member, at, u)
        chain.members[draw] = member
        for j in range(p):
            chain.ridges[draw, j] = at.included[j] * _ridge(problem, at, j)


@inner
def _ridge(problem: Problem, at: _Position, j: int) -> float:
    return math.exp(-at.log_g[problem.groups[j]])


@inner
def _score(problem: Problem, k: int, at: _Position) -> float:
    """Return the log marginal likelihood, by factoring the included columns and y."""
    gram, L, order, p, size = problem.gram[k], at.L, at.order, len(problem.groups), 0
    for j in range(p):
        order[size] = j
        size += at.included[j]
    order[size] = p
    score: float = problem.log_weight[k]
    for i in range(size + 1):
        rest = gram[order[i], order[i]]
        for j in range(i):
            entry = gram[order[i], order[j]]
            for n in range(j):
                entry -= L[i, n] * L[j, n]
            L[i, j] = entry * L[j, j]  # the diagonal holds reciprocals
            rest -= L[i, j] * L[i, j]
        if i == size:
            return score - 0.5 * problem.dof * math.log(max(rest, _EXACT * gram[p, p]))
        ridge = _ridge(problem, at, order[i])
        rest = max(rest, 0.0) + ridge
        L[i, i] = 1 / math.sqrt(rest)
        score -= 0.5 * math.log(rest / ridge)
    return score


@inner
def _move_slabs(problem: Problem, k: int, at: _Position, u: Floats) -> None:
    """Make a Metropolis step on each group's log g."""
    score = _score(problem, k, at)
    for group in range(len(at.log_g)):
        old = at.log_g[group]
        at.log_g[group] += 30 * (u[2 * group] - 0.5) ** 3  # mostly short, and now and then long
        inside = _LOG_G[0] < at.log_g[group] < _LOG_G[1]
        proposed = _score(problem, k, at) if inside else -math.inf
        if math.log(u[2 * group + 1]) < proposed - score:
            score = proposed
        else:
            at.log_g[group] = old


@inner
def _flip_columns(problem: Problem, k: int, at: _Position, u: Floats) -> None:
    """Draw each column in or out. With the included ones swept, that costs nothing to weigh."""
    M, p = at.L, len(problem.groups)
    for i in range(p + 1):
        for j in range(p + 1):
            M[i, j] = problem.gram[k, i, j]
    for j in range(p):
        M[j, j] += _ridge(problem, at, j)
    for j in range(p):
        if at.included[j]:
            _sweep(M, j, 1.0)
    least = _EXACT * problem.gram[k, p, p]
    for j in range(p):
        others = others_in = 0
        for i in range(p):
            if i != j and problem.groups[i] == problem.groups[j]:
                others, others_in = others + 1, others_in + at.included[i]
        sign = -1.0 if at.included[j] else 1.0
        flipped = max(M[p, p] - M[j, p] ** 2 / M[j, j], least)
        odds = math.log((1 + others_in) / (1 + others - others_in))
        odds -= 0.5 * at.log_g[problem.groups[j]]
        odds = sign * odds - 0.5 * math.log(abs(M[j, j]))
        odds -= 0.5 * problem.dof * math.log(flipped / max(M[p, p], least))
        if u[j] < 1 / (1 + math.exp(-odds)):
            _sweep(M, j, sign)
            at.included[j] = not at.included[j]


@inner
def _sweep(M: Floats, j: int, sign: float) -> None:
    """Regress every other column on column j; with a sign of -1, undo that."""
    pivot = 1 / M[j, j]
    for i in range(len(M)):
        if i != j:
            share = M[i, j] * pivot
            for n in range(len(M)):
                M[i, n] -= share * M[j, n]
            M[i, j] = sign * share
    for i in range(len(M)):
        M[j, i] = M[i, j]
    M[j, j] = -pivot


@warm_up
def _exercise() -> None:
    problem = Problem(np.eye(2)[None].copy(), np.zeros(1), 1.0, np.zeros(1, np.int64))
    select(problem, 1, np.random.default_rng(0))
