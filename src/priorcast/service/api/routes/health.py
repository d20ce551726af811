"""Probes for whatever supervises the service."""

from fastapi import APIRouter, Request
from typing_extensions import TypedDict

router = APIRouter(tags=["Health"])


class Health(TypedDict):
    status: str


@router.get("/healthz", summary="Whether the process lives")
async def healthz() -> Health:
    return {"status": "ok"}


@router.get("/readyz", summary="Whether kernels and database are ready")
def readyz(http: Request) -> Health:
    for check in http.app.state.readiness.checks:
        check()
    return {"status": "ready"}
