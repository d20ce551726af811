"""The laws that a value may have, given its linear predictor: normal, count and Bernoulli.

Each gives a working response with weights, on which the terms are measured as if it were normal;
its own hyperparameters; and its fields of a bank. Everything else is the same for all three.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import copy
from typing import Self

import numpy as np
from scipy.special import expit, logit

from priorcast.core.arrays import NO_ROWS, Floats, Ints
from priorcast.core.auto.prior import Hyperparameters
from priorcast.core.auto.shocks import LEAST_FOR_SHOCKS, MANY_TIES
from priorcast.core.count_likelihood import POISSON
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.gate import DECLARED, IS_OPEN
from priorcast.core.dlm.system import BERNOULLI, COUNT
from priorcast.core.transform import LOGIT, to_model_scale


class Likelihood(ABC):
    """`y` is what there is to measure, with NaN at the steps that say nothing of the terms."""

    y: Floats
    scored: Floats  # what the filter is given, to compare members
    hyperparameters: tuple[str, ...]
    powers = np.zeros(1)  # of the scales that members may be on
    accidents: tuple[int, ...] = ()  # the steps whose values the filter is to skip
    gate: Floats = NO_ROWS  # (2, T) the chances that the filter is to be given
    linear = False  # whether the working response is the same at any predictor
    signed = False  # whether values may be negative, so that no effect is a factor
    binary = False  # a value then says little, and none can be a shock
    ties = 0.0  # the share of values that equal the one before
    reach = 1.0  # how far a usual effect goes on its scale, over how far one goes on the log's
    least_noise = 0.0  # the working response's variance, where the weights already state it

    @property
    def factors(self) -> bool:
        """Whether effects that were found as logs have to be put on each member's own scale."""
        return self.linear and not self.signed

    @abstractmethod
    def start(self, y: Floats) -> Floats:
        """Return a first predictor."""

    @abstractmethod
    def working(self, y: Floats, predictor: Floats) -> tuple[Floats, Floats]:
        """Return a response (scales, T) that is linear in the terms near here, and its weights."""

    @abstractmethod
    def observing(self, bank: Bank, hyper: Hyperparameters, V: Floats, first: int) -> Bank:
        """Finish a bank that is to be run from the step `first`, and whose noise would be V."""

    def estimated(self, y: Floats, predictor: Floats, freedom: float) -> Self:
        """Estimate its own parameters, from values that have this share of their freedom left."""
        return self

    def approach(self, predictor: Floats, fitted: Floats) -> Floats:
        """Return the next predictor to linearise about, given the fit to the working response."""
        return fitted

    def surprises(self, predictor: Floats) -> Floats:
        """Return minus the log of the chance of a zero, if unlikely ones are left to the gate."""
        return np.zeros(len(predictor))

    def deviances(self, y: Floats, predictor: Floats) -> Floats | None:
        """Return how wild each value is, as a squared normal deviate, if the law alone can say.

        Among many ties every change would look wild, so none is taken to be.
        """
        return None if self.ties < MANY_TIES else np.zeros(len(y))

    def first_level(self, measured: Floats) -> Floats:
        """Return where the level is to begin, given where it was measured to."""
        return measured

    def sizes(self, y: Floats, best: int) -> Floats:
        """Return what a change of 100% is on each scale."""
        return np.ones(1)

    def scale_of(self, hyper: Hyperparameters) -> Ints:
        return np.zeros(len(hyper["level"]), np.int64)

    def order(self, hyper: Hyperparameters) -> Ints:
        """Return an order of the members in which neighbours share the most work in the filter."""
        return np.arange(len(hyper["level"]))


class Normal(Likelihood):
    """Amounts, on the log scale, the root scale or their own."""

    hyperparameters, linear = ("transform", "variance_life"), True
    EDGES = np.array([0.5, 2.0])  # of `transform`: between log and root, and root and none
    LIVES = 2.0 ** np.arange(2.5, 12)  # of V's estimate; few, as neighbours with one share work
    PRIOR_N = 3.0  # the values that V's prior is worth: the least for an error to have a variance

    def __init__(
        self,
        y: Floats,
        *,
        gated: bool = False,
        summed: bool = False,
        powers: Sequence[float] = (),
    ) -> None:
        """Values that are to be `summed` do without the log, on which a mean is hard to know.

        Positive ones may be given their `powers`, however few they are.
        """
        zeros, self.signed = y == 0, bool((y < 0).any())
        # A lone zero among positive amounts is an accident, and must not cost them the log scale.
        lone = zeros.sum() == 1 and (y > 0).sum() >= LEAST_FOR_SHOCKS and not self.signed
        self.y = self.scored = np.where(zeros, np.nan, y) if gated or lone else y
        self.accidents = (int(zeros.argmax()),) * bool(lone and not gated)
        values = self.y[~np.isnan(self.y)]
        varied = len(values) >= 4 and 0 < values.min() < values.max()
        self.powers = np.array([0.0, 0.5, 1.0][summed:] if varied else [1.0])
        if len(powers) and len(values) and values.min() > 0:
            self.powers = np.array(powers)
        self.ties = np.count_nonzero(values[1:] == values[:-1]) / max(len(values), 1)

    def start(self, y: Floats) -> Floats:
        return y

    def working(self, y: Floats, predictor: Floats) -> tuple[Floats, Floats]:
        return to_model_scale(y, self.powers[:, None]), np.ones(len(y))

    def sizes(self, y: Floats, best: int) -> Floats:
        values, power = np.abs(y[~np.isnan(y)]), self.powers[best]
        mean = np.mean(values**power) ** (1 / power) if power else np.exp(np.log(values).mean())
        return np.asarray(max(mean or 1e-9, 1e-100) ** self.powers)  # whose square is not 0

    def scale_of(self, hyper: Hyperparameters) -> Ints:
        return self.EDGES[3 - len(self.powers) :].searchsorted(hyper["transform"])

    def order(self, hyper: Hyperparameters) -> Ints:
        return (self.scale_of(hyper) + self._variance_discount(hyper)).argsort(kind="stable")

    def observing(self, bank: Bank, hyper: Hyperparameters, V: Floats, first: int) -> Bank:
        state = bank.state._replace(C=bank.state.C / V, S=V, n=np.full(len(V), self.PRIOR_N))
        return bank.with_state(state).with_system(
            w_values=bank.dynamics.w_values / V,
            variance_discount=self._variance_discount(hyper),
            min_S=V * (1e-30 + self.ties**2 / 2),  # a run of ties does not make the next certain
            power=self.powers[self.scale_of(hyper)],
        )

    def _variance_discount(self, hyper: Hyperparameters) -> Floats:
        """A run of ties would shrink a quickly forgotten V to nothing, and be rewarded for it."""
        life = hyper["variance_life"] * (1 + 100 * self.ties**2)
        return np.asarray(1 - 1 / self.LIVES[(self.LIVES[:-1] * np.sqrt(2)).searchsorted(life)])


class Counts(Likelihood):
    """Negative binomial, with a log link. A member behind a gate sees 1 + a count."""

    hyperparameters, least_noise = ("gated", "dispersion", "fade"), 0.8
    CLOSED = 0.02  # a zero that had less than this chance of being open says nothing of the rate
    PRIOR_SALES = 0.5  # that are added to a total, so that a rate is never 0
    USUAL_DISPERSION, DISPERSION_SALES = 0.6, 2.0  # 1 / size, and how many sales that is worth
    SLOW = 6.0  # the mean count below which an item is apt to fade
    means = dispersions = np.ones(2)  # of all the values, and of those behind the gate
    usual = USUAL_DISPERSION, DISPERSION_SALES  # unless related series give theirs
    pearson = 1.0  # the variance of the errors, over a Poisson's

    def __init__(self, y: Floats, gate: Floats = NO_ROWS, hindsight: Floats | float = 1.0) -> None:
        """`hindsight` is each step's chance of being open, which the gate is slower to learn."""
        self.y, self.scored, self.gate = np.maximum(y, 0), y, gate
        if len(gate):
            chances = np.minimum(gate[IS_OPEN], hindsight)
            self.y[(y == 0) & (chances < min(self.CLOSED, 0.1 * np.nanmax(chances)))] = np.nan
            self.y[: launch_of(y)] = np.nan

    def start(self, y: Floats) -> Floats:
        return np.full(len(y), np.log(self._mean(y[y >= 0])))

    def estimated(self, y: Floats, predictor: Floats, freedom: float) -> Self:
        new, mean = copy(self), np.exp(predictor)
        sales, behind = np.maximum(y[y > 0] - 1, 0), mean[y > 0]
        new.means = np.array([self._mean(y), self._mean(sales)])
        pairs = (y, mean), (sales, behind * new.means[1] * len(behind) / (behind.sum() + 1e-300))
        new.dispersions = np.array([self._dispersion(own, usual, freedom) for own, usual in pairs])
        new.pearson = float(((y - mean) ** 2).sum() / (mean.sum() + 1e-9) / freedom)
        return new

    def working(self, y: Floats, predictor: Floats) -> tuple[Floats, Floats]:
        mean = np.exp(predictor)
        return (predictor + y / mean - 1)[None], mean / (1 + mean * self.dispersions[0])

    def approach(self, predictor: Floats, fitted: Floats) -> Floats:
        """Step on the mean's own scale, and not so far down that one sale would be a marvel."""
        step = np.log1p(np.maximum(fitted - predictor, -0.9))
        return np.asarray(np.maximum(predictor + step, np.log(min(self.means[0] / 30, 0.1))))

    def deviances(self, y: Floats, predictor: Floats) -> Floats:
        size, mean, y = 1 / self.dispersions[0], np.exp(predictor), np.fmax(y, 1e-9)
        half = y * np.log(y / mean) - (y + size) * np.log((y + size) / (mean + size))
        return np.asarray(2 * half)

    def surprises(self, predictor: Floats) -> Floats:
        size = 1 / self.dispersions[0]
        return np.asarray(size * np.log1p(np.exp(predictor) / size) * bool(len(self.gate)))

    def first_level(self, measured: Floats) -> Floats:
        least = np.log(self.PRIOR_SALES / max((self.y >= 0).sum(), 1))
        return np.asarray(np.logaddexp(measured, least))

    def observing(self, bank: Bank, hyper: Hyperparameters, V: Floats, first: int) -> Bank:
        gated = ((hyper["gated"] > 1) & (len(self.gate) > 0)).astype(np.int64)
        bank.state.m[0] += np.log(self.means[gated] / self.means[0])
        # The exponential of a wandering log would drift upward.
        fade = hyper["fade"] / (1 + self.means[0] / self.SLOW)
        bank.dynamics.offset[0] = -bank.dynamics.w_values[0] / 2 - fade
        size = np.minimum(1 / (self.dispersions[gated] * hyper["dispersion"]), POISSON)
        return bank.with_system(
            noise=0 * V, family=COUNT, power=0 * V, shift=0.0 - gated, size=size
        )

    def _mean(self, y: Floats) -> float:
        return float((y.sum() + self.PRIOR_SALES) / (len(y) + self.PRIOR_SALES))

    def _dispersion(self, y: Floats, mean: Floats, freedom: float) -> float:
        """Estimate 1 / size by its moments. A tenth of a Poisson's variance is as good as none."""
        excess = max(((y - mean) ** 2).sum() / freedom - mean.sum(), 0.1 * mean.sum())
        measured, sales = (excess + 1e-9) / (mean @ mean + 1e-9), np.count_nonzero(y)
        share = sales / (sales + self.usual[1])
        return float(measured**share * self.usual[0] ** (1 - share))


class Bernoulli(Likelihood):
    """Whether a step is open, that is, not 0, with a hidden chain of short and long outages."""

    hyperparameters = "closing", "short_outage", "long_outage", "short_life", "long_life"
    powers, binary, least_noise = np.full(1, LOGIT), True, 0.15
    reach = 6.0  # a flag may all but decide the matter
    SURE = 0.001  # the least chance at which it is linearised

    def __init__(self, y: Floats) -> None:
        self.y, self.scored, self.launch = np.abs(np.sign(y)), y, launch_of(y)
        self.y[: self.launch] = np.nan

    def start(self, y: Floats) -> Floats:
        return np.full(len(y), logit((np.nansum(y) + 0.5) / (np.count_nonzero(y >= 0) + 1)))

    def working(self, y: Floats, predictor: Floats) -> tuple[Floats, Floats]:
        weights = (chance := expit(predictor)) * (1 - chance)
        return (predictor + (y - chance) / weights)[None], weights

    def approach(self, predictor: Floats, fitted: Floats) -> Floats:
        """Step on the chance's own scale, and at most nine tenths of the way to certainty."""
        chance = expit(predictor)
        step = chance * (1 - chance) * (fitted - predictor)
        chance = np.clip(chance + step, chance / 10, 1 - (1 - chance) / 10)
        return np.asarray(logit(chance.clip(self.SURE, 1 - self.SURE)))

    def surprises(self, predictor: Floats) -> Floats:
        return np.asarray(np.logaddexp(0, predictor))

    def observing(self, bank: Bank, hyper: Hyperparameters, V: Floats, first: int) -> Bank:
        begins = np.array([hyper["short_outage"], hyper["long_outage"]])
        ends = 1 / (1 + np.array([hyper["short_life"], hyper["long_life"]]))
        in_outage, memory = np.zeros((2, len(V))), bank.state.monitor_state.copy()
        in_outage[1] = memory[DECLARED] = first < self.launch
        bank.dynamics.offset[0] = -hyper["closing"]
        bank = bank.with_state(bank.state._replace(in_outage=in_outage, monitor_state=memory))
        outage = np.concatenate([begins / (1 + begins.sum(axis=0)), ends])
        law = {"family": BERNOULLI, "power": 0 * V + LOGIT, "size": 0 * V + 1, "outage": outage}
        return bank.with_system(noise=0 * V, **law)


def launch_of(y: Floats) -> int:
    """Return how many first steps came before the series began, being too many zeros for chance."""
    if not len(opens := np.flatnonzero(np.abs(y) > 0)):
        return 0
    first, longest = int(opens[0]), np.diff(opens).max(initial=1) - 1
    zeros = np.count_nonzero(y[:first] == 0)
    rate = (len(opens) - 1) / (np.count_nonzero(~np.isnan(y[first:])) + 1)
    return first if zeros > longest and (1 - rate) ** zeros < Counts.CLOSED else 0
