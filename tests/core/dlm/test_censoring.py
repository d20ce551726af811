import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from priorcast.core.dlm.components import trend
from priorcast.core.dlm.filter import run
from priorcast.core.dlm.smoother import filtered
from priorcast.core.dlm.superpose import Observation, superpose

W, C0, V, SIZE, PARTICLES = 0.01, 0.3, 0.09, 4.0, 40_000
# Each has its observation model, its law given the level, and a usual level.
FAMILIES = {
    "normal": (Observation(S=V), lambda level: stats.norm(level, V**0.5), 5.0),
    "poisson": (Observation.of_counts(), lambda level: stats.poisson(np.exp(level)), 1.0),
    "negative_binomial": (
        Observation.of_counts(SIZE),
        lambda level: stats.nbinom(SIZE, SIZE / (SIZE + np.exp(level))),
        3.0,
    ),
}


def local_level(family, C0=C0, W=W):
    observation, _, m0 = FAMILIES[family]
    C0, W = (np.full((1, 1), each / observation.S) for each in (C0, W))
    block = trend(1).having(m0=np.array([m0]), C0=C0, W=W)
    return superpose([block], observation)


def likelihood(family, level, y, censored):
    law = FAMILIES[family][1](level)
    if family == "normal":
        return law.sf(y) if censored else law.pdf(y)
    return law.sf(y - 1) if censored else law.pmf(y)


def particle_filter(family, y, censored, rng):
    """A bootstrap filter's means, standard deviations and log likelihood."""
    levels, total, moments = rng.normal(FAMILIES[family][2], C0**0.5, PARTICLES), 0.0, []
    for value, bound in zip(y, censored, strict=True):
        levels = levels + rng.normal(0, W**0.5, PARTICLES)
        weights = likelihood(family, levels, value, bound)
        total += np.log(weights.mean())
        places = (np.arange(PARTICLES) + rng.random()) / PARTICLES
        levels = levels.take(weights.cumsum().searchsorted(places * weights.sum()), mode="clip")
        moments.append((levels.mean(), levels.std()))
    return *np.array(moments).T, total


@pytest.mark.parametrize("family", FAMILIES)
def test_the_filter_agrees_with_a_particle_filter_when_stock_often_runs_out(family):
    rng, (_, law, m0) = np.random.default_rng(0), FAMILIES[family]
    levels = m0 + rng.normal(0, W**0.5, 60).cumsum()
    demand = law(levels).rvs(random_state=rng).astype(float)
    stock = law(levels).ppf(rng.uniform(0.4, 0.9, 60)) + (family != "normal")
    y, censored = np.minimum(demand, stock), demand >= stock
    means, sds, total = particle_filter(family, y, censored, rng)
    ours = run(local_level(family), y, keep="moments", censored=censored)
    misses = np.abs(filtered(ours).m[:, 0] - means) / sds
    assert misses.mean() < 0.05
    assert misses.max() < 0.25  # a run of bounds skews the posterior, which the filter keeps normal
    assert_allclose(np.sqrt(filtered(ours).C[:, 0, 0]), sds, rtol=0.1)
    assert ours.bank.log_likelihood == pytest.approx(total, abs=0.3)
    blind = filtered(run(local_level(family), y, keep="moments"))
    assert ((means - blind.m[:, 0]) / sds).mean() > 0.4


@pytest.mark.parametrize("q", [1e-3, 0.1, 2.0])
@pytest.mark.parametrize("chance", [0.02, 0.5, 0.99])
@pytest.mark.parametrize("family", FAMILIES)
def test_one_bound_gives_the_posterior_that_quadrature_does(family, chance, q):
    m0, sd = FAMILIES[family][2], q**0.5
    bound = max(float(FAMILIES[family][1](m0).ppf(chance)), 1.0)
    z = np.linspace(-9, 9, 2001)
    weights = stats.norm.pdf(z) * likelihood(family, m0 + sd * z, bound, True)
    total, first, second = (integrate.simpson(weights * z**k, x=z) for k in range(3))
    bank = run(local_level(family, q, 0.0), np.array([bound]), censored=np.array([True])).bank
    assert bank.log_likelihood == pytest.approx(np.log(total), abs=2e-3)
    assert (bank.state.m[0, 0] - m0) / sd == pytest.approx(first / total, abs=5e-3)
    variance = second / total - (first / total) ** 2
    assert bank.state.C[0, 0] * bank.state.S[0] / q == pytest.approx(variance, abs=5e-3)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_censored_zero_is_a_missing_value(family):
    y, censored = np.array([3.0, 0.0, 4.0]), np.array([False, True, False])
    ours = run(local_level(family), y, censored=censored).bank.state
    gap = run(local_level(family), np.where(censored, np.nan, y)).bank.state
    assert (ours.m == gap.m).all()
    assert (ours.C == gap.C).all()


@pytest.mark.parametrize("family", FAMILIES)
def test_a_bound_far_above_the_forecast_counts_as_a_value(family):
    y = np.array([1e4])
    ours = run(local_level(family), y, censored=np.array([True])).bank.state
    assert_allclose(ours.m, run(local_level(family), y).bank.state.m, rtol=0.02)
