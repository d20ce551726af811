"""Webhooks. All of these routes need a write key, since a receiver's URL may be a secret."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Annotated

from fastapi import APIRouter, FastAPI, Query, Request
from starlette.concurrency import run_in_threadpool

from priorcast.service.api.http.bodies import read_body
from priorcast.service.api.http.conditions import key_of
from priorcast.service.api.http.series_paths import NumberCursor
from priorcast.service.api.openapi import takes
from priorcast.service.webhooks import managing, schemas
from priorcast.service.webhooks.sending import sending


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    async with sending():
        yield


router = APIRouter(tags=["Webhooks"], lifespan=_lifespan)


@router.post(
    "/v1/webhooks",
    summary="Have alerts, incidents and ended jobs posted to a URL",
    status_code=201,
    openapi_extra=takes(schemas.WebhookRequest),
)
async def post_webhook(http: Request) -> schemas.NewWebhook:
    request = await read_body(http, schemas.WebhookRequest)
    return await run_in_threadpool(managing.create, request, key_of(http))


@router.get("/v1/webhooks", summary="List webhooks")
def get_webhooks() -> schemas.WebhookList:
    return managing.list_webhooks()


@router.delete("/v1/webhooks/{id}", summary="Delete a webhook", status_code=204)
def delete_webhook(http: Request, id: str) -> None:
    managing.delete(id, key_of(http))


@router.get("/v1/webhooks/{id}/deliveries", summary="List what a webhook has not received")
def get_deliveries(
    id: str, limit: Annotated[int, Query(ge=1, le=1000)] = 100, cursor: NumberCursor = None
) -> schemas.DeliveryPage:
    return managing.deliveries(id, int(cursor or 0), limit)


@router.post("/v1/webhooks/{id}/retry", summary="Send again now whatever has failed")
def post_retry(http: Request, id: str) -> schemas.Retried:
    return managing.retry(id, key_of(http))
