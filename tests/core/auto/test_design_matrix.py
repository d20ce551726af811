import numpy as np
import pytest

from priorcast.core.auto.design_matrix import DesignMatrix
from priorcast.core.auto.levels import Level
from priorcast.core.auto.terms.season import Season

T = 700


@pytest.mark.parametrize("periods", [(7,), (48,), (7, 60.5, 48)])
def test_products_are_those_of_generalised_least_squares(periods):
    rng, steps = np.random.default_rng(0), np.arange(T)
    seasons = [Season(period, steps + 3) for period in periods]
    seasons.append(Season(40, steps, only=(steps // 40 % 2).astype(float)))
    matrix = DesignMatrix([rng.normal(size=(T, 2)), *(s.columns(slice(None)) for s in seasons)])
    weights, z = rng.gamma(4, size=T) * (rng.random(T) > 0.1), rng.normal(size=(2, T))
    changes = np.where(steps == 300, 5.0, 0.02)
    X = np.hstack([matrix.columns(term) for term in range(1 + len(seasons))])

    # The level's precision is that of its changes, and it is integrated out.
    difference = np.diff(np.eye(T), axis=0)
    of_level = difference.T @ (difference / changes[1:, None]) + np.diag(weights)
    precision = np.diag(weights) - weights[:, None] * np.linalg.solve(of_level, np.diag(weights))
    both = np.hstack([X, z.T])
    found = matrix.products(z, weights, Level(0.02, changes, np.array([300])))
    np.testing.assert_allclose(found, both.T @ precision @ both, atol=1e-7)

    mean = rng.normal(size=(2, matrix.width))
    np.testing.assert_allclose(matrix.effects(mean), mean @ X.T, atol=1e-10)
    each = sum(matrix.effect(mean, term) for term in range(1 + len(seasons)))
    np.testing.assert_allclose(each, mean @ X.T, atol=1e-10)
