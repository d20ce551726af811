"""A group's series side by side, with their regressors on one scale."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Flags, Floats
from priorcast.core.auto.likelihoods import launch_of
from priorcast.core.groups.index import Panel
from priorcast.data.categories import source_of
from priorcast.data.grid import Grid
from priorcast.models.auto.design import steps_per_year
from priorcast.models.auto.kinds import looks_like_counts
from priorcast.models.auto.responses import centred
from priorcast.models.regressors import Regressor

SIGNED = 0.05  # the share of negative values from which a group's are no returns or slips
SHIFT = (
    20.0  # standard deviations above 0, to which those are moved, so that logs are nearly linear
)
REACH = (
    8,
    200,
)  # the least and the most steps over which a size is measured: half a year, if that fits
MOST_REGRESSORS = 40


class Lenders(NamedTuple):
    ids: list[str]
    panel: Panel
    grid: Grid  # with the median of each regressor
    closed: Flags  # (T,) the steps at which most are 0, though they are amounts
    shift: float
    spread: float  # how far sizes usually differ, over how far they do without a shift
    regressors: dict[str, Regressor]  # of all the series' values together
    x: Floats  # (n, T, p) their columns, in spans
    alike: Floats  # (p,) the share of each one's movement that the series have in common
    relative: tuple[str, ...]

    @property
    def sources(self) -> set[str]:
        return {*self.regressors, *map(source_of, self.regressors)}


def lenders_of(grids: Mapping[str, Grid]) -> Lenders | None:
    """Leave out a series that has been nothing but 0. None if none is left."""
    ids = sorted(name for name, grid in grids.items() if (np.abs(grid.y) > 0).any())
    if not ids:
        return None
    first, y, shift, spread = grids[ids[0]], np.array([grids[name].y for name in ids]), 0.0, 1.0
    for row in y:
        row[: launch_of(row)] = np.nan
    known = ~np.isnan(y)
    if np.median((y < 0).sum(axis=1) / known.sum(axis=1)) > SIGNED:
        sd = float(np.median(np.nanstd(y, axis=1))) or 1.0
        shift, spread = SHIFT * sd - min(float(np.nanquantile(y, 0.01)), 0.0), 1 / SHIFT
    y = np.maximum(y + shift, 0.0)
    ids, y = (
        [name for name, row in zip(ids, y, strict=True) if (row > 0).any()],
        y[(y > 0).any(axis=1)],
    )
    counts = np.array([not shift and looks_like_counts(row) for row in y])
    y[~np.maximum.accumulate(y > 0, axis=1) & ~counts[:, None]] = np.nan
    zeros, known = (y == 0) & ~counts[:, None], ~np.isnan(y)
    closed = 2 * zeros.sum(axis=0) > known.sum(axis=0)

    names = Counter(name for key in ids for name in grids[key].regressors)
    regressors, medians, columns, relative = {}, {}, [], []
    blank = np.full(y.shape[1], np.nan)
    for name in sorted(name for name in names if 2 * names[name] >= len(ids))[:MOST_REGRESSORS]:
        x = np.where(known, [grids[key].x.get(name, blank) for key in ids], np.nan)
        if not np.nanmax(x, initial=-np.inf) > np.nanmin(x, initial=np.inf):
            continue
        if _differs_in_size(x):
            x, relative = x / _medians(x, 1)[:, None], [*relative, name]
        pooled = centred(name, x[known], x[known])
        pooled = pooled.model_copy(update={"log": bool(np.nanmin(x) > 0), "filled": False})
        medians[name] = np.where(
            2 * (~np.isnan(x)).sum(axis=0) >= known.sum(axis=0), _medians(x, 0), np.nan
        )
        regressors[name] = pooled
        columns.append([pooled.column(each) / pooled.span for each in (x, medians[name] + 0 * x)])
    own, usual = np.moveaxis(np.reshape(columns, (len(columns), 2, *y.shape)), 0, -1)
    deviations, own = np.nan_to_num(own - usual), np.nan_to_num(own)
    both = (known[:, 1:] & known[:, :-1])[..., None]
    apart, moves = (
        ((np.diff(each, axis=1) * both) ** 2).sum(axis=(0, 1)) for each in (deviations, own)
    )
    reach = int(np.clip((steps_per_year(first) or 0) / 2, *REACH))
    return Lenders(
        ids,
        Panel(np.where(zeros, np.nan, y), counts, deviations, reach),
        Grid(blank, medians, first.calendar, freq=first.freq),
        closed,
        shift,
        spread,
        regressors,
        own,
        np.clip(1 - apart / (moves + 1e-300), 0, 1),
        tuple(relative),
    )


def _medians(x: Floats, axis: int) -> Floats:
    """Return the lower of the middle values, so that a flag's is 0 or 1; NaN if there are none."""
    middle = np.maximum((~np.isnan(x)).sum(axis=axis, keepdims=True) - 1, 0) // 2
    return np.take_along_axis(np.sort(x, axis=axis), middle, axis).squeeze(axis)


def _differs_in_size(x: Floats) -> bool:
    """Return whether a positive regressor differs more between series than it moves within them."""
    if np.nanmin(x) <= 0:
        return False
    logs = np.log(x[~np.isnan(x).all(axis=1)])
    middles = _medians(logs, 1)
    return bool(middles.var() > np.nanmean((logs - middles[:, None]) ** 2))
