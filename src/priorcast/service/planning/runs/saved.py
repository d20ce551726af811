"""A forecast as a run stores it. Its steps are found again by their dates, if they have any."""

import zlib
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import orjson
from sqlalchemy import Connection

from priorcast.core.arrays import Floats
from priorcast.data.calendar import Calendar
from priorcast.errors import NotFound
from priorcast.forecasting.schemas.results import BatchFailure
from priorcast.models.bands import as_band, stamps
from priorcast.service.planning.schemas import RunSummary, SavedForecast
from priorcast.service.series.state.config import SeriesConfig
from priorcast.service.series.state.series import moment
from priorcast.service.storage import runs
from priorcast.service.storage.runs import RunRow, SavedRow

_PLAIN_BYTES = 150  # of JSON, which would gain nothing from being compressed
_IN_COLUMNS = ("t", "ds", "yhat", "intervals", "baseline")


class Basis(NamedTuple):
    """What a forecast was made from, by which a change in it can be explained."""

    model: str  # the start of its digest
    x: dict[str, list[Any]]  # from the step after the series' last
    lag: int  # the steps between that last one and the forecast's first


class Header(NamedTuple):
    """A run, apart from its forecasts."""

    key: int
    created_at: float
    summary: RunSummary
    levels: list[float]
    warnings: list[Any]


def header_of(row: RunRow) -> Header:
    stored = orjson.loads(row.summary)
    levels, warnings = stored.pop("levels"), stored.pop("warnings")
    summary: Any = {"name": row.name, "created_at": moment(row.created_at), **stored}
    return Header(row.key, row.created_at, summary, levels, warnings)


def find_run(connection: Connection, name: str, field: str = "name") -> Header:
    if row := runs.find(connection, name):
        return header_of(row)
    raise NotFound("run_not_found", f"There is no run {name!r}. GET /v1/runs lists them.", (field,))


def pack(value: Any) -> bytes:
    text = orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)
    return zlib.compress(text) if len(text) > _PLAIN_BYTES else text


def unpack(blob: bytes) -> Any:
    return orjson.loads(blob if blob[:1] in b"{[" else zlib.decompress(blob))


def as_row(key: int, run: int, result: Any, calendar: Calendar | None, basis: Basis) -> SavedRow:
    forecast = result["forecast"]
    bounds = [each[end] for each in forecast["intervals"].values() for end in ("lo", "hi")]
    rest = {name: v for name, v in forecast.items() if name not in _IN_COLUMNS}
    rest |= {"version": result["version"], "warnings": result["warnings"], **basis._asdict()}
    return SavedRow(
        key,
        run,
        forecast["t"][0],
        _from(calendar, forecast["ds"][0]) if calendar and forecast["ds"] else None,
        np.array([forecast["yhat"], *bounds], "<f8").tobytes(),
        np.array(forecast["baseline"], "<f8").tobytes() if "baseline" in forecast else None,
        pack({name: v for name, v in rest.items() if isinstance(v, np.ndarray) or v}),
    )


def failure_row(key: int, run: int, failure: BatchFailure) -> SavedRow:
    return SavedRow(key, run, 0, None, None, None, pack(failure["error"]))


def as_result(name: str, row: SavedRow, levels: list[float]) -> SavedForecast | BatchFailure:
    rest = unpack(row.rest)
    if row.band is None:
        return {"id": name, "error": rest}
    band, counts = band_of(row, levels), rest.pop("counts", False)
    version, warnings = rest.pop("version"), rest.pop("warnings", [])
    forecast: Any = {
        "t": list(range(row.t, row.t + band.shape[1])),
        "ds": list(_stamps(row.calendar, band.shape[1])) if row.calendar else None,
        "counts": counts,
        **as_band(band, levels, counts),
        "quantiles": {},
        **{field: value for field, value in rest.items() if field not in Basis._fields},
    }
    if row.baseline:
        forecast["baseline"] = np.frombuffer(row.baseline, "<f8").tolist()
    return {"id": name, "version": version, "forecast": forecast, "warnings": warnings}


def band_of(row: SavedRow, levels: list[float]) -> Floats:
    """Return yhat and the bounds, by step."""
    return np.frombuffer(row.band or b"", "<f8").reshape(1 + 2 * len(levels), -1)


def basis_of(row: SavedRow) -> Basis:
    rest = unpack(row.rest)
    return Basis(rest.get("model", ""), rest.get("x", {}), rest.get("lag", 0))


def first_step(t: int, calendar: str | None, config: SeriesConfig) -> int | None:
    """Return the number that a forecast's first step has now, or None if there is no such step."""
    if calendar is None:
        return t if config.calendar is None else None
    freq, stamp = _opening(calendar)
    return config.step_at(stamp) if freq == config.known_freq else None


def steps_between(old: SavedRow, new: SavedRow) -> int | None:
    """Return how many steps later the new forecast begins, unless they have different steps."""
    if not (old.calendar and new.calendar):
        return None if old.calendar or new.calendar else new.t - old.t
    config = _config_of(old.calendar)
    return None if (step := first_step(new.t, new.calendar, config)) is None else step - 1


@lru_cache(maxsize=4096)
def _config_of(calendar: str) -> SeriesConfig:
    return SeriesConfig(calendar=read_calendar(calendar))


@lru_cache(maxsize=4096)
def read_calendar(text: str) -> Calendar:
    return Calendar.from_json(orjson.loads(text))


@lru_cache(maxsize=20_000)
def _opening(calendar: str) -> tuple[str, str]:
    return read_calendar(calendar).freq, _stamps(calendar, 1)[0]


@lru_cache(maxsize=1024)
def _stamps(calendar: str, count: int) -> tuple[str, ...]:
    return tuple(stamps(read_calendar(calendar), range(1, count + 1)) or ())


@lru_cache(maxsize=4096)
def _from(calendar: Calendar, stamp: str) -> str:
    shifted = calendar.shifted(int(calendar.steps([stamp], snap=True)[0]) - 1)
    return orjson.dumps(shifted.to_json()).decode()
