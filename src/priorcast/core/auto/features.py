"""A first look at a series, which puts the members' priors in its own units."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincc

from priorcast.core.arrays import Floats, Ints
from priorcast.core.auto.cycles import SHORT_PERIOD, Cycle, changes_of, is_supported, noise_spectrum
from priorcast.core.transform import to_model_scale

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
    steps = np.flatnonzero(np.isfinite(y + x.sum(axis=1)))
    if len(steps):
        values, x = y[steps], x[steps]
    else:
        steps, values, x = np.zeros(1, np.int64), np.zeros(1), np.zeros((1, x.shape[1]))
    zeros = 1 - np.count_nonzero(values) / len(values)
    powers, shift = (
        (like.powers, like.shift) if like else _transforms(values, zeros, min(values.min(), least))
    )
    z = to_model_scale(values, powers[:, None], shift)
    changes, seen = changes_of(steps, np.vstack([z, x.T]))
    residuals, x_changes = changes[: len(z)], changes[len(z) :]
    count = seen.sum()
    mean_change = residuals.sum(axis=1) / max(count, 1)
    residuals = residuals - mean_change[:, None] * seen

    supported = [p for p in sorted(periods) if is_supported(p, int(count) + 1)]
    cycles = [Cycle.blank(p, supported[:i], residuals.shape) for i, p in enumerate(supported)]
    cycles = [cycle for cycle in cycles if len(cycle.harmonics)]
    residuals, slopes = _backfit(residuals, seen, cycles, x_changes)
    freedom = max(count - 1 - sum(c.states.sum() for c in cycles) - x.shape[1], count / 8, 1)

    # Two or three points say little of the noise, so the size of the values stands in at first.
    size = max(np.abs(values).mean() + shift or 1e-9, SMALLEST)
    guess = (0.2 * size**powers) ** 2 * max(0.125 ** min(count, 50), 1e-16)
    variance = z.var(axis=1)
    unit = (residuals**2).sum(axis=1) / freedom + guess + 1e-9 * variance
    x_variance = _variance(x)
    by_step = np.zeros((len(z), max(len(y), 1)))
    by_step[:, steps[0] + 1 : steps[-1] + 1] = residuals / np.sqrt(unit[:, None])
    return SeriesFeatures(
        powers=powers,
        shift=shift,
        unit=unit,
        spread=variance / unit,
        drift=mean_change**2 / unit * (count > 1),
        seasons=_seasons(cycles, residuals, unit, count, freedom),
        x_variance=x_variance,
        x_effect=slopes**2 * x_variance / unit[:, None],
        x_mean=x.sum(axis=0) / len(x),
        level=float(np.partition(values, len(values) // 2)[len(values) // 2]),
        zeros=float(zeros),
        ties=float((values[1:] == values[:-1]).sum() / len(values)),
        residuals=by_step,
    )


def _transforms(values: Floats, zeros: float, least: float) -> tuple[Floats, float]:
    """Return the powers worth trying, and the shift that lets them take a zero."""
    if least < 0 or zeros > SPARSE or len(values) < 4 or values.min() == values.max():
        return np.ones(1), 0.0
    # A smaller shift would win the likelihood by a spike at zero, and forecast nothing better.
    shift = 0.0 if least > 0 else max(values[values > 0].min(), 0.1 * values.mean())
    return np.array(POWERS), float(shift)


def _variance(x: Floats) -> Floats:
    """A column that has not varied yet goes by its size, and a column of zeros by 1."""
    if not x.size:
        return np.ones(x.shape[1])
    sizes = np.where(np.abs(x[0]) > SMALLEST, x[0] ** 2, 1.0)
    return np.where(np.ptp(x, axis=0) > SMALLEST, x.var(axis=0), sizes)


def _backfit(
    residuals: Floats, seen: Floats, cycles: list[Cycle], x_changes: Floats
) -> tuple[Floats, Floats]:
    """Fit the cycles and the regressors in turn. Gives residuals, and slopes by scale."""
    slopes = np.zeros((len(residuals), len(x_changes)))
    if len(x_changes):
        norms = np.sqrt((x_changes**2).sum(axis=1, keepdims=True))
        norms[norms == 0] = 1.0
        scaled = x_changes / norms
        ridge = np.eye(len(scaled)) * max(0.01, len(scaled) / max(seen.sum(), 1))
        solver = np.linalg.solve(scaled @ scaled.T + ridge, scaled) / norms
    for _ in range(1 if len(cycles) + bool(len(x_changes)) < 2 else 3):
        for cycle in cycles:
            residuals = cycle.absorb(residuals, seen)
        if len(x_changes):
            more = residuals @ solver.T
            slopes, residuals = slopes + more, residuals - more @ x_changes
    return residuals, slopes


def _seasons(
    cycles: list[Cycle], residuals: Floats, unit: Floats, count: float, freedom: float
) -> tuple[Season, ...]:
    """Return all the harmonics of a short period, and the strongest of the long ones that are
    real."""
    seasons, worth = [], []
    for cycle in cycles:
        frequencies, short = cycle.frequencies, cycle.period <= SHORT_PERIOD
        gain = 2 - 2 * np.cos(2 * np.pi * frequencies)  # of differencing
        if short:  # a few years of months are too few to measure the noise at each frequency
            shape = 0.3 + 0.5 * gain
        else:  # the fit itself took one cycle's worth of the noise at these frequencies
            shape = noise_spectrum(residuals, frequencies) * freedom / (count - cycle.period + 1)
        noise = cycle.states / count * shape / gain
        power = cycle.states * np.abs(cycle.coefficients) ** 2 / gain / unit[:, None]
        own = np.maximum(power - noise, 0.1 * noise)
        seasons.append(Season(cycle.period, cycle.harmonics, own, _pool(power, noise, cycle)))
        signal = (power / noise).mean(axis=0)
        if short:  # the members decide, unless it is weaker than noise alone would make it
            faint = signal.sum() < len(signal) and signal[0] < LEAST_SIGNAL
            worth.append(np.full(len(gain), 0.0 if faint else np.inf))
        else:
            excess = np.maximum(power - LEAST_SIGNAL * noise, 0).mean(axis=0)
            worth.append(excess * _is_real(signal))
    ranked = np.sort(np.concatenate([np.zeros(MOST_HARMONICS + 1), *worth]))
    least = min(ranked[-MOST_HARMONICS - 1], 1e300)
    return tuple(
        Season(season.period, season.harmonics[kept], season.own[:, kept], season.pooled[:, kept])
        for season, values in zip(seasons, worth, strict=True)
        if (kept := values > least).any()
    )


def _pool(power: Floats, noise: Floats, cycle: Cycle) -> Floats:
    """Fit power = noise + a / j, by the weighted least squares that maximise its likelihood."""
    curve = 1 / cycle.harmonics
    excess, least = (power - noise) / curve, 0.5 * (noise / curve).min(axis=-1, keepdims=True)
    a = np.maximum(excess.sum(axis=1, keepdims=True) / len(curve), least)
    for _ in range(2):
        weights = (a + noise / curve) ** -2
        a = (weights * excess).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
        a = np.maximum(a, least)
    return np.asarray(a * curve)


def _is_real(signal: Floats) -> bool:
    """Under noise alone each ratio is about exponential: test the largest, and their sum."""
    largest = len(signal) * (1 + signal.max() / 12) ** -12  # the noise, too, was estimated
    return bool(min(largest, gammaincc(len(signal), signal.sum() / 1.2)) < FALSE_CYCLE)
