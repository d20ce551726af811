"""The polynomial trend."""

from typing import Literal

import numpy as np
from pydantic import Field

from priorcast.core.dlm.components import trend
from priorcast.data.grid import Grid
from priorcast.errors import Loc
from priorcast.models.dlm.components.base import Component, Draft, Setting


class Trend(Component):
    """A level (order 1), with a slope (2), with a curvature (3), and so on."""

    type: Literal["trend"]
    order: int = Field(1, ge=1, le=20)
    damping: float = Field(1.0, gt=0, le=1, description="Below 1, the slope dies away.")

    def state_count(self, grid: Grid) -> int:
        return self.order

    def draft(self, setting: Setting, loc: Loc) -> Draft:
        shares = 0.01 ** np.arange(self.order)
        mean, variance = np.zeros(self.order), 100 * shares * setting.roughness
        if len(setting.values):
            mean[0] = setting.values[: 8 if setting.linked else 1].mean()
        if setting.linked:  # a doubt in the slope is soon a vast one in the mean
            variance /= 10
        variance[0] = setting.spread
        return Draft(
            block=lambda values: trend(self.order, self.damping),
            mean=mean,
            variance=variance,
            drift=np.diag(shares**1.5),
            usual_drift=0.1,
        )
