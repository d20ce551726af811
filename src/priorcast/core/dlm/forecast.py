"""Forecasts from a bank: step by step, as joint paths, and of the total over the horizon."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.dlm.bank import Bank, unpack
from priorcast.core.dlm.family import family_of
from priorcast.core.dlm.filter import Run, Schedule, run
from priorcast.core.dlm.interventions import square_root
from priorcast.core.predictive import Predictive
from priorcast.core.transform import LARGEST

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
        """(len(probabilities), h). Exact, but for an autoregression beyond its first step."""
        values = self.ahead.one_step.quantiles(probabilities)
        if len(self.bank.state.lags) and len(self.x) > 1 and not np.isnan(values).any():
            values[:, 1:] = np.quantile(self._sample[:, 1:], probabilities, axis=0)
        return values

    def total_quantiles(self, probabilities: Sequence[float]) -> Floats:
        """Of the sum over the horizon. Exact where that is linear in the states and the noise."""
        bank, steps = self.bank, self.ahead.one_step
        linear = (bank.observation.power == 1).all() and not len(bank.state.lags)
        clipped = bank.floor > -np.inf and (steps.quantiles([0.001]) <= bank.floor).any()
        if not linear or clipped or self.ahead.shocks:
            return np.quantile(self._sample.sum(axis=1), probabilities)
        f, Q = steps.f.sum(axis=0, keepdims=True), self._total_variance()[None]
        total = Predictive(f, Q, steps.n[:1], steps.weight[:1], *steps[4:])
        return np.asarray(total.quantiles(probabilities)[:, 0])

    def paths(self, count: int) -> Floats:
        """(count, h) joint draws, in the data's units."""
        rng = np.random.default_rng(self.seed)
        weights = self.bank.weights
        members = rng.choice(len(weights), count, p=weights / weights.sum())
        G, W = self.bank.dense_G(), self.ahead.bank.dense_W()
        paths = np.empty((count, len(self.x)))
        for k in np.unique(members):
            chosen = members == k
            paths[chosen] = self._simulate(k, G[:, :, k], W[:, :, k], int(chosen.sum()), rng)
        np.nan_to_num(paths, copy=False, nan=LARGEST)
        np.clip(paths, max(self.bank.floor, -LARGEST), LARGEST, out=paths)
        return paths

    @cached_property
    def _sample(self) -> Floats:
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

    @np.errstate(over="ignore", invalid="ignore")  # a draw of the coefficients may be explosive
    def _simulate(
        self, k: int, G: Floats, W: Floats, count: int, rng: np.random.Generator
    ) -> Floats:
        """Draw member k's V, then its state, then each step's noise."""
        system, state = self.bank.system, self.bank.state
        family = family_of(self.bank)
        sd = family.draw_scales(self.bank, k, count, rng)

        def noise(root: Floats) -> Floats:
            return np.asarray(sd[:, None] * (rng.standard_normal((count, len(root))) @ root))

        theta = state.m[:, k] + noise(covariance_root(unpack(state.C[:, k], self.bank.size)))
        lags = state.lags[:, 0, k] + noise(covariance_root(state.lags[:, 1:, k]))
        lagged = system.observation.f_sources < 0
        lag_states, lag_of = (
            system.observation.f_states[lagged],
            -system.observation.f_sources[lagged] - 1,
        )
        root_W, paths = covariance_root(W), np.empty((count, len(self.x)))
        moving = W.any() or system.dynamics.offset[:, k].any() or (np.eye(len(G)) != G).any()
        for j, F in enumerate(self.bank.dense_F(self.x)):
            if moving:
                theta = system.dynamics.offset[:, k] + theta @ G.T + noise(root_W)
            mean, variance = 0.0, system.observation.noise[k]
            if shock := self.ahead.shocks.get(j):
                theta = theta @ shock.K[k].T + shock.h[k] + noise(square_root(shock.H[k]))
                mean, variance = shock.effect[0, k], variance + shock.effect[1, k]
            paths[:, j] = theta @ F + mean + np.sqrt(variance) * sd * rng.standard_normal(count)
            if len(lag_of):
                paths[:, j] += (theta[:, lag_states] * lags[:, lag_of]).sum(axis=1)
                lags = np.column_stack([paths[:, j], lags[:, :-1]])
        return family.draw_values(self.bank, k, paths, rng)


def covariance_root(covariance: Floats) -> Floats:
    """A U with U'U = covariance. It is found from the correlations, as states differ in units."""
    sd = np.sqrt(np.maximum(np.diag(covariance), 0))
    unit = np.where(sd > 0, sd, 1.0)
    return np.asarray(square_root(np.clip(covariance / unit / unit[:, None], -1, 1)) * sd)
