"""When a model that was learned from a series should be learned again."""

from collections.abc import Iterable, Sequence

from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.running_totals import FELL_AT
from priorcast.models.base import Model

GROWTH = 1.15  # so all the learning over a series' life costs about eight times the last
LEAST_EFFECTIVE_SHARE = 0.25  # of a posterior's draws
# A model with one of these warnings may be overturned by any value, while the series is short.
_DEGENERATE, _SHORT = {"collinear_lags", "exact_fit"}, 1000
_GROSS = 10  # a correction this many times the error that it leaves has misled the learning too


def has_grown(n: int, learned_n: int) -> bool:
    """Tell whether a series of n steps is notably longer than when its model was learned."""
    return n > learned_n and n >= GROWTH * learned_n


def is_stale(
    model: Model,
    bank: Bank,
    values: Sequence[float | None],
    *,
    n: int,
    learned_n: int,
    sampled: bool,
) -> bool:
    """Tell whether these new values, which have led to this bank, call for learning again."""
    if model.given:
        return False
    resting = model.resting_at
    if resting is not None and any(value not in (None, resting) for value in values):
        return True
    if learned_n < n < _SHORT and any(w["code"] in _DEGENERATE for w in model.warnings):
        return True
    if sampled:
        effective = float(1 / (bank.weights**2).sum())
        return n > learned_n and effective < LEAST_EFFECTIVE_SHARE * bank.members
    if (grown := has_grown(n, learned_n)) or model.spec["type"] != "auto":
        return grown
    if bank.cumulative:
        return bool(bank.state.total[FELL_AT] > learned_n)
    return any(
        value is not None and value != resting and _unforeseen(model.prior, value)
        for value in values
    )


def is_misled(
    model: Model,
    corrections: Iterable[tuple[float | None, float | None, float]],
    *,
    since: int,
    changed: int,
    learned_n: int,
) -> bool:
    """Tell whether changes to steps that the model was learned from call for learning again.

    `changed` steps differ, from the step `since` on. A correction is a step's old value, its new
    value and its forecast.
    """
    if model.given or since > learned_n:
        return False
    if since <= max(1, model.prior.t) or changed > learned_n / 10:
        return True
    return any(
        after is None or abs((before or 0.0) - yhat) > _GROSS * abs(after - yhat)
        for before, after, yhat in corrections
    )


def _unforeseen(prior: Bank, value: float) -> bool:
    """Tell whether the model was chosen on the assumption that no such value would come."""
    if value == 0 and prior.floor == 0:
        return prior.gate is None
    if prior.counts:
        return value < 0 or value != round(value)
    if value > 0:
        return False
    observation = prior.observation
    untransformable = (observation.power != 1) & (value + observation.shift <= 0)
    return bool(untransformable.any()) or (
        value < prior.floor and (prior.floor_inferred or bool(prior.gate))
    )
