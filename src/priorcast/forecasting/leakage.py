"""Regressors that are the target in disguise, such as revenue beside units sold.

A cause explains some of a series' noise. A second measure of the same thing repeats that noise, in
proportion, and cannot be known ahead any more than the series can.
"""

import math
from collections.abc import Sequence

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.data.grid import Grid
from priorcast.errors import Caveat

# The share of a typical move of y that may be left once the regressor's is taken from it: in logs,
# where a third is a correlation of 0.95; and for any straight line, which has to be all but exact.
_IN_PROPORTION, _IN_LINE = 1 / 3, 0.01
_LATEST = 1000  # steps that are looked at
_LEAST_MOVES = 8
_FEW_LEVELS = 10  # a regressor with fewer distinct values, and fewer than y, is a plan or a flag
_UNDATED_PERIODS = range(2, 54)


def leakage_warnings(grid: Grid, regressors: Sequence[str]) -> list[Caveat]:
    """Warn of each of these regressors that moves as the series does."""
    y, periods = grid.y[-_LATEST:], [round(each) for each in grid.periods] or _UNDATED_PERIODS
    return [
        {
            "code": "regressor_mirrors_target",
            "message": f"x.{name} rises and falls with y almost exactly, so it looks like another "
            "measure of the same thing. Unless its future is really known ahead, leave it out: "
            "with it, backtests and intervals look far better than forecasts can be.",
        }
        for name in regressors
        if name in grid.x and mirrors(y, grid.x[name][-_LATEST:], periods)
    ]


def mirrors(y: Floats, x: Floats, periods: Sequence[int]) -> bool:
    """Return whether x repeats the moves of y that neither a trend nor a season accounts for."""
    pair = np.where(np.isnan(y + x), np.nan, [y, x])
    levels_y, levels_x = (len(np.unique(each[~np.isnan(each)])) for each in pair)
    if levels_x < max(min(levels_y, _FEW_LEVELS), 2):
        return False
    with np.errstate(all="ignore"):
        dy, dx = _noise(pair, periods)
        if len(dy) < _LEAST_MOVES:
            return False
        slope = np.median(dx / dy)
        if _mostly(np.abs(dx - slope * dy) < _IN_LINE * np.abs(slope * dy)):
            return True
        dy, dx = _noise(np.log(np.where((pair > 0).all(axis=0), pair, np.nan)), periods)
        return _mostly(np.abs(dy - dx) < _IN_PROPORTION * np.abs(dy))


def _noise(pair: Floats, periods: Sequence[int]) -> Floats:
    """Return (2, moves): the differences of y and x of the kind that leaves the least of y.

    Those are from one value to the next, or such a change less the one a step or a season before.
    """
    changes = np.diff(pair)
    kinds = [np.diff(pair[:, ~np.isnan(pair[0])])]
    kinds += [changes[:, lag:] - changes[:, :-lag] for lag in (1, *periods) if lag]
    kinds = [each[:, ~np.isnan(each[0])] for each in kinds]
    if not (kinds := [each for each in kinds if each.shape[1] >= _LEAST_MOVES]):
        return np.empty((2, 0))
    least = min(kinds, key=lambda each: float(np.abs(each[0]).mean()))
    return np.asarray(least[:, np.abs(least[0]) > 1e-9 * np.nanmax(np.abs(pair[0]))])


def _mostly(hits: np.typing.NDArray[np.bool_]) -> bool:
    """Return whether more than half are true, by a standard error."""
    return len(hits) >= _LEAST_MOVES and bool(2 * hits.sum() > len(hits) + math.sqrt(len(hits)))
