"""A forecast's distribution as it is reported: the model's own, or moved by overrides."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.dlm.forecast import Forecast
from priorcast.core.overrides import Move, Overrides
from priorcast.core.predictive import Point


@dataclass(frozen=True)
class Reported:
    ahead: Forecast
    point: Point
    overrides: Overrides | None

    def summary(self, probabilities: Sequence[float]) -> tuple[Floats, Floats]:
        """Return the point forecasts with these quantiles under them, and the baseline."""
        own = self.ahead.summary(self.point, probabilities)
        if self.overrides is None or not np.isfinite(own).all():
            return own, own[0]
        yhat = self.overrides.applied(own[0], self.ahead.bank.ceiling)
        return np.vstack([yhat, self._move.quantiles(own[1:], self.sample, probabilities)]), own[0]

    def paths(self, count: int, seed: int) -> Floats:
        ahead = self.ahead if seed == self.ahead.seed else replace(self.ahead, seed=seed)
        return self._moved(ahead.paths(count), seed)

    @cached_property
    def sample(self) -> Floats:
        return self._moved(self.ahead.sample, self.ahead.seed)

    def total_quantiles(self, probabilities: Sequence[float]) -> Floats:
        if self.overrides is None:
            return self.ahead.total_quantiles(probabilities)
        if self.ahead.bank.counts:
            return np.quantile(self.sample.sum(axis=1), probabilities, method="inverted_cdf")
        return np.quantile(self.sample.sum(axis=1), probabilities)

    def _moved(self, draws: Floats, seed: int) -> Floats:
        if self.overrides is None:
            return draws
        return self._move.draws(draws, np.random.default_rng([seed, 3]))

    @cached_property
    def _move(self) -> Move:
        assert self.overrides is not None
        bank = self.ahead.bank
        point: Point = "mean" if bank.counts or bank.prefers_mean else self.point
        centre, bounds = self.ahead.summary(point, [])[0], (bank.floor, bank.ceiling)
        kind = {"counts": bank.counts, "median": point == "median"}
        return Move.of(self.overrides, centre, self.ahead.sample, bounds=bounds, **kind)
