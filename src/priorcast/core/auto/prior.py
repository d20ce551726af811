"""The prior over members: what makes one differ from another, and how likely each is.

A member is a point in a standard normal space, with one axis for each hyperparameter. Each is
log-normal, about a median that depends on how many steps make a year.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from priorcast.core.arrays import Floats

Table = Mapping[str, tuple[float, ...]]


class Hyperparameters(NamedTuple):
    """One value for each member. A `unit` is the variance of one step's change."""

    transform: Floats  # below 1/2 the log, above 2 the data's own scale, between them the root
    level: Floats  # W of the level, over the variance of the noise and the short memory
    slope: Floats  # W of the slope, in units
    slope_life: Floats  # the steps that the slope takes to return to the drift
    drift: Floats  # the prior variance of the drift, in units
    drift_life: Floats  # the steps that the drift takes to fade
    memory: Floats  # W of the short memory, an AR(1), over the variance of the noise
    memory_life: Floats
    season: Floats  # the harmonics' prior variance, over what was measured
    season_change: Floats  # the sum of the harmonics' W, in units
    season_pooling: Floats  # the odds of the pooled curve against each harmonic's own measure
    season_focus: Floats  # high where the strong harmonics change most, low where all change alike
    variance_life: Floats  # the steps over which V is estimated
    effect: Floats  # the coefficients' prior variance, over what was measured
    effect_change: Floats  # each regressor's W, as a share of its prior variance


STEPS_PER_YEAR = (1.0, 12.0, 365.0)  # steps a year; medians are interpolated between these, in logs

# The medians at each pace, then the standard deviation of the log.
TABLE = {
    "transform": (1.8, 1.6, 0.85, 0.95),
    "level": (0.6, 0.08, 0.016, 2.7),
    "slope": (0.015, 0.0003, 0.0001, 2.8),
    "slope_life": (1.1, 5.0, 5.0, 1.0),
    "drift": (0.3, 0.03, 0.0002, 2.0),
    "drift_life": (30.0, 400.0, 600.0, 1.5),
    "memory": (0.5, 0.15, 2.0, 2.0),
    "memory_life": (2.0, 3.0, 6.0, 1.1),
    "season": (0.9, 0.55, 0.7, 0.7),
    "season_change": (0.012, 0.007, 0.008, 2.2),
    "season_pooling": (2.0, 1.2, 0.1, 1.3),
    "season_focus": (1.5, 1.7, 3.0, 1.4),
    "variance_life": (14.0, 40.0, 80.0, 0.9),
    "effect": (1.0, 1.0, 1.0, 1.5),
    "effect_change": (1e-3, 1e-4, 1e-5, 3.0),
}
# The chance that a run of odd days lasts, and the scale of its length if not.
LASTING, EXCURSION_LIFE = 0.2, 4.0
DIMENSIONS = len(TABLE)
BATCH = 64  # members drawn at once


def hyperparameters_at(points: Floats, steps_per_year: float) -> Hyperparameters:
    """Return those of the members at these points (K, DIMENSIONS)."""
    return Hyperparameters(**values_at(TABLE, points, steps_per_year))


def values_at(table: Table, points: Floats, steps_per_year: float) -> dict[str, Floats]:
    """Return each row's value for the members at these points, of which it takes the first axes."""
    medians, spreads = _log_normals(tuple(table.values()), steps_per_year)
    values = np.exp(medians + spreads * points.T[: len(table)], order="C")
    return dict(zip(table, values, strict=True))


@lru_cache(maxsize=64)
def _log_normals(
    rows: tuple[tuple[float, ...], ...], steps_per_year: float
) -> tuple[Floats, Floats]:
    at, knots = np.log(steps_per_year), np.log(STEPS_PER_YEAR)
    medians = [np.interp(at, knots, np.log(row[:-1])) for row in rows]
    return np.array(medians)[:, None], np.array([row[-1:] for row in rows])


@lru_cache(maxsize=16)
def normal_batch(index: int, size: int = BATCH) -> Floats:
    """Return (size, DIMENSIONS) fixed, uncorrelated points that cover the normal evenly."""
    random = np.random.RandomState(index)  # the one generator whose stream numpy never changes
    quantiles = ndtri((np.arange(size) + 0.5) / size)
    points = random.standard_normal((size, DIMENSIONS))
    for _ in range(5):
        points = points @ np.linalg.inv(np.linalg.cholesky(np.cov(points.T))).T
        points = quantiles[points.argsort(axis=0).argsort(axis=0)]
    return points
