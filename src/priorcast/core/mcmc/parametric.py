"""What the sampler needs to know of a model with unknown parameters."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from priorcast.core.arrays import Floats
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.components import Block
from priorcast.core.dlm.simulation_smoother import Paths
from priorcast.core.dlm.superpose import Observation, superpose
from priorcast.core.mcmc.priors import Normal


class ParametricModel(ABC):
    """DLMs indexed by points (coordinates, K), in coordinates where variances are logs."""

    names: Sequence[str]  # of the parameters that are reported
    start: Normal  # where the chains set out from
    shown: Sequence[tuple[str, int]] = ()  # states that get bands, beside each part's contribution

    @abstractmethod
    def bank(self, points: Floats) -> Bank:
        """Return the models at time 0."""

    @abstractmethod
    def log_prior(self, points: Floats) -> Floats:
        """Return the log densities (K,), up to a constant."""

    @abstractmethod
    def log_prior_constant(self) -> float:
        """Return that constant, which is not finite for an improper prior."""

    @abstractmethod
    def points(self, parameters: Floats) -> Floats:
        """Return the points at which the reported parameters have these values."""

    @abstractmethod
    def redraw(self, points: Floats, paths: Paths, rng: Generator) -> Floats:
        """Take the Gibbs step: draw new points, each from its conditionals given its path."""

    @abstractmethod
    def parameters(self, points: Floats, first_states: Floats) -> Floats:
        """Return the reported parameters (len(names), K), given the states at time 0, (d, K)."""


class Template:
    """Banks whose G, offset, W and C0 are affine in some coefficients, built by one product each.

    The blocks are in the data's units. Their members are the models at the columns of `corners`.
    """

    def __init__(self, blocks: Sequence[Block]) -> None:
        self._corners = superpose(blocks, Observation())
        self._blanks: dict[int, Bank] = {}
        system, state = self._corners.system, self._corners.state
        arrays = (
            system.dynamics.g_values,
            system.dynamics.offset,
            system.dynamics.w_values,
            state.C,
        )
        self._terms = [(a[..., :1], a[..., 1:] - a[..., :1]) for a in arrays]

    @staticmethod
    def corners(count: int) -> Floats:
        """Return (count, count + 1): all coefficients at 0, then each in turn at 1."""
        return np.eye(count, count + 1, k=1)

    def bank(self, coefficients: Floats, V: Floats) -> Bank:
        """Return the bank for coefficients (count, K) and observation variances (K,)."""
        if len(V) not in self._blanks:
            self._blanks[len(V)] = self._corners.select([0] * len(V))
        blank = self._blanks[len(V)]
        G, offset, W, C0 = (base + slopes @ coefficients for base, slopes in self._terms)
        system = blank.system.replacing(g_values=G, offset=offset, w_values=W / V, min_S=V * 1e-30)
        return replace(blank, system=system, state=blank.state._replace(C=C0 / V, S=V))
