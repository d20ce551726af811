import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from priorcast.core.dlm.components import autoregression
from priorcast.core.dlm.filter import run
from priorcast.core.dlm.forecast import Forecast
from priorcast.core.dlm.interventions import Add, Ignore, Set
from priorcast.core.dlm.smoother import smoothed
from priorcast.core.dlm.superpose import Observation, superpose
from priorcast.core.student_predictive import StudentMixture, StudentPredictive
from tests.support.oracles import Joint, random_case

P = [0.025, 0.5, 0.9]


@pytest.mark.parametrize(("seed", "known"), [(1, True), (2, False), (3, False)])
def test_steps_total_and_paths_follow_the_dense_predictive(seed, known):
    bank, plain, y, x = random_case(seed, known)
    mean, scale = Joint(plain).future(y[:24])
    n = plain.n0 + np.isfinite(y[:24]).sum()
    forecast = Forecast(run(bank, y[:24], x[:24]).bank, x[24:])
    t = stats.t(n).ppf(P)
    assert_allclose(forecast.quantiles(P), mean + t[:, None] * np.sqrt(np.diag(scale)), atol=1e-8)
    assert_allclose(forecast.total_quantiles(P), mean.sum() + t * np.sqrt(scale.sum()), atol=1e-8)
    paths, sd = forecast.paths(100_000), np.sqrt(np.diag(scale))
    assert_allclose((paths.mean(axis=0) - mean) / sd, 0, atol=0.015)
    excess = np.cov(paths.T) / stats.t(n).var() - scale
    assert_allclose(excess / np.outer(sd, sd), 0, atol=0.02)
    assert_array_equal(paths, forecast.paths(100_000))


def test_a_known_autoregression_forecasts_with_its_psi_weights():
    bank = superpose([autoregression(1).having(m0=np.array([0.8]))], Observation(S=4.0))
    forecast = Forecast(run(bank, np.array([3.0, 10.0])).bank, np.empty((4, 0)))
    h = np.arange(1, 5)
    sd = 2 * np.sqrt(np.cumsum(0.64 ** (h - 1)))
    assert_allclose(forecast.quantiles([0.5, 0.8413]), [10 * 0.8**h, 10 * 0.8**h + sd], atol=0.2)


@pytest.mark.parametrize("seed", range(4))
def test_smoother_and_paths_honour_interventions(seed):
    bank, plain, y, x = random_case(seed, known=True)
    n, rng = bank.size, np.random.default_rng(seed)
    h, H = rng.normal(size=n), np.diag(rng.uniform(1, 5, n))
    schedule = {5: [Add(0, h, H)], 9: [Ignore()], 14: [Set(0, h, H)], 27: [Add(0, -h, H)]}
    result = run(bank, y[:24], x[:24], keep="moments", interventions=schedule)
    y[8] = np.nan
    set_here = tuple(array[0] for array in result.shocks[13][:3])
    added = [(np.eye(n), sign * h, H / plain.S) for sign in (1, -1)]
    joint = Joint(plain, {4: added[0], 13: set_here, 26: added[1]})
    a, R = joint.given(y[:13])
    assert_allclose(a[13], h, atol=1e-7)
    assert_allclose(R[13], H, atol=1e-7)
    for found, expected in zip(smoothed(result), joint.given(y[:24]), strict=False):
        assert_allclose(found, expected[:24], atol=1e-7)
    mean, covariance = joint.future(y[:24])
    forecast, sd = Forecast(result.bank, x[24:], schedule), np.sqrt(np.diag(covariance))
    assert_allclose(forecast.quantiles([stats.norm.cdf(1)])[0], mean + sd, atol=1e-6)
    paths = forecast.paths(50_000)
    assert_allclose((paths.mean(axis=0) - mean) / sd, 0, atol=0.02)
    assert_allclose(paths.std(axis=0), sd, rtol=0.02)


@pytest.mark.parametrize("n", [0.7, 1, 3, 19, 20, 300, 1e6, np.inf])
def test_mixture_quantiles_invert_the_distribution_function_from_scipy(n):
    f, sd = np.array([[50.0, 4.2, 13.0]]), np.array([[9.0, 0.3, 2.0]])
    weight, power = np.array([[0.5, 0.3, 0.2]]), np.array([1, 0, 0.5])
    mixture = StudentPredictive(
        StudentMixture(f, sd**2, np.full((1, 3), float(n)), weight, power, np.zeros(3))
    )
    for p in (0.2, 0.5, 0.8, 0.95, 0.99):
        y = mixture.quantiles([p])[0]
        scaled = np.hstack([y, np.log(y), 2 * np.sqrt(y)])
        assert (weight * stats.t(n).cdf((scaled - f) / sd)).sum() == pytest.approx(p, abs=1e-8)
        assert mixture.cdf(y) == pytest.approx(p, abs=1e-8)


def test_steps_with_transforms_of_their_own_are_as_if_each_were_alone():
    f, ones = np.array([[4.6, 20.0], [98.0, 4.7]]), np.ones((2, 2))
    power, shift = np.array([[0.0, 0.5], [1.0, 0.0]]), np.array([[1.0, 1.0], [0.0, 2.0]])
    mixture = StudentMixture(f, (f / 30) ** 2, 9 * ones, ones / 2, power, shift)
    together = StudentPredictive(mixture)
    for t in range(2):
        rows = (each[t : t + 1] for each in mixture[:4])
        alone = StudentPredictive(StudentMixture(*rows, power[t], shift[t]))
        assert_array_equal(together.quantiles(P)[:, t], alone.quantiles(P)[:, 0])
        assert together.mean()[t] == alone.mean()[0]


@pytest.mark.parametrize("n", [1.0, 3.5, 12.0, 60.0, np.inf])
def test_a_mixture_s_quantiles_invert_scipy_s_distribution_function(n):
    rng, p = np.random.default_rng(0), np.array([1e-4, 0.025, 0.1, 0.5, 0.9, 0.975])
    power, weight = np.array([0, 0, 0.5, 1, 1]), rng.dirichlet(np.ones(5), 40)
    sd = np.array([0.01, 0.01, 0.1, 1, 1]) * rng.lognormal(0, 0.5, (40, 5))
    f = np.array([np.log(100), np.log(100), 20, 100, 100]) + sd * rng.normal(size=(40, 5))
    mixture = StudentMixture(f, sd**2, np.full(f.shape, n), weight, power, np.zeros(5))
    y = StudentPredictive(mixture).quantiles(p[1:] if n == 1 else p)[..., None]
    z = np.concatenate([np.log(y), np.log(y), 2 * np.sqrt(y), y, y], axis=-1)
    below = (weight * stats.t.cdf((z - f) / sd, n)).sum(axis=-1)
    assert_allclose(below - p[-len(y) :, None], 0, atol=2e-9)
