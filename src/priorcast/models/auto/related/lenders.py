"""A group's series side by side, with their regressors on one scale."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Flags, Floats
from priorcast.core.auto.likelihoods import launch_of
from priorcast.core.groups.index import Panel, medians
from priorcast.data.categories import source_of
from priorcast.data.grid import Grid
from priorcast.models.auto.design import steps_per_year
from priorcast.models.auto.kinds import looks_like_counts
from priorcast.models.auto.responses import centred
from priorcast.models.regressors import Regressor

SIGNED = 0.05  # the share of negative values from which a group's are no returns or slips
SHIFT = 20.0  # standard deviations above 0, to which those are moved, so that logs are near linear
LEAST_REACH, MOST_REACH = 8, 200  # the steps over which a size is measured: half a year, if it fits
TOGETHER = 0.5  # the correlation between two series' zeros from which they are closures
SELDOM_ZERO = 3.0  # and the usual value from which a lone series' are
MOST_REGRESSORS = 40


class Lenders(NamedTuple):
    ids: list[str]
    panel: Panel
    grid: Grid  # with the median of each regressor
    closed: Flags  # (T,) the steps at which most are 0 together
    shift: float
    spread: float  # how far sizes usually differ, over how far they do without a shift
    regressors: dict[str, Regressor]  # of all the series' values together
    x: Floats  # (n, T, p) their columns, in spans
    alike: Floats  # (p,) the share of each one's movement that the series have in common
    relative: tuple[str, ...]

    @property
    def sources(self) -> set[str]:
        return {*self.regressors, *map(source_of, self.regressors)}


class _Pooled(NamedTuple):
    """One regressor, of all the series together."""

    regressor: Regressor
    values: Floats  # (n, T)
    medians: Floats  # (T,) NaN where most series have none
    relative: bool


def lenders_of(grids: Mapping[str, Grid]) -> Lenders | None:
    """Leave out a series that has never been above 0. None if none is left."""
    ids = sorted(name for name, grid in grids.items() if (np.abs(grid.y) > 0).any())
    if not ids:
        return None
    y = np.array([grids[name].y for name in ids])
    for row in y:
        row[: launch_of(row)] = np.nan
    shift = _shift_of(y)
    kept = np.flatnonzero((y + shift > 0).any(axis=1))
    ids, y = [ids[i] for i in kept], np.maximum(y[kept] + shift, 0.0)
    begun = np.maximum.accumulate(y > 0, axis=1)
    closed = _closures_of(np.where(begun, y, np.nan))
    counts = np.array([not shift and looks_like_counts(row[~closed]) for row in y])
    y[~begun & (~counts[:, None] | closed.any())] = np.nan
    zeros, known = (y == 0) & (closed | ~counts[:, None]), ~np.isnan(y)

    pooled, first = _regressors([grids[name] for name in ids], known), grids[ids[0]]
    own, deviations = np.zeros((2, *y.shape, len(pooled)))
    for j, (regressor, values, middle, _) in enumerate(pooled):
        column, usual = (regressor.column(each) / regressor.span for each in (values, middle))
        own[..., j], deviations[..., j] = np.nan_to_num(column), np.nan_to_num(column - usual)
    both = (known[:, 1:] & known[:, :-1])[..., None]
    apart, moves = ((np.diff(x, axis=1) ** 2 * both).sum(axis=(0, 1)) for x in (deviations, own))
    reach = int(np.clip((steps_per_year(first) or 0) / 2, LEAST_REACH, MOST_REACH))
    return Lenders(
        ids=ids,
        panel=Panel(np.where(zeros, np.nan, y), counts, deviations, reach),
        grid=replace(first, x={each.regressor.name: each.medians for each in pooled}),
        closed=closed,
        shift=shift,
        spread=1 / SHIFT if shift else 1.0,
        regressors={each.regressor.name: each.regressor for each in pooled},
        x=own,
        alike=np.clip(1 - apart / (moves + 1e-300), 0, 1),
        relative=tuple(each.regressor.name for each in pooled if each.relative),
    )


def _closures_of(y: Floats) -> Flags:
    """Return the steps at which most series are 0, if their zeros do not meet by chance."""
    zeros, known = (y == 0).sum(axis=0), (~np.isnan(y)).sum(axis=0)
    share, pairs = zeros.sum() / known.sum(), (known * (known - 1)).sum()
    if pairs and 0 < share < 1:
        together = (zeros * (zeros - 1)).sum() / pairs - share**2 > TOGETHER * share * (1 - share)
    else:
        together = np.median(y[y > 0]) >= SELDOM_ZERO
    return np.asarray((2 * zeros > known) & together)


def _shift_of(y: Floats) -> float:
    if np.median((y < 0).sum(axis=1) / (~np.isnan(y)).sum(axis=1)) <= SIGNED:
        return 0.0
    sd = float(np.median(np.nanstd(y, axis=1))) or 1.0
    return SHIFT * sd - min(float(np.median(np.nanmin(y, axis=1))), 0.0)


def _regressors(grids: Sequence[Grid], known: Flags) -> list[_Pooled]:
    """Return those that half of the series have, and that have not always been the same."""
    names = Counter(name for grid in grids for name in grid.regressors)
    blank, pooled = np.full(known.shape[1], np.nan), []
    for name in sorted(name for name in names if 2 * names[name] >= len(grids))[:MOST_REGRESSORS]:
        x = np.where(known, [grid.x.get(name, blank) for grid in grids], np.nan)
        if not np.nanmax(x, initial=-np.inf) > np.nanmin(x, initial=np.inf):
            continue
        if relative := _differs_in_size(x):
            x /= medians(x, 1)[:, None]
        form = {"log": bool(np.nanmin(x) > 0), "filled": False}
        regressor = centred(name, x[known], x[known]).model_copy(update=form)
        most = 2 * (~np.isnan(x)).sum(axis=0) >= known.sum(axis=0)
        pooled.append(_Pooled(regressor, x, np.where(most, medians(x, 0), np.nan), relative))
    return pooled


def _differs_in_size(x: Floats) -> bool:
    """Return whether a positive regressor differs more between series than it moves within them."""
    if np.nanmin(x) <= 0:
        return False
    logs = np.log(x[~np.isnan(x).all(axis=1)])
    middles = medians(logs, 1)
    return bool(middles.var() > np.nanmean((logs - middles[:, None]) ** 2))
