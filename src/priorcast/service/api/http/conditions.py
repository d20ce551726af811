"""The headers that make a write safe to repeat (Idempotency-Key) and safe to race (If-Match).

Beside them is the one that names a job.
"""

from typing import Any
from urllib.parse import unquote_to_bytes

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
_IF_NONE_MATCH = {
    "name": "If-None-Match",
    "in": "header",
    "schema": {"type": "string"},
    "description": "With *, a series that exists is left as it is. So is one that has this ETag.",
}
_LABEL = {
    "name": "Priorcast-Label",
    "in": "header",
    "schema": {"type": "string"},
    "description": "If the work becomes a job, its `label`: percent-encoded text, cut at 200.",
}


def label_of(http: Request) -> str | None:
    sent = http.headers.get("priorcast-label", "").encode("latin-1")
    return unquote_to_bytes(sent).decode(errors="replace").strip() or None


def key_of(http: Request) -> str | None:
    return http.headers.get("idempotency-key")


def conditions_of(http: Request) -> Conditions:
    key = if_match = if_none_match = None
    for name, value in http.scope["headers"]:  # in one pass, as every update comes this way
        if name == b"idempotency-key":
            key = key or value.decode("latin-1")
        elif name == b"if-match":
            if_match = _joined(if_match, value)
        elif name == b"if-none-match":
            if_none_match = _joined(if_none_match, value)
    return Conditions(key, if_match, if_none_match)


def key_of_many(http: Request, *, creating: bool = False) -> str | None:
    """Return the key of a write to many series, which has no one version for a tag to name."""
    key, if_match, if_none_match = conditions_of(http)
    if if_match or (if_none_match and not (creating and if_none_match == "*")):
        header = "If-Match" if if_match else "If-None-Match"
        detail = f"{header} names one series' version, but this route writes to many. Leave it out."
        raise InvalidInput("invalid_request", detail)
    return key


def tagged(response: Response, version: int) -> Response:
    """Add the ETag. A table's is weak, since the strong one stands for the JSON's bytes."""
    weak = response.media_type not in (None, "application/json")
    response.raw_headers.append((b"etag", b'%b"%d"' % (b"W/" * weak, version)))
    return response


def declare_conditions(path: str, method: str, operation: dict[str, Any]) -> None:
    """Add to an OpenAPI operation those of the headers that it honours."""
    stored = path.startswith(("/v1/series", "/v1/observations", "/v1/plans"))
    planning = path.startswith(("/v1/overrides", "/v1/runs"))
    keeps = stored or planning or path.startswith(("/v1/webhooks", "/v1/jobs", "/v1/feeds"))
    writes = keeps and method != "get" and not path.endswith("/forecast")
    headers = [_KEY] * (writes or "202" in operation["responses"])
    headers += [_IF_MATCH, _IF_NONE_MATCH] * (writes and (planning or (stored and "{id}" in path)))
    headers += [_IF_NONE_MATCH] * ((method, path) == ("post", "/v1/series"))
    named = "{id}" in path or "{name}" in path
    headers += [_LABEL] * ("202" in operation["responses"] and not named)
    declared = operation.get("parameters", [])
    if headers := [header for header in headers if header not in declared]:
        operation["parameters"] = declared + headers


def _joined(earlier: str | None, value: bytes) -> str | None:
    tags = value.decode("latin-1").strip()
    return f"{earlier}, {tags}" if earlier and tags else earlier or tags or None
