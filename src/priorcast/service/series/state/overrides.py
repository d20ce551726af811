"""A series' overrides. They change its forecasts, and nothing else: its model never sees them."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import orjson
from sqlalchemy import Connection

from priorcast.core.overrides import Overrides
from priorcast.data.calendar import Calendar
from priorcast.errors import InvalidInput
from priorcast.limits import check_limit
from priorcast.service.series.override_spec import OverrideSpec
from priorcast.service.series.state.series import Series, step_named
from priorcast.service.storage import overrides

_NO_END = 2**31 - 1


class Entry(NamedTuple):
    """A series' part in an override. Its steps are kept by their stamps, if they have any."""

    first: int | str
    last: int | str
    value: float | None
    percent: float | None
    note: str | None
    tags: list[str] | None = None  # by which the series was chosen
    shares: list[float] | None = None  # by step, of a `value` that is its group's total

    def steps(self, calendar: Calendar | None) -> range:
        if isinstance(self.first, int) and isinstance(self.last, int):
            return range(self.first, self.last + 1)
        if calendar is None:  # its group no longer lends it dates
            return range(0)
        first, last = (calendar.steps([str(ds)], snap=True)[0] for ds in (self.first, self.last))
        return range(first, last + 1)

    def to_text(self) -> str:
        return orjson.dumps({k: v for k, v in self._asdict().items() if v is not None}).decode()


def read_entry(text: str) -> Entry:
    return Entry._make(map(orjson.loads(text).get, Entry._fields))


def overridden_steps(series: Series, spec: OverrideSpec) -> range:
    """Return the steps that an override names."""
    first = step_named(series, start := spec.t or str(spec.ds), "ds")
    last = step_named(series, spec.until or start, "until")
    if last < first:
        detail = "until is before the override's first step. Swap the two."
        raise InvalidInput("invalid_override", detail, ("until",))
    what, remedy = "The number of steps up to the override's last", "Correct it if it is a slip."
    check_limit("max_horizon", last - series.row.n, what, ("until",), remedy)
    return range(first, last + 1)


def entry_for(series: Series, spec: OverrideSpec, steps: range) -> Entry:
    calendar, ends = series.as_forecast().config.calendar, [steps[0], steps[-1]]
    first, last = calendar.stamps(np.array(ends)) if calendar else ends
    return Entry(first, last, spec.value, spec.percent, spec.note)


def carried_overrides(entry: Entry, calendar: Calendar | None) -> list[dict[str, Any]]:
    """Return an entry as overrides of its series alone: one for each step, if it has shares."""
    parts = [entry]
    if entry.shares:
        steps = entry.steps(calendar)
        at: list[Any] = (calendar and calendar.stamps(np.array(steps))) or list(steps)
        pairs = zip(at, entry.shares, strict=False)
        parts = [entry._replace(first=step, last=step, value=share) for step, share in pairs]
    return [{name: v for name, v in as_stated(each).items() if v is not None} for each in parts]


def as_stated(entry: Entry) -> dict[str, Any]:
    """Return the fields of the override that would make this entry."""
    when = {"ds": None, "t": None} | {"ds" if isinstance(entry.first, str) else "t": entry.first}
    size = {"value": entry.value, "percent": entry.percent}
    return when | {"until": entry.last, **size, "note": entry.note}


def entries_of(connection: Connection, series: Series) -> list[Entry]:
    rows = overrides.of_series(connection, series.row.key) if series.config.overridden_until else []
    return [read_entry(row.entry) for row in rows]


def with_overrides(series: Series, entries: Iterable[Entry], *, besides: int = 0) -> Series:
    """Note the last step that these entries cover, or `besides` if that is later."""
    config = series.config
    settled = config.calendar is not None and not config.provisional
    ends = (
        each.steps(config.calendar)[-1] if settled or isinstance(each.last, int) else _NO_END
        for each in entries
    )
    return series.configured(overridden_until=max(besides, max(ends, default=0)))


def overrides_of(connection: Connection, series: Series, steps: range) -> Overrides | None:
    """Return those of these steps, if there are any. At each step the latest one holds."""
    if series.config.overridden_until < steps.start:
        return None
    found = Overrides(np.full(len(steps), np.nan), np.full(len(steps), np.nan))
    calendar = series.as_forecast().config.calendar
    for entry in entries_of(connection, series):
        own = entry.steps(calendar)
        t = np.arange(max(own.start, steps.start), min(own.stop, steps.stop))
        value = np.take(entry.shares, t - own.start, mode="clip") if entry.shares else entry.value
        found.value[t - steps.start] = value
        found.factor[t - steps.start] = None if entry.percent is None else 1 + entry.percent / 100
    return found if found.steps.any() else None
