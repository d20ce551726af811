"""What every family's forecast distribution offers, step by step."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np

from priorcast.core.arrays import Flags, Floats

NEGLIGIBLE = 1e-10  # a weight that cannot move a quantile
Point = Literal["median", "mean"]


class Predictive(ABC):
    """A mixture over a bank's members at each of T steps. Results are NaN where there is none."""

    __slots__ = ()
    mixture: Any  # with the members' f, Q, n and weight, each (T, K)

    @property
    def f(self) -> Floats:
        return np.asarray(self.mixture.f)

    @property
    def Q(self) -> Floats:
        return np.asarray(self.mixture.Q)

    @property
    def n(self) -> Floats:
        return np.asarray(self.mixture.n)

    @property
    @abstractmethod
    def prefers_mean(self) -> bool:
        """Whether the mean is the usual point forecast."""

    @abstractmethod
    def quantiles(self, probabilities: Sequence[float]) -> Floats:
        """Return them as (len(probabilities), T), in the data's units."""

    @abstractmethod
    def mean(self) -> Floats:
        """Return the mean at each step."""

    @abstractmethod
    def cdf_bounds(self, y: Floats) -> tuple[Floats, Floats]:
        """Return the chances of a value below y, and of one at most y."""

    @abstractmethod
    def steps(self, which: slice | Flags) -> Self:
        """Return the distributions of these steps alone."""

    def median(self) -> Floats:
        return np.asarray(self.quantiles([0.5])[0])

    def point(self) -> Floats:
        """Return the usual point forecast."""
        return self.mean() if self.prefers_mean else self.median()

    def cdf(self, y: Floats) -> Floats:
        """Return the chance of a value below y, and half that of y itself."""
        below, through = self.cdf_bounds(y)
        return (below + through) / 2

    def p_value(self, y: Floats) -> Floats:
        """Return the chance of a value at least as far into either tail as y."""
        below, through = self.cdf_bounds(y)
        return np.asarray(np.minimum(2 * np.minimum(through, 1 - below), 1.0))
