"""Seasonal cycles: which periods a history supports, and how strong each harmonic is.

Everything here reads a series' changes from step to step, which a wandering level cannot swamp.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats, Ints
from priorcast.core.jit import inner, kernel

SHORT_PERIOD = 24  # up to here a period keeps all its harmonics; a longer one must earn them
MOST_CANDIDATES = 180  # harmonics examined for each period
SLOW_CANDIDATES = 26  # and for a period that is no whole number of steps, such as a year of days


def is_supported(period: float, steps: int) -> bool:
    """Return whether a history this long has seen enough of the cycle to tell it from noise."""
    return steps >= (period + 5 if period <= SHORT_PERIOD else 1.5 * period)


def changes_of(steps: Ints, rows: Floats) -> tuple[Floats, Floats]:
    """Return each row's change at each step, and 1 at the steps where that is seen.

    A change is shared out over a short gap, and is 0 and unseen in a long one.
    """
    changes = rows[:, 1:] - rows[:, :-1]
    if steps[-1] - steps[0] == len(steps) - 1:
        return changes, np.ones(len(steps) - 1)
    gaps = np.diff(steps)
    seen = gaps <= 3 * np.median(gaps)
    return np.repeat(changes * seen / gaps, gaps, axis=1), np.repeat(seen, gaps) * 1.0


class Cycle(NamedTuple):
    """One period's harmonics, which are fitted to a series' changes by their bins in the cycle."""

    period: float
    harmonics: Ints  # (J,)
    states: Floats  # (J,) that each takes
    gain: Floats  # (J,) by which differencing multiplies each one's power
    cos: Floats  # (bins,) of each bin's angle
    sin: Floats

    @property
    def frequencies(self) -> Floats:
        return self.harmonics / self.period

    def blank(self, scales: int) -> Floats:
        """Return room for the cosines' and the sines' coefficients, (2, scales, J)."""
        return np.zeros((2, scales, len(self.harmonics)))

    def power(self, coefficients: Floats) -> Floats:
        """Return the variance that each harmonic adds to the changes, (scales, J)."""
        return np.asarray(self.states * (coefficients[0] ** 2 + coefficients[1] ** 2))


@lru_cache(maxsize=128)
def cycle_of(period: float, shorter: tuple[float, ...]) -> Cycle:
    """Return the cycle, with the harmonics that no shorter period has already."""
    whole = period == round(period) and period < 5000
    most = MOST_CANDIDATES if whole else SLOW_CANDIDATES
    harmonics = np.arange(1, min(int(period / 2), most) + 1)
    for other in shorter:
        turns = harmonics * other / period
        harmonics = harmonics[np.abs(turns - np.round(turns)) * period / other > 0.1]
    angles = np.linspace(0, 2 * np.pi, int(period) if whole else 32 * most, endpoint=False)
    states = np.where(2 * harmonics == period, 1.0, 2.0)
    gain = 2 - 2 * np.cos(2 * np.pi * harmonics / period)
    return Cycle(float(period), harmonics, states, gain, np.cos(angles), np.sin(angles))


@kernel
def absorb(cycle: Cycle, coefficients: Floats, residuals: Floats, seen: Floats) -> None:
    """Move what the cycle explains of the residuals (scales, N) into its coefficients, in place."""
    bins, phases = len(cycle.cos), np.empty(len(seen), np.int64)
    counts, means, shape = np.zeros(bins), np.zeros(bins), np.zeros(bins)
    for t in range(len(seen)):
        phases[t] = round(t * (bins / cycle.period)) % bins
        # Means by phase undo uneven coverage, but only where each phase has been seen.
        counts[phases[t] if bins == cycle.period else 0] += seen[t]
    for scale in range(len(residuals)):
        means.fill(0.0)
        for t in range(len(seen)):
            count = max(counts[phases[t]], 1.0) if bins == cycle.period else counts[0] / bins
            means[phases[t]] += residuals[scale, t] / count
        shape.fill(0.0)
        for j in range(len(cycle.harmonics)):
            a, b = _fit_harmonic(cycle, j, means, shape)
            coefficients[0, scale, j] += a
            coefficients[1, scale, j] += b
        for t in range(len(seen)):
            residuals[scale, t] -= shape[phases[t]] * seen[t]


@inner
def _fit_harmonic(cycle: Cycle, j: int, means: Floats, shape: Floats) -> tuple[float, float]:
    """Return the Fourier coefficients of the bins' means, and add their wave to the shape."""
    bins, a, b, at = len(means), 0.0, 0.0, 0
    for i in range(bins):
        a, b = a + means[i] * cycle.cos[at], b + means[i] * cycle.sin[at]
        at += cycle.harmonics[j] - bins * (at + cycle.harmonics[j] >= bins)
    a, b = a / bins, b / bins
    for i in range(bins):
        shape[i] += cycle.states[j] * (a * cycle.cos[at] + b * cycle.sin[at])
        at += cycle.harmonics[j] - bins * (at + cycle.harmonics[j] >= bins)
    return a, b


def noise_spectrum(residuals: Floats, frequencies: Floats) -> Floats:
    """Return the residuals' power near each frequency, over their mean power, as (scales, J)."""
    power = np.abs(np.fft.rfft(residuals)[:, 1:]) ** 2
    return _nearby_means(power, frequencies * residuals.shape[1])


@kernel
def _nearby_means(power: Floats, centres: Floats) -> Floats:
    means, totals = np.empty((len(power), len(centres))), np.zeros(power.shape[1] + 1)
    for scale in range(len(power)):
        for i in range(power.shape[1]):
            totals[i + 1] = totals[i] + power[scale, i] + 1e-300
        for j in range(len(centres)):
            reach, last = max(6.0, 0.2 * centres[j]), power.shape[1]
            low = min(int(max(centres[j] - reach, 0.0)), last)
            high = min(int(centres[j] + reach), last)
            local = (totals[high] - totals[low]) / max(high - low, 1)
            means[scale, j] = max(local * last / totals[last], 1e-4)
    return means
