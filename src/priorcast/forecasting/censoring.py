"""Learning from sales that ran out, by drawing the demand behind each and learning from that.

This is one round of stochastic EM. It only chooses the model, whose filter takes bounds as bounds.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from priorcast.core.arrays import Flags, Floats
from priorcast.core.dlm.filter import run
from priorcast.data.grid import Grid
from priorcast.errors import Caveat
from priorcast.forecasting.bounds import without_idle_bounds
from priorcast.models.base import Model

MOSTLY, _LATEST = 0.7, 30  # with this share censored, of all values or so many, demand is unknown
_NEIGHBOURS = 9  # values in stock, whose median is the first guess at a step's demand
_ANCHORED = 6  # steps after an exact value, beyond which draws would only feed on one another
_EXCESS = 0.15  # the mean share by which demand is taken to pass a bound that is beyond those
_PROBABILITIES = ((np.arange(50) + 0.5) / 50).tolist()


def with_demand(grid: Grid, learn: Callable[[Grid], Model]) -> Grid:
    """Return the series with likely demand in place of its censored values."""
    guessed = with_guesses(grid)
    known = ~np.isnan(guessed.y)
    drawn = grid.censored & known & _are_anchored(known, grid.censored)
    if not drawn.any():
        return guessed
    model = learn(guessed)
    # Until the filter has learned its states, its forecasts are far wider than demand is.
    drawn &= known.cumsum() > min(model.prior.t + 2 * model.prior.size, known.sum() / 3)
    if model.prior.cumulative or not drawn[model.prior.t :].any():
        return guessed
    return replace(guessed, y=np.where(drawn, _drawn(grid, model), guessed.y))


def with_guesses(grid: Grid) -> Grid:
    """Return the series with no censored 0, and no other bound below the values around it."""
    if not grid.censored.any():
        return grid
    y = without_idle_bounds(grid).y.copy()
    known = ~np.isnan(y)
    exact, at = np.flatnonzero(known & ~grid.censored), np.flatnonzero(known & grid.censored)
    if (changes := np.diff(y[known])).sum() > 0 and changes.min() >= 0:  # as in a running total
        return replace(grid, y=y)
    far = at[~_are_anchored(known, grid.censored)[at]]
    excess = -_EXCESS * np.abs(y[far]) * np.log(1 - _shares(len(far)))
    y[far] += excess if (y[known] % 1).any() else np.rint(excess)
    if len(exact):
        near = exact.searchsorted(at)[:, None] + np.arange(_NEIGHBOURS) - _NEIGHBOURS // 2
        usual = np.sort(y[exact[near.clip(0, len(exact) - 1)]], axis=1)[:, _NEIGHBOURS // 2]
        y[at] = np.maximum(y[at], usual)
    return replace(grid, y=y)


def censoring_warnings(grid: Grid) -> list[Caveat]:
    if not grid.censored.any():
        return []
    flags = grid.censored[~np.isnan(without_idle_bounds(grid).y)]
    if not len(flags) or max(flags.mean(), flags[-_LATEST:].mean()) < MOSTLY:
        return []
    message = (
        "Most values, or most of the latest, are censored. They say that demand was higher than "
        "sales but not by how much, so the forecast rests on the model's assumptions."
    )
    return [{"code": "mostly_censored", "message": message}]


def _are_anchored(known: Flags, censored: Flags) -> Flags:
    """Return the steps that have an exact value among the last few."""
    count = known.cumsum()
    latest = np.maximum.accumulate(np.where(known & ~censored, count, -_ANCHORED))
    return np.asarray(count - latest <= _ANCHORED)


def _shares(count: int) -> Floats:
    """Return numbers that cover 0 to 1 evenly, in a fixed order that has no rhythm."""
    return (np.random.RandomState(0).permutation(count) + 0.5) / max(count, 1)


def _drawn(grid: Grid, model: Model) -> Floats:
    """Draw each censored value from the part of its one-step forecast that lies above it."""
    start, y = model.prior.t, grid.y.copy()
    x = model.inputs.matrix(grid.x, grid.calendar, range(1, len(y) + 1))[start:]
    censored = grid.censored[start:]
    steps = run(model.prior, y[start:], x, keep="forecasts", censored=censored).one_step
    at = start + np.flatnonzero(censored)
    quantiles = steps.steps(censored).quantiles(_PROBABILITIES)
    below, count = (quantiles < y[at]).sum(axis=0), len(_PROBABILITIES)
    place = below + (_shares(len(at)) * (count - below)).astype(np.int64)
    drawn = quantiles[place.clip(max=count - 1), np.arange(len(at))]
    # The first forecasts of a vague model reach anywhere.
    y[at] = np.fmax(y[at], np.minimum(drawn, 2 * np.nanmax(np.abs(y))))
    return y
