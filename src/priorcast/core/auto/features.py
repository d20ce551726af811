"""A first look at a series, which puts the members' priors in its own units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincc

from priorcast.core.arrays import NO_VALUES, Floats, Ints
from priorcast.core.auto.cycles import (
    SHORT_PERIOD,
    Cycle,
    absorb,
    changes_of,
    cycle_of,
    is_supported,
    noise_spectrum,
)
from priorcast.core.jit import inner, kernel
from priorcast.core.transform import forward

POWERS = (0.0, 0.5, 1.0)
MOST_HARMONICS = 32
LEAST_SIGNAL = 2.0  # a long period's harmonic needs this many times the power of the noise
FALSE_CYCLE = 0.002  # the chance of taking noise for a long period
SMALLEST = 1e-100  # sizes below this count as it, so that their squares do not vanish
SPARSE = 0.5  # the share of zeros beyond which no transform is tried


@dataclass(frozen=True)
class Season:
    """Variances here are multiples of `SeriesFeatures.unit`, by scale and harmonic."""

    period: float
    harmonics: Ints  # (J,)
    own: Floats  # (scales, J) as each harmonic was measured
    pooled: Floats  # (scales, J) the closest curve that falls as 1 / j


@dataclass(frozen=True)
class SeriesFeatures:
    """Arrays begin with an axis of scales, one for each power."""

    powers: Floats
    shift: float
    unit: Floats  # the variance of a step's change, seasons and regressors apart
    spread: Floats  # the variance of the whole series, in units
    drift: Floats  # the square of the mean change, in units
    seasons: tuple[Season, ...]
    x_variance: Floats  # (columns,)
    x_effect: Floats  # (scales, columns) the variance that each regressor explains, in units
    x_mean: Floats  # (columns,)
    level: float  # the median of the values
    zeros: float  # the share of values that are 0
    ties: float  # the share of changes that are exactly 0
    residuals: Floats  # (scales, T) what is unexplained of the change into each step; 0 if unseen


def measure_features(
    y: Floats,
    x: Floats,
    periods: Sequence[float],
    least: float = np.inf,
    like: SeriesFeatures | None = None,
) -> SeriesFeatures:
    """Measure y (T,), with NaN where missing, and its regressors x (T, columns).

    The transforms have also to take `least`, which may lie outside the measured values. Or they
    are those of the features that these are to be `like`.
    """
    steps = np.isfinite(y + x.sum(axis=1) if x.size else y).nonzero()[0]
    if len(steps):
        values, x = y[steps], x[steps]
    else:
        steps, values, x = np.zeros(1, np.int64), np.zeros(1), np.zeros((1, x.shape[1]))
    zeros, ranked = 1 - np.count_nonzero(values) / len(values), np.sort(values)
    powers, shift = (like.powers, like.shift) if like else _transforms(ranked, zeros, least)
    z, variance = on_scales(values, powers, shift)
    changes, seen = changes_of(steps, np.concatenate([z, x.T]) if x.size else z)
    residuals, count = np.ascontiguousarray(changes[: len(z)]), int(np.count_nonzero(seen))
    mean_change = residuals.sum(axis=1) / max(count, 1)
    residuals -= mean_change[:, None] * seen

    supported = tuple(p for p in sorted(periods) if is_supported(p, count + 1))
    cycles = [cycle_of(period, supported[:i]) for i, period in enumerate(supported)]
    cycles = [cycle for cycle in cycles if len(cycle.harmonics)]
    coefficients, slopes = _backfit(residuals, seen, cycles, changes[len(z) :])
    freedom = max(count - 1 - sum(c.states.sum() for c in cycles) - x.shape[1], count / 8, 1)

    # Two or three points say little of the noise, so the size of the values stands in at first.
    size = max(float(np.abs(values).sum()) / len(values) + shift or 1e-9, SMALLEST)
    guess = size ** (2 * powers) * (0.04 * max(0.125 ** min(count, 50), 1e-16))
    unit = np.vecdot(residuals, residuals) / freedom + guess + 1e-9 * variance
    seasons = [
        _season(cycle, cycle.power(each) / unit[:, None], residuals, count, freedom)
        for cycle, each in zip(cycles, coefficients, strict=True)
    ]
    x_variance = _variance(x)
    by_step = np.zeros((len(z), max(len(y), 1)))
    by_step[:, steps[0] + 1 : steps[-1] + 1] = residuals / np.sqrt(unit)[:, None]
    return SeriesFeatures(
        powers=powers,
        shift=shift,
        unit=unit,
        spread=variance / unit,
        drift=mean_change**2 / unit * (count > 1),
        seasons=_strongest(seasons),
        x_variance=x_variance,
        x_effect=slopes**2 * x_variance / unit[:, None] if x.size else slopes,
        x_mean=x.sum(axis=0) / len(x) if x.size else NO_VALUES,
        level=float(ranked[len(values) // 2]),
        zeros=float(zeros),
        ties=np.count_nonzero(values[1:] == values[:-1]) / len(values),
        residuals=by_step,
    )


def _transforms(ranked: Floats, zeros: float, least: float) -> tuple[Floats, float]:
    """Return the powers worth trying on sorted values, and the shift that lets them take a zero."""
    least = min(least, ranked[0])
    if least < 0 or zeros > SPARSE or len(ranked) < 4 or ranked[0] == ranked[-1]:
        return np.ones(1), 0.0
    # A smaller shift would win the likelihood by a spike at zero, and forecast nothing better.
    shift = 0.0 if least > 0 else max(ranked[ranked > 0][0], 0.1 * ranked.mean())
    return np.array(POWERS), float(shift)


@kernel
def on_scales(values: Floats, powers: Floats, shift: float) -> tuple[Floats, Floats]:
    """Return the values on each scale, and their variance there."""
    z, variance = np.empty((len(powers), len(values))), np.zeros(len(powers))
    for scale in range(len(powers)):
        total = 0.0
        for t in range(len(values)):
            z[scale, t] = forward(values[t], powers[scale], shift)
            total += z[scale, t] - z[scale, 0]
        for t in range(len(values)):
            variance[scale] += (z[scale, t] - z[scale, 0] - total / len(values)) ** 2 / len(values)
    return z, variance


def _variance(x: Floats) -> Floats:
    """A column that has not varied yet goes by its size, and a column of zeros by 1."""
    if not x.size:
        return NO_VALUES
    sizes = np.where(np.abs(x[0]) > SMALLEST, x[0] ** 2, 1.0)
    return np.where(np.ptp(x, axis=0) > SMALLEST, x.var(axis=0), sizes)


def _backfit(
    residuals: Floats, seen: Floats, cycles: list[Cycle], x_changes: Floats
) -> tuple[list[Floats], Floats]:
    """Take the cycles and the regressors out of the residuals in turn, and in place.

    Return each cycle's coefficients, and the regressors' slopes by scale.
    """
    coefficients = [cycle.blank(len(residuals)) for cycle in cycles]
    slopes = np.zeros((len(residuals), len(x_changes)))
    if len(x_changes):
        norms = np.sqrt((x_changes**2).sum(axis=1, keepdims=True))
        norms[norms == 0] = 1.0
        scaled = x_changes / norms
        ridge = np.eye(len(scaled)) * max(0.01, len(scaled) / max(seen.sum(), 1))
        solver = np.linalg.solve(scaled @ scaled.T + ridge, scaled) / norms
    for _ in range(1 if len(cycles) + bool(len(x_changes)) < 2 else 3):
        for cycle, own in zip(cycles, coefficients, strict=True):
            absorb(cycle, own, residuals, seen)
        if len(x_changes):
            more = residuals @ solver.T
            slopes += more
            residuals -= more @ x_changes
    return coefficients, slopes


def _season(
    cycle: Cycle, power: Floats, residuals: Floats, count: int, freedom: float
) -> tuple[Season, Floats]:
    """Return the season with all its harmonics, and what each is worth: 0 if it is only noise."""
    if cycle.period <= SHORT_PERIOD:  # a few years of months cannot measure the noise by frequency
        shape = (0.3 + 0.5 * cycle.gain)[None].repeat(len(power), axis=0)
    else:  # the fit itself took one cycle's worth of the noise at these frequencies
        shape = noise_spectrum(residuals, cycle.frequencies) * freedom / (count - cycle.period + 1)
    own, pooled, signal, excess = _separate(cycle, power, shape, count)
    season = Season(cycle.period, cycle.harmonics, own, pooled)
    if cycle.period > SHORT_PERIOD:
        return season, excess * _is_real(signal)
    # The members decide, unless it is weaker than noise alone would make it.
    faint = signal[0] < LEAST_SIGNAL and signal.sum() < len(signal)
    return season, np.full(len(signal), 0.0 if faint else np.inf)


def _strongest(seasons: list[tuple[Season, Floats]]) -> tuple[Season, ...]:
    """Keep the harmonics that are worth most, which include all those of a short period."""
    least = 0.0
    if sum(len(worth) for _, worth in seasons) > MOST_HARMONICS:
        ranked = np.sort(np.concatenate([worth for _, worth in seasons]))
        least = min(ranked[-MOST_HARMONICS - 1], 1e300)
    return tuple(
        Season(each.period, each.harmonics[kept], each.own.take(kept, 1), each.pooled.take(kept, 1))
        for each, worth in seasons
        if len(kept := (worth > least).nonzero()[0])
    )


@kernel
def _separate(
    cycle: Cycle, power: Floats, shape: Floats, count: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """Tell the harmonics' power in the changes from that of noise whose spectrum has this shape.

    Return a `Season`'s own and pooled variances. Then, as means over the scales, return each
    harmonic's power over the noise's, and its excess above `LEAST_SIGNAL` times the noise.
    """
    scales, J = power.shape
    own, pooled, noise = np.empty((scales, J)), np.empty((scales, J)), np.zeros(J)
    measured, signal, excess = np.zeros(J), np.zeros(J), np.zeros(J)
    for scale in range(scales):
        for j in range(J):
            measured[j] = power[scale, j] / cycle.gain[j]
            noise[j] = cycle.states[j] / count * shape[scale, j] / cycle.gain[j]
            own[scale, j] = max(measured[j] - noise[j], 0.1 * noise[j])
            signal[j] += measured[j] / noise[j] / scales
            excess[j] += max(measured[j] - LEAST_SIGNAL * noise[j], 0.0) / scales
        a = _pool(measured, noise, cycle.harmonics)
        for j in range(J):
            pooled[scale, j] = a / cycle.harmonics[j]
    return own, pooled, signal, excess


@inner
def _pool(power: Floats, noise: Floats, harmonics: Ints) -> float:
    """Fit power = noise + a / j, by the weighted least squares that maximise its likelihood."""
    a, least = 0.0, math.inf
    for turn in range(3):
        total = weights = 0.0
        for j in range(len(power)):
            weight = (a + noise[j] * harmonics[j]) ** -2 if turn else 1.0
            total += weight * (power[j] - noise[j]) * harmonics[j]
            weights, least = weights + weight, min(least, 0.5 * noise[j] * harmonics[j])
        a = max(total / weights, least)
    return a


def _is_real(signal: Floats) -> bool:
    """Under noise alone each ratio is about exponential: test the largest, and their sum."""
    largest = len(signal) * (1 + signal.max() / 12) ** -12  # the noise, too, was estimated
    return bool(min(largest, gammaincc(len(signal), signal.sum() / 1.2)) < FALSE_CYCLE)
