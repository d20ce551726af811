"""The bank of models for what a regression leaves unexplained: level, slope, AR(1) and noise."""

from functools import cache
from itertools import product

import numpy as np

from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.components import custom, diagonal, stationary_covariance, trend
from priorcast.core.dlm.superpose import Observation, superpose

# Each maps a setting to its prior probability. Variances are relative to the noise's.
_LEVELS = {0.0: 0.5} | dict.fromkeys((1e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1, 5, 100), 0.05)
_SWINGS = {(0.0, 0.0): 0.4} | dict.fromkeys(product((0.3, 0.6, 0.8, 0.95), (0.1, 1, 30)), 0.05)
# The slope's first variance and that of its steps, relative to the sum of the other variances.
_SLOPES = {(0.0, 0.0): 0.9, (0.3, 1e-5): 0.05, (0.3, 1e-3): 0.05}
_VAGUE = 1e6  # the first level's variance


@cache
def baselines() -> Bank:
    """Return the bank at time 0, weighted by its prior. Each member's variances add up to V."""
    settings = list(product(_LEVELS, _SWINGS, _SLOPES))
    level, phi, swing, first_slope, slope = np.array([(a, *b, *c) for a, b, c in settings]).T
    weights = np.array([_LEVELS[a] * _SWINGS[b] * _SLOPES[c] for a, b, c in settings])
    noise = 1 / (1 + level + swing)
    line = trend(2).having(
        C0=diagonal([np.full(len(noise), _VAGUE), first_slope]), W=diagonal([level * noise, slope])
    )
    process = custom([1.0], phi[None, None], kind="ar").having(W=(swing * noise)[None, None])
    process = process.having(C0=stationary_covariance(process.G, process.W))
    bank = superpose([line, process], Observation(noise=noise))
    return bank.select(list(range(bank.members)), weights)
