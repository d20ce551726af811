"""The one place that knows which law y has, given the linear predictor.

The filter's loop calls `score` and `condition`. Forecasts and paths call a `Family`.
"""

from typing import Protocol

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.dlm.bank import Bank, State
from priorcast.core.dlm.normal import Normal, condition_normal, score_normal
from priorcast.core.dlm.scratch import MemberCount, Scratch, count_of
from priorcast.core.dlm.system import ObservationModel
from priorcast.core.jit import inner
from priorcast.core.predictive import Predictive


class Family(Protocol):
    def predictive(self, bank: Bank, f: Floats, Q: Floats, n: Floats, weight: Floats) -> Predictive:
        """Return the distribution of y at each step, from the filter's record, (T, K) each."""

    def draw_scales(self, bank: Bank, k: int, count: int, rng: np.random.Generator) -> Floats:
        """Draw the root of the variance that member k's covariances are multiples of."""

    def draw_values(self, bank: Bank, k: int, signal: Floats, rng: np.random.Generator) -> Floats:
        """Draw y given member k's linear predictor, to which its normal noise has been added."""


def family_of(bank: Bank) -> Family:
    return Normal()


@inner
def score(
    observation: ObservationModel, state: State, work: Scratch, y: float, n_members: MemberCount
) -> None:
    """Set each member's value, error, deviance and log density for y, in `work`."""
    score_normal(observation, state, work, y, n_members)


@inner
def condition(
    observation: ObservationModel, state: State, work: Scratch, use: bool, n_members: MemberCount
) -> None:
    """Set the error and precision by which the state is updated. Both are 0 unless `use`."""
    if use:
        condition_normal(observation, state, work, n_members)
    else:
        for k in range(count_of(n_members)):
            work.e[k] = work.precision[k] = 0.0
