"""The general model, with V, W, F and G by step, and its joint Gaussian written out whole."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal


@dataclass
class General:
    F: np.ndarray  # (T, d)
    G: np.ndarray  # (T, d, d)
    V: np.ndarray  # (T,)
    W: np.ndarray  # (T, d, d)
    m0: np.ndarray
    C0: np.ndarray

    @classmethod
    def random(cls, seed, T=16, d=3):
        """W is singular, and a few entries of F and G are constant."""
        rng = np.random.default_rng(seed)
        F, G, thin = (
            rng.normal(size=(T, d)),
            rng.normal(0, 0.5, (T, d, d)),
            rng.normal(size=(T, d, 1)),
        )
        F[:, 0], G[:, 1, 0], G[:, 2, 2] = 1, 0, 0.7
        return cls(F, G, rng.uniform(0.1, 9, T), thin @ thin.mT, rng.normal(size=d), np.eye(d) + 1)

    def spec(self):
        by_step = {name: {"by_step": getattr(self, name).tolist()} for name in "FGVW"}
        variance, prior = {"V": by_step.pop("V")}, {"m0": self.m0.tolist(), "C0": self.C0.tolist()}
        return {
            "type": "dlm",
            "variance": variance,
            "components": [{"type": "custom", **by_step, **prior}],
        }

    def prior(self):
        """The mean and covariance of the states from time 0, and then of every y."""
        T, d = self.F.shape
        means, loadings = [self.m0], [np.eye(d, d * (T + 1))]
        for t in range(T):
            means.append(self.G[t] @ means[-1])
            loadings.append(self.G[t] @ loadings[-1] + np.eye(d, d * (T + 1), k=d * (t + 1)))
        reading = np.vstack([np.eye(d * (T + 1)), np.pad(block_diag(*self.F), ((0, 0), (d, 0)))])
        loading = reading @ np.vstack(loadings)
        covariance = loading @ block_diag(self.C0, *self.W) @ loading.T
        covariance[-T:, -T:] += np.diag(self.V)
        return reading @ np.concatenate(means), covariance

    def given(self, y):
        """The same, given the first len(y) values."""
        (mean, covariance), seen = self.prior(), np.flatnonzero(~np.isnan(y))
        at = seen - len(self.F)
        gain = np.linalg.solve(covariance[np.ix_(at, at)], covariance[at]).T
        return mean + gain @ (y[seen] - mean[at]), covariance - gain @ covariance[at]

    def state(self, t, y):
        (mean, covariance), at = self.given(y), slice(t * len(self.m0), (t + 1) * len(self.m0))
        return mean[at], covariance[at, at]

    def log_likelihood(self, y):
        (mean, covariance), seen = self.prior(), np.flatnonzero(~np.isnan(y))
        at = seen - len(self.F)
        return multivariate_normal(mean[at], covariance[np.ix_(at, at)]).logpdf(y[seen])
