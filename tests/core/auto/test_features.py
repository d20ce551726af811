import numpy as np
import pytest

from priorcast.core.auto.detect import detect_periods
from priorcast.core.auto.features import MOST_HARMONICS, measure_features
from priorcast.core.auto.tails import spikes, tolerance


def noise(steps, seed=0):
    return np.random.default_rng(seed).normal(size=steps)


def wave(steps, period, amplitude=1.0):
    return amplitude * np.sin(2 * np.pi * np.arange(steps) / period)


def look(y, *periods):
    return measure_features(y, np.empty((len(y), 0)), periods)


@pytest.mark.parametrize(("period", "harmonic"), [(12, 2), (168, 3), (365.25 / 7, 5)])
def test_a_harmonic_s_variance_is_half_its_squared_amplitude(period, harmonic):
    features = look(noise(3000).cumsum() + wave(3000, period / harmonic, 8), period)
    (season,) = features.seasons
    assert features.unit[-1] == pytest.approx(1, rel=0.1)
    variance = season.own[-1, season.harmonics == harmonic] * features.unit[-1]
    assert variance == pytest.approx(32, rel=0.15)


@pytest.mark.parametrize("steps", [600, 1200])
def test_a_long_period_is_seldom_found_in_a_random_walk(steps):
    assert sum(bool(look(noise(steps, seed).cumsum(), 365.25).seasons) for seed in range(50)) <= 2


def test_two_periods_never_share_a_frequency_and_harmonics_are_bounded():
    y = np.tile(10 * noise(168, 1), 8) + noise(8 * 168)
    day, week = look(y, 24, 168).seasons
    assert day.harmonics.tolist() == list(range(1, 13))
    assert (week.harmonics % 7 != 0).all()
    assert len(day.harmonics) + len(week.harmonics) == MOST_HARMONICS


@pytest.mark.parametrize(
    ("y", "powers"),
    [
        ([3, 4, 6, 5, 9], [0, 0.5, 1]),
        ([3, 0, 6, 5, 9], [0, 0.5, 1]),
        ([3, -1, 6, 5, 9], [1]),
        ([0, 0, 1, 0, 2], [1]),
    ],
)
def test_transforms_are_tried_only_where_they_make_sense(y, powers):
    assert look(np.array(y, float)).powers.tolist() == powers


def test_a_spike_is_gross_but_a_step_and_a_seasonal_peak_are_not():
    t = np.arange(120)
    y = 100 + noise(120) + 40 * (t % 12 == 5) + 40 * (t >= 90)
    assert spikes(look(y, 12)).tolist() == []
    assert spikes(look(y + 1e4 * (t == 30), 12)).tolist() == [30]


def test_tolerance_rises_for_a_habit_of_wild_values_but_not_for_one():
    t, weights = np.arange(1000), np.ones(1)
    assert tolerance(look(noise(1000)), weights) < 1.1
    assert tolerance(look(noise(1000) + 20 * (t == 500)), weights) < 1.1
    assert tolerance(look(noise(1000) + 20 * (noise(1000, 1) > 2)), weights) > 1.4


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
