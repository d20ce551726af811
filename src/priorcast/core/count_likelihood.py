"""A count y whose log mean is lambda ~ N(f, q): its probability, and what it says of lambda.

Every family here has the log likelihood  y lambda - trials log(1 + exp(lambda) / size) + constant.
A negative binomial has y + size trials, a Poisson is its limit, and a Bernoulli has one trial and
size 1. That is concave, so integrals over lambda are trapezoid sums outward from the one mode,
which converge faster than any power of their step.
"""

import math

from priorcast.core.jit import inner, outlined
from priorcast.core.simd.lanes import Lanes, Mask, any_of, where

POISSON = 1e30  # a size at which no count can be told from a Poisson's
MOST_LOG = 230.0  # of a mean; values lie within 1e100
_NEGLIGIBLE = 1e-4  # the share of the mode's height at which a sum stops
_FAR_TAIL = 1e-7  # a chance that sums about the likelihood's mode no longer resolve
_STIRLING = -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12  # the highest first
_RAISED = 8  # x is raised by this much, for that series to be good to 1e-14


@inner
def log_coefficient(y: Lanes, size: Lanes) -> Lanes:
    """Return the constant of a negative binomial's log likelihood."""
    return _log_rising(y, size) - _log_rising(y, 1.0 + 0 * y)


@outlined
def _log_rising(y: Lanes, x: Lanes) -> Lanes:
    """Return log(Gamma(x + y) / Gamma(x) / x^y), by Stirling's series at a raised x.

    A difference of two log gammas would lose all its digits where x is large.
    """
    raised, steps, factors = x + _RAISED, min(y, 1e25), 1.0  # beyond which no digit sees them
    for i in range(_RAISED):
        factors *= 1 + steps / (x + i)
    u, v, of_u, of_v = 1 / (raised + y), 1 / raised, 0.0, 0.0
    for coefficient in _STIRLING:
        of_u, of_v = of_u * (u * u) + coefficient, of_v * (v * v) + coefficient
    logs = (raised + y - 0.5) * math.log1p(y * v) + y * math.log1p(_RAISED / x) - math.log(factors)
    return logs - y + (of_u * u - of_v * v)


@outlined
def integrate(
    y: Lanes, trials: Lanes, size: Lanes, f: Lanes, q: Lanes
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return the log of y's likelihood, less its constant; f* - f; (1 - q*/q) / q; and the peak.

    f* and q* are lambda's posterior moments. The peak is the log posterior at its mode, on the
    scale of the log likelihood.
    """
    mode, prior = _mode(y, trials, size, f, q), 1 / q
    odds = math.exp(mode) / size
    share, rest = odds / (1 + odds), 1 / (1 + odds)
    information = trials * share * rest
    step = min(1.2 * math.sqrt(q / (1 + q * information)), max(0.8, math.sqrt(q) / 25))
    # Where y says little, q* is q to many digits, and moments of the score keep the difference.
    by_score = (q * information < 1) & (q < 4)
    total, first, second = 1.0, 0.0, where(by_score, information, 0.0)
    one_trial = not any_of(trials != 1)  # whose heights take no logarithm
    for side in (-step, step):
        u, ratio, going = 0.0, math.expm1(side), step > 0
        excess, factor, growing = 0.0, 1.0, math.exp(side)  # exp(u) - 1, and exp(u)
        bell, fall, bend = 1.0, 1.0, 1.0  # the rest of such a height, its ratio, and that one's
        if one_trial:
            fall = math.exp(side * (y - (side / 2 + mode - f) * prior))
            bend = math.exp(-side * side * prior)
        for _ in range(400):
            u, excess, factor = u + side, excess + ratio * (1 + excess), factor * growing
            growth = share * excess
            whole = where(growth > -0.5, 1 + growth, rest + share * factor)
            bell, fall, shrunk = bell * fall, fall * bend, 1 / whole
            height = bell * shrunk
            if not one_trial:
                lost = where(growth > -0.5, growth - (whole - 1), 0.0)  # to rounding
                log_growth = math.log(whole) + lost * shrunk
                height = math.exp(y * u - trials * log_growth - u * (u / 2 + mode - f) * prior)
            going &= (height > 0) & (height < math.inf)
            change = -information * excess * shrunk  # in the score, from the mode
            curvature = information * (1 + excess) * shrunk * shrunk
            square = where(by_score, curvature - change * change, u * u)
            first += where(going, height * where(by_score, change, u), 0.0)
            second += where(going, height * square, 0.0)
            total += where(going, height, 0.0)
            going &= height >= _NEGLIGIBLE
            if not any_of(going):
                break
    first, second = first / total, second / total
    move = where(by_score, q * (y - trials * share + first), mode - f + first)
    variance = second - first * first
    precision = where(by_score, second + first * first, (1 - variance * prior) * prior)
    peak = y * mode - trials * math.log1p(odds) - (mode - f) * (mode - f) * prior / 2
    return peak + math.log(total * step / math.sqrt(2 * math.pi * q)), move, precision, peak


@inner
def _mode(y: Lanes, trials: Lanes, size: Lanes, f: Lanes, q: Lanes) -> Lanes:
    """Newton's method within a bracket. It stops once it is well inside the posterior."""
    low, high, mode, reach = -math.inf, MOST_LOG, f, 2.0
    going: Mask = q + 0 * f > 0
    some = (y > 0) & (y < trials)
    if any_of(some):
        weight = q * y * size / (y + size)
        mode = where(some, (f + weight * math.log(y)) / (1 + weight), f)
    mode = min(mode, MOST_LOG - 1)
    for _ in range(100):
        odds = math.exp(mode) / size
        share = odds / (1 + odds)
        slope = y - trials * share - (mode - f) / q
        step = slope / (trials * share / (1 + odds) + 1 / q)
        near = going & (step * slope < 0.05) & (abs(step) < 0.3)
        mode, going = where(near, mode + step, mode), going & ~near
        if not any_of(going):
            break
        low, high = where(slope > 0, mode, low), where(slope > 0, high, mode)
        # Far up an exponential, Newton moves by 1 at a time.
        far = (abs(step) > reach) | ((step < -0.9) & (high - low > 4))
        moved = mode + where(far, math.copysign(reach, step), step)
        moved = where((low < moved) & (moved < high), moved, (low + high) / 2)
        mode, reach = where(going, moved, mode), where(far, 2 * reach, reach)
    return mode


@inner
def logistic_mean(f: Lanes, q: Lanes) -> Lanes:
    """Return the chance of a 1 under a Bernoulli model, keeping the digits of the rarer outcome."""
    one = 1 + 0 * f
    rarer = math.exp(integrate(one, one, one, -abs(f), q)[0])
    return where(f < 0, rarer, 1 - rarer)


@outlined
def count_cdf(y: float, size: float, f: float, q: float) -> float:
    """Return P(count <= y) at any size of count, to about 1e-4."""
    return _threshold_sums(y + 1, size, f, q, -1.0)[0]


@outlined
def integrate_above(y: float, size: float, f: float, q: float) -> tuple[float, float, float]:
    """Return log P(count >= y), for y > 0, and f* - f and (1 - q*/q) / q given just that."""
    chance, slope, curvature = _threshold_sums(y, size, f, q, 1.0)
    if chance < _FAR_TAIL:  # where nearly all of the tail is at its start
        density, move, precision, _ = integrate(y, y + size, size, f, q)
        return density + log_coefficient(y, size), move, precision
    return math.log(chance), q * slope / chance, (slope / chance) ** 2 - curvature / chance


@inner
def _threshold_sums(
    events: float, size: float, f: float, q: float, side: float
) -> tuple[float, float, float]:
    """Return P(count >= events), or for `side` -1 its complement. For 1, also two derivatives in f.

    The count reaches `events` just if lambda > U, the log of a ratio of gamma variables whose
    density is that count's likelihood. So this sums that density times a normal cdf.
    """
    sd, share, rest = math.sqrt(q), events / (events + size), size / (events + size)
    spread = min(math.sqrt(1 / events + 1 / size), 1.0)
    step = max(min(0.7 * spread, sd), spread / 40)
    sd, gap = max(sd, 0.7 * step), f - math.log(events)
    total = chance = slope = curvature = 0.0
    for stride in (-step, step):
        u, height = 0.0 if stride > 0 else stride, 1.0
        while height > 1e-9:
            growth = share * math.expm1(min(u, 600.0))
            log_growth = (
                math.log1p(growth) if growth > -0.5 else math.log(rest + share * math.exp(u))
            )
            height = math.exp(events * u - (events + size) * (log_growth + max(u - 600, 0.0)))
            z = side * (gap - u) / sd
            total, chance = total + height, chance + height * 0.5 * math.erfc(-z / math.sqrt(2))
            if side > 0:
                density = height * math.exp(-z * z / 2) / (math.sqrt(2 * math.pi) * sd)
                slope, curvature = slope + density, curvature - density * z / sd
            u += stride
    return chance / total, slope / total, curvature / total
