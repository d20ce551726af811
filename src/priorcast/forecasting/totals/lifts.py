"""What regressors add to a series. Its groups are forecast without that, and then get it back."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.coefficients import usual_levels
from priorcast.data.series import Columns, as_columns
from priorcast.models.inputs import Inputs, KnownVariance
from priorcast.models.regressors import Absence, Regressor, Response

_NEARLY_CLOSED = 0.2  # a step that regressors bring below this share says little of the usual level


class Lift(NamedTuple):
    usual: float  # the present level, where the regressors are at their past means
    added: Floats  # and what they add to that at each past step, and then each future one


class Adjustment(NamedTuple):
    """A group's value is `factor` times what it would usually be, plus `offset`."""

    factor: Floats
    offset: Floats

    @classmethod
    def of(cls, usual: float, added: Floats, *, signed: bool) -> Self:
        if signed or not usual > 0:
            return cls(np.ones(len(added)), added)
        return cls(np.maximum(1 + added / usual, 0), np.zeros(len(added)))

    def taken_out(self, y: Floats) -> Floats:
        factor = self.factor[: len(y)]
        return (y - self.offset[: len(y)]) / np.where(factor < _NEARLY_CLOSED, np.nan, factor)

    def put_back(self, values: Floats, steps: slice) -> Floats:
        return np.asarray(values * self.factor[steps] + self.offset[steps])


def lift_of(
    bank: Bank, inputs: Inputs, y: Floats, x: Mapping[str, Floats], x_future: Columns | None, h: int
) -> Lift | None:
    """Return it for the steps of y, whose regressors are x, and h more. None if it has none."""
    at = [
        j
        for j, each in enumerate(inputs.columns)
        if isinstance(each, Regressor | Absence | Response) and not isinstance(each, KnownVariance)
    ]
    if not at:
        return None
    # Lags find their regressor by its place, which only the automatic model's first columns keep.
    own = Inputs(columns=tuple(inputs.columns[j] for j in at))
    future = as_columns(x_future, "x_future", inputs.regressors)
    both = {name: np.append(x[name], future[name][:h]) for name in own.regressors}
    rows = np.zeros((1 + len(y) + h, len(inputs.columns)))
    rows[1:, at] = own.matrix(both, None, range(1, len(y) + h + 1), foreseen=True)
    known = ~np.isnan(rows).any(axis=1) & (np.arange(len(rows)) > 0)
    past = known & (np.arange(len(rows)) <= len(y))
    rows[~known] = rows[past if past.any() else known].mean(axis=0)
    seen = y[~np.isnan(y)]
    with np.errstate(all="ignore"):
        levels = np.nan_to_num(usual_levels(bank, rows, float(seen.mean()) if len(seen) else 0.0))
    return Lift(float(levels[0]), levels[1:] - levels[0])
