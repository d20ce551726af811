"""The columns that a model regresses on: the caller's regressors, holidays and the calendar's."""

from collections.abc import Mapping
from typing import Literal, Self

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.data.calendar import Calendar
from priorcast.data.categories import source_of
from priorcast.errors import InvalidInput
from priorcast.models.calendar.columns import Clock, LastYear, Recurring, TradingDays
from priorcast.models.calendar.cycles import ClosureProfile
from priorcast.models.calendar.holidays import Holiday
from priorcast.schema import Strict

_ByStep = ClosureProfile | Recurring | LastYear  # which may depend on how steps are numbered
Derived = _ByStep | TradingDays | Clock


class Regressor(Strict):
    name: str
    centre: float = 0.0  # taken off each value
    above: bool = False  # only the excess over the centre counts, which lets a response bend


class KnownVariance(Regressor):
    """Each value's own variance. Where the future's is not given, it is the typical one."""

    typical: float

    def values(self, x: Mapping[str, Floats], count: int, field: str) -> Floats:
        if field == "x_future" and self.name not in x:
            return np.full(count, self.typical)
        values = _supplied(x, self.name, count, field)
        if (values < 0).any():
            detail = f"{field}.{self.name} holds {np.nanmin(values):g}, but it is the variance of "
            raise InvalidInput("negative_variance", detail + "y. Correct it.", (field, self.name))
        return values


class Scheduled(Strict):
    """An entry of V, W, F or G that the spec lists by step. `name` is the path to that list."""

    name: str
    by_step: tuple[float, ...]

    def values(self, steps: range) -> tuple[float, ...]:
        if steps[-1] > len(self.by_step):
            detail = f"{self.name} has {len(self.by_step):,} steps, but {steps[-1]:,} are needed. "
            detail += "Give one for each step of the history and the horizon."
            raise InvalidInput("too_few_steps", detail, ("model",))
        return self.by_step[steps.start - 1 : steps.stop - 1]


class Inputs(Strict):
    """In the order of the engine's x. It is stored with a model, as JSON."""

    columns: tuple[KnownVariance | Scheduled | Regressor | Holiday | Derived, ...] = ()

    @property
    def regressors(self) -> list[str]:
        """The names that the caller has to supply."""
        return list(dict.fromkeys(c.name for c in self.columns if isinstance(c, Regressor)))

    def delayed(self, calendar: Calendar | None, steps: int) -> Self:
        """Return the same columns under a calendar that numbers each step so much later."""
        columns = tuple(
            each.delayed(calendar, steps) if isinstance(each, _ByStep) else each
            for each in self.columns
        )
        return self.model_copy(update={"columns": columns})

    def matrix(
        self,
        x: Mapping[str, Floats],
        calendar: Calendar | None,
        steps: range,
        field: Literal["x", "x_future"] = "x",
    ) -> Floats:
        """Return (len(steps), columns), from regressors that begin at the first of those steps."""
        matrix = np.empty((len(steps), len(self.columns)))
        days = None
        for j, column in enumerate(self.columns if steps else ()):
            if isinstance(column, KnownVariance):
                matrix[:, j] = column.values(x, len(steps), field)
                continue
            if isinstance(column, Scheduled):
                matrix[:, j] = column.values(steps)
                continue
            if isinstance(column, Regressor):
                matrix[:, j] = _supplied(x, column.name, len(steps), field) - column.centre
                if column.above:
                    matrix[:, j] = np.maximum(matrix[:, j], 0)
                continue
            if isinstance(column, Derived):
                matrix[:, j] = column.values(calendar, np.arange(steps.start, steps.stop))
                continue
            if calendar is None:
                detail = "The model has holidays, but the series has no dates. Send ds."
                raise InvalidInput("missing_dates", detail, ("ds",))
            if days is None:
                days = calendar.dates(np.arange(steps.start, steps.stop + 1))
            matrix[:, j] = column.counts(days)
        return matrix


def _supplied(x: Mapping[str, Floats], name: str, count: int, field: str) -> Floats:
    values, code, name = x.get(name), f"missing_{field}", source_of(name)
    if values is None or len(values) < count:
        found = "is missing" if values is None else f"has {len(values)} values"
        detail = f"{field}.{name} {found}, but the model needs one for each of {count} steps. "
        raise InvalidInput(code, detail + f"Send {field}: {{{name!r}: [...]}}.", (field, name))
    if field == "x_future" and (absent := np.isnan(values[:count])).any():
        row = int(absent.argmax())
        detail = f"x_future.{name}[{row}] is null. Give the value that you expect there."
        raise InvalidInput(code, detail, (field, name, row))
    return values[:count]
