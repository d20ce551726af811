"""Effects that are spread over time: a regressor's lags, and the days around a holiday.

Each is a curve over offsets from its cause, and is made of a few simple shapes. These are taken one
by one, for as long as their evidence outweighs the number of shapes that there were to try. The
search is a regression beside a wandering level, a lighter one than the survey's.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats, Ints
from priorcast.core.auto.levels import RATIOS, fit_level, whitened

MOST_CAUSES = 30  # regressors, or holidays, whose curves are looked for; which bounds the memory
ROUNDS = 4  # at most, each with the level measured afresh
FURTHER = 0.5  # minus the log of the prior odds that a cause with one shape has another
WILD = 3.0  # standard deviations, beyond which a step says no more
LEAST_OCCASIONS = 1.5  # in effect, since an effect that was seen once may be a coincidence
MOST_MEMORY = 0.9  # of the AR(1) in what the level leaves
NEAR, SINGLE = 14, 7  # days from a holiday, within which a stretch, or one day, may stand alone
_DECAYS = (0.3, 0.5, 0.7, 0.85)
_HUMPS = (2, 3, 5, 8)  # half widths
_RAMPS = (0.6, 1.0, 2.0)  # powers of a straight one
_PEAKS, _SLOPES = range(-9, 10, 3), (4, 8, 13, 20)  # in days, of a hump around a holiday


class Shapes(NamedTuple):
    weights: Floats  # (shapes, offsets), each with the largest weight 1
    costs: Floats  # minus the log of each one's share of the prior


class Signal(NamedTuple):
    """A cause, at each of the offsets at which it may act."""

    columns: Floats  # (T, offsets)
    shapes: Shapes
    occasions: Ints  # (T,) numbers the times that the cause came, by which its effect is checked
    cause: int  # the same for signals that differ only in their form
    cost: float  # minus the log of the prior odds that the cause has any shape


class Choice(NamedTuple):
    signal: int
    shape: int


@lru_cache(maxsize=64)
def lag_shapes(most: int) -> Shapes:
    """Return single lags, decays, humps and flat stretches, over the lags from 1 to `most`."""
    lags, rows, costs = np.arange(1, most + 1), [], []
    for first in lags.tolist():
        after, room = lags >= first, most - first
        decays = [after * rate ** np.abs(lags - first) for rate in _DECAYS[:room]]
        humps = [(1 - np.abs(lags - first) / half).clip(0) for half in _HUMPS if half <= first]
        flats = [after & (lags <= last) for last in lags[first:]]
        for kind in ([lags == first], decays, humps, flats):
            rows += [np.where(each < 0.02, 0.0, each) for each in kind]
            costs += [np.log(first * len(kind) or 1)] * len(kind)
    return _shapes(rows, costs)


@lru_cache(maxsize=4)
def holiday_shapes(reach: int) -> Shapes:
    """Return days, stretches, ramps and humps, over the offsets from -reach to reach."""
    days, sides = np.arange(-reach, reach + 1), (-1, 1)
    lengths = [(side * days, length) for side in sides for length in range(2, reach + 1)]
    near = range(-NEAR, NEAR + 1)
    kinds = [
        [days == day for day in range(-SINGLE, SINGLE + 1) if day],
        [(away > 0) & (away <= length) for away, length in lengths],
        [
            (away > 0) * (1 - (away - 1) / length).clip(0) ** power
            for (away, length), power in product(lengths, _RAMPS)
        ],
        [(days >= first) & (days <= last) for first in near for last in near if first < last],
        [
            np.interp(days - peak, [-before, 0, after], [0, height, 0]).clip(max=1)
            for peak, before, after, height in product(_PEAKS, _SLOPES, _SLOPES, (1.0, 1.5))
            if -after < 1.5 * peak < before  # so that the holiday lies well within it
        ],
    ]
    costs = [np.log(len(kind)) for kind in kinds for _ in kind]
    return _shapes([each for kind in kinds for each in kind], costs)


def _shapes(rows: Sequence[Floats], costs: Sequence[float]) -> Shapes:
    return Shapes(np.array(rows, float), np.array(costs) + np.logaddexp.reduce(-np.array(costs)))


class Background:
    """A series z (T,), with gaps, and what is known to move it: a level, x, and a cycle."""

    def __init__(self, z: Floats, x: Floats, places: Ints | None = None) -> None:
        self.seen, self.places = ~np.isnan(z), places
        x = np.nan_to_num(x)
        self.x = x / np.maximum(np.abs(x).max(axis=0, initial=0), 1e-300)
        self.z = np.where(self.seen, (z - np.nanmean(z)) / (np.nanstd(z) + 1e-300), 0.0)
        lost = 1 if places is None else len(np.unique(places[self.seen]))
        self.count = int(self.seen.sum()) - lost
        self.weights, self.memory = self.seen + 0.0, 0.0
        self.level = fit_level(self._centred(self.z[:, None])[:, 0], self.weights, RATIOS, 0.0, 0)
        self.noise = float(self.white(self.z[:, None]).var()) + 1e-8
        for _ in range(2):
            self.refit(self.x[:, :0])

    def white(self, columns: Floats) -> Floats:
        """Return the columns (T, n) as they would be if the errors were independent."""
        white = whitened(self._centred(columns), self.weights, self.level)
        if self.memory:
            white[1:] -= self.memory * white[:-1] * self.seen[1:, None]
        return white

    def refit(self, further: Floats) -> None:
        """Measure the level and the errors again, beside these further columns."""
        X = np.hstack([self.x, further])
        fit = self.fit(self.white(X), self.white(self.z[:, None])[:, 0])
        rest = self._centred((self.z - X @ fit.mean)[:, None])
        self.level = fit_level(rest[:, 0], self.weights, RATIOS, 0.0, 0)
        errors = whitened(rest, self.seen + 0.0, self.level)[:, 0]
        limit = WILD * np.sqrt(fit.noise)
        self.weights = self.seen * (limit / np.maximum(np.abs(errors), limit)) ** 2
        errors = errors.clip(-limit, limit)
        memory = errors[1:] @ errors[:-1] / (errors @ errors + 1e-300)
        self.memory, self.noise = float(np.clip(memory, 0, MOST_MEMORY)), fit.noise

    def fit(self, X: Floats, z: Floats) -> "_Fit":
        """Regress whitened z on X. Any coefficient may be twice as large as z's own spread."""
        ridge = self.noise / 4
        inverse: Floats = np.linalg.inv(X.T @ X + ridge * np.eye(X.shape[1])).astype(float)
        mean = inverse @ (X.T @ z)
        rest = z - X @ mean
        freedom = max(self.count - X.shape[1] + ridge * np.trace(inverse), 1.0)
        return _Fit(X, inverse, mean, rest, float(rest @ rest) / freedom + 1e-8, freedom, ridge)

    def _centred(self, columns: Floats) -> Floats:
        if self.places is None:
            return columns
        sums = np.zeros((self.places.max() + 1, columns.shape[1]))
        np.add.at(sums, self.places[self.seen], columns[self.seen])
        counts = np.bincount(self.places, self.seen)[:, None]
        return np.asarray(columns - (sums / np.maximum(counts, 1))[self.places])


class _Fit(NamedTuple):
    X: Floats
    inverse: Floats
    mean: Floats
    rest: Floats
    noise: float
    freedom: float
    ridge: float

    def gains(self, inner: Floats, squares: Floats, scatter: Floats | float = 0.0) -> Floats:
        """Return the log Bayes factors of further columns, from what X leaves of each.

        `scatter` is the variance of `inner`, where that is more than the noise would make it.
        """
        squares = np.maximum(squares, 0) + self.ridge
        left = np.maximum(self.noise - inner**2 / squares / self.freedom, 1e-3 * self.noise)
        t_squared = inner**2 / np.maximum(left * squares, scatter)
        fit = self.freedom / 2 * np.log1p(t_squared / self.freedom)
        return np.asarray(fit - np.log(squares / self.ridge) / 2)


def find_curves(background: Background, signals: Sequence[Signal], most: int) -> list[Choice]:
    """Return the shapes that the series shows, up to `most` of them."""
    chosen: list[Choice] = []
    for _ in range(ROUNDS if signals else 0):
        search, before = _Search(background, signals), chosen
        for each in before:  # an early choice may have stood in for what came after it
            others = [other for other in chosen if other != each]
            chosen = others + search.best(others)
        while len(chosen) < most and (best := search.best(chosen)):
            chosen = chosen + best
        if set(chosen) == set(before):
            break
        background.refit(_columns(signals, [each.columns for each in signals], chosen))
    return sorted(chosen)


def _columns(signals: Sequence[Signal], own: Sequence[Floats], chosen: Sequence[Choice]) -> Floats:
    columns = [own[i] @ signals[i].shapes.weights[shape] for i, shape in chosen]
    return np.array(columns).reshape(-1, len(own[0])).T


class _Search:
    """The signals, whitened once."""

    def __init__(self, background: Background, signals: Sequence[Signal]) -> None:
        self.background, self.signals = background, signals
        self.z, self.X = (
            background.white(background.z[:, None])[:, 0],
            background.white(background.x),
        )
        self.white = [background.white(each.columns) for each in signals]

    @cached_property
    def left(self) -> list[tuple[Floats, Floats]]:
        """For each signal, what X leaves of its columns, and the square of that for each shape."""
        inverse, left = self.background.fit(self.X, self.z).inverse, []
        for signal, white in zip(self.signals, self.white, strict=True):
            own, weights = white - self.X @ (inverse @ (self.X.T @ white)), signal.shapes.weights
            left.append((own, np.vecdot(weights @ (white.T @ own), weights)))
        return left

    def best(self, chosen: Sequence[Choice]) -> list[Choice]:
        """Return the one further shape that gains most, or none if none repays its cost."""
        taken, known = _columns(self.signals, self.white, chosen), self.X.shape[1]
        causes = {self.signals[each.signal].cause for each in chosen}
        fit, offers = self.background.fit(np.hstack([self.X, taken]), self.z), []
        root = np.linalg.cholesky(fit.inverse[known:, known:])
        apart = (taken @ root).T  # what these explain of a column is beyond X, and adds in squares
        for i, (signal, white) in enumerate(zip(self.signals, self.white, strict=True)):
            (own, squares), (weights, costs) = self.left[i], signal.shapes
            costs = costs + (FURTHER if signal.cause in causes else max(signal.cost, FURTHER))
            explained = apart @ own @ weights.T
            squares = squares - (explained * explained).sum(axis=0)
            gains = fit.gains(weights @ (fit.rest @ white), squares) - costs
            if gains[shape := int(gains.argmax())] > 0:
                offers.append((gains[shape], costs[shape], Choice(i, shape)))
        best = (0.0, list[Choice]())
        for gain, cost, (i, shape) in sorted(offers, reverse=True):
            if gain > best[0]:  # since a check can only lower it
                column = self.white[i] @ self.signals[i].shapes.weights[shape]
                checked = _checked_gain(fit, column, self.signals[i].occasions) - cost
                best = (checked, [Choice(i, shape)]) if checked > best[0] else best
        return best[1]


def _checked_gain(fit: _Fit, column: Floats, occasions: Ints) -> float:
    """Return the column's gain, given how far its effect differs from one occasion to the next."""
    shares = np.bincount(occasions, column**2) / (column @ column)
    if shares @ shares > 1 / LEAST_OCCASIONS:
        return -np.inf
    own = column - fit.X @ (fit.inverse @ (fit.X.T @ column))
    inner, squares = own @ fit.rest, own @ column
    misses = np.bincount(occasions, own * (fit.rest - own * inner / (squares + fit.ridge)))
    return float(fit.gains(inner, squares, misses @ misses / (1 - shares @ shares)))
