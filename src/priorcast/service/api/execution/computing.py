"""Serving an operation: on the event loop if it is tiny, and otherwise offloaded or as a job."""

import re
from typing import Any

import orjson
from fastapi import APIRouter, Request, Response
from starlette.concurrency import run_in_threadpool

from priorcast.forecasting.operation import Operation
from priorcast.limits import check_limit, reserve_with
from priorcast.models.base import no_progress
from priorcast.schema import Schema
from priorcast.service.api.execution.offloading import (
    COMPUTING,
    expect_seconds,
    heed_caller,
    offload,
)
from priorcast.service.api.http.bodies import parse_body, reading_of, receive_body
from priorcast.service.api.http.conditions import key_of, label_of
from priorcast.service.api.http.replies import reply
from priorcast.service.api.http.routing import LeanRoute
from priorcast.service.api.middleware.access import only_reads
from priorcast.service.api.openapi import takes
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
_RESPOND_ASYNC = re.compile(rb"(^|,)\s*respond-async\s*($|[,;])", re.IGNORECASE)


def add_operation(
    router: APIRouter,
    path: str,
    operation: Operation[Any],
    summary: str,
    *,
    many: Operation[Any] | None = None,
) -> None:
    """Add the route of an operation. `many` serves a table that holds several series."""

    @only_reads
    async def endpoint(http: Request) -> Response:
        if await receive_body(http):
            return await compute(http, *_read(http, operation, many))
        return await offload(http, COMPUTING, _read_and_answer, operation, many)

    router.add_api_route(
        path,
        endpoint,
        methods=["POST"],
        name=operation.name,
        summary=summary,
        response_model=operation.response | many.response if many else operation.response,
        responses=ACCEPTED,
        openapi_extra=takes(operation.request),
        route_class_override=LeanRoute,
    )


async def compute(http: Request, operation: Operation[Schema], request: Schema) -> Response:
    """Answer a request that has been read."""
    # Not getattr: pydantic is slow to say that a field is absent.
    if wants_job(http, vars(request).get("model")):
        return await run_in_threadpool(_submit, http, operation, request)
    length = http.headers.get("content-length", "")
    small = length.isdigit() and int(length) < _TINY_BODY and hasattr(request, "y")
    small = small and len(getattr(request, "y", ())) < _TINY_BODY // 2  # it may have been packed
    if small and operation.seconds(request) < _TINY_SECONDS:
        return reply(http, operation.run(request, no_progress), small=True)
    return await offload(http, COMPUTING, _answer, operation, request)


def _read(
    http: Request, operation: Operation[Any], many: Operation[Any] | None
) -> tuple[Operation[Any], Any]:
    """Return the request, with the operation that is to serve it."""
    request = parse_body(http, operation.request, many.request if many else None)
    return many if many and type(request) is many.request else operation, request


def _read_and_answer(
    http: Request, operation: Operation[Any], many: Operation[Any] | None
) -> Response:
    chosen, request = _read(http, operation, many)
    serve = _submit if wants_job(http, vars(request).get("model")) else _answer
    return serve(http, chosen, request)


def _submit(http: Request, operation: Operation[Schema], request: Schema) -> Response:
    with reserve_with(None):  # the memory for the result is a worker's
        job = submit_operation(operation, request, reading_of(http), key_of(http), label_of(http))
        return accepted(job)


def _answer(http: Request, operation: Operation[Schema], request: Schema) -> Response:
    remedy = "Send it as a job, with the header Prefer: respond-async."
    seconds = operation.seconds(request)
    check_limit("max_inline_seconds", seconds, "The estimated work in seconds", (), remedy)
    expect_seconds(seconds)
    return reply(http, operation.run(request, heed_caller))


def wants_job(http: Request, model: object = None) -> bool:
    """Say whether the model's spec needs a job, or the caller prefers one (RFC 7240)."""
    if getattr(model, "needs_job", False):
        return True
    for name, value in http.scope["headers"]:
        if name == b"prefer" and _RESPOND_ASYNC.search(value):
            return True
    return False


def accepted(job_id: str) -> Response:
    """Return the answer that points to a new job."""
    body: JobAccepted = {"id": job_id, "status": "queued"}
    headers = {"Location": f"/v1/jobs/{job_id}", "Preference-Applied": "respond-async"}
    return Response(orjson.dumps(body), 202, headers, "application/json")
