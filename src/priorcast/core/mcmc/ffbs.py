"""Joint draws of a bank's states for the samplers: forward filtering, then backward sampling."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats, Ints
from priorcast.core.dlm.advance import Options, Record, advance
from priorcast.core.dlm.bank import Bank, State
from priorcast.core.dlm.components import trend
from priorcast.core.dlm.scratch import packed
from priorcast.core.dlm.simulation_smoother import Equations, Paths, simulate_smoothed
from priorcast.core.dlm.superpose import Observation, superpose
from priorcast.core.dlm.system import Dynamics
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
    equations = _equations(forward.prior, members)
    return simulate_smoothed(equations, forward.record, members, forward.y, F, normals)


def _equations(bank: Bank, members: Ints) -> Equations:
    """Return each member's equations, of time 0 and of every step."""
    prior, draws, d = bank.state, len(members), bank.size
    matrices, offset = np.zeros((3, draws, 2, d, d)), np.empty((draws, 2, d))
    G, W, root_W = matrices[0], matrices[1], matrices[2]
    noise, V = bank.observation.noise[members, None].repeat(2, axis=1), prior.S[members]
    offset[:, 0], offset[:, 1] = prior.m.T[members], bank.dynamics.offset.T[members]
    _unpack(bank.dynamics, prior.C, members, V, G, W, root_W)
    return Equations(G, W, root_W, offset, noise, np.sqrt(noise * V[:, None]))


@kernel
def _unpack(
    dynamics: Dynamics, C0: Floats, members: Ints, V: Floats, G: Floats, W: Floats, root_W: Floats
) -> None:
    """Fill in the matrices, which come as zeros."""
    for draw in range(len(members)):
        k, entry = members[draw], 0
        for i in range(G.shape[2]):
            for p in range(dynamics.g_rows[i], dynamics.g_rows[i + 1]):
                for side in range(2):
                    G[draw, 1, i, dynamics.g_columns[p, side]] += dynamics.g_values[p, side, k]
            for j in range(i + 1):
                at = packed(i, j)
                W[draw, 0, i, j] = W[draw, 0, j, i] = C0[at, k]
                if entry < len(dynamics.w_entries) and dynamics.w_entries[entry] == at:
                    W[draw, 1, i, j] = W[draw, 1, j, i] = dynamics.w_values[entry, k]
                    entry += 1
        for t in range(2):
            _root(W[draw, t], V[draw], root_W[draw, t])


@inner
def _root(M: Floats, scale: float, L: Floats) -> None:
    """Return the Cholesky factor of scale * M. Where M is singular, a column is left at zero."""
    for j in range(len(M)):
        for i in range(j, len(M)):
            explained = 0.0
            for column in range(j):
                explained += L[i, column] * L[j, column]
            rest = scale * M[i, j] - explained
            if i == j and rest <= 1e-12 * scale * M[j, j]:
                break
            L[i, j] = math.sqrt(rest) if i == j else rest / L[j, j]


@warm_up
def _exercise() -> None:
    forward = filter_forward(superpose([trend(1)], Observation()), np.zeros(1), np.empty((1, 0)))
    draw_paths(forward, np.ones((1, 1)), np.zeros(1, np.int64), np.zeros((1, 2, 2)))
