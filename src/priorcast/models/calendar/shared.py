"""A column that related series lend: a value for each step, which repeats beyond its ends."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field

from priorcast.core.arrays import Floats, Ints
from priorcast.data.calendar import Calendar
from priorcast.schema import Strict

Moderate = Annotated[float, Field(ge=-1e3, le=1e3)]  # as logs and log odds are


class Shared(Strict):
    """The common factor's log, the sd of its lasting or fleeting error, or a gate's log odds."""

    component: Literal["related", "related_lasting", "related_fleeting", "related_closures"]
    start: int = Field(ge=-(2**40), le=2**40)  # the step of the first value
    by_step: tuple[Moderate, ...] = Field(min_length=1)
    cycle: int = Field(1, ge=1, le=2**40)  # the steps at each end that are repeated

    @property
    def is_doubt(self) -> bool:
        return self.component in ("related_lasting", "related_fleeting")

    def values(self, calendar: Calendar | None, steps: Ints) -> Floats:
        at, length = steps - self.start, len(self.by_step)
        cycle = min(self.cycle, length)
        before = 0 if self.is_doubt else at % cycle
        at = np.where(at < 0, before, np.where(at < length, at, (at - length) % cycle - cycle))
        return np.asarray(np.array(self.by_step)[at])

    def delayed(self, calendar: Calendar | None, steps: int) -> Self:
        return self.model_copy(update={"start": self.start + steps})
