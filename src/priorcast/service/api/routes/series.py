"""Stored series: keeping them, forecasting them and intervening in them."""

from typing import Annotated, Any

from fastapi import APIRouter, Path, Query, Request, Response
from starlette.concurrency import run_in_threadpool

from priorcast.forecasting.schemas.requests import FitOptions, ForecastOptions
from priorcast.schema import Name, Note
from priorcast.service.api.execution.computing import ACCEPTED, accepted, add_operation, wants_job
from priorcast.service.api.execution.offloading import (
    COMPUTING,
    expect_seconds,
    offload,
    offload_by_estimate,
)
from priorcast.service.api.http.bodies import read_body
from priorcast.service.api.http.conditions import conditions_of, key_of_many, label_of, tagged
from priorcast.service.api.http.queries import ONLY_DECLARED, asks, read_query
from priorcast.service.api.http.replies import reply, with_warnings
from priorcast.service.api.http.series_paths import IdCursor, IdInPath, SlashSafeRoute, TagsInQuery
from priorcast.service.api.middleware.access import only_reads
from priorcast.service.api.openapi import takes
from priorcast.service.series import results
from priorcast.service.series import schemas as stored
from priorcast.service.series.edits import deletions, interventions, patches
from priorcast.service.series.fits import freshness, refits
from priorcast.service.series.lifecycle import bulk_store, exports, store
from priorcast.service.series.queries import backtests, fit_reports, fleets, forecasts, listing

Replace = Annotated[bool, Query(description="Overwrite a series that exists, and all it holds.")]

router = APIRouter(tags=["Stored series"], route_class=SlashSafeRoute)


@router.put(
    "/v1/series/{id}",
    summary="Store a series",
    status_code=201,
    response_model=results.SeriesDetail,
    responses=ACCEPTED
    | {
        200: {"model": results.SeriesDetail, "description": "It was there already, or is replaced."}
    },
    openapi_extra=takes(stored.SeriesRequest),
)
async def put_series(http: Request, id: IdInPath, replace: Replace = False) -> Response:
    request = await read_body(http, stored.SeriesRequest)
    as_job = wants_job(http, request.model)
    status, detail = await run_in_threadpool(
        store.put_series, id, request, conditions_of(http), replace=replace, as_job=as_job
    )
    if as_job and detail["job"]:
        return tagged(with_warnings(http, accepted(detail["job"])), detail["version"])
    return tagged(reply(http, detail, 201 if status == "created" else 200), detail["version"])


@router.patch(
    "/v1/series/{id}",
    summary="Change a series' tags, id, regressors or length",
    response_model=results.SeriesDetail,
    openapi_extra=takes(stored.PatchRequest),
)
async def patch_series(http: Request, id: IdInPath) -> Response:
    request = await read_body(http, stored.PatchRequest)
    written = await run_in_threadpool(patches.patch, id, request, conditions_of(http))
    return tagged(reply(http, written.body), written.version)


@router.post(
    "/v1/series",
    summary="Store many series",
    response_model=results.ManySeriesResult,
    responses=ACCEPTED,
    openapi_extra=takes(stored.ManySeriesRequest),
)
async def post_series(http: Request, replace: Replace = False) -> Response:
    request = await read_body(http, stored.ManySeriesRequest)
    as_job = wants_job(http, request.model)
    key, replace = (
        key_of_many(http, creating=True),
        replace and not conditions_of(http).if_none_match,
    )
    result = await run_in_threadpool(
        bulk_store.put_many, request, key, replace=replace, as_job=as_job, label=label_of(http)
    )
    return with_warnings(http, accepted(result)) if isinstance(result, str) else reply(http, result)


@router.get(
    "/v1/series",
    summary="List series, by id",
    response_model=results.SeriesPage,
    dependencies=ONLY_DECLARED,
)
def list_series(
    http: Request,
    q: Annotated[Note, Query(description="Text that the id holds, in any letter case.")] = "",
    tag: TagsInQuery = None,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 100,
    cursor: IdCursor = "",
) -> Response:
    return reply(http, listing.list_series(cursor=cursor, limit=limit, text=q, tags=tag or ()))


@router.delete(
    "/v1/series",
    summary="Delete the series that have some tags",
    response_model=results.Deleted,
    dependencies=ONLY_DECLARED,
)
def delete_tagged(
    http: Request,
    tag: Annotated[list[Name], Query(min_length=1, max_length=20, description="All must match.")],
) -> Response:
    return reply(http, deletions.delete_tagged(tag, key_of_many(http)))


add_operation(router, "/v1/forecast/stored", fleets.FLEET, "Forecast many stored series")
add_operation(router, "/v1/backtest/stored", backtests.FLEET_BACKTEST, "Backtest stored series")


@router.get("/v1/series/{id}", summary="Describe a series", response_model=results.SeriesDetail)
def get_series(http: Request, id: IdInPath) -> Response:
    detail = freshness.describe(id)
    return tagged(reply(http, detail), detail["version"])


@router.delete("/v1/series/{id}", summary="Delete a series and all it holds", status_code=204)
def delete_series(http: Request, id: IdInPath) -> None:
    deletions.delete_series(id, conditions_of(http))


@router.get(
    "/v1/series/{id}/forecast",
    summary="Forecast a stored series",
    response_model=results.StoredForecast,
    openapi_extra=asks(ForecastOptions),
)
async def get_forecast(http: Request, id: IdInPath) -> Response:
    request = read_query(http, stored.StoredForecastRequest)
    return await offload_by_estimate(http, _forecast, id, request)


@router.post(
    "/v1/series/{id}/forecast",
    summary="Forecast with regressors, or a what-if",
    response_model=results.StoredForecast,
    openapi_extra=takes(stored.StoredForecastRequest),
)
@only_reads
async def post_forecast(http: Request, id: IdInPath) -> Response:
    request = await read_body(http, stored.StoredForecastRequest)
    return await offload_by_estimate(http, _forecast, id, request)


def _forecast(http: Request, series_id: str, request: stored.StoredForecastRequest) -> Response:
    return reply(http, forecasts.forecast_stored(series_id, request, expect_seconds))


@router.get(
    "/v1/series/{id}/fit",
    summary="Look inside a stored series' fit",
    response_model=results.StoredFit,
    openapi_extra=asks(FitOptions),
)
async def get_fit(http: Request, id: IdInPath) -> Response:
    return await offload(http, COMPUTING, _fit, id, read_query(http, FitOptions))


def _fit(http: Request, series_id: str, options: FitOptions) -> Response:
    return reply(http, fit_reports.fit_stored(series_id, options, expect_seconds))


@router.post(
    "/v1/series/{id}/refit",
    summary="Fit the same or a new model to the stored history",
    response_model=results.SeriesDetail,
    responses=ACCEPTED,
    openapi_extra={"requestBody": takes(stored.RefitRequest)["requestBody"] | {"required": False}},
)
async def post_refit(http: Request, id: IdInPath) -> Response:
    if http.headers.get("content-length", "0") == "0" and "transfer-encoding" not in http.headers:
        request = read_query(http, stored.RefitRequest)
    else:
        request = await read_body(http, stored.RefitRequest)
    result = await run_in_threadpool(
        refits.refit_series, id, request, conditions_of(http), as_job=wants_job(http)
    )
    if isinstance(result, str):
        return accepted(result)
    return tagged(reply(http, result), result["version"])


@router.get(
    "/v1/series/{id}/export",
    summary="Export a series, as a body for PUT",
    response_model=dict[str, Any],
)
async def get_export(http: Request, id: IdInPath) -> Response:
    return await offload(http, COMPUTING, _export, id)


def _export(http: Request, series_id: str) -> Response:
    body, version = exports.export(series_id)
    return tagged(reply(http, body), version)


@router.post(
    "/v1/series/{id}/interventions",
    summary="Add an intervention, past or future",
    status_code=201,
    response_model=dict[str, Any],
    openapi_extra=takes(stored.InterventionRequest),
)
async def post_intervention(http: Request, id: IdInPath) -> Response:
    spec = (await read_body(http, stored.InterventionRequest)).root
    written = await run_in_threadpool(interventions.add_intervention, id, spec, conditions_of(http))
    return tagged(reply(http, written.body, 201), written.version)


@router.get(
    "/v1/series/{id}/interventions",
    summary="List a series' interventions",
    response_model=results.InterventionList,
)
def get_interventions(http: Request, id: IdInPath) -> Response:
    return reply(http, interventions.list_interventions(id))


@router.delete(
    "/v1/series/{id}/interventions/{number}", summary="Delete an intervention", status_code=204
)
def delete_intervention(
    http: Request, id: IdInPath, number: Annotated[int, Path(description="The intervention's id.")]
) -> Response:
    written = interventions.delete_interventions(id, number, conditions_of(http))
    return tagged(Response(status_code=204), written.version)


@router.delete(
    "/v1/series/{id}/interventions",
    summary="Delete all of a series' interventions",
    status_code=204,
    dependencies=ONLY_DECLARED,
)
def delete_interventions(http: Request, id: IdInPath) -> Response:
    written = interventions.delete_interventions(id, None, conditions_of(http))
    return tagged(Response(status_code=204), written.version)
