"""Exact maximum likelihood for ARIMA. Candidates are a bank's members, filtered side by side.

The search is over the polynomials alone, through partial autocorrelations sin(z), which keeps them
stationary and invertible. The regression and the variance are solved for at each candidate.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import log
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.classical.arima import (
    Differencing,
    Factors,
    Process,
    Start,
    error_block,
    first_state,
)
from priorcast.core.classical.arma import from_partials
from priorcast.core.classical.correlation import (
    autocorrelation,
    difference,
    partial_autocorrelation,
)
from priorcast.core.classical.newton import Cost, derivatives, minimise
from priorcast.core.classical.regression import independent_columns, least_variance
from priorcast.core.dlm.filter import score_members
from priorcast.core.dlm.superpose import Observation, superpose

_SIGNS = (1.0, -1.0, 1.0, -1.0)  # that turn a stationary phi into each of the factors
_MOST_CELLS = 2_000_000  # numbers held for the candidates that are filtered at once
_SEARCH_BUDGET = 5e7  # steps times covariance entries in a round, beyond which starts are fewer


@dataclass(frozen=True, kw_only=True)
class Problem:
    """What is known of a model. NaN, or a factor that is only an order, is to be estimated."""

    factors: Sequence[Floats | int]  # in the order of Factors
    differencing: Differencing
    linear: Floats  # the intercept, then beta
    variance: float

    @property
    def sought(self) -> int:
        """The number of ARMA coefficients to estimate."""
        return sum(factor for factor in self.factors if isinstance(factor, int))

    @property
    def unknowns(self) -> int:
        return self.sought + int(np.isnan([*self.linear, self.variance]).sum())

    @property
    def states(self) -> int:
        """Of the ARMA part."""
        p, q, P, Q = (each if isinstance(each, int) else len(each) for each in self.factors)
        return max(p + P * self.differencing.period, q + Q * self.differencing.period + 1)

    def seconds(self, steps: int, *, gaps: bool) -> float:
        """Return roughly how long the estimate takes."""
        states, d = self.states + gaps * self.differencing.span, self.sought
        starts = self.scattered_starts(steps)
        lanes = (d * d + d + 1) * ((1 + starts) * (6 + d * d / 3) if starts else 12)
        passes = steps * (states**2 + 50) * (1 + np.isnan(self.linear).sum())
        return float(0.005 + 1e-9 * lanes * (passes + 3 * states**3))

    def scattered_starts(self, steps: int) -> int:
        """Return how many the search can afford. A pure autoregression has a single peak."""
        d = self.sought
        if not any(isinstance(own, int) and own for own in self.factors[1::2]):
            return 0
        work = steps * (self.states**2 + 50) * (d * d + d + 1)
        return int(np.clip(_SEARCH_BUDGET / work, 1, min(2 * d, 10)))

    def factors_at(self, coefficients: Floats) -> Factors:
        """Return the factors, with the coefficients (sought, K) in the open places."""
        factors, members = [], coefficients.shape[1]
        for factor in self.factors:
            if isinstance(factor, int):
                factors.append(coefficients[:factor])
                coefficients = coefficients[factor:]
            else:
                factors.append(np.repeat(factor[:, None], members, axis=1))
        return Factors(*factors)

    def coefficients_at(self, z: Floats) -> Floats:
        """Return the coefficients (sought, K) for any real z of that shape."""
        factors = zip(self.factors, self.factors_at(np.sin(z)), _SIGNS, strict=True)
        found = [sign * from_partials(r) for own, r, sign in factors if isinstance(own, int)]
        return np.vstack([z[:0], *found])


class Estimate(NamedTuple):
    process: Process
    errors: Floats  # standard errors of the sought coefficients, the linear terms and the variance
    correlation: Floats  # of those errors; the three groups are independent in a long series
    log_likelihood: float
    observations: int  # that the likelihood covers
    redundant: list[int]  # linear terms that the others account for, which are left at 0
    exact: bool  # whether the series leaves no error to measure

    def criteria(self, unknowns: int) -> tuple[float, float | None, float]:
        """Return AIC, AICc and BIC. AICc needs more observations than unknowns and one."""
        deviance, n, k = -2 * self.log_likelihood, self.observations, unknowns - len(self.redundant)
        corrected = deviance + 2 * k * n / (n - k - 1) if n > k + 1 else None
        return deviance + 2 * k, corrected, deviance + k * log(n)


class _Profile(NamedTuple):
    """By candidate."""

    log_likelihood: Floats
    variance: Floats
    linear: Floats  # (K, columns)
    information: Floats  # (K, columns, columns) about those, for a unit variance


def estimate(problem: Problem, y: Floats, x: Floats, tick: Callable[[], None]) -> Estimate:
    """Estimate the model from y (T,) and x (T, columns). `tick` is called now and then."""
    data = _Data(problem, y, x, tick)
    z = np.zeros(problem.sought)
    if problem.sought and not data.exact:

        def cost(points: Floats) -> Floats:
            return -data.profile(problem.coefficients_at(points)).log_likelihood

        z = minimise(cost, _starts(cost, data.guess(), problem.scattered_starts(len(y))))
    coefficients = problem.coefficients_at(z[:, None])
    best = data.profile(coefficients)
    variance = float(best.variance[0])
    linear, errors = data.linear.copy(), np.full(len(data.linear), np.nan)
    linear[data.free] += best.linear[0] / data.units
    linear_errors, linear_correlation = _errors(best.information[0])
    errors[data.free] = np.sqrt(variance) * linear_errors / data.units
    process = Process(
        factors=problem.factors_at(coefficients),
        differencing=problem.differencing,
        intercept=float(linear[0]),
        beta=linear[1:],
        variance=variance,
    )
    correlation, sought = np.eye(problem.sought + len(errors) + 1), slice(problem.sought)
    arma_errors, correlation[sought, sought] = data.standard_errors(coefficients)
    correlation[np.ix_(*[problem.sought + data.free] * 2)] = linear_correlation
    errors = np.r_[arma_errors, errors, variance * np.sqrt(2 / data.count)]
    likelihood = float(best.log_likelihood[0])
    return Estimate(
        process, errors, correlation, likelihood, data.count, data.redundant, data.exact
    )


def _starts(cost: Cost, guess: Floats, count: int) -> Floats:
    """Return the guess and the best of a scatter, as an MA part makes for several peaks."""
    if not count:
        return guess[None]
    scatter = np.random.default_rng(0).uniform(-1.4, 1.4, (len(guess), 8 * count))
    return np.vstack([guess, scatter.T[np.argsort(cost(scatter))[:count]]])


def _errors(information: Floats) -> tuple[Floats, Floats]:
    """Return standard errors, NaN unless the likelihood has a proper peak, and correlations."""
    if np.isfinite(information).all():
        values, vectors = np.linalg.eigh(information)
        if (values > 1e-14 * values.max(initial=0)).all():
            covariance = vectors / values @ vectors.T
            errors = np.sqrt(np.diag(covariance))
            return errors, covariance / errors / errors[:, None]
    return np.full(len(information), np.nan), np.eye(len(information))


class _Data:
    """The series and its regressors, less their least-squares fit so that no digits are lost.

    With no gaps they are differenced once and for all, and the filter needs only the ARMA's states.
    """

    def __init__(self, problem: Problem, y: Floats, x: Floats, tick: Callable[[], None]) -> None:
        self.problem, self.tick, self.differencing = problem, tick, problem.differencing
        seen = np.flatnonzero(~np.isnan(y + x.sum(axis=1)))
        columns = np.column_stack([y, _unit_drift(len(y), self.differencing), x])
        columns[np.isnan(columns).any(axis=1)] = np.nan
        columns = columns[seen[0] : seen[-1] + 1]
        sizes = np.nanmax(np.abs(columns), axis=0)
        if len(columns) == len(seen):
            columns = difference(columns, *self.differencing)
            self.differencing = Differencing(period=self.differencing.period)
        start = Start(np.isnan(columns[:, 0]), self.differencing)
        self.scored = ~start.missing[start.first.stop :]
        self.scored[start.vague_steps] = False
        self.count = int(self.scored.sum())

        self.linear, sought = np.nan_to_num(problem.linear), np.isnan(problem.linear)
        columns[:, 0] -= columns[:, 1:] @ self.linear
        white = Factors(*np.empty((4, 0, 1)))
        plain = (
            self._whiten(white, columns)[0][0] if self.differencing.span else columns[self.scored]
        )
        varies = np.abs(plain[:, 1:]).max(axis=0) > 1e-13 * sizes[1:]
        open_ = np.flatnonzero(sought & varies)
        self.free = open_[independent_columns(plain[:, 1 + open_])]
        self.redundant = sorted(set(np.flatnonzero(sought).tolist()) - set(self.free.tolist()))
        self.units = np.linalg.norm(plain[:, 1 + self.free], axis=0)
        design = plain[:, 1 + self.free] / self.units
        fit = np.linalg.lstsq(design, plain[:, 0])[0]
        self.linear[self.free] = fit / self.units
        self.least = least_variance(sizes[0])
        self.residuals = plain[:, 0] - design @ fit
        self.exact = bool(np.mean(self.residuals**2) <= self.least)
        regressors = columns[:, 1 + self.free] / self.units
        self.columns = np.column_stack([columns[:, 0] - regressors @ fit, regressors])

    def guess(self) -> Floats:
        """Return the z of Yule and Walker's autoregression, with the other coefficients at 0."""
        z, p = np.zeros(self.problem.sought), self.problem.factors[0]
        if isinstance(p, int) and np.var(self.residuals) > self.least:
            partials = partial_autocorrelation(autocorrelation(self.residuals, p))
            z[:p] = np.arcsin(partials[1:].clip(-0.99, 0.99))
        return z

    def profile(self, coefficients: Floats) -> _Profile:
        """Return the best likelihood for each column of coefficients; NaN where unsound."""
        states = self.problem.states + self.differencing.span
        width = max(_MOST_CELLS // (self.columns.size + states**2), 1)
        parts = [
            self._profile(coefficients[:, i : i + width])
            for i in range(0, coefficients.shape[1], width)
        ]
        return _Profile(*map(np.concatenate, zip(*parts, strict=True)))

    def standard_errors(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Return them and their correlations, from the curvature of the profile likelihood."""
        if self.exact or not len(coefficients):
            return np.full(len(coefficients), np.nan), np.eye(len(coefficients))
        hessians = derivatives(lambda at: -self.profile(at).log_likelihood, coefficients.T)[2]
        return _errors(hessians[0])

    def _profile(self, coefficients: Floats) -> _Profile:
        self.tick()
        errors, Q = self._whiten(self.problem.factors_at(coefficients), self.columns)
        gram = errors.mT @ errors
        # No forecast can beat the innovation's own variance, unless rounding has taken over.
        sound = (Q.min(axis=0) > 1 - 1e-4) & np.isfinite(gram).all(axis=(1, 2))
        gram[~sound] = np.eye(gram.shape[1])
        information, squares = gram[:, 1:, 1:], gram[:, 0, 0]
        linear = gram[:, 0, 1:].copy()
        if linear.size:
            ridged = information * (1 + 1e-14 * np.eye(linear.shape[1]))
            linear[:] = np.linalg.solve(ridged, linear[:, :, None])[:, :, 0]
            squares = squares - (linear * gram[:, 0, 1:]).sum(axis=1)
        variance = np.maximum(squares / self.count, self.least)
        if not np.isnan(self.problem.variance):
            variance[:] = self.problem.variance
        deviance = self.count * np.log(2 * np.pi * variance) + np.log(Q).sum(axis=0)
        likelihood = np.where(sound, -0.5 * (deviance + squares / variance), np.nan)
        return _Profile(likelihood, variance, linear, information)

    def _whiten(self, factors: Factors, columns: Floats) -> tuple[Floats, Floats]:
        """Return each column's standardised errors (K, count, columns), and their Q (count, K)."""
        span = self.differencing.span
        block = error_block(factors, self.differencing, columns[:span, 0])
        bank = superpose([block], Observation(noise=0.0))
        errors = np.empty((bank.members, self.count, columns.shape[1]))
        for j, column in enumerate(columns.T):
            bank.state.m[:] = first_state(column[:span], bank.size)[:, None]
            steps = score_members(bank, column[span:], keep="forecasts").one_step
            Q = steps.Q[self.scored]
            errors[:, :, j] = ((column[span:, None] - steps.f)[self.scored] / np.sqrt(Q)).T
        return errors, Q


def _unit_drift(count: int, differencing: Differencing) -> Floats:
    """Return a series whose differences are all 1: the regressor of the intercept."""
    values = np.ones(count)
    for lag in [1] * differencing.d + [differencing.period] * differencing.D:
        padded = np.pad(values, (0, -count % lag))
        values = padded.reshape(-1, lag).cumsum(axis=0).ravel()[:count]
    return values
