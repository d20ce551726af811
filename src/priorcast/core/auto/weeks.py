"""Peaks of several weeks in weekly data, as dates that lie exactly a week apart.

Dates that are found one by one fit the years seen. But as weekdays move, two of them may come to
share a week, or leave one out. Dates a week apart can do neither.
"""

import numpy as np

from priorcast.core.arrays import Floats, Ints
from priorcast.core.auto.patterns import robust_sd

YEAR, _WEEK = 365, 7
_ALLOWANCE = 9.0  # in variances, by which evenly spaced dates may fit worse


def evenly_spaced(sizes: dict[int, float], left: Floats, weeks: Ints) -> dict[int, float]:
    """Return the effects by day of the year, with each run of them moved to lie a week apart.

    `weeks` (T, 7) are the days of the year that each step covers, and `left` (T,) is what the
    effects leave unexplained.
    """
    seen, spaced = ~np.isnan(left), dict(sizes)
    left, weeks, sd = left[seen], weeks[seen], robust_sd(left)

    def effect_of(effects: dict[int, float]) -> Floats:
        by_day = np.zeros(YEAR)
        by_day[list(effects)] = list(effects.values())
        return np.asarray(by_day[weeks].sum(axis=1))

    def comb(days: Ints, residuals: Floats, least: float) -> dict[int, float]:
        own = {int(day): residuals[(weeks == day).any(axis=1)] for day in days % YEAR}
        means = {day: float(values.mean()) for day, values in own.items() if len(values) > 1}
        return {day: mean for day, mean in means.items() if abs(mean) > least}

    for run in _runs(sorted(sizes)):
        found = {day % YEAR: sizes[day % YEAR] for day in run}
        residuals, least = left + effect_of(found), min(map(abs, found.values())) / 2
        starts = range(run[0] - _WEEK + 1, run[0] + 1)
        combs = [comb(np.arange(at, run[-1] + _WEEK, _WEEK), residuals, least) for at in starts]
        squares = np.array([((residuals - effect_of(each)) ** 2).sum() for each in combs])
        if squares.min() <= left @ left + _ALLOWANCE * sd**2:
            # A few years leave several starts alike, and the middle one is least often wrong.
            alike = squares <= squares.min() + sd**2
            best = np.argmax(alike * (2 + np.roll(alike, 1) + 1.0 * np.roll(alike, -1)))
            spaced = {day: size for day, size in spaced.items() if day not in found} | combs[best]
    return spaced


def _runs(days: list[int]) -> list[list[int]]:
    """Group days that are under two weeks apart. A run over the year's end starts below 0."""
    if not days:
        return []
    runs = [run.tolist() for run in np.split(days, 1 + np.flatnonzero(np.diff(days) >= 2 * _WEEK))]
    if len(runs) > 1 and days[0] + YEAR - days[-1] < 2 * _WEEK:
        runs[0][:0] = [day - YEAR for day in runs.pop()]
    return [run for run in runs if len(run) > 1]
