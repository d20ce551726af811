import numpy as np
import pytest
from numpy.testing import assert_allclose

from priorcast.core.auto import shocks
from priorcast.core.auto.levels import Level, smoothed, whitened
from priorcast.core.auto.likelihoods import Bernoulli, Counts, Normal
from priorcast.core.auto.prior import TABLE, Prior
from priorcast.core.auto.survey import Design, survey_of
from priorcast.core.auto.terms.regressor import FLAG_SPAN, Coefficients
from priorcast.core.dlm.shocks import JUMP, SPELL, SPIKE


def noise(steps, seed=0):
    return np.random.default_rng(seed).normal(size=steps)


def survey(y, *periods, law=Normal, x=None):
    x = np.empty((len(y), 0)) if x is None else x[:, None]
    terms = [Coefficients("regression", (0,), x, np.array([FLAG_SPAN]))] * bool(x.size)
    design = Design(np.arange(len(y)), periods, regressors=terms)
    return survey_of(x, design, law(y), Prior(TABLE, 12.0))


def test_the_level_is_integrated_out_as_the_dense_gaussian_has_it():
    weights, changes = np.exp(noise(12, 1)), np.exp(noise(12, 2)) / 5
    columns, sums = np.column_stack([noise(12, 3), noise(12, 4)]), changes.cumsum()
    level = 1e6 + np.minimum.outer(sums, sums)
    inverse = np.linalg.inv(level + np.diag(1 / weights))
    white = whitened(columns, weights, Level(0.0, changes, np.zeros(0, int)))
    assert_allclose(white.T @ white, columns.T @ inverse @ columns, atol=1e-4)
    first = columns[:, 0].copy()
    assert_allclose(smoothed(first, weights, changes), level @ inverse @ first, atol=1e-4)


@pytest.mark.parametrize(("period", "harmonic"), [(12, 2), (168, 3), (365.25 / 7, 5)])
def test_a_harmonic_is_measured_beside_a_random_walk(period, harmonic):
    wave = 8 * np.sin(2 * np.pi * harmonic * np.arange(3000) / period)
    found = survey(noise(3000).cumsum() - 500 + wave, period)
    (season,) = [*found.short, *found.profiles]
    assert found.changes.unit == pytest.approx([1], rel=0.1)
    assert np.std(found.found.fitted(season)[0] - wave) < 0.8


@pytest.mark.parametrize("steps", [600, 1200])
def test_a_long_period_is_seldom_found_in_a_random_walk(steps):
    walks = [noise(steps, seed).cumsum() - 500 for seed in range(25)]
    profiles = [each[0] for y in walks for each in survey(y, 365.25).profiles.values()]
    assert sum(np.ptp(each.shapes[0]) > 10 for each in profiles) <= 1  # a walk's own range is 30


def test_two_periods_never_share_a_frequency():
    found = survey(np.tile(10 * noise(168, 1), 8) + noise(8 * 168), 24, 168)
    (day,), (week,) = found.short, found.profiles
    assert day.basis.harmonics.tolist() == list(range(1, 13))
    assert (week.basis.harmonics % 7 != 0).all()


@pytest.mark.parametrize("law", [Normal, Counts, Bernoulli])
def test_each_likelihood_measures_a_flag_s_effect_on_its_own_scale(law):
    rng = np.random.default_rng(0)
    x = 1.0 * (rng.random(3000) < 0.4)
    mean = np.exp(0.9 * x)
    draws = {Normal: mean * rng.lognormal(0, 0.3, 3000), Counts: rng.poisson(mean) + 0.0}
    found = survey(draws.get(law, 1.0 * (rng.random(3000) < mean / (1 + mean))), law=law, x=x)
    effect = found.found.effect(found.design.regressors[0])
    assert found.found.best == 0
    assert effect.mean[0] / FLAG_SPAN == pytest.approx([0.9], abs=0.12)


@pytest.mark.parametrize(
    ("y", "powers"),
    [
        ([3, 4, 6, 5, 9], [0, 0.5, 1]),
        ([3, 0, 6, 5, 9] + [4, 7] * 3, [0, 0.5, 1]),
        ([3, -1, 6, 5, 9], [1]),
        ([0, 0, 1, 0, 2], [1]),
    ],
)
def test_transforms_are_tried_only_where_they_make_sense(y, powers):
    assert Normal(np.array(y, float)).powers.tolist() == powers


def test_a_spike_a_spell_and_a_jump_are_told_apart_and_from_a_seasonal_peak():
    t = np.arange(180)
    y = 100 + noise(180) + 40 * (t % 12 == 5) + 40 * (t >= 150) - 30 * (abs(t - 80) < 4)
    found = [each[:3] for each in survey(y + 1e4 * (t == 30), 12).shocks]
    assert sorted(found) == [(SPIKE, 30, 30), (SPELL, 77, 83), (JUMP, 150, 150)]


def test_tolerance_rises_for_a_habit_of_wild_values_but_not_for_one():
    t = np.arange(1000)
    assert shocks.tolerance(noise(1000), 1000) < 1.1
    assert shocks.tolerance(noise(1000) + 20 * (t == 500), 1000) < 1.1
    assert shocks.tolerance(noise(1000) + 20 * (noise(1000, 1) > 2), 1000) > 1.4
