import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.linalg import block_diag
from scipy.special import logsumexp, softmax
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from priorcast.core.dlm.components import factors, fourier, trend
from priorcast.core.dlm.filter import log_likelihoods, run
from priorcast.core.dlm.smoother import filtered, smoothed
from priorcast.core.dlm.superpose import Observation, superpose
from tests.support.models import monthly
from tests.support.oracles import Joint, random_case

CLOSE = {"rtol": 1e-8, "atol": 1e-8}
cases = pytest.mark.parametrize(("seed", "known"), [(s, k) for s in range(12) for k in (0, 1)])


@cases
def test_filter_and_smoother_equal_the_dense_posterior(seed, known):
    bank, plain, y, x = random_case(seed, known)
    result, joint = run(bank, y, x, keep="moments"), Joint(plain)
    for found, expected in zip(smoothed(result), joint.given(y), strict=False):
        assert_allclose(found, expected, **CLOSE)
    for t in (3, 17, 29):
        for found, expected in zip(filtered(result), joint.given(y[: t + 1]), strict=False):
            assert_allclose(found[t], expected[t], **CLOSE)
    assert_allclose(result.bank.log_likelihood, joint.log_likelihood(y), **CLOSE)


@cases
def test_filter_and_smoother_equal_statsmodels(seed, known):
    bank, plain, y, x = random_case(seed, known)
    n, V = bank.size, plain.S
    peer = KalmanSmoother(1, n, n, tolerance=0)
    peer.bind(y.copy())
    peer["design"], peer["obs_cov"] = plain.F.T[None], [[V]]
    peer["transition"], peer["state_intercept"] = plain.G, plain.offset
    peer["selection"], peer["state_cov"] = np.eye(n), V * plain.W
    first = plain.G @ plain.C0 @ plain.G.T + plain.W
    peer.initialize_known(plain.offset + plain.G @ plain.m0, V * first)
    theirs, ours = peer.smooth(), run(bank, y, x, keep="moments")
    # With V unknown the moments are the same, rescaled by its running estimate.
    squares = np.nan_to_num(theirs.forecasts_error[0] ** 2 / theirs.forecasts_error_cov[0, 0])
    rescale = np.ones(len(y))
    if not known:
        rescale = (plain.n0 + squares.cumsum()) / (plain.n0 + np.cumsum(~np.isnan(y)))
    assert_allclose(filtered(ours).m, theirs.filtered_state.T, **CLOSE)
    assert_allclose(filtered(ours).C.T, theirs.filtered_state_cov * rescale, **CLOSE)
    assert_allclose(smoothed(ours).m, theirs.smoothed_state.T, **CLOSE)
    assert_allclose(smoothed(ours).C.T, theirs.smoothed_state_cov * rescale[-1], **CLOSE)


def discounted(discounts, beta=1.0, power=1.0):
    blocks = [
        trend(2).having(m0=np.array([4.0, 0]), C0=np.eye(2), discount=discounts[0]),
        fourier(12, [1, 2]).having(C0=np.eye(4), discount=discounts[1]),
    ]
    return superpose(blocks, Observation(S=2.0, n=3.0, discount=beta, power=power))


def gappy(count=90):
    y = np.array(monthly(count))
    y[[0, 20, 40, 41, 42, 43]] = np.nan
    return y


def test_discounts_follow_the_textbook_recursion_and_are_held_through_gaps():
    y, bank = gappy(), discounted([0.9, 0.97], beta=0.95)
    G, F = bank.dense_G()[..., 0], np.array([1, 0, 1, 0, 1, 0])
    m, C, n, S, expected, in_gap = np.eye(6)[0] * 4, 2 * np.eye(6), 3.0, 2.0, [], False
    for value in y:
        m, P = G @ m, G @ C @ G.T
        if not in_gap:
            W = block_diag(P[:2, :2] * (1 / 0.9 - 1), P[2:, 2:] * (1 / 0.97 - 1))
        C = P + W
        f, Q, in_gap = F @ m, F @ C @ F + S, np.isnan(value)
        expected.append((f, Q, 0.95 * n))
        if not in_gap:
            A, n = C @ F / Q, 0.95 * n + 1
            ratio = 1 + ((value - f) ** 2 / Q - 1) / n
            m, C, S = m + A * (value - f), ratio * (C - np.outer(A, A) * Q), ratio * S
    steps = run(bank, y, keep="forecasts").one_step
    assert_allclose(np.hstack([steps.f, steps.Q, steps.n]), expected, rtol=1e-10)


@pytest.mark.parametrize("cut", [0, 1, 41, 42, 89])
def test_a_run_resumed_anywhere_equals_a_whole_run(cut):
    y, bank = gappy(), discounted([[0.9, 0.8], 0.97], power=[1.0, 0.0])
    resumed, whole = run(run(bank, y[:cut]).bank, y[cut:]), run(bank, y)
    for found, expected in zip(resumed.bank.state, whole.bank.state, strict=True):
        assert_array_equal(found, expected)
    assert bank.t == 0


def test_members_of_a_bank_equal_models_run_alone_and_are_weighed_by_bayes_rule():
    y, levels, powers = gappy(), np.linspace(0.7, 1, 37), np.arange(37) % 3 / 2
    alone = [
        run(discounted([level, 0.98], power=power), y).bank.log_likelihood
        for level, power in zip(levels, powers, strict=True)
    ]
    bank = discounted([levels, 0.98], power=powers)
    assert_allclose(log_likelihoods(bank, y), alone, rtol=1e-10)
    together = run(bank, y).bank
    assert_allclose(together.weights, softmax(alone), atol=1e-10)
    assert_allclose(together.log_likelihood, logsumexp(alone) - np.log(37), rtol=1e-10)


def test_a_log_member_has_a_log_normal_density_and_drops_out_at_zero():
    bank = superpose([trend(1).having(C0=np.eye(1))], Observation(S=0.5, power=[0.0, 1.0]))
    assert_allclose(log_likelihoods(bank, np.array([3.0]))[0], stats.lognorm(1).logpdf(3))
    after = run(bank, np.array([3.0, 0.0, 2.0])).bank
    assert after.weights.tolist() == [0, 1]
    assert np.isfinite(after.state.m).all()


@pytest.mark.parametrize("overall", [False, True])
def test_discounted_factors_keep_summing_to_zero_and_forecast_like_all_harmonics(overall):
    y, own = np.array(monthly(3000)), None if overall else 0.95
    level = trend(2).having(C0=np.eye(2), discount=own)
    sizes = np.array([2] * 10 + [1]) / 12  # the prior of white factors, on the harmonics
    forms = [factors(12).having(C0=np.eye(12)), fourier(12, range(1, 7)).having(C0=np.diag(sizes))]
    by_factors, by_harmonics = (
        run(
            superpose(
                [level, form.having(discount=own)],
                Observation(),
                discount=0.95 if overall else None,
            ),
            y,
            keep="forecasts",
        )
        for form in forms
    )
    assert abs(by_factors.bank.state.m[2:].sum()) < 1e-8
    assert_allclose(by_factors.one_step.f, by_harmonics.one_step.f, atol=1e-6)
    assert_allclose(by_factors.one_step.Q, by_harmonics.one_step.Q, rtol=1e-7)


@pytest.mark.parametrize("discount", [0.2, 0.5, 0.8])
def test_the_guard_leaves_a_stable_low_discount_alone(discount):
    bank = superpose([trend(2).having(C0=1e6 * np.eye(2), discount=discount)], Observation())
    result = run(bank, np.zeros(300), keep="forecasts")
    assert result.bank.guarded_at is None
    assert_allclose(result.one_step.Q[-1], discount**-2)
