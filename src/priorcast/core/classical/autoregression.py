"""AR(p) given its first values: least squares, and the posterior under the prior 1 / v.

    y_t = c + sum phi_j (y_{t-j} - centre) + N(0, v)

Only rows with every lag observed count. The posterior is a state of the filter, whose step is
then the exact update.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, stdtrit

from priorcast.core.arrays import Floats, Ints
from priorcast.core.classical.regression import COLLINEAR, least_variance
from priorcast.core.dlm.bank import OBSERVED, STEPS, Bank, unpack
from priorcast.core.dlm.components import autoregression, custom
from priorcast.core.dlm.paths import covariance_root
from priorcast.core.dlm.superpose import Observation, superpose

_CHUNK = 8192  # rows factored at a time


def run_lengths(y: Floats) -> Ints:
    """Return, at each step, the number of values in a row that end there."""
    steps = np.arange(len(y))
    return steps - np.maximum.accumulate(np.where(np.isnan(y), steps, -1))


def usual_max_order(y: Floats) -> int:
    """Return 10 log10 T, or less, to keep half the values as rows and three for each lag."""
    runs = run_lengths(y)
    count = int(np.count_nonzero(runs))
    orders = range(1, int(10 * np.log10(max(count, 1))) + 1)
    return sum(int(np.count_nonzero(runs > p) >= max(3 * p + 1, count / 2)) for p in orders)


@dataclass(frozen=True)
class Regression:
    """y on an intercept, if any, and its lags 1 to `order`, at the steps `rows`."""

    y: Floats
    order: int
    intercept: bool
    rows: Ints

    @staticmethod
    def of(y: Floats, order: int, intercept: bool) -> "Regression":
        return Regression(y, order, intercept, np.flatnonzero(run_lengths(y) > order))

    @property
    def size(self) -> int:
        return self.order + self.intercept

    @property
    def dof(self) -> float:
        return len(self.rows) - self.size

    @property
    def s2(self) -> float:
        return float(self.variances()[-1])

    @cached_property
    def centre(self) -> float:
        """0, unless the level so dwarfs the variation that lags would pass for the intercept."""
        first = self.y[self.rows[: self.size + 1]]
        return float(first[0]) if self.intercept and abs(first[0]) > 100 * np.ptp(first) else 0.0

    @cached_property
    def triangle(self) -> Floats:
        """R of the QR factors of the regressors and, in the last column, y."""
        lags, R = np.r_[1 : self.order + 1, 0], np.zeros((self.size + 1, self.size + 1))
        for start in range(0, len(self.rows), _CHUNK):
            values = self.y[self.rows[start : start + _CHUNK, None] - lags] - self.centre
            ones = np.ones((len(values), int(self.intercept)))
            R = np.asarray(np.linalg.qr(np.vstack([R, np.hstack([ones, values])]), mode="r"))
        return R

    @cached_property
    def novelty(self) -> Floats:
        """The share of each column's length that the columns before it leave unexplained."""
        lengths = np.linalg.norm(self.triangle, axis=0)
        return np.asarray(np.abs(np.diag(self.triangle)) / np.where(lengths > 0, lengths, 1.0))

    def identified(self) -> "Regression":
        """Keep the same rows, and the lags before the first that is collinear with the others."""
        order = int(np.cumprod(self.novelty[int(self.intercept) : -1] > COLLINEAR).sum())
        return self if order == self.order else replace(self, order=order)

    @cached_property
    def floor(self) -> float:
        return least_variance(np.abs(self.y[self.rows]).max())

    @property
    def exact(self) -> bool:
        """Whether the fit leaves no error."""
        return bool(self.variances()[-1] <= self.floor or self.novelty[-1] < 1e-13)

    def variances(self) -> Floats:
        """Return s^2 on these rows for each order from 0."""
        squares = np.cumsum(self.triangle[::-1, -1] ** 2)[::-1]
        s2 = squares / (len(self.rows) - np.arange(self.size + 1))
        return np.asarray(np.maximum(s2[int(self.intercept) :], self.floor))

    def criteria(self) -> tuple[Floats, Floats]:
        """Return AIC and BIC for each order from 0."""
        count, orders = len(self.rows), np.arange(self.order + 1)
        fit = count * np.log(self.variances())
        return fit + 2 * orders, fit + np.log(count) * orders

    def earliest(self) -> "Regression | None":
        """Return the first rows that make a proper posterior, sound enough to carry on from."""
        spare = 1
        while spare <= self.dof:
            head = replace(self, rows=self.rows[: self.size + spare])
            if head.novelty.min() > 1e-4:
                return head
            spare *= 2
        return None

    def bank(self) -> Bank:
        """Return the posterior at the last row."""
        R, t = self.triangle, int(self.rows[-1]) + 1
        inverse = np.linalg.inv(R[:-1, :-1])
        m, C = inverse @ R[:-1, -1], inverse @ inverse.T
        blocks = []
        if self.intercept or not self.order:  # a bank needs a state, if only one held at 0
            blocks.append(custom([1.0], [[1.0]], kind="intercept"))
        if self.order:
            blocks.append(replace(autoregression(self.order), F=np.full(self.order, -self.centre)))
        bank = superpose(blocks, Observation(S=self.s2, n=self.dof))
        state = bank.state
        state.m[: self.size, 0] = m
        state.m[0] += self.centre
        state.C[: self.size * (self.size + 1) // 2, 0] = C[np.tri(self.size, dtype=bool)]
        state.lags[:, 0, 0] = self.y[t - self.order : t][::-1]
        state.max_F_squared[len(state.m) - self.order :] = 0.0
        state.counters[STEPS], state.counters[OBSERVED] = t, len(self.rows)
        system = bank.system.replacing(complete_lags=True, min_S=np.array([self.floor]))
        return replace(bank, system=system)


class Posterior(NamedTuple):
    """(intercept, phi) is Student-t(dof; mean, s2 root root'), and v is IG(dof / 2, dof s2 / 2)."""

    mean: Floats
    root: Floats
    s2: float
    dof: float

    @staticmethod
    def of(bank: Bank) -> "Posterior":
        """Read it from the filter's state, with the centre taken out. No intercept is 0."""
        state, order = bank.state, len(bank.state.lags)
        absent = int(bank.size == order)
        mean = np.pad(state.m[:, 0], (absent, 0))
        root = np.pad(covariance_root(unpack(state.C[:, 0], bank.size)).T, (absent, 0))
        added = bank.observation.f_values[bank.size - order :]
        mean[0] += added @ mean[1:]
        root[0] += added @ root[1:]
        return Posterior(mean, root, float(state.S[0]), float(state.n[0]))

    @property
    def scales(self) -> Floats:
        return np.asarray(np.sqrt(self.s2) * np.linalg.norm(self.root, axis=1))

    def marginals(self, probabilities: Sequence[float]) -> list[tuple[float, float, Floats]]:
        """Return the mean, sd and quantiles of each coefficient, and then of v.

        A moment that does not exist is NaN.
        """
        p, n, s2 = np.array(probabilities), self.dof, self.s2
        inflation = n / (n - 2) if n > 2 else np.nan
        coefficients = [
            (mean, scale * np.sqrt(inflation), mean + scale * stdtrit(n, p))
            for mean, scale in zip(self.mean, self.scales, strict=True)
        ]
        sd = s2 * inflation * np.sqrt(2 / (n - 4)) if n > 4 else np.nan
        return [*coefficients, (s2 * inflation, sd, n * s2 / chdtri(n, p))]

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return independent draws of the coefficients (count, 1 + p), and of v."""
        v = self.s2 * self.dof / rng.chisquare(self.dof, count)
        noise = rng.standard_normal((count, len(self.mean))) @ self.root.T
        return self.mean + np.sqrt(v)[:, None] * noise, v


def conditional_bank(y: Floats, coefficients: Floats, variance: float) -> Bank:
    """Return the model with (intercept, phi) known, after its first p values in a row.

    Its states are the last p values, so gaps and forecasts are exact.
    """
    p = len(coefficients) - 1
    t = int(np.argmax(run_lengths(y) >= p)) + 1 if p else 0
    size = max(p, 1)
    first, G, m0 = np.eye(1, size)[0], np.eye(size, k=-1), np.zeros(size)
    G[0, :p], m0[:p] = coefficients[1:], y[t - p : t][::-1]
    block = custom(first, G, coefficients[0] * first, kind="ar").having(m0=m0, W=np.diag(first))
    bank = superpose([block], Observation(S=variance, noise=0.0))
    bank.state.counters[STEPS] = t
    return bank
