"""The models that a `dlm` spec allows, as points in the space of what it leaves open."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import log
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from priorcast.core.arrays import NO_VALUES, Floats
from priorcast.core.dlm.bank import OBSERVED, Bank
from priorcast.core.dlm.convergence import unguarded
from priorcast.core.dlm.filter import log_likelihoods, run
from priorcast.core.dlm.superpose import Observation, superpose
from priorcast.core.search import Unknown, maximise
from priorcast.core.transform import LOGIT, to_model_scale
from priorcast.data.grid import Grid
from priorcast.errors import Caveat
from priorcast.models.base import Progress
from priorcast.models.dlm.components.base import Component, Discount, Setting
from priorcast.models.dlm.components.plan import DISCOUNT, Plan, Scale, plan_components
from priorcast.models.inputs import Inputs, KnownVariance
from priorcast.models.matrices import MatrixByStep
from priorcast.schema import Name, Strict

LEARNING_STEPS = 4000  # the latest values, from which what is left open is learned
_LOG_V = Unknown(log(1e-7), log(10), log(0.3), 0.1, prior_sd=3.0)  # relative to the roughness
_LOG_SIZE = Unknown(log(0.01), log(1e5), log(5), 0.05, prior_sd=4.0)
FamilyName = Literal["normal", "poisson", "negative_binomial", "bernoulli"]
_Variance = Annotated[float, Field(ge=1e-250, le=1e250)]


class VaryingV(Strict):
    """A known variance for each step: listed, or sent with the values as a column of x."""

    by_step: list[Annotated[float, Field(ge=0, le=1e250)]] | None = Field(
        None, min_length=1, description="Over the history and the horizon."
    )
    column: Name | None = None
    typical: _Variance | None = Field(
        None,
        description="What W_ratio is a multiple of, and a column's future. By default the median.",
    )

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.by_step is None) == (self.column is None):
            raise ValueError("give either by_step, or the column of x that holds the variances")
        return self

    def settled(self, grid: Grid) -> "VaryingV":
        values = np.array(self.by_step) if self.by_step else grid.x.get(str(self.column), NO_VALUES)
        usual = float(np.median(values[values > 0])) if (values > 0).any() else 1.0
        return self.model_copy(update={"typical": self.typical or max(usual, 1e-250)})

    def claim(self, setting: Setting) -> int:
        """Give it a column of the engine's x, and return that as a source."""
        if self.by_step:
            return int(setting.claim_steps(np.c_[self.by_step], ("model", "variance", "V"))[1][0])
        column = KnownVariance(name=str(self.column), typical=self.typical or 1.0)
        return setting.claim_columns([column])[0].stop


class Variance(Strict):
    """The observation variance: V if it is known, or else a prior estimate S0 worth n0 values."""

    V: _Variance | Annotated[float, Field(ge=0, le=0)] | VaryingV | None = None
    n0: float | None = Field(None, ge=1e-9, le=1e12)
    S0: _Variance | None = None
    discount: float = Field(1.0, ge=0.5, le=1, description="Below 1, V may drift.")

    @model_validator(mode="after")
    def _known_or_learned(self) -> Self:
        if self.V is not None and (self.n0 or self.S0 or self.discount != 1):
            raise ValueError("give either a known V, or n0, S0 and discount to learn it")
        return self

    @property
    def given(self) -> bool:
        if isinstance(self.V, VaryingV):
            return bool(self.V.by_step or self.V.typical)
        return self.V is not None or self.S0 is not None

    @property
    def column(self) -> str | None:
        """The column of x that holds each value's variance, if one does."""
        return self.V.column if isinstance(self.V, VaryingV) else None


class Candidates:
    """Unknowns come in the components' order, then the overall discount, then log V or log size."""

    def __init__(
        self,
        components: Sequence[Component],
        variance: Variance,
        discount: Discount | None,
        power: float,
        grid: Grid,
        family: FamilyName = "normal",
        size: float | None = None,
    ) -> None:
        self.family, self.size = family, size
        self._seeks_size = family == "negative_binomial" and size is None
        if family != "normal":
            variance, power = Variance(V=1), LOGIT if family == "bernoulli" else 0.0
        self._varying = variance.V.settled(grid) if isinstance(variance.V, VaryingV) else None
        if self._varying:
            variance = Variance(V=self._varying.typical)
        self.variance, self.discount, self.power, self.grid = variance, discount, power, grid
        values = (
            to_model_scale(grid.y, power) if family == "normal" else _on_link_scale(grid.y, family)
        )
        has_level = any(component.type == "trend" for component in components)
        self.setting = Setting(
            grid, values[~np.isnan(values)], has_level, linked=family != "normal"
        )
        if variance_column := self._varying and self._varying.column:  # which is no regressor
            x = {name: values for name, values in grid.x.items() if name != variance_column}
            self.setting.grid = replace(grid, x=x)
        self.plans = plan_components(components, self.setting, discounted_overall=bool(discount))
        self.setting.grid = grid
        self._V_source = self._varying.claim(self.setting) if self._varying else 0
        self.inputs = Inputs(columns=tuple(self.setting.columns))
        self.x = self.inputs.matrix(grid.x, grid.calendar, range(1, len(grid.y) + 1))
        self.y = np.where(np.isnan(values), np.nan, grid.y)
        self.unknowns = [unknown for plan in self.plans for unknown in plan.unknowns]
        self.unknowns += [DISCOUNT] * (discount == "auto") + [_LOG_V] * (not variance.given)
        self.unknowns += [_LOG_SIZE] * self._seeks_size

    def bank(self, values: Floats) -> Bank:
        """Return the candidates at values (len(unknowns), K).

        A V that is sought counts as known.
        """
        scale, variance = self._scale(values), self.variance
        observation = Observation(
            S=scale.V,
            n=(variance.n0 or 1.0) if variance.S0 else np.inf,
            discount=variance.discount,
            noise=float(variance.V != 0),
            power=self.power,
            source=self._V_source,
        )
        if self.family == "bernoulli":
            observation = Observation.of_events()
        elif self.family != "normal":
            observation = Observation.of_counts(self._size(values))
        blocks = [plan.build(own, scale) for plan, own in self._shares(values)]
        return unguarded(superpose(blocks, observation, discount=self._discount(values)))

    def most_likely(self, progress: Progress) -> Floats:
        if not self.unknowns:
            return np.empty(0)
        observed = np.flatnonzero(~np.isnan(self.y))
        start = observed[-LEARNING_STEPS] if len(observed) > LEARNING_STEPS else 0
        y, x, rounds = self.y[start:], self.x[start:], iter(range(1, 1000))

        def score(values: Floats) -> Floats:
            progress(1 - 0.9 ** next(rounds))
            return log_likelihoods(self.bank(values), y, x)

        return maximise(score, self.unknowns)

    def settle(self, point: Floats) -> dict[str, Any]:
        """Return the fields of the spec that gives this one candidate."""
        values = point[:, None]
        scale = self._scale(values)
        variance = self._settle_variance(values)
        V = variance.get("S0", float(scale.V[0]))
        components = [plan.settle(own, scale, V) for plan, own in self._shares(values)]
        fields: dict[str, Any] = {"components": components, "variance": variance}
        if self._varying:
            fields["variance"] = {"V": self._varying.model_dump(exclude_none=True)}
        if self.family != "normal":
            del fields["variance"]
        if self.family == "negative_binomial":
            fields["size"] = float(self._size(values)[0])
        if (discount := self._discount(values)) is not None:
            fields["discount"] = float(discount[0])
        return fields

    def warnings(self, point: Floats) -> list[Caveat]:
        values = point[:, None]
        scale = self._scale(values)
        own = [each for plan, part in self._shares(values) for each in plan.warnings(part, scale)]
        return self.setting.warnings + own

    def _shares(self, values: Floats) -> Iterator[tuple[Plan, Floats]]:
        start = 0
        for plan in self.plans:
            stop = start + len(plan.unknowns)
            yield plan, values[start:stop]
            start = stop

    def _discount(self, values: Floats) -> Floats | None:
        if self.discount == "auto":
            return np.asarray(values[-1 if self.variance.given and not self._seeks_size else -2])
        return None if self.discount is None else np.array([self.discount])

    def _size(self, values: Floats) -> Floats:
        return np.exp(values[-1]) if self._seeks_size else np.array([self.size or np.inf])

    def _scale(self, values: Floats) -> Scale:
        variance, roughness = self.variance, self.setting.roughness
        if variance.S0:  # perhaps far from the truth, so ratios are sought as such
            return Scale(np.array([variance.S0]), np.array([10.0]))
        if variance.V is None:
            V = roughness * np.exp(values[-1])
        else:
            assert not isinstance(variance.V, VaryingV)
            V = np.array([variance.V or self._exact_scale()])
        return Scale(V, roughness / V)

    def _exact_scale(self) -> float:
        """With V at 0, the largest W stands in as the unit of variance."""
        given = [plan.spec.absolute_W for plan in self.plans if plan.spec.absolute_W is not None]
        return max((_largest(W) for W in given), default=0.0) or 1.0

    def _settle_variance(self, values: Floats) -> dict[str, float]:
        variance, V = self.variance, float(self._scale(values).V[0])
        if isinstance(variance.V, float | int):
            return {"V": variance.V}
        if any(plan.spec.absolute_W is not None for plan in self.plans):
            return {"V": V}
        n0 = variance.n0 or 1.0
        if not variance.S0 and all(plan.spec.C0 is None for plan in self.plans):
            V *= self._allowance(values, n0)
        return {"n0": n0, "S0": V, "discount": variance.discount}

    def _allowance(self, values: Floats, n0: float) -> float:
        """Return the factor on S0 that makes the last estimate of V the most likely one.

        The first values go to learning the states and show no error, yet each counts as a degree
        of freedom. Without this, a short series would get intervals that are too narrow.
        """
        bank = self.bank(values)
        steady = bank.system.replacing(variance_discount=np.ones(1))
        learning = Bank(steady, bank.state._replace(n=np.array([n0])), bank.parts)
        after = run(learning, self.y[:LEARNING_STEPS], self.x[:LEARNING_STEPS]).bank.state
        shortfall = (1 - after.S[0] / bank.state.S[0]) * (n0 + after.counters[OBSERVED])
        return 1 + float(np.clip(np.nan_to_num(shortfall), 0, bank.size)) / n0


def _on_link_scale(y: Floats, family: FamilyName) -> Floats:
    """Return values whose size and spread are about those of the log mean, or of the log odds."""
    seen = y[~np.isnan(y)].clip(0, 1 if family == "bernoulli" else None)
    mean = (seen.sum() + 0.5) / (len(seen) + 1)
    if family == "bernoulli":
        return to_model_scale((y.clip(0, 1) + 2 * mean) / 3, LOGIT)
    return np.asarray(np.log(y.clip(0) + min(mean, 1.0) / 2))


def _largest(matrix: Any) -> float:
    matrix = matrix.by_step if isinstance(matrix, MatrixByStep) else matrix
    return max(map(_largest, matrix), default=0.0) if isinstance(matrix, list) else float(matrix)
