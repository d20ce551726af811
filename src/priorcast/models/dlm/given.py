"""A `dlm` that has to stand without a series to learn from."""

from typing import NoReturn

import numpy as np

from priorcast.data.grid import Grid
from priorcast.errors import InvalidInput, Loc
from priorcast.models.base import Model, Progress
from priorcast.models.dlm.estimation import Variance
from priorcast.models.dlm.spec import Dlm
from priorcast.schema import spell


def given_dlm(spec: Dlm, progress: Progress, *, priors_matter: bool) -> Model:
    """Return the model, whose V and evolution must be given.

    An open m0 is 0, and so is an open C0, but for an `arma`, which starts in its stationary state.
    Where only ratios matter, an open V is 1.
    """
    if spec.prior and priors_matter:
        detail = "Nothing can be drawn from the reference prior, which is improper. Leave it out."
        raise InvalidInput("model_not_given", detail, ("model", "prior"))
    spec = spec.model_copy(update={"prior": None})
    if spec.family != "normal" and not spec.noise_given:
        _refuse(("model", "size"), "Give a number")
    if not spec.noise_given:
        if priors_matter or any(each.absolute_W is not None for each in spec.components):
            _refuse(("model", "variance"), 'Add "variance": {"V": ...}')
        spec = spec.model_copy(update={"variance": Variance(V=1)})
    if spec.discount == "auto":
        _refuse(("model", "discount"), "Give a number")
    components = []
    for i, component in enumerate(spec.components):
        stationary = priors_matter and component.type == "arma"
        defaults = {"m0": 0.0} | ({} if stationary else {"C0": 0.0})
        fill = {name: v for name, v in defaults.items() if getattr(component, name) is None}
        components.append(component.model_copy(update=fill))
        if not components[-1].model_copy(update={"C0": 0.0}).given(spec.discount is not None):
            remedy = "Give its W, W_ratio or discount, and any coefficients or columns"
            _refuse(("model", "components", i), remedy)
    with np.errstate(all="ignore"):
        return spec.model_copy(update={"components": components}).learn(Grid(np.empty(0)), progress)


def _refuse(loc: Loc, remedy: str) -> NoReturn:
    detail = (
        f"{spell(loc)} is left to be learned, but there is no series here. "
        f"{remedy}, or send the `model` that a fit gave back."
    )
    raise InvalidInput("model_not_given", detail, loc)
