"""Shocks that a bank's history is known to have had, because its learner saw what came after.

The monitor would find each a few steps late, and could only guess whether it was going to last.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import NO_ROWS, Floats
from priorcast.core.dlm.bank import STEPS, State
from priorcast.core.dlm.monitor import loosen
from priorcast.core.dlm.scratch import Scratch
from priorcast.core.dlm.slots import shift_slots
from priorcast.core.dlm.system import System
from priorcast.core.jit import inner, outlined

# A spike is left to the monitor's mode, a spell is skipped, and a jump moves the level.
NO_SHOCK, SPIKE, SPELL, JUMP = range(4)
KIND, FIRST, LAST, _SIZES = range(4)  # columns of Monitoring.shocks; a size is for each power
_ROWS = 8  # are added at a time, as only banks of one shape can be run together
_DOUBT = 0.2  # the share of a jump by which its size may be wrong


class PastShock(NamedTuple):
    kind: int
    first: int  # steps, from 0
    last: int
    sizes: tuple[float, ...] = (0.0, 0.0, 0.0)  # under the log, the root, and no transform


def as_rows(shocks: Sequence[PastShock], steps: int) -> Floats:
    """Return Monitoring.shocks for a history of so many steps, from whose end it counts them."""
    rows = np.zeros((-(-len(shocks) // _ROWS) * _ROWS, _SIZES + 3))
    for row, (kind, first, last, sizes) in zip(rows, shocks, strict=False):
        row[:] = kind, first - steps, last - steps, *sizes
    return rows if shocks else NO_ROWS


@inner
def shock_at(system: System, state: State) -> tuple[int, int]:
    """Return the kind of shock that this step is in, and its row."""
    shocks, step = system.monitoring.shocks, state.counters[STEPS]
    step -= system.weighting.weighted_through
    for row in range(len(shocks) if step < 0 else 0):
        if shocks[row, FIRST] <= step <= shocks[row, LAST]:
            return int(shocks[row, KIND]), row
    return NO_SHOCK, 0


@inner
def begins(system: System, state: State, row: int) -> bool:
    first = system.monitoring.shocks[row, FIRST] + system.weighting.weighted_through
    return bool(first == state.counters[STEPS])


@outlined
def take_jump(system: System, state: State, work: Scratch, row: int) -> None:
    """Move the step's prior by the jump."""
    level = system.dynamics.level
    for k in range(len(work.f)):
        size = system.monitoring.shocks[row, _SIZES + int(2 * system.observation.power[k])]
        work.a[level, k] += size
        work.f[k] += size
        shift_slots(state, work, level, k, size, 0.0)
        if not len(state.slot_states):
            loosen(work, level, k, (_DOUBT * size) ** 2 / state.S[k])
