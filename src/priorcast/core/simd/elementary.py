"""Exponentials and logarithms of lanes, good to a few units in the last place, and erfc.

What lies within a factor of ten of the least or the largest float counts as 0, or as infinite.
"""

import math
from typing import Any

from numpy.polynomial.chebyshev import chebinterpolate
from scipy.special import erfcx

from priorcast.core.jit import inner
from priorcast.core.simd.vectors import FLOATS, LANES, WORDS, Lanes, define, where

_BIAS, _FRACTION_BITS = 1023, 52
_LOG_2 = math.log(2)
_LOG_2_HIGH = math.ldexp(round(math.ldexp(_LOG_2, 32)), -32)  # whose multiples are exact
_LOG_2_LOW = _LOG_2 - _LOG_2_HIGH + 2.3190468138462996e-17  # the last is log 2, less its float
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, 1, -1))
_ATANH_SERIES = tuple(1 / n for n in range(21, 1, -2))
# Chebyshev's series of erfc(x) exp(x^2) / u in 2u - 1, where u = 2 / (2 + x); the highest first.
_ERFCX_SERIES = tuple(
    chebinterpolate(lambda v: erfcx(4 / (1 + v) - 2) * 2 / (1 + v), 24)[::-1].tolist()
)
_LEAST_POWER, _MOST_POWER, _TINY = -708.0, 709.0, 1e-307


def _two_to(n: Lanes) -> Lanes:
    raise NotImplementedError


def _exponent(x: Lanes) -> Lanes:
    raise NotImplementedError


def _emit_two_to(builder: Any, n: Any) -> Any:
    """Adding 2^52 leaves a whole number in the last bits, from which it moves to the exponent's."""
    bits = builder.bitcast(builder.fadd(n, FLOATS(2.0**_FRACTION_BITS + _BIAS)), WORDS)
    return builder.bitcast(builder.shl(bits, WORDS(_FRACTION_BITS)), FLOATS)


def _emit_exponent(builder: Any, x: Any) -> Any:
    bits = builder.lshr(builder.bitcast(x, WORDS), WORDS(_FRACTION_BITS))
    bits = builder.or_(bits, builder.bitcast(FLOATS(2.0**_FRACTION_BITS), WORDS))
    return builder.fsub(builder.bitcast(bits, FLOATS), FLOATS(2.0**_FRACTION_BITS + _BIAS))


define(_two_to, LANES, _emit_two_to, LANES)
define(_exponent, LANES, _emit_exponent, LANES)


@inner
def _exp_parts(x: Lanes) -> tuple[Lanes, Lanes]:
    """Return 2^n and exp(r) - 1, where x = n log 2 + r."""
    within = min(max(x, _LEAST_POWER), _MOST_POWER)
    n = math.floor(within * (1 / _LOG_2) + 0.5)
    r, series = within - n * _LOG_2_HIGH - n * _LOG_2_LOW, 0.0
    for coefficient in _EXP_SERIES:
        series = series * r + coefficient
    return where(x < _LEAST_POWER, 0.0, _two_to(n)), r + r * r * series


def _exp(x: Lanes) -> Lanes:
    scale, excess = _exp_parts(x)
    return where(x > _MOST_POWER, math.inf, scale + scale * excess)


def _expm1(x: Lanes) -> Lanes:
    scale, excess = _exp_parts(x)
    return where(x > _MOST_POWER, math.inf, scale - 1 + scale * excess)


@inner
def _log_of_sum(x: Lanes, rest: Lanes) -> Lanes:
    """Return log(x + rest), for a rest too small to change x: log m = 2 atanh((m-1) / (m+1))."""
    n = _exponent(max(x, _TINY) * (math.sqrt(2) / 4)) + 2  # by quarters, so that none overflows
    scale = _two_to(2 - n)
    excess = x / 4 * scale - 1 + rest / 4 * scale
    s, series = excess / (2 + excess), 0.0
    for coefficient in _ATANH_SERIES:
        series = (series + coefficient) * (s * s)
    log = n * _LOG_2_HIGH + (2 * s + (2 * s * series + n * _LOG_2_LOW))
    beyond = where(x < 0, math.nan, where(x < _TINY, -math.inf, x))
    return where((x >= _TINY) & (x < math.inf), log, beyond)


def _log(x: Lanes) -> Lanes:
    return _log_of_sum(x, 0.0)


def _log1p(x: Lanes) -> Lanes:
    return _log_of_sum(1 + x, x - (1 + x - 1))


def _erfc(x: Lanes) -> Lanes:
    u, series, before = 2 / (2 + abs(x)), 0.0, 0.0
    for coefficient in _ERFCX_SERIES:  # by Clenshaw's recurrence
        series, before = (4 * u - 2) * series + (coefficient - before), series
    tail = math.exp(-x * x) * u * (series - (2 * u - 1) * before)
    return where(x < 0, 2 - tail, tail)


ON_LANES = {math.exp: _exp, math.expm1: _expm1, math.log: _log, math.log1p: _log1p}
ON_LANES |= {math.erfc: _erfc}
