"""The application: every module in `routes`, behind the middleware."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial

from fastapi import FastAPI

from priorcast import __version__
from priorcast.service.api import routes
from priorcast.service.api.openapi import document
from priorcast.service.api.problems import RESPONSES, handle_errors
from priorcast.service.api.readiness import Readiness, WhenReady
from priorcast.service.discovery import modules_of


def create_app() -> FastAPI:
    """A router that needs something started or stopped brings a lifespan of its own."""
    readiness = Readiness()

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        readiness.start_compiling()
        yield

    app = FastAPI(
        title="Priorcast",
        version=__version__,
        description="Calibrated forecasts from Bayesian dynamic linear models.",
        lifespan=lifespan,
        responses=RESPONSES,
        docs_url=None,
        redoc_url=None,
    )
    app.state.readiness = readiness
    app.openapi = partial(document, app)  # type: ignore[method-assign]
    for module in modules_of(routes):
        app.include_router(module.router)
    handle_errors(app)
    app.add_middleware(WhenReady, readiness=readiness)
    return app
