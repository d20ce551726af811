"""Priors as callers write them."""

from typing import Annotated

import numpy as np
from pydantic import Field

from priorcast.core.mcmc import priors
from priorcast.errors import Loc
from priorcast.models.matrices import Vector, as_vector
from priorcast.schema import Strict

Variance = Annotated[float, Field(ge=1e-250, le=1e250)]
_Sd = Annotated[float, Field(ge=1e-125, le=1e125)]
PRIORS: Loc = ("model", "priors")


class InverseGamma(Strict):
    """The prior of a variance x, with density proportional to x^(-shape - 1) exp(-scale / x)."""

    shape: float = Field(ge=1e-6, le=1e9)
    scale: Variance

    @classmethod
    def vague(cls, usual: float) -> "InverseGamma":
        """Return a prior that is nearly flat in the log, above a thousandth of `usual`."""
        return cls(shape=0.1, scale=min(max(1e-3 * usual, 1e-250), 1e250))

    def core(self) -> priors.InverseGamma:
        return priors.InverseGamma(self.shape, self.scale)


class Normal(Strict):
    """Independent normal priors. Each field is one number for all, or a list."""

    mean: Vector = 0.0
    sd: _Sd | list[_Sd]

    def core(self, size: int, name: str) -> priors.Normal:
        loc = (*PRIORS, name)
        mean, sd = (
            as_vector(self.mean, size, (*loc, "mean")),
            as_vector(self.sd, size, (*loc, "sd")),
        )
        return priors.Normal(mean, sd)


def flat(size: int) -> priors.Normal:
    return priors.Normal(np.zeros(size), np.full(size, np.inf))
