"""Draws of the whole state path, against the joint Gaussian conditioned by brute force."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from priorcast.core.dlm import components
from priorcast.core.dlm.decompose import Replay
from priorcast.core.dlm.filter import MONITOR_OFF, run
from priorcast.core.dlm.interventions import Add, Ignore, Set
from priorcast.core.dlm.monitor import Monitor
from priorcast.core.dlm.smoother import smoothed
from priorcast.core.dlm.state_draws import smooth_simulated
from priorcast.core.dlm.superpose import Observation, superpose
from tests.support.oracles import Joint, random_case


def replay(bank, y, x, interventions, monitor=MONITOR_OFF):
    whole = run(bank, y, x, interventions=interventions, monitor=monitor)
    return Replay(bank, whole, y, x, monitor, interventions)


def exact_moments(replayed):
    """A draw is linear in its normals, so unit vectors give its covariance with no sampling."""
    steps, d = len(replayed.y) + 1, replayed.prior.size
    units = np.eye(steps * (d + 1)).reshape(steps, d + 1, -1).swapaxes(1, 2)
    means, errors = smooth_simulated(replayed.member(0), replayed.x, units)
    loadings = errors.swapaxes(0, 1).reshape(units.shape[1], -1)
    return means[:, 0], loadings.T @ loadings


@pytest.mark.parametrize("seed", range(6))
def test_draws_have_the_joint_posterior_with_gaps_singular_w_and_interventions(seed):
    bank, plain, y, x = random_case(seed, known=True, T=20)
    events = {
        4: [Ignore()],
        8: [Add(0, np.array([5.0]), np.eye(1))],
        14: [Set(1, np.ones(1), np.eye(1))],
    }
    replayed, d = replay(bank, y, x, events), bank.size
    shocks = {t: (s.K[0], s.h[0], s.H[0]) for t, s in replayed.whole.shocks.items()}
    joint, y = Joint(plain, shocks), np.where(np.arange(20) == 3, np.nan, y)
    seen = np.flatnonzero(~np.isnan(y))
    cross = joint.cross[:, seen]
    dense = joint.states - cross @ np.linalg.solve(joint.y_covariance[np.ix_(seen, seen)], cross.T)
    means, covariance = exact_moments(replayed)
    assert_allclose(means[1:], joint.given(y)[0], atol=1e-7)
    assert_allclose(covariance[d:, d:], dense, atol=1e-7)


def test_draws_follow_discounts_the_monitor_and_lags_as_the_smoother_does():
    line = components.trend(2).having(m0=np.array([0, 1.0]), C0=np.eye(2), discount=0.9)
    bank = superpose([line, components.autoregression(2).having(C0=np.eye(2) / 99)], Observation())
    y = np.random.default_rng(0).normal(size=50) + np.arange(50) + 12 * (np.arange(50) > 35)
    replayed = replay(bank, y, np.empty((50, 0)), {}, Monitor("adapt"))
    assert replayed.whole.alarms
    means, covariance = exact_moments(replayed)
    moments = smoothed(replayed.member(0))
    assert_allclose(means, moments.m, atol=1e-9)
    assert_allclose(covariance.diagonal(), np.einsum("tii->ti", moments.C).ravel(), atol=1e-9)
    assert_allclose(means[:2], means[[2, 2]], atol=1e-9)  # until the lags are there


@pytest.mark.parametrize("discount", [1, 0.9])
def test_with_v_unknown_draws_are_as_wide_as_the_smoother_s_student_t(discount):
    level = components.trend(1).having(C0=np.eye(1), W=0.2 * np.eye(1))
    bank = superpose([level], Observation(S=4.0, n=6.0, discount=discount))
    y = np.random.default_rng(0).normal(size=12) * np.linspace(1, 4, 12)
    replayed = replay(bank, y, np.empty((12, 0)), {})
    draws, moments = (
        replayed.draw_states(40_000, np.random.default_rng(1)),
        smoothed(replayed.member(0)),
    )
    expected = moments.C[:, 0, 0] * moments.n / (moments.n - 2)
    # Where V drifts, the smoother's Student-t is itself an approximation.
    assert_allclose(draws[..., 0].var(axis=0), expected, rtol=0.03 if discount == 1 else 0.15)
