"""Joint draws of many series, made a few series at a time so that memory stays small."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from priorcast.core.arrays import Floats
from priorcast.core.totals.margins import WILD, values_at
from priorcast.core.totals.reconciliation import Sums, gap_solver

_VALUES_AT_ONCE = 500_000
_DOUBT = 1.0  # in a group's own width, as a share of the variance of its series
_LEAST_RATIO, _MOST_RATIO = 0.5, 3.0  # of a group's own width to that of its series' sum


class Margin(NamedTuple):
    """What is drawn from, for one series."""

    knots: Floats  # (h, knots)
    time_factor: Floats  # (h, h)
    low: float
    high: float
    whole: bool  # its values are whole numbers
    seed: int


class Widths(NamedTuple):
    """The standard deviations that some groups should have, by their own forecasts."""

    sums: Sums
    sd: Floats  # (m, h)
    variances: Floats  # (n, h) of the series, by which a change is shared among them


class Piece(NamedTuple):
    """Some of the series, and their draws."""

    which: slice
    mean: Floats  # (series, h)
    draws: Floats  # (series, h, N)


@dataclass(frozen=True)
class Joint:
    """A Gaussian copula over the margins. Its draws are then moved to have these means."""

    margins: Sequence[Margin]
    mean: Floats  # (n, h)
    common: Floats  # (n, T) the weights of the shocks that all share
    own: Floats  # (n,) and of each series' own
    count: int
    seed: int

    def pieces(self, widths: Widths | None, progress: Callable[[float], None]) -> Iterator[Piece]:
        """Give the draws of all the series, in their order."""
        pulls = None if widths is None else self._pulls(widths, progress)
        for which in self._slices():
            progress(0.5 + 0.5 * which.start / len(self.margins))
            draws, margins = self._copula(which), self.margins[which]
            low, high = np.array([(each.low, each.high) for each in margins]).T[:, :, None, None]
            if widths is not None and pulls is not None:
                members = widths.sums[:, which].T
                pull = (members @ pulls.reshape(len(pulls), -1)).reshape(draws.shape)
                _move(draws, widths.variances[which, :, None] * pull, low)
            _move(draws, self.mean[which, :, None] - draws.mean(axis=2, keepdims=True), low)
            np.clip(draws, low, high, out=draws)
            mean = draws.mean(axis=2)
            for margin, values in zip(margins, draws, strict=True):
                if margin.whole:  # rounded at random, which keeps the mean
                    rng = np.random.default_rng([margin.seed, 1])
                    np.floor(values + rng.random(values.shape), out=values)
            yield Piece(which, mean, draws)

    @cached_property
    def _shocks(self) -> NDArray[np.float32]:
        shape = self.common.shape[1], self.mean.shape[1] * self.count
        return np.random.default_rng(self.seed).standard_normal(shape, np.float32)

    def _slices(self) -> Iterator[slice]:
        step = max(1, _VALUES_AT_ONCE // (self.mean.shape[1] * self.count))
        return (slice(start, start + step) for start in range(0, len(self.margins), step))

    def _copula(self, which: slice) -> Floats:
        margins, shape = self.margins[which], (self.mean.shape[1], self.count)
        shocks = (self.common[which].astype(np.float32) @ self._shocks).reshape(-1, *shape)
        for margin, own, each in zip(margins, self.own[which].tolist(), shocks, strict=True):
            each += own * np.random.default_rng([margin.seed, 0]).standard_normal(shape, np.float32)
        deviates = np.array([margin.time_factor for margin in margins]) @ shocks
        return values_at(np.array([margin.knots for margin in margins]), deviates.astype(float))

    def _pulls(self, widths: Widths, progress: Callable[[float], None]) -> Floats:
        """Return (m, h, N) what, times a series' variance, brings each group toward its width."""
        totals = np.zeros((*widths.sd.shape, self.count))
        for which in self._slices():
            progress(0.5 * which.start / len(self.margins))
            add_to_groups(totals, widths.sums, which, self._copula(which))
        for j, variances in enumerate(widths.variances.T):
            step = totals[:, j] - totals[:, j].mean(axis=1, keepdims=True)
            low, high = np.quantile(step, ndtr([-WILD, WILD]), axis=1, keepdims=True)
            drawn_in = np.clip(step, low, high)
            ratio = widths.sd[:, j] / np.maximum(drawn_in.std(axis=1), 1e-150)
            wanted = drawn_in * (np.clip(ratio, _LEAST_RATIO, _MOST_RATIO) - 1)[:, None]
            doubts = _DOUBT * (widths.sums @ variances)
            totals[:, j] = gap_solver(widths.sums, variances, doubts)(wanted)
        return totals


def add_to_groups(totals: Floats, sums: Sums, which: slice, values: Floats) -> None:
    """Add some series' values to the totals of the groups that they are in."""
    part = sums[:, which]
    groups = np.unique(part.tocoo().row)
    added = part[groups] @ values.reshape(len(values), -1)
    totals[groups] += added.reshape(len(groups), *values.shape[1:])


def _move(draws: Floats, change: Floats, low: Floats) -> None:
    """Change draws (series, h, N) in place, by that much on average.

    Above a floor they are scaled rather than shifted, so that a zero stays a zero.
    """
    floored = np.isfinite(low)
    base = np.where(floored, low, 0.0)
    height = draws.mean(axis=2, keepdims=True) - base
    scaled = floored & (height > 0)
    factor = np.maximum(change * np.divide(1, height, where=scaled, out=np.zeros_like(height)), -1)
    draws += (draws - base) * factor + change * ~scaled
