"""What an update has to know of a series besides its model and its state."""

from dataclasses import dataclass, fields
from functools import cached_property, lru_cache

import orjson

from priorcast.core.dlm.monitor import Mode, Monitor
from priorcast.service.errors import Caveat
from priorcast.service.ingest.calendar import Calendar
from priorcast.service.ingest.grid import Duplicates


@dataclass(frozen=True, kw_only=True)
class Layout:
    """Stored as JSON by field name, so a new field needs a default."""

    model_type: str = "auto"
    sampled: bool = False  # the bank is a posterior's draws
    monitor: Mode = "off"
    sensitivity: float = 1.0
    calendar: Calendar | None = None
    provisional: bool = False  # the calendar is a guess from fewer than three stamps
    freq: str | None = None  # as it was given
    timezone: str | None = None
    duplicates: Duplicates = "error"
    regressors: tuple[str, ...] = ()
    trouble: Caveat | None = None  # why learning last failed

    @property
    def known_freq(self) -> str | None:
        return self.calendar.freq if self.calendar else self.freq

    @cached_property
    def watch(self) -> Monitor:
        return Monitor(self.monitor, self.sensitivity)

    def to_text(self) -> str:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        values["calendar"] = self.calendar and self.calendar.to_json()
        return orjson.dumps(values).decode()


@lru_cache(maxsize=20_000)
def read_layout(text: str) -> Layout:
    values = orjson.loads(text)
    values["calendar"] = values.get("calendar") and Calendar.from_json(values["calendar"])
    return Layout(**values | {"regressors": tuple(values.get("regressors", ()))})
