"""A group's loan as an export carries it. It comes back as a caller's input, and is checked."""

import math
from typing import Self

from pydantic import Field, model_validator

from priorcast.models.auto.related.loan import Loan
from priorcast.models.interventions import Step
from priorcast.models.regressors import Regressor, Response
from priorcast.schema import Strict

_SHARED = ("related", "related_lasting", "related_fleeting", "related_closures")
_MOST_LENT, _MOST_LAGS = 50_000, 10_000  # a group is learned from 10,000 steps at most


class CarriedLoan(Strict):
    """What a series' group lends it, as an export has it. It serves until stored series lend."""

    freq: str | None = Field(max_length=40, description="That of the group's steps.")
    timezone: str | None = Field(None, max_length=100)
    n: Step = Field(description="The group's last step.")
    next_ds: str | None = Field(
        max_length=64, description="The stamp of the step after that, if it has dates."
    )
    loan: Loan

    @model_validator(mode="after")
    def _could_be_learned(self) -> Self:
        columns = self.loan.columns
        if tuple(each.component for each in columns) != _SHARED[: len(columns)]:
            raise ValueError(f"loan.columns has to be in the order {', '.join(_SHARED)}")
        if max(len(self.loan.effects), *(len(each.by_step) for each in columns)) > _MOST_LENT:
            raise ValueError(f"loan has a list of more than {_MOST_LENT:,} items")
        if self.next_ds is not None and None in (self.loan.first, self.freq):
            raise ValueError("next_ds needs freq and loan.first")
        for i, effect in enumerate(self.loan.effects):
            if not _is_sound(effect.column):
                raise ValueError(f"loan.effects[{i}].column is damaged; export the series again")
        return self


def _is_sound(column: object) -> bool:
    """Return whether a lent column has numbers such as learning gives."""
    if isinstance(column, Regressor):
        low, high = column.seen or (0.0, 0.0)
        sizes = column.span, column.reach or 0.0, column.free, high - low
        finite = all(map(math.isfinite, (column.centre, *column.line, *sizes)))
        positive = column.span > 0 and (column.centre > 0 or not column.log)
        return finite and positive and min(sizes) >= 0
    if isinstance(column, Response):
        counts = len(column.weights), column.source + 1, *column.lengths
        bounded = all(1 <= each <= _MOST_LAGS for each in counts)
        timed = bool(column.lengths) or column.anchor != "end"
        return bounded and timed and all(map(math.isfinite, column.weights))
    return True
