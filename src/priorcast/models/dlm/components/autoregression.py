"""Regression on the series' own past, with coefficients that may drift."""

from typing import Literal

import numpy as np
from pydantic import Field

from priorcast.core.dlm.components import autoregression
from priorcast.data.grid import Grid
from priorcast.errors import Loc
from priorcast.models.dlm.components.base import Component, Draft, Setting


class Autoregression(Component):
    """A missing lag is replaced by its forecast, and widens the steps that use it."""

    type: Literal["autoregression"]
    order: int = Field(ge=1, le=10**6)

    def state_count(self, grid: Grid) -> int:
        return self.order

    def draft(self, setting: Setting, loc: Loc) -> Draft:
        square = (float(np.mean(setting.values**2)) if len(setting.values) else 0.0) or 1.0
        return Draft(
            block=lambda values: autoregression(self.order),
            variance=np.ones(self.order),
            drift=np.full((1, self.order), 1 / max(square, 1e-200)),
            usual_drift=1e-5,
            offset_variance=square,
        )
