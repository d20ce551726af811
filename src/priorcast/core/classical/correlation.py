"""Sample correlations of a series with its own past. Missing values are NaN."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import chdtrc

from priorcast.core.arrays import Floats


def autocovariance(y: Floats, max_lag: int) -> Floats:
    """From lag 0, with the number of observed values as every lag's divisor."""
    observed = ~np.isnan(y)
    centred = np.where(observed, y - y[observed].mean(), 0.0)
    size = next_fast_len(len(y) + max_lag + 1, real=True)
    return np.asarray(irfft(np.abs(rfft(centred, size)) ** 2, size)[: max_lag + 1] / observed.sum())


def autocorrelation(y: Floats, max_lag: int) -> Floats:
    covariances = autocovariance(y, max_lag)
    return np.asarray(covariances / covariances[0])


def ljung_box(acf: Floats, count: int) -> tuple[Floats, Floats]:
    """The statistic and its p-value up to each lag from 1, for `count` observed values."""
    lags = np.arange(1, len(acf))
    statistics = count * (count + 2) * np.cumsum(acf[1:] ** 2 / (count - lags))
    return statistics, chdtrc(lags, statistics)
