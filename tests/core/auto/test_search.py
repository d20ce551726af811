import numpy as np
import pytest

from priorcast.core.auto.search import BATCH, Sample, Scores, explore, normal_batch, thin

DIMENSIONS = 15


def gaussian_score(centre, precision):
    def score(points):
        return Scores(-0.5 * precision * ((points[:, :2] - centre) ** 2).sum(axis=1), points[:, 0])

    return score


def test_a_batch_has_the_moments_of_a_standard_normal():
    points = normal_batch(0, BATCH, DIMENSIONS)
    assert np.abs(points.mean(axis=0)).max() < 1e-12
    assert np.abs(np.cov(points.T) - np.eye(DIMENSIONS)).max() < 0.1


def test_the_search_finds_the_conjugate_posterior_far_out_in_the_prior():
    centre, precision = np.array([2.5, -2.0]), 4.0
    sample = explore(gaussian_score(centre, precision), DIMENSIONS, 6 * BATCH, 10)
    assert len(sample.points) > 2 * BATCH
    exact = centre * precision / (precision + 1)
    assert sample.weights @ sample.points[:, :2] == pytest.approx(exact, abs=0.25)


def test_the_search_stops_at_once_where_the_data_say_little():
    assert len(explore(gaussian_score(0, 0.1), DIMENSIONS, 6 * BATCH, 10).points) == 2 * BATCH


def test_the_search_keeps_to_its_budget_however_sharp_the_likelihood():
    assert len(explore(gaussian_score(1, 1e9), DIMENSIONS, 3 * BATCH, 10).points) == 3 * BATCH


@pytest.mark.parametrize("sharpness", [0, 1, 3, 1000])
def test_thinning_keeps_distinct_members_and_the_mixture_s_centre(sharpness):
    rng = np.random.default_rng(0)
    trend_forecast, log_weights = rng.normal(size=(2, 256))
    weights = np.exp(sharpness * (log_weights - log_weights.max()))
    weights /= weights.sum()
    kept, kept_weights = thin(Sample(np.empty((256, 0)), weights, trend_forecast), 16)
    assert len(set(kept)) == 16
    assert kept_weights.sum() == pytest.approx(1)
    assert kept_weights @ trend_forecast[kept] == pytest.approx(weights @ trend_forecast, abs=0.06)
