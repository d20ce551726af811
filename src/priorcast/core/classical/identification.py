"""From a series to a first guess at its model: differences, periods and an AR order."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import fdtrc, gammaln, kv

from priorcast.core.arrays import Floats
from priorcast.core.classical.autoregression import Posterior, Regression, usual_max_order
from priorcast.core.classical.correlation import autocovariance, difference, periodogram
from priorcast.core.classical.roots import reciprocal_roots

_STRONG_SEASON = 0.64  # the share of variance from which Wang, Smith and Hyndman difference
_LATEST = 50_000  # values that a suggestion rests on
_MOST_SEARCHES = 3  # for periods that the calendar does not name
_LASTING = 0.35  # the share of a wandering cycle's swing that is left one turn later
_FINENESS = 16  # frequencies tried for each of the periodogram's


class Kpss(NamedTuple):
    """Kwiatkowski, Phillips, Schmidt and Shin's test that a series is stationary about its mean."""

    statistic: float
    lags: int
    p_value: float


class DickeyFuller(NamedTuple):
    """The augmented test of a unit root, which a statistic below the critical value rejects."""

    statistic: float
    lags: int
    critical_value: float  # at 1%


class Suggestion(NamedTuple):
    differences: int
    seasonal_differences: int
    periods: list[float]  # the one to difference by, or else the strongest, comes first
    ar_order: int  # by BIC, after those differences


def kpss(y: Floats) -> Kpss:
    """Test the series for stationarity, with its gaps closed up."""
    values = y[~np.isnan(y)]
    count = len(values)
    lags = int(3 * count**0.5 / 13)
    covariances = autocovariance(values, lags)
    long_run = 2 * covariances @ (1 - np.arange(lags + 1) / (lags + 1)) - covariances[0]
    statistic = float(np.sum(np.cumsum(values - values.mean()) ** 2) / count**2 / long_run)
    return Kpss(statistic, lags, _cramer_von_mises_tail(statistic))


def dickey_fuller(y: Floats) -> DickeyFuller | None:
    """Test with a constant, and lags by AIC. Return None for too short or regular a series."""
    y = y[-_LATEST:]
    regression = Regression.of(y, max(best_order(y, bic=False), 1), True)
    if regression.dof < 5 or regression.identified() is not regression or regression.exact:
        return None
    R, lags = regression.triangle, np.r_[0.0, np.ones(regression.order)]
    loading = np.linalg.solve(R[:-1, :-1].T, lags)  # the sum of phi is loading' Q'y
    error = np.sqrt(regression.variances()[-1]) * np.linalg.norm(loading)
    # MacKinnon's response surface (2010).
    critical = np.polyval([-79.433, -16.786, -6.5393, -3.43035], 1 / len(regression.rows))
    statistic = (loading @ R[:-1, -1] - 1) / error
    return DickeyFuller(float(statistic), regression.order - 1, float(critical))


def is_stationary(level: Kpss, root: DickeyFuller | None) -> bool:
    """Follow KPSS, unless a unit root is rejected: alone it condemns persistent series."""
    return level.p_value > 0.05 or (root is not None and root.statistic < root.critical_value)


def best_order(y: Floats, *, bic: bool) -> int:
    return int(np.argmin(Regression.of(y, usual_max_order(y), True).identified().criteria()[bic]))


def suggest(y: Floats, natural: Sequence[float]) -> Suggestion:
    """Suggest a model for a series of size about 1, whose calendar has `natural` periods."""
    y = y[np.flatnonzero(~np.isnan(y))[-_LATEST:][0] :]
    periods, d, D = find_periods(y, natural), 0, 0
    for period in [int(each) for each in periods if each == int(each)]:
        if seasonal_strength(y, period) > _STRONG_SEASON:
            y, D = difference(y, 0, 1, period), 1
            periods.sort(key=lambda each: each != period)
            break
    if not periods and (cycle := wandering_cycle(y)):
        return Suggestion(0, 0, [cycle], best_order(y, bic=True))
    while d + D < 2 and _varies(y) and not is_stationary(kpss(y), dickey_fuller(y)):
        y, d = difference(y, 1), d + 1
    return Suggestion(d, D, periods, best_order(y, bic=True) if _varies(y) else 0)


def wandering_cycle(y: Floats) -> float | None:
    """Return the period of a cycle that dominates the series, but keeps to no calendar.

    Its phase drifts, so no fixed harmonics find it, and it is so persistent that tests take it
    for a unit root. It shows as the largest roots of an autoregression, and as the highest power.
    """
    if not _varies(y) or (order := best_order(y, bic=True)) < 2:
        return None
    phi = Posterior.of(Regression.of(y, order, True).bank()).mean[1:]
    roots = reciprocal_roots(phi)
    largest = roots[np.abs(roots).argmax()]
    frequencies, power = periodogram(y)
    peak, angle = float(1 / frequencies[power.argmax()]), abs(np.angle(largest))
    agrees = abs(peak * angle / (2 * np.pi) - 1) < 0.15
    lasting = abs(largest) ** peak > _LASTING and len(y) >= 4 * peak
    return round(peak, 2) if agrees and lasting else None


def find_periods(y: Floats, natural: Sequence[float]) -> list[float]:
    """Return the calendar's periods that the series bears out, then others from its periodogram.

    The series is first whitened by a short autoregression, so that a trend passes for no cycle.
    """
    changes, found = _whitened(y), list[float]()
    for period in natural:
        if _varies(changes) and (rest := _without_cycle(changes, period, 1e-3)) is not None:
            changes = rest
            found.append(float(period))
    for _ in range(_MOST_SEARCHES):
        # A peak is the best of many, and a cycle that changes shape leaves faint false ones.
        level = (1e-6 if found else 0.002) / len(changes)
        if not _varies(changes) or (cycle := _next_cycle(changes, level)) is None:
            break
        period, changes = cycle
        if not any(_is_harmonic(period, each) for each in found):
            found = [p for p in found if p in natural or not _is_harmonic(p, period)] + [period]
    return found


def seasonal_strength(y: Floats, period: int) -> float:
    """Return the share of the variance about a moving average that the seasons explain."""
    if len(y) < 2 * period + 2:
        return 0.0
    steps, seen = np.arange(len(y)), ~np.isnan(y)
    totals = np.r_[0.0, np.cumsum(np.interp(steps, steps[seen], y[seen]))]
    average = (totals[period:] - totals[:-period]) / period
    if period % 2 == 0:
        average = (average[1:] + average[:-1]) / 2
    detrended = y[period // 2 :][: len(average)] - average
    if not _varies(detrended):
        return 0.0
    rest, used = _less_means(detrended, period)
    count = np.count_nonzero(~np.isnan(rest))
    unexplained = np.nansum(rest**2) / (count - used) if count > used else np.inf
    return float(max(1 - unexplained / np.nanvar(detrended, ddof=1), 0.0))


def _varies(y: Floats) -> bool:
    values = y[~np.isnan(y)]
    return len(values) > 3 and bool(np.ptp(values) > 1e-9)


def _whitened(y: Floats) -> Floats:
    """Return y less a straight line, and less what the value before foretells."""
    steps, seen = np.arange(len(y)) / len(y), ~np.isnan(y)
    y = y - np.polyval(np.polyfit(steps[seen], y[seen], 1), steps)
    if not _varies(y):
        return y
    covariances = autocovariance(y, 1)
    return np.asarray(y[1:] - covariances[1] / covariances[0] * y[:-1])


def _next_cycle(changes: Floats, level: float) -> tuple[float, Floats] | None:
    """Return the period of a peak, or a multiple that explains more, and what is then left."""
    for peak in _peaks(changes):
        multiples = peak * np.arange(1, 7)
        # Over the whole series, a whole period must keep step with the peak to a quarter of a turn.
        close = np.abs(np.round(multiples) / multiples - 1) * len(changes) / peak < 0.25
        best: tuple[float, Floats] | None = None
        for period in [round(peak, 2)] * (not close[0]) + np.round(multiples[close]).tolist():
            if 3 * period > len(changes) or (
                best and _without_cycle(best[1], period, 1e-4) is None
            ):
                continue
            if (rest := _without_cycle(changes, period, level)) is not None:
                best = period, rest
        if best:
            return best
    return None


def _peaks(changes: Floats) -> list[float]:
    """Return the period of the highest power, then of the highest beside that of its neighbours."""
    padded = np.pad(changes, (0, (_FINENESS - 1) * len(changes)), constant_values=np.nan)
    frequencies, power = periodogram(padded)
    power[frequencies * len(changes) < 3] = 0.0
    coarse = np.pad(periodogram(changes)[1], (10, 11), mode="reflect")
    noise = np.median(sliding_window_view(coarse, 21), axis=1).repeat(_FINENESS)[: len(power)]
    return [float(1 / frequencies[each.argmax()]) for each in (power, power / (noise + 1e-24))]


def _is_harmonic(period: float, longer: float) -> bool:
    turns = longer / period
    return round(turns) >= 1 and abs(turns - round(turns)) < 0.1


def _by_phase(period: float) -> bool:
    return period == int(period) and period <= 24


def _without_cycle(changes: Floats, period: float, level: float) -> Floats | None:
    """Return what is left once the cycle is taken out, if an F test at this level finds one.

    A short cycle has an effect for each phase, and any other has three harmonics. Their power is
    held against that of the frequencies beside them, as the noise need not be white.
    """
    seen = ~np.isnan(changes)
    count = int(seen.sum())
    if len(changes) < 2 * period or count < 8:
        return None
    harmonics = np.arange(1, int(period / 2) + 1)[: None if _by_phase(period) else 3]
    if _by_phase(period):
        rest, used = _less_means(changes, int(period))
    else:
        angles = 2 * np.pi / period * np.outer(np.arange(len(changes)), harmonics)
        design = np.column_stack([np.ones(len(changes)), np.cos(angles), np.sin(angles)])
        rest = changes - design @ np.linalg.lstsq(design[seen], changes[seen])[0]
        used = design.shape[1]
    if count - used < 3 or used < 2:
        return None
    power, turns = periodogram(rest)[1], np.outer(np.arange(len(changes)), harmonics / period)
    at = harmonics / period * len(changes) - 1
    beside = np.clip(np.round(at[:, None] + np.r_[-10:0, 1:11]), 0, len(power) - 1).astype(int)
    noise = power[beside].mean(axis=1) * count / (count - used) + 1e-24
    lines = np.abs(np.nan_to_num(changes - rest - np.nanmean(changes)) @ np.exp(2j * np.pi * turns))
    ratios = lines**2 / (2 * np.pi * count) / noise
    dof = min(40 * len(ratios), count - used)
    together = fdtrc(2 * len(ratios), dof, ratios.mean())
    alone = fdtrc(2, min(40, dof), ratios.max()) * len(ratios)
    return rest if min(together, alone) < level / 2 else None


def _less_means(y: Floats, period: int) -> tuple[Floats, int]:
    """Return y less the mean of each phase, and the number of phases that have one."""
    phases, seen = np.arange(len(y)) % period, ~np.isnan(y)
    counts = np.bincount(phases[seen], minlength=period)
    means = np.bincount(phases[seen], y[seen], period) / np.maximum(counts, 1)
    return y - means[phases], int(np.count_nonzero(counts))


def _cramer_von_mises_tail(x: float) -> float:
    """Return the chance that the integral of a squared Brownian bridge exceeds x (Anderson,
    Darling).
    """
    if x > 6:
        return 0.0
    j = np.arange(20)
    z = (4 * j + 1) ** 2 / (16 * x)
    weights = np.exp(gammaln(j + 0.5) - gammaln(j + 1) - z) * np.sqrt(4 * j + 1)
    return float(np.clip(1 - weights @ kv(0.25, z) / (np.pi**1.5 * np.sqrt(x)), 0, 1))
