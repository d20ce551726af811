"""The application: its routers, behind their middleware."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial

from anyio import to_thread
from fastapi import FastAPI

from priorcast import __version__
from priorcast.limits import adopt
from priorcast.service.api.http.problems import handle_errors
from priorcast.service.api.http.routing import add_routers
from priorcast.service.api.middleware.access import reading_posts
from priorcast.service.api.middleware.admission import Admission
from priorcast.service.api.middleware.express import Express
from priorcast.service.api.openapi import document
from priorcast.service.api.readiness import Readiness
from priorcast.service.api.routes import (
    alerts,
    classical,
    console,
    database,
    docs,
    evaluation,
    feeds,
    forecasts,
    health,
    jobs,
    metrics,
    observations,
    planning,
    runs,
    series,
    tables,
    webhooks,
)
from priorcast.service.keyring import Keyring
from priorcast.service.logs import finish_logging, start_logging
from priorcast.service.metrics import count_committed
from priorcast.service.series.state import unit_of_work
from priorcast.service.settings import settings

ROUTERS = [
    forecasts.router,  # first, as routes are tried in turn and a small forecast notices
    alerts.router,
    classical.router,
    console.router,
    database.router,
    docs.router,
    evaluation.router,
    feeds.router,
    health.router,
    jobs.router,
    metrics.router,
    observations.router,
    series.router,
    planning.router,
    runs.router,
    tables.router,
    webhooks.router,
]


def create_app() -> FastAPI:
    """Make the app. A router that needs something started or stopped has its own lifespan."""
    adopt(settings())
    unit_of_work.listeners.add(count_committed)
    readiness, keyring = Readiness(), Keyring()
    readiness.checks.append(keyring.grants)

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        start_logging()
        # An update takes the interpreter's lock dozens of times, each after a busy thread.
        sys.setswitchinterval(0.001)
        threading.Thread(target=_end_with_parent, name="orphan", daemon=True).start()
        # Enough that computations cannot take every thread from the database's short calls.
        to_thread.current_default_thread_limiter().total_tokens = settings().max_requests
        keyring.start()
        readiness.start_compiling()
        yield
        keyring.stop()
        readiness.report_late_compiles()
        finish_logging()

    app = FastAPI(
        title="Priorcast",
        version=__version__,
        description="Calibrated forecasts from Bayesian dynamic linear models.",
        lifespan=lifespan,
        openapi_url=None,
        redirect_slashes=False,
    )
    app.state.readiness = readiness
    app.openapi = partial(document, app)  # type: ignore[method-assign]
    add_routers(app, ROUTERS)
    handle_errors(app, ROUTERS)
    app.add_middleware(Express)
    app.add_middleware(
        Admission, readiness=readiness, keyring=keyring, reading_posts=reading_posts(ROUTERS)
    )
    return app


def _end_with_parent() -> None:
    """With --workers, a killed `serve` would otherwise leave its processes holding the port."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)
