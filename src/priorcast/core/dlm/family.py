"""The one place that knows which law y has, given the linear predictor.

The filter's loop calls `score` and `condition`. Forecasts and paths call a `Family`.
"""

import math
from typing import Protocol

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.dlm.bank import Bank, State
from priorcast.core.dlm.counts import (
    Counts,
    condition_counts,
    evolve_outages,
    push_count_lag,
    score_counts,
)
from priorcast.core.dlm.normal import Normal, censor_normal, condition_normal, score_normal
from priorcast.core.dlm.scratch import MemberCount, Scratch
from priorcast.core.dlm.steps import push_lag
from priorcast.core.dlm.system import NORMAL, ObservationModel
from priorcast.core.jit import inner, outlined
from priorcast.core.predictive import Predictive
from priorcast.core.simd.lanes import blocks, where


class Family(Protocol):
    def predictive(self, bank: Bank, rows: Floats) -> Predictive:
        """Return the distribution of y at each step, from the filter's record of forecasts."""

    def draw_scales(self, bank: Bank, k: int, count: int, rng: np.random.Generator) -> Floats:
        """Draw the root of the variance that member k's covariances are multiples of."""

    def draw_values(self, bank: Bank, k: int, signal: Floats, rng: np.random.Generator) -> Floats:
        """Draw y given member k's linear predictor, to which its normal noise has been added."""

    def as_lag(
        self, bank: Bank, k: int, signal: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Draw y likewise, and return it with what an autoregression reads of it."""


_NORMAL, _COUNTS = Normal(), Counts()


def family_of(bank: Bank) -> Family:
    return _COUNTS if bank.counts else _NORMAL


@inner
def set_open(
    observation: ObservationModel,
    state: State,
    work: Scratch,
    is_open: float,
    is_trading: float,
    n_members: MemberCount,
) -> None:
    """Set each member's chance that the step is a draw of its law, given the gate's chances."""
    for k in blocks(n_members):
        gated = (observation.family == NORMAL) | (observation.shift[k] != 0)
        work.open[k] = where(gated, is_open, is_trading)
    if len(state.in_outage):
        evolve_outages(observation, state, work)


@inner
def score(
    observation: ObservationModel, state: State, work: Scratch, y: float, n_members: MemberCount
) -> None:
    """Set each member's value, error, deviance and log density for y, in `work`."""
    if observation.family == NORMAL:
        score_normal(observation, state, work, y, n_members)
        if work.censored[0]:
            censor_normal(observation, state, work)
    else:
        score_counts(observation, work, y)


@outlined
def score_again(observation: ObservationModel, state: State, work: Scratch, y: float) -> None:
    """Score y again, at the few steps whose prior has changed since."""
    score(observation, state, work, y, len(work.f))


@inner
def condition(
    observation: ObservationModel, state: State, work: Scratch, y: float, n_members: MemberCount
) -> None:
    """Set the error and precision by which a scored y updates the state; both 0 for a NaN."""
    if math.isnan(y):
        for k in blocks(n_members):
            work.e[k] = work.precision[k] = 0.0
    elif observation.family == NORMAL:
        condition_normal(observation, state, work, n_members)
    else:
        condition_counts(state, work, y)


@inner
def remember(
    observation: ObservationModel, state: State, work: Scratch, known: bool, n_members: MemberCount
) -> None:
    """Make the step's value the first of the lags, or its forecast unless it is `known`."""
    if observation.family == NORMAL:
        push_lag(state, work, known, n_members)
    else:
        push_count_lag(observation, state, work, known)
