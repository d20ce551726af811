"""Learning a model from a series as it would have been without its unusual events."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pydantic import ValidationError

from priorcast.core.arrays import Floats
from priorcast.core.dlm.filter import MONITOR_OFF, run
from priorcast.core.dlm.monitor import OUTLIER, Monitor
from priorcast.core.dlm.tally import with_tally
from priorcast.data.grid import Grid
from priorcast.forecasting import blas
from priorcast.forecasting.censoring import censoring_warnings, with_demand
from priorcast.forecasting.checks import overflow
from priorcast.forecasting.leakage import leakage_warnings
from priorcast.models.base import Model, ModelSpec, Progress, sub_progress
from priorcast.models.calendar.holidays import regional_warnings
from priorcast.models.interventions import InterventionSpec, masked, steps_of
from priorcast.models.registry import DEFAULT_MODEL

LEARNED_AROUND = ("ignore", "effect", "level_shift")  # the interventions that bear on learning
_FEW_CHANGES = 20


@blas.one_thread()
def learn_model(
    grid: Grid,
    spec: ModelSpec,
    interventions: Sequence[InterventionSpec],
    progress: Progress,
    monitor: Monitor = MONITOR_OFF,
) -> Model:
    """What the filter is going to allow for must not be learned as noise as well."""
    grid = without_events(grid, interventions)
    doubts = censoring_warnings(grid)
    if getattr(spec, "loan", None) and doubts and np.isnan(grid.y[~grid.censored]).all():
        grid = grid.head(0)  # its group's sizes say more, and the filter holds it to its bounds
    twice = monitor.mode == "adapt" and not spec.resists_outliers
    try:
        with np.errstate(all="ignore"):  # wild candidates overflow; the run's state is checked
            if grid.censored.any() and not getattr(spec, "given", False):
                quick = DEFAULT_MODEL if spec.needs_job else spec
                grid = with_demand(grid, lambda own: quick.learn(own, lambda _: progress(0.0)))
            model = spec.learn(grid, sub_progress(progress, 0, 1 + twice))
            if twice and not model.given and (cleaned := _without_outliers(grid, model, monitor)):
                model = spec.learn(cleaned, sub_progress(progress, 1, 2))
    except (ValidationError, np.linalg.LinAlgError) as error:
        # What was learned is not finite, or is past the bounds that any spec has to keep.
        raise overflow() from error
    model = replace(model, prior=with_tally(model.prior, grid.y[: model.prior.t]))
    if warnings := regional_warnings(model.inputs.columns) + doubts * (not model.given):
        model = replace(model, warnings=model.warnings + warnings)
    if not model.given and (leaks := leakage_warnings(grid, model.inputs.regressors)):
        model = replace(model, warnings=model.warnings + leaks)
    if not model.given and (resting := _resting_value(grid.y)) is not None:
        model = replace(model, resting_at=resting)
    return model


def without_events(grid: Grid, interventions: Sequence[InterventionSpec]) -> Grid:
    """Return the series as it would have been but for what these interventions tell of."""
    if not interventions:
        return grid
    return _unshifted(masked(grid, interventions, ("ignore", "effect")), interventions)


def _unshifted(grid: Grid, interventions: Sequence[InterventionSpec]) -> Grid:
    """Return the series with its stated shifts taken out, the latest first."""
    spans = steps_of(interventions, grid.calendar)
    y, signed = grid.y.copy(), bool((grid.y < 0).any())
    for spec, steps in sorted(zip(interventions, spans, strict=True), key=lambda p: -p[1].start):
        after = y[steps.start - 1 :]
        if spec.type != "level_shift" or np.isnan(after).all():
            continue
        factor = 1 + (spec.percent or 0) / 100
        if spec.amount is not None and (signed or np.nanmin(after) > spec.amount):
            after -= spec.amount
        elif spec.amount is not None:  # as a ratio, since subtracting would cross zero
            level = after[~np.isnan(after)][:12].mean()
            factor = level / (level - spec.amount) if level > spec.amount else 1.0
        after /= factor if factor > 1e-6 else 1.0
    return replace(grid, y=y)


def _without_outliers(grid: Grid, model: Model, monitor: Monitor) -> Grid | None:
    """Return the series without its outliers, or None if the monitor finds none."""
    start = model.prior.t
    x = model.inputs.matrix(grid.x, grid.calendar, range(1, len(grid.y) + 1))
    alarms = run(model.prior, grid.y[start:], x[start:], monitor=monitor).alarms
    if not (outliers := [alarm.t - 1 for alarm in alarms if alarm.verdict == OUTLIER]):
        return None
    y = grid.y.copy()
    y[outliers] = np.nan
    return replace(grid, y=y)


def _resting_value(y: Floats) -> float | None:
    """Return the value of a series that has hardly moved, and whose next move will overturn its
    model."""
    values = np.sort(y[~np.isnan(y)])
    if not len(values):
        return None
    usual = float(values[len(values) // 2])
    return usual if (values != usual).sum() < min(_FEW_CHANGES, len(values) / 10) else None
