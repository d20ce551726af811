"""Routes, and their place in the app, made so that the service starts quickly."""

from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from inspect import get_annotations
from typing import Any

from fastapi import APIRouter, FastAPI, Response
from fastapi.routing import APIRoute


class LeanRoute(APIRoute):
    """Where the endpoint makes its own Response, only the OpenAPI document needs its schemas."""

    def __init__(self, path: str, endpoint: Callable[..., Any], **options: Any) -> None:
        self.in_full = partial(APIRoute, path, endpoint, **options)
        if get_annotations(endpoint).get("return") is Response:
            options |= {"response_model": None, "responses": None}
        super().__init__(path, endpoint, **options)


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
