"""The columns that a model regresses on: the caller's regressors, holidays and the calendar's."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, Literal, Self, get_args

import numpy as np
from pydantic import field_validator

from priorcast.core.arrays import NO_ROWS, Floats
from priorcast.core.dlm.bank import Bank
from priorcast.core.levelling import COLUMN, EXCESS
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

    @property
    def regressors(self) -> list[str]:
        """The names that the caller has to supply."""
        return list(dict.fromkeys(c.name for c in self.columns if isinstance(c, Regressor)))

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
        matrix, count = np.empty((len(steps), len(self.columns))), len(steps)
        days, beyond, doubts = None, [], dict[int, Any]()
        for j, column in enumerate(self.columns if steps else ()):
            if isinstance(column, KnownVariance):
                matrix[:, j] = column.values(x, count, field)
            elif isinstance(column, Scheduled):
                matrix[:, j] = column.values(steps)
            elif isinstance(column, Regressor):
                values = _supplied(x, column.name, count, field)
                rows = column.levelled(values)
                matrix[:, j], doubts[j] = rows[COLUMN], np.isnan(values)
                beyond.append(rows[EXCESS])
            elif isinstance(column, Absence):
                matrix[:, j] = np.isnan(x[column.of][:count])
            elif isinstance(column, Response):
                assert after or steps.start == 1, "lags need the bank that the steps come after"
                past = after.state.past_x if after else self.no_past
                ahead = foreseen or field == "x_future"
                matrix[:, j], doubts[j] = self._response(column, past, x, count, ahead)
            elif isinstance(column, Novelty):
                matrix[:, j] = column.values(beyond)
            elif isinstance(column, Doubt):
                matrix[:, j] = column.values(doubts)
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

    def _response(
        self, column: Response, past: Floats, x: Mapping[str, Floats], count: int, foreseen: bool
    ) -> tuple[Floats, Floats]:
        source, values = (
            self.columns[column.source],
            x[column.of][: count + column.memory * foreseen],
        )
        assert isinstance(source, Regressor)
        known = count + np.append(np.isnan(values[count:]), True).argmax()
        own = np.append(past[-column.memory :, column.source], source.column(values[:known]))
        mean, sd = column.values(np.nan_to_num(own), foreseen=foreseen)
        return mean[:count], sd[:count]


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
