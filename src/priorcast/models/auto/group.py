"""Learning what a group of related series has to lend.

Their index is a series like any other, and the automatic model forecasts it. What that leaves once
the regressors' effects are taken out is the common factor.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.auto.prior import TABLE, Prior
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.filter import Run, run
from priorcast.core.dlm.monitor import Monitor
from priorcast.core.dlm.scratch import AWAY, AWAY_F, AWAY_Q, F_, Q_, WEIGHT
from priorcast.core.dlm.slots import each_slot
from priorcast.core.groups import habits
from priorcast.core.groups.index import Index, index_of
from priorcast.core.groups.pooling import effect_spreads, factors_of, loading_of, pooled_logs
from priorcast.data.grid import Grid
from priorcast.models.auto.design import steps_per_year
from priorcast.models.auto.lenders import Lenders, lenders_of
from priorcast.models.auto.loan import Group, LentEffect, Loan, as_logs
from priorcast.models.auto.responses import LEAST_VALUES
from priorcast.models.auto.spec import Auto
from priorcast.models.base import Model, Progress
from priorcast.models.calendar.shared import Shared
from priorcast.models.regressors import Absence, Doubt, Novelty, Regressor, Response

AHEAD = (
    48,
    1500,
)  # the least and the most steps that the factor is forecast: two years, if that fits
PILOTS, PILOT_SHARE = 6, 0.25  # the most lenders whose habits are learned, and their share
RECENT = 100  # steps, whose errors say how far the factor moves from step to step
WILD = 20.0  # times the median, beyond which the square of one of those counts for no more
LOGNORMAL = 0.1  # the variance up to which the factor's log is trusted to be normal
SHAPE_SPREAD = 0.3  # the sd between series of a lag's or a bend's effect, as a share of it
_MONITORS = Monitor("adapt"), Monitor("off")
LAST = 0.6
SIZE_SD = 0.7  # of the log, that is usual between series


class _Moments(NamedTuple):
    """A bank's linear predictor at the past steps, one step ahead, and then at the future ones."""

    mean: Floats  # with the regressors' effects taken out
    variance: Floats
    effects: Floats  # (T,) those
    coefficients: Floats  # (2, columns) their means and variances


def learn_group(
    grids: Mapping[str, Grid], spec: Auto, name: str, progress: Progress
) -> Group | None:
    """Learn from the series by id, which have the same steps. None if they have too few values."""
    if not (lenders := lenders_of(grids)):
        return None
    index = index_of(lenders.panel)
    y = np.where(lenders.closed, 0.0, np.exp(index.logs))
    grid = replace(lenders.grid, y=y)
    options = {k: v for k, v in (spec.regressors or {}).items() if k in lenders.sources}
    model = spec.model_copy(update={"regressors": options}).for_index().learn(grid, progress)
    cycle, ahead = _cycle(model, grid)
    moments, gate = _forecast(model, grid, ahead)

    T, hidden = len(y), np.where(lenders.closed, np.nan, moments.effects)
    past = moments.mean[:T], moments.variance[:T]
    factor, own = factors_of(index, hidden, *past)
    others, factor = index.others - moments.effects, np.append(factor, moments.mean[T:])
    loading, loadings = loading_of(index.z - moments.effects, index.weights, own, others)

    recent = (factor[:T] - past[0])[~np.isnan(index.logs + hidden)][-RECENT:] ** 2
    fleeting = min(np.minimum(recent, WILD * np.median(recent)).mean(), moments.variance[T])
    usual = min(np.median(moments.variance[:T][-RECENT:]), moments.variance[T])
    lasting = LAST * np.maximum(moments.variance[T:] - usual, 0)
    counts = bool(lenders.panel.counts.mean() >= 0.5)
    # A count's forecast is its mean, which a wide doubt about its log would carry far up.
    factor[T:] -= counts * loading.mean * np.maximum(lasting + fleeting - LOGNORMAL, 0) / 2
    columns = [
        Shared(component="related", start=1, by_step=as_logs(factor), cycle=cycle),
        Shared(
            component="related_lasting",
            start=T,
            by_step=as_logs(np.sqrt(np.append(0, lasting))),
            cycle=cycle,
        ),
        Shared(component="related_fleeting", start=T, by_step=as_logs(np.sqrt([0, fleeting]))),
    ]
    if gate:
        odds = as_logs(gate.mean)
        columns.append(Shared(component="related_closures", start=1, by_step=odds, cycle=cycle))
    rest = index.z - moments.effects - loadings[:, None] * own
    found = _habits(lenders, index, index.z - rest, Prior(TABLE, steps_per_year(grid) or 12.0))
    last = [np.flatnonzero(each > 0)[-1] for each in lenders.panel.y]
    sizes = index.sizes[np.arange(len(last)), last]
    loan = Loan(
        group=name,
        lenders=len(lenders.ids),
        first=grid.calendar.stamps(np.array([1]))[0] if grid.calendar else None,
        steps=T,
        columns=tuple(columns),
        loading=loading,
        size=pooled_logs(np.log(sizes), SIZE_SD * lenders.spread),
        mean_size=float(np.log(sizes.mean())),
        counts=counts,
        shift=lenders.shift,
        effects=_effects(model, lenders, index, rest, moments, gate),
        relative=lenders.relative,
        **found._asdict(),
    )
    changes = np.column_stack([own - factor[:T], (own - factor[:T])[:, -3:].mean(axis=1)])
    return Group(loan, dict(zip(lenders.ids, changes, strict=True)))


def _cycle(model: Model, grid: Grid) -> tuple[int, int]:
    """Return the steps by which the factor repeats beyond its forecast, and how many that has."""
    periods = [*model.spec["periods"], *(p for p in grid.periods if p <= len(grid.y))]
    periods = [p for p in periods if p <= AHEAD[1]] or [1]
    shortest = round(min(periods))
    cycle = shortest * round(max(periods) / shortest)
    return cycle, int(np.clip(2 * cycle, *AHEAD))


def _forecast(model: Model, grid: Grid, ahead: int) -> tuple[_Moments, _Moments | None]:
    """Return the moments of the index's log, and of its gate's log odds if it has one."""
    T, columns = len(grid.y), model.inputs.columns
    x = {name: np.pad(each, (0, ahead), "edge") for name, each in grid.x.items()}
    matrix = np.nan_to_num(model.inputs.matrix(x, grid.calendar, range(1, T + ahead + 1)))
    given = np.array([isinstance(c, Regressor | Absence | Response) for c in columns], bool)
    doubts = np.array([isinstance(c, Novelty | Doubt) for c in columns], bool)
    matrix[T:, given | doubts] = 0.0
    y = np.append(grid.y, np.full(ahead, np.nan))
    # What has just moved a whole group is often a promotion, which the monitor takes for a shift.
    runs = [run(model.prior, y, matrix, keep="forecasts", monitor=each) for each in _MONITORS]
    history, gates = matrix[:T] * given, [each.gate for each in runs[:1] if each.gate]
    return _moments(runs, history), _moments(gates, history) if gates else None


def _moments(runs: Sequence[Run], x: Floats) -> _Moments:
    """Return those of an even mixture of the runs."""
    rows = np.concatenate([each.record.forecasts for each in runs], axis=2)
    coefficients = np.mean([_coefficients(each.bank, x.shape[1]) for each in runs], axis=0)
    weights = rows[WEIGHT] * [1 - rows[AWAY], rows[AWAY]] / len(runs)
    mean = (weights * rows[[F_, AWAY_F]]).sum(axis=(0, 2))
    squares = rows[[Q_, AWAY_Q]] + (rows[[F_, AWAY_F]] - mean[:, None]) ** 2
    effects, variance = x @ coefficients[0], (weights * squares).sum(axis=(0, 2))
    mean[: len(x)] -= effects
    return _Moments(mean, variance, effects, coefficients)


def _coefficients(bank: Bank, columns: int) -> Floats:
    observation, found = bank.observation, np.zeros((2, columns))
    reading = observation.f_sources > 0
    at, states = observation.f_sources[reading] - 1, observation.f_states[reading].astype(np.int64)
    slots = [each.state for each in each_slot(bank)] or [bank.state]
    found[0, at] = np.mean([each.m[states] for each in slots], axis=0) @ bank.weights
    variances = [each.C[states * (states + 3) // 2] * each.S for each in slots]
    found[1, at] = np.mean(variances, axis=0) @ bank.weights
    return found


def _effects(
    model: Model,
    lenders: Lenders,
    index: Index,
    rest: Floats,
    moments: _Moments,
    gate: _Moments | None,
) -> tuple[LentEffect, ...]:
    """A regressor's effect is the index's as far as it moves alike in all, and else the series'."""
    names, effects = list(lenders.regressors), []
    spreads = effect_spreads(rest, index.weights, lenders.x) if names else np.zeros(0)
    for j, column in enumerate(model.inputs.columns):
        if not isinstance(column, Regressor | Absence | Response):
            continue
        k = names.index(column.name if isinstance(column, Regressor) else column.of)
        alike = 1.0 if isinstance(column, Absence) else lenders.alike[k]
        mean, doubt = alike * moments.coefficients[:, j]
        variance = doubt + (SHAPE_SPREAD * mean) ** 2
        if isinstance(column, Regressor):
            pooled = lenders.regressors[column.name]
            column = column.model_copy(update={"seen": pooled.seen, "reach": None, "free": 0.0})
            if not column.above:
                mean += (1 - alike) * index.effects[k] / pooled.span
                variance = doubt + spreads[k] / pooled.span**2
                column = column.model_copy(update={"span": pooled.span})
        closing = gate.coefficients[0, j] if gate else 0.0
        effects.append(LentEffect(column=column, mean=mean, variance=variance, gate=closing))
    return tuple(effects)


def _habits(lenders: Lenders, index: Index, shared: Floats, prior: Prior) -> habits.Habits:
    """Learn them from a few lenders that have enough values, at even steps in the order of size."""
    panel, used = lenders.panel, index.weights > 0
    able = np.flatnonzero((used & (panel.y > 0)).sum(axis=1) >= LEAST_VALUES // 2)
    able = able[index.sizes[able].mean(axis=1).argsort(kind="stable")]
    count = min(len(able), PILOTS, max(round(PILOT_SHARE * len(used)), 1))
    series: Sequence[tuple[Floats, Floats, bool]] = []
    for i in able[((np.arange(count) + 0.5) * len(able) / max(count, 1)).astype(np.int64)]:
        steps = np.flatnonzero(used[i])[-habits.STEPS :]
        recent = slice(steps[0], steps[-1] + 1)
        logs = shared[i] + panel.deviations[i] @ index.effects
        y = np.where(used[i], panel.y[i], np.nan)
        series = [*series, (y[recent], logs[recent], bool(panel.counts[i]))]
    return habits.habits_of(series, prior)
