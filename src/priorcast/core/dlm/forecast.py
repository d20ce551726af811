"""Forecasts from a bank: step by step, as joint paths, and of the total over the horizon."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.dlm.bank import Bank, unpack
from priorcast.core.dlm.filter import Run, Schedule, run
from priorcast.core.dlm.paths import draw_paths
from priorcast.core.dlm.running_totals import is_certain
from priorcast.core.predictive import Point
from priorcast.core.student_predictive import StudentPredictive

SIMULATED_PATHS = 4000  # behind a quantile that has no closed form
SIMULATED_VALUES = 20_000_000  # a very long horizon gets fewer paths, to bound the memory


@dataclass(frozen=True)
class Forecast:
    """The next len(x) steps. Whatever is simulated repeats under `seed`."""

    bank: Bank
    x: Floats  # (h, columns)
    interventions: Schedule = field(default_factory=dict)
    seed: int = 0

    @cached_property
    def ahead(self) -> Run:
        """A forecast is the filter run through missing values."""
        missing = np.full(len(self.x), np.nan)
        return run(self.bank, missing, self.x, keep="forecasts", interventions=self.interventions)

    def quantiles(self, probabilities: Sequence[float]) -> Floats:
        """Return (len(probabilities), h), exact but for lags or a running total beyond a step."""
        values, carried = self.ahead.one_step.quantiles(probabilities), self.ahead.carried
        if carried and not np.isnan(values).any():
            exact = is_certain(self.bank) and np.isfinite(carried.least).all()
            if exact and len(self.x) == 1:
                return values
            drawn = self._sample_quantiles(self.sample, probabilities)
            return (
                np.maximum(values[:, :1], drawn * (np.arange(len(self.x)) > 0)) if exact else drawn
            )
        if self._simulates_steps and not np.isnan(values).any():
            values[:, 1:] = self._sample_quantiles(self.sample[:, 1:], probabilities)
        return values

    def summary(self, point: Point, probabilities: Sequence[float]) -> Floats:
        """Return the point forecasts, and under them these quantiles."""
        if point == "median":
            return self.quantiles([0.5, *probabilities])
        return np.vstack([self.mean(), self.quantiles(probabilities)])

    def mean(self) -> Floats:
        """Return the mean of each step, exact where its quantiles are."""
        means = self.ahead.one_step.mean()
        if self._simulates_steps and not np.isnan(means).any():
            later = self.sample[:, 1:]  # a few draws of the coefficients may be explosive
            means[1:] = np.clip(later, *np.quantile(later, [1e-3, 1 - 1e-3], axis=0)).mean(axis=0)
        return means

    def total_quantiles(self, probabilities: Sequence[float]) -> Floats:
        """Return those of the horizon's sum, exact where it is linear in states and noise."""
        bank, steps = self.bank, self.ahead.one_step
        linear = (bank.observation.power == 1).all() and not len(bank.state.lags) and not bank.gate
        linear = linear and not bank.slot_count and steps.f.shape[1] == bank.members
        linear = linear and not bank.cumulative
        if not linear or bank.varies or self.ahead.shocks or self._bounds_bind():
            return self._sample_quantiles(self.sample.sum(axis=1), probabilities)
        f, Q = steps.f.sum(axis=0, keepdims=True), self._total_variance()[None]
        mixture = steps.steps(slice(1)).mixture._replace(f=f, Q=Q)
        total = StudentPredictive(mixture, len(self.x) * bank.floor, len(self.x) * bank.ceiling)
        return np.asarray(total.quantiles(probabilities)[:, 0])

    def paths(self, count: int) -> Floats:
        """Return (count, h) joint draws, in the data's units."""
        return draw_paths(self.bank, self.ahead, self.x, count, np.random.default_rng(self.seed))

    @property
    def _simulates_steps(self) -> bool:
        return len(self.bank.state.lags) > 0 and len(self.x) > 1

    def _sample_quantiles(self, sample: Floats, probabilities: Sequence[float]) -> Floats:
        if self.bank.counts:
            return np.quantile(sample, probabilities, axis=0, method="inverted_cdf")
        return np.quantile(sample, probabilities, axis=0)

    def _bounds_bind(self) -> bool:
        if self.bank.floor == -np.inf and self.bank.ceiling == np.inf:
            return False
        low, high = self.ahead.one_step.quantiles([0.001, 0.999])
        return bool((low <= self.bank.floor).any() or (high >= self.bank.ceiling).any())

    @cached_property
    def sample(self) -> Floats:
        """The draws (N, h) behind whatever has no closed form."""
        return self.paths(min(SIMULATED_PATHS, SIMULATED_VALUES // len(self.x)))

    def _total_variance(self) -> Floats:
        """Each step's noise reaches the sum through u_j = F_j + G' u_{j+1}."""
        bank = self.bank
        G, W = bank.dense_G(), self.ahead.bank.dense_W()
        u, variance = np.zeros((bank.size, bank.members)), len(self.x) * bank.observation.noise
        for F in bank.dense_F(self.x)[::-1]:
            u = u + F[:, None]
            variance = variance + np.einsum("ik,ijk,jk->k", u, W, u)
            u = np.einsum("ijk,ik->jk", G, u)
        variance = variance + np.einsum("ik,ijk,jk->k", u, unpack(bank.state.C, bank.size), u)
        return np.asarray(variance * bank.state.S)
