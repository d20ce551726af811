"""A stationary ARMA process."""

from typing import Literal

import numpy as np
from pydantic import Field

from priorcast.core.dlm.components import arma
from priorcast.service.errors import InvalidInput, Loc
from priorcast.service.ingest.grid import Grid
from priorcast.service.models.components.base import Component, Draft, Setting
from priorcast.service.schemas.base import Number, spell
from priorcast.service.schemas.matrices import Entry, Matrix


class Arma(Component):
    """A scalar W or W_ratio is the variance of its innovations."""

    type: Literal["arma"]
    ar: list[Number] = []
    ma: list[Number] = []
    variance: Entry | None = Field(None, ge=0, description="Of the innovations; as W.")

    @property
    def absolute_W(self) -> Matrix | None:
        return self.W if self.variance is None else self.variance

    def state_count(self, grid: Grid) -> int:
        return max(len(self.ar), len(self.ma) + 1)

    def draft(self, setting: Setting, loc: Loc) -> Draft:
        block = arma(self.ar, self.ma)
        modulus = np.abs(np.linalg.eigvals(block.G[:, :, 0])).max()
        if modulus >= 1 - 1e-9 and self.C0 is None:
            at = (*loc, "ar")
            raise InvalidInput(
                "not_stationary",
                f"{spell(at)} is not stationary (a root has modulus {modulus:.4g}), so it has no "
                "stationary prior. Give other coefficients, or a C0.",
                at,
            )
        return Draft(block=lambda values: block, variance=None, usual_drift=0.3)
