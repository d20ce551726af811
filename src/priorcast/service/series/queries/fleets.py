"""The current forecasts of many stored series, in one call."""

import time
from collections.abc import Iterator, Sequence
from typing import Any

from sqlalchemy import Connection

from priorcast.errors import Conflict, InvalidInput, NotFound, as_failure
from priorcast.forecasting.caveats import future_warnings
from priorcast.forecasting.forecast import horizon
from priorcast.forecasting.operation import Operation
from priorcast.forecasting.schemas.requests import ForecastOptions
from priorcast.forecasting.schemas.results import BatchFailure
from priorcast.forecasting.totals.forecast import Totalling, blaming, joint_seconds
from priorcast.forecasting.totals.grouping import Entry
from priorcast.forecasting.totals.timeline import timeline_of
from priorcast.limits import check_limit, limits
from priorcast.models.base import Progress, no_progress, sub_progress
from priorcast.service.series.fits.freshness import catch_up, is_behind
from priorcast.service.series.queries.fleet_forecasts import forecast_together
from priorcast.service.series.queries.forecasts import forecast_of
from priorcast.service.series.queries.totals import entry_of, filtered
from priorcast.service.series.schemas import (
    FleetRequest,
    FleetResult,
    StoredForecast,
    StoredForecastRequest,
)
from priorcast.service.series.state.description import about
from priorcast.service.series.state.series import Series, load, not_found
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.database import database
from priorcast.service.storage.series import SetupRow

_AT_ONCE = 200  # series that are loaded together
_LEARNING_SECONDS = 5.0  # after these, models that are due serve as they are
_READ_SECONDS, _BUILDING_SECONDS, _STEP_SECONDS, _DRAW_SECONDS = 1e-4, 1e-3, 2e-5, 1e-7

Loaded = tuple[Connection, str, Series | None, SetupRow | None]


def forecast_fleet(request: FleetRequest, progress: Progress) -> FleetResult:
    page, cursor = _page_of(request)
    # Listing all of a large fleet for each of its pages would cost more than the forecasts.
    chosen = _chosen(request) if request.aggregate is not None or request.x_future else page
    result: FleetResult = {"results": [], "next_cursor": cursor, "warnings": []}
    if request.aggregate is None:
        result["results"] = _forecast_each(request, page, progress)
    else:
        by_id = _forecast_jointly(request, sorted(chosen), result, progress) if chosen else {}
        result["results"] = [by_id[name] for name in page]
        result.setdefault("aggregates", [])
    if unused := sorted(request.x_future.keys() - set(chosen)):
        message = f"x_future names {len(unused):,} series that were not asked for: {unused[:5]}."
        result["warnings"].append({"code": "unused_x_future", "message": message})
    if request.tags and not (chosen or _chosen(request, limit=1)):
        message = f"No series has all of the tags {request.tags}."
        result["warnings"].append({"code": "no_series", "message": message})
    return result


def _seconds(request: FleetRequest) -> float:
    if request.aggregate is not None:
        return joint_seconds(request) * len(_chosen(request))
    draws, count = request.paths + 1000 * request.total, len(_page_of(request)[0])
    steps = horizon(request, None) * (_STEP_SECONDS + _DRAW_SECONDS * draws)
    built = min(count, len(request.x_future)) if _are_plain(request) else count
    return count * (_READ_SECONDS + steps) + built * _BUILDING_SECONDS


def _are_plain(options: ForecastOptions) -> bool:
    """Return whether the forecasts are only to have points and quantiles."""
    return not (options.paths or options.total or options.states)


def _chosen(request: FleetRequest, after: str = "", limit: int | None = None) -> list[str]:
    """Return the ids that the request is about. Those that it does not list may be paged."""
    if request.ids is not None:
        return list(dict.fromkeys(request.ids))
    with database().read() as connection:
        return series_rows.ids_with(connection, request.tags or (), after=after, limit=limit)


def _page_of(request: FleetRequest) -> tuple[list[str], str | None]:
    """Return the ids of this page, and the next one's cursor: the last id, in hexadecimal."""
    if request.aggregate is not None:
        check_limit("max_batch", len(_chosen(request)), "The number of series", ("aggregate",))
    limit = request.limit or limits().max_batch
    after = bytes.fromhex(request.cursor or "").decode(errors="replace")
    ids = _chosen(request, after.replace("\0", ""), limit + 1)
    if request.ids is not None and after in ids:
        ids = ids[ids.index(after) + 1 :]
    elif request.ids is not None and after:
        detail = "cursor is not from a request for these ids. Send the same ids for each page."
        raise InvalidInput("invalid_request", detail, ("cursor",))
    page = ids[:limit]
    check_limit("max_batch", len(page), "The number of series", ("limit",))
    each = horizon(request, None) * (request.paths + len(request.quantiles) + 1)
    check_limit("max_values", len(page) * each, "The number of values asked for", ("limit",))
    return page, page[-1].encode().hex() if len(ids) > limit else None


def _loaded(ids: Sequence[str], progress: Progress) -> Iterator[Loaded]:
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


def _forecast_each(
    request: FleetRequest, ids: Sequence[str], progress: Progress
) -> list[StoredForecast | BatchFailure]:
    """Forecast together those that can be run from their bytes, and the rest one by one."""
    results: dict[str, StoredForecast | BatchFailure] = {}
    plain = [name for name in ids if name not in request.x_future]
    if _are_plain(request):
        results |= forecast_together(plain, request, sub_progress(progress, 0, 2))
    left = [name for name in ids if name not in results]
    shared = {name: getattr(request, name) for name in ForecastOptions.model_fields}
    for connection, name, series, setup in _loaded(left, sub_progress(progress, 1, 2)):
        try:
            if series is None or setup is None:
                raise not_found(name)
            options = StoredForecastRequest.model_construct(
                **shared, x_future=request.x_future.get(name)
            )
            results[name] = forecast_of(connection, series, setup, options, name)
        except (InvalidInput, NotFound, Conflict) as error:
            results[name] = {"id": name, "error": as_failure(error)}
    return [results[name] for name in ids]


def _forecast_jointly(
    request: FleetRequest, ids: list[str], result: FleetResult, progress: Progress
) -> dict[str, Any]:
    """Put the totals into the result, and return each series' forecast by its id."""
    assert request.aggregate is not None
    entries = _entries(ids)
    h = min(
        (horizon(request, each) for each in request.x_future.values()),
        default=horizon(request, None),
    )
    options, timeline = request.model_copy(update={"h": h}), timeline_of(entries)
    totalling = Totalling(
        entries, timeline, request.aggregate, options, progress, shown=request.history
    )
    rest = []
    for connection, name, series, setup in _loaded(ids, no_progress):
        x_future = request.x_future.get(name)
        with blaming(name):
            if series is None or setup is None:
                raise not_found(name)
            member = filtered(connection, series, setup, timeline, x_future)
            totalling.add(member)
        rest.append(about(connection, series, setup, member.run.bank))
        known = series.config.regressors
        rest[-1]["warnings"] += future_warnings(member.model.inputs, x_future, known, h)
    forecasts, result["aggregates"], result["warnings"] = totalling.finish()
    return {each["id"]: each | {"forecast": one} for each, one in zip(rest, forecasts, strict=True)}


def _entries(ids: Sequence[str]) -> list[Entry]:
    entries: dict[str, Entry] = {}
    with database().read() as connection:
        for start in range(0, len(ids), _AT_ONCE):
            rows = series_rows.find(connection, ids[start : start + _AT_ONCE], bare=True)
            tags = series_rows.tags_of(connection, [row.key for row in rows])
            entries |= {row.id: entry_of(row, tags[row.key]) for row in rows}
    for name in ids:
        with blaming(name):
            if name not in entries:
                raise not_found(name)
            if not entries[name].n:
                raise Conflict("no_values", "It has no complete step. Post some, or leave it out.")
    return [entries[name] for name in ids]


FLEET = Operation("forecast_stored", FleetRequest, FleetResult, forecast_fleet, _seconds)
