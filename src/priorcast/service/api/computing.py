"""Serving an operation: on the event loop if it is tiny, and otherwise on a thread or as a job."""

import re
from typing import Any

import orjson
from anyio import CapacityLimiter, to_thread
from fastapi import APIRouter, Request, Response
from starlette.concurrency import run_in_threadpool

from priorcast.forecasting.operation import Operation
from priorcast.limits import check_limit
from priorcast.models.base import no_progress
from priorcast.schema import Schema
from priorcast.service.api.access import only_reads
from priorcast.service.api.bodies import read_body, reading_of
from priorcast.service.api.conditions import key_of
from priorcast.service.api.openapi import takes
from priorcast.service.api.replies import reply
from priorcast.service.jobs.operations import submit_operation
from priorcast.service.jobs.schemas import JobAccepted

# For the `responses` of a route that may answer with a job.
ACCEPTED: dict[int | str, dict[str, Any]] = {
    202: {
        "model": JobAccepted,
        "description": "The work is a job, as the model is sampled or the request has the header "
        "`Prefer: respond-async`. Follow it at `Location`.",
    }
}
_TINY_BODY, _TINY_SECONDS = 20_000, 0.001
# More threads than this would only crowd the event loop, and its probes, off the interpreter.
_COMPUTING = CapacityLimiter(8)
_RESPOND_ASYNC = re.compile(rb"(^|,)\s*respond-async\s*($|[,;])", re.IGNORECASE)


def add_operation(
    router: APIRouter,
    path: str,
    operation: Operation[Any],
    summary: str,
    *,
    many: Operation[Any] | None = None,
) -> None:
    """`many` serves a table that turns out to hold several series."""

    @only_reads
    async def endpoint(http: Request) -> Response:
        request = await read_body(http, operation.request, many=many.request if many else None)
        chosen = many if many and isinstance(request, many.request) else operation
        return await compute(http, chosen, request)

    router.add_api_route(
        path,
        endpoint,
        methods=["POST"],
        name=operation.name,
        summary=summary,
        response_model=operation.response | many.response if many else operation.response,
        responses=ACCEPTED,
        openapi_extra=takes(operation.request),
    )


async def compute(http: Request, operation: Operation[Schema], request: Schema) -> Response:
    def answer() -> Response:
        return reply(http, operation.run(request, no_progress))

    def answer_within_limit() -> Response:
        remedy = "Send it as a job, with the header Prefer: respond-async."
        seconds = operation.seconds(request)
        check_limit("max_inline_seconds", seconds, "The estimated work in seconds", (), remedy)
        return answer()

    # Not getattr: pydantic is slow to say that a field is absent.
    if wants_job(http, vars(request).get("model")):
        reading, key = reading_of(http), key_of(http)
        return accepted(await run_in_threadpool(submit_operation, operation, request, reading, key))
    length = http.headers.get("content-length", "")
    small = length.isdigit() and int(length) < _TINY_BODY and hasattr(request, "y")
    small = small and len(getattr(request, "y", ())) < _TINY_BODY // 2  # it may have been packed
    if small and operation.seconds(request) < _TINY_SECONDS:
        return answer()
    return await to_thread.run_sync(answer_within_limit, limiter=_COMPUTING)


def wants_job(http: Request, model: object = None) -> bool:
    """Whether the model's spec needs a job, or the caller prefers one (RFC 7240)."""
    if getattr(model, "needs_job", False):
        return True
    for name, value in http.scope["headers"]:
        if name == b"prefer" and _RESPOND_ASYNC.search(value):
            return True
    return False


def accepted(job_id: str) -> Response:
    body: JobAccepted = {"id": job_id, "status": "queued"}
    headers = {"Location": f"/v1/jobs/{job_id}", "Preference-Applied": "respond-async"}
    return Response(orjson.dumps(body), 202, headers, "application/json")
