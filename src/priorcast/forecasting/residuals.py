"""Checks on one-step errors: whether they look independent, and whether intervals cover."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from priorcast.core.arrays import Floats
from priorcast.core.classical.correlation import autocorrelation, ljung_box
from priorcast.core.predictive import Predictive
from priorcast.forecasting.schemas.results import Residuals
from priorcast.models.bands import label

_LAGS = 24


def residuals(one_step: Predictive, y: Floats, levels: Sequence[float]) -> Residuals:
    """Errors are standardised as normal deviates with the same tail probability."""
    below = one_step.cdf(y)
    z = ndtri(np.clip(below, 1e-16, 1 - 1e-16))
    seen = below[~np.isnan(below)]
    lags = min(_LAGS, len(seen) // 4)
    result: Residuals = {"standardised": z.tolist(), "acf": [], "ljung_box": None, "coverage": {}}
    # A count is inside an interval if any of its probability is, as the bounds are counts too.
    low, high = (bound[~np.isnan(below)] for bound in one_step.cdf_bounds(y))
    for level in levels:
        inside = (low <= 0.5 + level / 200) & (high >= 0.5 - level / 200)
        result["coverage"][label(level)] = float(inside.mean()) if len(seen) else None
    if lags and np.ptp(seen) > 0:
        acf = autocorrelation(z, lags)
        statistics, p_values = ljung_box(acf, len(seen))
        result["acf"] = acf.tolist()
        result["ljung_box"] = {
            "lags": lags,
            "statistic": float(statistics[-1]),
            "p_value": float(p_values[-1]),
        }
    return result
