from dataclasses import replace

import numpy as np
import pytest

from priorcast.core.dlm.bank import unpack
from priorcast.core.dlm.components import arma, custom, factors, fourier, regression, trend
from priorcast.core.dlm.filter import run
from priorcast.core.dlm.smoother import smoothed
from priorcast.core.dlm.superpose import Observation, superpose
from priorcast.core.mcmc import ffbs
from priorcast.core.mcmc.ffbs import draw_paths, filter_forward

T = 12
MODELS = {
    "trend and harmonics": [
        trend(2).having(m0=np.array([3.0, 0.2]), C0=np.diag([4.0, 1]), W=np.diag([0.3, 0.05])),
        fourier(4, [1, 2]).having(C0=np.eye(3), W=0.1 * np.eye(3)),
    ],
    "no evolution noise": [trend(2).having(C0=np.diag([4.0, 1]))],
    "arma, whose W has rank one": [arma([0.5, -0.3], [0.4, 0.2]).having(C0=np.eye(3))],
    "factors, which sum to zero": [factors(4).having(C0=np.eye(4), W=np.diag([0.5, 0, 0, 0]))],
    "a known start and an offset": [
        custom([1, 0.5], [[0.9, 0.2], [0.1, 0.0]], [1, -1]).having(W=np.diag([0.0, 1]))
    ],
    "a regressor with a gap": [
        trend(1).having(C0=np.eye(1), W=np.eye(1)),
        regression([0]).having(C0=np.eye(1), W=0.01 * np.eye(1)),
    ],
}


def problem(name):
    """A bank of two, of which the second is drawn from, and data with gaps at both ends."""
    rng = np.random.default_rng(1)
    y, x = rng.normal(3, 2, T), rng.normal(size=(T, 1))
    y[[0, 5, 6, T - 1]], x[3] = np.nan, np.nan
    blocks = [replace(block, W=block.W * np.array([7.0, 1.0])) for block in MODELS[name]]
    return superpose(blocks, Observation(S=[0.1, 2.5])), y, x


def draw(bank, y, x, normals):
    F, members = np.nan_to_num(bank.dense_F(x)), np.ones(len(normals), np.int64)
    return draw_paths(filter_forward(bank, y, x), F, members, normals)


def exact_law(bank, y, x):
    """A path is affine in its normals, so unit vectors give its moments with no sampling error."""
    size = (T + 1) * (bank.size + 1)
    normals = np.eye(size + 1, size, k=-1).reshape(size + 1, T + 1, -1)
    mean, *others = draw(bank, y, x, normals).states.reshape(size + 1, -1)
    return mean, (others - mean).T @ (others - mean)


def dense_law(bank, y, x):
    """Of all the states from time 0, by conditioning one joint normal."""
    n, V, F = bank.size, bank.state.S[1], bank.dense_F(x)
    G, W, C0 = bank.dense_G()[..., 1], bank.dense_W()[..., 1], unpack(bank.state.C[:, 1], n)
    spread = np.linalg.inv(np.eye(n * (T + 1)) - np.kron(np.eye(T + 1, k=-1), G))
    noise = np.kron(np.eye(T + 1), W)
    noise[:n, :n] = C0
    mean = spread @ np.concatenate([bank.state.m[:, 1], *[bank.dynamics.offset[:, 1]] * T])
    covariance = V * spread @ noise @ spread.T
    seen = np.flatnonzero(~np.isnan(y + F.sum(axis=1)))
    H = np.array([np.kron(np.eye(T + 1)[t + 1], F[t]) for t in seen])
    gain = covariance @ H.T @ np.linalg.inv(H @ covariance @ H.T + V * np.eye(len(seen)))
    return mean + gain @ (y[seen] - H @ mean), covariance - gain @ H @ covariance


@pytest.mark.parametrize("name", MODELS)
def test_paths_have_the_joint_posterior_including_covariances_across_time(name):
    for found, expected in zip(exact_law(*problem(name)), dense_law(*problem(name)), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("name", MODELS)
def test_random_paths_have_the_smoothers_moments(name):
    bank, y, x = problem(name)
    moments, count = smoothed(run(bank.select([1]), y, x, keep="moments")), 20_000
    normals = np.random.default_rng(0).standard_normal((count, T + 1, bank.size + 1))
    states = draw(bank, y, x, normals).states[:, 1:]
    sd = np.sqrt(np.einsum("tii->ti", moments.C)) + 1e-6
    offsets = states - moments.m
    assert np.abs(offsets.mean(axis=0) / sd).max() < 4.5 / np.sqrt(count)
    errors = np.einsum("dti,dtj->tij", offsets, offsets) / count - moments.C
    assert np.abs(errors / sd[:, None] / sd[:, :, None]).max() < 4.5 * np.sqrt(2 / count)


@pytest.mark.parametrize("name", MODELS)
def test_shocks_and_errors_are_those_of_the_path(name):
    bank, y, x = problem(name)
    paths = draw(bank, y, x, np.random.default_rng(0).standard_normal((3, T + 1, bank.size + 1)))
    moved = paths.states[:, :-1] @ bank.dense_G()[..., 1].T + bank.dynamics.offset[:, 1]
    np.testing.assert_allclose(paths.states[:, 1:] - moved, paths.shocks, atol=1e-10)
    errors = y - (paths.states[:, 1:] * bank.dense_F(x)).sum(axis=2)
    np.testing.assert_allclose(paths.errors, np.nan_to_num(errors), atol=1e-10)
    assert paths.observed == np.isfinite(errors[0]).sum()


def test_an_explosive_state_stays_with_the_data():
    bank = superpose(
        [custom([1], [[1.5]]).having(C0=np.eye(1), W=np.eye(1))], Observation(S=[1, 1])
    )
    rng = np.random.default_rng(0)
    y = rng.normal(size=300)
    paths = draw(bank, y, np.empty((300, 0)), rng.standard_normal((1, 301, 2)))
    assert np.abs(paths.states[0, 1:, 0] - y).max() < 5


def test_a_long_filter_gives_heartbeats_and_the_same_answer(monkeypatch):
    bank, y, x = problem("trend and harmonics")
    whole, beats = filter_forward(bank, y, x), []
    monkeypatch.setattr(ffbs, "_STRETCH", 500)
    pieces = filter_forward(bank, y, x, lambda: beats.append(1))
    assert len(beats) == 3
    np.testing.assert_array_equal(pieces.log_likelihood, whole.log_likelihood)
    np.testing.assert_array_equal(pieces.record.vectors, whole.record.vectors)
