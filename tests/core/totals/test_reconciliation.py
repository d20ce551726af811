"""The sparse and T by T forms, against the dense formulas of the papers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from priorcast.core.totals import reconciliation
from priorcast.core.totals.dependence import completed
from priorcast.core.totals.margins import Outlook
from priorcast.core.totals.reconciliation import Rival, sharing, tamed

A = np.array([[1, 1, 1, 1, 1], [1, 1, 0, 0, 0], [0, 0, 1, 1, 1], [1, 0, 1, 0, 0]], float)
S = np.vstack([A, np.eye(5)])


def minimum_trace(W, base):
    """The series' part of S (S' W^-1 S)^-1 S' W^-1 base."""
    return np.linalg.solve(S.T @ np.linalg.solve(W, S), S.T @ np.linalg.solve(W, base))


def test_sharing_and_then_regressing_is_minimum_trace_with_a_shrunk_covariance():
    rng, T, intensity = np.random.default_rng(0), 80, 0.3
    errors = rng.uniform(-1, 1, (5, T)) + rng.uniform(-0.3, 0.3, T)
    past_gaps, base = np.sin(3 * A @ errors), rng.uniform(-0.1, 0.1, (9, 3))
    errors, past_gaps = (rows - rows.mean(axis=1, keepdims=True) for rows in (errors, past_gaps))
    own_errors = A @ errors - past_gaps
    assert_allclose(tamed(past_gaps), past_gaps, atol=1e-12)  # nothing is wild enough to draw in

    doubts = (tamed(own_errors) ** 2).mean(axis=1)
    sums, rival = sparse.csr_array(A), Rival(base[:4], past_gaps, own_errors)
    share = sharing(sums, (errors**2).mean(axis=1), doubts)
    ridge = intensity / (1 - intensity)
    _, ahead = reconciliation._regression(sums, base[4:], errors, [rival], np.ones((4, 3)), ridge)
    ours = base[4:] + share(base[:4] - A @ base[4:]) + (errors - share(past_gaps)) @ ahead

    every = np.vstack([own_errors, errors])
    diagonal = np.diag([*doubts, *(errors**2).mean(axis=1)])
    W = intensity * diagonal + (1 - intensity) * every @ every.T / T
    assert_allclose(ours, minimum_trace(W, base), atol=1e-7)


def test_the_shrinkage_is_that_of_schaefer_and_strimmer():
    rng = np.random.default_rng(1)
    errors = rng.normal(size=(12, 40)) + 0.6 * rng.normal(size=40)
    X = errors / np.sqrt((errors**2).mean(axis=1, keepdims=True))
    products = (X[:, None] * X[None])[~np.eye(12, dtype=bool)]
    intensity = (products.var(axis=1, ddof=1) / 40).sum() / (products.mean(axis=1) ** 2).sum()
    assert_allclose(reconciliation._shrinkage(errors), intensity / (1 - intensity))


def test_series_that_are_new_move_with_their_group_as_the_others_do():
    rng = np.random.default_rng(2)
    scores = np.sqrt(0.5) * (rng.normal(size=(40, 400)) + rng.normal(size=400))
    scores[:20, :390] = np.nan
    filled = completed(scores, sparse.csr_array(np.ones((1, 40))), rng)
    assert_allclose(filled[20:], scores[20:])
    correlation = np.corrcoef(filled)
    among_new = correlation[:20, :20][~np.eye(20, dtype=bool)].mean()
    assert_allclose([among_new, correlation[:20, 20:].mean()], 0.5, atol=0.06)


def test_a_series_that_has_calmed_down_is_not_moved_by_the_errors_of_its_surge():
    rng, T, sums = np.random.default_rng(0), 120, sparse.csr_array(A)
    errors = (rng.normal(size=T) + rng.normal(0, 0.3, (5, T))) * [[30], [1], [1], [1], [1]]
    sizes = A.sum(axis=1, keepdims=True) * 100
    rival = Rival(sizes + 20 * A[:, :1], A @ errors, rng.normal(0, 100, (4, T)))
    groups = Outlook(sizes, sizes, np.full((4, 1), 1e3))  # so that there is no gap to share out

    def shift(sd):
        series = Outlook(*np.full((2, 5, 1), 100.0), np.array([[sd], [1], [1], [1], [1]]))
        return reconciliation.reconcile(sums, series, errors, groups, rival, None).shift[0, 0]

    assert shift(30.0) > 5
    assert shift(3.0) == pytest.approx(shift(30.0) / 10, rel=0.15)
