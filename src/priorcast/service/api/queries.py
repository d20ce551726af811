"""Options in the query of a GET, read by the schema that would read them in a body."""

from typing import Any

from fastapi import Request
from pydantic import BaseModel

from priorcast.service.intake import parse_options
from priorcast.service.schemas.base import Schema, validate


def read_query(http: Request, schema: type[Schema]) -> Schema:
    return validate(schema, parse_options(http.query_params.multi_items()))


def asks(schema: type[BaseModel]) -> dict[str, Any]:
    """A route's `openapi_extra`, for a query of these fields."""
    fields = schema.model_json_schema()["properties"]
    return {"parameters": [{"name": n, "in": "query", "schema": f} for n, f in fields.items()]}
