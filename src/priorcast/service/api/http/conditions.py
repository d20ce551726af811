"""The headers that make a write safe to repeat (Idempotency-Key) and safe to race (If-Match)."""

from typing import Any

from fastapi import Request, Response

from priorcast.errors import InvalidInput
from priorcast.service.series.state.conditions import Conditions

_KEY = {
    "name": "Idempotency-Key",
    "in": "header",
    "schema": {"type": "string"},
    "description": "For a day, the same request with this key gets its first answer.",
}
_IF_MATCH = {
    "name": "If-Match",
    "in": "header",
    "schema": {"type": "string"},
    "description": "The series' ETag, which is its version in quotes. A stale one is a 412.",
}


def key_of(http: Request) -> str | None:
    return http.headers.get("idempotency-key")


def conditions_of(http: Request) -> Conditions:
    key = if_match = None
    for name, value in http.scope["headers"]:  # in one pass, as every update comes this way
        if name == b"idempotency-key":
            key = key or value.decode("latin-1")
        elif name == b"if-match" and (tags := value.decode("latin-1").strip()):
            if_match = f"{if_match}, {tags}" if if_match else tags
    return Conditions(key, if_match)


def key_of_many(http: Request) -> str | None:
    """Return the key of a write to many series, which has no one version for If-Match to name."""
    key, if_match = conditions_of(http)
    if if_match is not None:
        detail = "If-Match names one series' version, but this route writes to many. Leave it out."
        raise InvalidInput("invalid_request", detail)
    return key


def tagged(response: Response, version: int) -> Response:
    response.raw_headers.append((b"etag", b'"%d"' % version))
    return response


def declare_conditions(path: str, method: str, operation: dict[str, Any]) -> None:
    """Add to an OpenAPI operation those of the two headers that it honours."""
    stored = path.startswith(("/v1/series", "/v1/observations"))
    writes = stored and method != "get" and not path.endswith("/forecast")
    headers = [_KEY] * (writes or "202" in operation["responses"])
    headers += [_IF_MATCH] * (writes and "{id}" in path)
    declared = operation.get("parameters", [])
    if headers := [header for header in headers if header not in declared]:
        operation["parameters"] = declared + headers
