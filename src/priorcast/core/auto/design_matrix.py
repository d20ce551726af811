"""The terms' columns side by side. A long season's stay in its table of places.

A day of five-minute steps has hundreds of columns, and their products step by step would be most
of a fit. With the level's whitening L, and a table B from which the steps look up their rows by P,
the products of any columns X with those of the season are B' P' (L' L X): a pass forward through
the steps, a pass back that sums by place, and a product as small as the table.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats, Indices, Ints
from priorcast.core.auto.levels import GAIN, SCALE, Level, filter_of, whiten, whitened
from priorcast.core.jit import kernel, warm_up
from priorcast.core.simd.lanes import WIDTH, blocks

WIDE, REPEATED = 32, 3  # a table repays its keeping with more columns, and more steps a row


class Lookup(NamedTuple):
    """Each step's row is a weighted sum of two rows of a table."""

    table: Floats  # (places, columns)
    places: Indices  # (T, 2)
    shares: Floats  # (T, 2)

    def rows(self, table: Floats | None = None) -> Floats:
        """Return the steps' rows, of its own table or of another with the same places."""
        own = np.ascontiguousarray(self.table if table is None else table)
        return _rows(own, self.places, self.shares)


class DesignMatrix:
    """X, of (T, columns)."""

    def __init__(self, terms: Sequence[Floats | Lookup]) -> None:
        widths = [(each.table if isinstance(each, Lookup) else each).shape[1] for each in terms]
        self.spans = [slice(*ends) for ends in pairwise(accumulate([0, *widths]))]
        self.width = sum(widths)
        self._terms = [
            each.rows() if isinstance(each, Lookup) and not _repays(each) else each
            for each in terms
        ]
        pairs = list(zip(self.spans, self._terms, strict=True))
        self._tables = [(span, each) for span, each in pairs if isinstance(each, Lookup)]
        plain = [(span, each) for span, each in pairs if not isinstance(each, Lookup)]
        self._plain = np.hstack([each for _, each in plain])
        self._at = np.concatenate([np.arange(span.start, span.stop) for span, _ in plain])

    def columns(self, term: int) -> Floats:
        own = self._terms[term]
        return own.rows() if isinstance(own, Lookup) else own

    def effect(self, mean: Floats, term: int) -> Floats:
        """Return what one term adds to each step, (scales, T), given all the coefficients."""
        own, mean = self._terms[term], mean[:, self.spans[term]]
        return own.rows(own.table @ mean.T).T if isinstance(own, Lookup) else mean @ own.T

    def effects(self, mean: Floats) -> Floats:
        """Return mean X', for coefficients (scales, columns)."""
        whole = mean[:, self._at] @ self._plain.T
        for span, own in self._tables:
            whole += own.rows(own.table @ mean[:, span].T).T
        return whole

    def products(self, z: Floats, weights: Floats, level: Level) -> Floats:
        """Return the inner products of the whitened columns, and last of the rows z (scales, T)."""
        plain = np.ascontiguousarray(np.hstack([self._plain, z.T]))
        white = whitened(plain, weights, level)
        if not self._tables:
            return white.T @ white
        at = np.append(self._at, self.width + np.arange(len(z)))
        products = np.empty((self.width + len(z), self.width + len(z)))
        products[at[:, None], at] = white.T @ white
        rows, steps = filter_of(weights, level.changes), np.arange(len(plain), dtype=np.uint32)
        as_table = Lookup(plain, np.column_stack([steps, steps]), np.full((len(plain), 2), 0.5))
        places, shares, starts = self._stacked
        each: list[tuple[Ints | slice, Lookup]] = [(at, as_table), *self._tables]
        for i, (own_at, own) in enumerate(each):
            first = max(i - 1, 0)  # the earlier tables have had their products with this one
            sums = _sums_by_place(*own, rows, places[first:], shares[first:], starts[-1])
            for (span, other), start in zip(self._tables[first:], starts[first:], strict=False):
                block = other.table.T @ sums[start : start + len(other.table)]
                products[span, own_at], products[own_at, span] = block, block.T
        return products

    @cached_property
    def _stacked(self) -> tuple[Indices, Floats, list[int]]:
        """The tables' places, numbered as if they lay one under another; and where each starts."""
        tables = [each for _, each in self._tables]
        starts = [0, *accumulate(len(each.table) for each in tables)]
        places = [each.places + start for each, start in zip(tables, starts, strict=False)]
        return np.array(places), np.array([each.shares for each in tables]), starts


def _repays(own: Lookup) -> bool:
    return own.table.shape[1] > WIDE and len(own.places) > REPEATED * len(own.table)


@kernel
def _rows(table: Floats, places: Indices, shares: Floats) -> Floats:
    rows = np.empty((len(places), table.shape[1]))
    for t in range(len(places)):
        for j in blocks(table.shape[1]):
            one, other = table[places[t, 0], j], table[places[t, 1], j]
            rows[t, j] = shares[t, 0] * one + shares[t, 1] * other
    return rows


@kernel
def _sums_by_place(
    table: Floats,
    own_places: Indices,
    own_shares: Floats,
    rows: Floats,
    places: Indices,
    shares: Floats,
    count: int,
) -> Floats:
    """Return P' L' L X (count, columns), for the columns X of one lookup, and the P of several."""
    T, sums = len(own_places), np.empty((count, table.shape[1]))
    white, by_place = np.empty((T, WIDTH)), np.empty((count, WIDTH))
    for j in blocks(table.shape[1]):
        for k in blocks(WIDTH):
            mean, later = 0.0, 0.0  # the second is what the later errors owe to the mean
            for t in range(T):
                one, other = table[own_places[t, 0], j], table[own_places[t, 1], j]
                value = own_shares[t, 0] * one + own_shares[t, 1] * other
                white[t, k], mean = whiten(value, mean, rows, t)
            for place in range(count):
                by_place[place, k] = 0.0
            for t in range(T - 1, -1, -1):
                owed = white[t, k] * rows[SCALE, t] - rows[GAIN, t] * later
                later += owed
                for i in range(len(places)):
                    by_place[places[i, t, 0], k] += shares[i, t, 0] * owed
                    if shares[i, t, 1]:
                        by_place[places[i, t, 1], k] += shares[i, t, 1] * owed
            for place in range(count):
                sums[place, j] = by_place[place, k]
    return sums


@warm_up
def _exercise() -> None:
    lookup = Lookup(np.ones((1, WIDE + 1)), np.zeros((4, 2), np.uint32), np.ones((4, 2)))
    X, ones = DesignMatrix([np.ones((4, 1)), lookup]), np.ones(4)
    X.products(X.effects(np.ones((1, X.width))), ones, Level(1.0, ones, np.zeros(0, np.int64)))
