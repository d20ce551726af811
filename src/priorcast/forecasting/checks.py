"""What must hold before and after a run, and what a caller should be warned of."""

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.dlm.bank import OBSERVED, Bank
from priorcast.core.dlm.filter import Keep, Run, Schedule, is_ignored, run
from priorcast.core.dlm.monitor import Monitor
from priorcast.core.dlm.system import BERNOULLI, COUNT
from priorcast.data.calendar import Calendar
from priorcast.data.categories import source_of
from priorcast.data.grid import Grid
from priorcast.errors import Caveat, InvalidInput
from priorcast.models.base import Model
from priorcast.models.inputs import KnownVariance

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


def guard_warnings(bank: Bank) -> list[Caveat]:
    if bank.guarded_at is None:
        return []
    message = (
        f"From step {bank.guarded_at} the discounts would have inflated the state's variance "
        "without bound, and were held back. Use discounts nearer 1, or leave them out."
    )
    return [{"code": "discount_limited", "message": message}]


def run_warnings(grid: Grid, model: Model, bank: Bank) -> list[Caveat]:
    """Return the warnings about a whole series, once it is filtered."""
    warnings, used = guard_warnings(bank), model.inputs.regressors

    def warn(code: str, message: str) -> None:
        warnings.append({"code": code, "message": message})

    variances = [each.name for each in model.inputs.columns if isinstance(each, KnownVariance)]
    missing = np.isnan(grid.y)
    values = grid.y[~missing]
    if len(values) < 5 or (not model.given and bank.state.counters[OBSERVED] < bank.size / 2):
        warn("short_series", f"With only {len(values)} values, the forecast rests on the prior.")
    elif values.min() == values.max():
        warn("constant_series", "The series never changes, so its intervals say little.")
    if len(values) and (gap := int(missing[::-1].argmin())) > max(len(values), 12):
        warn("stale_series", f"The last {gap} steps have no value, so the intervals are wide.")
    if bank.counts and (strays := np.count_nonzero((values < 0) | (values != np.rint(values)))):
        message = f"{strays:,} values are fractions or negative, but the model is of counts. "
        warn(
            "not_counts",
            message + 'Negative ones count as 0. To keep them, use "family": "normal".',
        )
    if unused := [name for name in grid.regressors if name not in used]:
        warn("unused_regressors", f"The model does not use the regressors {unused}.")
    for name in used if len(values) > 1 else ():
        seen = grid.x[name][~missing & ~np.isnan(grid.x[name])]
        if not model.given and name not in variances and len(seen) and seen.min() == seen.max():
            message = f"x.{name} has always been {seen[0]:g}, so its effect is unknown. "
            warn("constant_regressor", message + "Another value only adds doubt.")
    for name, column in {source_of(column): column for column in used}.items():
        if count := int((np.isnan(grid.x[column]) & ~missing).sum()) if len(values) else 0:
            warn("missing_regressor", f"{count} values were left out, as x.{name} is null there.")
    return warnings
