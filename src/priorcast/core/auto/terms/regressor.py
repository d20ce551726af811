"""Columns of x whose effects are to be measured: the caller's regressors, and holidays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import erfcx

from priorcast.core.arrays import Floats
from priorcast.core.auto.measure import Measurement
from priorcast.core.auto.terms.base import (
    Component,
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
_FIRMEST = 20.0  # standard errors, beyond which a sign is certain, or certainly wrong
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
    signs: Floats  # (columns,) 1 or -1 where the caller knows the coefficient's, and otherwise 0
    fleeting: int = 0  # how many last columns hold a doubt, as a share of the level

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
        squares = evidence.estimate**2 * (evidence.estimate * self.signs >= 0)
        return shrunk(squares, evidence.noise, ones, usual, odds, USEFUL)

    def states(self, found: Measurement, members: Members) -> States:
        """A coefficient that begins at its measure may still be wrong by most of itself."""
        effect = found.effect(self)
        mean = effect.mean[members.scale].T / self.spans[:, None]
        variance = effect.variance[members.scale].T / self.spans[:, None] ** 2
        prior = mean**2 / (1 + members.centred) * members.hyper["effect"] + variance
        if len(members.numbers) > 1:  # an effect may differ by slot, and yet be none on the whole
            prior += BY_SLOT * members.hyper["effect"] * members.unit / self.spreads[:, None]
        pace = np.minimum(members.hyper["effect_change"], QUICKEST) * (self.kind == "regression")
        mean, change = mean * members.centred, prior * pace
        for j in np.flatnonzero(self.signs):
            estimate, noise = (each[members.scale, j] for each in found.evidence(self))
            sign, usual = self.signs[j], members.size * found.likelihood.reach
            own, doubt = _signed(sign * estimate, noise, usual, centred=members.centred)
            mean[j], prior[j] = sign * own / self.spans[j], doubt / self.spans[j] ** 2
            change[j] = prior[j] * pace
        if self.fleeting:
            prior[-self.fleeting :] = change[-self.fleeting :] = members.size**2
        return States(Component(self.kind, self.kind, self.at), mean, prior, change, self.fleeting)


def _signed(
    estimate: Floats, noise: Floats, usual: Floats, *, centred: bool
) -> tuple[Floats, Floats]:
    """Return the normal prior that takes the data where a half-normal one would.

    Members that are `centred` begin at that posterior itself.
    """
    prior = np.maximum(usual**2, estimate.clip(0) ** 2 - noise)
    variance = 1 / (1 / prior + 1 / noise)
    z = np.maximum(estimate * np.sqrt(variance) / noise, -_FIRMEST)
    pull = np.sqrt(2 / np.pi) / erfcx(-z.clip(max=_FIRMEST) / np.sqrt(2))
    mean, left = np.sqrt(variance) * (z + pull), variance * (1 - pull * (z + pull))
    own = 1 / np.maximum(1 / left - 1 / noise, 1 / prior)
    # The filter weighs the data in its own way, so against the sign they must have little say.
    own = np.where(z < 0, own / (1 + z**2), own)
    if centred:
        return mean, np.minimum(own, mean**2 / 4)
    return (mean + own * (mean - estimate) / noise).clip(0), own
