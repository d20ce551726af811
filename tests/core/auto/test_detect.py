import numpy as np
import pytest

from priorcast.core.auto.detect import detect_periods


def noise(steps, seed=0):
    return np.random.default_rng(seed).normal(size=steps)


def wave(steps, period, amplitude=1.0):
    return amplitude * np.sin(2 * np.pi * np.arange(steps) / period)


@pytest.mark.parametrize("period", [4, 7, 9, 12, 24, 100])
def test_a_period_is_detected_beneath_a_trend(period):
    steps = 8 * period + 40
    assert detect_periods(wave(steps, period, 4) + noise(steps) + np.arange(steps)) == [period]


def test_a_fractional_period_is_detected():
    assert detect_periods(wave(400, 11.3, 4) + noise(400)) == [pytest.approx(11.3, abs=0.03)]


def test_two_periods_are_detected_through_gaps_and_a_spike():
    y = wave(1500, 24, 6) + wave(1500, 168, 6) + noise(1500)
    y[noise(1500, 1) > 1.3], y[700] = np.nan, 1e6
    assert detect_periods(y) == [24, 168]


def test_periods_are_seldom_detected_in_noise():
    series = [f(noise(200, seed)) for seed in range(40) for f in (np.array, np.cumsum)]
    assert sum(bool(detect_periods(y)) for y in series) <= 8
