"""Learning from sales that ran out, by drawing the demand behind each and learning from that.

This is stochastic EM. It only chooses the model, whose filter then takes each bound as a bound.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.dlm.filter import run
from priorcast.data.grid import Grid
from priorcast.forecasting.bounds import without_idle_bounds
from priorcast.models.base import Model

MANY = 0.1  # the share of censored values from which demand is drawn a second time
_NEIGHBOURS = 9  # values in stock, whose median is the first guess at a step's demand
_GOLDEN = (np.sqrt(5) - 1) / 2  # its multiples cover 0 to 1 evenly, and in no season's rhythm
_PROBABILITIES = ((np.arange(50) + 0.5) / 50).tolist()


def with_demand(grid: Grid, learn: Callable[[Grid], Model]) -> Grid:
    """Return the series with likely demand in place of its censored values."""
    guessed = with_guesses(grid)
    known = ~np.isnan(guessed.y)
    bounds = grid.censored & known
    for _ in range(int(bounds.any()) + int(bounds.sum() > MANY * known.sum())):
        model = learn(guessed)
        if model.prior.cumulative or model.prior.t >= len(grid.y):
            break
        guessed = replace(guessed, y=np.where(bounds, _drawn(grid, model), guessed.y))
    return guessed


def with_guesses(grid: Grid) -> Grid:
    """Return the series with no censored 0, and no other bound below the values around it."""
    if not grid.censored.any():
        return grid
    y = without_idle_bounds(grid).y.copy()
    exact, at = (np.flatnonzero(~np.isnan(y) & each) for each in (~grid.censored, grid.censored))
    if len(exact) and not (np.diff(y[~np.isnan(y)]) >= 0).all():  # as a running total's are
        near = exact.searchsorted(at)[:, None] + np.arange(_NEIGHBOURS) - _NEIGHBOURS // 2
        usual = np.sort(y[exact[near.clip(0, len(exact) - 1)]], axis=1)[:, _NEIGHBOURS // 2]
        y[at] = np.maximum(y[at], usual)
    return replace(grid, y=y)


def _drawn(grid: Grid, model: Model) -> Floats:
    """Draw each censored value from the part of its one-step forecast that lies above it."""
    start, y = model.prior.t, grid.y.copy()
    x = model.inputs.matrix(grid.x, grid.calendar, range(1, len(y) + 1))[start:]
    censored = grid.censored[start:]
    steps = run(model.prior, y[start:], x, keep="forecasts", censored=censored).one_step
    at = start + np.flatnonzero(censored)
    quantiles = steps.steps(censored).quantiles(_PROBABILITIES)
    below, count = (quantiles < y[at]).sum(axis=0), len(_PROBABILITIES)
    place = below + (np.arange(1, len(at) + 1) * _GOLDEN % 1 * (count - below)).astype(np.int64)
    drawn = quantiles[place.clip(max=count - 1), np.arange(len(at))]
    # The first forecasts of a vague model reach anywhere.
    y[at] = np.fmax(y[at], np.minimum(drawn, 2 * np.nanmax(np.abs(y))))
    return y
