"""Learning what a group of related series has to lend.

Their index is a series like any other, and the automatic model forecasts it. What that leaves once
the regressors' effects are taken out is the common factor.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.auto.prior import TABLE, Prior
from priorcast.core.groups.habits import habits_of
from priorcast.core.groups.index import Index, index_of
from priorcast.core.groups.pooling import effect_spreads, factors_of, loading_of, pooled_logs
from priorcast.data.grid import Grid
from priorcast.models.auto.design import steps_per_year
from priorcast.models.auto.related.lenders import Lenders, lenders_of
from priorcast.models.auto.related.loan import Group, LentEffect, Loan, as_logs
from priorcast.models.auto.related.outlook import Outlook, outlook_of
from priorcast.models.auto.spec import Auto
from priorcast.models.base import Model, Progress
from priorcast.models.calendar.cycles import zone_clock
from priorcast.models.calendar.shared import Shared
from priorcast.models.regressors import Absence, Regressor, Response

RECENT = 100  # steps, whose errors say how far the factor moves from step to step
WILD = 20.0  # times the median, beyond which the square of one of those counts for no more
LASTING = 0.6  # the share of the index's growing doubt that its series' own does not hold too
LOGNORMAL = 0.1  # the variance up to which the factor's log is trusted to be normal
SHAPE_SPREAD = 0.3  # the sd between series of a lag's or a bend's effect, as a share of it
SIZE_SD = 0.7  # of the log, that is usual between series
_LAST_STEPS = 3  # over which a lender's pull on the factor is measured, to go on as it is


def learn_group(
    grids: Mapping[str, Grid], spec: Auto, name: str, progress: Progress
) -> Group | None:
    """Learn from the series by id, which have the same steps. None if they have too few values."""
    values = {key: spec.modelled_values(grid) for key, grid in grids.items()}
    if not (lenders := lenders_of(values)):
        return None
    index = index_of(lenders.panel)
    grid = replace(lenders.grid, y=np.where(lenders.closed, 0.0, np.exp(index.logs)))
    model = spec.for_index(lenders.sources).learn(grid, progress)
    outlook, T = outlook_of(model, grid), len(grid.y)
    forecasts, variances, effects, _ = outlook.logs

    factor, own = factors_of(index, np.where(lenders.closed, np.nan, effects), forecasts, variances)
    others = index.others - index.pulls - effects
    loading, loadings = loading_of(index.z - effects, index.weights, own, others)
    shared = effects + loadings[:, None] * own
    counts = bool(lenders.panel.counts.mean() >= 0.5)
    last = [np.flatnonzero(each > 0)[-1] for each in lenders.panel.y]
    sizes = index.sizes[np.arange(len(last)), last]
    habits = habits_of(lenders.panel, index, shared, Prior(TABLE, steps_per_year(grid) or 12.0))
    loan = Loan(
        group=name,
        lenders=len(lenders.ids),
        first=grid.calendar.stamps(np.array([1]))[0] if grid.calendar else None,
        clock=zone_clock(grid.calendar),
        steps=T,
        columns=_columns(outlook, factor, grid.y, loading.mean * counts),
        loading=loading,
        size=pooled_logs(np.log(sizes), SIZE_SD * lenders.spread),
        mean_size=float(np.log(sizes.mean())),
        counts=counts,
        cumulative=2 * sum(values[key] is not grids[key] for key in grids) > len(grids),
        shift=lenders.shift,
        effects=_effects(model, outlook, lenders, index, index.z - shared),
        relative=lenders.relative,
        **habits._asdict(),
    )
    changes = np.column_stack([own - factor, (own - factor)[:, -_LAST_STEPS:].mean(axis=1)])
    return Group(loan, dict(zip(lenders.ids, changes, strict=True)))


def _columns(outlook: Outlook, factor: Floats, y: Floats, counted: float) -> tuple[Shared, ...]:
    """Return the factor with its forecast, its doubts, and any closures.

    `counted` is the loading of counts. Their forecast is a mean, which wide doubts about the log
    would carry far up.
    """
    (forecasts, variances, _, _), T, cycle = outlook.logs, len(y), outlook.cycle
    squares = (factor - forecasts[:T])[y > 0][-RECENT:] ** 2
    fleeting = min(np.minimum(squares, WILD * np.median(squares)).mean(), variances[T])
    usual = min(np.median(variances[:T][-RECENT:]), variances[T])
    lasting = LASTING * np.maximum(variances[T:] - usual, 0)
    ahead = forecasts[T:] - counted * np.maximum(lasting + fleeting - LOGNORMAL, 0) / 2
    factor = np.append(factor, ahead)
    if outlook.gate:  # nothing is known of a closed step, and the open ones around it will do
        known = (outlook.gate.mean > 0) | np.append(y > 0, np.zeros(len(ahead), bool))
        factor = np.interp(np.arange(len(factor)), np.flatnonzero(known), factor[known])
    logs, sds = as_logs(factor), as_logs(np.sqrt(np.append(0, lasting)))
    columns = (
        Shared(component="related", start=1, by_step=logs, cycle=cycle),
        Shared(component="related_lasting", start=T, by_step=sds, cycle=cycle),
        Shared(component="related_fleeting", start=T, by_step=as_logs(np.sqrt([0, fleeting]))),
    )
    if not outlook.gate:
        return columns
    odds = as_logs(outlook.gate.mean)
    return (*columns, Shared(component="related_closures", start=1, by_step=odds, cycle=cycle))


def _effects(
    model: Model, outlook: Outlook, lenders: Lenders, index: Index, rest: Floats
) -> tuple[LentEffect, ...]:
    """A regressor's effect is the index's as far as it moves alike in all, and else the series'."""
    names, effects = list(lenders.regressors), []
    spreads = effect_spreads(rest, index.weights, lenders.x) if names else np.zeros(0)
    for j, column in enumerate(model.inputs.columns):
        if not isinstance(column, Regressor | Absence | Response):
            continue
        k = names.index(column.name if isinstance(column, Regressor) else column.of)
        alike = 1.0 if isinstance(column, Absence) else lenders.alike[k]
        mean, doubt = alike * outlook.logs.coefficients[:, j]
        variance = doubt + (SHAPE_SPREAD * mean) ** 2
        if isinstance(column, Regressor):
            pooled = lenders.regressors[column.name]
            column = column.model_copy(update={"seen": pooled.seen, "reach": None, "free": 0.0})
            if not column.above:
                mean += (1 - alike) * index.effects[k] / pooled.span
                variance = doubt + spreads[k] / pooled.span**2
                column = column.model_copy(update={"span": pooled.span})
        gate = outlook.gate.coefficients[0, j] if outlook.gate else 0.0
        effects.append(LentEffect(column=column, mean=mean, variance=variance, gate=gate))
    return tuple(effects)
