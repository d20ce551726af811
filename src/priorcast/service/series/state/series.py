"""A stored series as it is loaded, and the parts of it that are read only when needed."""

import logging
import threading
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import orjson
from pydantic import TypeAdapter
from sqlalchemy import Connection

from priorcast.core.arrays import NO_VALUES, Floats
from priorcast.core.dlm.bank import Bank
from priorcast.data.calendar import Calendar
from priorcast.data.grid import Grid
from priorcast.data.periods import step_holding
from priorcast.errors import InvalidInput, NotFound
from priorcast.forecasting.fitted import monitor_of
from priorcast.forecasting.schemas.requests import Modelling
from priorcast.models.base import Model
from priorcast.models.interventions import InterventionSpec, steps_of
from priorcast.service.series.state.config import SeriesConfig, read_config
from priorcast.service.storage import record
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.codec import Unreadable
from priorcast.service.storage.packed import is_current, pack_state, unpack_model
from priorcast.service.storage.series import SeriesRow

_log = logging.getLogger(__name__)
_INTERVENTION: TypeAdapter[InterventionSpec] = TypeAdapter(InterventionSpec)


class Series(NamedTuple):
    row: SeriesRow
    config: SeriesConfig
    model: Model | None

    @property
    def last(self) -> int:
        """The last step that callers see, which may be still filling."""
        return self.row.n + self.config.filling

    @property
    def first(self) -> int:
        """The first step that callers see. Those that `keep_steps` passes are deleted later."""
        keep = self.config.keep_steps
        if not keep or (self.config.paused and self.is_held):
            return self.config.first
        return max(self.config.first, self.last - keep + 1)

    @property
    def is_held(self) -> bool:
        return self.last < self.config.held_until

    def with_row(self, **fields: Any) -> "Series":
        return Series(self.row._replace(**fields), self.config, self.model)

    def with_state(self, bank: Bank | None) -> "Series":
        """Return the series in the state that its last step led to, or with none."""
        return self.with_row(state=bank and pack_state(bank), recent=None)

    def without_model(self) -> "Series":
        row = self.row._replace(model=None, state=None, recent=None, packed_model=None)
        bare = Series(row, self.config, None)
        return bare.configured(lent_steps=0, lent_calendar=None) if self.config.lent_steps else bare

    def as_forecast(self) -> "Series":
        """Return it with the dates of its forecasts: its group's, while it has no steps."""
        lent = self.config.lent_calendar
        return self._replace(config=replace(self.config, calendar=lent)) if lent else self

    def configured(self, **fields: Any) -> "Series":
        return self.with_config(replace(self.config, **fields))

    def changed(self, now: float) -> "Series":
        """Return the series at its next version."""
        return self.with_row(version=self.row.version + 1, updated_at=now)

    def name_of(self, t: int) -> str:
        """Return a step as messages name it: by its stamp, if it has one."""
        calendar = self.config.calendar
        return calendar.stamps(np.array([t]))[0] if calendar else str(t)

    def with_config(self, config: SeriesConfig) -> "Series":
        return Series(self.row._replace(config=config.to_text()), config, self.model)


class _Models:
    """The models used last, by digest. A model never changes, so none of them is ever stale."""

    def __init__(self, room: int) -> None:
        self._room, self._lock = room, threading.Lock()
        self._kept: OrderedDict[str, tuple[Model, int]] = OrderedDict()

    def get(self, digest: str) -> Model | None:
        with self._lock:
            if digest not in self._kept:
                return None
            self._kept.move_to_end(digest)
            return self._kept[digest][0]

    def load(self, digest: str, blob: bytes | None) -> Model | None:
        try:
            model = unpack_model(blob or b"")
        except Unreadable as error:
            _log.warning("A stored model is unreadable, and will be learned again: %s", error)
            return None
        if not is_current(model):
            _log.warning("A stored model's holidays have changed, and it will be learned again")
            return None
        size = 20_000 + 3 * len(blob or b"") + 2 * sum(array.nbytes for array in model.prior.state)
        with self._lock:
            self._room += self._kept.pop(digest, (model, 0))[1] - size
            self._kept[digest] = model, size
            while self._room < 0:
                self._room += self._kept.popitem(last=False)[1][1]
        return model


_models = _Models(room=200_000_000)


def identity_of(row: SeriesRow) -> int:
    """Return the number that stays with a series through renames and edits."""
    return read_config(row.config).first_key or row.key


def load(connection: Connection, ids: Sequence[str]) -> dict[str, Series]:
    """Return those of the series that exist."""
    return {row.id: with_model(connection, row) for row in series_rows.find(connection, ids)}


def bare(row: SeriesRow) -> Series:
    """Return the series for work in which its model has no part."""
    return Series(row, read_config(row.config), None)


def with_model(connection: Connection, row: SeriesRow) -> Series:
    model = _models.get(row.model) if row.model else None
    if row.model and model is None:
        blob = row.packed_model or series_rows.model_of(connection, row.key)
        model = _models.load(row.model, blob)
    return Series(row, read_config(row.config), model)


def load_one(connection: Connection, series_id: str) -> Series:
    if series := load(connection, [series_id]).get(series_id):
        return series
    raise not_found(series_id)


def not_found(series_id: str) -> NotFound:
    detail = f"There is no series {series_id!r}. Store it first, with PUT /v1/series/{{id}}."
    return NotFound("series_not_found", detail, ("id",))


def grid_of(connection: Connection, series: Series, first: int, last: int | None = None) -> Grid:
    """Return the steps from `first` on as a series of their own, by default the complete ones."""
    row, config, _ = series
    steps = range(first, 1 + (row.n if last is None else last))
    y, x, censored = record.history(connection, row.key, steps, len(config.regressors))
    columns = dict(zip(config.regressors, x, strict=True))
    calendar = config.calendar.shifted(first - 1) if config.calendar else None
    return Grid(y, columns, calendar, freq=config.known_freq, censored=censored)


def step_named(series: Series, when: int | str, field: str) -> int:
    """Return the step that a number or a date names. Of several in a date, `until` is the last.

    Where steps are years, a number such as 2027 is a year.
    """
    calendar = series.as_forecast().config.calendar
    if isinstance(when, int):
        step = calendar.step_of_year(when) if calendar else None
        return when if step is None else step
    if calendar is None:
        detail = f"{field} is a date, but series {series.row.id!r} has none. Give a step."
        raise InvalidInput("series_has_no_dates", detail, (field,))
    try:
        return step_holding(calendar, when, last=field == "until")
    except InvalidInput as error:
        raise InvalidInput(error.code, error.detail.replace("ds[0]", field), (field,)) from None


def last_values(connection: Connection, series: Series, count: int, n: int | None = None) -> Floats:
    """Return up to so many values, to the last complete step or to the n-th."""
    n = series.row.n if n is None else n
    steps = range(max(series.config.first, n - count + 1), n + 1)
    return record.history(connection, series.row.key, steps, 0)[0] if steps else NO_VALUES


def interventions_of(connection: Connection, series: Series) -> list[InterventionSpec]:
    if not series.row.intervened_until:
        return []
    rows = record.interventions_of(connection, series.row.key)
    return [read_intervention(row.spec).with_dates(series.config.calendar) for row in rows]


def clipped(
    spec: InterventionSpec, calendar: Calendar | None, first: int
) -> InterventionSpec | None:
    """Return the part of an intervention from this step on, if there is any."""
    steps = spec.steps(calendar, ())
    if steps.start >= first:
        return spec
    return spec.model_copy(update={"t": first, "ds": None}) if steps[-1] >= first else None


def from_step(
    specs: Sequence[InterventionSpec], calendar: Calendar | None, first: int
) -> list[InterventionSpec]:
    """Return the interventions of the series that begins at this step, and calls it step 1."""
    kept = (clipped(each.with_dates(calendar), calendar, first) for each in specs)
    return [moved(rest, 1 - first) for rest in kept if rest]


def check_kept(series: Series, specs: Sequence[InterventionSpec], first: int) -> None:
    """Refuse an intervention on steps that have been cut."""
    for i, steps in enumerate(steps_of(specs, series.config.calendar) if first > 1 else ()):
        if steps.start < first:
            detail = (
                f"The intervention begins at step {series.name_of(steps.start)}, but the series "
                f"has been cut to begin at {series.name_of(first)}. Give a later step."
            )
            raise InvalidInput("invalid_intervention", detail, ("interventions", i))


def moved(spec: InterventionSpec, by: int) -> InterventionSpec:
    """Return the intervention with the steps that it names by number moved. Dates stay."""
    steps = {name: t + by for name, t in spec if name in ("t", "until") and isinstance(t, int)}
    return spec.model_copy(update=steps)


@lru_cache(maxsize=1024)
def read_intervention(text: str) -> InterventionSpec:
    return _INTERVENTION.validate_json(text)


def intervention_text(spec: InterventionSpec) -> str:
    return spec.model_dump_json(exclude_unset=True)


@lru_cache(maxsize=256)
def read_modelling(text: str) -> Modelling:
    return Modelling.model_validate(orjson.loads(text))


def modelling_text(modelling: Modelling) -> str:
    model = modelling.model.model_dump(mode="json", exclude_unset=True, by_alias=True)
    values = {"model": model, "monitor": modelling.monitor, "sensitivity": modelling.sensitivity}
    return orjson.dumps(values, option=orjson.OPT_SORT_KEYS).decode()


def modelled(config: SeriesConfig, modelling: Modelling) -> SeriesConfig:
    spec, monitor = modelling.model, monitor_of(modelling)
    return replace(
        config,
        model_type=spec.type,
        sampled=spec.needs_job,
        monitor=monitor.mode,
        sensitivity=monitor.sensitivity,
        last_fit_error=None,
    )


def moment(seconds: float) -> str:
    """Return a stored time, in ISO 8601."""
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"
