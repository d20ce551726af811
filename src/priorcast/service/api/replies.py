"""From a result to an HTTP response: JSON, or CSV for a caller that prefers it."""

import json
import re
from collections.abc import Mapping
from typing import Any

import orjson
from fastapi import Request, Response

from priorcast.data.tabular import as_blocks, as_csv, warnings_in
from priorcast.errors import Caveat
from priorcast.service.api.bodies import reading_of

_HEADER_ROOM = 3000  # characters; proxies refuse headers of much over 4 kB
_QUALITY = re.compile(r";\s*q=([01](?:\.[0-9]{0,3})?)")


def reply(http: Request, result: Mapping[str, Any], status: int = 200) -> Response:
    """With the warnings from reading the body, and null for any number that is not finite."""
    warnings, label = reading_of(http)
    if warnings:
        result = {**result, "warnings": [*warnings, *result.get("warnings", ())]}
    if prefers_csv(http):
        label = label or next(iter(http.path_params.values()), "y")
        if (blocks := as_blocks(result, label)) is not None:
            headers = {"Vary": "Accept", "Priorcast-Warnings": _as_header(warnings_in(result))}
            return Response(as_csv(blocks), status, headers, "text/csv")
    body = orjson.dumps(result, option=orjson.OPT_SERIALIZE_NUMPY)
    return Response(body, status, media_type="application/json")


def with_warnings(http: Request, response: Response) -> Response:
    """For an answer whose body has no place for the warnings from reading the request."""
    if warnings := reading_of(http)[0]:
        response.headers["Priorcast-Warnings"] = _as_header(warnings)
    return response


def prefers_csv(http: Request) -> bool:
    accept = http.headers.get("accept", "").lower()
    if "text/csv" not in accept:
        return False
    quality = {
        item.partition(";")[0].strip(): float(q[1]) if (q := _QUALITY.search(item)) else 1.0
        for item in accept.split(",")
    }
    ranked = sorted(quality, key=lambda kind: -quality[kind])
    best = next((kind for kind in ranked if kind in ("text/csv", "application/json")), None)
    return best == "text/csv" and quality[best] > 0


def _as_header(warnings: list[Caveat]) -> str:
    """JSON in printable ASCII, so that no name from a file can end the header."""
    kept: list[Caveat] = []
    room = _HEADER_ROOM
    for warning in warnings:
        room -= len(json.dumps(warning))
        if room < 0:
            message = f"{len(warnings) - len(kept)} more. Ask for JSON to see them all."
            kept.append(Caveat(code="more_warnings", message=message))
            break
        kept.append(warning)
    return json.dumps(kept)
