"""Sample correlations of a series with its own past. Missing values are NaN."""

import numpy as np
import scipy  # which loads each of its parts, all slow to import, when that is first used
from scipy.special import chdtrc

from priorcast.core.arrays import Floats


def autocovariance(y: Floats, max_lag: int) -> Floats:
    """Return it from lag 0, with the number of observed values as every lag's divisor."""
    size = scipy.fft.next_fast_len(len(y) + max_lag + 1, real=True)
    products = scipy.fft.irfft(np.abs(scipy.fft.rfft(_centred(y), size)) ** 2, size)[: max_lag + 1]
    return np.asarray(products / np.count_nonzero(~np.isnan(y)))


def autocorrelation(y: Floats, max_lag: int) -> Floats:
    covariances = autocovariance(y, max_lag)
    return np.asarray(covariances / covariances[0])


def ljung_box(acf: Floats, count: int) -> tuple[Floats, Floats]:
    """Return the statistic and its p-value up to each lag from 1, for `count` observed values."""
    lags = np.arange(1, len(acf))
    statistics = count * (count + 2) * np.cumsum(acf[1:] ** 2 / (count - lags))
    return statistics, chdtrc(lags, statistics)


def partial_autocorrelation(acf: Floats) -> Floats:
    """Return it from lag 0, by Durbin and Levinson. Past a perfect prediction it is 0."""
    partials, phi, variance = np.zeros(len(acf)), np.zeros(len(acf)), 1.0
    partials[0] = 1.0
    for p in range(len(acf) - 1):
        if variance < 1e-14:
            break
        partials[p + 1] = last = np.clip((acf[p + 1] - phi[:p] @ acf[p:0:-1]) / variance, -1, 1)
        phi[:p] -= last * phi[:p][::-1]
        phi[p], variance = last, variance * (1 - last**2)
    return partials


def bartlett_errors(acf: Floats, count: int) -> Floats:
    """Return the standard error at each lag, were the true correlations zero from that lag on."""
    earlier = np.concatenate([[0.0], np.cumsum(acf[1:-1] ** 2)])
    return np.concatenate([[0.0], np.sqrt((1 + 2 * earlier) / count)])


def periodogram(y: Floats) -> tuple[Floats, Floats]:
    """Return the Fourier frequencies above 0, in cycles a step, and their power per radian."""
    coefficients = scipy.fft.rfft(_centred(y))[1:]
    power = np.abs(coefficients) ** 2 / (2 * np.pi * np.count_nonzero(~np.isnan(y)))
    return np.arange(1, len(power) + 1) / len(y), power


def in_bands(frequency: Floats, power: Floats, most: int) -> tuple[Floats, Floats]:
    """Average a long periodogram in bands that widen upwards, so that long periods stay apart."""
    if len(power) <= most:
        return frequency, power
    shares = np.linspace(0, 1, most, endpoint=False) ** 2
    starts = np.arange(most) + (shares * (len(power) - most)).astype(int)
    widths = np.diff(starts, append=len(power))
    return np.add.reduceat(frequency, starts) / widths, np.add.reduceat(power, starts) / widths


def difference(y: Floats, d: int, D: int = 0, period: int = 1) -> Floats:
    """Difference the first axis by d + D period steps. A gap spoils each that it enters."""
    for lag in [1] * d + [period] * D:
        y = y[lag:] - y[:-lag]
    return y


def _centred(y: Floats) -> Floats:
    observed = ~np.isnan(y)
    return np.where(observed, y - y[observed].mean(), 0.0)
