"""Places in a cycle at which a series is more often zero, such as Sundays or the small hours."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import logit

from priorcast.core.arrays import Floats, Ints

MOST_CYCLES = 200
_DECAYS = np.array([1.0, 0.9, 0.6])  # a cycle's weight, over that of the next: opening times change
# How many cycles the rate of all slots together is worth. The last leaves a slot no say.
_CONCENTRATIONS = np.array([0.02, 0.1, 0.5, 2.0, 8.0, 30.0, 1e9])


class Profile(NamedTuple):
    """`gain` is how much better it predicts the steps, in log likelihood, than one rate for all."""

    chances: Floats  # (slots,) of being open
    usual: float  # the same, of all slots together
    gain: float

    @property
    def log_odds(self) -> Floats:
        """Return each slot's log odds of being open, over the usual ones."""
        return np.asarray(logit(self.chances.clip(1e-4, 1 - 1e-4)) - logit(self.usual))


def fit_profile(is_open: Floats, slots: Ints, count: int) -> Profile:
    """Shrink each slot's recent rate toward the common one, by as much as predicts best."""
    order = np.argsort(slots, kind="stable")
    sizes = np.bincount(slots, minlength=count)
    age = np.empty(len(slots), np.int64)  # how often its slot has come since
    age[order] = sizes.cumsum()[slots[order]] - 1 - np.arange(len(slots))
    cycles, kept = min(int(sizes.max()), MOST_CYCLES), age < MOST_CYCLES
    opened, seen = np.zeros((2, cycles, count))
    at = cycles - 1 - age[kept], slots[kept]
    opened[at], seen[at] = is_open[kept], 1.0

    lags = np.arange(cycles + 1)[:, None] - np.arange(cycles) - 1
    weights = np.where(lags >= 0, _DECAYS[:, None, None] ** np.abs(lags), 0.0)
    opens, totals = weights @ opened, weights @ seen  # before each cycle, and after the last
    usual = (opens.sum(axis=2, keepdims=True) + 0.5) / (totals.sum(axis=2, keepdims=True) + 1)
    prior = _CONCENTRATIONS[:, None, None, None]
    chances = (opens + prior * usual) / (totals + prior)
    of_outcomes = np.where(opened > 0, chances[:, :, :-1], 1 - chances[:, :, :-1])
    scores = (np.log(of_outcomes.clip(1e-12)) * seen).sum(axis=(2, 3))
    scores[:, 1:] -= 2.0  # the past is forgotten only for a reason
    best, decay = np.unravel_index(scores.argmax(), scores.shape)
    gain = float(scores.max() - scores[-1].max())
    return Profile(chances[best, decay, -1], float(usual[decay, -1, 0]), gain)


def in_outage(is_open: Floats, slots: Ints, count: int) -> NDArray[np.bool_]:
    """Return which steps lie in a run of zeros that the cycle does not explain.

    Such a run has three zeros in slots that are nearly always open, and were so the time before.
    """
    order, before = np.argsort(slots, kind="stable"), np.zeros(len(slots))
    before[order[1:]] = is_open[order[:-1]] * (np.diff(slots[order]) == 0)
    opens, closed = np.bincount(slots, is_open, count), is_open == 0
    reliable = opens >= 0.9 * (np.bincount(slots, minlength=count) - 1)
    runs = np.cumsum(~closed)
    unforeseen = np.bincount(runs, closed * before * reliable[slots])
    return np.asarray(closed & (unforeseen[runs] >= 3))


def launch_of(is_open: Floats) -> int:
    """Return how many first steps came before the series began, being too many zeros for chance."""
    opens = np.flatnonzero(is_open == 1)
    if not len(opens):
        return 0
    first = int(opens[0])
    zeros, later = np.count_nonzero(is_open[:first] == 0), is_open[first:]
    rate = (len(opens) - 1) / (np.count_nonzero(later >= 0) + 1)
    longest = int(np.diff(opens).max(initial=1)) - 1
    return first if zeros > longest and zeros * np.log1p(-rate) < np.log(0.02) else 0
