"""From a result to an HTTP response: JSON, or a table for a caller that prefers one."""

import json
import re
from collections.abc import Mapping
from typing import Any

from fastapi import Request, Response

from priorcast.data import parquet
from priorcast.data.tabular import as_blocks, as_csv, csv_lines, warnings_in
from priorcast.errors import Caveat
from priorcast.service.api.http.bodies import reading_of
from priorcast.service.api.http.callers import Streamed
from priorcast.service.api.http.encoding import as_json, has_more_values, in_pieces, json_fragments

_HEADER_ROOM = 3000  # characters; proxies refuse headers of much over 4 kB
_STREAMED_VALUES = 100_000
_QUALITY = re.compile(r";\s*q=([01](?:\.[0-9]{0,3})?)")


def reply(
    http: Request, result: Mapping[str, Any], status: int = 200, *, small: bool = False
) -> Response:
    """Answer with a result and the warnings from reading the body.

    A large one is streamed. One that is known to be `small` is spared the count of its values.
    """
    warnings, label = reading_of(http)
    if warnings:
        result = {**result, "warnings": [*warnings, *result.get("warnings", ())]}
    large = not small and has_more_values(result, _STREAMED_VALUES)
    if table := preferred_table(http):
        label = label or next(iter(http.path_params.values()), "y")
        if (blocks := as_blocks(result, label, periods=True)) is not None:
            headers = {"Vary": "Accept", "Priorcast-Warnings": _as_header(warnings_in(result))}
            if table == parquet.MEDIA_TYPE:
                return Response(
                    parquet.as_parquet(blocks, warnings_in(result)), status, headers, table
                )
            if large:
                lines = map(str.encode, csv_lines(blocks))
                return Streamed(in_pieces(lines), status, headers, "text/csv")
            return Response(as_csv(blocks), status, headers, "text/csv")
    if large:
        return Streamed(in_pieces(json_fragments(result)), status, None, "application/json")
    return Response(as_json(result), status, media_type="application/json")


def with_warnings(http: Request, response: Response) -> Response:
    """Put the warnings from reading the request in a header, where the body has no place."""
    if warnings := reading_of(http)[0]:
        response.headers["Priorcast-Warnings"] = _as_header(warnings)
    return response


def preferred_table(http: Request) -> str | None:
    """Return the kind of table that the caller prefers to JSON, if any."""
    accept = http.headers.get("accept", "").lower()
    if "text/csv" not in accept and "parquet" not in accept:
        return None
    accept = accept.replace("application/x-parquet", parquet.MEDIA_TYPE)
    quality = {
        item.partition(";")[0].strip(): float(q[1]) if (q := _QUALITY.search(item)) else 1.0
        for item in accept.split(",")
    }
    ranked = sorted(quality, key=lambda kind: -quality[kind])
    offered = ("text/csv", parquet.MEDIA_TYPE, "application/json")
    best = next((kind for kind in ranked if kind in offered and quality[kind] > 0), None)
    return None if best == "application/json" else best


def _as_header(warnings: list[Caveat]) -> str:
    """Write JSON in printable ASCII, so that no name from a file can end the header."""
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
