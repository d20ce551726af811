"""The headers that make a write safe to repeat (Idempotency-Key) and safe to race (If-Match)."""

from typing import Any

from fastapi import Request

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


def declare_conditions(path: str, method: str, operation: dict[str, Any]) -> None:
    """Add to an OpenAPI operation those of the two headers that it honours."""
    stored = path.startswith(("/v1/series", "/v1/observations"))
    writes = stored and method != "get" and not path.endswith("/forecast")
    headers = [_KEY] * (writes or "202" in operation["responses"])
    headers += [_IF_MATCH] * (writes and "{id}" in path)
    declared = operation.get("parameters", [])
    if headers := [header for header in headers if header not in declared]:
        operation["parameters"] = declared + headers
