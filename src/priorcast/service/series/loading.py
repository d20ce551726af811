"""A stored series as it is loaded, and the parts of it that are read only when needed."""

import logging
import threading
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import lru_cache
from hashlib import blake2b
from typing import NamedTuple

import orjson
from pydantic import TypeAdapter
from sqlalchemy import Connection

from priorcast.data.grid import Grid
from priorcast.errors import NotFound
from priorcast.forecasting.fitted import monitor_of
from priorcast.forecasting.schemas.requests import Modelling
from priorcast.models.base import Model
from priorcast.models.interventions import InterventionSpec
from priorcast.service.series.config import SeriesConfig, read_config
from priorcast.service.storage import record
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.codec import Unreadable, decode_model
from priorcast.service.storage.series import SeriesRow

_log = logging.getLogger(__name__)
_INTERVENTION: TypeAdapter[InterventionSpec] = TypeAdapter(InterventionSpec)


class Series(NamedTuple):
    row: SeriesRow
    config: SeriesConfig
    model: Model | None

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
            model = decode_model(blob or b"")
        except Unreadable as error:
            _log.warning("A stored model is unreadable, and will be learned again: %s", error)
            return None
        size = 20_000 + 3 * len(blob or b"") + sum(array.nbytes for array in model.prior.state)
        with self._lock:
            self._room += self._kept.pop(digest, (model, 0))[1] - size
            self._kept[digest] = model, size
            while self._room < 0:
                self._room += self._kept.popitem(last=False)[1][1]
        return model


_models = _Models(room=200_000_000)


def load(connection: Connection, ids: Sequence[str], *, lock: bool = False) -> dict[str, Series]:
    """Those of the series that exist."""
    found = series_rows.find(connection, ids, lock=lock)
    owners = {row.model: row.key for row in found if row.model}
    models = {digest: _models.get(digest) for digest in owners}
    if missing := [digest for digest, model in models.items() if model is None]:
        blobs = series_rows.models_of(connection, [owners[digest] for digest in missing])
        models |= {digest: _models.load(digest, blobs[owners[digest]]) for digest in missing}
    return {
        row.id: Series(row, read_config(row.config), models[row.model] if row.model else None)
        for row in found
    }


def load_one(connection: Connection, series_id: str) -> Series:
    if series := load(connection, [series_id]).get(series_id):
        return series
    raise not_found(series_id)


def not_found(series_id: str) -> NotFound:
    detail = f"There is no series {series_id!r}. Store it first, with PUT /v1/series/{{id}}."
    return NotFound("series_not_found", detail, ("id",))


def grid_of(connection: Connection, series: Series) -> Grid:
    row, config, _ = series
    y, x = record.history(connection, row.key, range(1, row.n + 1), len(config.regressors))
    columns = dict(zip(config.regressors, x, strict=True))
    return Grid(y, columns, config.calendar, freq=config.known_freq)


def interventions_of(connection: Connection, series: Series) -> list[InterventionSpec]:
    if not series.row.intervened_until:
        return []
    return [
        read_intervention(row.spec) for row in record.interventions_of(connection, series.row.key)
    ]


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


def digest_of(*parts: bytes) -> str:
    digest = blake2b(digest_size=16)
    for part in parts:
        digest.update(len(part).to_bytes(8, "little"))
        digest.update(part)
    return digest.hexdigest()


def moment(seconds: float) -> str:
    """A stored time, in ISO 8601."""
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"
