"""What an update has to know of a series besides its model and its state."""

from dataclasses import dataclass, fields
from functools import cached_property, lru_cache

import orjson

from priorcast.core.dlm.monitor import Mode, Monitor
from priorcast.data.calendar import Calendar
from priorcast.data.grid import Absent, Duplicates
from priorcast.errors import Caveat

_STORED_NAMES = {"last_fit_error": "trouble"}
_FIELD_NAMES = {stored: name for name, stored in _STORED_NAMES.items()}
_ALWAYS_STORED = 11  # the first fields, which release 0.1.0 had


@dataclass(frozen=True, kw_only=True)
class SeriesConfig:
    """This is stored as JSON, whose text is part of the fingerprint of a series' first request.

    So a new field needs a default, and is left out of the text while it has that value.
    """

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
    last_fit_error: Caveat | None = None  # why learning last failed
    absent: Absent = "missing"  # what a step that is skipped becomes
    first: int = 1  # the steps before this one have been deleted
    keep_steps: int | None = None
    filling: bool = False  # step n + 1 has events, and may get more
    alerts_expired_through: int = 0  # the last step of an alert that has expired

    @property
    def known_freq(self) -> str | None:
        return self.calendar.freq if self.calendar else self.freq

    @cached_property
    def monitoring(self) -> Monitor:
        return Monitor(self.monitor, self.sensitivity)

    def to_text(self) -> str:
        values = {
            _STORED_NAMES.get(field.name, field.name): getattr(self, field.name)
            for at, field in enumerate(fields(self))
            if at < _ALWAYS_STORED or getattr(self, field.name) != field.default
        }
        values["calendar"] = self.calendar and self.calendar.to_json()
        return orjson.dumps(values).decode()


@lru_cache(maxsize=20_000)
def read_config(text: str) -> SeriesConfig:
    values = {_FIELD_NAMES.get(name, name): value for name, value in orjson.loads(text).items()}
    values["calendar"] = values.get("calendar") and Calendar.from_json(values["calendar"])
    values["regressors"] = tuple(values.get("regressors", ()))
    return SeriesConfig(**values)
