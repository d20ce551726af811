"""A `dlm` under the reference prior."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from priorcast.core.arrays import Floats
from priorcast.core.dlm.reference import reference_posterior
from priorcast.errors import InvalidInput
from priorcast.models.base import Model
from priorcast.models.dlm.components.base import Component
from priorcast.models.dlm.estimation import FamilyName, Variance


def check(components: Sequence[Component], variance: Variance, family: FamilyName) -> None:
    """Refuse what the reference prior would contradict, or could not be worked out for."""
    if family != "normal" or variance.V == 0:
        raise ValueError("the reference prior needs normal errors whose V is above 0")
    if variance.n0 or variance.S0:
        raise ValueError("the reference prior takes the place of n0 and S0; leave them out")
    if all(component.type == "arma" for component in components):
        raise ValueError("an arma keeps its stationary prior, so the reference prior needs more")
    for i, component in enumerate(components):
        if component.type == "autoregression":
            raise ValueError('for lags under the reference prior, use a model of type "ar"')
        if component.m0 is not None or component.C0 is not None:
            raise ValueError(f"the reference prior takes the place of components[{i}]'s m0 and C0")


def started(model: Model, y: Floats, x: Floats) -> Model:
    """Return the model from the step at which the values alone first determine its state."""
    flat = [part for part in model.prior.parts if part.kind != "arma"]
    if (bank := reference_posterior(model.prior, flat, y, x)) is None:
        raise InvalidInput(
            "too_few_points",
            f"Under the reference prior, y does not determine the model's {model.prior.size} "
            "states. Send more values, or drop a component that repeats another, or a regressor "
            "that never changes.",
            ("y",),
        )
    spec: dict[str, Any] = model.spec | {"prior": "reference"}
    spec["components"] = [_without(each, "m0", "C0") for each in spec["components"]]
    spec["variance"] = _without(spec["variance"], "n0", "S0")
    return replace(model, spec=spec, prior=bank)


def _without(fields: dict[str, object], *names: str) -> dict[str, object]:
    return {name: value for name, value in fields.items() if name not in names}
