"""What a caller is warned of for as long as a series stays as it is."""

from collections.abc import Callable
from urllib.parse import quote

import numpy as np
from sqlalchemy import Connection

from priorcast.core.dlm.bank import IN_GAP, OBSERVED, Bank
from priorcast.data.grid import Grid
from priorcast.errors import Caveat
from priorcast.forecasting.caveats import (
    guard_warnings,
    has_odd_regressors,
    regressor_warnings,
    value_warnings,
)
from priorcast.forecasting.staleness import LEAST_EFFECTIVE_SHARE
from priorcast.service.series.state.series import Series
from priorcast.service.storage import record

NO_MODEL: Caveat = {
    "code": "no_model_yet",
    "message": "The values are stored. Forecasts begin once the model has been fitted to enough.",
}


def standing_warnings(
    series: Series, bank: Bank | None, connection: Callable[[], Connection]
) -> list[Caveat]:
    """Return the warnings for any answer from this state. The connection is seldom needed."""
    last_fit_error = [series.config.last_fit_error] if series.config.last_fit_error else []
    if bank is None:
        return [NO_MODEL, *last_fit_error]
    warnings = guard_warnings(bank) + last_fit_error + collapse_warnings(series, bank)
    if bank.state.counters[IN_GAP]:
        warnings += _missing_end_warnings(series, connection())
    if series.config.filling:
        message = (
            f"Step {series.name_of(series.last)} is still filling, so it is forecast, and its sum "
            "so far is not used. It is complete once a later step is sent, or its own total."
        )
        warnings.append({"code": "step_filling", "message": message})
    return warnings


def series_warnings(connection: Connection, series: Series, bank: Bank | None) -> list[Caveat]:
    """Return all that a reader is warned of: what the series would get if sent, and the rest."""
    model, warnings = series.model, list[Caveat]()
    if model and bank:
        warnings += model.warnings
        tally, observed = bank.state.tally.tolist(), bank.state.counters[OBSERVED]
        if series.row.n:
            warnings += value_warnings(model, tally, observed)
        if has_odd_regressors(model, tally):
            warnings += regressor_warnings(_at_values(connection, series), model)
    return warnings + standing_warnings(series, bank, lambda: connection)


def collapse_warnings(series: Series, bank: Bank) -> list[Caveat]:
    """Warn of a sampled posterior whose weight has gone to a few of its draws."""
    if not series.config.sampled:
        return []
    effective = float(1 / (bank.weights**2).sum())
    if effective >= LEAST_EFFECTIVE_SHARE * bank.members:
        return []
    message = (
        f"The latest values have left the posterior with {effective:.1f} effective draws of "
        f"{bank.members}, whatever its ess was when it was sampled. Its estimates and intervals "
        "are unreliable until it has been refitted."
    )
    return [{"code": "posterior_collapsed", "message": message}]


def _at_values(connection: Connection, series: Series) -> Grid:
    """Return the regressors of the steps that have values, with zeros in place of those."""
    names, steps = series.config.regressors, range(series.first, series.row.n + 1)
    x = record.regressors_at_values(connection, series.row.key, steps, len(names))
    return Grid(np.zeros(x.shape[1]), dict(zip(names, x, strict=True)), None)


def _missing_end_warnings(series: Series, connection: Connection) -> list[Caveat]:
    n = series.row.n
    seen = record.last_value_step(connection, series.row.key, n)
    # Where skipped steps became zeros, withdrawing a mistyped date leaves only one missing.
    zeros = series.config.absent == "zero"
    if seen < series.first or n - seen < (1 if zeros else 2):
        return []
    remedy = cut_after(series, seen)
    if zeros:
        remedy = "cut off the end with DELETE on its /observations?after= the last true step."
    message = (
        f"The forecast starts after {n - seen:,} missing steps: the last value is at step "
        f"{series.name_of(seen)}. If they come from a mistyped date, {remedy}"
    )
    return [{"code": "missing_end", "message": message}]


def cut_after(series: Series, t: int) -> str:
    path, after = quote(series.row.id, safe=""), quote(series.name_of(t), safe=":")
    return f"cut them off with DELETE /v1/series/{path}/observations?after={after}."
