"""What must hold before and after a run."""

import numpy as np
from numpy.typing import NDArray

from priorcast.core.arrays import NO_FLAGS, Flags, Floats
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
    censored: Flags = NO_FLAGS,
) -> Run:
    """Filter the bank's next steps, refusing a value that it cannot take or that overflows it."""
    for i in outside_domain(bank, y).nonzero()[0].tolist():
        bound = len(censored) > 0 and censored[i] and y[i] <= 0
        if not (is_ignored(interventions, t := bank.t + i + 1) or bound):
            raise domain_error(bank, y[i], t, calendar)
    result = run(
        bank, y, x, keep=keep, monitor=monitor, interventions=interventions, censored=censored
    )
    state = result.bank.state
    if not np.isfinite(state.m.sum() + state.C.sum() + state.S.sum() + result.bank.log_likelihood):
        raise overflow()
    return result


def outside_domain(bank: Bank, y: Floats) -> NDArray[np.bool_]:
    """Return which of the values none of the bank's members can take."""
    observation, log_weight = bank.observation, bank.state.log_weight
    members = zip(observation.power.tolist(), log_weight.tolist(), strict=True)
    if observation.family == COUNT or any(p == 1 and w > -np.inf for p, w in members):
        return np.zeros(len(y), bool)
    if observation.family == BERNOULLI:
        return np.asarray((y > 0) & (y != 1) | (y < 0))
    return np.asarray(y <= -observation.shift[log_weight > -np.inf].max())


def domain_error(bank: Bank, value: float, t: int, calendar: Calendar | None) -> InvalidInput:
    when = f" at {calendar.stamps(np.array([t]))[0]} (step {t})" if calendar else f"[{t - 1}]"
    code, needs = _NOT_BINARY if bank.observation.family == BERNOULLI else _NOT_POSITIVE
    detail = f"y{when} is {value:g}, but {needs}, or send null for that value."
    return InvalidInput(code, detail, ("y",) if calendar else ("y", t - 1))


def overflow() -> InvalidInput:
    return InvalidInput(
        "model_overflows",
        "The model's numbers grow beyond what can be held. Look for an explosive G or "
        "coefficient, or for a variance far from the size of the data.",
        ("model",),
    )


def running_total(what: str) -> InvalidInput:
    detail = (
        f"The series is modelled as a running total, which does not suit {what}. "
        'Send its increases instead, or give the model "cumulative": false.'
    )
    return InvalidInput("running_total", detail)
