"""One step at a time, in place. For a small model, making room costs `run` more than the step."""

import math

import numpy as np

from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.filter import Run, advance_run, options_for, prepare_run
from priorcast.core.dlm.monitor import QUIET, Monitor
from priorcast.core.predictive import Predictive


class Stepper:
    """Steps banks of one shape that have no regressors, each in its own state.

    It is for one thread, and what it gives holds only until the next step.
    """

    def __init__(self, bank: Bank) -> None:
        self.y, self._x = np.full(1, np.nan), np.empty((1, 0))
        room = prepare_run(bank, 1, "forecasts")
        self._record, self._gate_record = room.record, room.gate and room.gate.record

    def step(self, bank: Bank, y: float, monitor: Monitor) -> Predictive | None:
        """Return the forecast that y was met with; None if the monitor spoke or it overflowed."""
        gate = Run(bank.gate, self._gate_record, {}) if bank.gate and self._gate_record else None
        result, state = Run(bank, self._record, {}, gate), bank.state
        self.y[0], self._record.verdicts[0, 0] = y, QUIET
        if gate:
            gate.record.verdicts[0, 0] = QUIET
        advance_run(result, self.y, self._x, options_for(monitor))
        if self._record.verdicts[0, 0] != QUIET or (gate and gate.record.verdicts[0, 0] != QUIET):
            return None
        m, C = state.m.ravel(), state.C.ravel()
        return (
            result.one_step if math.isfinite(m.dot(m) + C.dot(C) + state.S.dot(state.S)) else None
        )
