"""A series' plan: the values that its regressors are going to have.

Updates only read it. So it still holds steps that have passed, which a late value can use, and
which are planned again if the end is cut off.
"""

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from typing import NamedTuple

import orjson
from sqlalchemy import Connection

from priorcast.data.calendar import Calendar
from priorcast.errors import InvalidInput
from priorcast.service.series.state.config import read_config
from priorcast.service.series.state.series import Series
from priorcast.service.storage import plans
from priorcast.service.storage.series import SeriesRow

Planned = dict[str, float | str]  # a step's regressors, as callers name them


class Plan(NamedTuple):
    """An entry is under its step's number, or under a stamp while the calendar may yet change."""

    entries: Mapping[int | str, Planned]

    def by_step(self, calendar: Calendar | None) -> dict[int, Planned]:
        """Return the entries that this calendar has steps for."""
        steps = {t: x for t, x in self.entries.items() if isinstance(t, int)}
        for ds, x in self.entries.items():
            if isinstance(ds, str) and (t := step_of(calendar, ds)) is not None:
                steps[t] = steps.get(t, {}) | x
        return steps

    def unplaced(self, calendar: Calendar | None) -> dict[str, Planned]:
        """Return the other entries."""
        stamps = ((ds, x) for ds, x in self.entries.items() if isinstance(ds, str))
        return {ds: x for ds, x in stamps if step_of(calendar, ds) is None}

    def shifted(self, by: int) -> "Plan":
        return Plan({t + by if isinstance(t, int) else t: x for t, x in self.entries.items()})

    def only(self, names: Collection[str]) -> "Plan":
        """Return the plan of these regressors."""
        kept = {at: {k: v for k, v in x.items() if k in names} for at, x in self.entries.items()}
        return Plan({at: x for at, x in kept.items() if x})

    def to_text(self) -> str:
        return orjson.dumps(list(self.entries.items()), option=orjson.OPT_SORT_KEYS).decode()


NO_PLAN = Plan({})


def step_of(calendar: Calendar | None, ds: str) -> int | None:
    with suppress(InvalidInput):
        return int(calendar.steps([ds])[0]) if calendar else None
    return None


def plan_of(connection: Connection, series: Series) -> Plan:
    """Return the series' plan. If it has none, this costs no query."""
    text = plans.find(connection, series.row.key) if series.config.has_plan else None
    return _read(text) if text else NO_PLAN


def plans_of(connection: Connection, rows: Iterable[SeriesRow | None]) -> dict[int, Plan]:
    """Return by key the plans of those series that have one."""
    keys = [row.key for row in rows if row and read_config(row.config).has_plan]
    return {key: _read(text) for key, text in plans.find_each(connection, keys).items()}


def _read(text: str) -> Plan:
    return Plan(dict(orjson.loads(text)))


def with_plan(connection: Connection, series: Series, plan: Plan) -> Series:
    """Write the plan, and return the series for the caller to stage."""
    if plan.entries:
        plans.save(connection, [(series.row.key, plan.to_text())])
    elif series.config.has_plan:
        plans.delete(connection, series.row.key)
    has_plan = bool(plan.entries)
    return series if has_plan == series.config.has_plan else series.configured(has_plan=has_plan)


def step_name(series: Series, t: int) -> str:
    return series.name_of(t) if series.config.calendar else f"step {t}"
