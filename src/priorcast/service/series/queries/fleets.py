"""The current forecasts of many stored series, in one call."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NoReturn, TypeVar

from sqlalchemy import Connection

from priorcast.errors import Caveat, Conflict, InvalidInput, NotFound, as_failure
from priorcast.forecasting.caveats import future_warnings, override_warnings
from priorcast.forecasting.components import USUAL_COMPONENTS, components_seconds
from priorcast.forecasting.forecast import horizon, values_per_step
from priorcast.forecasting.operation import Operation
from priorcast.forecasting.over_steps import steps_back
from priorcast.forecasting.schemas.requests import ForecastOptions
from priorcast.forecasting.schemas.results import BatchFailure
from priorcast.forecasting.totals.forecast import Totalling, blaming, joint_seconds
from priorcast.forecasting.totals.grouping import Entry
from priorcast.forecasting.totals.members import Filtered
from priorcast.forecasting.totals.timeline import timeline_of
from priorcast.limits import check_limit, limits
from priorcast.models.base import Progress, no_progress, sub_progress
from priorcast.service.series.fits.freshness import catch_up, is_behind, up_to_date
from priorcast.service.series.queries.fleet_forecasts import forecast_together
from priorcast.service.series.queries.forecasts import read_forecast
from priorcast.service.series.queries.totals import end_of, entry_of, future_in, read_member
from priorcast.service.series.results import FleetResult, StoredForecast
from priorcast.service.series.schemas import FleetRequest, Selection, StoredForecastRequest
from priorcast.service.series.state.borrowing import seeks_peers
from priorcast.service.series.state.description import about, model_of
from priorcast.service.series.state.overrides import overrides_of
from priorcast.service.series.state.replay import current
from priorcast.service.series.state.series import Series, last_values, load, not_found
from priorcast.service.storage import series as series_rows
from priorcast.service.storage.database import database
from priorcast.service.storage.series import SetupRow

_AT_ONCE = 50  # series that are loaded together
_LEARNING_SECONDS = 5.0  # after these, models that are due serve as they are
_READ_SECONDS, _BUILDING_SECONDS, _STEP_SECONDS, _DRAW_SECONDS = 1e-4, 1e-3, 2e-5, 1e-7

Result = TypeVar("Result")
Read = Callable[[Connection, Series, SetupRow], Callable[[], Result]]


def forecast_fleet(request: FleetRequest, progress: Progress) -> FleetResult:
    page, cursor = _page_of(request)
    # Listing all of a large fleet for each of its pages would cost more than the forecasts.
    is_enough = request.aggregate is None and request.x_future.keys() <= set(page)
    chosen = page if is_enough else chosen_ids(request)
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
    result["warnings"] += no_series(request, chosen or chosen_ids(request, limit=1))
    return result


def no_series(request: Selection, ids: Sequence[str]) -> list[Caveat]:
    message = f"No series has all of the tags {request.tags}."
    return [{"code": "no_series", "message": message}] if request.tags and not ids else []


def fleet_seconds(request: FleetRequest) -> float:
    if request.aggregate is not None:
        count = len(chosen_ids(request))
        return count * joint_seconds(request) + _components_seconds(request, count)
    draws, count = request.paths + 1000 * request.needs_draws, len(_page_of(request)[0])
    steps = horizon(request, None) * (_STEP_SECONDS + _DRAW_SECONDS * draws)
    seconds = count * (_READ_SECONDS + steps + _BUILDING_SECONDS * (not _are_plain(request)))
    return seconds + _components_seconds(request, count)


def _components_seconds(request: FleetRequest, count: int) -> float:
    if not request.components:
        return 0.0
    h = horizon(request, next(iter(request.x_future.values()), None))
    return components_seconds(h, round(count * (USUAL_COMPONENTS + _regressors_each(request))))


def _regressors_each(request: FleetRequest) -> float:
    return sum(map(len, request.x_future.values())) / max(len(request.x_future), 1)


def _are_plain(options: ForecastOptions) -> bool:
    """Return whether the forecasts are only to have points and quantiles."""
    return not (options.paths or options.needs_draws or options.states or options.components)


def chosen_ids(request: Selection, after: str = "", limit: int | None = None) -> list[str]:
    """Return the ids that the request is about. Those that it does not list may be paged."""
    if request.ids is not None:
        return list(dict.fromkeys(request.ids))
    with database().read() as connection:
        return series_rows.ids_with(connection, request.tags or (), after=after, limit=limit)


def _page_of(request: FleetRequest) -> tuple[list[str], str | None]:
    """Return the ids of this page, and the next one's cursor: the last id, in hexadecimal."""
    if request.aggregate is not None:
        check_limit("max_batch", len(chosen_ids(request)), "The number of series", ("aggregate",))
    elif request.ids is not None and request.limit is None:
        remedy = "Send fewer, or give a limit and follow next_cursor."
        check_limit("max_batch", len(request.ids), "The number of ids", ("ids",), remedy)
    limit = request.limit or limits().max_batch
    after = bytes.fromhex(request.cursor or "").decode(errors="replace")
    ids = chosen_ids(request, after.replace("\0", ""), limit + 1)
    if request.ids is not None and after in ids:
        ids = ids[ids.index(after) + 1 :]
    elif request.ids is not None and after:
        detail = "cursor is not from a request for these ids. Send the same ids for each page."
        raise InvalidInput("invalid_request", detail, ("cursor",))
    page = ids[:limit]
    check_limit("max_batch", len(page), "The number of series", ("limit",))
    each = horizon(request, None) * values_per_step(request, _regressors_each(request))
    check_limit("max_values", len(page) * each, "The number of values asked for", ("limit",))
    return page, page[-1].encode().hex() if len(ids) > limit else None


def read_each(
    ids: Sequence[str], read: Read[Result], progress: Progress
) -> Iterator[tuple[str, Callable[[], Result]]]:
    """Give for each series the work that `read` returns, at a time when no connection is held."""
    seconds = _LEARNING_SECONDS
    for start in range(0, len(ids), _AT_ONCE):
        some = ids[start : start + _AT_ONCE]
        for last in (False, True):
            with database().read() as connection:
                found = load(connection, some)
                setups = series_rows.setups_of(connection, [s.row.key for s in found.values()])
                behind = [s for s in found.values() if is_behind(connection, s, setups[s.row.key])]
                if last or not behind or seconds <= 0:
                    work = [_work(connection, name, found.get(name), setups, read) for name in some]
                    break
            for series in behind:
                if seconds > 0:
                    began = time.monotonic()
                    catch_up(series, setups[series.row.key])
                    seconds -= time.monotonic() - began
        for i, pair in enumerate(zip(some, work, strict=True), start):
            progress(i / len(ids))
            yield pair


def _work(
    connection: Connection,
    name: str,
    series: Series | None,
    setups: Mapping[int, SetupRow],
    read: Read[Result],
) -> Callable[[], Result]:
    """Return what `read` does. If that fails, the work raises the error in its turn."""
    try:
        if series is None:
            raise not_found(name)
        return read(connection, series, setups[series.row.key])
    except (InvalidInput, NotFound, Conflict) as error:
        return partial(_raise, error)


def _raise(error: Exception) -> NoReturn:
    raise error


def _forecast_each(
    request: FleetRequest, ids: Sequence[str], progress: Progress
) -> list[StoredForecast | BatchFailure]:
    """Forecast together those that can be run from their bytes, and the rest one by one."""
    results: dict[str, StoredForecast | BatchFailure] = {}
    if _are_plain(request):
        results |= forecast_together(ids, request, sub_progress(progress, 0, 2))
    left = [name for name in ids if name not in results]
    shared = {name: getattr(request, name) for name in ForecastOptions.model_fields}

    def read(
        connection: Connection, series: Series, setup: SetupRow
    ) -> Callable[[], StoredForecast]:
        name = series.row.id
        options = StoredForecastRequest.model_construct(
            **shared, x_future=request.x_future.get(name)
        )
        return read_forecast(connection, series, setup, options, name)

    for name, forecast in read_each(left, read, sub_progress(progress, 1, 2)):
        try:
            results[name] = forecast()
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

    def read(connection: Connection, series: Series, setup: SetupRow) -> Callable[[], Filtered]:
        sent, known = request.x_future.get(series.row.id), series.config.regressors
        x_future = future_in(connection, series, timeline, sent, h)
        member, model = read_member(connection, series, setup, timeline, x_future), series.model
        assert model is not None
        rest.append(about(connection, series, setup, current(connection, series).bank))
        rest[-1]["warnings"] += future_warnings(model.inputs, x_future, known, h)
        end = end_of(series, timeline)
        back = steps_back(request, timeline.calendar)
        recorded = last_values(connection, series, back, min(series.row.n, end))
        overrides = overrides_of(connection, series, range(end + 1, end + 1 + h))
        return lambda: member()._replace(recorded=recorded, overrides=overrides)

    for name, member in read_each(ids, read, no_progress):
        with blaming(name):
            totalling.add(member())
    forecasts, result["aggregates"], result["warnings"] = totalling.finish()
    for each, one in zip(rest, forecasts, strict=True):
        each["warnings"] += override_warnings(one, cumulative=bool(each["model"].get("cumulative")))
    return {each["id"]: each | {"forecast": one} for each, one in zip(rest, forecasts, strict=True)}


def _entries(ids: Sequence[str]) -> list[Entry]:
    entries: dict[str, Entry] = {}
    empty: set[str] = set()
    with database().read() as connection:
        for start in range(0, len(ids), _AT_ONCE):
            rows = series_rows.find(connection, ids[start : start + _AT_ONCE], bare=True)
            tags = series_rows.tags_of(connection, [row.key for row in rows])
            entries |= {row.id: entry_of(row, tags[row.key]) for row in rows}
            empty.update(row.id for row in rows if not row.n)
    for name in ids:
        with blaming(name):
            if name not in entries:
                raise not_found(name)
            if name in empty:
                entries[name] = _entry_without_steps(entries[name])
    return [entries[name] for name in ids]


def _entry_without_steps(entry: Entry) -> Entry:
    """Only its group can say where such a series begins, so that has to have lent to it first."""
    with up_to_date(str(entry.id)) as (connection, series, setup):
        if not seeks_peers(setup):
            raise Conflict("no_values", "It has no complete step. Post some, or leave it out.")
        model_of(connection, series, setup)
        return entry_of(series.row, list(entry.tags))


FLEET = Operation("forecast_stored", FleetRequest, FleetResult, forecast_fleet, fleet_seconds)
