"""Losses of forecasts against outcomes, and the seasonal naive forecast that they are set beside.

sMAPE, MASE and MSIS follow the M4 competition's definitions.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from priorcast.core.arrays import Floats

_CRPS_GRID = (np.arange(50) + 0.5) / 50
_ALPHA = 0.05  # MSIS scores the 95% interval
SCORED_PROBABILITIES: list[float] = [0.5, _ALPHA / 2, 1 - _ALPHA / 2, *_CRPS_GRID.tolist()]


class Losses(NamedTuple):
    """One for each outcome; NaN where the outcome or a scale is missing."""

    absolute: Floats
    squared: Floats
    percentage: Floats
    scaled: Floats
    ranked_probability: Floats
    scaled_interval: Floats


def losses(y: Floats, quantiles: Floats, scale: Floats) -> Losses:
    """Score outcomes (windows, h), given quantiles at SCORED_PROBABILITIES and the scales."""
    median, low, high, grid = quantiles[0], quantiles[1], quantiles[2], quantiles[3:]
    absolute, size = np.abs(y - median), np.abs(y) + np.abs(median)
    p = _CRPS_GRID[:, None, None]
    pinball = np.maximum(p * (y - grid), (p - 1) * (y - grid))
    interval = high - low + 2 / _ALPHA * (np.maximum(low - y, 0) + np.maximum(y - high, 0))
    scale = np.where(scale > 0, scale, np.nan)[:, None]
    percentage = 200 * absolute / np.where(size > 0, size, 1)
    crps = 2 * pinball.mean(axis=0)
    return Losses(absolute, absolute**2, percentage, absolute / scale, crps, interval / scale)


def naive_errors(history: Floats, season: int) -> Floats:
    """Return the in-sample errors of repeating the value one season back."""
    errors = history[season:] - history[:-season]
    return np.asarray(errors[~np.isnan(errors)])


def seasonal_naive(history: Floats, season: int, h: int, probabilities: Sequence[float]) -> Floats:
    """Quantiles (probabilities, h) of a seasonal random walk from each season's latest value."""
    seen = np.flatnonzero(~np.isnan(history))
    latest = np.full(season, -1)
    np.maximum.at(latest, seen % season, seen)
    steps = len(history) + np.arange(h)
    source = np.where(latest[steps % season] >= 0, latest[steps % season], seen[-1])
    errors = naive_errors(history, season)
    variance = np.mean(errors**2) if len(errors) else np.var(history[seen])
    sd = np.sqrt(variance * np.ceil((steps - source) / season))
    return np.asarray(history[source] + ndtri(probabilities)[:, None] * sd)
