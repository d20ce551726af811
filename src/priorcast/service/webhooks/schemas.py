"""Requests about webhooks, and their results."""

from typing import Annotated, Any

from pydantic import Field
from typing_extensions import TypedDict

from priorcast.forecasting.schemas.requests import example
from priorcast.schema import AsList, Name, Note, Strict
from priorcast.service.storage.outbox import EventType, Status


class WebhookRequest(Strict):
    model_config = example(url="https://hooks.example.org/priorcast", events=["alert"], tag="north")

    url: Note = Field(description="Its host and port have to be in PRIORCAST_WEBHOOK_HOSTS.")
    events: Annotated[list[EventType], AsList] = Field(["alert", "job"], min_length=1, max_length=3)
    tag: Name | None = Field(None, description="Only for series with this tag, and their jobs.")
    # Receipts from before this field existed have the request without it.
    history: bool = Field(
        True, exclude_if=bool, description="Whether it is sent alerts that are historical."
    )


class WebhookSummary(TypedDict):
    """`pending` deliveries are still being tried, and `failed` ones have been given up.

    A webhook is `disabled` once it has answered 410, and gets nothing until it is retried. One
    that has asked for a wait gets nothing before `paused_until`.
    """

    id: str
    url: str
    events: list[EventType]
    tag: str | None
    history: bool
    created_at: str
    pending: int
    failed: int
    disabled: bool
    paused_until: str | None


class NewWebhook(WebhookSummary):
    """The secret, with which deliveries are signed, is shown only this once."""

    secret: str


class WebhookList(TypedDict):
    webhooks: list[WebhookSummary]


class Message(TypedDict):
    """What is posted. `data` is the alert, incident or job, as its own route shows it."""

    type: EventType
    timestamp: str
    data: dict[str, Any]


class DeliveryState(TypedDict):
    """`id` is the delivery's webhook-id header."""

    id: str
    status: Status
    attempts: int
    last_error: str | None
    next_attempt_at: str | None
    body: Message


class DeliveryPage(TypedDict):
    deliveries: list[DeliveryState]
    next_cursor: str | None


class Retried(TypedDict):
    retried: int
