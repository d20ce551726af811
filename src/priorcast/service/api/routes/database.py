"""No routes: the database's place in the app, and its part in readiness."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import APIRouter, FastAPI

from priorcast.service.storage.database import main_database


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    app.state.database = main_database()
    app.state.readiness.checks.append(main_database().check)
    yield
    main_database().close()


router = APIRouter(lifespan=_lifespan)
