"""The `trend_ar` model type."""

from math import sqrt
from typing import Literal, Self

import numpy as np
from numpy.random import Generator
from pydantic import Field, model_validator

from priorcast.core.arrays import Floats, Ints
from priorcast.core.dlm.bank import Bank
from priorcast.core.mcmc import trend_ar as core
from priorcast.data.grid import Grid
from priorcast.models.dlm.components.base import Setting
from priorcast.models.mcmc.base import LEAST_VALUES, Sampled, Target
from priorcast.models.mcmc.priors import InverseGamma, Normal, Variance, flat
from priorcast.schema import Number, Strict

# In typical steps. Further from alpha's prior mean, v w / v would outgrow the filter's precision.
_FURTHEST_START = 100


class TrendArPriors(Strict):
    v: InverseGamma | None = Field(None, description="Of the observation variance.")
    w: InverseGamma = Field(
        InverseGamma(shape=0.1, scale=1), description="alpha and beta have the variance v * w."
    )
    alpha_mean: Number | None = Field(None, description="0, unless the series starts far from it.")
    phi: Normal | None = Field(None, description="Flat by default.")
    state_variance: InverseGamma | None = None
    initial: Normal | None = Field(None, description="Of the autoregression's first lags.")


class TrendAr(Sampled):
    """A straight line plus an autoregression, seen through noise. Always a job."""

    type: Literal["trend_ar"]
    order: int = Field(1, ge=1, le=10**6)
    state_variance: Variance | None = Field(None, description="Learned, if it is left out.")
    stationary: bool = Field(False, description="Allow only stationary autoregressions.")
    priors: TrendArPriors = TrendArPriors()

    @model_validator(mode="after")
    def _fixed_or_learned(self) -> Self:
        if self.state_variance and self.priors.state_variance:
            raise ValueError("give either state_variance or priors.state_variance, to learn it")
        return self

    @property
    def usual_thin(self) -> int:
        """A learned u and many coefficients hold each other back."""
        return 1 if self.state_variance else min(1 + self.order // 6, 4)

    def state_count(self, grid: Grid) -> int:
        return self.order + 2

    def least_values(self) -> int:
        return LEAST_VALUES + 2 * (self.order - 1)

    def target(self, setting: Setting) -> Target:
        given, p, residuals = self.priors, self.order, core.about_line(setting.grid.y)
        unit = max(float(np.mean(np.diff(residuals) ** 2)), 1e-4 * setting.roughness)
        first, margin = float(setting.values[0]), _FURTHEST_START * sqrt(setting.roughness)
        centre = given.alpha_mean
        if centre is None:
            centre = min(max(0.0, first - margin), first + margin)
        v = given.v or InverseGamma.vague(unit)
        # Firmer than v's, since with u near 0 the data say nothing of phi.
        u = given.state_variance or InverseGamma(shape=1, scale=0.03 * unit)
        initial = given.initial or Normal(sd=sqrt(np.mean(residuals**2) + unit))
        chosen = core.TrendArPriors(
            phi=given.phi.core(p, "phi") if given.phi else flat(p),
            v=v.core(),
            w=given.w.core(),
            centre=centre,
            u=self.state_variance or u.core(),
            initial=initial.core(p, "initial"),
            stationary=self.stationary,
        )
        learned = None if self.state_variance else u
        settled = TrendArPriors(
            v=v,
            w=given.w,
            alpha_mean=centre,
            phi=given.phi,
            state_variance=learned,
            initial=initial,
        )
        return Target(
            parametric=core.TrendAr(chosen, unit),
            x=np.empty((len(setting.grid.y), 0)),
            settled={"priors": settled.model_dump(mode="json", exclude_none=True)},
        )

    def ar_coefficients(self, draws: dict[str, Floats]) -> list[Floats]:
        return [draws[f"phi[{j + 1}]"] for j in range(self.order)]

    def draw_from_states(self, bank: Bank, members: Ints, rng: Generator) -> dict[str, Floats]:
        alpha, beta = core.draw_lines(bank, members, rng)
        return {"alpha": alpha, "beta": beta}
