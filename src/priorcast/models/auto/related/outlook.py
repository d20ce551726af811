"""The forecast of a group's index, as logs, with its regressors' effects taken out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.dlm.coefficients import moments_by_column
from priorcast.core.dlm.filter import Run, run
from priorcast.core.dlm.monitor import Monitor
from priorcast.core.dlm.scratch import AWAY, AWAY_F, AWAY_Q, F_, Q_, WEIGHT
from priorcast.data.grid import Grid
from priorcast.models.base import Model
from priorcast.models.regressors import Absence, Doubt, Novelty, Regressor, Response

LEAST_AHEAD, MOST_AHEAD = 48, 1500  # the steps that are forecast: two cycles, if that fits
# What has just moved a whole group is often a promotion, which the monitor takes for a shift.
_MONITORS = Monitor("adapt"), Monitor("off")


class Predictor(NamedTuple):
    """A bank's linear predictor at the T past steps, one step ahead, and then at future ones."""

    mean: Floats
    variance: Floats
    effects: Floats  # (T,) of the regressors, which the mean is without
    coefficients: Floats  # (2, columns) their means and variances


class Outlook(NamedTuple):
    logs: Predictor
    gate: Predictor | None  # the log odds of being open
    cycle: int  # the steps by which they are to repeat beyond their end


def outlook_of(model: Model, grid: Grid) -> Outlook:
    """Run the index's model through its history, and on with every regressor at its centre."""
    T, columns, cycle = len(grid.y), model.inputs.columns, _cycle(model, grid)
    ahead = int(np.clip(2 * cycle, LEAST_AHEAD, MOST_AHEAD))
    x = {name: np.pad(each, (0, ahead), "edge") for name, each in grid.x.items()}
    matrix = np.nan_to_num(model.inputs.matrix(x, grid.calendar, range(1, T + ahead + 1)))
    given = np.array([isinstance(c, Regressor | Absence | Response) for c in columns], bool)
    doubts = np.array([isinstance(c, Novelty | Doubt) for c in columns], bool)
    matrix[T:, given | doubts] = 0.0
    y, history = np.append(grid.y, np.full(ahead, np.nan)), matrix[:T] * given
    runs = [run(model.prior, y, matrix, keep="forecasts", monitor=each) for each in _MONITORS]
    gate = _predictor([runs[0].gate], history) if runs[0].gate else None
    return Outlook(_predictor(runs, history), gate, cycle)


def _cycle(model: Model, grid: Grid) -> int:
    """Return about the longest period that fits, as a whole number of the shortest."""
    periods = [*model.spec["periods"], *(p for p in grid.periods if p <= len(grid.y))]
    periods = [p for p in periods if p <= MOST_AHEAD] or [1]
    shortest = round(min(periods))
    return int(shortest * round(max(periods) / shortest))


def _predictor(runs: Sequence[Run], x: Floats) -> Predictor:
    """Return that of an even mixture of the runs."""
    rows = np.concatenate([each.record.forecasts for each in runs], axis=2)
    coefficients = np.mean([moments_by_column(each.bank, x.shape[1]) for each in runs], axis=0)
    weights = rows[WEIGHT] * [1 - rows[AWAY], rows[AWAY]] / len(runs)
    mean = (weights * rows[[F_, AWAY_F]]).sum(axis=(0, 2))
    squares = rows[[Q_, AWAY_Q]] + (rows[[F_, AWAY_F]] - mean[:, None]) ** 2
    effects, variance = x @ coefficients[0], (weights * squares).sum(axis=(0, 2))
    mean[: len(x)] -= effects
    return Predictor(mean, variance, effects, coefficients)
