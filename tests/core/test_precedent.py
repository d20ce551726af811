import numpy as np
import pytest

from priorcast.core.precedent import MEMORY, STRETCH, TIMES, precedent_of


def often(values):
    """The value that is reached in TIMES stretches, counted back from the end, by plain loops."""
    ends = range(len(values), 0, -STRETCH)
    stretches = [[v for v in values[max(end - STRETCH, 0) : end] if v == v] for end in ends]
    return sorted(max(each) for each in stretches if each)[-TIMES]


@pytest.mark.parametrize(("amplitude", "lag"), [(0, 1), (500, 24)])
def test_a_precedent_is_that_of_the_recent_values_and_the_better_naive_forecast(amplitude, lag):
    rng, t = np.random.default_rng(0), np.arange(MEMORY + 500)
    y = rng.normal(size=len(t)).cumsum() + amplitude * (t % 24 < 8)
    y[rng.random(len(t)) < 0.1], y[:500] = np.nan, 1e6
    recent = y[-MEMORY:]
    misses = recent[lag:] - recent[:-lag]
    expected = -often(-recent), often(recent), often(-misses), often(misses), sum(recent == recent)
    assert precedent_of(y, [24, 1e6]) == pytest.approx(expected)


def test_a_few_spikes_set_no_precedent_and_one_more_does():
    y = np.random.default_rng(1).normal(size=2000)
    y[100 : 100 + 300 * (TIMES - 1) : 300] = 50
    assert precedent_of(y, []).high < 4
    y[-10] = 40
    assert precedent_of(y, []).high == 40


@pytest.mark.parametrize("length", [30, 100, 600, MEMORY])
def test_normal_noise_has_to_pass_about_four_deviations_at_any_length(length):
    samples = np.random.default_rng(2).normal(size=(100, length))
    assert 3.5 < np.mean([precedent_of(y, []).beyond_range(0.0, 1) for y in samples]) < 5
