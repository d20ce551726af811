"""Moving a forecast's distribution to a person's own figures.

An amount is scaled, so that its spread stays in proportion. A count keeps the noise of counting:
it is thinned at random to go down, and gains Poisson counts to go up, which takes a negative
binomial to the one of another mean and the same dispersion.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator

from priorcast.core.arrays import Flags, Floats

# What is added on top of a forecast near zero is known to within a half of itself. To a step that
# was to be nothing at all, such as a closed day, it is known to a quarter, as an intervention is.
_LEAST_SHAPE, _SHAPE_AT_ZERO = 4.0, 16.0
_MOST_COUNT = 1e12


class Overrides(NamedTuple):
    """By step: a value in place of the forecast, or a factor for it. NaN is neither."""

    value: Floats
    factor: Floats

    @property
    def steps(self) -> Flags:
        return np.asarray(~np.isnan(self.value) | ~np.isnan(self.factor))

    def applied(self, baseline: Floats, ceiling: float = np.inf) -> Floats:
        """Return point forecasts as they are overridden."""
        scaled = np.where(np.isnan(self.factor), baseline, baseline * self.factor)
        return np.minimum(np.where(np.isnan(self.value), scaled, self.value), ceiling)


@dataclass(frozen=True)
class Move:
    """What takes each step's distribution from about its `centre` to about its `target`."""

    overrides: Overrides
    centre: Floats
    target: Floats
    variance: Floats
    floored: Flags  # it is next to never negative
    at_zero: Flags  # it may be exactly zero
    counts: bool
    bounds: tuple[float, float]
    correction: Floats | float = 1.0  # which puts a median back on its target after random noise

    @classmethod
    def of(
        cls,
        overrides: Overrides,
        centre: Floats,
        draws: Floats,
        *,
        counts: bool,
        median: bool,
        bounds: tuple[float, float],
    ) -> Self:
        """Measure draws (N, h). The centre is their `median`, or else their mean."""
        least, low, most = np.quantile(draws, [0.001, 0.025, 0.999], axis=0)
        target, variance = overrides.applied(centre, bounds[1]), draws.clip(least, most).var(axis=0)
        counts = counts and max(target.max(), most.max()) < _MOST_COUNT
        floored, at_zero = (low >= 0) & (target >= 0), (draws == 0).any(axis=0)
        move = cls(overrides, centre, target, variance, floored, at_zero, counts, bounds)
        if counts or not median or not move.random.any():
            return move
        reached = np.median(move.draws(draws, np.random.default_rng(0)), axis=0)
        correction = np.divide(target, reached, out=np.ones(len(target)), where=move.random)
        return replace(move, correction=correction)

    @property
    def random(self) -> Flags:
        """The steps at which a draw's new value is not a function of its old one."""
        from_zero = self.at_zero & self.floored & np.isnan(self.overrides.factor)
        up = self.target > self.centre
        return np.asarray(self.target != self.centre if self.counts else from_zero & up)

    def draws(self, draws: Floats, rng: Generator) -> Floats:
        """Move draws (N, h)."""
        moved = draws.astype(float) if self.counts else self._mapped(draws)
        for j in np.flatnonzero(self.random).tolist():
            if self.counts:
                moved[:, j] = self._counts(j, draws[:, j].clip(0, _MOST_COUNT), rng)
            else:
                zero = draws[:, j] == 0
                moved[zero, j] *= rng.gamma(_SHAPE_AT_ZERO, 1 / _SHAPE_AT_ZERO, int(zero.sum()))
        return (moved * self.correction).clip(*self.bounds)

    def quantiles(self, exact: Floats, moved: Floats, probabilities: Sequence[float]) -> Floats:
        """Move exact quantiles (P, h), but read those of `random` steps from the moved draws."""
        result = exact.copy() if self.counts else self._mapped(exact).clip(*self.bounds)
        if len(probabilities) and (random := self.random).any():
            result[:, random] = np.quantile(
                moved[:, random], probabilities, axis=0, method="inverted_cdf"
            )
        return result

    def _mapped(self, y: Floats) -> Floats:
        """Scale y about the point -c, so that the centre goes to the target. Usually c is 0.

        A centre that is small beside the spread says little of the scale, and c then grows.
        """
        change, factor = self.target - self.centre, self.overrides.factor
        c = np.maximum(np.sqrt(_LEAST_SHAPE * self.variance) - self.centre, 0) * (change > 0)
        scalable = self.floored & (c + self.centre > 0)
        ratio = (c + self.target) / np.where(scalable, c + self.centre, 1)
        valued = np.where(scalable, (c + y) * ratio - c, y + change)
        return np.asarray(np.where(np.isnan(factor), valued, y * factor))

    def _counts(self, j: int, y: Floats, rng: Generator) -> Floats:
        mean, target = float(self.centre[j]), max(float(self.target[j]), 0.0)
        if target < mean:
            return np.asarray(rng.binomial(y.astype(np.int64), target / mean), float)
        shape = max(mean**2 / max(self.variance[j] - mean, 1e-6), _LEAST_SHAPE)
        rate = rng.gamma(shape + y, 1 / (shape + mean))  # over its mean, given y
        return np.asarray(y + rng.poisson((target - mean) * rate))
