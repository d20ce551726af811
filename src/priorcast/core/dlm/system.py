"""What does not change from step to step in a bank of K members with d states, by subject."""

from typing import Any, NamedTuple

import numpy as np

from priorcast.core.arrays import NO_ROWS, NO_VALUES, Floats, Indices, Ints, of_members

NORMAL, COUNT, BERNOULLI = range(3)  # the families
IN_G, IN_W, IN_V = range(3)  # the matrices whose entries may differ by step
NOTHING_VARIES = np.empty((0, 3), np.int64)


class Dynamics(NamedTuple):
    """The state evolves as theta_t = offset + G theta_{t-1} + N(0, W V)."""

    g_rows: Indices  # (d + 1,) row i of G is the pairs of entries g_rows[i] to g_rows[i + 1]
    g_columns: Indices  # (pairs, 2)
    g_values: Floats  # (pairs, 2, K)
    offset: Floats  # (d, K)
    w_entries: Indices  # (entries,) where the packed W is not zero
    w_values: Floats  # (entries, K)
    discounted: Ints  # (blocks, 2) start and stop of each discounted run of states
    inflation: Floats  # (blocks, K) 1 / discount - 1
    centred: Ints  # (blocks, 2) runs of states that sum to zero
    level: int = -1  # the state that is the level, if there is one
    transient_state: int = -1  # a state whose shocks die away, if there is one
    converges: Floats = NO_VALUES  # (K,) 1 where the discounts are known to need no guard
    varying: Ints = NOTHING_VARIES  # (entries, 3) the matrix, a place in its values, a column of x


class ObservationModel(NamedTuple):
    """The value y_t depends on the state through the linear predictor F_t' theta_t."""

    f_states: Indices  # (entries,) the states that F reads
    f_values: Floats  # (entries,) their constant coefficients; for a lag, what is added to it
    f_sources: Ints  # (entries,) 0: constant; j > 0: column j - 1 of x; j < 0: y at lag -j
    noise: Floats  # (K,) 1, or 0 where y is observed exactly
    variance_discount: Floats  # (K,)
    min_S: Floats  # (K,) keeps a constant series from driving S to zero
    power: Floats  # (K,) each member models (y + shift) ** power / power; 0 is the log
    shift: Floats  # (K,)
    complete_lags: bool = False  # whether to learn only from steps whose lags were all observed
    family: int = NORMAL  # the others have no noise, a known V of 1, and `power` for their link
    size: Floats = NO_VALUES  # (K,) of a negative binomial, whose variance is mean + mean^2 / size
    outage: Floats = NO_ROWS  # (4, K) the chances that outages begin and end; see `counts`
    noise_dof: float = np.inf  # below infinity, a normal family's noise is Student-t
    f_factors: Floats = NO_VALUES  # (entries,) 1 where the column is the log of a factor on y


class Weighting(NamedTuple):
    """Each value moves a member's log weight to memory * log weight + temper * log density."""

    temper: float = 1.0
    memory: float = 1.0
    weighted_through: int = 0  # the first weights already account for the steps up to this one


class Monitoring(NamedTuple):
    """The monitor is fitted to the model by these."""

    burn_in: int  # the observations for which it is quiet
    tolerance: float = 1.0  # it divides errors by this, which is above 1 where wild ones are usual
    lasting: float = 1.0  # the prior chance that a change of level lasts; see `excursions`
    excursion_life: float = 1.0  # the steps that one which passes is expected to go on for
    shocks: Floats = NO_ROWS  # (rows, 6) those that the history is known to have had; see `shocks`
    place: Floats = NO_VALUES  # (d,) the change of state that raises just this place of a season


class Slots(NamedTuple):
    """Each step of a cycle, such as each hour of the day, may have its own state; see `slots`."""

    clock: int = -1  # the column of x that numbers the steps by the local clock, if one does
    decays: Floats = NO_VALUES  # (r,) of the running means of standardised errors
    carry: Floats = NO_ROWS  # (slots, r + 1) their coefficients in the next error, and its variance
    sharing: Floats = NO_ROWS  # (2, K) the scale of what all slots share, and their errors' overlap
    width: Floats = NO_VALUES  # (1,) the steps that share a slot, if several do


class System(NamedTuple):
    dynamics: Dynamics
    observation: ObservationModel
    weighting: Weighting
    monitoring: Monitoring
    slots: Slots = Slots()

    def replacing(self, **fields: Any) -> "System":
        """Return a copy with these fields changed, each within the subject that has it."""
        subjects: list[Any] = list(self)
        by_subject: dict[int, dict[str, Any]] = {}
        for name, value in fields.items():
            by_subject.setdefault(_SUBJECT_OF[name], {})[name] = value
        for at, changes in by_subject.items():
            subjects[at] = subjects[at]._replace(**changes)
        return System(*subjects)

    def select(self, members: Ints | list[int]) -> "System":
        """Return the system of these members alone."""
        return self.replacing(
            **{name: of_members(self.field(name), members) for name in _BY_MEMBER}
        )

    def field(self, name: str) -> Any:
        return getattr(self[_SUBJECT_OF[name]], name)


SUBJECTS: tuple[Any, ...] = (Dynamics, ObservationModel, Weighting, Monitoring, Slots)
_SUBJECT_OF = {name: at for at, subject in enumerate(SUBJECTS) for name in subject._fields}
_BY_MEMBER = (
    *("g_values", "offset", "w_values", "inflation", "converges"),
    *("noise", "variance_discount", "min_S", "power", "shift", "size", "outage", "sharing"),
)
