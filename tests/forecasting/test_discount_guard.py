"""The guard holds back only discounts that diverge, and a surface says where it did."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import block_diag

from priorcast.core.dlm import components
from tests.support.classical import codes
from tests.support.data import series
from tests.support.models import dlm, monthly

G = block_diag(components.trend(2).G[..., 0], components.fourier(12, range(1, 7)).G[..., 0])
F = np.r_[1, 0, np.resize([1, 0], 11)]
PARTS = [
    {"type": "trend", "order": 2, "m0": [100, 0], "C0": 100},
    {"type": "seasonal", "period": 12, "m0": 0, "C0": 100},
]


def unguarded(y, inflation):
    """The log likelihood, and the last Q / S, by the plain recursion."""
    m, C, S, n, total = np.eye(13)[0] * 100, 100 * np.eye(13), 1.0, 1, []
    for value in y:
        a, R = G @ m, G @ C @ G.T * (1 + inflation)
        Q, e = F @ R @ F + S, value - F @ a
        total.append((e, n, Q))
        A, ratio, growth = R @ F / Q, Q / S, 1 + (e**2 / Q - 1) / (n + 1)
        m, C, S, n = a + A * e, growth * (R - np.outer(A, A) * Q), S * growth, n + 1
        C = (C + C.T) / 2
    e, n, Q = np.array(total).T
    return stats.t.logpdf(e, n, scale=np.sqrt(Q)).sum(), ratio


def test_one_overall_discount_is_never_held_back(post):
    y, model = monthly(150), dlm(*PARTS, variance={"n0": 1, "S0": 1}, discount=0.7)
    fit = post("/v1/fit", y=y, model=model)
    assert fit["log_likelihood"] == pytest.approx(unguarded(y, 1 / 0.7 - 1)[0])
    assert codes(fit) == []
    limit = post("/v1/explain", model=model | {"discount": 0.8})["limit"]
    assert limit["Q"] == pytest.approx(0.8**-13)


def test_the_ucsc_series_tunes_to_its_true_optimum(post):
    """The priors are those that release 0.1.0 learned, on its way to 0.761."""
    trend = {"type": "trend", "order": 2, "m0": [74.0, 0.0], "C0": [5348.5, 1827.1]}
    seasonal = {"type": "seasonal", "period": 12, "m0": 0, "C0": 891.4}
    model = dlm(trend, seasonal, variance={"S0": 18.05}, discount="auto")
    tuned = post("/v1/tune", **series("published/ucsc_google_trends.csv"), model=model)
    assert tuned["discounts"]["model"] == pytest.approx(0.91, abs=0.005)
    assert tuned["score"] == pytest.approx(-482.1, abs=0.05)
    assert not any(tuned["surface"]["guarded"])


def test_a_cell_is_exact_or_else_is_marked_and_diverges(post):
    y, grid = monthly(150), [0.8, 0.86, 0.92, 1]
    model = dlm(*(part | {"discount": "auto"} for part in PARTS), variance={"n0": 1, "S0": 1})
    surface = post("/v1/tune", y=y, model=model, grid=grid)["surface"]
    assert 0 < np.sum(surface["guarded"]) < 8
    for (i, j), guarded in np.ndenumerate(surface["guarded"]):
        inflation = block_diag(np.full((2, 2), 1 / grid[i] - 1), np.full((11, 11), 1 / grid[j] - 1))
        exact, ratio = unguarded(y, inflation)
        if guarded:
            assert unguarded(monthly(400), inflation)[1] > 2 * ratio
        else:
            assert surface["scores"][i][j] == pytest.approx(exact)
