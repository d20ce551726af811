"""The current forecasts of many stored series, in one call."""

import time
from collections.abc import Iterator, Sequence
from typing import Any

from sqlalchemy import Connection

from priorcast.errors import Caveat, Conflict, InvalidInput, NotFound, as_failure
from priorcast.forecasting.batch import stream_seed
from priorcast.forecasting.forecast import horizon
from priorcast.forecasting.operation import Operation
from priorcast.forecasting.schemas.requests import ForecastOptions
from priorcast.forecasting.schemas.results import BatchFailure
from priorcast.limits import check_limit, limits
from priorcast.models.base import Progress
from priorcast.service.series.loading import Series, load, not_found
from priorcast.service.series.reading import catch_up, forecast_of, is_behind
from priorcast.service.series.schemas import (
    FleetRequest,
    FleetResult,
    StoredForecast,
    StoredForecastRequest,
)
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.database import database
from priorcast.service.storage.series import SetupRow

_AT_ONCE = 200  # series that are loaded together
_LEARNING_SECONDS = 5.0  # after these, models that are due serve as they are
_SERIES_SECONDS, _STEP_SECONDS, _DRAW_SECONDS = 1e-3, 2e-5, 1e-7

Loaded = tuple[Connection, str, Series | None, SetupRow | None]


def _seconds(request: FleetRequest) -> float:
    draws = request.paths + 1000 * request.total
    each = _SERIES_SECONDS + horizon(request, None) * (_STEP_SECONDS + _DRAW_SECONDS * draws)
    return each * len(_select(request)[0])


def _select(request: FleetRequest) -> tuple[list[str], str | None]:
    """Return the ids of this page, and the next one's cursor: the last id, in hexadecimal."""
    limit = request.limit or limits().max_batch
    after = bytes.fromhex(request.cursor or "").decode(errors="replace").replace("\0", "")
    if request.ids is None:
        with database().read() as connection:
            tagged = request.tags or ()
            rows = series_rows.page(
                connection, after=after, limit=limit + 1, text="", tagged=tagged
            )
        ids = [row.id for row in rows]
    else:
        ids = list(dict.fromkeys(request.ids))
        if after and after not in ids:
            detail = "cursor is not from a request for these ids. Send the same ids for each page."
            raise InvalidInput("invalid_request", detail, ("cursor",))
        ids = ids[ids.index(after) + 1 :] if after else ids
    page = ids[:limit]
    check_limit("max_batch", len(page), "The number of series", ("limit",))
    each = horizon(request, None) * (request.paths + len(request.quantiles) + 1)
    check_limit("max_values", len(page) * each, "The number of values asked for", ("limit",))
    return page, page[-1].encode().hex() if len(ids) > limit else None


def loaded(ids: Sequence[str], progress: Progress) -> Iterator[Loaded]:
    """Give each series as it stands, with a snapshot to read the rest of it from."""
    seconds = _LEARNING_SECONDS
    for start in range(0, len(ids), _AT_ONCE):
        some = ids[start : start + _AT_ONCE]
        for last in (False, True):
            with database().read() as connection:
                found = load(connection, some)
                setups = series_rows.setups_of(connection, [s.row.key for s in found.values()])
                behind = [s for s in found.values() if is_behind(connection, s, setups[s.row.key])]
                if last or not behind or seconds <= 0:
                    for i, name in enumerate(some, start):
                        progress(i / len(ids))
                        series = found.get(name)
                        yield connection, name, series, setups[series.row.key] if series else None
                    break
            for series in behind:
                if seconds > 0:
                    began = time.monotonic()
                    catch_up(series, setups[series.row.key])
                    seconds -= time.monotonic() - began


def forecast_fleet(request: FleetRequest, progress: Progress) -> FleetResult:
    ids, cursor = _select(request)
    results: list[StoredForecast | BatchFailure] = []
    shared = {name: getattr(request, name) for name in ForecastOptions.model_fields}
    for connection, name, series, setup in loaded(ids, progress):
        own: dict[str, Any] = {
            "seed": stream_seed(request.seed, name),
            "x_future": request.x_future.get(name),
        }
        try:
            if series is None or setup is None:
                raise not_found(name)
            options = StoredForecastRequest.model_construct(**shared | own)
            results.append(forecast_of(connection, series, setup, options))
        except (InvalidInput, NotFound, Conflict) as error:
            results.append({"id": name, "error": as_failure(error)})
    warnings: list[Caveat] = []
    if not (cursor or request.cursor) and (unused := sorted(request.x_future.keys() - set(ids))):
        message = f"x_future names {len(unused):,} series that were not asked for: {unused[:5]}."
        warnings.append({"code": "unused_x_future", "message": message})
    if not ids and request.tags and not request.cursor:
        message = f"No series has all of the tags {request.tags}."
        warnings.append({"code": "no_series", "message": message})
    return {"results": results, "next_cursor": cursor, "warnings": warnings}


FLEET = Operation("forecast_stored", FleetRequest, FleetResult, forecast_fleet, _seconds)
