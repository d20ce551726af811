"""Any constant F and G."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from priorcast.core.dlm.components import custom
from priorcast.data.grid import Grid
from priorcast.errors import InvalidInput, Loc
from priorcast.models.components.base import Component, Draft, Setting
from priorcast.models.matrices import Matrix, Vector, as_matrix, as_vector
from priorcast.schema import AsList, Number, spell

MOST_ENTRIES = 2500  # a step costs the square of G's count of entries


class Custom(Component):
    type: Literal["custom"]
    F: Annotated[list[Number], AsList] = Field(min_length=1)
    G: Matrix
    offset: Vector = Field(0.0, description="Added to the states at each step.")

    def state_count(self, grid: Grid) -> int:
        return len(self.F)

    def draft(self, setting: Setting, loc: Loc) -> Draft:
        size, at = len(self.F), (*loc, "G")
        G = as_matrix(self.G, size, at)
        if np.count_nonzero(G) > MOST_ENTRIES:
            detail = f"{spell(at)} has over {MOST_ENTRIES} entries that are not 0. Use fewer."
            raise InvalidInput("limit_exceeded", detail, at)
        block = custom(self.F, G, as_vector(self.offset, size, (*loc, "offset")))
        each = np.full(size, 1 / max(float(block.F @ block.F) or 1.0, 1e-100))
        variance = 10 * setting.spread * each
        return Draft(block=lambda values: block, variance=variance, drift=each[None])
