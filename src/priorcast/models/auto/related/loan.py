"""What a group of related series lends to one of them. It is plain data, and exports carry it."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from priorcast.core.arrays import Floats
from priorcast.models.calendar.shared import Moderate, Shared
from priorcast.models.regressors import Absence, Regressor, Response
from priorcast.schema import Number, Strict

Variance = Annotated[float, Field(ge=0, le=1e200)]
Moments = tuple[Annotated[float, Field(ge=-500, le=500)], Annotated[float, Field(gt=0, le=1e3)]]
Hyperparameter = Literal[
    "level", "slope", "slope_life", "drift", "memory", "memory_life", "transform", "fade"
]


class LentEffect(Strict):
    """A column of the group's regressors, and what a unit of it adds to a series' log."""

    column: Regressor | Absence | Response
    mean: Annotated[float, Field(ge=-1e200, le=1e200)]
    variance: Variance  # of a series' own about that
    gate: Annotated[float, Field(ge=-1e200, le=1e200)] = 0.0  # and to its log odds of being open


class Loan(Strict):
    """Steps are the group's. Each pair is a mean, and the variance of a series' own about it."""

    group: str = Field(max_length=10_000)  # its name, for people
    lenders: int = Field(ge=1)
    first: str | None = Field(max_length=100)  # the stamp of step 1, if the series have dates
    clock: int | None = Field(None, ge=-(2**59), le=2**59)  # its local time, in microseconds
    steps: int = Field(ge=1, le=2**40)  # that it was learned from
    columns: tuple[Shared, ...] = Field(min_length=3, max_length=4)  # as `Shared` lists them
    loading: Moments  # on the common factor
    size: Moments  # the log of a series' size, where that factor is 0
    mean_size: Moderate  # and the log of the mean of those
    counts: bool  # whether most are counts
    cumulative: bool = False  # and running totals, of whose increases all the rest speaks
    shift: Number = 0.0  # that was added to the values, if they can be negative
    effects: tuple[LentEffect, ...] = ()
    relative: tuple[str, ...] = ()  # regressors that count in proportion to a series' own median
    hyperparameters: dict[Hyperparameter, Moments] = {}  # in the space of the prior
    unit: Moments | None = None  # the log of the relative variance of a step's change
    dispersion: Moments | None = None  # the log of 1 / size


@dataclass(frozen=True)
class Group:
    """All that a group lends. A lender's own noise is taken out of the factor that it gets."""

    loan: Loan
    own: dict[str, Floats]  # by a lender's id, what to add at each step; the last one goes on

    def for_one(self, series_id: str) -> "Group":
        """Return it without what only its other lenders need."""
        return Group(self.loan, {series_id: self.own[series_id]} if series_id in self.own else {})

    def lent_to(self, series_id: str | int) -> Loan | None:
        """Return the loan for a series, unless that is the only lender."""
        if (own := self.own.get(str(series_id))) is None:
            return self.loan
        if self.loan.lenders == 1:
            return None
        factor, *rest = self.loan.columns
        own = np.pad(own, (0, len(factor.by_step) - len(own)), "edge")
        factor = factor.model_copy(update={"by_step": as_logs(own + factor.by_step)})
        changes: dict[str, Any] = {"columns": (factor, *rest), "lenders": self.loan.lenders - 1}
        return self.loan.model_copy(update=changes)


def as_logs(values: Floats) -> tuple[float, ...]:
    """Return logs with no more digits than a stored column needs."""
    digits = 3 - int(np.floor(np.log10(np.ptp(values) or 1.0)))
    return tuple(values.clip(-1e3, 1e3).round(digits).tolist())
