"""What the terms have in common."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from priorcast.core.arrays import Floats, Ints
from priorcast.core.auto.design_matrix import Lookup
from priorcast.core.auto.prior import Hyperparameters
from priorcast.core.jit import kernel
from priorcast.core.simd.lanes import blocks, total

# A coefficient that is there at all has a tenth of the usual variance, the usual one, or more.
SMALL_CHANCE, USUAL_CHANCE, LARGE_CHANCE = 0.35, 0.45, 0.2
LARGEST = 100.0  # times the usual, beyond which it takes more than weak evidence


class Evidence(NamedTuple):
    """What the data say of each coefficient, given the priors of the others but not its own."""

    estimate: Floats
    noise: Floats  # the variance of that
    size: float  # a change of 100%, on the same scale


class Effect(NamedTuple):
    """The posterior of a term's coefficients. Each array is (scales, columns)."""

    mean: Floats
    variance: Floats
    signal: float  # the sum of the squares that it explains, in noise variances


class Component(NamedTuple):
    """A run of states: the harmonics of a period, and then the coefficients of columns of x."""

    name: str
    kind: str
    columns: tuple[int, ...] = ()
    factors: bool = False  # whether those are logs of factors
    period: float = 0.0  # in steps
    harmonics: tuple[int, ...] = ()
    width: int = 1  # the steps between two moves of a state


class States(NamedTuple):
    """Each array is (states, K), on each member's scale. With slots, `mean` may be by slot too."""

    component: Component
    mean: Floats
    prior: Floats  # variances, as is the next
    change: Floats
    fleeting: int = 0  # how many of the last ones are drawn afresh at each step


class Members(NamedTuple):
    """Those that are to be assembled. Each array is (K,)."""

    hyper: Hyperparameters
    scale: Ints  # which of the likelihood's scales each is on
    power: Floats
    unit: Floats  # the variance of one step's change, as far as that is not noise
    size: Floats  # a change of 100%
    centred: bool  # whether states begin at what was measured, and not at 0
    numbers: Ints  # of the step at which each slot begins; one if there are no slots


class Term(ABC):
    hyperparameters: ClassVar[tuple[str, ...]]

    @abstractmethod
    def columns(self, steps: slice) -> Floats | Lookup:
        """Return (steps, columns), on which the series is regressed to measure it."""

    @abstractmethod
    def variances(self, evidence: Evidence) -> Floats:
        """Return the prior variance of each column's coefficient."""


@kernel
def shrunk(
    squares: Floats, noise: Floats, counts: Floats, usual: Floats, odds: Floats, presence: float
) -> Floats:
    """Return the variances by which normal priors shrink as a heavy-tailed mixture would.

    Group j has counts[j] estimates, with this mean square and this noise. Each is there with the
    chance `presence`, and then has about the variance usual[g, j]. Row g has the prior odds[g].
    """
    G, J = usual.shape
    kept, log_odds, parts = np.empty((2, G, J)), np.log(odds), np.empty((2, 4, J))
    chances = 1 - presence, presence * SMALL_CHANCE, presence * USUAL_CHANCE
    logs = math.log(chances[0]), math.log(chances[1]), math.log(chances[2])
    variances, fits = parts[0], parts[1]
    for g in range(G):
        for j in blocks(J):
            own, largest = usual[g, j], max(usual[g, j], squares[j] - noise[j])
            ratio = own / max(largest, 1e-300)
            large = presence * LARGE_CHANCE * min(LARGEST * ratio, 1.0)
            variances[0, j], variances[1, j], variances[2, j] = 0.0, own / 10, own
            variances[3, j], fits[0, j], fits[1, j], fits[2, j] = largest, logs[0], logs[1], logs[2]
            fits[3, j] = math.log(large) + counts[j] / 2 * math.log(ratio)
            top, evidence, weighted, precision = -math.inf, 0.0, 0.0, 0.0
            for i in range(4):
                spread = variances[i, j] + noise[j]
                fits[i, j] -= counts[j] / 2 * (math.log(spread) + squares[j] / spread)
                top = max(top, fits[i, j])
            for i in range(4):
                chance = math.exp(fits[i, j] - top)
                share = chance / (variances[i, j] + noise[j])
                evidence, precision = evidence + chance, precision + share
                weighted += share * variances[i, j]
            kept[0, g, j], kept[1, g, j] = weighted / evidence, precision / evidence
            log_odds[g] += total(top + math.log(evidence), j)
    shares, likeliest = np.zeros((2, J)), -math.inf
    for g in range(G):
        likeliest = max(likeliest, log_odds[g])
    for g in range(G):
        by_row = math.exp(log_odds[g] - likeliest)
        for j in blocks(J):
            shares[0, j] += by_row * kept[0, g, j]
            shares[1, j] += by_row * kept[1, g, j]
    for j in blocks(J):
        shares[0, j] /= shares[1, j]
    return np.ascontiguousarray(shares[0])
