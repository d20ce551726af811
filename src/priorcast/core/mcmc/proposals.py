"""Candidates for a Metropolis step that weighs several points at once, as a bank can.

They are drawn so that the current point and the new ones are exchangeable under a reference
distribution, a Student-t fitted to the posterior. Choosing among them in proportion to
posterior / reference then leaves the posterior as it is (Tjelmeland's multiple proposals).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from priorcast.core.arrays import Floats


@dataclass(frozen=True)
class Reference:
    mean: Floats  # (d, 1)
    root: Floats  # (d, d) of the scale matrix

    @property
    def dof(self) -> float:
        """Tails heavier than the posterior's, but not so heavy as to waste most candidates."""
        return 4.0 + len(self.mean)

    @cached_property
    def _inverse_root(self) -> Floats:
        return np.asarray(np.linalg.inv(self.root))

    def refitted(self, points: Floats) -> "Reference":
        """To points (d, count), with the old scales counting for a few."""
        d, count = points.shape
        mean = points.mean(axis=1, keepdims=True)
        white = self._inverse_root @ (points - mean)
        scatter = white @ white.T
        scatter += np.diag(d * np.diag(scatter) / count + 1e-3)
        return Reference(mean, self.root @ np.linalg.cholesky(scatter / (count + d)))

    def candidates(
        self, points: Floats, count: int, reach: float, rng: Generator
    ) -> tuple[Floats, Floats]:
        """(d, chains * count), each chain's own point first, and the reference's log density.

        With a `reach` of 1 they forget the current direction; near 0, they stay close by.
        """
        d, chains = points.shape
        here = (self._inverse_root @ (points - self.mean))[:, :, None]
        # Given its scale the reference is normal, and an autoregressive step preserves it.
        scale = np.sqrt(
            (self.dof + (here**2).sum(axis=0)) / rng.chisquare(self.dof + d, (chains, 1))
        )
        steps = reach * scale * rng.standard_normal((d, chains, count))
        keep = np.sqrt(1 - reach**2)
        white = keep * (keep * here + steps[:, :, :1]) + steps
        white[:, :, :1] = here
        white = white.reshape(d, -1)
        candidates = self.mean + self.root @ white
        candidates[:, ::count] = points
        return candidates, -0.5 * (self.dof + d) * np.log1p((white**2).sum(axis=0) / self.dof)
