import numpy as np
from numpy.testing import assert_allclose

from priorcast.core.classical.arma import from_partials
from priorcast.core.classical.roots import is_stable, match_roots, reciprocal_roots


def coefficients(pairs, real=()):
    upper = [modulus * np.exp(2j * np.pi / period) for modulus, period in pairs]
    return -np.poly([*upper, *np.conj(upper), *real]).real[1:]


def test_pairs_are_lined_up_by_period_whatever_their_moduli():
    draws = [
        coefficients([(0.9, 12), (0.5, 3)], [-0.2]),
        coefficients([(0.4, 11), (0.8, 4)], [0.3]),
        coefficients([(0.9, 12)], [0.1, 0.2, 0.3]),
    ]
    matched = match_roots(reciprocal_roots(np.array(draws)))
    assert_allclose(matched.period, [[12, 3], [11, 4]])
    assert_allclose(matched.modulus, [[0.9, 0.5], [0.4, 0.8]])
    assert_allclose(matched.real, [[-0.2], [0.3]])
    assert matched.share == 2 / 3


def test_any_partial_autocorrelations_give_stationary_coefficients():
    partials = np.random.default_rng(0).uniform(-1, 1, (5, 500))
    partials[-1, :100] = 1.0
    assert is_stable(reciprocal_roots(from_partials(partials).T)).all()
