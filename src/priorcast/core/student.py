"""Student's t for kernels, which cannot cache a call to scipy. An infinite n gives the normal."""

import math

from priorcast.core.jit import inner
from priorcast.core.simd.lanes import Lanes

# Of log Gamma(x + 1/2) - log Gamma(x) - log(x) / 2, in odd powers of 1 / x, the highest first.
_SERIES = 691 / 180224, -31 / 18432, 17 / 14336, -1 / 640, 1 / 192, -1 / 8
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
def cdf_and_density(t: float, n: float, constant: float) -> tuple[float, float]:
    """Return both at t, given `log_constant(n)`. The first is good to about 1e-9."""
    if math.isinf(n):
        return 0.5 * math.erfc(-t / math.sqrt(2)), math.exp(constant - 0.5 * t * t)
    t = min(max(t, -1e100), 1e100)
    spread = math.log1p(t * t / n)
    density = math.exp(constant - 0.5 * (n + 1) * spread)
    if n >= 20:  # Hill's (1970) expansion of the equivalent normal deviate
        y, b = (n - 0.5) * spread, 48 * (n - 0.5) ** 2
        series = (((-0.4 * y - 3.3) * y - 24) * y - 85.5) / (0.8 * y * y + 100 + b)
        tail = 0.5 * math.erfc(((series + y + 3) / b + 1) * math.sqrt(y / 2)) if y < 500 else 0.0
    elif t * t * (n + 2) > 3 * n:
        tail = abs(t) * density / n * _beta_fraction(n / 2, 0.5, n / (n + t * t))
    else:
        tail = 0.5 - abs(t) * density * _beta_fraction(0.5, n / 2, t * t / (n + t * t))
    return (tail if t < 0 else 1 - tail), density


@inner
def is_near(t: float, move: float, n: float) -> bool:
    """Return whether `nearby` is good to about 1e-10 for this move from t."""
    return abs(move) * (1 + abs(t)) < 0.3 and move * move < 0.01 * (n + t * t)


@inner
def nearby(t: float, move: float, n: float) -> tuple[float, float]:
    """Return the mass from t to t + move, and the density there, over the density at t.

    The density's Taylor series follows from (n + t^2) f' = -(n + 1) t f, and needs no logarithm.
    """
    u = 1 / n
    rate = move / (1 + t * t * u)
    before, term, mass, density = 0.0, 1.0, 1.0, 1.0
    for j in range(8):
        own, earlier = (1 + (1 + 2 * j) * u) * t * rate, (1 + j * u) * move * rate
        before, term = term, (own * term + earlier * before) * (-1 / (j + 1))
        mass, density = mass + term * (1 / (j + 2)), density + term
    return mass * move, density


@inner
def _beta_fraction(a: float, b: float, x: float) -> float:
    """Return the continued fraction of the incomplete beta function, by its forward recurrence."""
    top_before, bottom_before, value = 0.0, 1.0, 1.0
    for i in range(200):
        odd = -(a + i) * (a + b + i) * x / ((a + 2 * i) * (a + 2 * i + 1))
        even = (i + 1) * (b - i - 1) * x / ((a + 2 * i + 1) * (a + 2 * i + 2))
        top, bottom = value + odd * top_before, 1 + odd * bottom_before
        scale = 1 / (bottom + even)
        before, value = value, (top + even * value) * scale
        top_before, bottom_before = top * scale, bottom * scale
        if abs(value - before) < 1e-13 * value:
            break
    return value
