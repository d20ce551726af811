"""Regression with seasonal ARIMA errors, as a dynamic linear model with no observation noise.

    y_t = x_t' beta + u_t        (1 - B)^d (1 - B^s)^D u_t = intercept + w_t        w_t ~ ARMA

The first d + D s values of u have a flat prior, so the likelihood is that of the rest given them.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats, Ints
from priorcast.core.classical.arma import with_differences, with_seasonal
from priorcast.core.classical.roots import Complexes, reciprocal_roots
from priorcast.core.dlm.bank import LOG_LIKELIHOOD, STEPS, Bank
from priorcast.core.dlm.components import (
    Block,
    arma,
    custom,
    regression,
    stationary_covariance,
    trend,
)
from priorcast.core.dlm.filter import run
from priorcast.core.dlm.superpose import Observation, superpose

VAGUE = 1e8  # the variance of a first value that is missing, in innovation variances


class Factors(NamedTuple):
    """The coefficients of the four polynomials, each (order, K)."""

    ar: Floats
    ma: Floats
    seasonal_ar: Floats
    seasonal_ma: Floats

    def multiplied(self, period: int) -> tuple[Floats, Floats]:
        """Return phi and theta of the one ARMA process that they make."""
        phi = -with_seasonal(-self.ar, -self.seasonal_ar, period)
        return phi, with_seasonal(self.ma, self.seasonal_ma, period)


class Differencing(NamedTuple):
    d: int = 0
    D: int = 0
    period: int = 1

    @property
    def span(self) -> int:
        """How many values it takes to start."""
        return self.d + self.D * self.period

    @property
    def coefficients(self) -> Floats:
        """The delta of u_t = sum delta_j u_{t-j} + intercept + w_t."""
        return with_differences(np.empty(0), *self)


@dataclass(frozen=True, kw_only=True)
class Process:
    """A model with every number given."""

    factors: Factors  # of one member
    differencing: Differencing
    intercept: float
    beta: Floats
    variance: float

    def bank(self, first: Floats, *, stationary: bool = True) -> Bank:
        """Return the state after the `first` values of u; if not stationary, at rest.

        The level is the mean, or else 0. It is there for interventions and the monitor to move.
        """
        errors = error_block(self.factors, self.differencing, first, stationary=stationary)
        level = trend(1).having(name="level", m0=np.array([0.0 if len(first) else self.intercept]))
        if len(first):
            errors = replace(errors, offset=self.intercept * np.eye(errors.size, 1))
        blocks = [errors, level]
        if len(self.beta):
            blocks.append(regression(range(len(self.beta))).having(m0=self.beta))
        return superpose(blocks, Observation(S=self.variance, noise=0.0))

    def prior(self, y: Floats, x: Floats) -> Bank:
        """Return the bank at the first step from which every forecast has a proper variance."""
        u = y - x @ self.beta
        start = Start(np.isnan(u), self.differencing)
        if not self.differencing.span:
            return self.bank(u[:0])
        bank = self.bank(u[start.first])
        bank.state.counters[STEPS] = start.first.stop
        settled = start.first.stop
        for step in start.first.stop + start.vague_steps:
            bank = run(bank, y[settled:step], x[settled:step]).bank
            likelihood, settled = bank.log_likelihood, step + 1
            bank = run(bank, y[step:settled], x[step:settled]).bank
            bank.state.counters[LOG_LIKELIHOOD] = bank.state.log_likelihood[0] = likelihood
        return bank


@dataclass(frozen=True)
class Start:
    """Which steps of a series go to fixing the first values of u."""

    missing: np.typing.NDArray[np.bool_]
    differencing: Differencing

    @cached_property
    def first(self) -> slice:
        begin = int(self.missing.argmin())
        return slice(begin, begin + self.differencing.span)

    @cached_property
    def vague_steps(self) -> Ints:
        """Counted from the end of `first`: the steps that make up for the gaps in it."""
        gaps = int(self.missing[self.first].sum())
        if not gaps:
            return np.empty(0, np.int64)
        pattern = np.where(self.missing, np.nan, 0.0)
        block = error_block(Factors(*np.empty((4, 0, 1))), self.differencing, pattern[self.first])
        block = block.having(W=0 * block.W, C0=np.where(block.C0 == VAGUE, 1.0, 0.0))
        rest = pattern[self.first.stop :]
        Q = run(superpose([block], Observation(noise=0.0)), rest, keep="forecasts").one_step.Q
        return np.flatnonzero((Q[:, 0] > 1e-7) & ~np.isnan(rest))[:gaps]


def error_block(
    factors: Factors, differencing: Differencing, first: Floats, *, stationary: bool = True
) -> Block:
    """Return the last d + D s values of u, newest first and from `first` on; then the ARMA's
    states.
    """
    inner = arma(*factors.multiplied(differencing.period))
    if stationary:
        inner = inner.having(C0=stationary_covariance(inner.G, inner.W))
    span = differencing.span
    if not span:
        return replace(inner, name="arima", kind="arima")
    size, members = span + inner.size, inner.G.shape[2]
    G, C0 = np.zeros((2, size, size, members))
    G[0, :span] = differencing.coefficients[:, None]
    G[range(1, span), range(span - 1)] = 1.0
    G[span:, span:], G[0, span:] = inner.G, inner.G[0]
    loading = np.zeros((size, members))
    loading[0], loading[span:] = 1.0, inner.W[0]
    C0[span:, span:] = inner.C0
    C0[range(span), range(span)] = VAGUE * np.isnan(first[::-1, None])
    block = custom(np.eye(1, size)[0], G, kind="arima")
    return block.having(m0=first_state(first, size), C0=C0, W=loading[:, None] * loading)


def first_state(first: Floats, size: int) -> Floats:
    """Return the mean of `error_block`'s states.

    A gap is bridged, so that its vague prior is near.
    """
    m0, seen = np.zeros(size), np.flatnonzero(~np.isnan(first))
    if len(seen):
        m0[: len(first)] = np.interp(np.arange(len(first)), seen, first[seen])[::-1]
    return m0


def seasonal_roots(ordinary: Floats, seasonal: Floats, period: int) -> Complexes:
    """Return the reciprocal roots, largest first. Each seasonal one has `period` of its own."""
    stretched = with_seasonal(ordinary[:0], seasonal, period)
    roots = np.concatenate([reciprocal_roots(each[:, 0]) for each in (ordinary, stretched)])
    return roots[np.argsort(-np.abs(roots), kind="stable")]
