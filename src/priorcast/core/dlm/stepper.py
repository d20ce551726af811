"""One step at a time, in place. For a small model, making room costs `run` more than the step."""

import math
from functools import lru_cache

import numpy as np

from priorcast.core.dlm.advance import Options, advance
from priorcast.core.dlm.bank import Bank, State
from priorcast.core.dlm.filter import run
from priorcast.core.dlm.monitor import QUIET, Monitor
from priorcast.core.dlm.system import System
from priorcast.core.predictive import Predictive


class Stepper:
    """Steps the state of a bank without regressors. The caller may fill its arrays with any other.

    It is for one thread, and what it gives holds only until the next step.
    """

    def __init__(self, bank: Bank) -> None:
        self.state: State = bank.state
        self.y, self._x = np.full(1, np.nan), np.empty((1, 0))
        room = run(bank, self.y, keep="forecasts")
        self._record, self._rows = room.record, room.one_step[:4]
        self._flat = bank.state.m.ravel(), bank.state.C.ravel()
        self._n_members = bank.members if bank.members > 1 else None

    def step(self, system: System, y: float, monitor: Monitor, floor: float) -> Predictive | None:
        """The forecast that y was met with; None if the monitor spoke or the state overflowed."""
        state, verdicts = self.state, self._record.verdicts
        self.y[0], verdicts[0, 0] = y, QUIET
        advance(system, state, self.y, self._x, _options(monitor), self._record, self._n_members)
        m, C = self._flat
        if verdicts[0, 0] != QUIET or not math.isfinite(m.dot(m) + C.dot(C) + state.S.dot(state.S)):
            return None
        return Predictive(*self._rows, system.observation.power, system.observation.shift, floor)


@lru_cache(maxsize=64)
def _options(monitor: Monitor) -> Options:
    sensitivity = 0.0 if monitor.mode == "off" else float(monitor.sensitivity)
    return Options(True, sensitivity, monitor.mode == "adapt", False, np.empty((0, 0)))
