"""Plans: the future values of stored series' regressors."""

from fastapi import APIRouter, Request, Response
from starlette.concurrency import run_in_threadpool

from priorcast.service.api.http.bodies import read_body
from priorcast.service.api.http.conditions import conditions_of, key_of_many, tagged
from priorcast.service.api.http.queries import ONLY_DECLARED
from priorcast.service.api.http.replies import reply
from priorcast.service.api.http.series_paths import IdInPath, SlashSafeRoute
from priorcast.service.api.openapi import takes
from priorcast.service.planning import plans
from priorcast.service.planning.schemas import PlansRequest, PlansResult, StoredPlan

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
