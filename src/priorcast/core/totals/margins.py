"""A forecast reduced to what a joint one needs: a quantile function for each step."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from priorcast.core.arrays import Floats
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.forecast import Forecast
from priorcast.core.predictive import Predictive

KNOTS = np.linspace(-3.2, 3.2, 33)  # the normal deviates at which quantiles are kept
WILD = 2.3  # values beyond this deviate, 1% at each end, count in a mean as if they lay there
_SPACING = float(KNOTS[1] - KNOTS[0])
_EVEN_DEVIATES = ndtri((np.arange(1000) + 0.5) / 1000)
_LIKELY = 22  # the knot of the 88% quantile
_CREDIBLE = 2.0  # times the larger of that quantile and the largest value
_LEAST_PATHS, _FEW_MEMBERS = 500, 4
_SURE = 5e-4  # no past value is given a smaller tail than this


class Outlook(NamedTuple):
    """The place and width of a forecast at each step; or, stacked, of several."""

    mean: Floats
    usual: Floats  # the point that past errors are measured from: the median, or a count's mean
    sd: Floats


def quantile_knots(forecast: Forecast, low: float, largest: float) -> Floats:
    """Return the quantiles (h, knots), none below `low`. `largest` is the largest value so far.

    A log scale can put a few draws of one series beyond anything that it has done or is likely to
    do. They would swamp every total that it is in, and so are drawn in.
    """
    knots = np.maximum(forecast.quantiles(ndtr(KNOTS).tolist()).T, low)
    if low < 0 or forecast.bank.counts or (forecast.bank.observation.power == 1).all():
        return knots
    return np.minimum(knots, _CREDIBLE * np.maximum(knots[:, [_LIKELY]], largest))


def values_at(knots: Floats, deviates: Floats) -> Floats:
    """Interpolate quantiles (..., knots) at normal deviates (..., N)."""
    place = np.clip((deviates - KNOTS[0]) / _SPACING, 0, len(KNOTS) - 1 - 1e-9)
    below = place.astype(np.intp)
    place -= below
    below = below + len(KNOTS) * np.arange(knots[..., 0].size).reshape(*knots.shape[:-1], 1)
    rises = np.diff(knots, append=knots[..., -1:])
    return np.asarray(knots.take(below) + place * rises.take(below))


def outlook_of(forecast: Forecast, knots: Floats) -> Outlook:
    """Return a forecast's outlook.

    On a log scale a mean is infinite, and even its finite part rests on a far tail that no data
    support. So the tails are drawn in, unless nearly all of the mean lies there.
    """
    sparse = forecast.bank.prefers_mean
    values = values_at(knots, _EVEN_DEVIATES if sparse else _EVEN_DEVIATES.clip(-WILD, WILD))
    mean = forecast.mean() if forecast.bank.counts else values.mean(axis=1)
    return Outlook(mean, mean if sparse else knots[:, len(KNOTS) // 2], values.std(axis=1))


def time_factor(forecast: Forecast, h: int) -> Floats:
    """Return a lower triangle L, where L L' is the correlation of the last h steps' deviates."""
    if h == 1:
        return np.ones((1, 1), np.float32)
    paths = replace(forecast, bank=_thinned(forecast.bank)).paths(max(_LEAST_PATHS, 2 * h))[:, -h:]
    ranks = np.empty(paths.shape)
    for j, column in enumerate(paths.T):
        ordered = np.sort(column)
        ranks[:, j] = ordered.searchsorted(column) + ordered.searchsorted(column, "right")
    deviates = ndtri(ranks / (2 * len(paths)))
    deviates -= deviates.mean(axis=0)
    deviates /= np.maximum(np.linalg.norm(deviates, axis=0), 1e-6)
    correlation = 0.9999 * deviates.T @ deviates
    np.fill_diagonal(correlation, 1.0)
    return np.asarray(np.linalg.cholesky(correlation), np.float32)


def _thinned(bank: Bank) -> Bank:
    """Return a few members that stand for the bank, since the cost of paths is by member."""
    if bank.members <= _FEW_MEMBERS:
        return bank
    total = bank.weights.cumsum()
    chosen = total.searchsorted(total[-1] * (np.arange(_FEW_MEMBERS) + 0.5) / _FEW_MEMBERS)
    members, counts = np.unique(chosen, return_counts=True)
    few = bank.select(members, counts.astype(float))
    return replace(few, gate=bank.gate and _thinned(bank.gate))


def normal_scores(steps: Predictive, y: Floats, rng: np.random.Generator) -> Floats:
    """Return each value's place in its forecast as a normal deviate, with ties broken at random."""
    below, through = steps.cdf_bounds(y)
    return np.asarray(
        ndtri(np.clip(below + rng.random(len(y)) * (through - below), _SURE, 1 - _SURE))
    )
