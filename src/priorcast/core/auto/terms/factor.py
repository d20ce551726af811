"""A group's common factor, as columns of x: its log, and the doubts about that beyond the history."""

from dataclasses import dataclass

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.auto.measure import Measurement
from priorcast.core.auto.terms.base import Component, Evidence, Members, States
from priorcast.core.auto.terms.calendar import PATTERN_CHANGE
from priorcast.core.auto.terms.regressor import Coefficients


@dataclass(frozen=True, eq=False)
class CommonFactor(Coefficients):
    """Its one coefficient is the series' loading, which begins at the group's."""

    doubts: tuple[int, ...] = ()  # the columns of a lasting error's sd, and of a fleeting one's
    factors: bool = False  # whether members put it on their own scales

    hyperparameters = ()

    def variances(self, evidence: Evidence) -> Floats:
        return self._about_lent(evidence, np.zeros(1))

    def expected(self, steps: slice, powers: Floats) -> Floats:
        assert self.lent
        logs = self.columns(steps)[:, 0]
        rows = [np.expm1(p * logs) / p if self.factors and p else logs for p in powers]
        return np.asarray(self.lent.mean * rows)

    def states(self, found: Measurement, members: Members) -> States:
        assert self.lent
        effect, usual = found.effect(self), self.lent.mean * members.size
        own, left = effect.mean[members.scale, 0], effect.variance[members.scale, 0]
        prior = (
            left
            if members.centred
            else np.minimum(own**2 + left, found.evidence(self)[2][members.scale, 0])
        )
        squares = [(usual + own) ** 2 + left] * len(self.doubts)
        return States(
            Component(self.kind, self.kind, (*self.at, *self.doubts), self.factors),
            np.array([usual + own * members.centred, *(0 * each for each in squares)]),
            np.array([prior, *squares]),
            np.array([prior * PATTERN_CHANGE, *(i * each for i, each in enumerate(squares))]),
            len(self.doubts) // 2,
        )
