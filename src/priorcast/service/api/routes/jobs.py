"""Following, listing and cancelling jobs."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Annotated, Any

from fastapi import APIRouter, FastAPI, Query, Request, Response
from starlette.concurrency import run_in_threadpool

from priorcast.schema import Name
from priorcast.service.api.execution.long_polls import LongPolls
from priorcast.service.api.execution.offloading import COMPUTING, offload
from priorcast.service.api.http.conditions import key_of
from priorcast.service.api.http.replies import reply
from priorcast.service.job_kinds import KINDS
from priorcast.service.jobs.dispatch import dispatching
from priorcast.service.jobs.following import cancel_job, job_result, job_state, list_jobs
from priorcast.service.jobs.schemas import JobPage, JobState
from priorcast.service.storage.jobs import UNFINISHED, Status

Wait = Annotated[
    float, Query(ge=0, le=600, description="Seconds to hold the request while the job runs.")
]


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    app.state.long_polls = LongPolls()
    app.state.long_polls.end_at_signals()
    with dispatching():
        yield


router = APIRouter(tags=["Jobs"], lifespan=_lifespan)


@router.get("/v1/jobs", summary="List jobs, newest first")
def get_jobs(
    status: Status | None = None,
    kind: Name | None = None,
    series_id: Name | None = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    cursor: Annotated[
        str | None, Query(pattern="^[0-9]{1,18}$", description="The last page's next_cursor.")
    ] = None,
) -> JobPage:
    return list_jobs(limit, cursor, status=status, kind=kind, series_id=series_id)


@router.get("/v1/jobs/{id}", summary="Follow a job")
async def get_job(http: Request, id: str, wait: Wait = 0) -> JobState:
    state = await run_in_threadpool(job_state, id)
    if wait and state["status"] in UNFINISHED:
        await http.app.state.long_polls.hold(http, id, wait)
        state = await run_in_threadpool(job_state, id)
    return state


@router.get(
    "/v1/jobs/{id}/result",
    summary="Get what the job's route would have answered",
    response_model=dict[str, Any],
)
async def get_job_result(http: Request, id: str, wait: Wait = 0) -> Response:
    if wait:
        await get_job(http, id, wait)
    return await offload(http, COMPUTING, _result, id)


def _result(http: Request, job_id: str) -> Response:
    result, http.scope["priorcast.reading"] = job_result(job_id, KINDS)
    return reply(http, result)


@router.delete("/v1/jobs/{id}", summary="Cancel a job, unless it has ended")
def delete_job(http: Request, id: str) -> JobState:
    return cancel_job(id, key_of(http))
