"""The `dlm` model type: components chosen by the caller, with the rest learned."""

from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from priorcast.core.arrays import Floats
from priorcast.core.dlm.bank import Bank
from priorcast.core.mcmc.evidence import Integrand, over_box
from priorcast.data.grid import Grid
from priorcast.models.base import (
    INTEGRAL_SECONDS,
    Model,
    ModelSpec,
    PosteriorOptions,
    Progress,
    filter_seconds,
)
from priorcast.models.dlm import reference
from priorcast.models.dlm.components.base import Discount
from priorcast.models.dlm.components.plan import count_states
from priorcast.models.dlm.components.registry import AnyComponent
from priorcast.models.dlm.estimation import (
    LEARNING_STEPS,
    Candidates,
    FamilyName,
    Variance,
    VaryingV,
)
from priorcast.models.reports import Posterior
from priorcast.models.summaries import last_state_posterior

_NO_DATA = Grid(y=np.empty(0), x={}, calendar=None, warnings=[])
_SEARCH_PASSES = 250


class Dlm(ModelSpec):
    """A dynamic linear model. Priors and evolution variances that are left out are learned."""

    type: Literal["dlm"]
    components: Annotated[list[AnyComponent], Field(min_length=1, max_length=100)]
    variance: Variance = Variance()
    discount: Discount | None = Field(None, description="One discount for the whole state.")
    transform: Literal["none", "log"] = "none"
    family: FamilyName = Field(
        "normal",
        description="The law of y. In the others, states add up to a log mean or log odds.",
    )
    size: float | None = Field(
        None,
        ge=1e-3,
        le=1e12,
        description="Of a negative binomial, whose variance is mean + mean^2 / size. By default it "
        "is learned.",
    )
    prior: Literal["reference"] | None = Field(
        None, description="`reference` is flat in the states, and 1 / V in an unknown V."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.size is not None and self.family != "negative_binomial":
            raise ValueError(
                'size belongs to "family": "negative_binomial"; add that, or drop size'
            )
        if self.family != "normal" and (self.variance != Variance() or self.transform != "none"):
            raise ValueError(f"a {self.family} model has no variance or transform; leave them out")
        if self.prior:
            reference.check(self.components, self.variance, self.family)
        learned = self.variance.model_dump(exclude_defaults=True).keys() - {"V"}
        for i, component in enumerate(self.components):
            if self.discount is not None and component.discount is not None:
                raise ValueError(f"components[{i}] and the model both have a discount; keep one")
            absolute = component.W is not None or (learned and component.absolute_W is not None)
            if absolute and self.variance.V is None and self.family == "normal":
                raise ValueError(
                    f"components[{i}] gives W in the data's units, which needs a known V; "
                    'add "variance": {"V": ...}, or use W_ratio or discount'
                )
        return self

    @property
    def noise_given(self) -> bool:
        """Whether the law of y, given the states, is stated in full."""
        if self.family == "normal":
            return self.variance.given
        return self.family != "negative_binomial" or self.size is not None

    @property
    def given(self) -> bool:
        """Whether nothing is left to learn."""
        if self.discount == "auto" or self.prior or not self.noise_given:
            return False
        return all(component.given(self.discount is not None) for component in self.components)

    @property
    def varies(self) -> bool:
        """Whether its V, W, F or G differs by step."""
        return isinstance(self.variance.V, VaryingV) or any(c.varies for c in self.components)

    def seconds(self, grid: Grid) -> float:
        states, steps = count_states(self.components, grid), len(grid.y)
        integral = 0.0 if self.family == "normal" else INTEGRAL_SECONDS
        if self.given:
            return filter_seconds(steps, states) + integral * steps
        searched = min(steps, LEARNING_STEPS)
        search = (
            filter_seconds(searched, states, _SEARCH_PASSES) + integral * searched * _SEARCH_PASSES
        )
        return 0.005 + search + filter_seconds(steps, states)

    @property
    def named_regressors(self) -> list[str]:
        regressions = [each for each in self.components if each.type == "regression"]
        names = [name for each in regressions for name in each.columns or ()]
        return [*names, self.variance.column] if self.variance.column else names

    def lags(self, grid: Grid) -> int:
        return sum(c.state_count(grid) for c in self.components if c.type == "autoregression")

    def learn(self, grid: Grid, progress: Progress) -> Model:
        if self.given:  # one that is listed by step is too large to be worth keeping
            return (_given_model.__wrapped__ if self.varies else _given_model)(
                self.model_dump_json()
            )
        candidates = self.candidates(grid)
        settled = Dlm.model_validate(self.settle(candidates, candidates.most_likely(progress)))
        model = _given_model.__wrapped__(settled.model_dump_json())
        model = replace(model, given=False, warnings=candidates.setting.warnings + model.warnings)
        return reference.started(model, candidates.y, candidates.x) if self.prior else model

    def posterior(self, model: Model, bank: Bank, options: PosteriorOptions) -> Posterior | None:
        """Return the conjugate posterior of the last state and V, if draws are asked for."""
        return last_state_posterior(bank, options) if options.draws else None

    def integrand(self, model: Model, grid: Grid) -> Integrand | str:
        if self.prior:
            return "The reference prior is improper. Leave it out, for priors on the data's scale."
        candidates = self.candidates(grid)
        return over_box(candidates.bank, candidates.unknowns)

    def candidates(self, grid: Grid) -> Candidates:
        power = 0.0 if self.transform == "log" else 1.0
        return Candidates(
            self.components, self.variance, self.discount, power, grid, self.family, self.size
        )

    def settle(self, candidates: Candidates, values: Floats) -> dict[str, Any]:
        """This spec as JSON, with one candidate's values in place of whatever was open."""
        law = {"transform": self.transform} if self.family == "normal" else {"family": self.family}
        return {"type": "dlm", **candidates.settle(values), **law}


@lru_cache(maxsize=256)
def _given_model(text: str) -> Model:
    """Callers tend to send one model with many series, and building it costs more than a filter."""
    spec = Dlm.model_validate_json(text)
    candidates, nothing = spec.candidates(_NO_DATA), np.empty(0)
    return Model(
        spec=spec.settle(candidates, nothing),
        prior=candidates.bank(nothing[:, None]),
        inputs=candidates.inputs,
        given=True,
        warnings=candidates.warnings(nothing),
    )
