"""Independent answers for the engine: random models, and the joint Gaussian written out whole."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal, multivariate_t

from priorcast.core.dlm import components
from priorcast.core.dlm.superpose import Observation, superpose


@dataclass
class Plain:
    """A DLM as plain matrices. W and C0 are multiples of V, whose estimate is S on n0 values."""

    F: np.ndarray  # (T, n)
    G: np.ndarray
    offset: np.ndarray
    W: np.ndarray
    m0: np.ndarray
    C0: np.ndarray
    S: float
    n0: float


def random_case(seed, known, T=30):
    """A bank, its plain twin, and a series with gaps. W is always singular."""
    rng = np.random.default_rng(seed)
    dense = rng.normal(size=(3, 3))
    blocks = [
        components.trend(rng.integers(1, 4), rng.choice([1.0, 0.9])),
        components.fourier(rng.choice([4, 5, 7.3]), [1, 2]),
        components.regression([0, 1]),
        components.arma(rng.uniform(-0.4, 0.4, 2), rng.uniform(-0.5, 0.5, 2)),
        components.custom(rng.normal(size=3), dense / np.linalg.norm(dense, 2), rng.normal(size=3)),
    ]
    blocks = [_with_moments(blocks[i], rng) for i in rng.permutation(5)[: rng.integers(2, 6)]]
    x, y = rng.normal(size=(T, 2)), rng.normal(size=T).cumsum()
    y[rng.random(T) < 0.2] = np.nan
    S, n0 = rng.uniform(0.5, 2), np.inf if known else rng.uniform(1, 5)
    plain = Plain(
        F=np.hstack([x if b.kind == "regression" else np.tile(b.F, (T, 1)) for b in blocks]),
        G=block_diag(*[b.G[..., 0] for b in blocks]),
        offset=np.concatenate([b.offset[:, 0] for b in blocks]),
        W=block_diag(*[b.W[..., 0] for b in blocks]),
        m0=np.concatenate([b.m0[:, 0] for b in blocks]),
        C0=block_diag(*[b.C0[..., 0] for b in blocks]),
        S=S,
        n0=n0,
    )
    return superpose(blocks, Observation(S=S, n=n0)), plain, y, x


def _with_moments(block, rng):
    n = block.size
    root, thin = rng.normal(size=(n, n)), 0.3 * rng.normal(size=(n, n // 2))
    return block.having(m0=rng.normal(size=n), C0=root @ root.T / n, W=thin @ thin.T)


class Joint:
    """All states and observations as one Gaussian, conditioned by brute force.

    `shocks` maps a position to the (K, h, H) that acts on the state after its evolution.
    """

    def __init__(self, model, shocks=None):
        T, n = model.F.shape
        self.model, self.n = model, n
        mean, loading, means, loadings = model.m0, np.eye(n, n * (T + 1)), [], []
        sources = [model.C0]
        for t in range(T):
            K, h, H = (shocks or {}).get(t, (np.eye(n), 0, 0))
            mean = K @ (model.offset + model.G @ mean) + h
            loading = K @ model.G @ loading + np.eye(n, n * (T + 1), k=n * (t + 1))
            sources.append(K @ model.W @ K.T + H)
            means.append(mean)
            loadings.append(loading)
        loading, design = np.vstack(loadings), block_diag(*model.F)
        self.mean = np.concatenate(means)
        self.states = loading @ block_diag(*sources) @ loading.T
        self.y_mean, self.cross = design @ self.mean, self.states @ design.T
        self.y_covariance = design @ self.cross + np.eye(T)

    def given(self, y):
        """The states' means (T, n) and scale matrices (T, n, n), from the first len(y) values."""
        seen, weights, S = self._condition(y)
        cross = self.cross[:, seen]
        mean = self.mean + cross @ weights @ (y[seen] - self.y_mean[seen])
        whole = S * (self.states - cross @ weights @ cross.T)
        starts = range(0, len(mean), self.n)
        blocks = [whole[i : i + self.n, i : i + self.n] for i in starts]
        return mean.reshape(-1, self.n), np.array(blocks)

    def future(self, y):
        """The mean and scale matrix of the values after y."""
        seen, weights, S = self._condition(y)
        cross = self.y_covariance[len(y) :, seen]
        mean = self.y_mean[len(y) :] + cross @ weights @ (y[seen] - self.y_mean[seen])
        return mean, S * (self.y_covariance[len(y) :, len(y) :] - cross @ weights @ cross.T)

    def log_likelihood(self, y):
        seen = np.flatnonzero(~np.isnan(y))
        mean, shape = self.y_mean[seen], self.model.S * self.y_covariance[np.ix_(seen, seen)]
        if np.isinf(self.model.n0):
            return multivariate_normal(mean, shape).logpdf(y[seen])
        return multivariate_t(mean, shape, self.model.n0).logpdf(y[seen])

    def _condition(self, y):
        seen, S, n0 = np.flatnonzero(~np.isnan(y)), self.model.S, self.model.n0
        weights = np.linalg.inv(self.y_covariance[np.ix_(seen, seen)])
        error = y[seen] - self.y_mean[seen]
        if np.isfinite(n0):
            S = (n0 * S + error @ weights @ error) / (n0 + len(seen))
        return seen, weights, S
