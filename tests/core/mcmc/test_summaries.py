import warnings

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import norm

from priorcast.core.mcmc.bands import PROBABILITIES, Histograms, interpolate
from priorcast.core.mcmc.diagnostics import convergence

with warnings.catch_warnings(action="ignore"):
    import arviz


def chains(phi, count=4, length=501):
    return lfilter([1], [1, -phi], np.random.default_rng(0).normal(size=(count, length)))


@pytest.mark.parametrize(
    "draws",
    [
        chains(0.0),
        chains(0.9),
        chains(-0.4),
        np.exp(3 * chains(0.5)),
        chains(0.5).round(),
        chains(0.5) + np.arange(4)[:, None],
        chains(0.5) * np.array([[1], [1], [1], [4]]),
    ],
    ids=["independent", "slow", "antithetic", "heavy", "tied", "apart", "unequal"],
)
def test_diagnostics_are_those_of_arviz(draws):
    expected = arviz.rhat(draws), arviz.ess(draws), arviz.ess(draws, method="tail")
    assert convergence(draws) == pytest.approx(expected, rel=2e-3)


def test_one_drifting_chain_is_caught_by_its_halves():
    assert convergence(chains(0.0, count=1) + np.linspace(0, 3, 501)).rhat > 1.2


@pytest.mark.parametrize(("offset", "unit"), [(0, 1), (1e9, 1), (0, 1e-60)])
def test_histograms_give_the_quantiles_of_draws_that_were_not_kept(offset, unit):
    rng = np.random.default_rng(0)
    shapes = [rng.normal(size=8000), rng.standard_t(4, 8000), rng.gamma(3, size=8000)]
    draws, histograms = offset + unit * np.column_stack(shapes), Histograms(3)
    for rows in np.split(draws[:100], 25):
        histograms.survey(rows)
    histograms.add(draws)
    below = (draws < histograms.quantiles()[:, None]).mean(axis=1)
    assert np.abs(below - PROBABILITIES[:, None]).max() < 0.004


def test_a_constant_and_an_unknown_value_keep_their_bands():
    draws, histograms = np.tile([5.0, np.nan], (4, 1)), Histograms(2)
    histograms.survey(draws)
    histograms.add(draws)
    np.testing.assert_allclose(histograms.quantiles(), np.tile([5.0, np.nan], (9, 1)))


def test_other_levels_are_exact_for_a_normal():
    wanted = [1e-4, 0.05, 0.5, 0.95]
    found = interpolate(norm.ppf(PROBABILITIES, 3, 2)[:, None], wanted)
    np.testing.assert_allclose(found[:, 0], norm.ppf(wanted, 3, 2))
