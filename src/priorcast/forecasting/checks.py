"""What must hold before and after a run."""

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.filter import Keep, Run, Schedule, is_ignored, run
from priorcast.core.dlm.monitor import Monitor
from priorcast.core.dlm.system import BERNOULLI, COUNT
from priorcast.data.calendar import Calendar
from priorcast.errors import InvalidInput

_NOT_POSITIVE = "not_positive", 'the log transform needs positive values. Use "transform": "none"'
_NOT_BINARY = "not_binary", 'a Bernoulli model takes only 0 and 1. Use "family": "poisson"'


def checked_run(
    bank: Bank,
    y: Floats,
    x: Floats,
    calendar: Calendar | None,
    *,
    keep: Keep = "state",
    monitor: Monitor,
    interventions: Schedule,
) -> Run:
    """Filter the bank's next steps, refusing a value that it cannot take or that overflows it."""
    _check_domain(bank, y, calendar, interventions)
    result = run(bank, y, x, keep=keep, monitor=monitor, interventions=interventions)
    state = result.bank.state
    if not np.isfinite(state.m.sum() + state.C.sum() + state.S.sum() + result.bank.log_likelihood):
        raise overflow()
    return result


def _check_domain(
    bank: Bank, y: Floats, calendar: Calendar | None, interventions: Schedule
) -> None:
    """Refuse a value, among the bank's next steps, that none of its members can take."""
    observation, log_weight = bank.observation, bank.state.log_weight
    members = zip(observation.power.tolist(), log_weight.tolist(), strict=True)
    if observation.family == COUNT or any(p == 1 and w > -np.inf for p, w in members):
        return
    bound = -observation.shift[log_weight > -np.inf].max()
    binary = observation.family == BERNOULLI
    for i in np.flatnonzero((y > 0) & (y != 1) | (y < 0) if binary else y <= bound).tolist():
        t = bank.t + i + 1
        if not is_ignored(interventions, t):
            when = (
                f"at {calendar.stamps(np.array([t]))[0]} (step {t})" if calendar else f"[{t - 1}]"
            )
            code, needs = _NOT_BINARY if binary else _NOT_POSITIVE
            raise InvalidInput(
                code,
                f"y{' ' if calendar else ''}{when} is {y[i]:g}, but {needs}, "
                "or send null for that value.",
                ("y",) if calendar else ("y", t - 1),
            )


def overflow() -> InvalidInput:
    return InvalidInput(
        "model_overflows",
        "The model's numbers grow beyond what can be held. Look for an explosive G or "
        "coefficient, or for a variance far from the size of the data.",
        ("model",),
    )
