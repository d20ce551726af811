"""The columns that a model regresses on: the caller's regressors, holidays and the calendar's."""

from collections.abc import Mapping
from functools import cached_property, lru_cache
from itertools import chain
from typing import Any, Literal, NamedTuple, Self, get_args

import numpy as np
from pydantic import field_validator

from priorcast.core.arrays import NO_ROWS, Floats
from priorcast.core.columns import ABSENCE, DOUBT, LEVELLED, NOVELTY, READY, entry, fill_columns
from priorcast.core.dlm.bank import Bank
from priorcast.data.calendar import Calendar
from priorcast.data.categories import source_of
from priorcast.errors import InvalidInput
from priorcast.models.calendar.columns import Clock, LastYear, Recurring, SeasonProfile, TradingDays
from priorcast.models.calendar.cycles import ClosureProfile
from priorcast.models.calendar.holidays import Holiday
from priorcast.models.calendar.occasions import Around, DaysOff
from priorcast.models.calendar.shared import Shared
from priorcast.models.regressors import Absence, Doubt, Novelty, Regressor, Response
from priorcast.schema import Strict

# These may depend on how the steps are numbered.
_ByStep = ClosureProfile | Recurring | LastYear | SeasonProfile | Clock | Shared
Derived = _ByStep | TradingDays | Around | DaysOff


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


Column = (
    KnownVariance | Scheduled | Regressor | Absence | Response | Novelty | Doubt | Holiday | Derived
)
_Timed = Scheduled | Holiday | Derived  # these depend on nothing but the step


class Recipe(NamedTuple):
    """How a kernel makes x from the regressors, and from the timed columns."""

    entries: bytes  # as floats; see `core.columns`
    regressors: tuple[str, ...]
    variances: tuple[str, ...]  # those of them that are variances of y
    timed: int  # how many columns are
    memory: int  # the steps that its responses look back, and may look ahead


@lru_cache(maxsize=256)
def _kind_with(fields: frozenset[str], component: str) -> type[Strict] | None:
    """Return the kind of column that has these fields, if only one does."""
    kinds = [
        kind
        for kind in get_args(Column)
        for own in [kind.model_fields]
        if {name for name in own if own[name].is_required()} <= fields <= own.keys()
        and ("component" not in fields or component in get_args(own["component"].annotation))
    ]
    return kinds[0] if len(kinds) == 1 else None


class Inputs(Strict):
    """In the order of the engine's x. It is stored with a model, as JSON."""

    columns: tuple[Column, ...] = ()

    @field_validator("columns", mode="before")
    @classmethod
    def _by_their_fields(cls, columns: Any) -> Any:
        """Trying every kind on every column would be most of the cost of reading a model."""

        def read(each: Any) -> Any:
            kind = isinstance(each, dict) and _kind_with(
                frozenset(each), str(each.get("component"))
            )
            return kind.model_validate(each) if kind else each

        return list(map(read, columns)) if isinstance(columns, list | tuple) else columns

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Leave behind what was worked out from the old columns."""
        copy = super().model_copy(update=update, deep=deep)
        for name in vars(copy).keys() - {"columns"}:
            del vars(copy)[name]
        return copy

    @cached_property
    def recipe(self) -> Recipe:
        columns = self.columns
        names = tuple(dict.fromkeys(c.name for c in columns if isinstance(c, Regressor)))
        variances = tuple(c.name for c in columns if isinstance(c, KnownVariance))
        entries: list[float] = []
        levelled, timed, memory = list[int](), 0, 0
        for j, column in enumerate(columns):
            if isinstance(column, KnownVariance):
                as_given = Regressor(name=column.name)
                entries += entry(LEVELLED, names.index(column.name), as_given.numbers)
            elif isinstance(column, Regressor):
                entries += entry(LEVELLED, names.index(column.name), column.numbers)
                levelled.append(j)
            elif isinstance(column, Absence):
                entries += entry(ABSENCE, names.index(column.of))
            elif isinstance(column, Response):
                if column.source not in levelled:
                    raise ValueError("a response has to come after its regressor")
                entries += column.entry()
                memory = max(memory, column.memory)
            elif isinstance(column, Novelty):
                entries += entry(NOVELTY, 0, [*chain(*zip(levelled, column.weights, strict=False))])
            elif isinstance(column, Doubt):
                if not all(0 <= source < j for source, _ in column.sizes):
                    raise ValueError("a doubt has to come after its columns")
                entries += entry(DOUBT, 0, [*chain(*column.sizes)])
            else:
                entries += entry(READY, timed)
                timed += 1
        return Recipe(np.array(entries, float).tobytes(), names, variances, timed, memory)

    @property
    def regressors(self) -> list[str]:
        """The names that the caller has to supply."""
        return list(self.recipe.regressors)

    @cached_property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """Those of the regressors in the history, where they are known."""
        return {c.name: c.seen for c in self.columns if isinstance(c, Regressor) and c.seen}

    @cached_property
    def has_unmeasured(self) -> bool:
        """Whether some regressor has had nulls in the history, or has never changed there."""
        own = (each for each in self.columns if isinstance(each, Regressor))
        return any(c.filled or (c.seen and c.seen[0] == c.seen[1]) for c in own)

    @property
    def holidays(self) -> list[Holiday]:
        """All those on whose dates it depends."""
        around = [each for each in self.columns if isinstance(each, Around)]
        further = [day for each in around for day in (each.holiday, each.until) if day]
        return [each for each in self.columns if isinstance(each, Holiday)] + further

    @property
    def no_past(self) -> Floats:
        """A bank's `past_x` before the first step, when each regressor counts as usual."""
        responses = [each for each in self.columns if isinstance(each, Response)]
        if not responses:
            return NO_ROWS
        return np.zeros((max(c.memory for c in responses), 1 + max(c.source for c in responses)))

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
        *,
        after: Bank | None = None,
        foreseen: bool = False,
    ) -> Floats:
        """Return (len(steps), columns), from regressors that begin at the first of those steps.

        Lags are read from the bank that the steps come `after`. Where the regressors are
        `foreseen`, as they are in x_future, a step may know when its campaign is going to end.
        """
        recipe, count = self.recipe, len(steps)
        if not (steps and self.columns):
            return np.empty((count, len(self.columns)))
        if recipe.timed == len(self.columns):
            return self.timed(calendar, steps)
        assert after or steps.start == 1 or not recipe.memory, "lags need the bank before them"
        foreseen = foreseen or field == "x_future"
        given = self._given(x, count, recipe.memory * foreseen, field)
        past, matrix = (
            after.state.past_x if after else NO_ROWS,
            np.empty((count, len(self.columns))),
        )
        entries = np.frombuffer(recipe.entries).copy()
        fill_columns(entries, given, self.timed(calendar, steps), past.copy(), foreseen, matrix)
        return matrix

    def timed(self, calendar: Calendar | None, steps: range) -> Floats:
        """Return those of the columns that depend on nothing but the step."""
        columns = [each for each in self.columns if isinstance(each, _Timed)]
        matrix, days = np.empty((len(steps), len(columns))), None
        for j, column in enumerate(columns):
            if isinstance(column, Scheduled):
                matrix[:, j] = column.values(steps)
            elif isinstance(column, Derived):
                matrix[:, j] = column.values(calendar, np.arange(steps.start, steps.stop))
            elif calendar is None:
                detail = "The model has holidays, but the series has no dates. Send ds."
                raise InvalidInput("missing_dates", detail, ("ds",))
            else:
                if days is None:
                    days = calendar.dates(np.arange(steps.start, steps.stop + 1))
                matrix[:, j] = column.counts(days)
        return matrix

    def _given(self, x: Mapping[str, Floats], count: int, beyond: int, field: str) -> Floats:
        """Return a row for each regressor: its values at `count` steps, and at any `beyond`."""
        names = self.recipe.regressors
        variances = {c.name: c for c in self.columns if isinstance(c, KnownVariance)}
        given = np.full((len(names), count + beyond), np.nan)
        for row, name in zip(given, names, strict=True):
            if name in variances:
                row[:count] = variances[name].values(x, count, field)
            else:
                values = _supplied(x, name, count, field, beyond)
                row[: len(values)] = values
        return given


def _supplied(
    x: Mapping[str, Floats], name: str, count: int, field: str, beyond: int = 0
) -> Floats:
    values, code, name = x.get(name), f"missing_{field}", source_of(name)
    if values is None or len(values) < count:
        found = "is missing" if values is None else f"has {len(values)} values"
        detail = f"{field}.{name} {found}, but the model needs one for each of {count} steps. "
        raise InvalidInput(code, detail + f"Send {field}: {{{name!r}: [...]}}.", (field, name))
    if field == "x_future" and (absent := np.isnan(values[:count])).any():
        row = int(absent.argmax())
        detail = f"x_future.{name}[{row}] is null. Give the value that you expect there."
        raise InvalidInput(code, detail, (field, name, row))
    return values[: count + beyond]
