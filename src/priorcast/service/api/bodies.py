"""From the body of an HTTP request to a validated request."""

import orjson
from fastapi import Request
from starlette.concurrency import run_in_threadpool

from priorcast.service.errors import InvalidInput
from priorcast.service.schemas.base import Schema, validate

_SMALL = 50_000  # bytes that are quicker to parse than to hand to a thread


async def read_body(http: Request, schema: type[Schema]) -> Schema:
    body = await http.body()
    if len(body) < _SMALL:
        return _parse(body, schema)
    return await run_in_threadpool(_parse, body, schema)


def _parse(body: bytes, schema: type[Schema]) -> Schema:
    try:
        data = orjson.loads(body)
    except orjson.JSONDecodeError as error:
        raise InvalidInput("invalid_json", f"The body is not JSON: {error}.") from None
    return validate(schema, data)
