"""The trend: a level, a slope that returns to a slowly fading drift, and a short memory."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.auto.terms.base import Evidence, Members, Term, shrunk

GROWTH = 0.3  # growth by a factor fades at this share of its own rate, so that it cannot run away
ENDLESS = 1000.0  # a drift that would last longer than this never fades
LINDY = 25.0  # a drift that has been seen for n steps is good for no more than n^3 / LINDY
VAGUE = 4.0  # the prior variance of the level about where it was measured to begin, in units
REACH = 0.1  # the most variance that a slope may add before it has faded, in squared sizes
SLOPE_CALM = 2.5  # noise hides a slope sooner than it does the level, by this power
_OF_THE_LEVEL = "level", "slope", "slope_life", "drift", "drift_life"


@dataclass(frozen=True, eq=False)
class Drift(Term):
    presence: float = 0.7  # the prior chance that the series has one

    hyperparameters = (*_OF_THE_LEVEL, "memory", "memory_life")

    def columns(self, steps: slice) -> Floats:
        return (np.arange(count := steps.stop - steps.start) / max(count - 1, 1))[:, None]

    def variances(self, evidence: Evidence) -> Floats:
        """Over a whole history, the level usually drifts by half."""
        one, usual = np.ones(1), np.full((1, 1), (evidence.size / 2) ** 2)
        return shrunk(evidence.estimate**2, evidence.noise, one, usual, one, self.presence)


class Changes(NamedTuple):
    """What was measured of a series' changes from step to step, once its terms were taken out."""

    unit: Floats  # (scales,) their variance
    by_slot: Floats  # (slots, scales) each slot's, over that
    steady: Floats  # (scales,) the square of their mean, in units
    calm: float  # the share of the unit that may be signal; the rest can only be noise
    seen: float  # how many values they are of, in one slot
    overlap: float  # how many steps of a day say as much as one independent value


class Trend(NamedTuple):
    """Arrays end in an axis of members. The states are the level, slope, drift and short memory."""

    V: Floats  # the variance of the noise
    damping: Floats  # (3, K) of the slope, the drift and the short memory
    prior: Floats  # (4, K) variances; the drift's is also its covariance with the slope
    change: Floats  # (4, K)


def trend_of(changes: Changes, members: Members, *, signed: bool) -> Trend:
    """Share out the variance of a step's change. Values that are `signed` have no natural size."""
    hyper, calm, unit = members.hyper, changes.calm, changes.unit[members.scale]
    slope, life = hyper["slope"] * calm**SLOPE_CALM * unit, hyper["slope_life"]
    life = life if signed else np.minimum(life, np.cbrt(REACH * members.size**2 / slope))
    slope_ar, memory_ar = np.exp(-1 / life), np.exp(-1 / hyper["memory_life"])
    steady = np.maximum(changes.steady[members.scale] - 1, 0)  # a trend that dwarfs the noise
    fading = 1 / hyper["drift_life"] + LINDY / changes.seen**3
    fading += (
        GROWTH * (1 - members.power) * np.sqrt(changes.steady[members.scale] * unit) / members.size
    )
    drift_ar = np.where((1 + steady) / fading > ENDLESS, 1.0, np.exp(-fading))
    drift = (hyper["drift"] * calm**SLOPE_CALM + steady) * unit
    level, memory = hyper["level"] * (1 + hyper["memory"]), hyper["memory"]
    signal = members.unit / (2 + level + 2 * memory / (1 + memory_ar))
    level, memory, sloping = level * signal, memory * signal, slope / (1 - slope_ar**2)
    return Trend(
        V=(1 - calm) * unit / 2 + signal,
        damping=np.array([slope_ar, drift_ar, memory_ar]),
        prior=np.array([VAGUE * members.unit, drift + sloping, drift, memory / (1 - memory_ar**2)]),
        change=np.array([level, slope, 0 * drift, memory]),
    )
