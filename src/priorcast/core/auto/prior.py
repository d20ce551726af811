"""The prior over members: what makes one differ from another, and how likely each is.

A member is a point in a standard normal space, with one axis for each hyperparameter. Each is
log-normal, about a median that depends on how many steps make a year.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from priorcast.core.arrays import Floats

# A row has the medians at each of STEPS_PER_YEAR, and then the standard deviation of the log.
Row = tuple[float, float, float, float]
Hyperparameters = dict[str, Floats]  # by name, one value for each member
STEPS_PER_YEAR = (1.0, 12.0, 365.0)  # medians are interpolated between these, in logs

# A `unit` is the variance of one step's change.
TABLE: dict[str, Row] = {
    # The trend
    "level": (0.4, 0.08, 0.016, 2.7),  # W, over the variance of the noise and the short memory
    "slope": (0.015, 0.0003, 0.0001, 2.8),  # W, in units
    "slope_life": (2.2, 5.0, 5.0, 1.0),  # the steps that the slope takes to return to the drift
    "drift": (0.3, 0.03, 0.0002, 2.0),  # its prior variance, in units
    "drift_life": (60.0, 400.0, 600.0, 1.5),  # the steps that it takes to fade
    "memory": (0.5, 0.15, 2.0, 2.0),  # W of the short memory, an AR(1), over the noise's variance
    "memory_life": (2.0, 3.0, 9.0, 1.1),
    # Seasons
    "season": (0.9, 0.55, 0.7, 0.7),  # their prior variance, over what was measured
    "season_change": (0.012, 0.007, 0.008, 2.2),  # the sum of their W, in units
    "season_pooling": (2.0, 1.2, 0.1, 1.3),  # the odds of a smooth spectrum against the measured
    "season_focus": (1.5, 1.7, 3.0, 1.4),  # high where the strong harmonics change most
    # Regressors
    "effect": (1.0, 1.0, 1.0, 1.5),  # the coefficients' prior variance, over what was measured
    "effect_change": (3e-4, 2e-5, 3e-6, 3.0),  # their W, as a share of that
    # Slots
    "sharing": (1.2, 1.2, 1.2, 2.5),  # the odds that a change is common to all slots
    "doubt": (0.025, 0.025, 0.025, 1.5),  # the prior variance of a slot's own shape, in units
    # The normal likelihood
    "transform": (1.3, 1.6, 0.85, 0.95),  # below 1/2 the log, above 2 none, between them the root
    "variance_life": (14.0, 40.0, 80.0, 0.9),  # the steps over which V is estimated
    # Counts, and a gate
    "gated": (1.0, 1.0, 1.0, 1.0),  # above 1, the member stands behind the gate
    "dispersion": (1.0, 1.5, 0.7, 1.0),  # 1 / size, over what was measured
    "fade": (0.005, 0.005, 1e-06, 1.0),  # what a slow item's log mean loses a step, as it ages
    "closing": (0.002, 0.002, 3e-07, 1.0),  # and what its log odds of being open lose
    "short_outage": (0.005, 0.005, 0.003, 1.5),  # the odds that one begins at a step
    "long_outage": (0.01, 0.01, 0.0001, 1.5),
    "short_life": (1.0, 1.5, 1.5, 1.0),  # in steps, less one
    "long_life": (40.0, 400.0, 900.0, 1.0),
    # What all members agree on
    "most_unit": (0.5, 0.15, 0.05, 0.0),  # of the log. What is beyond it can only be noise.
    # A V that is soon forgotten does best a step ahead, but carries a wild week through a horizon.
    "least_variance_life": (1.0, 5.0, 50.0, 0.0),
    "lasting": (0.99, 0.99, 0.2, 0.0),  # the chance that a run of odd values is a lasting change
    "excursion_life": (4.0, 4.0, 4.0, 0.0),  # the scale of its length in steps, if it is not
}


class Noise(NamedTuple):
    """What related series lead one to expect of the noise."""

    unit: float = 0.0  # as a share of the squared size
    worth: float = 0.0  # in values


UNKNOWN_NOISE = Noise()


class Start(NamedTuple):
    """And of the first level, on the scale of the link."""

    mean: float
    variance: float


@dataclass(frozen=True)
class Prior:
    """The prior for series of one frequency, or for those of one group."""

    table: Mapping[str, Row]
    steps_per_year: float
    noise: Noise = UNKNOWN_NOISE
    start: Start | None = None

    def moved(self, moments: Mapping[str, tuple[float, float]]) -> Self:
        """Return the prior in which these axes of its space have other means and variances."""
        rows: dict[str, Row] = {}
        for name, (mean, variance) in moments.items():
            median = self.median(name) * float(np.exp(self.table[name][-1] * mean))
            rows[name] = median, median, median, self.table[name][-1] * variance**0.5
        return replace(self, table={**self.table, **rows})

    def members(self, names: Sequence[str], points: Floats) -> Hyperparameters:
        """Return those of the members at these points (K, len(names))."""
        rows = tuple(self.table[name] for name in names)
        medians, spreads = _log_normals(rows, self.steps_per_year)
        return dict(zip(names, np.exp(medians + spreads * points.T, order="C"), strict=True))

    def median(self, name: str) -> float:
        return float(np.exp(_log_normals((self.table[name],), self.steps_per_year)[0].item()))


@lru_cache(maxsize=256)
def _log_normals(rows: tuple[Row, ...], steps_per_year: float) -> tuple[Floats, Floats]:
    at, knots = np.log(steps_per_year), np.log(STEPS_PER_YEAR)
    medians = [np.interp(at, knots, np.log(row[:-1])) for row in rows]
    return np.array(medians)[:, None], np.array([row[-1:] for row in rows])
