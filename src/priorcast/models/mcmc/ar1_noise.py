"""The `ar1_noise` model type."""

from math import sqrt
from typing import Literal

import numpy as np
from pydantic import Field

from priorcast.core.arrays import Floats
from priorcast.core.mcmc import ar1_noise as core
from priorcast.core.mcmc import priors
from priorcast.data.grid import Grid
from priorcast.models.dlm.components.base import Setting
from priorcast.models.mcmc.base import Sampled, Target
from priorcast.models.mcmc.priors import InverseGamma, Normal
from priorcast.schema import Strict


class Ar1NoisePriors(Strict):
    alpha: Normal | None = None
    beta: Normal = Normal(sd=1)
    state_variance: InverseGamma | None = None
    noise_variance: InverseGamma | None = None
    initial: Normal | None = Field(None, description="Of the state at time 0.")


class Ar1Noise(Sampled):
    """A state that follows alpha + beta * its last value, seen through noise. Always a job."""

    type: Literal["ar1_noise"]
    priors: Ar1NoisePriors = Ar1NoisePriors()

    def state_count(self, grid: Grid) -> int:
        return 1

    def target(self, setting: Setting) -> Target:
        given, centre, sd = self.priors, float(setting.values.mean()), sqrt(setting.spread)
        alpha = given.alpha or Normal(sd=10 * (abs(centre) + sd))
        W = given.state_variance or InverseGamma.vague(setting.roughness)
        V = given.noise_variance or InverseGamma.vague(setting.roughness)
        initial = given.initial or Normal(mean=centre, sd=2 * sd)
        pair = np.hstack([alpha.core(1, "alpha"), given.beta.core(1, "beta")])
        chosen = core.Ar1Priors(
            priors.Normal(*pair), W.core(), V.core(), initial.core(1, "initial")
        )
        settled = Ar1NoisePriors(
            alpha=alpha, beta=given.beta, state_variance=W, noise_variance=V, initial=initial
        )
        return Target(
            parametric=core.Ar1Noise(chosen, centre, setting.roughness),
            x=np.empty((len(setting.grid.y), 0)),
            settled={"priors": settled.model_dump(mode="json")},
        )

    def ar_coefficients(self, draws: dict[str, Floats]) -> list[Floats]:
        return [draws["beta"]]
