"""Joint draws of what was to be expected after a step, from the steps up to it.

    y_t = x_t' b + line_t + season_t + level_t + swing_t + noise

The controls, the line and the harmonics are selected and shrunk. The rest is one of `baselines`.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from priorcast.core.arrays import Floats, Ints
from priorcast.core.dlm.bank import unpack
from priorcast.core.dlm.interventions import square_root
from priorcast.core.impact.baselines import baselines
from priorcast.core.impact.selection import Problem, draw_coefficients, select
from priorcast.core.impact.whitening import Whitened, whiten

MOST_HARMONICS = 12


class Effort(NamedTuple):
    sweeps: int
    paths_each: int


class Counterfactual(NamedTuple):
    paths: Floats  # (draws, h)
    coefficients: Floats  # (draws, controls), 0 where a control is out
    step_variance: float  # of the errors one step ahead


def harmonic_columns(periods: Sequence[float], steps: int) -> list[Floats]:
    """Return (steps, columns) for each period, with no frequency twice."""
    taken, blocks = list[float](), []
    for period in periods:
        own = [j / period for j in range(1, min(int(period / 2), MOST_HARMONICS) + 1)]
        own = [f for f in own if all(abs(f - other) > 1e-9 for other in taken)]
        taken += own
        angles = 2 * np.pi * np.outer(np.arange(steps), own)
        blocks.append(np.hstack([np.cos(angles), np.sin(angles[:, np.array(own) < 0.5])]))
    return blocks


class Regression:
    """A series, and the columns that may explain it, which have no gaps and run on past it."""

    def __init__(self, y: Floats, x: Floats, periods: Sequence[float], origin: int) -> None:
        """Only the steps before `origin` are used to centre and scale the columns."""
        blocks = [x, np.c_[: len(y)], *harmonic_columns(periods, len(y))]
        self._controls = x.shape[1]
        self._groups = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
        columns = np.column_stack([*blocks, y])
        past = columns[:origin][~np.isnan(y[:origin])]
        self._centres, ranges = np.median(past, axis=0), np.ptp(past, axis=0)
        self._units = np.where(ranges > 0, ranges, np.abs(self._centres) + (self._centres == 0))
        self._columns = (columns - self._centres) / self._units

    @property
    def width(self) -> int:
        return int(self._columns.shape[1])

    def whitened(self, origins: Sequence[int]) -> Iterator[Whitened]:
        return whiten(baselines(), self._columns, origins)

    def draw(
        self, sums: Whitened, h: int, effort: Effort, rng: Generator, *, controls: bool = True
    ) -> Counterfactual:
        """Draw the h steps after those that the sums cover, with the controls or without."""
        squares = np.einsum("kii->ki", sums.gram) / sums.rows
        usable = squares[:, :-1].min(axis=0) > 1e-20
        usable[: self._controls] &= controls
        kept = np.flatnonzero(np.append(usable, True))
        sd = np.sqrt(squares[:, kept])
        sd[:, -1] = 1.0
        gram = sums.gram[:, kept[:, None], kept] / sd[:, :, None] / sd[:, None, :]
        gram[:, -1, -1] += 1e-30  # for a series that has been constant
        # The first value goes to learning the level.
        log_weight = baselines().state.log_weight - sums.log_scale / 2
        problem = Problem(gram.copy(), log_weight, sums.rows - 1.0, self._groups[kept[:-1]])
        chain = select(problem, effort.sweeps, rng)
        scaled, V = draw_coefficients(problem, chain, effort.paths_each, rng)
        b = np.zeros((effort.sweeps, len(usable), effort.paths_each))
        b[:, usable] = scaled / sd[chain.members, :-1, None]

        states, start = sums.states[chain.members], sums.bank.t
        errors = _draw_errors(
            sums, chain.members, states[..., -1:] - states[..., :-1] @ b, V, h, rng
        )
        by_draw = b.mT.reshape(V.size, -1)
        paths = errors + by_draw @ self._columns[start : start + h, :-1].T
        unit, usual_Q = self._units[-1], np.exp(sums.log_scale[chain.members] / sums.rows)
        return Counterfactual(
            paths=self._centres[-1] + unit * paths,
            coefficients=(by_draw * unit / self._units[:-1])[:, : self._controls],
            step_variance=float(np.median(V * usual_Q[:, None]) * unit**2),
        )


def _draw_errors(
    sums: Whitened, members: Ints, means: Floats, V: Floats, h: int, rng: Generator
) -> Floats:
    """Return (draws, h) paths of the baselines, from their states' means (members, d, each)."""
    bank = sums.bank.select(members)
    G, F = np.moveaxis(bank.dense_G(), 2, 0), bank.dense_F(np.empty((1, 0)))[0]
    sd = np.sqrt(V)[:, None]
    shock = np.sqrt(np.einsum("iik->ki", bank.dense_W()))[..., None] * sd
    noise = np.sqrt(bank.observation.noise)[:, None] * sd[:, 0]
    root = square_root(unpack(bank.state.C.T, bank.size, axis=1))
    theta, paths = means + sd * (root @ rng.standard_normal(means.shape)), np.empty((h, *V.shape))
    for step in paths:
        theta = G @ theta + shock * rng.standard_normal(theta.shape)
        step[:] = F @ theta + noise * rng.standard_normal(V.shape)
    return paths.reshape(h, -1).T
