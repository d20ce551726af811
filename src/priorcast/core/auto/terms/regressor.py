"""Columns of x whose effects are to be measured: the caller's regressors, and holidays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.auto.terms.base import (
    Component,
    Effect,
    Evidence,
    Members,
    States,
    Term,
    shrunk,
)

# A usual effect, as a share of the level: of one standard deviation of a regressor, or of half a
# flag; but no more than that of this elasticity. So one that has barely moved can do but little.
USUAL_EFFECT, USUAL_ELASTICITY = 0.3, 1.5
FLAG_SPAN = 0.5 / USUAL_EFFECT
BY_SLOT = 0.1  # the variance, in units, that a regressor may add to one slot and not to the rest
QUICKEST = 0.02  # the most that a coefficient may change in a step, as a share of its variance
USEFUL = 0.5  # the prior chance that a regressor has an effect
_SHARED_SIZES = 4.0 ** -np.arange(-1.0, 5)  # the variances that holidays may share, over the usual


def span_of(values: Floats) -> float:
    """Return the change in a regressor that would usually move the level by 100%."""
    if ((values == 0) | (values == 1)).all():
        return FLAG_SPAN
    size = values.mean() / USUAL_ELASTICITY if values.min() > 0 else 0.0
    return float(max(values.std() / USUAL_EFFECT, size)) or abs(float(values[0]))


@dataclass(frozen=True, eq=False)
class Regressors(Term):
    kind: str
    at: tuple[int, ...]  # where they are in x
    values: Floats  # (T, columns)
    spans: Floats  # (columns,)

    hyperparameters = ("effect", "effect_change")

    @cached_property
    def spreads(self) -> Floats:
        """Each column's variance, but no less than that of one which moves the level a little."""
        return np.asarray(np.maximum(np.nanvar(self.values, axis=0), (self.spans / 20) ** 2))

    def columns(self, steps: slice) -> Floats:
        return np.nan_to_num(self.values[steps] / self.spans)

    def variances(self, evidence: Evidence) -> Floats:
        """Each holiday is seen once a year, so they tell of one another's sizes."""
        ones, sizes = np.ones(len(self.at)), _SHARED_SIZES if self.kind == "holidays" else [1.0]
        usual, odds = evidence.size**2 * np.outer(sizes, ones), np.ones(len(sizes))
        return shrunk(evidence.estimate**2, evidence.noise, ones, usual, odds, USEFUL)

    def states(self, effect: Effect, members: Members) -> States:
        """A coefficient that begins at its measure may still be wrong by most of itself."""
        mean = effect.mean[members.scale].T / self.spans[:, None]
        variance = effect.variance[members.scale].T / self.spans[:, None] ** 2
        prior = mean**2 / (1 + members.centred) * members.hyper["effect"] + variance
        if len(members.numbers) > 1:  # an effect may differ by slot, and yet be none on the whole
            prior += BY_SLOT * members.hyper["effect"] * members.unit / self.spreads[:, None]
        pace = np.minimum(members.hyper["effect_change"], QUICKEST) * (self.kind == "regression")
        component = Component(self.kind, self.kind, self.at)
        return States(component, mean * members.centred, prior, prior * pace)
