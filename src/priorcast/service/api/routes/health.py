"""Probes for whatever supervises the service."""

from anyio import move_on_after, to_thread
from fastapi import APIRouter, Request
from typing_extensions import TypedDict

from priorcast.errors import Unavailable

_MOST_SECONDS = 3

router = APIRouter(tags=["Health"])


class Health(TypedDict):
    status: str


@router.get("/healthz", summary="Whether the process lives")
async def healthz() -> Health:
    return {"status": "ok"}


@router.get("/readyz", summary="Whether kernels and database are ready")
async def readyz(http: Request) -> Health:
    with move_on_after(_MOST_SECONDS):
        for check in http.app.state.readiness.checks:
            await to_thread.run_sync(check, abandon_on_cancel=True)
        return {"status": "ready"}
    detail = f"The database has not answered in {_MOST_SECONDS} seconds. Try again soon."
    raise Unavailable("database_unavailable", detail)
