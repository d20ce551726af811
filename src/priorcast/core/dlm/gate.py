"""The gate: a Bernoulli bank for whether a step is open, which runs ahead of the bank behind it."""

import math

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.count_likelihood import logistic_mean
from priorcast.core.dlm.bank import State
from priorcast.core.dlm.monitor import LEVEL_DOWN, LEVEL_UP, OUTLIER, QUIET
from priorcast.core.dlm.scratch import F_, FORECAST_ROWS, OPEN, Q_, WEIGHT, Scratch
from priorcast.core.jit import kernel, outlined, warm_up
from priorcast.core.simd.lanes import blocks, total

IS_OPEN, IS_TRADING = range(2)  # rows of the chances that a gate hands on
# In a gate's monitor_state: that an outage has been reported, and the zeros in a row.
DECLARED, _ZEROS = range(2)
_RARE = 0.02  # a closure that had less than this chance is an outlier, at sensitivity 1
_DOUBT = 0.03  # and an outage is reported once there is less than this chance that there is none


@kernel
def gate_chances(forecasts: Floats) -> Floats:
    """From a gate's record, return the chances (2, T) that a step is open and is in no outage."""
    chances = np.zeros((2, forecasts.shape[1]))
    for t in range(forecasts.shape[1]):
        for k in blocks(forecasts.shape[2]):
            trading = forecasts[WEIGHT, t, k] * forecasts[OPEN, t, k]
            is_open = logistic_mean(forecasts[F_, t, k], forecasts[Q_, t, k])
            chances[IS_OPEN, t] += total(trading * is_open, k)
            chances[IS_TRADING, t] += total(trading, k)
    return chances


@outlined
def judge_closure(state: State, work: Scratch, y: float, sensitivity: float) -> tuple[int, int]:
    """Call an unexpected zero an outlier, a sure outage a fall, and that outage's end a rise."""
    memory = state.monitor_state
    declared, zeros = memory[DECLARED], memory[_ZEROS] + 1
    if y != 0:
        memory[DECLARED] = memory[_ZEROS] = 0.0
        return (LEVEL_UP, 1) if declared else (QUIET, 0)
    memory[_ZEROS], closed, outage = zeros, 0.0, 0.0
    for k in blocks(len(work.f)):
        closed += total(math.exp(state.log_weight[k] + work.density[k]), k)
        outage += total(math.exp(state.log_weight[k]) * (1 - work.open[k]), k)
    if declared:
        return QUIET, 0
    if zeros > 1 and 1 - outage / closed < _DOUBT ** (1 / sensitivity):
        memory[DECLARED] = 1.0
        return LEVEL_DOWN, int(zeros)
    return (OUTLIER, 1) if closed < _RARE ** (1 / sensitivity) else (QUIET, 0)


@warm_up
def _exercise() -> None:
    gate_chances(np.ones((FORECAST_ROWS, 1, 1)))
