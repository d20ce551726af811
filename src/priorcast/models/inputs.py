"""The columns that a model regresses on: the caller's regressors, holidays and the calendar's."""

from collections.abc import Mapping, Sequence
from typing import Literal, Self

import numpy as np

from priorcast.core.arrays import Floats
from priorcast.data.calendar import Calendar
from priorcast.data.categories import source_of
from priorcast.errors import InvalidInput
from priorcast.models.calendar.columns import Clock, LastYear, Recurring, SeasonProfile, TradingDays
from priorcast.models.calendar.cycles import ClosureProfile
from priorcast.models.calendar.holidays import Holiday
from priorcast.schema import Strict

# These may depend on how the steps are numbered.
_ByStep = ClosureProfile | Recurring | LastYear | SeasonProfile | Clock
Derived = _ByStep | TradingDays
_NOVELTY_PACE = 1.7  # so that a usual effect's worth of excess adds about the doubt of one


class Regressor(Strict):
    name: str
    centre: float = 0.0  # taken off each value
    above: bool = False  # only the excess over the centre counts, which lets a response bend
    seen: tuple[float, float] | None = None  # its range in the history, beyond which it levels off
    span: float = 1.0  # the change in it that would usually move the series by 100%
    reach: float | None = None  # how far beyond that range it counts, if less than that is wide

    def column(self, values: Floats) -> Floats:
        values = self.within_reach(values) - self.centre
        return np.maximum(values, 0) if self.above else values

    def within_reach(self, values: Floats) -> Floats:
        """Draw values in, so that none lies far from the range seen."""
        if self.seen is None:
            return values
        inside, width = np.clip(values, *self.seen), self.seen[1] - self.seen[0] or self.span
        width = min(width, self.reach or width)
        return np.asarray(inside + width * np.tanh((values - inside) / width))


class Novelty(Strict):
    """From 0 to 1, how far the regressors go beyond where their effects level off.

    It is 0 throughout the history, so its coefficient adds nothing but doubt.
    """

    component: Literal["novelty"] = "novelty"
    weights: tuple[float, ...] = ()  # by regressor's column, how large its effect may be

    def values(self, excesses: Sequence[Floats]) -> Floats:
        squares = sum((w * each) ** 2 for w, each in zip(self.weights, excesses, strict=False))
        return np.asarray(np.tanh(_NOVELTY_PACE * np.sqrt(squares)))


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


Column = KnownVariance | Scheduled | Regressor | Novelty | Holiday | Derived


class Inputs(Strict):
    """In the order of the engine's x. It is stored with a model, as JSON."""

    columns: tuple[Column, ...] = ()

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
        days, beyond = None, []
        for j, column in enumerate(self.columns if steps else ()):
            if isinstance(column, KnownVariance):
                matrix[:, j] = column.values(x, len(steps), field)
                continue
            if isinstance(column, Scheduled):
                matrix[:, j] = column.values(steps)
                continue
            if isinstance(column, Regressor):
                values = _supplied(x, column.name, len(steps), field)
                matrix[:, j] = column.column(values)
                beyond.append((values - column.within_reach(values)) / column.span)
                continue
            if isinstance(column, Novelty):
                matrix[:, j] = column.values(beyond)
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
