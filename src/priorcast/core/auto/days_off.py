"""How far each holiday is like the series' own weekend.

A holiday's steps are modelled as their usual values, moved by a share of the way to those of a day
of rest, and then all by one more amount. Holidays tell of one another's shares.
"""

from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Flags, Floats, Ints
from priorcast.core.auto.patterns import robust_sd, running_median

SHARES = np.linspace(0, 1, 5)
# The laws that the holidays' shares may have in common, and their prior odds: nearly all are days
# off; some are; or none is.
_LAWS = np.array([[2, 1, 1, 4, 92], [35, 8, 8, 9, 40], [94, 2, 1, 1, 2]]) / 100
_LAW_ODDS = np.array([0.7, 0.2, 0.1])
_AMOUNTS, _AMOUNT_ODDS = np.array([0.0, 0.15, 0.7]), np.array([0.6, 0.2, 0.2])  # sd, over the level
_VARIES = 0.12  # the share of itself by which an effect may differ from one time to the next
_AROUND = 21  # days, over which a holiday is compared with those around it


class Week(NamedTuple):
    """A history laid out by day and by time of day."""

    values: Floats  # (days, times), NaN where there is none
    weekdays: Ints  # (days,)
    ordinary: Flags  # (days,) those that are no holiday

    def level(self, shape: Floats) -> Floats:
        """Return each day's level, from the ordinary days around it."""
        means = _means(self.values - shape[self.weekdays], 1)
        level = running_median(np.where(self.ordinary, means, np.nan), _AROUND)
        known = np.flatnonzero(~np.isnan(level))
        return np.interp(np.arange(len(level)), known, level[known]) if len(known) else level

    def shape(self) -> Floats:
        """Return the usual week (7, times), about its level."""
        shape = np.zeros((7, self.values.shape[1]))
        for _ in range(2):
            rest = self.values - self.level(shape)[:, None]
            shape = self.by_weekday(rest)
        return shape

    def by_weekday(self, values: Floats) -> Floats:
        return np.array([_means(values[self.ordinary & (self.weekdays == d)], 0) for d in range(7)])


def gaps_to(shape: Floats, day: Floats) -> Floats:
    """Return what makes each weekday like this day. One that is never seen says nothing."""
    return np.nan_to_num(day - shape)


def weigh_days(
    week: Week, marks: Flags, likenesses: Floats, odds: Floats, size: float
) -> tuple[int, Floats]:
    """Return which day the marked ones (holidays, days) are like, and each holiday's share of it.

    A likeness (n, 7) is a mix of the weekdays, with these prior odds. `size` is a change of 100%.
    """
    shape = week.shape()
    rest = week.values - shape[week.weekdays] - week.level(shape)[:, None]
    daily = _means(rest, 1)
    within, least = rest - daily[:, None], (1e-3 * size) ** 2
    noise = robust_sd(daily[week.ordinary]) ** 2 + least
    hourly = _means(within[week.ordinary].ravel() ** 2, 0) * np.sqrt(rest.shape[1]) + least
    fits = np.zeros((len(likenesses), len(marks), len(SHARES)))
    for fit, likeness in zip(fits, likenesses, strict=True):
        gaps = gaps_to(shape, day_like(shape, likeness))
        for own, marked in zip(fit, marks & ~np.isnan(daily), strict=True):
            gap = np.where(np.isnan(rest[marked]), np.nan, gaps[week.weekdays[marked]])
            mean = _means(gap, 1)
            misses = within[marked] - SHARES[:, None, None] * (gap - mean[:, None])
            own[:] = -np.nansum(misses**2, axis=(1, 2)) / (2 * hourly)
            variances = noise + (_VARIES * daily[marked]) ** 2
            own += _with_an_amount(daily[marked] - SHARES[:, None] * mean, variances, size)
    joint = fits[:, None] + np.log(_LAWS)[:, None]  # (likenesses, laws, holidays, shares)
    by_holiday = np.logaddexp.reduce(joint, axis=3)
    by_law = by_holiday.sum(axis=2) + np.log(_LAW_ODDS)
    best = int((np.logaddexp.reduce(by_law, axis=1) + np.log(odds)).argmax())
    laws = np.exp(by_law[best] - np.logaddexp.reduce(by_law[best]))
    return best, np.asarray(laws @ (np.exp(joint[best] - by_holiday[best][..., None]) @ SHARES))


def day_like(shape: Floats, likeness: Floats) -> Floats:
    """Return the mean of those weekdays."""
    return _means(shape[likeness > 0], 0)


def _with_an_amount(misses: Floats, variances: Floats, size: float) -> Floats:
    """Return the log likelihood of each row of misses, all of which may share an unknown mean."""
    priors, precision = (_AMOUNTS[:, None] * size) ** 2, (1 / variances).sum()
    pull = (misses / variances).sum(axis=1)
    gains = pull**2 * priors / (1 + priors * precision) - np.log1p(priors * precision)
    mixed = np.logaddexp.reduce(gains / 2 + np.log(_AMOUNT_ODDS)[:, None], axis=0)
    return np.asarray(mixed - (misses**2 / variances).sum(axis=1) / 2)


def _means(values: Floats, axis: int) -> Floats:
    """Return the means of the known values, or NaN, without a warning."""
    counts = (~np.isnan(values)).sum(axis=axis)
    return np.asarray(np.nansum(values, axis=axis) / np.where(counts > 0, counts, np.nan))
