"""The one place where errors become HTTP, as RFC 9457 problems."""

from collections.abc import Sequence
from http import HTTPStatus
from typing import Any
from urllib.parse import unquote

import orjson
from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import RedirectResponse
from fastapi.routing import APIRoute
from starlette.exceptions import HTTPException

from priorcast import errors
from priorcast.errors import Failure, as_failure
from priorcast.schema import InvalidFields, explain


class Problem(Failure):
    """An error, as RFC 9457 has it."""

    type: str
    title: str
    status: int


MEDIA_TYPE = "application/problem+json"
_STATUSES: dict[type[errors.PriorcastError], int] = {
    errors.Unauthenticated: 401,
    errors.Forbidden: 403,
    errors.NotFound: 404,
    errors.TooSlow: 408,
    errors.Conflict: 409,
    errors.Stale: 412,
    errors.TooLarge: 413,
    errors.InvalidInput: 422,
    errors.TooBusy: 429,
    errors.Unavailable: 503,
    errors.StorageFull: 507,
}
_HEADERS = {
    401: {"WWW-Authenticate": "Bearer"},
    408: {"Connection": "close"},
    429: {"Retry-After": "5"},
    503: {"Retry-After": "2"},
    507: {"Retry-After": "60"},
}
# For OpenAPI. The content type is put right when the document is made.
RESPONSES: dict[int | str, dict[str, Any]] = {
    "4XX": {"model": Problem, "description": "The request was refused, and changed nothing."},
    "5XX": {"model": Problem, "description": "The service cannot answer now."},
}


def problem(error: errors.PriorcastError, status: int | None = None) -> Response:
    status = status or next(
        (code for kind, code in _STATUSES.items() if isinstance(error, kind)), 500
    )
    body: Problem = {
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": status,
        **as_failure(error),
    }
    return Response(orjson.dumps(body), status, _HEADERS.get(status), MEDIA_TYPE)


def handle_errors(app: FastAPI, routers: Sequence[APIRouter]) -> None:
    """Make the app answer errors as problems, and paths that no route of these routers takes."""
    routes = [route for router in routers for route in router.routes if isinstance(route, APIRoute)]

    def methods_at(path: str) -> set[str]:
        found = {m for route in routes if route.path_regex.match(path) for m in route.methods or ()}
        return found | {"HEAD"} if "GET" in found else found

    @app.exception_handler(errors.PriorcastError)
    async def known(request: Request, error: errors.PriorcastError) -> Response:
        return problem(error)

    @app.exception_handler(RequestValidationError)
    async def parameters(request: Request, error: RequestValidationError) -> Response:
        return problem(InvalidFields([(tuple(e["loc"][1:]), explain(e)) for e in error.errors()]))

    @app.exception_handler(HTTPException)
    async def routing(request: Request, error: HTTPException) -> Response:
        path, query = (
            request.scope[part].decode("latin-1") for part in ("raw_path", "query_string")
        )
        meant = path.rstrip("/") or "/"
        if error.status_code == 404 and meant != path and methods_at(meant):
            # A path alone, since only the caller knows the scheme and the host that it used.
            return RedirectResponse(f"{meant}?{query}" if query else meant)
        code = HTTPStatus(error.status_code).name.lower()
        detail = f"{error.detail}: {request.method} {request.url.path}. The routes are at /docs."
        response = problem(errors.PriorcastError(code, detail), error.status_code)
        response.headers.update(error.headers or {})
        if error.status_code == 405:
            response.headers["Allow"] = ", ".join(
                sorted(methods_at(path) or methods_at(unquote(path)))
            )
        return response
