"""Box-Cox transforms: (y + shift) ** power / power, the log at power 0, and y itself at power 1."""

import math

import numpy as np
from scipy.special import expit, logit

from priorcast.core.arrays import Floats
from priorcast.core.jit import inner

LOGIT = -1.0  # in place of a power, the link of a Bernoulli model
LARGEST = 1e300  # a heavy tail on the log scale overflows; a bound this large says as much


@inner
def forward(y: float, power: float, shift: float) -> float:
    """Transform y, or return NaN if it is outside the domain."""
    if power == 1:
        return y
    if not y + shift > 0:
        return math.nan
    if power == 0.5:
        return 2 * math.sqrt(y + shift)
    return math.log(y + shift) if power == 0 else math.pow(y + shift, power) / power


@inner
def inverse(z: float, power: float, shift: float) -> float:
    """Invert the transform. What no y could give maps to the edge of the domain."""
    if power == 1 or math.isnan(z):
        return z
    root = max(z * power, 0.0)
    y = math.exp(z) if power == 0 else root * root if power == 0.5 else math.pow(root, 1 / power)
    return min(y, LARGEST) - shift


@inner
def jacobian(y: float, power: float, shift: float) -> float:
    """Return the transform's slope at y."""
    if power == 1:
        return 1.0
    if power == 0.5:
        return 1 / math.sqrt(y + shift)
    return 1 / (y + shift) if power == 0 else math.pow(y + shift, power - 1)


@inner
def log_slope(y: float, power: float, shift: float) -> float:
    """Return the log Jacobian, which makes densities comparable between transforms."""
    return 0.0 if power == 1 or not y + shift > 0 else (power - 1) * math.log(y + shift)


def to_model_scale(y: Floats, power: Floats | float, shift: Floats | float = 0.0) -> Floats:
    """Apply `forward` to arrays, which broadcast."""
    if np.all(power == LOGIT):
        return np.asarray(logit(np.clip(y, 1e-9, 1 - 1e-9)))
    with np.errstate(all="ignore"):
        inside = np.where(y + shift > 0, y + shift, np.nan)
        return np.where(power == 1, y, np.where(power == 0, np.log(inside), inside**power / power))


def to_data_scale(z: Floats, power: Floats | float, shift: Floats | float = 0.0) -> Floats:
    """Apply `inverse` to arrays, which broadcast."""
    if np.all(power == 1):
        return z
    if np.all(power == LOGIT):
        return np.asarray(expit(z))
    with np.errstate(all="ignore"):
        y = np.where(power == 0, np.exp(z), np.maximum(z * power, 0) ** np.divide(1, power))
    return np.where(power == 1, z, np.minimum(y, LARGEST) - shift)
