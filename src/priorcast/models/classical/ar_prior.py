"""The conjugate prior of an `ar` model, as callers write it."""

import numpy as np
from pydantic import Field

from priorcast.core.classical.autoregression import Regression
from priorcast.core.classical.conjugate import Conjugate
from priorcast.errors import InvalidInput
from priorcast.models.matrices import Matrix, Vector, as_covariance, as_vector
from priorcast.models.mcmc.priors import Variance
from priorcast.schema import Number, Strict

_LOC = ("model", "prior")


class ArPrior(Strict):
    """The coefficients are Student-t(n0; m0, C0), and the variance's estimate is S0."""

    m0: Vector = Field(0.0, description="Of phi, up to the highest order.")
    C0: Matrix = 1.0
    n0: float = Field(1.0, ge=1e-9, le=1e12)
    S0: Variance | None = Field(None, description="By default that of least squares.")
    intercept_m0: Number = 0.0
    intercept_C0: Variance | None = Field(None, description="By default far wider than the data.")

    def settled(self, highest: Regression) -> "ArPrior":
        """Return the prior with its defaults taken from the series' scale."""
        values = highest.y[~np.isnan(highest.y)]
        S0 = self.S0 or (highest.s2 if highest.dof >= 1 else float(values.var())) or 1.0
        wide = max(100 * (abs(values.mean()) + values.std()) ** 2, S0)
        return self.model_copy(update={"S0": S0, "intercept_C0": self.intercept_C0 or float(wide)})

    def for_order(self, order: int) -> "ArPrior":
        """Return the prior of the first coefficients alone."""
        m0, C0 = (v[:order] if isinstance(v, list) else v for v in (self.m0, self.C0))
        if isinstance(C0, list):
            C0 = [row[:order] if isinstance(row, list) else row for row in C0]  # type: ignore[assignment]
        return self.model_copy(update={"m0": m0, "C0": C0})

    def core(self, order: int, intercept: bool) -> Conjugate:
        """Return a settled prior as the mathematics takes it."""
        assert self.S0
        mean = np.r_[self.intercept_m0, as_vector(self.m0, order, (*_LOC, "m0"))]
        C0 = np.zeros((order + 1, order + 1))
        C0[0, 0], C0[1:, 1:] = self.intercept_C0, as_covariance(self.C0, order, (*_LOC, "C0"))
        own = slice(not intercept, None)
        try:
            root = np.linalg.cholesky(C0[own, own] / self.S0)
        except np.linalg.LinAlgError:
            detail = "model.prior.C0 is singular. Give every coefficient some variance of its own."
            raise InvalidInput("not_a_covariance", detail, (*_LOC, "C0")) from None
        return Conjugate(mean[own], np.tril(np.linalg.inv(root)), self.n0, self.S0)
