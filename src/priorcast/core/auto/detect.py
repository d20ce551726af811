"""Finding the periods of a series that comes with no dates and no frequency.

This reads the changes from step to step, which a wandering level cannot swamp.
"""

from typing import NamedTuple

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.auto.terms.season import MOST_HARMONICS, SHORT_PERIOD, own_harmonics

USUAL = (4.0, 5.0, 7.0, 12.0, 24.0, 48.0, 365.25 / 7, 96.0, 168.0, 288.0, 365.25)
EXAMINED = 6000  # the latest steps
LEAST_CYCLES = 2
MOST_WHOLE = 180  # the harmonics that are examined, of a period that is a whole number of steps
STATE_COST = 1.2  # in log likelihood; noise alone gains 0.5 a state
LEAST_EVIDENCE = (4.0, 7.0)  # for a first period, and for a second
NOISE_FREEDOM = 10.0  # about how many frequencies measure the noise beside a harmonic


class Trial(NamedTuple):
    period: float
    evidence: float  # that it stands out from the noise at its own frequencies
    gain: float  # in the log likelihood of all the changes
    residuals: Floats


def detect_periods(y: Floats) -> list[float]:
    """Return at most two periods, shortest first."""
    y = y[-EXAMINED:]
    steps = np.flatnonzero(~np.isnan(y))
    if len(steps) < 10:
        return []
    values = _steadier(y[steps])
    # A change is shared out over a short gap, and is unseen in a long one.
    gaps = np.diff(steps)
    short = gaps <= 3 * np.median(gaps)
    changes, seen = np.repeat([np.diff(values) * short / gaps, short], gaps, axis=1)
    residuals = changes - seen * changes.sum() / seen.sum()
    # A spike that recurs is a season; one or two that do not should hide none.
    fifth = np.sort(np.abs(residuals))[-5]
    residuals = np.clip(residuals, -2 * fifth, 2 * fifth)
    size = np.abs(residuals).max()
    if size <= 1e-9 * np.abs(values).max():
        return []
    residuals, periods, count = residuals / size, list[float](), seen.sum()
    for least in LEAST_EVIDENCE:
        candidates = [p for p in _candidates(residuals, seen) if _fits_beside(p, periods, count)]
        trials = [_try(period, periods, residuals, seen) for period in candidates]
        trials = [trial for trial in trials if trial.evidence > least]
        if not trials:
            break
        best = _best(trials)
        periods.append(best.period)
        residuals = best.residuals
        if np.abs(residuals).max() < 1e-6:
            break
    return sorted(periods)


def _best(trials: list[Trial]) -> Trial:
    """A period explains all that its divisors do, so it must add to them to be preferred.

    Even then a week of hours waits for its day, which is modelled in full.
    """
    best, *others = sorted(trials, key=lambda trial: -trial.gain - trial.evidence)
    for part in others:
        whole_day = best.period > SHORT_PERIOD and part.period in USUAL
        enough = 0.3 * best.gain if whole_day else best.gain - 2
        odd = best.period in USUAL and part.period not in USUAL and part.period > SHORT_PERIOD
        if not odd and best.period % part.period == 0 and part.gain > enough:
            return part
    return best


def _steadier(values: Floats) -> Floats:
    """Return the values or their logs, whichever makes the changes more likely."""
    if values.min() <= 0:
        return values
    logs = np.log(values)
    return logs if np.diff(logs).std() * np.exp(logs.mean()) < np.diff(values).std() else values


def _candidates(changes: Floats, seen: Floats) -> list[float]:
    """Return the usual periods, the lags that correlate most, and the periodogram's peak."""
    longest = int(seen.sum() + 1) // LEAST_CYCLES
    padded = 1 << int(8 * len(changes)).bit_length()
    power = np.abs(np.fft.rfft(changes, padded)) ** 2
    lags = 2 + np.argsort(-np.fft.irfft(power)[2 : longest + 1])[:4]
    lowest = padded // max(longest, 2) + 1
    # Differencing favours short cycles; halfway back to the levels, long ones show as well.
    peak = padded / (lowest + np.argmax(power[lowest:] / np.arange(lowest, len(power))))
    # A period is whole if rounding it would shift the last cycle by little.
    whole = abs(peak - round(peak)) * len(changes) / peak**2 < 0.1
    parts = [float(lag // k) for lag in lags for k in (1, 2, 3) if lag % k == 0]
    found = {*USUAL, *parts, float(round(peak, 0 if whole else 3))}
    return sorted(period for period in found if 2 <= period <= longest)


def _fits_beside(period: float, known: list[float], count: float) -> bool:
    """A season that drifts or grows leaves traces near itself, which are no second period."""
    return all(count >= 3 * period and abs(1 / period - 1 / other) * count > 3 for other in known)


def _try(period: float, known: list[float], changes: Floats, seen: Floats) -> Trial:
    """Fit the period, and judge it by its best run of first harmonics."""
    whole, count = period == round(period), seen.sum()
    harmonics = own_harmonics(period, tuple(known), MOST_WHOLE if whole else MOST_HARMONICS)
    if not len(harmonics):
        return Trial(period, 0.0, 0.0, changes)
    bins, states = int(period) if whole else 32 * MOST_HARMONICS, 2 - (2 * harmonics == period)
    phases = np.rint(np.arange(len(seen)) * (bins / period)).astype(np.int64) % bins
    # Means by phase undo uneven coverage, but only where each phase has been seen.
    counts = np.maximum(np.bincount(phases, seen, bins), 1) if whole else count / bins
    waves = np.fft.rfft(np.bincount(phases, changes, bins) / counts)
    waves *= np.bincount(harmonics, minlength=len(waves))
    residuals = changes - np.fft.irfft(waves, bins)[phases] * seen
    explained = count * states * np.abs(waves[harmonics] / bins) ** 2
    left, cost = (residuals**2).sum() + 1e-12, STATE_COST * states.cumsum()
    freedom = max(count - 1 - states.sum(), 1)
    signal = explained / 2 / (left / freedom) / _noise_near(residuals, harmonics / period)
    nearby = min(NOISE_FREEDOM, freedom / 3)
    evidence = (np.cumsum(nearby * np.log1p(signal / nearby)) - cost).max()
    # A long period has more runs to choose from, and an unusual one was the best of many.
    evidence -= np.log(max(period / 12, 1)) + (0 if period in USUAL else 1 + np.log(count))
    total = explained.cumsum()
    gain = count / 2 * np.log((left + total[-1]) / (left + total[-1] - total)) - cost
    return Trial(period, float(evidence), float(gain.max()), residuals)


def _noise_near(residuals: Floats, frequencies: Floats) -> Floats:
    """Return the residuals' power near each frequency, over their mean power."""
    totals = np.append(0, np.cumsum(np.abs(np.fft.rfft(residuals)[1:]) ** 2 + 1e-300))
    centres, last = frequencies * len(residuals), len(totals) - 1
    reach = np.maximum(6.0, 0.2 * centres)
    low, high = np.clip([centres - reach, centres + reach], 0, last).astype(np.int64)
    local = (totals[high] - totals[low]) / np.maximum(high - low, 1)
    return np.asarray(np.maximum(local * last / totals[-1], 1e-4))
