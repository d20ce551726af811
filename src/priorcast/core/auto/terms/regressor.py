"""Columns of x whose effects are to be measured: the caller's regressors, and holidays."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import erfcx, expit

from priorcast.core.arrays import Flags, Floats, Ints
from priorcast.core.auto.measure import Measurement
from priorcast.core.auto.terms.base import (
    LARGE_CHANCE,
    LARGEST,
    SMALL_CHANCE,
    USUAL_CHANCE,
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
MOST_BY_SLOT = 0.15  # and the most, as a share of a usual effect's
QUICKEST = 0.02  # the most that a coefficient may change in a step, as a share of its variance
DEPARTURE = 3.0  # a departure from a group's effect is often none, and else has so many variances
UNLIKE = 0.1  # the odds that a series' effect has nothing to do with its group's
USEFUL = 0.5  # the prior chance that a holiday has an effect
_SHARED_SIZES = 4.0 ** -np.arange(-1.0, 5)  # the variances that holidays may share, over the usual
_USEFUL_SHARES = np.array([[0.03], [0.2], [0.6], [0.9]])  # of a series' regressors; equally likely
_SIZE_ODDS = np.array([[SMALL_CHANCE], [USUAL_CHANCE], [LARGE_CHANCE]])
_MANY = 16.0  # occasions, from which an estimate soon becomes normal
_FIRMEST = 20.0  # standard errors, beyond which a sign is certain, or certainly wrong


def span_of(values: Floats) -> float:
    """Return the change in a regressor that would usually move the level by 100%."""
    if ((values == 0) | (values == 1)).all():
        return FLAG_SPAN
    size = values.mean() / USUAL_ELASTICITY if values.min() > 0 else 0.0
    return float(max(values.std() / USUAL_EFFECT, size)) or abs(float(values[0]))


def occasions_of(column: Floats) -> Ints:
    """Number the times that a column has left its centre, or has crossed it."""
    return np.cumsum((column != 0) & (np.sign(column) != np.sign(np.roll(column, 1))))


class Lent(NamedTuple):
    """Related series' coefficients, for a span and as shares of the size. Each is (columns,)."""

    mean: Floats
    variance: Floats  # of a series' own about that; 0 where nothing is lent
    reach: float = 1.0  # the likelihood's


@dataclass(frozen=True, eq=False)
class Coefficients(Term):
    """Those of holidays, or of trading days, which do not change."""

    kind: str
    at: tuple[int, ...]  # where they are in x
    values: Floats  # (T, columns)
    spans: Floats  # (columns,)
    lent: Lent | None = field(default=None, kw_only=True)  # what is measured is then the departure

    hyperparameters: ClassVar[tuple[str, ...]] = ("effect", "effect_change")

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

    def expected(self, steps: slice, sizes: Floats) -> Floats:
        """Return what the lent coefficients add, (scales, steps)."""
        assert self.lent
        return np.outer(sizes, self.columns(steps) @ self.lent.mean)

    def states(self, found: Measurement, members: Members) -> States:
        mean, prior = self._start(found, members)
        return States(Component(self.kind, self.kind, self.at), mean, prior, 0 * prior)

    def _start(
        self, found: Measurement, members: Members, most: Floats | float = np.inf
    ) -> tuple[Floats, Floats]:
        """A coefficient that begins at its measure may still be wrong by most of itself."""
        effect, spans = found.effect(self), self.spans[:, None]
        mean, variance = effect.mean[members.scale].T, effect.variance[members.scale].T
        prior = mean**2 / (1 + members.centred) * members.hyper["effect"] + variance
        prior = np.minimum(prior, most) / spans**2
        if len(members.numbers) > 1:  # an effect may differ by slot, and yet be none on the whole
            own = BY_SLOT * members.hyper["effect"] * members.unit / self.spreads[:, None]
            prior += np.minimum(
                own, MOST_BY_SLOT * (members.size * found.likelihood.reach / spans) ** 2
            )
        lent = np.outer(self.lent.mean, members.size) if self.lent else 0.0
        return (lent + mean * members.centred) / spans, prior


@dataclass(frozen=True, eq=False)
class Regressors(Coefficients):
    """The caller's. Most may be useless, and the coefficients of the rest may change."""

    signs: Floats  # (columns,) 1 or -1 where the caller knows the coefficient's, and otherwise 0
    odds: Floats  # (columns,) that each is useless, over the odds that a regressor is
    foreseen: (
        Flags  # (columns,) those that only hindsight knows, so that the filter cannot learn them
    )
    fleeting: int  # how many last columns hold a doubt, as a share of the level

    @cached_property
    def occasions(self) -> Floats:
        """On how many each column has moved, in effect: large moves count for more."""
        sums = [np.bincount(occasions_of(c), c**2) + 1e-150 for c in self.columns(slice(None)).T]
        return np.array([each.sum() ** 2 / (each @ each) for each in sums])

    def variances(self, evidence: Evidence) -> Floats:
        estimate, noise, size = evidence
        usual = size**2 + 0 * self.spans
        if not self.lent:
            return self._shrunk(estimate, noise, usual)
        mean, variance, reach = self.lent
        shares = np.clip(DEPARTURE * variance / reach**2, 1e-12, 1.0)
        whole = estimate + mean * size / reach
        alone, alike = (
            self._shrunk(whole, noise, usual),
            self._shrunk(estimate, noise, shares * usual),
        )
        # An effect that the group does not show is no likelier than it would be without them.
        alike -= np.maximum(alike - alone, 0) * variance / (variance + mean**2 + 1e-300)
        fits = [
            np.log(noise + v) + e**2 / (noise + v) for e, v in ((whole, alone), (estimate, alike))
        ]
        unlike = expit(np.log(UNLIKE) + (fits[1] - fits[0]) / 2)
        apart = np.maximum(alone + (whole - estimate) ** 2, alike)
        return np.where(variance > 0, alike + unlike * (apart - alike), alone)

    def _shrunk(self, estimate: Floats, noise: Floats, usual: Floats) -> Floats:
        """Return the variances by which normal priors shrink as a spike and a heavy slab would.

        What a column did on a few occasions may have met anything else by chance. So its estimate
        is Student-t, with about a degree of freedom for each. Columns tell of one another's use.
        """
        dof = 1 + self.occasions * (1 + self.occasions / _MANY)
        squares = estimate**2 * (estimate * self.signs >= 0)
        slabs = np.array([usual / 10, usual, np.maximum(usual, squares - noise)])
        totals, odds = slabs + noise, _SIZE_ODDS * np.sqrt(usual / slabs).clip(max=1)
        odds[-1] *= np.minimum(LARGEST * usual / slabs[-1], 1)
        fits = (dof + 1) * (np.log1p(squares / noise / dof) - np.log1p(squares / totals / dof))
        logs = np.log(odds + 1e-300) + (fits - np.log(totals / noise)) / 2
        useful = np.log(_USEFUL_SHARES) + (factors := np.logaddexp.reduce(logs, axis=0))
        useless = np.log(self.odds + 1e-300) + np.log1p(-_USEFUL_SHARES)
        either = np.logaddexp(useless, useful)
        by_share = np.exp(either.sum(axis=1) - np.logaddexp.reduce(either.sum(axis=1)))
        chances = by_share @ np.exp(useful - either) * np.exp(logs - factors)
        lost = by_share @ np.exp(useless - either) + (chances * noise / totals).sum(axis=0)
        return np.asarray(noise * (chances * slabs / totals).sum(axis=0) / lost)

    def states(self, found: Measurement, members: Members) -> States:
        """The filter sees the same data again, and must not undo what the survey has shrunk."""
        estimates, noises, priors = (each[members.scale].T for each in found.evidence(self))
        mean, prior = self._start(found, members, priors)
        effect, spans = found.effect(self), self.spans[:, None]
        measured = effect.mean[members.scale].T / spans
        mean[self.foreseen] += measured[self.foreseen] * (not members.centred)
        prior[self.foreseen] = (effect.variance[members.scale].T / spans**2)[self.foreseen]
        for j in np.flatnonzero(self.signs):
            sign, usual = self.signs[j], members.size * found.likelihood.reach
            own, doubt = _signed(sign * estimates[j], noises[j], usual, centred=members.centred)
            mean[j], prior[j] = sign * own / self.spans[j], doubt / self.spans[j] ** 2
        change = prior * np.minimum(members.hyper["effect_change"], QUICKEST)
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
