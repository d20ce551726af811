"""What a caller should be warned of, about a series and about its forecast.

Most of it is read from the bank's state, so that it is the same for a stored series as a sent one.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from priorcast.core.dlm import tally as of
from priorcast.core.dlm.bank import OBSERVED, Bank
from priorcast.core.dlm.filter import Schedule
from priorcast.data.categories import new_category_warnings, source_of
from priorcast.data.grid import Grid
from priorcast.data.series import Columns, as_columns
from priorcast.errors import Caveat
from priorcast.forecasting.schemas.results import Forecast
from priorcast.models.auto.responses import LEAST_VALUES
from priorcast.models.base import Model
from priorcast.models.inputs import Inputs, KnownVariance
from priorcast.models.regressors import Regressor

_FEW_VALUES = 5
_INCOMPLETE = 0.75  # the share of its forecast below which a last value may be part of a step's
_IMPLAUSIBLE = 2.0  # times the largest value so far, by which a forecast may leave their range
_FAR_OVERRIDE = 50  # times the baseline
_FAR_OUT = 0.5  # the share of a regressor's range by which it may leave that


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
    tally = bank.state.tally if len(bank.state.tally) else of.tally_of(grid.y.astype(float))
    own = value_warnings(model, tally.tolist(), bank.state.counters[OBSERVED])
    return guard_warnings(bank) + own + regressor_warnings(grid, model)


def value_warnings(model: Model, tally: Sequence[float], observed: float) -> list[Caveat]:
    """Warn of the values in a bank's tally, of which it has learned from so many."""
    if not tally:  # it was stored by a release that kept none
        return []
    messages, bank, count = {}, model.prior, int(tally[of.COUNT])
    if count < _FEW_VALUES or (not model.given and observed < bank.size / 2):
        basis = "the related series" if model.borrowed else "the prior"
        messages["short_series"] = (
            f"With {f'only {count}' if count else 'no'} values, the forecast rests on {basis}."
        )
    elif tally[of.LEAST] == tally[of.MOST] and not bank.cumulative:
        messages["constant_series"] = "The series never changes, so its intervals say little."
    if count and (gap := int(tally[of.GAP])) > max(count, 12):
        messages["stale_series"] = f"The last {gap} steps have no value, so the intervals are wide."
    if bank.counts and (strays := int(tally[of.STRAYS])):
        messages["not_counts"] = (
            f"{strays:,} values are fractions or negative, but the model is of counts. "
            'Negative ones count as 0. To keep them, use "family": "normal".'
        )
    if count >= _FEW_VALUES and tally[of.LEAST] >= 0 and tally[of.SHORTFALL] < _INCOMPLETE:
        messages["last_step_incomplete"] = (
            f"The last {'increase' if bank.cumulative else 'value'} is only "
            f"{tally[of.SHORTFALL]:.0%} of what was expected. If its step was not over when it was "
            "counted, leave it out, or send it again once it is whole."
        )
    return [{"code": code, "message": message} for code, message in messages.items()]


def may_end_in_gap(tally: Sequence[float]) -> bool:
    """Return whether the last step may have no value. A closed one teaches nothing, but has one."""
    return not tally or tally[of.GAP] > 0


def has_odd_regressors(model: Model, tally: Sequence[float]) -> bool:
    """Return whether `regressor_warnings` may have something to say, without reading the series."""
    return bool(tally and tally[of.UNEXPLAINED]) or model.inputs.has_unmeasured


def regressor_warnings(grid: Grid, model: Model) -> list[Caveat]:
    messages, used, seen = [], model.inputs.regressors, ~np.isnan(grid.y)
    variances = [each.name for each in model.inputs.columns if isinstance(each, KnownVariance)]
    filled = {c.name for c in model.inputs.columns if isinstance(c, Regressor) and c.filled}
    if unused := [name for name in grid.regressors if name not in used]:
        messages.append(("unused_regressors", f"The model does not use the regressors {unused}."))
    lent = {
        c.name
        for c in model.inputs.columns
        if isinstance(c, Regressor) and c.seen and c.seen[0] < c.seen[1]
    }
    for name in used if seen.sum() > 1 and not model.given else ():
        values = grid.x[name][seen & ~np.isnan(grid.x[name])]
        if name not in {*variances, *lent} and len(values) and values.min() == values.max():
            message = f"x.{name} has always been {values[0]:g}, so its effect is unknown. "
            messages.append(("constant_regressor", message + "Another value only adds doubt."))
    for name, column in {source_of(column): column for column in used}.items():
        if count := int((np.isnan(grid.x[column]) & seen).sum()):
            message = f"{count} values were left out, as x.{name} is null there."
            if column in filled:
                message = f"x.{name} is null at {count} values, which were used without it."
            messages.append(("missing_regressor", message))
    return [{"code": code, "message": message} for code, message in messages]


def future_warnings(
    inputs: Inputs, x_future: Columns | None, known: Collection[str], h: int
) -> list[Caveat]:
    """Warn of the regressors' next h values, where the history has had nothing like them."""
    future = as_columns(x_future, "x_future", inputs.regressors) if inputs.regressors else {}
    listed = {name: values[:h].tolist() for name, values in future.items()}
    return new_category_warnings(x_future, known) + range_warnings(inputs, listed, h)


def range_warnings(inputs: Inputs, future: Mapping[str, Sequence[float]], h: int) -> list[Caveat]:
    warnings: list[Caveat] = []
    for name, (low, high) in inputs.ranges.items():
        values = sorted(future.get(name, ())[:h])
        if not values or low <= values[0] <= values[-1] <= high:
            continue
        excess, furthest = max((low - values[0], values[0]), (values[-1] - high, values[-1]))
        if excess > _FAR_OUT * (high - low) and source_of(name) == name:
            message = (
                f"x_future.{name} reaches {furthest:g}, but the model was "
                f"learned from values between {low:g} and {high:g}. Its effect levels off beyond "
                "those, and the intervals are wider. If you know the effect, add an intervention."
            )
            warnings.append({"code": "regressor_out_of_range", "message": message})
    return warnings


def implausible_warnings(
    model: Model, tally: Sequence[float], yhat: Sequence[Any], planned: Schedule, t: int
) -> list[Caveat]:
    """The last defence: warn of an automatic forecast, from step t, far beyond all it has seen."""
    if model.spec["type"] != "auto" or not tally or max(planned, default=0) > t:
        return []
    if model.borrowed and tally[of.COUNT] < LEAST_VALUES:  # its peers have seen more than it has
        return []
    yhat = np.diff(yhat).tolist() or [0.0] if model.prior.cumulative else yhat
    low, high = tally[of.LEAST], tally[of.MOST]
    reach = _IMPLAUSIBLE * max(-low, high, float(model.prior.counts))
    if low - reach <= min(yhat) and max(yhat) <= high + reach:
        return []
    message = (
        f"The forecast reaches {max(yhat, key=abs):.4g}{' a step' * model.prior.cumulative}, but "
        f"the series has stayed between {low:.4g} and {high:.4g}. Check it before you use it; a "
        "shorter horizon, or model.bounds, may suit."
    )
    return [{"code": "implausible_forecast", "message": message}]


def far_overrides(
    figures: Sequence[Any], baseline: Sequence[Any], steps: Sequence[int | str]
) -> list[Caveat]:
    """Warn of a figure for a step that is to be closed, or of one with some digits too many."""
    pairs = zip(steps, figures, baseline, strict=True)
    if not (far := [each for each in pairs if abs(each[1]) > _FAR_OVERRIDE * abs(each[2])]):
        return []
    (step, figure, own), more = far[0], f", as at {len(far) - 1:,} more steps" * (len(far) > 1)
    message = (
        f"The override for step {step} is {figure:,.6g} where the model expects {own:,.2g}{more}. "
        "If it is closed then, override only the open steps, or give percent."
    )
    return [{"code": "override_far_from_baseline", "message": message}]


def override_warnings(forecast: Forecast, *, cumulative: bool) -> list[Caveat]:
    if "baseline" not in forecast:
        return []
    message = "The series is a running total, and its later steps do not carry its override on."
    warnings = [Caveat(code="override_not_carried", message=message)] * cumulative
    steps = forecast["ds"] or forecast["t"]
    return warnings + far_overrides(forecast["yhat"], forecast["baseline"], steps)


def forecast_warnings(
    model: Model,
    bank: Bank,
    yhat: Sequence[Any],
    planned: Schedule,
    x_future: Columns | None,
    known: Collection[str],
) -> list[Caveat]:
    """Return the warnings about a bank's forecast, whose series has the `known` columns."""
    warnings = future_warnings(model.inputs, x_future, known, len(yhat))
    return warnings + implausible_warnings(model, bank.state.tally.tolist(), yhat, planned, bank.t)
