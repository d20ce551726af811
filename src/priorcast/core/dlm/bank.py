"""A fitted model is a weighted bank of K dynamic linear models that share one structure.

    y_t = F_t' theta_t + N(0, noise * V)        theta_t = offset + G theta_{t-1} + N(0, W * V)

Members lie along the last axis of every array, which is the one that the processor vectorises.
Covariances are held as multiples of V's estimate S, which frees the recursions of the data's
units, and as packed lower triangles: entry (i, j), i >= j, is at i (i + 1) / 2 + j.
In shapes, d is the size of the state; n is always the degrees of freedom.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from priorcast.core.arrays import NO_ROWS, NO_TABLES, NO_VALUES, Floats, Ints, of_members
from priorcast.core.dlm.system import NORMAL, Dynamics, ObservationModel, System
from priorcast.core.jit import either


class State(NamedTuple):
    """What a bank has learned so far."""

    m: Floats  # (d, K)
    C: Floats  # (packed, K)
    S: Floats  # (K,)
    n: Floats  # (K,) degrees of freedom; infinite where V is known
    log_weight: Floats  # (K,) normalised
    log_likelihood: Floats  # (K,) of each member, in the data's units
    discount_W: Floats  # (packed, K), or no rows: the discounts' W, held through gaps
    lags: Floats  # (p, 1 + p, K) the last p values, newest first, each with its covariances
    max_F_squared: Floats  # (d,) the largest square of F seen, which gives each state a unit
    counters: Floats  # indexed by the names below
    monitor_state: Floats  # the evidence that the monitor has gathered
    in_outage: Floats = NO_ROWS  # (2, K) the chances that a short and a long outage are under way
    excursion: Floats = NO_ROWS  # (2, K) its offset from the forecast, and the variance of that
    excursion_counts: Floats = NO_VALUES  # of the one under way, and of how earlier ones ended
    slot_states: Floats = NO_TABLES  # (slots, d + packed + 3, K) m, C, S, n and the last cycle
    recent_errors: Floats = NO_ROWS  # (r, K) running means of the standardised errors
    recent_variance: Floats = NO_ROWS  # (r, r) their covariance, which is 0 but for gaps
    common: Floats = NO_ROWS  # (d + packed + 4, K) of what all slots share; see `slots`
    place_evidence: Floats = NO_VALUES  # (period,) that each place of a season has risen, or fallen
    total: Floats = NO_VALUES  # if the states are about its increases; see `running_totals`
    tally: Floats = NO_VALUES  # of the values that it has been given; see `tally`
    past_x: Floats = NO_ROWS  # the latest rows of x's first columns, for effects that outlast them

    def copy(self) -> "State":
        C = aligned(*self.C.shape) if len(self.S) >= 8 else np.empty(self.C.shape)
        C[:] = self.C
        return State(self.m.copy(), C, *[each.copy() if each.size else each for each in self[2:]])


@either
def aligned(rows: int, members: int) -> Floats:
    """Return an empty array that starts on a cache line, so that no vector read straddles two."""
    room = np.empty(rows * members + 8)
    start = (8 - np.int64(room.ctypes.data) // 8 % 8) % 8
    return room[start : start + rows * members].reshape(rows, members)


STEPS, OBSERVED, IN_GAP, GUARDED_AT, LOG_LIKELIHOOD = range(N_COUNTERS := 5)
MONITOR_STATE_SIZE = 8

_BY_STEP = ("g_values", "w_values", "noise")
_STATE_BY_MEMBER = (
    *("m", "C", "S", "n", "log_weight", "log_likelihood", "discount_W", "lags"),
    *("in_outage", "excursion", "slot_states", "recent_errors", "common"),
)


class Part(NamedTuple):
    """A named run of states: a component, or one harmonic of it."""

    name: str
    kind: str
    start: int
    stop: int
    harmonics: tuple[int, ...] = ()
    period: float = 0.0

    def split(self) -> list["Part"]:
        """Return the harmonics, each as a part of its own."""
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
    floor_inferred: bool = False  # the floor was only inferred, so a value below it takes it away
    ceiling: float = np.inf  # nor above this
    gate: "Bank | None" = None  # a Bernoulli bank for whether a step is open, that is, not zero
    open_share: float = 1.0  # of the steps that it was learned from
    skips_effects: bool = False  # a step with an effect of uncertain size teaches it nothing

    @property
    def dynamics(self) -> Dynamics:
        return self.system.dynamics

    @property
    def observation(self) -> ObservationModel:
        return self.system.observation

    @property
    def size(self) -> int:
        return len(self.state.m)

    @property
    def members(self) -> int:
        return len(self.state.S)

    @property
    def t(self) -> int:
        return int(self.state.counters[STEPS])

    @property
    def weights(self) -> Floats:
        return np.exp(self.state.log_weight)

    @property
    def log_likelihood(self) -> float:
        """The sum of the mixture's one-step log densities."""
        return float(self.state.counters[LOG_LIKELIHOOD])

    @property
    def guarded_at(self) -> int | None:
        """The first step at which a discount was held back from diverging."""
        return int(self.state.counters[GUARDED_AT]) or None

    @property
    def counts(self) -> bool:
        """Whether its values are whole numbers."""
        return self.system.observation.family != NORMAL

    @property
    def varies(self) -> bool:
        """Whether its V, W or G differs by step. A run then rewrites them in its own copy."""
        return len(self.system.dynamics.varying) > 0

    @property
    def slot_count(self) -> int:
        """How many states it has, one for each step of a cycle; 0 if it has just the one."""
        return len(self.state.slot_states)

    @property
    def cycle(self) -> int:
        """The steps in which it goes through its slots."""
        return self.slot_count * int(self.system.slots.width.sum() or 1)

    @property
    def has_factors(self) -> bool:
        """Whether F differs by member, as each puts a column of log factors on its own scale."""
        return len(self.observation.f_factors) > 0

    @property
    def cumulative(self) -> bool:
        """Whether its values are a running total, and its states are about the increases."""
        return len(self.state.total) > 0

    @property
    def prefers_mean(self) -> bool:
        """Whether the mean is its usual point forecast, because a median would often be 0.

        A series that has been nothing but 0 is left at that.
        """
        return self.open_share > 0 and (self.counts or self.open_share < 0.5)

    @property
    def state_names(self) -> list[str]:
        return [f"{part.name}[{i}]" for part in self.parts for i in range(part.stop - part.start)]

    def with_state(self, state: State, gate: "Bank | None" = None) -> "Bank":
        """Return this bank in another state, and with another gate if one is given."""
        bounds, rest = (self.floor, self.floor_inferred, self.ceiling), self.skips_effects
        return Bank(
            self.system, state, self.parts, *bounds, gate or self.gate, self.open_share, rest
        )

    def copy(self) -> "Bank":
        """Return a bank whose state, and whose gate's, a kernel may change in place."""
        bank = self.with_state(self.state.copy(), self.gate and self.gate.copy())
        if not self.varies:
            return bank
        return bank.with_system(**{name: self.system.field(name).copy() for name in _BY_STEP})

    def with_system(self, **fields: Any) -> Self:
        """Return this bank with other values for some of its system's fields."""
        return replace(self, system=self.system.replacing(**fields))

    def select(self, members: Ints | list[int], weights: Floats | None = None) -> Self:
        """Return the bank of these members alone, with equal weights unless others are given."""
        state = {f: of_members(getattr(self.state, f), members) for f in _STATE_BY_MEMBER}
        weights = np.ones(len(members)) if weights is None else weights
        with np.errstate(divide="ignore"):
            state["log_weight"] = np.log(weights / weights.sum())
        return replace(self, system=self.system.select(members), state=self.state._replace(**state))

    def dense_G(self) -> Floats:
        """Return G as (d, d, K)."""
        dynamics = self.dynamics
        rows = np.arange(self.size).repeat(dynamics.g_rows[1:] - dynamics.g_rows[:-1])
        G = np.zeros((self.size, self.size, self.members))
        np.add.at(G, (rows[:, None], dynamics.g_columns), dynamics.g_values)
        return G

    def dense_W(self) -> Floats:
        """Return W (d, d, K) as a multiple of S, with the discounts' share as it was last held."""
        W = (
            self.state.discount_W.copy()
            if len(self.state.discount_W)
            else np.zeros_like(self.state.C)
        )
        W[self.dynamics.w_entries] += self.dynamics.w_values
        return unpack(W, self.size)

    def dense_F(self, x: Floats, k: int = 0) -> Floats:
        """Return member k's F (T, d) from the regressors (T, columns). Lags count as zero."""
        observation = self.observation
        F = np.zeros((len(x), self.size))
        F[:, observation.f_states] = observation.f_values
        columns = observation.f_sources > 0
        F[:, observation.f_states[columns]] = x[:, observation.f_sources[columns] - 1]
        if self.has_factors and (power := observation.power[k]) > 0:
            factors = observation.f_states[observation.f_factors > 0]
            F[:, factors] = np.expm1(power * F[:, factors]) / power
        return F


@lru_cache(maxsize=64)
def packed_positions(d: int) -> Ints:
    """Return where each entry of a symmetric (d, d) matrix lies in its packed form."""
    i, j = np.indices((d, d))
    high, low = np.maximum(i, j), np.minimum(i, j)
    return np.asarray(high * (high + 1) // 2 + low)


def pack(matrix: Floats) -> Floats:
    """Turn (d, d, ...) into (packed, ...)."""
    return np.ascontiguousarray(matrix[np.tri(len(matrix), dtype=bool)])


def unpack(packed: Floats, d: int, axis: int = 0) -> Floats:
    """Turn the packed axis into two of length d."""
    return packed.take(packed_positions(d), axis=axis)
