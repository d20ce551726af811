"""Reducing a regression with DLM errors to an ordinary one, by filtering every column alike.

The filter's gains do not depend on the values. So the one-step errors of y - X b are those of y
less those of X times b, and their weighted cross-products hold all that the data say of b.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.dlm.advance import GAIN, PRECISION
from priorcast.core.dlm.bank import Bank
from priorcast.core.jit import kernel, warm_up
from priorcast.core.mcmc.ffbs import filter_forward

_STRETCH = 256  # steps whose gains are held at once


class Whitened(NamedTuple):
    """What a bank of K members has made of some columns, up to a step."""

    bank: Bank  # its covariances are right, and its means are in `states`
    states: Floats  # (K, d, columns) the filtered mean for each column
    gram: Floats  # (K, columns, columns) the sum of e e' / Q
    log_scale: Floats  # (K,) the sum of log Q
    rows: int


def whiten(bank: Bank, columns: Floats, origins: Sequence[int]) -> Iterator[Whitened]:
    """Yield the sums at each of the rising origins. A row with a NaN counts as missing.

    The bank has a constant F, no offset and a first mean of 0.
    """
    (d, K), width = bank.state.m.shape, columns.shape[1]
    G, F = np.moveaxis(bank.dense_G(), 2, 0).copy(), bank.dense_F(np.empty((1, 0)))[0]
    states, gram, log_scale = np.zeros((K, d, width)), np.zeros((K, width, width)), np.zeros(K)
    seen, start = ~np.isnan(columns.sum(axis=1)), 0
    for origin in origins:
        while start < origin:
            at = slice(start, start := min(start + _STRETCH, origin))
            pattern = np.where(seen[at], 0.0, np.nan)
            forward = filter_forward(bank, pattern, np.empty((len(pattern), 0)))
            gains = forward.record.vectors[:, GAIN].transpose(2, 0, 1).copy()
            precisions = forward.record.members[:, PRECISION].T.copy()
            values = np.ascontiguousarray(np.nan_to_num(columns[at]))
            _accumulate(G, F, gains, precisions, values, states, gram)
            log_scale = log_scale - np.log(precisions[:, seen[at]]).sum(axis=1)
            bank = bank.with_state(forward.final)
        yield Whitened(bank, states.copy(), gram.copy(), log_scale, int(seen[:origin].sum()))


@kernel
def _accumulate(
    G: Floats, F: Floats, A: Floats, precision: Floats, columns: Floats, m: Floats, gram: Floats
) -> None:
    (T, width), d = columns.shape, len(F)
    errors, a = np.empty((T, width)), np.empty((d, width))
    for k in range(len(G)):
        for t in range(T):
            e = errors[t]
            for c in range(width):
                e[c] = columns[t, c]
            for i in range(d):
                for c in range(width):
                    a[i, c] = 0.0
                for j in range(d):
                    if G[k, i, j] != 0:
                        for c in range(width):
                            a[i, c] += G[k, i, j] * m[k, j, c]
                for c in range(width):
                    e[c] -= F[i] * a[i, c]
            for i in range(d):
                for c in range(width):
                    m[k, i, c] = a[i, c] + A[k, t, i] * e[c]
            root = np.sqrt(precision[k, t])
            for c in range(width):
                e[c] *= root
        product = np.dot(errors.T, errors)
        for i in range(width):
            for j in range(width):
                gram[k, i, j] += product[i, j]


@warm_up
def _exercise() -> None:
    cube, square = np.ones((1, 1, 1)), np.ones((1, 1))
    _accumulate(cube, np.ones(1), cube, square, square, cube.copy(), cube.copy())
