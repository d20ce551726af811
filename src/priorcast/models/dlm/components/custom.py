"""Any F and G, constant or by step."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from priorcast.core.dlm.components import custom
from priorcast.data.grid import Grid
from priorcast.errors import InvalidInput, Loc
from priorcast.models.dlm.components.base import Component, Draft, Setting
from priorcast.models.matrices import (
    Matrix,
    MatrixByStep,
    Vector,
    VectorByStep,
    as_matrix,
    as_vector,
    by_step,
)
from priorcast.schema import AsList, Number, spell

MOST_ENTRIES = 2500  # a step costs the square of G's count of entries


class Custom(Component):
    type: Literal["custom"]
    F: Annotated[list[Number], Field(min_length=1), AsList] | VectorByStep
    G: Matrix | MatrixByStep
    offset: Vector = Field(0.0, description="Added to the states at each step.")

    def state_count(self, grid: Grid) -> int:
        F = self.F.by_step[0] if isinstance(self.F, VectorByStep) else self.F
        return max(len(F), 1) if isinstance(F, list) else 1

    def draft(self, setting: Setting, loc: Loc) -> Draft:
        size, at = self.state_count(setting.grid), (*loc, "G")
        if isinstance(self.F, VectorByStep):
            rows = by_step(self.F, as_vector, size, (*loc, "F"))
            F, F_sources = setting.claim_steps(rows, (*loc, "F"))
        else:
            rows = np.array([self.F])
            F, F_sources = rows[0], np.zeros(size, np.int64)
        if isinstance(self.G, MatrixByStep):
            G, G_sources = setting.claim_steps(by_step(self.G, as_matrix, size, at), at)
        else:
            G, G_sources = as_matrix(self.G, size, at), np.zeros((size, size), np.int64)
        if np.count_nonzero(G) + np.count_nonzero(G_sources) > MOST_ENTRIES:
            detail = f"{spell(at)} has over {MOST_ENTRIES} entries that are not 0. Use fewer."
            raise InvalidInput("limit_exceeded", detail, at)
        block = custom(F, G, as_vector(self.offset, size, (*loc, "offset")))
        block = replace(block, sources=F_sources, G_sources=G_sources)
        each = np.full(size, 1 / max(float(np.vecdot(rows, rows).mean()) or 1.0, 1e-100))
        variance = 10 * setting.spread * each
        return Draft(block=lambda values: block, variance=variance, drift=each[None])
