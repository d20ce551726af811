"""The priors over the members of a bank of counts, and of a gate, in the form of `prior`'s."""

from typing import NamedTuple

from priorcast.core.arrays import Floats


class CountHyperparameters(NamedTuple):
    """One value for each member. Variances are on the scale of the log mean, or of the log odds."""

    level: Floats  # W of the level
    memory: Floats  # the stationary variance of the short memory, an AR(1)
    memory_life: Floats
    start: Floats  # the prior variance of the level
    effect: Floats  # the coefficients' prior variance, over what was measured
    effect_change: Floats  # each regressor's W, as a share of its prior variance
    slope: Floats  # the stationary variance of the slope
    slope_life: Floats
    fade: Floats  # what the level is expected to lose at each step, as items go out of use
    gated: Floats  # above 1, the member stands behind the gate
    dispersion: Floats  # 1 / size, over what was measured
    season: Floats  # the harmonics' prior variance, over what was measured
    season_change: Floats  # their W, as a share of that


class GateHyperparameters(NamedTuple):
    """The first nine are as for counts."""

    level: Floats
    memory: Floats
    memory_life: Floats
    start: Floats
    effect: Floats
    effect_change: Floats
    slope: Floats
    slope_life: Floats
    fade: Floats
    short_outage: Floats  # the odds that one begins at a step
    long_outage: Floats
    short_outage_life: Floats  # in steps, less one
    long_outage_life: Floats


# The medians at each of `prior.STEPS_PER_YEAR`, then the standard deviation of the log.
COUNT_TABLE = {
    "level": (0.03, 0.012, 0.0003, 1.8),
    "memory": (0.02, 0.015, 0.04, 1.5),
    "memory_life": (2.0, 3.0, 5.0, 1.1),
    "start": (0.3, 0.3, 0.5, 0.5),
    "effect": (1.0, 1.0, 1.0, 1.0),
    "effect_change": (1e-3, 1e-3, 1e-4, 2.0),
    "slope": (1e-3, 2e-5, 1e-7, 2.0),
    "slope_life": (3.0, 8.0, 30.0, 0.7),
    "fade": (0.005, 0.003, 1e-06, 1.0),
    "gated": (1.0, 1.0, 1.0, 1.0),
    "dispersion": (1.0, 1.5, 0.7, 1.0),
    "season": (0.5, 0.25, 0.7, 1.0),
    "season_change": (1e-3, 1e-3, 1e-4, 1.5),
}
GATE_TABLE = {
    "level": (0.05, 0.012, 0.0005, 1.8),
    "memory": (0.05, 0.04, 0.1, 1.5),
    "memory_life": (2.0, 4.0, 5.0, 1.1),
    "start": (0.7, 0.7, 0.7, 0.5),
    "effect": (1.0, 1.0, 1.0, 1.0),
    "effect_change": (1e-3, 1e-3, 1e-4, 2.0),
    "slope": (1e-4, 2e-5, 1e-8, 2.0),
    "slope_life": (3.0, 8.0, 30.0, 0.7),
    "fade": (0.005, 0.001, 1e-06, 1.0),
    "short_outage": (0.005, 0.005, 0.003, 1.5),
    "long_outage": (0.01, 0.01, 0.0001, 1.5),
    "short_outage_life": (1.0, 1.5, 1.5, 1.0),
    "long_outage_life": (40.0, 400.0, 500.0, 1.0),
}
