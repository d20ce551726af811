"""From a result to an HTTP response."""

from collections.abc import Mapping
from typing import Any

import orjson
from fastapi import Request, Response


def reply(http: Request, result: Mapping[str, Any], status: int = 200) -> Response:
    """As JSON, with null for any number that is not finite."""
    body = orjson.dumps(result, option=orjson.OPT_SERIALIZE_NUMPY)
    return Response(body, status, media_type="application/json")
