"""Runs: forecasts that are saved for good, what moved between them, and their accuracy."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from starlette.concurrency import run_in_threadpool

from priorcast.service.api.execution.computing import ACCEPTED, accepted, add_operation, wants_job
from priorcast.service.api.execution.offloading import COMPUTING, expect_seconds, offload
from priorcast.service.api.http.bodies import read_body
from priorcast.service.api.http.conditions import conditions_of, tagged
from priorcast.service.api.http.queries import ONLY_DECLARED
from priorcast.service.api.http.replies import reply
from priorcast.service.api.http.series_paths import (
    IdCursor,
    IdInPath,
    IdsInQuery,
    NumberCursor,
    SlashSafeRoute,
    TagsInQuery,
)
from priorcast.service.api.openapi import takes
from priorcast.service.planning.runs import changes, reading, saving, scoring
from priorcast.service.planning.schemas import NewRun, Run, RunChanges, RunPage
from priorcast.service.series.schemas import FleetRequest, SeriesId

_USUAL_CHANGES = 100

router = APIRouter(tags=["Planning"], route_class=SlashSafeRoute)


@router.put(
    "/v1/runs/{name}",
    summary="Save stored series' forecasts as a run",
    status_code=201,
    response_model=NewRun,
    responses=ACCEPTED,
    openapi_extra=takes(FleetRequest),
)
async def put_run(http: Request, name: IdInPath) -> Response:
    request = await read_body(http, FleetRequest)
    result = await run_in_threadpool(
        saving.put_run, name, request, conditions_of(http), as_job=wants_job(http)
    )
    return accepted(result) if isinstance(result, str) else reply(http, result, 201)


@router.get(
    "/v1/runs",
    summary="List runs, newest first",
    response_model=RunPage,
    dependencies=ONLY_DECLARED,
)
def get_runs(
    http: Request, limit: Annotated[int, Query(ge=1, le=10_000)] = 100, cursor: NumberCursor = None
) -> Response:
    return reply(http, reading.list_runs(cursor=int(cursor) if cursor else None, limit=limit))


@router.get(
    "/v1/runs/{name}",
    summary="Read a run, or what has moved since another",
    response_model=Run | RunChanges,
    dependencies=ONLY_DECLARED,
)
async def get_run(
    http: Request,
    name: IdInPath,
    since: Annotated[
        SeriesId | None, Query(description="Another run. Gives the changes, largest first.")
    ] = None,
    series: IdsInQuery = None,
    tag: TagsInQuery = None,
    limit: Annotated[
        int | None, Query(ge=1, le=10**9, description="Series. By default all, or 100 changes.")
    ] = None,
    cursor: IdCursor = "",
) -> Response:
    chosen = {"ids": series or (), "tags": tag or ()}
    if since is None:
        return await offload(http, COMPUTING, _run, name, chosen | {"cursor": cursor}, limit)
    return await offload(http, COMPUTING, _changes, name, since, chosen, limit or _USUAL_CHANGES)


def _run(http: Request, name: str, chosen: dict[str, Any], limit: int | None) -> Response:
    run, version = reading.read_run(name, **chosen, limit=limit)
    return tagged(reply(http, run), version)


def _changes(http: Request, name: str, since: str, chosen: dict[str, Any], limit: int) -> Response:
    result = changes.compare_runs(name, since, **chosen, limit=limit, expect=expect_seconds)
    return reply(http, result)


@router.delete(
    "/v1/runs/{name}", summary="Delete a run", status_code=204, dependencies=ONLY_DECLARED
)
def delete_run(http: Request, name: IdInPath) -> None:
    saving.delete_run(name, conditions_of(http))


add_operation(router, "/v1/accuracy", scoring.ACCURACY, "Score saved runs against what happened")
