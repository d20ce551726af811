"""Checking rows against a series, and working them into its plan. This touches no database."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from priorcast.data.categories import (
    Incidental,
    has_text,
    new_categories,
    new_category_warnings,
    sources_of,
)
from priorcast.data.series import as_columns
from priorcast.data.stamps import parse_stamp
from priorcast.data.tables.numbers import is_missing
from priorcast.errors import Caveat, InvalidInput
from priorcast.limits import check_limit
from priorcast.service.series.schemas import PlannedStep
from priorcast.service.series.state.plan import Plan, Planned, step_of
from priorcast.service.series.state.series import Series
from priorcast.service.series.updates import refusals
from priorcast.service.series.updates.steps import gathers

_PASSED_KEPT = 400  # entries, for late values and for undoing a mistyped date
_LONGEST_TEXT = 200


class Revised(NamedTuple):
    """What became of a row. It has no step if the series' calendar cannot place it yet."""

    t: int | None
    ds: str | None
    status: Literal["planned", "unchanged", "passed"]


class Revision:
    """A plan, as the rows so far have left it."""

    def __init__(self, series: Series, plan: Plan) -> None:
        config = series.config
        self._series, self._calendar = series, series.as_forecast().config.calendar
        self._fixed = None if config.provisional else config.calendar
        self._names = sources_of(config.regressors, config.regressors)
        self._entries: dict[int | str, Planned] = dict(plan.entries)
        if self._fixed:
            self._entries = dict(plan.by_step(self._fixed).items())
        self._texts: dict[str, list[Any]] = {}
        self._unused: set[str] = set()

    @property
    def plan(self) -> Plan:
        steps = sorted(t for t in self._entries if isinstance(t, int))
        dropped = max(sum(t <= self._series.row.n for t in steps) - _PASSED_KEPT, 0)
        stamps = [ds for ds in self._entries if isinstance(ds, str)]
        kept: list[int | str] = [*steps[dropped:], *stamps]
        return Plan({at: self._entries[at] for at in kept if self._entries[at]})

    @property
    def warnings(self) -> list[Caveat]:
        warnings = new_category_warnings(self._texts, self._series.config.regressors)
        if unused := sorted(self._unused):
            message = (
                f"These columns are not among the series' regressors, and were not used: {unused}."
            )
            warnings.append({"code": "columns_ignored", "message": message})
        return warnings

    def take(self, row: PlannedStep) -> Revised:
        """Set the regressors that the row names, or raise having changed nothing."""
        x, (at, t) = self._checked(row.x), self._place(row)
        ds = self._calendar.stamps(np.array([t]))[0] if self._calendar and t is not None else row.ds
        if t is not None and t <= self._series.row.n:
            return Revised(t, ds, "passed")
        changed = t is not None and at != t and self._set(t, dict.fromkeys(x))
        changed |= self._set(at, x)
        for name in x.keys() - self._series.config.regressors:
            self._texts.setdefault(name, []).append(x[name])
        return Revised(t, ds, "planned" if changed else "unchanged")

    def _set(self, at: int | str, x: Mapping[str, Any]) -> bool:
        old = self._entries.get(at, {})
        self._entries[at] = {name: v for name, v in {**old, **x}.items() if v is not None}
        return self._entries[at] != old

    def _place(self, row: PlannedStep) -> tuple[int | str, int | None]:
        """Return what the row is kept under, and its step."""
        series, t = self._series, row.t
        if row.ds is not None and self._fixed:
            t = int(self._fixed.steps([row.ds], snap=gathers(series, adding=False))[0])
        elif row.ds is not None:
            if series.last and not series.config.calendar:
                raise refusals.no_dates(series)
            parse_stamp(row.ds)
            check_limit("max_horizon", len(self._entries), "The number of planned steps", ("ds",))
            return row.ds, step_of(self._calendar, row.ds)
        assert t is not None
        what, remedy = "The number of steps up to the planned one", "Correct it if it is a slip."
        check_limit("max_horizon", t - series.row.n, what, ("ds" if row.ds else "t",), remedy)
        return t, t

    def _checked(self, sent: Mapping[str, Any]) -> dict[str, Any]:
        """Return the values to set. Of a table's cells, those that say nothing are left out."""
        x, known = {}, self._series.config.regressors
        for name, value in sent.items():
            if name not in self._names:
                if isinstance(value, Incidental) or value == "":
                    self._unused.update([name] if value else [])
                    continue
                raise _unknown(self._series, name, self._names)
            if not isinstance(value, str):  # a category's code may come as a number
                x[name] = value if value is None or name in known else f"{value:.15g}"
            elif name in known and not is_missing(value):
                detail = f"x.{name} is {value[:40]!r}, but that regressor holds numbers. Send one."
                raise InvalidInput("invalid_number", detail, ("x", name))
            elif name not in known and (value or not new_categories(name, [value], known)):
                x[name] = str(value)[:_LONGEST_TEXT]
        return x


def first_regressors(rows: Iterable[PlannedStep], known: Sequence[str]) -> tuple[str, ...]:
    """Return the columns that a series with no steps gains from these rows, as from an update."""
    cells: dict[str, list[Any]] = {}
    for row in rows:
        for name, value in row.x.items():
            if value is not None:
                cells.setdefault(name, []).append(value)
    names = {*known, *sources_of(known, known)}
    x = {
        name: values if has_text(values) else [0.0]
        for name, values in cells.items()
        if name not in names and any(value != "" for value in values)
    }
    columns = tuple(as_columns(x, "x"))
    check_limit("max_states", len(known) + len(columns), "The number of regressors", ("x",))
    return columns


def _unknown(series: Series, name: str, names: Sequence[str]) -> InvalidInput:
    return InvalidInput(
        "unknown_regressor",
        f"{name!r} is not among the regressors of series {series.row.id!r}, which are {names}. "
        "Leave it out, or give the series that regressor's history first.",
        ("x", name),
    )
