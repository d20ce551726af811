"""Putting the routers' routes in the app."""

from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager

from fastapi import APIRouter, FastAPI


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
