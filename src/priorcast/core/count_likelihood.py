"""A count y whose log mean is lambda ~ N(f, q): its probability, and what it says of lambda.

Every family here has the log likelihood  y lambda - trials log(1 + exp(lambda) / size) + constant.
A negative binomial has y + size trials, a Poisson is its limit, and a Bernoulli has one trial and
size 1. That is concave, so integrals over lambda are trapezoid sums outward from the one mode,
which converge faster than any power of their step.
"""

import math

from priorcast.core.jit import inner, outlined

POISSON = 1e30  # a size at which no count can be told from a Poisson's
MOST_LOG = 230.0  # of a mean; values lie within 1e100
_NEGLIGIBLE = 1e-4  # the share of the mode's height at which a sum stops
_FAR_TAIL = 1e-7  # a chance that sums about the likelihood's mode no longer resolve


@inner
def log_coefficient(y: float, size: float) -> float:
    """Return the constant of a negative binomial's log likelihood."""
    if y == 0:
        return 0.0
    if size < 1e6:
        rising = math.lgamma(y + size) - math.lgamma(size) - y * math.log(size)
    else:  # by Stirling's formula, since the difference would lose all its digits
        rising = (y + size - 0.5) * math.log1p(y / size) - y
    return rising - math.lgamma(y + 1)


@outlined
def integrate(
    y: float, trials: float, size: float, f: float, q: float
) -> tuple[float, float, float, float]:
    """Return the log of y's likelihood, less its constant; f* - f; (1 - q*/q) / q; and the peak.

    f* and q* are lambda's posterior moments. The peak is the log posterior at its mode, on the
    scale of the log likelihood.
    """
    mode = _mode(y, trials, size, f, q)
    odds = math.exp(mode) / size
    share, rest = odds / (1 + odds), 1 / (1 + odds)
    information = trials * share * rest
    step = min(1.2 * math.sqrt(q / (1 + q * information)), max(0.8, math.sqrt(q) / 25))
    # Where y says little, q* is q to many digits, and moments of the score keep the difference.
    by_score = q * information < 1 and q < 4
    total, first, second = 1.0, 0.0, information if by_score else 0.0
    for side in (-step, step):
        u, ratio, excess = 0.0, math.expm1(side), 0.0  # excess is exp(u) - 1
        for _ in range(400):
            u, excess = u + side, excess + ratio * (1 + excess)
            growth = share * excess
            log_growth = math.log1p(growth) if growth > -0.5 else _log_sum(rest, share, u)
            height = math.exp(y * u - trials * log_growth - u * (u / 2 + mode - f) / q)
            if not height > 0:
                break
            if by_score:
                change = -information * excess / (1 + growth)  # in the score, from the mode
                curvature = information * (1 + excess) / (1 + growth) ** 2
                first, second = first + height * change, second + height * (curvature - change**2)
            else:
                first, second = first + height * u, second + height * u * u
            total += height
            if height < _NEGLIGIBLE:
                break
    first, second = first / total, second / total
    if by_score:
        move, precision = q * (y - trials * share + first), second + first**2
    else:
        move, precision = mode - f + first, (1 - (second - first**2) / q) / q
    peak = y * mode - trials * math.log1p(odds) - (mode - f) ** 2 / (2 * q)
    return peak + math.log(total * step / math.sqrt(2 * math.pi * q)), move, precision, peak


@inner
def _log_sum(rest: float, share: float, u: float) -> float:
    return math.log(rest + share * math.exp(u))


@inner
def _mode(y: float, trials: float, size: float, f: float, q: float) -> float:
    """Newton's method within a bracket. It stops once it is well inside the posterior."""
    low, high, mode = -math.inf, MOST_LOG, f
    if 0 < y < trials:
        weight = q * y * size / (y + size)
        mode = (f + weight * math.log(y)) / (1 + weight)
    mode, reach = min(mode, MOST_LOG - 1), 2.0
    for _ in range(100):
        odds = math.exp(mode) / size
        slope = y - trials * odds / (1 + odds) - (mode - f) / q
        curvature = trials * odds / (1 + odds) ** 2 + 1 / q
        step = slope / curvature
        if step * slope < 0.05 and abs(step) < 0.3:
            return mode + step
        low, high = (mode, high) if slope > 0 else (low, mode)
        if abs(step) > reach:
            step, reach = math.copysign(reach, step), 2 * reach
        elif step < -0.9 and high - low > 4:  # far up an exponential, Newton moves by 1 at a time
            step, reach = -reach, 2 * reach
        mode = mode + step if low < mode + step < high else (low + high) / 2
    return mode


@inner
def logistic_mean(f: float, q: float) -> float:
    """Return the chance of a 1 under a Bernoulli model, keeping the digits of the rarer outcome."""
    rarer = math.exp(integrate(1.0, 1.0, 1.0, -abs(f), q)[0])
    return rarer if f < 0 else 1 - rarer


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
            log_growth = math.log1p(growth) if growth > -0.5 else _log_sum(rest, share, u)
            height = math.exp(events * u - (events + size) * (log_growth + max(u - 600, 0.0)))
            z = side * (gap - u) / sd
            total, chance = total + height, chance + height * 0.5 * math.erfc(-z / math.sqrt(2))
            if side > 0:
                density = height * math.exp(-z * z / 2) / (math.sqrt(2 * math.pi) * sd)
                slope, curvature = slope + density, curvature - density * z / sd
            u += stride
    return chance / total, slope / total, curvature / total
