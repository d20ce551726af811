"""Routes, and their place in the app, made to start and to answer quickly."""

from collections.abc import AsyncIterator, Callable, Coroutine, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from inspect import get_annotations, iscoroutinefunction
from typing import Any

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.routing import APIRoute
from starlette.routing import Match
from starlette.types import Scope


class LeanRoute(APIRoute):
    """Spares an endpoint that makes its own Response the work that FastAPI would do for nothing.

    Only the OpenAPI document needs the schemas of its answers, and takes them from `in_full`.
    """

    def __init__(self, path: str, endpoint: Callable[..., Any], **options: Any) -> None:
        self.in_full = partial(APIRoute, path, endpoint, **options)
        if get_annotations(endpoint).get("return") is Response:
            options |= {"response_model": None, "responses": None}
        super().__init__(path, endpoint, **options)
        self._opening = path.partition("{")[0]

    def matches(self, scope: Scope) -> tuple[Match, Scope]:
        """Pass over at a glance most requests for other routes, since all are tried in turn."""
        return super().matches(scope) if self._opening in scope["path"] else (Match.NONE, {})

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        """Call an endpoint directly if it takes only the request, and so has nothing to solve."""
        bare = list(get_annotations(self.endpoint).values()) == [Request, Response]
        if bare and iscoroutinefunction(self.endpoint) and not self.dependencies:
            return self.endpoint
        return super().get_route_handler()


def add_routers(app: FastAPI, routers: Sequence[APIRouter]) -> None:
    """Serve the routes as they are, and run each router's lifespan within the app's.

    `include_router` would build every route's schemas a second time before the first answer, and
    have each request search the routers one by one.
    """
    lifespans = [router.lifespan_context for router in (app.router, *routers)]

    @asynccontextmanager
    async def all_lifespans(app: FastAPI) -> AsyncIterator[None]:
        async with AsyncExitStack() as stack:
            for lifespan in lifespans:
                await stack.enter_async_context(lifespan(app))
            yield

    app.router.lifespan_context = all_lifespans
    app.router.routes += [route for router in routers for route in router.routes]
