"""Seasonal cycles: which periods a history supports, and how strong each harmonic is.

Everything here reads a series' changes from step to step, which a wandering level cannot swamp.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from priorcast.core.arrays import Floats, Ints

SHORT_PERIOD = 24  # up to here a period keeps all its harmonics; a longer one must earn them
MOST_CANDIDATES = 180  # harmonics examined for each period
SLOW_CANDIDATES = 26  # and for a period that is no whole number of steps, such as a year of days


def is_supported(period: float, steps: int) -> bool:
    """Return whether a history this long has seen enough of the cycle twice to tell it from
    noise."""
    return steps >= (period + 5 if period <= SHORT_PERIOD else 1.5 * period)


def changes_of(steps: Ints, rows: Floats) -> tuple[Floats, Floats]:
    """Return each row's change at each step, shared out over short gaps; and 0 at steps in long
    ones."""
    gaps = np.diff(steps)
    if (gaps == 1).all():
        return np.diff(rows), np.ones(len(gaps))
    seen = gaps <= 3 * np.median(gaps)
    return np.repeat(np.diff(rows) * seen / gaps, gaps, axis=1), np.repeat(seen, gaps) * 1.0


@dataclass
class Cycle:
    """One period's harmonics, as fitted to the changes of a series on each of its scales."""

    period: float
    harmonics: Ints  # (J,)
    phases: Ints  # (N,) the bin of the cycle in which each change falls
    bins: int
    coefficients: np.typing.NDArray[np.complex128]  # (scales, J)

    @staticmethod
    def blank(period: float, shorter: Sequence[float], shape: tuple[int, ...]) -> "Cycle":
        """Return the cycle, with the harmonics that no shorter period has already."""
        whole = period == round(period)
        most = MOST_CANDIDATES if whole and period < 5000 else SLOW_CANDIDATES
        harmonics = np.arange(1, min(int(period / 2), most) + 1)
        for other in shorter:
            turns = harmonics * other / period
            harmonics = harmonics[np.abs(turns - np.round(turns)) * period / other > 0.1]
        bins = int(period) if whole and period < 5000 else 32 * most
        phases = np.round(np.arange(shape[1]) * (bins / period)).astype(np.int64) % bins
        return Cycle(period, harmonics, phases, bins, np.zeros((shape[0], len(harmonics)), complex))

    @property
    def frequencies(self) -> Floats:
        return self.harmonics / self.period

    @cached_property
    def states(self) -> Floats:
        return np.where(2 * self.harmonics == self.period, 1.0, 2.0)

    def absorb(self, residuals: Floats, seen: Floats) -> Floats:
        """Take what these harmonics explain out of residuals (scales, N), 0 where not `seen`."""
        sums = np.array([np.bincount(self.phases, row, self.bins) for row in residuals])
        counts = np.bincount(self.phases, seen, self.bins)
        # Means by phase undo uneven coverage, but only where each phase has been seen.
        even = self.bins == self.period
        means = sums / (np.maximum(counts, 1) if even else counts.mean())
        found = np.zeros((len(means), self.bins // 2 + 1), complex)
        found[:, self.harmonics] = np.fft.rfft(means)[:, self.harmonics]
        self.coefficients += found[:, self.harmonics] / self.bins
        return np.asarray(residuals - np.fft.irfft(found, self.bins)[:, self.phases] * seen)


def noise_spectrum(residuals: Floats, frequencies: Floats) -> Floats:
    """Return the residuals' power near each frequency, over their mean power, as (scales, J)."""
    N = residuals.shape[1]
    power = np.abs(np.fft.rfft(residuals)[:, 1:]) ** 2 + 1e-300
    totals = np.concatenate([np.zeros((len(power), 1)), power.cumsum(axis=1)], axis=1)
    centre = frequencies * N
    reach = np.maximum(6, 0.2 * centre)
    low, high = np.clip([centre - reach, centre + reach], 0, power.shape[1]).astype(np.int64)
    local = (totals[:, high] - totals[:, low]) / np.maximum(high - low, 1)
    return np.asarray(np.maximum(local / power.mean(axis=1, keepdims=True), 1e-4))
