"""How an override moves a distribution."""

import numpy as np
import pytest
from scipy import stats

from priorcast.core.overrides import Move, Overrides

N, NAN = 200_000, np.nan


def moved(draws, value=NAN, factor=NAN, counts=False, median=False, bounds=(-np.inf, np.inf)):
    overrides, draws = Overrides(np.array([value]), np.array([factor])), draws[:, None] * 1.0
    centre = np.median(draws, axis=0) if median else draws.mean(axis=0)
    move = Move.of(overrides, centre, draws, counts=counts, median=median, bounds=bounds)
    return move.draws(draws, np.random.default_rng(1))[:, 0]


def negative_binomial(mean, shape):
    return stats.nbinom(shape, shape / (shape + mean))


@pytest.mark.parametrize("target", [0.5, 4, 30])
def test_a_negative_binomial_keeps_its_dispersion(target):
    draws = moved(negative_binomial(6, 8).rvs(N, random_state=0), target, counts=True)
    k = np.arange(100)
    shares = (draws[:, None] <= k).mean(axis=0)
    assert np.abs(shares - negative_binomial(target, 8).cdf(k)).max() < 0.01


def test_an_amount_is_scaled_and_one_that_can_be_negative_is_shifted():
    normal = np.random.default_rng(0).normal(size=N)
    sales, balance = 100 + 10 * normal, 2 + 10 * normal
    np.testing.assert_allclose(moved(sales, 150), sales * 150 / sales.mean())
    np.testing.assert_allclose(moved(sales, factor=0.8), 0.8 * sales)
    np.testing.assert_allclose(moved(balance, -5), balance - 5 - balance.mean())
    assert not moved(sales, 0).any()
    assert moved(sales, factor=1.5, bounds=(0, 160)).max() == 160


@pytest.mark.parametrize("counts", [False, True])
@pytest.mark.parametrize("chance", [0, 0.003, 0.1])
def test_a_large_figure_for_a_step_near_zero_gets_a_likely_interval(chance, counts):
    lumps = 20 * (np.random.default_rng(0).random(N) < chance)
    draws = moved(lumps, 500, counts=counts)
    low, high = np.quantile(draws, [0.1, 0.9])
    assert draws.mean() == pytest.approx(500, rel=0.01)
    assert 100 < low < 450 < 550 < high < 1500


def test_a_median_at_zero_goes_to_its_figure():
    half_zeros = np.maximum(np.random.default_rng(0).standard_t(3, N) - 0.01, 0)
    assert np.median(moved(half_zeros, 100, median=True)) == pytest.approx(100, rel=0.01)
