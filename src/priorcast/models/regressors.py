"""The columns that come from the caller's regressors: their values, lags and doubts."""

import math
from typing import Literal

import numpy as np

from priorcast.core.arrays import Floats, Ints
from priorcast.core.columns import AFTER, END, LAG, START, entry
from priorcast.core.levelling import COLUMN, SCALED, levelled
from priorcast.schema import Strict

_KINDS = {"lag": LAG, "start": START, "after": AFTER}
_UNUSUAL_LENGTH = 0.05  # the chance that a campaign is not as long as any before it


class Regressor(Strict):
    name: str
    centre: float = 0.0  # taken off each value
    above: bool = False  # only the excess over the centre counts, which lets a response bend
    seen: tuple[float, float] | None = None  # its range in the history, beyond which it levels off
    span: float = 1.0  # the change in it that would usually move the series by 100%
    reach: float | None = None  # how far beyond that range it counts, if less than that is wide
    log: bool = False  # it acts by an elasticity, so the column is centre * log(value / centre)
    free: float = 0.0  # how far beyond its range it counts in full, before it levels off
    line: tuple[float, float] = (0.0, 0.0)  # an intercept and a slope that are taken off a bend
    filled: bool = False  # a null counts as the centre, and does not cost its step

    @property
    def numbers(self) -> tuple[float, ...]:
        """The fields that `levelled` takes."""
        seen, reach = self.seen or (math.nan, math.nan), self.reach or math.inf
        numbers = self.centre, *seen, self.span, reach, self.free, *self.line
        return *numbers, self.log, self.above, self.filled

    def column(self, values: Floats) -> Floats:
        return self._levelled(values, COLUMN)

    def scaled(self, values: Floats) -> Floats:
        """Return values on the scale on which it acts, which is their own near the centre."""
        return self._levelled(values, SCALED)

    def _levelled(self, values: Floats, row: int) -> Floats:
        rows = levelled(np.array(values, float).ravel(), np.array(self.numbers, float))
        return np.asarray(rows[row].reshape(np.shape(values)))


class Absence(Strict):
    """1 where a regressor is null. Its effect is what those steps had on average."""

    component: Literal["absence"] = "absence"
    of: str

    @property
    def owner(self) -> tuple[str, str]:
        return "regressor", self.of


class Response(Strict):
    """A shape by which a regressor's effect is spread over time.

    A campaign is a run of steps at which the regressor is off its centre. The weights are for the
    lags from 1; or for a campaign's steps from its `start`, or back from its `end`; or for the
    steps `after` one.
    """

    component: Literal["response"] = "response"
    of: str
    source: int  # the regressor's own column
    anchor: Literal["lag", "start", "end", "after"]
    weights: tuple[float, ...]
    found: bool = False  # in the data, and not given by the caller
    lengths: tuple[int, ...] = ()  # of the campaigns in the history

    @property
    def owner(self) -> tuple[str, str]:
        return "regressor", self.of

    @property
    def memory(self) -> int:
        """The earlier steps that it needs."""
        return max(self.lengths) + len(self.weights) if self.anchor == "end" else len(self.weights)

    def entry(self) -> list[float]:
        """Return its entry in a recipe for columns."""
        if self.anchor != "end":
            return entry(_KINDS[self.anchor], self.source, self.weights)
        tables = np.concatenate(self._chances()).tolist()
        return entry(END, self.source, [len(self.weights), *self.weights, *tables])

    def _chances(self) -> tuple[Floats, Floats]:
        """Return the chance of each length from 0, and that of one at least as long."""
        size, rate = self.memory + len(self.weights), 1 / (1 + np.mean(self.lengths))
        seen = np.bincount(self.lengths, minlength=size) / len(self.lengths)
        chances = (1 - _UNUSUAL_LENGTH) * seen + _UNUSUAL_LENGTH * rate * (1 - rate) ** np.arange(
            size
        )
        return chances, chances[::-1].cumsum()[::-1] + _UNUSUAL_LENGTH * (1 - rate) ** size


class Novelty(Strict):
    """From 0 to 1, how far the regressors go beyond where their effects level off.

    It is 0 throughout the history, so its coefficient adds nothing but doubt.
    """

    component: Literal["novelty"] = "novelty"
    weights: tuple[float, ...] = ()  # by regressor's column, how large its effect may be


class Doubt(Strict):
    """The standard deviation, as a share of the level, that unknown values of other columns add.

    Its coefficient is drawn afresh at each step.
    """

    component: Literal["doubt"] = "doubt"
    sizes: tuple[tuple[int, float], ...] = ()  # a column, and the effect of a unit of its own doubt


def run_lengths(own: Floats) -> Ints:
    """Return for how many steps, up to each, the column has not been 0."""
    steps = np.arange(len(own))
    return np.asarray(steps - np.maximum.accumulate(np.where(own == 0, steps, -1)))


def offsets_of(own: Floats, anchor: str, count: int) -> Floats:
    """Return the columns (T, count) of which a `Response` with this anchor is a weighted sum."""
    offsets = np.arange(1, count + 1)
    if anchor == "end":
        ended = np.arange(len(own)) <= np.flatnonzero(own == 0).max(initial=-1)
        return np.asarray(offsets_of(own[::-1], "start", count)[::-1] * ended[:, None])
    if anchor == "start":
        return np.asarray(own[:, None] * (run_lengths(own)[:, None] == offsets))
    lagged = np.append(np.zeros(count), own)[np.arange(len(own))[:, None] + count - offsets]
    return np.asarray(
        lagged if anchor == "lag" else lagged * (run_lengths(own == 0)[:, None] == offsets)
    )
