"""What planners send beside a series' values: plans, overrides, and the stock to order for."""

from typing import Annotated

from fastapi import APIRouter, Path, Query, Request, Response
from starlette.concurrency import run_in_threadpool

from priorcast.service.api.execution.computing import add_operation
from priorcast.service.api.http.bodies import read_body
from priorcast.service.api.http.conditions import conditions_of, key_of_many, tagged
from priorcast.service.api.http.queries import ONLY_DECLARED
from priorcast.service.api.http.replies import reply
from priorcast.service.api.http.series_paths import (
    IdInPath,
    IdsInQuery,
    NumberCursor,
    SlashSafeRoute,
    TagsInQuery,
)
from priorcast.service.api.openapi import takes
from priorcast.service.planning import orders, overrides, plans
from priorcast.service.planning.schemas import (
    NewOverride,
    OverridePage,
    OverridesRequest,
    OverridesResult,
    PlansRequest,
    PlansResult,
    StoredPlan,
)

router = APIRouter(tags=["Planning"], route_class=SlashSafeRoute)


@router.post(
    "/v1/plans",
    summary="Plan the regressors of many series",
    response_model=PlansResult,
    openapi_extra=takes(PlansRequest),
)
async def post_plans(http: Request) -> Response:
    request = await read_body(http, PlansRequest)
    return reply(http, await run_in_threadpool(plans.put_plans, request, key_of_many(http)))


@router.get(
    "/v1/series/{id}/plan",
    summary="Read a series' plan",
    response_model=StoredPlan,
    dependencies=ONLY_DECLARED,
)
def get_plan(http: Request, id: IdInPath) -> Response:
    plan = plans.read_plan(id)
    response = reply(http, plan)
    response.headers["Vary"] = "Accept"
    return tagged(response, plan["version"])


@router.delete(
    "/v1/series/{id}/plan",
    summary="Delete a series' plan",
    status_code=204,
    dependencies=ONLY_DECLARED,
)
def delete_plan(http: Request, id: IdInPath) -> Response:
    return tagged(Response(status_code=204), plans.delete_plan(id, conditions_of(http)).version)


@router.post(
    "/v1/overrides",
    summary="Override forecasts with a person's own figures",
    status_code=201,
    response_model=NewOverride,
    responses={200: {"model": OverridesResult, "description": "What became of each of `rows`."}},
    openapi_extra=takes(OverridesRequest),
)
async def post_overrides(http: Request) -> Response:
    request = await read_body(http, OverridesRequest)
    if request.rows is not None:
        result = await run_in_threadpool(overrides.add_overrides, request, key_of_many(http))
        return reply(http, result)
    made = await run_in_threadpool(overrides.add_override, request, conditions_of(http))
    return reply(http, made, 201)


@router.get(
    "/v1/overrides",
    summary="List overrides, oldest first",
    response_model=OverridePage,
    dependencies=ONLY_DECLARED,
)
def get_overrides(
    http: Request,
    series: IdsInQuery = None,
    tag: TagsInQuery = None,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 1000,
    cursor: NumberCursor = None,
) -> Response:
    after = int(cursor or 0)
    page = overrides.list_overrides(ids=series or (), tags=tag or (), cursor=after, limit=limit)
    return reply(http, page)


@router.delete(
    "/v1/overrides/{id}", summary="Delete an override", status_code=204, dependencies=ONLY_DECLARED
)
def delete_override(http: Request, id: Annotated[int, Path(ge=0, lt=2**63)]) -> None:
    overrides.delete_override(id, conditions_of(http))


add_operation(router, "/v1/orders", orders.ORDERS, "Work out what to order of stored series")
