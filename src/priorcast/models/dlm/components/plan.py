"""A component with its gaps laid open as unknowns, from which candidates are built."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import log
from typing import Any, NamedTuple

import numpy as np

from priorcast.core.arrays import Floats, Ints
from priorcast.core.dlm.components import Block, diagonal, stationary_covariance
from priorcast.core.search import Unknown
from priorcast.data.grid import Grid
from priorcast.errors import Caveat, InvalidInput, Loc
from priorcast.limits import check_states
from priorcast.models.dlm.components.base import Component, Draft, Setting
from priorcast.models.matrices import Matrix, MatrixByStep, as_covariance, as_vector, by_step
from priorcast.schema import spell

DISCOUNT = Unknown(low=0.6, high=1.0, guess=0.95, tolerance=1e-4)
USUAL_VAGUENESS = 1e6  # the most that a default C0 may be, as a multiple of V
GREATEST_VAGUENESS = 1e10  # the same, for one that is given


class Scale(NamedTuple):
    """Each candidate's units."""

    V: Floats  # (K,) the observation variance, or its prior estimate
    drift: Floats  # (K,) the W_ratio of a drift of 1


@dataclass(frozen=True)
class Plan:
    spec: Component
    draft: Draft
    name: str
    loc: Loc
    discounted_overall: bool
    least_V: float  # for a smaller V, the default prior is narrowed in step with it
    W_by_step: tuple[Floats, Ints] | None = None  # its constant entries, and the others' sources

    @property
    def drift_count(self) -> int:
        """How many evolution variances are to be learned."""
        drift = self.draft.drift
        if self.spec.evolves:
            return 0
        return 1 if drift is None else 0 if self.discounted_overall else len(drift)

    @property
    def unknowns(self) -> list[Unknown]:
        """The structure's own, then the discount or the logs of the drifts."""
        drift = Unknown(log(1e-9), log(10), log(self.draft.usual_drift), 0.1, prior_sd=5.0)
        evolution = [DISCOUNT] if self.spec.discount == "auto" else [drift] * self.drift_count
        return [*self.draft.unknowns, *evolution]

    def build(self, values: Floats, scale: Scale) -> Block:
        """Return the candidates for values (len(unknowns), K)."""
        spec, own = self.spec, len(self.draft.unknowns)
        block = self.draft.block(values[:own])
        W = self._W_ratio(block, values[own:], scale)
        m0 = np.full(block.size, self.draft.mean)
        if spec.m0 is not None:
            m0 = as_vector(spec.m0, block.size, (*self.loc, "m0"))
        if spec.C0 is not None:
            C0 = self._given_C0(block.size)[:, :, None] / scale.V
            C0 = _narrowed(C0, block)
        elif self.draft.variance is None:
            C0 = stationary_covariance(block.G, W if W.any() else block.W * scale.drift)
        else:
            C0 = diagonal(self.draft.variance[:, None] / np.maximum(scale.V, self.least_V))
        discount = values[own] if spec.discount == "auto" else spec.discount
        if self.W_by_step:
            block = replace(block, W_sources=self.W_by_step[1])
        return block.having(name=self.name, m0=m0, C0=C0, W=W, discount=discount)

    def settle(self, values: Floats, scale: Scale, V: float) -> dict[str, Any]:
        """Return the spec of one candidate, with nothing left open, for a prior estimate V."""
        block, own = self.build(values, scale), len(self.draft.unknowns)
        fields = self.spec.model_dump(mode="json") | self.draft.settled(values[:own, 0])
        fields["name"] = self.name
        if self.spec.m0 is None:
            fields["m0"] = block.m0[:, 0].tolist()
        if self.spec.C0 is None:
            fields["C0"] = _briefly(block.C0[:, :, 0] * V)
        if self.spec.discount == "auto":
            fields["discount"] = float(values[own, 0])
        elif self.drift_count:
            shaped = self.draft.drift is None
            fields["W_ratio"] = float(block.W[0, 0, 0]) if shaped else _briefly(block.W[:, :, 0])
        return {field: value for field, value in fields.items() if value is not None}

    def warnings(self, values: Floats, scale: Scale) -> list[Caveat]:
        if self.spec.C0 is None:
            return []
        block = self.build(values, scale)
        given = np.diag(self._given_C0(block.size)) / scale.V[0]
        if (np.diag(block.C0[:, :, 0]) >= 0.99 * given).all():
            return []
        message = (
            f"{spell(self.loc)}.C0 is so large that rounding would corrupt the fit. It was taken "
            f"as {GREATEST_VAGUENESS:g} times the observation variance."
        )
        return [{"code": "prior_narrowed", "message": message}]

    def _given_C0(self, size: int) -> Floats:
        assert self.spec.C0 is not None
        return as_covariance(self.spec.C0, size, (*self.loc, "C0"))

    def _W_ratio(self, block: Block, values: Floats, scale: Scale) -> Floats:
        """A block that brings a W of its own gives the shape that a scalar multiplies."""
        spec = self.spec
        if self.drift_count:
            drifts = np.exp(values) * scale.drift
            if self.draft.drift is None:
                return np.asarray(block.W * drifts[0])
            return diagonal(self.draft.drift.T @ drifts)
        given: Matrix | MatrixByStep | None
        field, given, unit = "W_ratio", spec.W_ratio, np.ones(1)
        if spec.absolute_W is not None:
            field, given, unit = "W", spec.absolute_W, scale.V
        if given is None:
            return np.zeros((block.size, block.size, 1))
        if isinstance(given, MatrixByStep):
            assert self.W_by_step
            return np.asarray(self.W_by_step[0][:, :, None] / unit)
        matrix = as_covariance(given, block.size, (*self.loc, field))[:, :, None]
        shaped = self.draft.drift is None and not isinstance(given, list)
        return np.asarray((block.W * matrix[0, 0] if shaped else matrix) / unit)


def count_states(components: Sequence[Component], grid: Grid) -> int:
    """Within the limit, and before anything of that size is made."""
    return check_states(sum(each.state_count(grid) for each in components), ("model", "components"))


def plan_components(
    components: Sequence[Component], setting: Setting, *, discounted_overall: bool = False
) -> list[Plan]:
    """Draft and name the components, in the order of their states."""
    root: Loc = ("model", "components")
    count_states(components, setting.grid)
    # Factors cannot give up a frequency, so they claim theirs first.
    order = sorted(range(len(components)), key=lambda i: not _has_factors(components[i]))
    drafts = {i: components[i].draft(setting, (*root, i)) for i in order}
    offsets = sum(draft.offset_variance for draft in drafts.values() if draft)
    taken = {component.name for component in components}
    plans: list[Plan] = []
    for i, component in enumerate(components):
        if (draft := drafts[i]) is None:
            continue
        if component.type == "trend" and draft.variance is not None:
            level = np.eye(1, len(draft.variance))[0]
            draft = replace(draft, variance=draft.variance + offsets * level)
        name = component.name or _free_name(component.type, taken)
        if any(plan.name == name for plan in plans):
            at = (*root, i, "name")
            detail = f"{spell(at)} is {name!r}, like an earlier component's. Rename one."
            raise InvalidInput("invalid_model", detail, at)
        taken.add(name)
        least_V = setting.spread / USUAL_VAGUENESS
        W = _claim_W(component, draft, setting, (*root, i, "W"))
        plans.append(Plan(component, draft, name, (*root, i), discounted_overall, least_V, W))
    if not plans:
        raise InvalidInput("invalid_model", "model.components has no states. Add a trend.", root)
    return plans


def _claim_W(
    component: Component, draft: Draft, setting: Setting, loc: Loc
) -> tuple[Floats, Ints] | None:
    if not isinstance(component.W, MatrixByStep):
        return None
    if draft.variance is None:
        detail = f"{spell(loc)} cannot differ by step in a stationary process. Use a custom one."
        raise InvalidInput("invalid_model", detail, loc)
    W = by_step(component.W, as_covariance, len(draft.variance), loc)
    if _has_factors(component):  # whose effects sum to zero
        centring = np.eye(W.shape[1]) - 1 / W.shape[1]
        W = centring @ W @ centring
        return np.zeros(W.shape[1:]), setting.claim_steps(W, loc, all_entries=True)[1]
    return setting.claim_steps(W, loc)


def _narrowed(C0: Floats, block: Block) -> Floats:
    """The filter subtracts numbers of C0's size, so it loses as many digits as C0 / V has.

    The prior of a coefficient is left alone: its size depends on the regressor's units.
    """
    if block.sources.any():
        return C0
    variances = np.einsum("iik->ik", C0) * (block.F**2).max()
    shrink = np.sqrt(GREATEST_VAGUENESS / np.maximum(variances, GREATEST_VAGUENESS))
    return np.asarray(C0 * shrink * shrink[:, None])


def _has_factors(component: Component) -> bool:
    return getattr(component, "form", None) == "factors"


def _free_name(kind: str, taken: set[str | None]) -> str:
    candidates = [kind, *(f"{kind}_{i}" for i in range(2, len(taken) + 3))]
    return next(name for name in candidates if name not in taken)


def _briefly(matrix: Floats) -> Matrix:
    entries = np.diag(matrix)
    if np.count_nonzero(matrix) > np.count_nonzero(entries):
        return list(matrix.tolist())
    return float(entries[0]) if (entries == entries[0]).all() else list(entries.tolist())
