"""Metrics for Prometheus."""

from fastapi import APIRouter
from fastapi.responses import PlainTextResponse

from priorcast.service.metrics import exposition

router = APIRouter(tags=["Health"])


@router.get("/metrics", summary="Prometheus metrics", response_class=PlainTextResponse)
def metrics() -> PlainTextResponse:
    return PlainTextResponse(exposition(), media_type="text/plain; version=0.0.4")
