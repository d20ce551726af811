"""What an update has to know of a series besides its model and its state."""

from contextlib import suppress
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache

import numpy as np
import orjson

from priorcast.core.dlm.monitor import Mode, Monitor
from priorcast.data.calendar import Calendar
from priorcast.data.grid import Absent, Duplicates
from priorcast.errors import Caveat, InvalidInput
from priorcast.service.series.alerting import DEFAULT_ALERTING, Alerting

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
    held_until: int = 0  # `keep_steps` deletes nothing until the series reaches this step
    paused: bool = False  # nor, meanwhile, does it hide anything
    first_key: int = 0  # of its row, if it has since moved to another
    lent_steps: int = 0  # its group's, if its model was learned from no value of its own
    lent_calendar: Calendar | None = None  # which goes on from theirs, while it has no steps
    has_plan: bool = False  # which spares all other series a query
    overridden_until: int = 0  # no override covers a later step
    alerting: Alerting = DEFAULT_ALERTING

    @property
    def known_freq(self) -> str | None:
        return self.calendar.freq if self.calendar else self.freq

    @property
    def freq_to_send(self) -> str | None:
        """The `freq` with which a request would get this calendar again, labels and all."""
        return self.calendar.alias if self.calendar else self.freq

    @cached_property
    def monitoring(self) -> Monitor:
        return Monitor(self.monitor, self.sensitivity)

    @cached_property
    def is_plain(self) -> bool:
        """Whether its steps can be run as they come, and its answers need no standing warning."""
        doubts = self.filling or self.provisional or self.last_fit_error or self.lent_steps
        return not (self.sampled or doubts)

    def stamps(self, first: int, count: int) -> tuple[str, ...] | None:
        """Return the stamps of steps, from a cache that series share whenever they began."""
        if self.calendar is None:
            return None
        common, earlier = self._common_calendar
        return _stamps(common, first - earlier, count)

    def step_at(self, stamp: str) -> int | None:
        """Return the step that has this stamp, if one does, from a cache shared likewise."""
        if self.calendar is None:
            return None
        common, earlier = self._common_calendar
        return None if (step := _step_at(common, stamp)) is None else step + earlier

    @cached_property
    def _common_calendar(self) -> tuple[bytes, int]:
        """The calendar as it would be if it began at a fixed date, and the steps before that."""
        assert self.calendar is not None
        earlier = 0
        with suppress(InvalidInput):
            earlier = int(self.calendar.steps(["2000-01-15T12:00"], snap=True)[0]) - 1
        return orjson.dumps(self.calendar.shifted(earlier).to_json()), earlier

    def to_text(self) -> str:
        values = {
            _STORED_NAMES.get(field.name, field.name): getattr(self, field.name)
            for at, field in enumerate(fields(self))
            if at < _ALWAYS_STORED or getattr(self, field.name) != field.default
        }
        values["calendar"] = self.calendar and self.calendar.to_json()
        if self.lent_calendar:
            values["lent_calendar"] = self.lent_calendar.to_json()
        if "alerting" in values:
            values["alerting"] = self.alerting.to_json()
        return orjson.dumps(values).decode()


@lru_cache(maxsize=1024)
def _stamps(calendar: bytes, first: int, count: int) -> tuple[str, ...]:
    return tuple(Calendar.from_json(orjson.loads(calendar)).stamps(np.arange(first, first + count)))


@lru_cache(maxsize=20_000)
def _step_at(calendar: bytes, stamp: str) -> int | None:
    with suppress(InvalidInput):
        return int(Calendar.from_json(orjson.loads(calendar)).steps([stamp])[0])
    return None


@lru_cache(maxsize=20_000)
def read_config(text: str) -> SeriesConfig:
    values = {_FIELD_NAMES.get(name, name): value for name, value in orjson.loads(text).items()}
    for name in ("calendar", "lent_calendar"):
        values[name] = values.get(name) and Calendar.from_json(values[name])
    values["regressors"] = tuple(values.get("regressors", ()))
    if "alerting" in values:
        values["alerting"] = Alerting.model_validate(values["alerting"])
    return SeriesConfig(**values)
