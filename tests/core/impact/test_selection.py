"""The sampler and the whitening, against enumeration and dense algebra."""

from itertools import product

import numpy as np
from numpy.testing import assert_allclose
from scipy.special import betaln, logsumexp

from priorcast.core.dlm.bank import unpack
from priorcast.core.impact.baselines import baselines
from priorcast.core.impact.selection import Problem, select
from priorcast.core.impact.whitening import whiten
from tests.support.oracles import Joint, Plain


def test_the_chain_visits_columns_and_candidates_as_often_as_enumeration_says():
    rng, N = np.random.default_rng(0), 30
    X = rng.normal(size=(N, 3)) + rng.normal(size=(N, 1))
    ys = [0.35 * X[:, 0] + rng.normal(size=N) for _ in range(2)]
    ys = [y / y.std() for y in ys]
    subsets, scores = np.array(list(product([False, True], repeat=3))), np.empty((2, 8))
    for (k, y), (i, subset) in product(enumerate(ys), enumerate(subsets)):
        terms = []
        for g in np.exp(np.linspace(np.log(1e-2), np.log(1e8), 801)[1::2]):
            shape = np.eye(N) + g * X[:, subset] @ X[:, subset].T
            terms.append(-np.linalg.slogdet(shape)[1] - N * np.log(y @ np.linalg.solve(shape, y)))
        scores[k, i] = logsumexp(np.array(terms) / 2) + betaln(1 + subset.sum(), 4 - subset.sum())
    exact = np.exp(scores - logsumexp(scores))
    grams = np.array([np.c_[X, y].T @ np.c_[X, y] for y in ys])
    chain = select(Problem(grams, np.zeros(2), float(N), np.zeros(3, int)), 40_000, rng)
    assert_allclose((chain.ridges > 0).mean(axis=0), exact.sum(axis=0) @ subsets, atol=0.025)
    assert_allclose(chain.members.mean(), exact[1].sum(), atol=0.025)


def test_whitened_sums_are_those_of_generalised_least_squares():
    bank, columns = baselines().select([7, 250, 428]), np.random.default_rng(1).normal(size=(40, 3))
    columns[[4, 20], -1] = np.nan
    seen = np.flatnonzero(~np.isnan(columns[:30, -1]))
    _, sums, _ = whiten(bank, columns, [10, 30, 40])
    for k in range(3):
        G, W, C0 = (M[..., k] for M in (bank.dense_G(), bank.dense_W(), unpack(bank.state.C, 3)))
        plain = Plain(np.tile([1, 0, 1], (30, 1)), G, np.zeros(3), W, np.zeros(3), C0, 1, np.inf)
        whole = Joint(plain).y_covariance + (bank.observation.noise[k] - 1) * np.eye(30)
        shape, Z = whole[np.ix_(seen, seen)], columns[seen]
        assert_allclose(sums.gram[k], Z.T @ np.linalg.solve(shape, Z), atol=1e-5)
        assert_allclose(sums.log_scale[k], np.linalg.slogdet(shape)[1], atol=1e-5)
