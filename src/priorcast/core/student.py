"""Student's t for kernels, which cannot cache a call to scipy. An infinite n gives the normal."""

import math

from priorcast.core.jit import inner
from priorcast.core.simd.lanes import Lanes, any_of, where

# Of log Gamma(x + 1/2) - log Gamma(x) - log(x) / 2, in odd powers of 1 / x, the highest first.
_SERIES = 691 / 180224, -31 / 18432, 17 / 14336, -1 / 640, 1 / 192, -1 / 8
_MANY = 20  # degrees of freedom, from which the distribution function has a quick expansion
_RAISED = 10  # x is raised by this much, for the series to be good to the last digit


@inner
def log_constant(n: Lanes) -> Lanes:
    """Return the log density at 0."""
    x = min(n, 1e20) / 2
    above, below, u, series = x, x + 0.5, 1 / (x + _RAISED), 0.0
    for i in range(1, _RAISED):
        above, below = above * (x + i), below * (x + (i + 0.5))
    for coefficient in _SERIES:
        series = series * (u * u) + coefficient
    return math.log(above / (below * math.sqrt(2 * math.pi * x * u))) + series * u


@inner
def cdf_and_density(t: Lanes, n: Lanes, constant: Lanes) -> tuple[Lanes, Lanes]:
    """Return both at t, given `log_constant(n)`. The first is good to about 1e-9."""
    t, n = min(max(t, -1e100), 1e100), min(n, 1e30)  # which no float can tell from a normal
    spread = math.log1p(t * t / n)
    density, tail = math.exp(constant - 0.5 * (n + 1) * spread), 0 * t
    if any_of(n >= _MANY):  # Hill's (1970) expansion of the equivalent normal deviate
        y, b = min((n - 0.5) * spread, 1e4), 48 * (n - 0.5) * (n - 0.5)
        series = (((-0.4 * y - 3.3) * y - 24) * y - 85.5) / (0.8 * y * y + 100 + b)
        tail = 0.5 * math.erfc(((series + y + 3) / b + 1) * math.sqrt(y / 2))
    few = (n > 0) & (n < _MANY)
    if any_of(few):
        far = t * t * (n + 2) > 3 * n
        a, b = where(far, n / 2, 0.5), where(far, 0.5, n / 2)
        x = where(few, where(far, n, t * t) / (n + t * t), 0.0)
        part = abs(t) * density * _beta_fraction(a, b, x)
        tail = where(few, where(far, part / n, 0.5 - part), tail)
    return where(t < 0, tail, 1 - tail), density


@inner
def _beta_fraction(a: Lanes, b: Lanes, x: Lanes) -> Lanes:
    """Return the continued fraction of the incomplete beta function, by its forward recurrence."""
    top_before, bottom_before, value = 0.0, 1.0, 1.0
    for i in range(200):
        odd = -(a + i) * (a + b + i) * x / ((a + 2 * i) * (a + 2 * i + 1))
        even = (i + 1) * (b - i - 1) * x / ((a + 2 * i + 1) * (a + 2 * i + 2))
        top, bottom = value + odd * top_before, 1 + odd * bottom_before
        scale = 1 / (bottom + even)
        before, value = value, (top + even * value) * scale
        top_before, bottom_before = top * scale, bottom * scale
        if not any_of(abs(value - before) >= 1e-13 * value):
            break
    return value
