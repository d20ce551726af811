import numpy as np
import pytest
from scipy.linalg import block_diag

from priorcast.core.dlm.components import fourier, trend
from priorcast.core.dlm.convergence import unguarded
from priorcast.core.dlm.filter import run
from priorcast.core.dlm.superpose import Observation, superpose


@pytest.mark.parametrize(
    ("discounts", "converges"), [((1, 0.798, 0.984), True), ((0.95, 0.98, 0.98), False)]
)
def test_the_guard_acts_only_if_the_plain_recursion_diverges_however_slowly(discounts, converges):
    blocks = [trend(2), fourier(7, range(1, 4)), fourier(365.25, range(1, 4))]
    pairs = list(zip(blocks, discounts, strict=True))
    bank = superpose([b.having(C0=np.eye(b.size), discount=d) for b, d in pairs], Observation())
    inflation = 1 + block_diag(*(np.full((b.size, b.size), 1 / d - 1) for b, d in pairs))
    G, F, C, Q = bank.dense_G()[..., 0], bank.dense_F(np.empty((1, 0)))[0], np.eye(14), []
    for _ in range(3000):
        R = G @ C @ G.T * inflation
        Q.append(F @ R @ F + 1)
        C = (R + R.T) / 2 - np.outer(R @ F, R @ F) / Q[-1]
    assert (max(Q) < 100) == converges
    ours = run(unguarded(bank), np.zeros(3000), keep="forecasts")
    assert (ours.bank.guarded_at is None) == converges
    assert np.allclose(ours.one_step.Q[:, 0], Q, rtol=1e-6) == converges
