"""Following, listing and cancelling jobs."""

import asyncio
import signal
import threading
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, FastAPI, Query, Request, Response
from starlette.concurrency import run_in_threadpool

from priorcast.service.api.replies import reply
from priorcast.service.jobs.dispatch import dispatching
from priorcast.service.jobs.following import cancel_job, job_result, job_state, list_jobs
from priorcast.service.schemas.base import Name
from priorcast.service.schemas.jobs import JobPage, JobState
from priorcast.service.storage.jobs import UNFINISHED, Status

Wait = Annotated[
    float, Query(ge=0, le=600, description="Seconds to hold the request while the job runs.")
]
_FIRST_PAUSE, _LONGEST_PAUSE = 0.02, 0.25


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    app.state.stopping = False
    if threading.current_thread() is threading.main_thread():
        # The server drains before it ends the lifespan, and long polls must not hold that up.
        for number in (signal.SIGINT, signal.SIGTERM):
            if callable(handler := signal.getsignal(number)):
                signal.signal(number, partial(_note_stopping, app, handler))
    with dispatching():
        yield


def _note_stopping(app: FastAPI, handler: Any, *arguments: Any) -> None:
    app.state.stopping = True
    handler(*arguments)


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
    deadline, pause = time.monotonic() + wait, _FIRST_PAUSE
    while True:
        state = await run_in_threadpool(job_state, id)
        left = deadline - time.monotonic()
        if state["status"] not in UNFINISHED or left <= 0:
            return state
        if http.app.state.stopping or await http.is_disconnected():
            return state
        await asyncio.sleep(min(pause, left))
        pause = min(1.2 * pause, _LONGEST_PAUSE)


@router.get(
    "/v1/jobs/{id}/result",
    summary="Get what the job's route would have answered",
    response_model=dict[str, Any],
)
async def get_job_result(http: Request, id: str, wait: Wait = 0) -> Response:
    def answer() -> Response:
        result, http.scope["priorcast.reading"] = job_result(id)
        return reply(http, result)

    if wait:
        await get_job(http, id, wait)
    return await run_in_threadpool(answer)


@router.delete("/v1/jobs/{id}", summary="Cancel a job, unless it has ended")
def delete_job(id: str) -> JobState:
    return cancel_job(id)
