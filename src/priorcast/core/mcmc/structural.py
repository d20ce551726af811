"""Any blocks, with inverse gamma priors on V and on the variances that scale their W."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from priorcast.core.arrays import Floats
from priorcast.core.dlm.bank import Bank, unpack
from priorcast.core.dlm.components import Block
from priorcast.core.dlm.simulation_smoother import Paths
from priorcast.core.mcmc.parametric import ParametricModel, Template
from priorcast.core.mcmc.priors import InverseGamma, Normal


class Variance(NamedTuple):
    name: str
    prior: InverseGamma
    guess: float


class _Shapes(NamedTuple):
    """Of the covariances that each variance multiplies."""

    inverse: Floats  # (coordinates, d * d)
    rank: Floats  # (coordinates, 1)

    def squares(self, values: Floats) -> Floats:
        """Sum x' inverse x over the rows of values (chains, rows, d), by variance and chain."""
        return np.asarray(self.inverse @ (values.mT @ values).reshape(len(values), -1).T)


class Structural(ParametricModel):
    """A point is the logs of the variances, of which V is the first.

    The blocks are a `Template`'s, with the variances as its coefficients. No two variances may
    move the same state. One may also scale C0, as it does that of a stationary process.
    """

    def __init__(self, blocks: Sequence[Block], variances: Sequence[Variance]) -> None:
        self.names, priors, guesses = zip(*variances, strict=True)
        self.prior = InverseGamma(*np.array(priors).T[:, :, None])
        self.start = Normal(np.log(guesses), np.full(len(guesses), 1.5))
        self._template = Template(blocks)
        corners = self._template.bank(Template.corners(len(guesses)), np.ones(len(guesses) + 1))
        self._m0 = corners.state.m[:, 0]
        self._W, self._C0 = (
            _shapes(corners.dense_W()),
            _shapes(unpack(corners.state.C, corners.size)),
        )
        self.shown = [
            (f"{part.name}[{i - part.start}]", i)
            for part in corners.parts
            for i in range(part.start + 1, part.stop)
            if part.kind == "trend"
        ]

    def bank(self, points: Floats) -> Bank:
        variances = np.exp(points)
        return self._template.bank(variances, variances[0])

    def log_prior(self, points: Floats) -> Floats:
        return np.asarray(self.prior.log_density(points).sum(axis=0))

    def log_prior_constant(self) -> float:
        return self.prior.log_constant

    def points(self, parameters: Floats) -> Floats:
        return np.log(parameters)

    def redraw(self, points: Floats, paths: Paths, rng: Generator) -> Floats:
        count = paths.shocks.shape[1] * self._W.rank + self._C0.rank
        squares = self._W.squares(paths.shocks) + self._C0.squares(paths.states[:, :1] - self._m0)
        count[0] += paths.observed
        squares[0] += np.vecdot(paths.errors, paths.errors)
        return self.prior.draw_log(count, squares, rng)

    def parameters(self, points: Floats, first_states: Floats) -> Floats:
        return np.exp(points)


def lags_as_columns(block: Block, y: Floats, x: Floats) -> tuple[Block, Floats]:
    """Return an autoregression as a regression on new columns of x, NaN where a lag is."""
    lags = -block.sources[block.sources < 0]
    if not len(lags):
        return block, x
    columns = [np.concatenate([np.full(lag, np.nan), y])[: len(y)] for lag in lags]
    sources = block.sources.copy()
    sources[sources < 0] = x.shape[1] + 1 + np.arange(len(lags))
    return replace(block, sources=sources), np.column_stack([x, *columns])


def _shapes(corners: Floats) -> _Shapes:
    shapes = np.moveaxis(corners[:, :, 1:] - corners[:, :, :1], 2, 0)
    # As correlations, so that a state in small units is not taken for rounding error.
    sd = np.sqrt(np.einsum("kii->ki", shapes))
    units = np.where(sd > 0, sd, np.inf)[:, :, None]
    correlations = shapes / units / units.mT
    inverse = np.linalg.pinv(correlations, rtol=1e-11, hermitian=True)
    rank = np.einsum("kij,kji->k", inverse, correlations).round()
    return _Shapes((inverse / units / units.mT).reshape(len(shapes), -1), rank[:, None])
