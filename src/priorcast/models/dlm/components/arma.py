"""A stationary ARMA process, its coefficients given or estimated."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from priorcast.core.arrays import Floats
from priorcast.core.classical.arma import from_partials
from priorcast.core.classical.roots import is_stable, reciprocal_roots
from priorcast.core.dlm.components import arma
from priorcast.core.search import Unknown
from priorcast.data.grid import Grid
from priorcast.errors import Loc
from priorcast.models.classical.polynomials import Coefficients, Order, check_length, not_stationary
from priorcast.models.dlm.components.base import Component, Draft, Setting
from priorcast.models.matrices import Entry, Matrix, MatrixByStep

MOST_ESTIMATED = 12
_PARTIAL = Unknown(low=-0.99, high=0.99, guess=0.0, tolerance=1e-3)


class Arma(Component):
    """A scalar W or W_ratio is the variance of its innovations."""

    type: Literal["arma"]
    order: tuple[Order, Order] | None = Field(
        None, description="[p, q]. With it, an `ar` or `ma` that is left out is estimated."
    )
    ar: Coefficients | None = None
    ma: Coefficients | None = None
    variance: Entry | None = Field(None, ge=0, description="Of the innovations; as W.")

    @property
    def absolute_W(self) -> Matrix | MatrixByStep | None:
        return self.W if self.variance is None else self.variance

    @property
    def orders(self) -> tuple[int, int]:
        return self.order or (len(self.ar or ()), len(self.ma or ()))

    @property
    def sought(self) -> tuple[int, int]:
        """How many AR and MA coefficients are to be estimated."""
        p, q = self.orders
        return p * (self.ar is None), q * (self.ma is None)

    @property
    def needs_data(self) -> bool:
        return any(self.sought)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_length("ar", self.ar, self.orders[0], "order")
        check_length("ma", self.ma, self.orders[1], "order")
        if sum(self.sought) > MOST_ESTIMATED:
            raise ValueError(f"at most {MOST_ESTIMATED} coefficients can be estimated; lower order")
        return self

    def state_count(self, grid: Grid) -> int:
        return max(self.orders[0], self.orders[1] + 1)

    def draft(self, setting: Setting, loc: Loc) -> Draft:
        roots = reciprocal_roots(np.array(self.ar or ()))
        if self.C0 is None and not is_stable(roots):
            raise not_stationary(roots, (*loc, "ar"), "Give other coefficients, or a C0.")

        def settled(point: Floats) -> dict[str, Any]:
            ar, ma = self._coefficients(point[:, None])
            return {"ar": ar[:, 0].tolist(), "ma": ma[:, 0].tolist()}

        return Draft(
            block=lambda values: arma(*self._coefficients(values)),
            variance=None,
            usual_drift=0.3,
            unknowns=[_PARTIAL] * sum(self.sought),
            settled=settled,
        )

    def _coefficients(self, partials: Floats) -> tuple[Floats, Floats]:
        """Stationary and invertible, whatever the values of the unknowns."""
        ar, ma = np.split(partials, [self.sought[0]])
        return (
            from_partials(ar) if self.ar is None else np.array(self.ar)[:, None],
            -from_partials(ma) if self.ma is None else np.array(self.ma)[:, None],
        )
