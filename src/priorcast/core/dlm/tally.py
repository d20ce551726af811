"""A few figures about the values that a bank has been given, from which it can be warned of.

They are part of its state, so a series has the same ones whether it came whole or step by step.
"""

import math

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.dlm.bank import Bank, State
from priorcast.core.dlm.monitor import standardised_error
from priorcast.core.dlm.scratch import Scratch
from priorcast.core.dlm.system import System
from priorcast.core.jit import inner, kernel, outlined, warm_up
from priorcast.core.transform import inverse

# How many values there were, the least and the most; how many were no counts, and how many had no
# regressors; the steps since the last; its error, and its share of the forecast if it fell short.
COUNT, LEAST, MOST, STRAYS, UNEXPLAINED, GAP, _ERROR, SHORTFALL = range(_SIZE := 8)
_FAR_BELOW, _ORDINARY = -3.5, -2.0  # standardised errors: of a shortfall, and of the step before


def with_tally(bank: Bank, y: Floats) -> Bank:
    """Return the bank, which has taken in the values y already, prepared to keep a tally."""
    return bank.with_state(bank.state._replace(tally=tally_of(np.array(y, dtype=float))))


@kernel
def tally_of(y: Floats) -> Floats:
    tally = np.zeros(_SIZE)
    for value in y:
        count_value(tally, value, True)
    return tally


@inner
def count_value(tally: Floats, y: float, known: bool) -> None:
    tally[SHORTFALL] = 1.0
    if math.isnan(y):
        tally[GAP] += 1
        return
    tally[LEAST] = min(tally[LEAST], y) if tally[COUNT] else y
    tally[MOST] = max(tally[MOST], y) if tally[COUNT] else y
    tally[COUNT] += 1
    tally[STRAYS] += y < 0 or y != np.rint(y)
    tally[UNEXPLAINED] += not known
    tally[GAP] = 0.0


@outlined
def note_shortfall(system: System, state: State, work: Scratch, y: float) -> None:
    """Note a scored value that is all at once far below its forecast."""
    observation, tally, top = system.observation, state.tally, 0
    z = standardised_error(state, work, len(work.f)) / system.monitoring.tolerance
    if z < _FAR_BELOW and tally[_ERROR] > _ORDINARY:
        for k in range(len(work.f)):
            top = k if state.log_weight[k] > state.log_weight[top] else top
        expected = inverse(work.f[top], observation.power[top], observation.shift[top])
        tally[SHORTFALL] = y / expected if expected > 0 else 1.0
    tally[_ERROR] = z


@warm_up
def _exercise() -> None:
    tally_of(np.ones(1))
