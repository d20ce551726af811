"""The working arrays of one filter step, and the index arithmetic that its kernels share."""

from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from priorcast.core.arrays import Floats, Indices
from priorcast.core.dlm.bank import State, aligned
from priorcast.core.dlm.system import System
from priorcast.core.jit import inner, kernel

# The number of members, or None for one. A bank of one is then compiled apart, with no inner loops.
MemberCount = int | None
Mixture = TypeVar("Mixture", bound=Any)
# Rows of a record of forecasts. The last three are of an excursion that may still be under way.
F_, Q_, N_, WEIGHT, OPEN, AWAY, AWAY_F, AWAY_Q = range(FORECAST_ROWS := 8)


class Scratch(NamedTuple):
    terms: Indices  # (terms, 7) the sums that make G C G'; see `_list_terms`
    lone_terms: int  # how many come first, in which both pairs of G have one entry
    half_terms: int  # and where those end in which the left one has
    read: Indices  # (d, entries) where in R each state meets those that F reads
    a: Floats  # (d, K)
    R: Floats  # (packed, K)
    F: Floats  # (entries, K)
    RF: Floats  # (d, K)
    A: Floats  # (d, K)
    drifting: Floats  # (d, K) 1 where a discount applies, 0 where it is suspended
    with_lags: Floats  # (p, K) the covariance of y with each lag; 0 unless some were imputed
    with_errors: Floats  # (r,) the covariance of a step's error with each running mean of errors
    censored: NDArray[np.bool_]  # (1,) whether this step's value is only a lower bound
    f: Floats  # (K,), like the rest
    Q: Floats  # as a multiple of S
    value: Floats  # y on each member's scale; NaN outside its domain
    e: Floats
    density: Floats  # log predictive density, in the data's units
    deviance: Floats  # the square of the normal deviate with e's tail probability
    precision: Floats  # 1 / Q where the step updates the member, else 0
    open: Floats  # the chance that the step is a draw of the member's law, and not simply 0
    move: Floats  # of a count's predictor, f* - f; for a censored amount, see `censor_normal`
    own_f: Floats  # f and Q from a slot's own state, before the recent errors are added
    own_Q: Floats
    carried: Floats  # the standardised error that the recent ones lead it to expect
    joint: Floats  # the log of its weight times its density


def with_those_away(mixture: Mixture, rows: Floats) -> Mixture:
    """Return a record's mixture with each member twice, if an excursion may be under way."""
    if not rows[AWAY, :, 0].any():
        return mixture
    home = mixture._replace(weight=rows[WEIGHT] * (1 - rows[AWAY]))
    away = mixture._replace(f=rows[AWAY_F], Q=rows[AWAY_Q], weight=rows[WEIGHT] * rows[AWAY])
    pairs = zip(home, away, strict=True)
    return cast(Mixture, mixture._make(np.concatenate(pair, axis=-1) for pair in pairs))


@inner
def count_of(n_members: MemberCount) -> int:
    return 1 if n_members is None else n_members


@inner
def packed(i: int, j: int) -> np.uint64:
    high, low = max(i, j), min(i, j)
    return np.uint64((high * (high + 1) >> 1) + low)


@kernel
def make_scratch(system: System, state: State) -> Scratch:
    d, K = state.m.shape
    F = aligned(len(system.observation.f_values), K)
    for entry in range(len(F)):
        for k in range(K):
            F[entry, k] = system.observation.f_values[entry]
    u, v = aligned(4 * d, K).reshape(4, d, K), aligned(13, K)
    u.fill(1.0)
    v.fill(0.0)
    read = np.empty((d, len(F)), np.uint32)
    for i in range(d):
        for entry in range(len(F)):
            read[i, entry] = packed(i, system.observation.f_states[entry])
    terms, lone, half = _list_terms(system.dynamics.g_rows, system.dynamics.g_columns)
    return Scratch(
        terms,
        lone,
        half,
        read,
        u[0],
        aligned(len(state.C), K),
        F,
        u[1],
        u[2],
        u[3],
        np.zeros((len(state.lags), K)),
        np.empty(len(state.recent_errors)),
        np.zeros(1, np.bool_),
        v[0],
        v[1],
        v[2],
        v[3],
        v[4],
        v[5],
        v[6],
        v[7],
        v[8],
        v[9],
        v[10],
        v[11],
        v[12],
    )


@kernel
def _list_terms(rows: Indices, columns: Indices) -> tuple[Indices, int, int]:
    """Each term is a place in R, two pairs of G, and the four places in C between them.

    Every place's first term comes first; rows of G with several pairs add more. A pair whose second
    column is 0 has one entry. Also return where the terms with two such, and with one, end.
    """
    d, count, single = len(rows) - 1, 0, 0
    for i in range(d):
        count += np.int64(rows[i + 1] - rows[i]) * rows[i + 1]
        single += columns[rows[i], 1] == 0
    lone = single * (single + 1) // 2
    half, terms = lone + single * (d - single), np.empty((count, 7), np.uint32)
    next_of = np.array([0, lone, half, d * (d + 1) // 2])
    for i in range(d):
        for j in range(i + 1):
            for own in range(rows[i], rows[i + 1]):
                for other in range(rows[j], rows[j + 1]):
                    p, q = (other, own) if columns[other, 1] == 0 else (own, other)
                    first = own == rows[i] and other == rows[j]
                    kind = (columns[p, 1] > 0) + (columns[q, 1] > 0) if first else 3
                    at = next_of[kind]
                    next_of[kind] += 1
                    terms[at, 0], terms[at, 1], terms[at, 2] = packed(i, j), p, q
                    for corner in range(4):
                        left, right = columns[p, corner >> 1], columns[q, corner & 1]
                        terms[at, 3 + corner] = packed(left, right)
    return terms, lone, half
