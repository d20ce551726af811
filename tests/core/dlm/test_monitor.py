"""Seeded simulations of the monitor, on a local level with unit noise."""

from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from priorcast.core.dlm.components import fourier, trend
from priorcast.core.dlm.filter import run
from priorcast.core.dlm.monitor import LEVEL_DOWN, LEVEL_UP, OUTLIER, VARIANCE_CHANGE, Monitor
from priorcast.core.dlm.superpose import Observation, superpose

ADAPT, ALERT = Monitor("adapt"), Monitor("alert")
AFTER = np.arange(140) >= 100


def local_level(ratios):
    block = trend(1).having(C0=100 * np.eye(1), W=np.reshape(ratios, (1, 1, -1)))
    return superpose([block], Observation(S=1.0, n=1.0))


@pytest.fixture(params=[[0.01], [0.001, 0.01, 0.1]], ids=["single", "bank"])
def bank(request):
    return local_level(request.param)


def simulations(count=300, steps=140):
    rng = np.random.default_rng(7)
    levels = 0.1 * rng.normal(size=(count, steps)).cumsum(axis=1)
    return zip(levels, rng.normal(size=(count, steps)), strict=True)


def next_forecast(bank, y):
    after = run(bank, y, monitor=ADAPT).bank
    return after.state.m[0] @ after.weights


def verdicts(bank, y):
    return [alarm.verdict for alarm in run(bank, y, monitor=ADAPT).alarms if alarm.t > 100]


@pytest.mark.parametrize("monitor", [ADAPT, ALERT])
def test_clean_series_raise_at_most_two_alerts_in_a_thousand(bank, monitor):
    runs = [run(bank, level + noise, monitor=monitor) for level, noise in simulations(100, 500)]
    assert 0 < sum(len(each.alarms) for each in runs) <= 2 * 50


def test_a_spike_is_an_outlier_and_leaves_the_forecast_alone(bank):
    moves, first = [], Counter()
    for level, noise in simulations():
        clean = (level + noise)[:101]
        spiked = clean + 10 * AFTER[:101]
        moves.append(next_forecast(bank, spiked) - next_forecast(bank, clean))
        first[tuple(verdicts(bank, spiked))] += 1
    assert np.mean(np.abs(moves) < 0.5) >= 0.99
    assert first[(OUTLIER,)] >= 297


@pytest.mark.parametrize(("shift", "verdict"), [(5, LEVEL_UP), (-5, LEVEL_DOWN)])
def test_a_level_shift_is_named_and_caught_up_within_five_steps(bank, shift, verdict):
    errors, named = [], []
    for level, noise in simulations():
        y = (level + noise + shift * AFTER)[:105]
        errors.append(next_forecast(bank, y) - level[104] - shift)
        named.append(verdict in verdicts(bank, y))
    assert np.mean(np.abs(errors) < 1.5) >= 0.98
    assert np.mean(named) >= 0.98


def test_a_rise_in_variance_is_named_and_learned(bank):
    named, learned = [], []
    for level, noise in simulations():
        y = level + noise * (1 + 4 * AFTER)
        named.append(VARIANCE_CHANGE in verdicts(bank, y))
        learned.append(run(bank, y, monitor=ADAPT).bank.state.S[0] ** 0.5)
    assert np.mean(named) > 0.95
    assert 4 < np.median(learned) < 6


def test_alerting_alters_no_number(bank):
    level, noise = next(simulations())
    y = level + noise + 8 * AFTER
    watched, plain = run(bank, y, monitor=ALERT), run(bank, y)
    assert watched.alarms
    for field in ("m", "C", "S", "n", "log_weight", "counters"):
        assert_array_equal(getattr(watched.bank.state, field), getattr(plain.bank.state, field))


def test_streaming_raises_the_alarms_of_one_run(bank):
    level, noise = next(simulations())
    y = level + noise * (1 + 5 * (np.arange(140) > 115)) + 8 * AFTER - 9 * (np.arange(140) == 50)
    whole, streamed = run(bank, y, monitor=ADAPT).alarms, []
    for value in y:
        step = run(bank, np.array([value]), monitor=ADAPT)
        bank, streamed = step.bank, streamed + step.alarms
    assert streamed == whole
    assert {alarm.verdict for alarm in whole} >= {OUTLIER, LEVEL_UP, VARIANCE_CHANGE}


def test_it_is_quiet_while_a_poor_prior_is_worn_off():
    blocks = [trend(2).having(C0=np.eye(2), discount=0.9), fourier(4, [1, 2]).having(C0=np.eye(3))]
    y = 1000 + np.random.default_rng(0).normal(size=60)
    assert run(superpose(blocks, Observation(S=1.0, n=1.0)), y, monitor=ALERT).alarms == []
