"""A group's common factor, as columns of x: its log, and the doubts about that in the future."""

from dataclasses import dataclass

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.auto.likelihoods import Likelihood
from priorcast.core.auto.measure import Measurement
from priorcast.core.auto.terms.base import Component, Evidence, Members, States, shrunk
from priorcast.core.auto.terms.calendar import PATTERN_CHANGE
from priorcast.core.auto.terms.regressor import Coefficients


@dataclass(frozen=True, eq=False)
class CommonFactor(Coefficients):
    """Its one coefficient is the series' loading, which begins at the group's.

    The loading is measured on the likelihood's first scale, and each member takes it to its own.
    """

    law: Likelihood
    doubts: tuple[int, ...] = ()  # the columns of a lasting error's sd, and of a fleeting one's

    hyperparameters = ()

    def columns(self, steps: slice) -> Floats:
        return self._on_each_scale(steps)[0, :, None]

    def variances(self, evidence: Evidence) -> Floats:
        assert self.lent
        usual, one = self.lent.variance * (evidence.size / self.lent.reach) ** 2, np.ones(1)
        return shrunk(evidence.estimate**2, evidence.noise, one, usual[None], one, 1.0)

    def expected(self, steps: slice, sizes: Floats) -> Floats:
        assert self.lent
        return np.asarray(
            self.lent.mean * self._levels(steps)[:, None] * self._on_each_scale(steps)
        )

    def states(self, found: Measurement, members: Members) -> States:
        assert self.lent
        effect, levels = found.effect(self), self._levels(found.steps)
        own, left = effect.mean[0, 0] / levels[0], effect.variance[0, 0] / levels[0] ** 2
        most = max(self.lent.variance[0], own**2)
        prior = min(left if members.centred else own**2 + left, most)
        squares = [(self.lent.mean[0] + own) ** 2 + min(left, most)] * len(self.doubts)
        mean = [self.lent.mean[0] + own * members.centred, *(0.0 for _ in squares)]
        change, sizes = [prior * PATTERN_CHANGE, 0.0, *squares[1:]], levels[members.scale]
        return States(
            Component(self.kind, self.kind, (*self.at, *self.doubts), self.law.linear),
            np.outer(mean, sizes),
            np.outer([prior, *squares], sizes**2),
            np.outer(change[: len(mean)], sizes**2),
            len(self.doubts) // 2,
        )

    def loading(self, found: Measurement) -> float:
        assert self.lent
        return float(
            self.lent.mean[0] + found.effect(self).mean[0, 0] / self._levels(found.steps)[0]
        )

    def _on_each_scale(self, steps: slice) -> Floats:
        logs, powers = self.values[steps, 0], self.law.powers * self.law.linear
        return np.array([np.expm1(p * logs) / p if p else logs for p in powers])

    def _levels(self, steps: slice) -> Floats:
        """Return what a change of 100% is on each scale, at a step where the factor is 0."""
        seen, powers = ~np.isnan(self.law.y[steps]), self.law.powers[:, None] * self.law.linear
        sizes, logs = np.abs(self.law.y[steps][seen]), self.values[steps, 0][seen]
        totals = (sizes**powers).sum(axis=1), np.exp(powers * logs).sum(axis=1)
        return np.asarray((totals[0] + 1e-100) / (totals[1] + 1e-100))
