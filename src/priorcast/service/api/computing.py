"""Serving an operation: on the event loop if it is tiny, and otherwise on a thread."""

from fastapi import APIRouter, Request, Response
from starlette.concurrency import run_in_threadpool

from priorcast.service.api.bodies import read_body
from priorcast.service.api.openapi import takes
from priorcast.service.api.replies import reply
from priorcast.service.limits import check_limit
from priorcast.service.models.base import unobserved
from priorcast.service.operations.base import Operation
from priorcast.service.schemas.base import Schema

_TINY_BODY, _TINY_SECONDS = 20_000, 0.001


def add_operation(router: APIRouter, path: str, operation: Operation[Schema], summary: str) -> None:
    async def endpoint(http: Request) -> Response:
        return await compute(http, operation, await read_body(http, operation.request))

    router.add_api_route(
        path,
        endpoint,
        methods=["POST"],
        name=operation.name,
        summary=summary,
        response_model=operation.response,
        openapi_extra=takes(operation.request),
    )


async def compute(http: Request, operation: Operation[Schema], request: Schema) -> Response:
    def answer() -> Response:
        return reply(http, operation.run(request, unobserved))

    def answer_within_limit() -> Response:
        remedy = "Send it as a job, with the header Prefer: respond-async."
        seconds = operation.seconds(request)
        check_limit("max_inline_seconds", seconds, "The estimated work in seconds", (), remedy)
        return answer()

    length = http.headers.get("content-length", "")
    small = length.isdigit() and int(length) < _TINY_BODY and hasattr(request, "y")
    if small and operation.seconds(request) < _TINY_SECONDS:
        return answer()
    return await run_in_threadpool(answer_within_limit)
