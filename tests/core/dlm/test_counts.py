import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

from priorcast.core.dlm.bank import LOG_LIKELIHOOD
from priorcast.core.dlm.components import trend
from priorcast.core.dlm.filter import run
from priorcast.core.dlm.forecast import Forecast
from priorcast.core.dlm.smoother import filtered, smoothed
from priorcast.core.dlm.superpose import Observation, superpose

W, C0, SIZE = 0.01, 0.5, 3.0
FAMILIES = {
    "poisson": (Observation.of_counts(), lambda level: stats.poisson(np.exp(level))),
    "negative_binomial": (
        Observation.of_counts(SIZE),
        lambda level: stats.nbinom(SIZE, SIZE / (SIZE + np.exp(level))),
    ),
    "bernoulli": (Observation.of_events(), lambda level: stats.bernoulli(expit(level))),
}


def local_level(family, m0, W=W):
    block = trend(1).having(m0=np.array([m0]), C0=np.array([[C0]]), W=np.array([[W]]))
    return superpose([block], FAMILIES[family][0])


def simulate(family, m0, steps, rng):
    levels = rng.normal(m0, np.sqrt(C0)) + rng.normal(0, np.sqrt(W), steps).cumsum()
    return FAMILIES[family][1](levels).rvs(random_state=rng).astype(float)


def on_a_grid(family, m0, y):
    """The exact log likelihood, and the filtered and smoothed densities, on a fine grid."""
    grid = m0 + np.linspace(-6, 6, 401)
    step = stats.norm.pdf(grid[:, None], grid, np.sqrt(W)) * (grid[1] - grid[0])
    likelihoods = FAMILIES[family][1](grid).pmf(y[:, None])
    p, total, forward = stats.norm.pdf(grid, m0, np.sqrt(C0)) * (grid[1] - grid[0]), 0.0, []
    for likelihood in likelihoods:
        p = (step @ p) * likelihood
        total, p = total + np.log(p.sum()), p / p.sum()
        forward.append(p)
    later, both = np.ones(len(grid)), []
    for p, likelihood in zip(forward[::-1], likelihoods[::-1], strict=True):
        both.append(p * later / (p @ later))
        later = step @ (later * likelihood) / (later @ likelihood)
    return total, grid, np.array(forward), np.array(both[::-1])


@pytest.mark.parametrize("m0", [-1.0, 2.0])
@pytest.mark.parametrize("family", FAMILIES)
def test_filter_smoother_and_likelihood_agree_with_a_fine_grid(family, m0):
    y = simulate(family, m0, 100, np.random.default_rng(1))
    total, grid, *densities = on_a_grid(family, m0, y)
    ours = run(local_level(family, m0), y, keep="moments")
    assert ours.bank.state.counters[LOG_LIKELIHOOD] == pytest.approx(total, abs=0.15)
    for moments, p in zip((filtered(ours), smoothed(ours)), densities, strict=True):
        mean = p @ grid
        sd = np.sqrt(p @ grid**2 - mean**2)
        assert np.abs((moments.m[:, 0] - mean) / sd).max() < 0.15
        assert_allclose(np.sqrt(moments.C[:, 0, 0]), sd, rtol=0.1)


@pytest.mark.parametrize("family", FAMILIES)
def test_randomised_pits_are_uniform(family):
    rng, pits = np.random.default_rng(2), []
    for _ in range(60):
        y = simulate(family, 0.5, 50, rng)
        pits.append(
            rng.uniform(*run(local_level(family, 0.5), y, keep="forecasts").one_step.cdf_bounds(y))
        )
    assert stats.kstest(np.ravel(pits), "uniform").pvalue > 0.01


@pytest.mark.parametrize("family", FAMILIES)
def test_forecasts_are_those_of_the_model_simulated(family):
    rng, probabilities = np.random.default_rng(3), [0.1, 0.5, 0.95]
    draws = rng.normal(1.5, np.sqrt(C0), (40_000, 1)) + rng.normal(0, 0.1, (40_000, 5)).cumsum(1)
    draws = FAMILIES[family][1](draws).rvs(random_state=rng)
    ahead = Forecast(local_level(family, 1.5), np.empty((5, 0)))
    quantiles = ahead.quantiles(probabilities)
    assert (quantiles == np.rint(quantiles)).all()
    assert_allclose(quantiles, np.quantile(draws, probabilities, axis=0), atol=1)
    assert_allclose(ahead.ahead.one_step.mean(), draws.mean(axis=0), rtol=0.03)
    total = np.ravel(ahead.total_quantiles(probabilities))
    assert_allclose(total, np.quantile(draws.sum(axis=1), probabilities), rtol=0.08, atol=1)
