"""A fitted model is a weighted bank of K dynamic linear models that share one structure.

    y_t = F_t' theta_t + N(0, noise * V)        theta_t = offset + G theta_{t-1} + N(0, W * V)

Members lie along the last axis of every array, which is the one that the processor vectorises.
Covariances are held as multiples of V's estimate S, which frees the recursions of the data's
units, and as packed lower triangles: entry (i, j), i >= j, is at i (i + 1) / 2 + j.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from priorcast.core.arrays import Floats, Indices, Ints
from priorcast.core.jit import either


class System(NamedTuple):
    """What does not change from step to step."""

    g_rows: Indices  # (n + 1,) row i of G is the pairs of entries g_rows[i] to g_rows[i + 1]
    g_columns: Indices  # (pairs, 2)
    g_values: Floats  # (pairs, 2, K)
    offset: Floats  # (n, K)
    f_states: Indices  # (entries,) the states that F reads
    f_values: Floats  # (entries,) their constant coefficients; for a lag, what is added to it
    f_sources: Ints  # (entries,) 0: constant; j > 0: column j - 1 of x; j < 0: y at lag -j
    w_entries: Indices  # (entries,) where the packed W is not zero
    w_values: Floats  # (entries, K)
    discounted: Ints  # (blocks, 2) start and stop of each discounted run of states
    inflation: Floats  # (blocks, K) 1 / discount - 1
    centred: Ints  # (blocks, 2) runs of states that sum to zero
    noise: Floats  # (K,) 1, or 0 where y is observed exactly
    variance_discount: Floats  # (K,)
    least_S: Floats  # (K,) keeps a constant series from driving S to zero
    power: Floats  # (K,) each member models (y + shift) ** power / power; 0 is the log
    shift: Floats  # (K,)
    level: int  # the state that is the level, or -1
    passing: int  # a state whose shocks die away, or -1
    complete_lags: bool  # whether to learn only from steps whose lags were all observed
    temper: float  # log weight <- memory * log weight + temper * log density
    memory: float
    weighed_until: int  # the first weights already account for the steps up to this one
    settling: int  # the observations for which the monitor is quiet
    tolerance: float  # it divides errors by this, which is above 1 where wild ones are the rule


class State(NamedTuple):
    """What a bank has learned so far."""

    m: Floats  # (n, K)
    C: Floats  # (packed, K)
    S: Floats  # (K,)
    n: Floats  # (K,) degrees of freedom; infinite where V is known
    log_weight: Floats  # (K,) normalised
    log_likelihood: Floats  # (K,) of each member, in the data's units
    held: Floats  # (packed, K), or no rows: the discounts' W, held through gaps
    lags: Floats  # (p, 1 + p, K) the last p values, newest first, each with its covariances
    reach: Floats  # (n,) the largest square of F seen, which gives each state a unit
    tally: Floats  # counters, indexed by the names below
    watch: Floats  # the monitor's memory

    def copy(self) -> "State":
        copied = State(*[array.copy() for array in self])
        if len(self.S) < 32:
            return copied
        C = aligned(*self.C.shape)
        C[:] = self.C
        return copied._replace(C=C)


@either
def aligned(rows: int, members: int) -> Floats:
    """An empty array that starts on a cache line, so that no vector read straddles two."""
    room = np.empty(rows * members + 8)
    start = (8 - np.int64(room.ctypes.data) // 8 % 8) % 8
    return room[start : start + rows * members].reshape(rows, members)


STEPS, OBSERVED, IN_GAP, GUARDED_AT, LOG_LIKELIHOOD = range(TALLY_SIZE := 5)
WATCH_SIZE = 8

_SYSTEM_BY_MEMBER = (
    *("g_values", "offset", "w_values", "inflation", "noise"),
    *("variance_discount", "least_S", "power", "shift"),
)
_STATE_BY_MEMBER = ("m", "C", "S", "n", "log_weight", "log_likelihood", "held", "lags")


class Part(NamedTuple):
    """A named run of states: a component, or one harmonic of it."""

    name: str
    kind: str
    start: int
    stop: int
    harmonics: tuple[int, ...] = ()
    period: float = 0.0

    def split(self) -> list["Part"]:
        """The harmonics, each as a part of its own."""
        return [
            self._replace(start=i, stop=min(i + 2, self.stop), harmonics=(j,))
            for i, j in zip(range(self.start, self.stop, 2), self.harmonics, strict=False)
        ]


@dataclass(frozen=True, slots=True)
class Bank:
    """A system, its state and the names of its parts. Nothing alters a bank in place."""

    system: System
    state: State
    parts: tuple[Part, ...]
    floor: float = -np.inf  # no forecast or bound lies below it
    floor_yields: bool = False  # the floor was only inferred, so a value below it takes it away

    @property
    def size(self) -> int:
        return len(self.state.m)

    @property
    def members(self) -> int:
        return len(self.state.S)

    @property
    def t(self) -> int:
        return int(self.state.tally[STEPS])

    @property
    def weights(self) -> Floats:
        return np.exp(self.state.log_weight)

    @property
    def log_likelihood(self) -> float:
        """The sum of the mixture's one-step log densities."""
        return float(self.state.tally[LOG_LIKELIHOOD])

    @property
    def guarded_at(self) -> int | None:
        """The first step at which a discount was held back from diverging."""
        return int(self.state.tally[GUARDED_AT]) or None

    def with_state(self, state: State) -> "Bank":
        return Bank(self.system, state, self.parts, self.floor, self.floor_yields)

    def select(self, members: Ints | list[int], weights: Floats | None = None) -> Self:
        """The bank of these members alone, with equal weights unless others are given."""
        system = {f: getattr(self.system, f).take(members, axis=-1) for f in _SYSTEM_BY_MEMBER}
        state = {f: getattr(self.state, f).take(members, axis=-1) for f in _STATE_BY_MEMBER}
        weights = np.ones(len(members)) if weights is None else weights
        with np.errstate(divide="ignore"):
            state["log_weight"] = np.log(weights / weights.sum())
        return replace(
            self, system=self.system._replace(**system), state=self.state._replace(**state)
        )

    def dense_G(self) -> Floats:
        """(n, n, K)"""
        system = self.system
        rows = np.repeat(np.arange(self.size), np.diff(system.g_rows))
        G = np.zeros((self.size, self.size, self.members))
        np.add.at(G, (rows[:, None], system.g_columns), system.g_values)
        return G

    def dense_W(self) -> Floats:
        """(n, n, K) as a multiple of S, with the discounts' share as it was last held."""
        W = self.state.held.copy() if len(self.state.held) else np.zeros_like(self.state.C)
        W[self.system.w_entries] += self.system.w_values
        return unpack(W, self.size)

    def dense_F(self, x: Floats) -> Floats:
        """(T, n) from the regressors (T, columns). Lags count as zero."""
        system = self.system
        F = np.zeros((len(x), self.size))
        F[:, system.f_states] = system.f_values
        columns = system.f_sources > 0
        F[:, system.f_states[columns]] = x[:, system.f_sources[columns] - 1]
        return F


@lru_cache(maxsize=64)
def packed_positions(n: int) -> Ints:
    """(n, n): where each entry of a symmetric matrix lies in its packed form."""
    i, j = np.indices((n, n))
    high, low = np.maximum(i, j), np.minimum(i, j)
    return np.asarray(high * (high + 1) // 2 + low)


def pack(matrix: Floats) -> Floats:
    """(n, n, ...) to (packed, ...)."""
    return np.ascontiguousarray(matrix[np.tri(len(matrix), dtype=bool)])


def unpack(packed: Floats, n: int, axis: int = 0) -> Floats:
    """The packed axis becomes two of length n."""
    return packed.take(packed_positions(n), axis=axis)
