"""What a delivery says, how it is signed, and where it may go."""

import base64
import hmac
import secrets
from typing import TYPE_CHECKING

import orjson

from priorcast.errors import InvalidInput
from priorcast.service.jobs.following import state_of
from priorcast.service.series.queries.events import shown_alert, shown_incident
from priorcast.service.series.state.series import moment
from priorcast.service.settings import settings
from priorcast.service.storage import alerts, incidents, jobs
from priorcast.service.storage.outbox import Delivery
from priorcast.service.webhooks.schemas import Message

if TYPE_CHECKING:
    import httpx

_PORTS = {"http": 80, "https": 443}
_SECRET_PREFIX = "whsec_"


def message_of(delivery: Delivery) -> Message:
    """Return the body of a delivery, which is the same at every attempt."""
    row = orjson.loads(delivery.event)
    if delivery.type == "alert":
        data = dict(shown_alert(alerts.Entry(**row)))
    elif delivery.type == "incident":
        data = dict(shown_incident(incidents.Entry(**row)))
    else:
        data = dict(state_of(jobs.Job(**row)))
    return {"type": delivery.type, "timestamp": moment(delivery.created_at), "data": data}


def id_of(delivery: Delivery) -> str:
    """Return the id by which a receiver can tell that it has had a delivery before."""
    return f"msg_{delivery.webhook}_{delivery.key}"


def new_secret() -> str:
    """Make a secret in the specification's form."""
    return _SECRET_PREFIX + base64.b64encode(secrets.token_bytes(32)).decode()


def signed_headers(message_id: str, body: bytes, secret: str, now: int) -> dict[str, str]:
    """Return the three headers of the specification."""
    key = base64.b64decode(secret.removeprefix(_SECRET_PREFIX))
    digest = hmac.digest(key, f"{message_id}.{now}.".encode() + body, "sha256")
    signature = f"v1,{base64.b64encode(digest).decode()}"
    return {"webhook-id": message_id, "webhook-timestamp": str(now), "webhook-signature": signature}


def allowed_url(text: str) -> "httpx.URL":
    """Parse a URL as the sender will, and refuse it unless the operator allows its destination."""
    import httpx

    try:
        url = httpx.URL(text)
        host = url.raw_host.decode().lower()
    except (httpx.InvalidURL, ValueError):
        url, host = httpx.URL(), ""
    if url.scheme not in _PORTS or not host or url.userinfo:
        detail = "url must be like https://host/path, with no user or password in it."
        raise InvalidInput("invalid_url", detail, ("url",))
    port = _PORTS[url.scheme] if url.port is None else url.port
    destination = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    if destination not in settings().webhook_hosts.lower().replace(",", " ").split():
        detail = (
            f"Webhooks may not go to {destination[:200]}. The service's operator can add it to "
        )
        raise InvalidInput("host_not_allowed", detail + "PRIORCAST_WEBHOOK_HOSTS.", ("url",))
    return url
