"""The `structural` model type."""

from dataclasses import replace
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from priorcast.core.arrays import Floats
from priorcast.core.dlm.components import Block, stationary_covariance
from priorcast.core.mcmc import structural as core
from priorcast.core.mcmc.parametric import Template
from priorcast.core.transform import to_model_scale
from priorcast.data.grid import Grid
from priorcast.errors import InvalidInput
from priorcast.models.dlm.components.base import Setting
from priorcast.models.dlm.components.plan import Plan, Scale, plan_components
from priorcast.models.dlm.components.registry import AnyComponent
from priorcast.models.inputs import Inputs
from priorcast.models.mcmc.base import Sampled, Target
from priorcast.models.mcmc.priors import PRIORS, InverseGamma
from priorcast.schema import Strict, spell


class StructuralPriors(Strict):
    V: InverseGamma | None = None
    W: dict[str, InverseGamma] = Field(
        {}, description='By component, as "seasonal", or by state where each has one: "trend[1]".'
    )


class _Drift(NamedTuple):
    """A variance to be learned. A component's W is the sum of its drifts' variance * shape."""

    plan: Plan
    key: str
    shape: Floats  # (d, d)
    usual: float  # as a multiple of the series' roughness


class Structural(Sampled):
    """The components of a `dlm`, with V and each W that is left out sampled. Always a job."""

    type: Literal["structural"]
    components: Annotated[list[AnyComponent], Field(min_length=1, max_length=100)]
    transform: Literal["none", "log"] = "none"
    priors: StructuralPriors = StructuralPriors()

    @model_validator(mode="after")
    def _undiscounted(self) -> Self:
        for i, component in enumerate(self.components):
            if component.varies:
                raise ValueError(f'components[{i}] differs by step, which only a "dlm" allows')
            if component.discount is not None:
                raise ValueError(
                    f"components[{i}] has a discount, but a structural model samples W. "
                    "Leave the discount out, or fix the evolution with W or W_ratio"
                )
        return self

    @property
    def power(self) -> float:
        return 0.0 if self.transform == "log" else 1.0

    def state_count(self, grid: Grid) -> int:
        return sum(component.state_count(grid) for component in self.components)

    def target(self, setting: Setting) -> Target:
        setting.has_level = any(component.type == "trend" for component in self.components)
        plans, grid, unit = (
            plan_components(self.components, setting),
            setting.grid,
            setting.roughness,
        )
        drifts = [drift for plan in plans for drift in _drifts(plan)]
        V, W = self.priors.V or InverseGamma.vague(unit), self._W_priors(drifts, unit)
        variances = [core.Variance("V", V.core(), unit / 4)]
        variances += [core.Variance(f"W[{d.key}]", W[d.key].core(), d.usual * unit) for d in drifts]
        # Priors are built as for a small V, so that they keep their digits at any likely one.
        small = np.array([max(1e-3 * unit, plans[0].least_V)])
        scale = Scale(small, unit / small)
        blocks = [_corners(plan, drifts, scale) for plan in plans]
        setting.warnings += [w for plan in plans for w in plan.warnings(_placeholders(plan), scale)]

        inputs = Inputs(columns=tuple(setting.columns))
        x = inputs.matrix(grid.x, grid.calendar, range(1, len(grid.y) + 1))
        regressions = []
        for block in blocks:
            regression, x = core.lags_as_columns(block, to_model_scale(grid.y, self.power), x)
            regressions.append(regression)
        return Target(
            parametric=core.Structural(regressions, variances),
            served=core.Structural(blocks, variances),
            x=x,
            inputs=inputs,
            settled={
                "components": [_settled(plan, scale) for plan in plans],
                "priors": StructuralPriors(V=V, W=W).model_dump(mode="json"),
            },
        )

    def _W_priors(self, drifts: list[_Drift], unit: float) -> dict[str, InverseGamma]:
        given, keys = self.priors.W, [drift.key for drift in drifts]
        if len(set(keys)) < len(keys):
            detail = "A component is named like a state of another. Rename it."
            raise InvalidInput("invalid_model", detail, ("model", "components"))
        for key in given:
            if key not in keys and all(key != drift.plan.name for drift in drifts):
                at = (*PRIORS, "W", key)
                detail = (
                    f"{spell(at)} is not a variance that this model samples. Use one of {keys}."
                )
                raise InvalidInput("invalid_model", detail, at)
        return {
            d.key: given.get(d.key) or given.get(d.plan.name) or InverseGamma.vague(d.usual * unit)
            for d in drifts
        }


def _drifts(plan: Plan) -> list[_Drift]:
    """Return one if the component's states share their units, and otherwise one for each."""
    draft = plan.draft
    if plan.spec.evolves:
        return []
    if draft.drift is None:
        return [
            _Drift(plan, plan.name, draft.block(np.empty((0, 1))).W[:, :, 0], draft.usual_drift)
        ]
    usual = draft.usual_drift * draft.drift.sum(axis=0)
    states = np.eye(len(usual))
    if len(usual) == 1 or plan.spec.type not in ("trend", "regression"):
        return [_Drift(plan, plan.name, states, float(usual.min()))]
    return [
        _Drift(plan, f"{plan.name}[{i}]", np.diag(row), usual[i]) for i, row in enumerate(states)
    ]


def _corners(plan: Plan, drifts: list[_Drift], scale: Scale) -> Block:
    """Return the component in the data's units, at the corners of V and the drifts."""
    V, *variances = Template.corners(len(drifts) + 1)
    block = plan.build(_placeholders(plan), scale)
    if plan.spec.evolves:
        W = block.W * (scale.V if plan.spec.W_ratio is None else V)
    else:
        own = [(d.shape, row) for d, row in zip(drifts, variances, strict=True) if d.plan is plan]
        W = np.sum([shape[:, :, None] * row for shape, row in own], axis=0)
    stationary = _starts_stationary(plan) and W.any()
    C0 = stationary_covariance(block.G, W) if stationary else block.C0 * scale.V
    return replace(block, C0=C0, W=W, offset=block.offset * np.ones_like(V))


def _settled(plan: Plan, scale: Scale) -> dict[str, Any]:
    """Return its spec with the default prior written out, unless that moves with a sampled
    variance.
    """
    fields = plan.settle(_placeholders(plan), scale, float(scale.V[0]))
    if plan.drift_count:
        del fields["W_ratio"]
    if _starts_stationary(plan):
        del fields["C0"]
    return fields


def _starts_stationary(plan: Plan) -> bool:
    return plan.spec.C0 is None and plan.draft.variance is None


def _placeholders(plan: Plan) -> Floats:
    """Return values for a plan's drifts, of which nothing is kept."""
    return np.zeros((len(plan.unknowns), 1))
