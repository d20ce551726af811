import numpy as np
from numpy.testing import assert_allclose

from priorcast.core.dlm.components import trend
from priorcast.core.dlm.filter import run
from priorcast.core.dlm.slots import with_slots
from priorcast.core.dlm.smoother import from_time_zero, smoothed
from priorcast.core.dlm.state_draws import draw_states
from priorcast.core.dlm.superpose import Observation, superpose

LEVELS, S = np.array([[5.0], [50.0], [-3.0]]), np.array([[1.0], [9.0], [0.2]])


def local_level(m0, S):
    block = trend(1).having(m0=np.array([m0]), C0=np.eye(1), W=np.array([[0.3]]))
    return superpose([block], Observation(S=S, n=3.0))


def test_each_slot_is_filtered_and_smoothed_as_the_series_of_its_own_values():
    y = (LEVELS.T + np.sqrt(S.T) * np.random.default_rng(0).normal(size=(20, 3))).ravel()
    y[[7, 8, 30]] = np.nan
    prior = with_slots(local_level(0.0, 1.0), LEVELS[..., None], S, -1)
    whole = run(prior, y, keep="moments")
    means = smoothed(from_time_zero(prior, whole), np.empty((len(y), 0))).m[1:]
    for slot in range(3):
        alone = run(local_level(LEVELS[slot, 0], S[slot, 0]), y[slot::3], keep="moments")
        assert_allclose(whole.record.forecasts[:3, slot::3], alone.record.forecasts[:3])
        assert_allclose(means[slot::3], smoothed(alone).m)


def test_each_slot_s_state_draws_have_the_smoothed_moments_of_its_own_values():
    y = (LEVELS.T + np.sqrt(S.T) * np.random.default_rng(0).normal(size=(20, 3))).ravel()
    prior = with_slots(local_level(0.0, 1.0), LEVELS[..., None], S, -1)
    history = from_time_zero(prior, run(prior, y, keep="moments"))
    draws = draw_states(history, np.empty((len(y), 0)), 20_000, np.random.default_rng(1))[:, 1:, 0]
    for slot in range(3):
        alone = smoothed(run(local_level(LEVELS[slot, 0], S[slot, 0]), y[slot::3], keep="moments"))
        sd = np.sqrt(alone.C[:, 0, 0] * alone.n / (alone.n - 2))
        assert_allclose((draws[:, slot::3].mean(axis=0) - alone.m[:, 0]) / sd, 0, atol=0.03)
        assert_allclose(draws[:, slot::3].std(axis=0), sd, rtol=0.03)
