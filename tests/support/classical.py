"""Series and readings that the tests of the classical models share."""

import numpy as np
from scipy.signal import lfilter


def arma_series(ar=(), ma=(), count=200, seed=0):
    noise = np.random.default_rng(seed).normal(size=count + 200)
    return lfilter([1, *ma], [1, *np.negative(ar)], noise)[200:]


def with_gaps(y, gaps):
    y = np.array(y, dtype=float)
    y[gaps] = np.nan
    return y


def as_json(y):
    return [None if np.isnan(value) else float(value) for value in y]


def codes(result):
    return [warning["code"] for warning in result["warnings"]]


def bounds(band, level="95"):
    """(2, steps)"""
    return np.array([band["intervals"][level][side] for side in ("lo", "hi")], dtype=float)
