"""What kind of values a series has: with closures or not, counts or amounts, totals or not."""

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.auto.likelihoods import Counts

STRAY = 0.02  # the share of values that may be returns, or fractions, among counts
SMALL_COUNT = 40.0  # above it, rounding is lost in the noise, and amounts do as well as counts
STEADY = 0.8  # the share of a Poisson's variance below which no law of counts is narrow enough
IDLE = 20  # zeros, after which even a law of counts would leave no room for a sale in 95%
UNEVEN = 0.01  # the share of themselves by which a total's increases depart from a smooth curve
LEAST_RISES = 24  # that a series must have had, and no fall, to be taken for a running total


def has_closures(y: Floats) -> bool:
    """Return whether y calls for a gate, by having two zeros or more among positive values."""
    below, zeros, above = (np.count_nonzero(each) for each in (y < 0, y == 0, y > 0))
    # Returns are rare beside both. A price that passes through 0 is below it more often than on it.
    return bool(zeros >= 2 and above and below <= min(STRAY * above, zeros / 4))


def looks_like_counts(y: Floats) -> bool:
    """Return whether the values, which leave out regular closures, are whole, and small or rare."""
    values = y[~np.isnan(y)]
    amounts = values[sold := np.flatnonzero(values)]
    if not len(amounts):
        return 0 < len(values) < IDLE
    strays = np.count_nonzero((amounts < 0) | (amounts != np.rint(amounts)))
    if strays > max(STRAY * len(amounts), len(amounts) >= 10) or amounts.max() >= 1e9:
        return False
    if len(sold) < len(values) / 2 and (len(sold) <= (np.ptp(sold) + 1) / 2 or len(sold) < 5):
        return True
    return bool(len(values) >= 4 and np.median(amounts) < SMALL_COUNT and np.ptp(values) > 0)


def is_steady(law: Counts) -> bool:
    """Return whether measured counts are surely less noisy than a Poisson's, as ratings are."""
    return _surely_steady(law.pearson, law.means[0], (law.y >= 0).sum() - 1)


def moves_smoothly(y: Floats) -> bool:
    """Return whether whole numbers surely change less than counts, as a queue's length does."""
    changes, means = np.diff(y), (y[1:] + y[:-1]) / 2
    changes, means = changes[means > 0], means[means > 0]
    if not len(means):
        return False
    # Neighbouring changes share a value, so three say as much as two.
    dispersion = changes @ changes / 2 / means.sum()
    return _surely_steady(dispersion, float(np.nanmean(y)), len(means) * 2 / 3)


def _surely_steady(dispersion: float, mean: float, freedom: float) -> bool:
    doubt = np.sqrt(2 / max(freedom, 1))  # of the log of their variance
    return bool(dispersion < STEADY * np.exp(-2.5 * doubt) and mean > 1)


def never_falls(y: Floats) -> bool:
    return not (np.diff(y[~np.isnan(y)], prepend=0.0) < 0).any()


def looks_cumulative(y: Floats) -> bool:
    """Return whether y has often risen and never fallen, and is no smooth curve of growth."""
    values = y[~np.isnan(y)]
    if len(values) <= LEAST_RISES or not never_falls(y):
        return False
    uneven = np.abs(np.diff(values, 3)).mean() > UNEVEN * np.diff(values).mean()
    return bool(uneven and (np.diff(y) > 0).sum() >= LEAST_RISES)
